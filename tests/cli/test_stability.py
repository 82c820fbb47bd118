from pathlib import Path

import numpy as np
import pytest

import spatialdde as sd

CASE = """
[model.reaction]
u = "a - (b + 1)*u + u^2*v"
v = "b*u - u^2*v"
[parameters]
a = 1
b = 1.5
[time]
end = 1
"""


@pytest.fixture
def brusselator(cli):
    Path("b.toml").write_text(CASE)
    return lambda *arguments: cli("stability", "b.toml", *arguments)


@pytest.mark.parametrize("at", [["--at", "u=1", "--at", "v=1.5"], ["--at", "u=min(1, 2), v=b/a"]])
def test_roots_as_json(brusselator, at):
    outcome = brusselator(*at, "--json")
    assert outcome.json["stable"] is True
    assert np.array(outcome.json["roots"]) == pytest.approx(np.array([[-1, 15**0.5], [-1, -(15**0.5)]]) / 4)
    assert not outcome.err


def test_table_threshold_and_chart(brusselator):
    charts = ["--chart", "a=0.5:1.5", "--chart", "b=1:3", "--points", 3]
    outcome = brusselator("--equilibrium", "--critical", "b=1:3", *charts, "--out", "o")
    assert "Stable about u = 1, v = 1.5" in outcome.out
    assert "parameters.b = 2. Stable below" in outcome.out
    assert not outcome.err
    assert len(list(Path("o").glob("*.png"))) == 3
    a, b, growth = np.loadtxt("o/chart.csv", delimiter=",", skiprows=1).T[:3]
    assert np.sign(growth.round(9)).tolist() == np.sign(b - 1 - a**2).tolist()


@pytest.mark.parametrize(
    "arguments",
    [
        ["--at", "u"],
        ["--at", "u=1,u=2"],
        ["--at", "w=1"],
        ["--critical", "b=1"],
        ["--chart", "a=0:1"],
        ["--time", "x"],
    ],
)
def test_bad_options_write_nothing(brusselator, arguments):
    assert brusselator(*arguments).code == 2
    assert not Path("runs").exists()


def test_modes_on_a_mesh(cli):
    found = cli(
        "stability", "hutchinson", "--at", "u=1", "--set", "mesh.cells=[8,4]", "--critical", "tau", "--json"
    ).json
    assert (found["stable"], found["mode"]["number"]) == (False, 0)
    assert found["critical"]["value"] == pytest.approx(np.pi / 2 / 1.8, rel=1e-10)


def test_r0_of_a_case_and_of_its_run(cli):
    small = ["--set", "mesh.cells=40", "--set", "time.end=3"]
    start = cli("r0", "seird-1d", *small, "--json").json
    assert start["local_mean"][0] < start["r0"] < start["local_max"][0]
    assert sd.read_mesh("runs/seird-1d-r0/r0.vtu").point_data["local_r0"].max() == start["local_max"][0]
    assert cli("run", "seird-1d", *small).code == 0
    along = cli("r0", "runs/seird-1d", "--json").json
    assert along["times"] == [0, 1, 2, 3]
    assert along["r0"] == pytest.approx(start["r0"])
    assert f"{along['values'][2]:.6g}" in cli("r0", "seird-1d", *small, "--run", "--time", 2).out
    assert cli("r0", "hutchinson").code == 2
