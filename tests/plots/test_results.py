import os
import subprocess
import sys

import numpy as np
import pandas
import pytest
from matplotlib import pyplot
from problems import LINE

import spatialdde as sd
from spatialdde.plots.canvas import new_figure

EPIDEMIC = {"s": lambda t, *_: 1e7 - 3e3 * t, "i": lambda t, *_: 2e3 * t, "d": lambda t, *_: 1e3 * t}


@pytest.fixture(autouse=True)
def off_screen():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_totals_of_unlike_size_get_panels_of_their_own(invent):
    large, small = invent(EPIDEMIC).plot().axes
    assert [[line.get_label() for line in ax.lines] for ax in (large, small)] == [["s"], ["i", "d"]]
    assert small.lines[1].get_ydata()[-1] == 1e4 and small.get_ylim()[1] < 3e4


def test_on_one_given_panel_they_get_a_logarithmic_axis(invent):
    figure, (ax,) = new_figure()
    assert invent(EPIDEMIC).plot(ax=ax) is figure
    assert (ax.get_yscale(), len(ax.lines), ax.get_ylim()[0], pyplot.get_fignums()) == ("symlog", 3, 0, [])


def test_a_conserved_total_is_drawn_flat(invent):
    (ax,) = invent({"n": lambda t, *_: 100 + 1e-11 * t}).plot().axes
    assert ax.get_ylim() == pytest.approx((95, 105))


def test_a_map_by_date(outbreak):
    result = sd.open_run(outbreak)
    ax, bar = result.plot("i", "2020-03-01").axes
    assert (ax.get_title(), ax.get_xlabel(), bar.get_ylabel()) == (
        "i, 1 Mar 2020",
        "x (km)",
        "i (people/km²)",
    )
    assert ax.collections[0].get_array().max() == result.field("i", 3).max() == bar.get_ylim()[1]


def test_every_species_on_a_line(invent):
    panels = invent({"u": lambda t, x: t * x, "v": lambda t, x: -x}, LINE).plot(t=4).axes
    assert [ax.lines[0].get_xydata()[-1].tolist() for ax in panels] == [[1, 4], [1, -1]]


def test_bad_requests_leave_no_figure_open(invent):
    line = invent(EPIDEMIC, LINE)
    for request, message in [
        (lambda: line.plot("I"), 'Did you mean "i"'),
        (lambda: line.plot("i", 2.4), "the nearest is 2"),
        (lambda: line.plot(t=2, ax=new_figure()[1][0]), "holds one field"),
        (lambda: invent(EPIDEMIC).plot("i", 2), "no mesh"),
        (lambda: invent(EPIDEMIC, times=[]).plot(), "no output"),
        (lambda: invent(EPIDEMIC, LINE, output={"fields": False}).plot("i"), "kept no fields"),
    ]:
        with pytest.raises(sd.InputError, match=message):
            request()
    assert not pyplot.get_fignums()


def test_a_script_without_a_display(outbreak, tmp_path):
    script = (
        f"import sys, spatialdde; spatialdde.open_run({str(outbreak)!r}).plot('i').savefig('i.png');"
        "assert not [name for name in sys.modules if 'OpenGL' in name]"
    )
    bare = {key: value for key, value in os.environ.items() if "DISPLAY" not in key and key != "MPLBACKEND"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=bare, check=True)
    assert pyplot.imread(tmp_path / "i.png").std() > 0.1


def test_a_notebook_shows_the_figure_once(invent, monkeypatch):
    figure = invent(EPIDEMIC).plot("i")
    assert figure._repr_png_().startswith(b"\x89PNG") and pyplot.get_fignums()
    monkeypatch.setattr(pyplot, "get_backend", lambda: "inline")
    figure._repr_mimebundle_()
    assert not pyplot.get_fignums()


def test_the_notebook_summary(invent):
    result = invent(EPIDEMIC, title="<script>", time={"start_date": "2020-02-27"}, status="failed")
    result.summary |= {"warnings": ["<i> is negative"], "error": "it blew up"}
    summary = result._repr_html_()
    assert "<th>d</th><td>0</td><td>10000</td><td>t = 10 (2020-03-08)</td>" in summary
    assert all(
        part in summary for part in ("&lt;script&gt;", "&lt;i&gt; is negative", "failed", "it blew up")
    )
    assert "nothing yet" in invent(EPIDEMIC, times=[])._repr_html_()


def test_pandas_has_the_table_of_the_folder(outbreak):
    stored = pandas.read_csv(outbreak / "totals.csv", parse_dates=["date"])
    table = sd.open_run(outbreak).to_pandas()
    pandas.testing.assert_frame_equal(table, stored.astype({"date": table["date"].dtype}), rtol=1e-12)


def test_xarray(invent, halves):
    tables = {"time": {"start_date": "2020-02-27"}, "output": {"units": {"u": "fish"}}}
    result = invent({"u": lambda t, x, y: t * x, "v": lambda t, x, y: y}, halves, **tables)
    data = result.to_xarray()
    assert (data.u == data.t * data.x).all() and (data.v == data.y).all()
    assert data["total.u"].sel(t=3) == pytest.approx(6)
    assert data["regions.u"].sel(t=2, region=["west", "east"]).values == pytest.approx([1, 3])
    assert (data.date[3], data.x.units, data["total.u"].units) == (np.datetime64("2020-03-01"), "km", "fish")
    data["total.u"][:] = 0
    assert result.totals["u"][3] == pytest.approx(6)


def test_xarray_of_other_runs(invent, halves):
    assert invent(EPIDEMIC).to_xarray().d[-1] == 1e4
    assert list(invent({"u": lambda *_: 1}, LINE, output={"fields": False}).to_xarray()) == ["total.u"]
    assert invent(EPIDEMIC, LINE, times=[]).to_xarray().s.shape == (0, 9)
    awkward = dict.fromkeys(["node", "region", "date"], lambda t, *_: t)
    data = invent(awkward, halves, time={"start_date": "2020-02-27"}).to_xarray()
    assert [float(data[name].max()) for name in awkward] == [10, 10, 10]
