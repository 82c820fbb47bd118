import json
import subprocess
import sys
from pathlib import Path

import pytest
from problems import make

import spatialdde as sd

SMALL = ("--set", "mesh.cells=50", "--set", "time.end=3")


def test_run_says_what_to_open_next(cli):
    outcome = cli("run", "delay-1d", *SMALL)
    assert outcome.code == 0
    assert str(Path("runs/delay-1d/fields.pvd")) in outcome.out
    assert "--force" in cli("run", "delay-1d", *SMALL).err


def test_json_is_the_summary(cli):
    summary = cli("run", "delay-1d", *SMALL, "--out", "here", "--json").json
    assert summary == json.loads(Path("here/summary.json").read_text())
    assert (summary["format"], summary["status"], summary["steps"], summary["warnings"]) == (
        1,
        "done",
        12,
        [],
    )
    assert summary["timing"]["solve_s"] > 0
    assert cli("resume", "here", "--set", "time.end=4", "--json").json["steps"] == 16


@pytest.mark.parametrize(
    "arguments",
    [
        ["nowhere"],
        ["missing.toml"],
        ["delay-1d", "--set", "time.step"],
        ["delay-1d", "--set", "time.step=0"],
        ["delay-1d", "--set", "parameters.sigma=-1"],
        ["delay-1d", "--set", "parameters.nu_s=-1"],
        ["delay-1d", "--set", "initial.i=nan"],
        ["delay-1d", "--set", "history.i=log(t)"],
        ["delay-1d", "--set", "initial.i=__import__('pathlib').Path('made').touch()"],
        ["delay-1d", "--set", "mesh.file=missing.msh"],
    ],
)
def test_bad_input_exits_with_2_before_anything_is_written(cli, arguments):
    outcome = cli("run", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("error: ")
    assert list(Path().iterdir()) == []


def test_a_blow_up_exits_with_3(cli):
    make("u^2", 2, initial={"u": 1}).save("case.toml")
    outcome = cli("run", "case.toml", "--json")
    assert outcome.code == 3
    assert "blows up at t = 1" in outcome.err
    assert json.loads(outcome.out)["status"] == sd.open_run("runs/case").status == "failed"


def test_cases_and_new(cli):
    assert {"lombardy", "delay-1d", "seird-1d"} <= {
        case["name"] for case in cli("cases", "--json").json["cases"]
    }
    assert cli("new", "mine", "--from", "delay-1d", "--set", "parameters.sigma=5").code == 0
    assert "# Table 1\nsigma = 5\n" in Path("mine.toml").read_text(), "comments are kept"
    assert cli("new", "mine", "--from", "seird-1d").code == 2
    assert cli("new", "region", "--from", "lombardy").code == 0
    assert "meshes/" not in Path("region.toml").read_text(), "no path leads into the package"
    assert sd.load("region.toml").spec.mesh.file == "region-mesh.vtu"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "spatialdde", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "scipy", "skfem", "pyvista", "sympy", "matplotlib", "pydantic"}
