"""The estimate of a fixed step's error, against true errors."""

import re
import warnings

import numpy as np
import pytest
from problems import LINE, make

import spatialdde as sd
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem

SIR = {"s": "-b*s*i", "i": "b*s*i - i/5"}
LOCKDOWN = {"at": [0, 20, 120], "values": [0.5, 0.08, 0.45]}
WELL_MIXED = {
    "epidemic": make(SIR, 100, parameters={"b": 0.5}, initial={"s": 1, "i": 1e-6}),
    "trough": make(SIR, 300, parameters={"b": LOCKDOWN}, initial={"s": 1, "i": 1e-4}),
    "gradual lockdown": make(
        SIR, 120, parameters={"b": "0.3 - 0.2*tanh(t/8 - 4)"}, initial={"s": 1, "i": 1e-6}
    ),
    "cycle": make("1.7*u*(1 - u(t - 1))", 100, initial={"u": 0.9}),
    "weakly forced cycle": make("1.7*(1 + 0.03*sin(t/3))*u*(1 - u(t - 1))", 100, initial={"u": 0.9}),
    "forced": make("-u + sin(t)", 100),
    "pulse": make({"a": "exp(-(t - 10)^2) - a/2", "b": "a/2 - b/10"}, 50),
    "oscillator": make({"a": "b", "b": "-a"}, 60, initial={"a": 1}),
}


def quietly(case, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.RunWarning)
        return sd.solve(case, **options)


def error_of(result, exact):
    return max(
        np.abs(result.totals[name] - exact.totals[name]).max() / np.abs(exact.totals[name]).max()
        for name in result.case.species
    )


@pytest.mark.parametrize(
    ("name", "scheme", "fine", "coarse"),
    [
        ("epidemic", "bdf2", 0.125, 1),
        ("epidemic", "backward-euler", 0.005, 0.125),
        ("epidemic", "rk4", 2, 5),
        ("trough", "bdf2", 0.125, 1),
        ("trough", "rk4", 2, 6),
        ("gradual lockdown", "bdf2", 0.125, 1),
        ("cycle", "bdf2", 0.0125, 0.1),
        ("cycle", "rk4", 0.2, 1),
        ("weakly forced cycle", "bdf2", 0.0125, 0.1),
        ("forced", "bdf2", 0.0625, 0.5),
        ("forced", "backward-euler", 0.01, 0.25),
        ("pulse", "backward-euler", 0.01, 0.25),
        ("oscillator", "bdf2", 0.0125, 0.1),
        ("oscillator", "rk4", 0.2, 0.6),
    ],
)
def test_a_coarse_step_warns_and_a_fine_one_does_not(name, scheme, fine, coarse):
    exact = quietly(WELL_MIXED[name])
    assert exact.summary["estimated_error"] is None
    for step in (fine, coarse):
        result = quietly(WELL_MIXED[name].set({"time.scheme": scheme, "time.step": step}))
        error = error_of(result, exact)
        assert error > 0.04 if step == coarse else error < 0.004
        assert 0.4 < result.summary["estimated_error"] / error < 7
        assert sum("step is too long for" in each for each in result.warnings) == (step == coarse)


@pytest.mark.parametrize(("scheme", "step"), [("bdf2", 0.2), ("backward-euler", 0.05)])
def test_a_front_is_judged_although_its_total_grows_along_a_straight_line(scheme, step):
    mesh = {"interval": [0, 100], "cells": 300}
    case = make("u*(1 - u)", 40, diffusion=1, step=step, scheme=scheme, mesh=mesh, initial={"u": "exp(-x^2)"})
    result, exact = quietly(case), sd.solve(case.set({"time.scheme": "bdf2", "time.step": 0.02}))
    assert 0.5 < result.summary["estimated_error"] / error_of(result, exact) < 2


def test_the_warning_names_the_species_and_a_step_that_is_short_enough():
    case = WELL_MIXED["epidemic"].set({"time.scheme": "bdf2", "time.step": 1})
    with pytest.warns(
        sd.RunWarning, match=r"total of i may be off by about \d+%.*Remove \[time\] step.*--check"
    ):
        result = sd.solve(case)
    step = float(re.search(r"step = ([\d.]*\d)", result.warnings[0])[1])
    assert error_of(sd.solve(case.set({"time.step": step})), sd.solve(WELL_MIXED["epidemic"])) < 0.01


