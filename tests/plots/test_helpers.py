import datetime
import warnings
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from problems import LINE, SQUARE, make

import spatialdde as sd
from spatialdde.plots import canvas
from spatialdde.plots.fields import draw_field, draw_space_time, region_borders
from spatialdde.plots.report.curves import outline_of
from spatialdde.plots.report.film import evenly
from spatialdde.plots.scales import Scale, scale_of
from spatialdde.plots.ticks import AmountFormatter, amount_text, date_ticks


def colour_at(figure, ax, x, y):
    screen = FigureCanvasAgg(figure)
    screen.draw()
    across, up = ax.transData.transform((x, y))
    return np.asarray(screen.buffer_rgba())[-int(up) - 1, int(across)] / 255


def test_names_stay_text(tmp_path):
    names = [r"$\frac{$", "a $x^2$ b", "_hidden", r"\$5 and $", "<b>&"]
    figure, (ax,) = canvas.new_figure(title=names[0] + "\0")
    for name in names:
        ax.plot([0, 1], label=canvas.plain(name))
    canvas.add_legend(ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        path = canvas.save_figure(figure, tmp_path / "new" / "names.svg")
    drawn = {text.strip("\u200b") for text in ElementTree.parse(path).getroot().itertext()}
    assert set(names) <= drawn


def test_a_figure_that_cannot_be_saved(tmp_path):
    figure, _ = canvas.new_figure()
    (tmp_path / "file").touch()
    with pytest.raises(sd.InputError, match=r"cannot be written.*--out"):
        canvas.save_figure(figure, tmp_path / "file" / "a.png")
    with pytest.raises(sd.InputError, match="no known kind"):
        canvas.save_figure(figure, tmp_path / "a.doc")


def test_dates_stand_at_their_times():
    ticks = date_ticks(10, 104, datetime.datetime(2020, 2, 27))
    assert ticks == [(13, "1 Mar\n2020"), (44, "1 Apr"), (74, "1 May")]


def test_any_span_gets_a_few_distinct_dates():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for span in np.geomspace(0.01, 1e5, 150):
            ticks = date_ticks(0, span, datetime.datetime(2020, 2, 27))
            assert 2 <= len(ticks) <= 9, span
            assert all(a[1] != b[1] for a, b in pairwise(ticks)), span


def test_no_date_crowds_the_first_of_a_month():
    for start in (datetime.datetime(2020, 2, 27), datetime.datetime(2021, 3, 24)):
        for span in range(4, 60):
            gaps = np.diff([t for t, _ in date_ticks(0, span, start)])
            assert gaps.min() >= span / 10, span


def test_amounts():
    shown = [amount_text(value) for value in (9943004, 0.25, -2e-7, -0.0, 3e15)]
    assert shown == ["9,943,004", "0.25", "−2e−7", "0", "3e15"]
    assert AmountFormatter().format_ticks([9.9e6, 9.92e6]) == ["9.9M", "9.92M"]
    assert AmountFormatter().format_ticks([-0.1, 2e-17, 0.1 + 0.2]) == ["−0.1", "0", "0.3"]


def test_units():
    case = make("0", mesh=SQUARE, step=1, output={"units": {"u": "fish", "x": "m", "t": "h"}})
    assert (canvas.field_unit(case, "u"), canvas.time_text(case, 0.5)) == ("fish/m²", "t = 0.5 h")
    dated = case.set({"time.start_date": "2020-02-27"})
    assert canvas.time_text(dated, 3.5) == "1 Mar 2020, 12:00"


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([-1e-6, 5], Scale(0, 5)),
        ([-0.1, 5], Scale(-5, 5)),
        ([-3, -1], Scale(-3, 3)),
        ([1000, 1001], Scale(1000, 1001)),
        ([2, 2], Scale(0, 2)),
        ([0, np.nan], Scale(0, 1)),
    ],
)
def test_scales(values, scale):
    assert scale_of(np.array(values, float)) == scale


def test_shades():
    assert Scale(1, 100, "log").shades(np.array([-1, 1, 10, 100, np.nan])).tolist() == [0, 0, 127, 254, 255]
    assert scale_of(np.array([-1, 50]), "log").shades(np.array([-50, 0, 50])).tolist() == [0, 127, 254]
    lopsided = Scale(-1, 9)
    assert min(lopsided.colours()(lopsided.norm()(0))) > 0.94


def test_a_map_has_the_colour_of_the_value_even_inside_a_large_triangle():
    mesh = make("0", mesh={**SQUARE, "cells": [1, 1]}, step=1).mesh
    figure, (ax,) = canvas.new_figure()
    scale = Scale(0, 4)
    draw_field(ax, mesh, mesh.points @ [1, 3], scale=scale)
    assert colour_at(figure, ax, 0.7, 0.4) == pytest.approx(scale.colours()(1.9 / 4), abs=0.03)


def test_space_time_with_nodes_in_any_order():
    line = make("0", mesh={**LINE, "cells": 40}, step=1).mesh
    order = np.random.default_rng(0).permutation(41)
    case = make("0", mesh=sd.Mesh(line.points[order], np.argsort(order)[line.cells]), step=1)
    times, scale = np.arange(11.0), Scale(0, 10)
    figure, (ax,) = canvas.new_figure()
    draw_space_time(ax, case, times, times[:, None] * case.mesh.points[:, 0], scale=scale)
    assert colour_at(figure, ax, 8, 0.25) == pytest.approx(scale.colours()(0.2), abs=0.02)


def test_borders_lie_between_regions():
    mesh = make("0", mesh=SQUARE, step=1).mesh
    west = mesh.points[mesh.cells, 0].mean(axis=1) < 0.5
    halves = sd.Mesh(mesh.points, mesh.cells, regions={"w": np.flatnonzero(west), "e": np.flatnonzero(~west)})
    assert mesh.points[region_borders(halves), 0].tolist() == [[0.5, 0.5]] * 3


def test_thinning_keeps_ends_and_spikes():
    values = np.zeros(100_001)
    values[[777, 5001]] = 5, -3
    kept = outline_of(values, 200)
    assert {0, 777, 5001, 100_000} <= set(kept) and len(kept) <= 202
    for count, most in [(1, 5), (95, 240), (1000, 7), (11, 2), (9, 1)]:
        frames = evenly(count, most)
        assert (frames[0], frames[-1]) == (0, count - 1) and len(frames) <= max(2, most)
