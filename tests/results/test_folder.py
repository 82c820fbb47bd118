"""The run folder: its files, and what protects it."""

import csv
import datetime
import errno
import json
import os
import subprocess
import sys
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from problems import LINE, make, sird

import spatialdde as sd
from spatialdde.results.folder import RunFolder


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


def with_regions(case, names):
    west = case.mesh.points[case.mesh.cells, 0].mean(axis=1) < 0.5
    regions = dict(zip(names, (np.flatnonzero(west), np.flatnonzero(~west)), strict=True))
    return case.set({"mesh": replace(case.mesh, regions=regions)})


def test_a_folder_holds_what_memory_does(tmp_path):
    names = ["=cmd|' /c'!A1", 'East, "<b>"']
    case = with_regions(sird(time__start_date=datetime.date(2020, 2, 27)), names)
    in_memory = sd.solve(case)
    sd.solve(case, tmp_path / "run")
    stored = sd.open_run((tmp_path / "run").rename(tmp_path / "moved"))
    assert stored.status == "done"
    for name in case.species:
        assert (stored.totals[name] == in_memory.totals[name]).all()
        assert (stored.field(name, t="2020-03-01") == in_memory.field(name, t=3)).all()
        assert sum(stored.regions[region][name] for region in names) == pytest.approx(stored.totals[name])
    totals, regions = rows_of(stored.folder / "totals.csv"), rows_of(stored.folder / "regions.csv")
    assert totals[0] == ["t", *"sird", "date"]
    assert totals[4][-1] == "2020-03-01"
    assert regions[0] == ["t", "region", *"sird"]
    assert [row[1] for row in regions[1:3]] == ["'" + names[0], names[1]], "no spreadsheet may run a name"


@pytest.mark.parametrize("mesh", [LINE, {"rectangle": [[0, 0], [1, 1]], "cells": [3, 2]}])
def test_vtk_reads_the_series(mesh, tmp_path):
    sd.solve(make({"σ": "x"}, mesh=mesh, step=0.25, output={"times": [0.3]}), tmp_path)
    reader = pyvista.get_reader(tmp_path / "fields.pvd")
    assert reader.time_values == [0, 0.3, 1]
    for t in reader.time_values:
        reader.set_active_time_value(t)
        grid = reader.read()[0]
        assert grid["σ"] == pytest.approx(t * grid.points[:, 0])
        assert grid.n_cells == len(sd.open_run(tmp_path).case.mesh.cells)
    assert sd.open_run(tmp_path).to_pyvista(t=0.3)["σ"] == pytest.approx(0.3 * grid.points[:, 0])


def test_asking_for_what_is_not_there():
    result = sd.solve(sird(time__end=2, output__every=1))
    for ask, message in [
        (("q",), "no species"),
        (("i", 0.7), "the nearest is 1"),
        (("i", "2020-01-01"), "start_date"),
    ]:
        with pytest.raises(sd.InputError, match=message):
            result.field(*ask)
    with pytest.raises(sd.InputError, match="kept no fields"):
        sd.solve(sird(time__end=1, output__fields=False)).field("i")


def test_only_force_replaces_a_run_and_only_its_own_files(tmp_path):
    sd.solve(sird(), tmp_path)
    mine = [tmp_path / "notes.txt", tmp_path / "fields" / "mine.vtu"]
    for path in mine:
        path.write_text("mine")
    with pytest.raises(sd.InputError, match="--force"):
        sd.solve(sird(time__end=1), tmp_path)
    assert sd.open_run(tmp_path).times[-1] == 10
    sd.solve(sird(time__end=1, output__every=1), tmp_path, force=True)
    assert sorted(path.name for path in (tmp_path / "fields").iterdir()) == [
        "000000.vtu",
        "000001.vtu",
        "mine.vtu",
    ]
    assert all(path.read_text() == "mine" for path in mine)


@pytest.mark.parametrize("names", [["case.toml"], ["summary.json"], ["summary.json", "totals.csv"]])
def test_even_force_spares_files_that_only_share_our_names(names, tmp_path):
    for name in names:
        (tmp_path / name).write_text("{}")
    with pytest.raises(sd.InputError):
        sd.solve(sird(time__end=1), tmp_path, force=True)
    assert all((tmp_path / name).read_text() == "{}" for name in names)


def test_two_runs_cannot_share_a_folder(tmp_path):
    sd.solve(sird(time__end=1), tmp_path)
    with RunFolder(tmp_path):
        for attempt in (lambda: sd.solve(sird(), tmp_path, force=True), lambda: sd.resume(tmp_path)):
            with pytest.raises(sd.InputError, match="another run is writing"):
                attempt()


def test_a_read_only_folder(tmp_path, monkeypatch):
    """Permissions do not bind root, so the refusal is injected where files are opened."""
    wanted = sd.solve(sird(time__end=1), tmp_path).totals["i"]
    real_open = os.open

    def refuse(path, flags, *rest, **more):
        if flags & (os.O_WRONLY | os.O_RDWR) and Path(path).is_relative_to(tmp_path):
            raise OSError(errno.EROFS, "Read-only file system")
        return real_open(path, flags, *rest, **more)

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(sd.InputError, match=r"cannot be written \(Read-only"):
        sd.resume(tmp_path, {"time.end": 2})
    assert (sd.open_run(tmp_path).totals["i"] == wanted).all()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("victim", ["fields/.000004.vtu", ".checkpoint.npz"])
def test_a_full_disk_leaves_a_run_that_resumes(victim, tmp_path, monkeypatch):
    start = RunFolder.start
    monkeypatch.setattr(uuid, "uuid4", lambda: uuid.UUID(int=1))

    def start_and_fill(self, *arguments):
        start(self, *arguments)
        (tmp_path / "fields").mkdir()
        (tmp_path / f"{victim}.{uuid.uuid4().hex[:12]}.partial").symlink_to("/dev/full")

    monkeypatch.setattr(RunFolder, "start", start_and_fill)
    with pytest.raises(sd.SolveError, match=r"No space left.*spatialdde resume"):
        sd.solve(sird(), tmp_path)
    partial, whole = sd.open_run(tmp_path), sd.solve(sird())
    assert partial.status == "failed"
    assert (partial.field("i") == whole.field("i", partial.times[-1])).all()
    assert (sd.resume(tmp_path).totals["i"] == whole.totals["i"]).all()


def test_a_failure_keeps_the_partial_result(tmp_path):
    with pytest.raises(sd.SolveError) as failure:
        sd.solve(make("u^2", 2, initial={"u": 1}, mesh=LINE, step=0.01), tmp_path)
    assert (sd.open_run(tmp_path).totals["u"] == failure.value.result.totals["u"]).all()
    assert "blows up" in json.loads((tmp_path / "summary.json").read_text())["error"]


@pytest.mark.parametrize("name", ["summary.json", "totals.csv", "case.toml", "fields/000010.vtu"])
def test_a_cut_off_file_is_named(name, tmp_path):
    sd.solve(sird(), tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-45])
    with pytest.raises(sd.InputError, match=name):
        sd.open_run(tmp_path).field("i")


def test_a_well_mixed_run_imports_no_mesh_library(tmp_path):
    make("-u(t - 1)").save(tmp_path / "case.toml")
    program = "import sys, spatialdde as sd; sd.solve(sd.load('case.toml'), 'run'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert not {"pyvista", "skfem", "matplotlib", "pandas", "pyamg"} & set(loaded.stdout.split())
