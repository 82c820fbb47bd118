"""Fits to data without noise must give back the parameters that made them, or say that they did not."""

import numpy as np
import pytest
from problems import SINE_TOTAL, make, sine_height, sine_mode

import spatialdde as sd


def with_data(case, folder, times, values):
    np.savetxt(folder / "u.csv", np.c_[times, values], delimiter=",", header="t,u", comments="")
    return case.set({"data.file": str(folder / "u.csv")})


@pytest.mark.parametrize(("scheme", "step"), [("bdf2", 0.05), ("backward-euler", 0.002)])
def test_an_implicit_scheme_without_a_mesh(scheme, step, tmp_path):
    t = np.arange(11.0)
    case = make("-k*u", 10, scheme=scheme, step=step, parameters={"k": 0.3}, initial={"u": 1})
    assert sd.sensitivity(case, "k")["k"].totals["u"] == pytest.approx(-t * np.exp(-0.3 * t), abs=1e-3)
    found = sd.fit(with_data(case.set({"parameters.k": 0.5}), tmp_path, t, np.exp(-0.3 * t)), "k")
    assert (found.status, found.parameters["k"]) == ("done", pytest.approx(0.3, abs=2e-4))


def test_a_rate_a_delay_and_a_diffusivity_under_error_control_on_a_mesh(tmp_path):
    t, truth = np.linspace(0, 2, 11), {"k": 1.2, "tau": 0.7, "D": 0.08}
    case = with_data(sine_mode(), tmp_path, t, SINE_TOTAL * sine_height(t, **truth))
    found = sd.fit(case, list(truth), workers=1)
    assert case.timeline.scheme == "adaptive"
    assert (found.status, found.parameters) == ("done", pytest.approx(truth, rel=2e-5))


def lockdown(rate, **parameters):
    return make(
        {"s": "-F", "u": "delayed(F, w) - 0.2*u"},
        60,
        define={"F": f"{rate}*s*u"},
        parameters=parameters,
        kernels={"w": {"type": "gamma", "mean": 4, "sd": 2}},
        initial={"s": 1, "u": 0.01},
        history={"u": 0},
    )


def with_own_output(case, folder):
    result = sd.solve(case)
    return with_data(case, folder, result.times, result.totals["u"])


@pytest.mark.parametrize(
    ("case", "key"),
    [
        (lockdown("where(t < T0, 0.5, 0.15)", T0=20.3), "T0"),
        (lockdown("b", T0=20.3, b={"at": [0, "T0"], "values": [0.5, 0.15]}), "T0"),
        (lockdown("b", b={"at": [0, 20.3], "values": [0.5, 0.15]}), "b.at.1"),
    ],
)
def test_the_day_of_a_lockdown(case, key, tmp_path):
    found = sd.fit(with_own_output(case, tmp_path).set({f"parameters.{key}": 15}), key, out=tmp_path / "fit")
    assert (found.status, found.parameters[key]) == ("done", pytest.approx(20.3, abs=1e-5))
    assert sd.fit(sd.load(tmp_path / "fit" / "fitted.toml")).status == "done", (
        "a start at the optimum is fine"
    )


def test_the_edge_of_a_habitat(tmp_path):
    line, start = {"interval": [0, 4], "cells": 80}, {"u": "0.5*(x < 3)"}
    case = make(
        "where(x < p, 1, -1)*u - u^2",
        2,
        diffusion=0.1,
        mesh=line,
        step=0.1,
        parameters={"p": 2.02},
        initial=start,
    )
    found = sd.fit(with_own_output(case, tmp_path).set({"parameters.p": 1}), "p")
    assert found.parameters["p"] == pytest.approx(2.025, abs=0.025)
    assert any("node by node" in each for each in found.warnings)


def test_a_search_that_cannot_leave_its_start_is_not_done(tmp_path):
    case = with_own_output(lockdown("where(t < T0, 0.5, 0.15)", T0=20.3), tmp_path)
    with pytest.warns(sd.RunWarning, match="cannot leave its start"):
        assert sd.fit(case.set({"parameters.T0": 70}), "T0").status == "unconverged"


def test_nor_is_one_that_is_stuck_on_a_step_of_a_staircase(tmp_path):
    """The observed quantity has a slope by p, but every change of p makes the fit worse."""
    series = {"u": {"column": "u", "model": "u + p + 10*(abs(p - 1) > 1e-9)"}}
    np.savetxt(tmp_path / "u.csv", [[1, 3], [2, 3], [3, 3]], delimiter=",", header="t,u", comments="")
    case = make(
        "0",
        3,
        parameters={"p": 1},
        initial={"u": 1},
        data={"file": str(tmp_path / "u.csv"), "series": series},
    )
    found = sd.fit(case, "p")
    assert (found.status, "no step gives one" in found.warnings[0]) == ("unconverged", True)


def test_nor_is_one_that_moves_all_but_its_switch(tmp_path):
    case = with_own_output(make("k*(t < p)", 5, parameters={"k": 1, "p": 2.5}), tmp_path)
    found = sd.fit(case.set({"parameters.p": 7}), ["k", "p"])
    assert (found.status, "cannot move p" in found.warnings[0]) == ("unconverged", True)


@pytest.mark.parametrize("start", [1.3, 1.72, 1.9])
@pytest.mark.parametrize(("after", "is_rough"), [(0.995, True), (0.5, False)])
def test_a_switch_whose_effect_is_less_than_the_steps_error(after, is_rough, start, tmp_path):
    rate = f"where(t < 1.61, 0.5, 1) - where(t < T0, 1, {after})*u"
    case = make(rate, 4, scheme="backward-euler", step=0.1, parameters={"T0": 1.55}, initial={"u": 2})
    case = with_own_output(case.set({"output.every": 0.25}), tmp_path)
    found = sd.fit(case.set({"parameters.T0": start}), "T0")
    assert (abs(found.parameters["T0"] - 1.55) > 1e-4) == is_rough
    assert any("false minimum" in each for each in found.warnings) == is_rough
