"""The wheel holds all that a user needs, and runs away from the source tree."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    (path,) = folder.glob("*.whl")
    return path


def test_the_wheel_has_the_cases_meshes_credits_and_templates_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name.split(".dist-info/")[-1] for name in archive.namelist()}

    def files(*patterns):
        return {path.relative_to(ROOT).as_posix() for pattern in patterns for path in ROOT.glob(pattern)}

    package = files(*(f"spatialdde/**/*.{kind}" for kind in ("py", "toml", "html", "css", "js", "typed")))
    bundled = files("cases/*.toml", "cases/*.py", "meshes/*.vtu", "meshes/README.md")
    metadata = {"METADATA", "RECORD", "WHEEL", "entry_points.txt"}
    credits = {"licenses/LICENSE", "licenses/meshes/README.md"}
    assert names == package | {f"spatialdde/bundled/{name}" for name in bundled} | metadata | credits


def test_the_installed_wheel_runs_lombardy_in_an_empty_folder(wheel, tmp_path):
    import pyvista

    site, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "--target", site, wheel)
    place = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}}
    bundled = python("-c", "from spatialdde.case.bundled import BUNDLED; print(BUNDLED)", **place)
    assert Path(bundled.strip()).is_relative_to(site.resolve())

    python("-m", "spatialdde", "run", "lombardy", "--set", "time.end=2", **place)

    reader = pyvista.PVDReader(work / "runs" / "lombardy" / "fields.pvd")
    assert reader.time_values == [0, 1, 2]
    reader.set_active_time_value(2)
    integrals = reader.read()[0].integrate_data()
    totals = np.genfromtxt(work / "runs" / "lombardy" / "totals.csv", delimiter=",", names=True)[-1]
    assert [integrals[name][0] for name in "sird"] == pytest.approx(
        [totals[name] for name in "sird"], rel=1e-6
    )
    assert sum(totals[name] for name in "sird") == pytest.approx(9_943_004)  # as meshes/README.md says
