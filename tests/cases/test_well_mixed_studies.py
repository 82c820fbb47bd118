"""The scripts of the well-mixed papers. The expected values are from independent solvers (DOP853, JiTCDDE)."""

import pytest
from pytest import approx

import spatialdde as sd


def test_delayed_sird(study):
    numbers = study("delayed-sird")
    assert numbers["peaks"][5, False] == approx(729.42166, rel=1e-5)
    assert numbers["peaks"][10, True] == approx(580.41526, rel=1e-5)
    assert numbers["least"][20] == approx(-198.1, abs=0.05)
    assert numbers["blow_up_time"] == approx(94.21568, abs=1e-4)


def test_seiqr(study):
    numbers = study("seiqr")
    assert numbers["drift"] < 1e-13
    assert numbers["misprint"] > 0.04
    assert sd.solve(sd.load("seiqr")).totals["S"][-1] == approx(0.346896825, rel=1e-6)


def test_seiqr_scalar(study):
    numbers = study("seiqr-scalar")
    assert [round(size, 3) for size in numbers["table"].values()] == [1.000, 0.965, 0.931]
    assert numbers["errors"]["4a", "multiple scales"] == approx(2.7352e-4, abs=1e-6)
    assert numbers["errors"]["5a", "long wave"] == approx(4.16048e-3, abs=1e-6)
    assert numbers["errors"]["6a", "long wave"] == approx(1.15670e-3, abs=1e-6)


def test_seiqr_distancing(study):
    numbers = study("seiqr-distancing")
    assert numbers["errors"]["β = 1, τ = 1.25"] == approx(3.59125e-4, abs=1e-6)
    assert list(numbers["affected"].values()) == approx([7.59262, 3.91646, 4.002], abs=5e-4)
    assert numbers["unaffected"] == approx(82.387, abs=5e-4)


def test_sirdc(study):
    numbers = study("sirdc")
    assert list(numbers["deaths"].values())[:4] == approx([0.001384, 0.002513, 0.004018, 0.004522], abs=5e-7)
    assert numbers["peak_death_rates"][0] == approx(5.45234e-6, rel=1e-5)


def test_distributed_sird(study):
    numbers = study("distributed-sird")
    assert numbers["deaths"]["twelve weights, a bell"] == approx(101425.853, rel=1e-6)
    assert numbers["critical_rate"] == approx(0.1295, abs=5e-5)


def test_well_mixed(study):
    numbers = study("well-mixed")
    assert all(numbers["mobile"][name] < numbers["published"][name] / 3 for name in "sird")


@pytest.mark.parametrize(("response", "deaths"), [("exponential", 0.004825), ("cubic", 0.006811211)])
def test_a_variant_is_chosen_on_the_command_line(cli, response, deaths):
    settings = [f"model.define.response={response}", "model.define.signal=death_rate"]
    settings += ["parameters.X_s=5e-5", "parameters.tau=1"]
    summary = cli("run", "sirdc", "--json", *(f"--set={each}" for each in settings)).json
    assert summary["final_totals"]["D"] == approx(deaths, abs=5e-7)


def test_a_blow_up_ends_with_its_time_and_keeps_the_solution(cli):
    settings = ["parameters.phi_r=3/32", "parameters.phi_d=1/80", "parameters.sigma=15"]
    outcome = cli("run", "delayed-sird", "--out", "run", *(f"--set={each}" for each in settings))
    assert outcome.code == 3
    assert "blows up at t = 94.2157" in outcome.err
    assert sd.open_run("run").totals["s"][92] == approx(2183.6107, rel=1e-5)