@pytest.mark.parametrize("step", [0.01, 0.001])
@pytest.mark.parametrize("mesh", [None, LINE])
def test_a_swallowed_burst_has_its_own_warning(step, mesh):
    rates = {"bloom": "-bloom * bloom(t - 1)", "grazer": "-2 * bloom * grazer"}
    case = make(rates, 0.5, step=step, scheme="bdf2", mesh=mesh, initial={"bloom": 1e8, "grazer": 1})
    result = quietly(case)
    assert any(re.search("swallows a change at t = 0 .* grazer .*Halving", each) for each in result.warnings)
    assert 0.4 < result.summary["estimated_error"] / (result.totals["grazer"][-1] - np.exp(-2)) < 2


def test_rk4_warns_of_a_leap_from_a_steep_start():
    with pytest.warns(sd.RunWarning, match="too long for rk4"):
        sd.solve(make("1 / (5e-6 + u/4)", 300, step=1, scheme="rk4"))


@pytest.mark.parametrize("scheme", ["bdf2", "backward-euler"])
@pytest.mark.parametrize(
    ("rates", "initial"),
    [
        ("-200*(u - cos(t))", {"u": 0}),
        ("1e4*u*(1 - u)", {"u": 3}),
        ({"a": "-5e3*a", "b": "5e3*a - b/5", "c": "b/5"}, {"a": 1}),
        ({"a": "-1e4*a*b", "b": "-1e4*a*b", "c": "1e4*a*b"}, {"a": 1, "b": 2}),
    ],
)
def test_a_fast_relaxation_that_leaves_no_error_is_no_cause_to_warn(rates, initial, scheme):
    result = quietly(make(rates, 20, step=0.05, scheme=scheme, initial=initial))
    assert error_of(result, quietly(make(rates, 20, initial=initial))) < 0.003
    assert result.summary["estimated_error"] < 0.01


def test_a_total_that_is_all_rounding_is_no_cause_to_warn():
    case = make("0", diffusion=0.1, step=0.01, mesh=LINE, initial={"u": "cos(pi*x)"})
    assert sd.solve(case).summary["estimated_error"] < 1e-6


def test_a_long_rest_adds_nothing():
    def estimate(wait):
        rate = {"at": [0, wait], "values": [0, 1]}
        tables = {"parameters": {"r": rate}, "initial": {"u": 0.01}, "mesh": LINE}
        case = make("r*u*(1 - u)", wait + 20, diffusion=1, step=0.125, **tables)
        return sd.solve(case).summary["estimated_error"]

    assert estimate(300) == pytest.approx(estimate(1), rel=0.05)


@pytest.mark.parametrize("scheme", ["bdf2", "rk4"])
@pytest.mark.parametrize("at", [20, 50, 130])
def test_the_estimate_is_the_same_after_a_checkpoint(tmp_path, scheme, at):
    rates = {"s": "-b*(1 + sin(t/9)/5)*s*i", "i": "b*(1 + sin(t/9)/5)*s*i - i(t - 1)/5"}
    tables = {"parameters": {"b": LOCKDOWN}, "initial": {"s": 1, "i": 1e-4}, "output": {"checkpoints": [at]}}
    whole = quietly(make(rates, 300, step=0.1, scheme=scheme, **tables), out=tmp_path / "whole")
    resumed = sd.resume(tmp_path / "whole", at=at, out=tmp_path / "resumed")
    assert resumed.summary["estimated_error"] == whole.summary["estimated_error"] > 0


@pytest.mark.parametrize("scheme", ["bdf2", "backward-euler"])
def test_the_estimate_changes_no_step(scheme):
    tables = {"parameters": {"b": {"at": [0, 1.03], "values": [2, 300]}}, "initial": {"u": "1 + x"}}
    tables |= {"mesh": LINE, "boundary": {"left": {"u": "where(t < 2, 0.5, 1 + sin(t))"}}}
    case = make("b*(u(t - 0.33) - u^2)", 4, diffusion="1 + u", step=0.1, scheme=scheme, **tables)
    plain, watched = (
        np.concatenate(list(Simulation(Problem(case), estimates=each).states(case.timeline.outputs)))
        for each in (False, True)
    )
    assert np.array_equal(plain, watched)


