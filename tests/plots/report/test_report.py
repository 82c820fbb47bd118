"""The files that `report` writes. What the page shows is in test_page.py."""

import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from problems import LINE, make

import spatialdde as sd
from spatialdde.plots.report import film, payload
from spatialdde.plots.report.figures import field_figure
from spatialdde.plots.scales import Scale

GROWTH = {"u": lambda t, *_: 2 * t, "v": lambda t, *_: t**2}


def numbers_of(report):
    return json.loads(re.search(r'application/json">(.*?)</script>', report.page.read_text("utf-8"))[1])


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


def test_the_command_with_out_leaves_the_run_alone(cli, outbreak, tmp_path):
    before = contents(outbreak)
    written = cli("report", outbreak, "--out", "shown", "--json").json
    assert written["page"] == "shown/report.html"
    assert written["figures"] == ["shown/report-figures/totals.png", "shown/report-figures/field-i.png"]
    assert all(np.asarray(Image.open(tmp_path / path)).std() > 10 for path in written["figures"])
    assert contents(outbreak) == before


def test_a_forced_run_removes_the_old_report(cli, tmp_path):
    case = make("-u", initial={"u": 1})
    sd.solve(case, "run")
    assert cli("report", "run", "--figures", "svg").out.endswith("Report: run/report.html\n")
    assert ElementTree.parse("run/report-figures/totals.svg").getroot().tag.endswith("svg")
    sd.solve(case, "run", force=True)
    assert not list(tmp_path.glob("run/report*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--species", "s,I"], 'Did you mean "i"'),
        (["--scale", "lg"], 'Did you mean "log"'),
        (["--figures", "jpeg"], "figures: cannot be"),
        (["--data", "absent.csv"], "absent.csv: no such file"),
    ],
)
def test_bad_options_write_nothing(cli, outbreak, tmp_path, options, message):
    outcome = cli("report", outbreak, "--out", "shown", *options)
    assert outcome.code == 2 and message in outcome.err
    assert not list(tmp_path.iterdir())


def test_bad_places(cli, outbreak, invent, tmp_path):
    assert "is no run folder" in cli("report", ".").err
    (tmp_path / "file").touch()
    outcome = cli("report", outbreak, "--out", "file")
    assert outcome.code == 2 and "cannot be written" in outcome.err
    with pytest.raises(sd.InputError, match="in memory only"):
        sd.report(invent(GROWTH))
    with pytest.raises(sd.InputError, match="no fields to animate"):
        sd.report(invent(GROWTH), tmp_path, gif=True)


def test_damaged_snapshots_are_left_out(outbreak, tmp_path):
    run = shutil.copytree(outbreak, tmp_path / "run")
    (run / "fields/000003.vtu").write_text("<VTKFile")
    report = sd.report(run, figures="none")
    assert numbers_of(report)["film"]["times"] == [0, 1, 2, *range(4, 11)]
    assert "000003.vtu: is cut off" in report.notes[0]
    shutil.rmtree(run / "fields")
    assert "There is no map" in sd.report(run, figures="none").notes[0]


