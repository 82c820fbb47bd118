"""The report's page in Chromium. Opening it also checks that it asks for no other file and logs no error."""

import io
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from problems import LINE, make

import spatialdde as sd
from spatialdde.plots.scales import Scale
from spatialdde.results.folder import RunFolder


@pytest.fixture
def show(browser, tmp_path):
    def open_report(run, **options):
        browser.open(sd.report(run, tmp_path / "shown", figures="none", **options).page)
        return browser

    yield open_report
    assert not browser.errors


def assert_shows(page, across, up, scale, value):
    picture = Image.open(io.BytesIO(page.picture()))
    colour = picture.getpixel((int(across * picture.width), int((1 - up) * picture.height)))
    assert colour == pytest.approx(255 * np.array(scale.colours()(scale.norm()(value))), abs=7)


def test_the_slider_and_the_switches_change_the_map(show, invent, halves):
    fields = {"s": lambda t, x, y: y - 0.75, "i": lambda t, x, y: t * (x + 2 * y)}
    page = show(invent(fields, halves, time={"start_date": "2020-02-27"}), scale="linear")
    assert (page.text("#species [aria-pressed=true]"), page.text("#moment")) == ("i", "8 Mar 2020")
    assert_shows(page, 0.25, 0.8, Scale(0, 40), 21)
    page.click("#time")
    assert page.text("#moment") == "3 Mar 2020"
    assert_shows(page, 0.25, 0.8, Scale(0, 40), 10.5)
    page.point_at("#lines", 0.7, 0.5)
    assert page.text("#tip").strip() == "east\ni ≈ 12"
    page.click("#spacing [value=log]")
    assert_shows(page, 0.25, 0.8, Scale(0.04, 40, "log"), 10.5)
    page.click("#spacing [value=linear]")
    page.click("#species [value=s]")
    assert_shows(page, 0.25, 0.2, Scale(-0.75, 0.75), -0.55)
    assert page.text("#regions h4").endswith("st: s") and page.count("#regions .model") == 2


def test_a_real_run_plays_and_is_described(show, outbreak):
    page = show(outbreak)
    page.click("#story button")
    first = page.picture()
    assert page.text("#moment") == "27 Feb 2020"
    page.click("#play")
    page.wait_for("document.querySelector('#time').value > 0")
    page.click("#play")
    assert page.picture() != first and page.text("#play") == "Play"
    assert "i (people/km²)" in page.value("document.querySelector('#picture svg').textContent")
    assert "from 2 Mar 2020" in page.text("#parameters") and "over the mesh" in page.text("#parameters")
    assert page.count("#equations mrow.delay") == 4 and page.count("#totals .model") == 4
    assert page.value("document.querySelector('mfrac').getBoundingClientRect().height") > 25  # it is typeset
    summary = sd.open_run(outbreak).summary
    assert f"Picard iterations\t{summary['picard_iterations']}" in page.text("#solver")


def test_a_line_has_a_space_time_picture(show, invent):
    page = show(invent({"u": lambda t, x: t * x, "v": lambda t, x: 1 - x}, LINE))
    assert_shows(page, 0.8, 0.25, Scale(0, 10), 2)
    profile = "document.querySelector('#detail .model').getBBox().height"
    at_end = page.value(profile)
    page.click("#time")
    assert page.value(profile) == pytest.approx(at_end / 2, abs=1)
    page.click("#species [value=v]")
    assert_shows(page, 0.8, 0.25, Scale(0, 1), 0.75)


def test_a_peaked_field_opens_on_a_logarithmic_scale(show, invent, halves):
    fields = {"u": lambda t, x, y: np.exp(t - 20 * x), "v": lambda t, x, y: x}
    page = show(invent(fields, halves))
    assert page.text("#spacing [aria-pressed=true]") == "log"
    page.click("#species [value=v]")
    assert page.text("#spacing [aria-pressed=true]") == "linear"


def test_names_stay_text(show, invent, halves):
    name = "</script><b id=x>&amp;\"'{{7*7}}"
    mesh = replace(halves, regions={name: halves.regions["west"]}, boundaries={name: halves.outline})
    tables = {"title": name, "output": {"units": {"u": name, "t": name}}, "boundary": {name: {"u": 0}}}
    result = invent({"u": lambda t, x, y: t, "__proto__": lambda t, x, y: x}, mesh, status="failed", **tables)
    result.summary |= {"warnings": [name], "error": name}
    page = show(result)
    for place in ("h1", "#state", "#moment", "#regions h4", "#totals table", "#equations", "#warnings"):
        assert name in page.text(place), place
    assert page.count("#x") == 0


def test_a_well_mixed_run_with_kernels_history_and_data(show, tmp_path):
    (tmp_path / "seen.csv").write_text("t,u\n0,1\n1,0.5\n2,0.2\n")
    kernels = {"w": {"type": "gamma", "mean": 1, "sd": 0.5}}
    case = make("-delayed(u, w)", 2, kernels=kernels, history={"u": lambda t: 1.0})
    page = show(sd.solve(case, tmp_path / "run").folder, data=tmp_path / "seen.csv")
    assert page.count("#map") == 0
    assert page.value("document.querySelector('#totals .data').getAttribute('d')").count("M") == 3
    assert all(words in page.text("#equations") for words in ("gamma", "cut off", "Python function"))
    assert "goes negative" in page.text("#warnings")


def test_a_failed_run(show, tmp_path):
    with pytest.raises(sd.SolveError):
        sd.solve(make("u^2", 2, initial={"u": 1}), tmp_path / "run")
    page = show(tmp_path / "run")
    assert "The solve failed" in page.text("#state") and "blows up" in page.text("#state")
    assert page.count("#totals .model") == 1


def test_a_run_in_progress_and_a_killed_one(show, outbreak, tmp_path):
    run = shutil.copytree(outbreak, tmp_path / "run")
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary | {"status": "running"}))
    (run / "totals.csv").write_text("".join((run / "totals.csv").read_text().splitlines(True)[:2]))
    with RunFolder(run):
        page = show(run)
    assert "still going" in page.text("#state") and page.text("#moment") == "27 Feb 2020"
    (run / "totals.csv").unlink()
    assert show(run).text("#state") == "The run was interrupted, and has no output."


def test_a_run_without_fields(show, invent, halves):
    page = show(invent({"u": lambda t, x, y: 0}, halves, output={"fields": False}))
    assert "kept no fields" in page.text("#totals") and page.count("#regions .model") == 2