def test_the_record_does_not_grow_with_the_steps():
    simulation = Simulation(Problem(make("-u + sin(t)", 1000, step=0.005, scheme="rk4")), estimates=True)
    for _ in simulation.states(np.array([1000.0])):
        assert sum(array.size for array in simulation.step_error.saved().values()) < 20_000
    assert simulation.step_error.estimate().share < 1e-8


@pytest.mark.parametrize("source", ["1 + cos(2*pi*t)", "exp(-((t - 5.25)/0.05)^2)"])
def test_forcing_that_falls_between_the_steps_is_noticed(source):
    with pytest.warns(sd.RunWarning, match="changes between the steps"):
        sd.solve(make(source, 20, scheme="bdf2", step=1, initial={"u": 1}))


def test_a_harvest_takes_its_share_of_the_error():
    events = [{"every": 0.1, "set": {"u": "u * exp(-0.1)"}}]
    assert not sd.solve(make("u", 20, scheme="rk4", step=0.1, initial={"u": 1}, events=events)).warnings


@pytest.mark.parametrize(
    ("rate", "events"),
    [("where(mean(a) < 1e-8, 1, 0)", []), ("0", [{"at": 18, "set": {"u": "a"}}])],
)
def test_a_small_error_that_a_switch_or_an_event_passes_on_gets_a_warning(rate, events):
    case = make({"a": "-a", "u": rate}, 21, step=0.2, scheme="bdf2", initial={"a": 1}, events=events)
    case = case.set({"mesh": LINE})
    with pytest.warns(sd.RunWarning, match="an event or a switch on the solution can make that far more"):
        result = sd.solve(case)
    exact = np.exp(-18) if events else 21 - np.log(1e8)
    assert abs(result.totals["u"][-1] / exact - 1) > 0.05 > 0.02 > result.summary["estimated_error"]
    assert not sd.solve(case.set({"time.step": 0.02})).warnings


@pytest.mark.parametrize(("scheme", "step", "mesh"), [("bdf2", 1, None), ("bdf2", 1, LINE), ("rk4", 5, None)])
def test_derivatives_warn_as_the_run_does(scheme, step, mesh):
    case = WELL_MIXED["epidemic"].set({"time.scheme": scheme, "time.step": step, "mesh": mesh})
    with pytest.warns(sd.RunWarning, match="the step is too long"):
        found = sd.sensitivity(case, ["b", "initial.i"])
    assert found.solution.warnings == quietly(case).warnings


@pytest.mark.parametrize(("rates", "warns"), [(SIR, True), ({"s": "(b - 0.3*s) / 20", "i": "0"}, False)])
def test_a_schedule_that_changes_at_every_step_leaves_only_backward_euler(rates, warns):
    daily = {"at": list(range(100)), "values": list(0.3 + 0.01 * np.sin(np.arange(100) ** 2))}
    case = make(rates, 100, parameters={"b": daily}, initial={"s": 1, "i": 0.01})
    result = quietly(case.set({"time.step": 1, "time.scheme": "bdf2"}))
    assert 0.5 < result.summary["estimated_error"] / error_of(result, sd.solve(case)) < 2
    assert bool(result.warnings) == warns


@pytest.mark.parametrize(
    ("rate", "scheme", "mesh"),
    [
        ("(0.05 + 0.01*cos(2*pi*t)) * u", "bdf2", None),
        ("(0.05 + 0.01*cos(2*pi*t)) * u", "rk4", None),
        ("1 + cos(2*pi*(t - x/10))", "bdf2", LINE),
    ],
)
def test_steps_that_meet_a_daily_cycle_at_one_phase_get_a_warning(rate, scheme, mesh):
    case = make(rate, 40, step=1, scheme=scheme, initial={"u": 1}, mesh=mesh)
    with pytest.warns(sd.RunWarning, match="changes between the steps, unseen"):
        coarse = sd.solve(case)
    fine = sd.solve(case.set({"time.step": 1 / 32}))
    assert error_of(coarse, fine) > 0.1 and not fine.warnings