def test_the_gif_has_one_scale_for_all_frames(invent, halves, tmp_path):
    result = invent({"u": lambda t, x, y: t - 1}, halves, times=range(4))
    (path,) = sd.report(result, tmp_path, figures="none", gif=True).figures
    scale = Scale(-2, 2)
    with Image.open(path) as gif:
        assert gif.n_frames == 4
        for t in range(4):
            gif.seek(t)
            colour = gif.convert("RGB").getpixel((gif.width // 4, gif.height // 2))
            assert colour == pytest.approx(255 * np.array(scale.colours()(scale.norm()(t - 1))[:3]), abs=8)


def test_the_maps_of_a_figure_share_their_scale(invent, halves):
    result = invent({"u": lambda t, x, y: t * x}, halves)
    *maps, _ = field_figure(result.case, film.read_film(result, ["u"]), "u", "linear").axes
    assert [ax.collections[0].get_clim() for ax in maps] == [(0, 20)] * 6
    assert [ax.get_title() for ax in maps] == [f"t = {t}" for t in range(0, 11, 2)]


def test_species_that_differ_by_case_get_files_of_their_own(invent, tmp_path):
    result = invent({"i": lambda t, x: t * x, "I": lambda t, x: x}, LINE, times=range(3))
    files = sd.report(result, tmp_path, species=["I", "i"], figures="none", gif=True).figures
    assert [path.name for path in files] == ["field-I-2.gif", "field-i-1.gif"]
    assert Image.open(files[1]).n_frames == 3


def test_data_meet_the_quantity_they_observe(invent, halves, tmp_path):
    (tmp_path / "seen.csv").write_text("t,a\n2,5\n4,7\n99,1\n")
    series = {
        "u": "a",
        "new": {"column": "a", "model": "v - v(t - 1)", "region": "east"},
        "odd": {"column": "a", "model": "u * x"},
    }
    result = invent(GROWTH, halves, data={"file": "elsewhere.csv", "date": "t", "series": series})
    report = sd.report(result, tmp_path, data=tmp_path / "seen.csv", figures="none")
    curves = {(curve["name"], curve["region"]): curve for curve in numbers_of(report)["curves"]}
    assert curves["u", None]["dots"] == [[2, 4], [5, 7]] and curves["u", "east"]["dots"] == [[], []]
    assert curves["v - v(t - 1)", "east"]["line"][1] == [None, *range(1, 21, 2)]
    assert report.notes == ('The totals do not give "u * x", so only its data are drawn.',)


def test_data_by_region_get_a_figure(invent, halves, tmp_path):
    (tmp_path / "seen.csv").write_text("t,place,v\n2,east,5\n2,west,7\n")
    tables = {"data": {"file": str(tmp_path / "seen.csv"), "date": "t", "region": "place"}}
    figures = sd.report(invent(GROWTH, halves, output={"fields": False}, **tables), tmp_path).figures
    assert [path.name for path in figures] == ["totals.png", "regions-data-1.png", "regions-u.png"]


def test_a_large_mesh_is_averaged(invent, halves, monkeypatch):
    monkeypatch.setitem(film.MOST_NODES, 2, 100)
    small = film.read_film(invent({"u": lambda t, x, y: t * x}, halves), ["u"])
    assert 50 < len(small.mesh.points) <= 100 and "231 nodes are averaged" in small.notes[0]
    assert small.mesh.cell_sizes.sum() == pytest.approx(2, rel=0.03)
    assert small.reels["u"].values[1] == pytest.approx(small.mesh.points[:, 0], abs=0.06)
    assert small.reels["u"].highest == 20


def test_a_long_line_is_averaged(invent, monkeypatch):
    monkeypatch.setitem(film.MOST_NODES, 1, 50)
    result = invent({"u": lambda t, x: t * x}, {**LINE, "cells": 400})
    small = film.read_film(result, ["u"])
    picture = field_figure(result.case, small, "u", "linear").axes[0]
    assert len(small.mesh.points) <= 50 and picture.get_ylim() == pytest.approx((0, 1), abs=1e-6)
    last = picture.collections[0].get_array()[:, -1].tolist()
    assert last == pytest.approx(10 * small.mesh.points[:, 0], abs=0.1)


def test_fields_that_do_not_compress_lose_frames(invent, halves, tmp_path, monkeypatch):
    monkeypatch.setattr(payload, "FIELD_BYTES", 10_000)
    noise = np.random.default_rng(0)
    result = invent({"u": lambda t, x, y: noise.random(len(x))}, halves, times=range(100))
    report = sd.report(result, tmp_path, figures="none")
    shown = numbers_of(report)["film"]
    assert 5000 < sum(len(view["shades"]) for view in shown["fields"][0]["views"].values()) <= 10_000
    assert shown["times"][-1] == 99 and "of 100 output times are shown" in report.page.read_text("utf-8")


def test_a_million_outputs_make_a_small_page(invent, tmp_path):
    short, times = invent(GROWTH), np.linspace(0, 10, 10**6)
    sums = np.random.default_rng(0).random((len(times), 1, 2))
    sums[123_456, 0, 0] = 9
    report = sd.report(sd.Result(short.case, times, sums, short.summary, []), tmp_path, figures="none")
    assert report.page.stat().st_size < 300_000
    assert max(numbers_of(report)["curves"][0]["line"][1]) == 9


def test_lombardy_stays_under_ten_megabytes_whatever_its_fields(invent, tmp_path):
    noise = np.random.default_rng(0)
    fields = dict.fromkeys("sird", lambda t, x, y: noise.random(len(x)))
    result = invent(fields, sd.load("lombardy").mesh, times=range(40))
    assert 3e6 < sd.report(result, tmp_path, figures="none").page.stat().st_size < 7e6
