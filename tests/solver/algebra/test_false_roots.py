"""Saturating losses, whose implicit steps have roots that the flow cannot reach."""

import numpy as np
import pytest
from problems import make
from scipy import integrate

import spatialdde as sd

LOSSES = {
    "a pole": "u / (u + half)",
    "a power of -1": "u * (u + half)^-1",
    "a double pole": "u^2 / (u + half)^2",
    "no pole": "u^2 / (u^2 + half^2)",
}


def uptake(loss, **settings):
    return make(
        f"-where(x > 2.7e-4, 14100, 0) * {loss}",
        diffusion=1e-4,
        parameters={"half": 5.8e-4},
        mesh={"interval": [0, 3e-4], "cells": 100},
        initial={"u": "1 - x/3e-4"},
        boundary={"left": {"u": 1}},
        **settings,
    )


@pytest.mark.parametrize("scheme", ["bdf2", "backward-euler"])
def test_the_steady_uptake_is_positive(scheme):
    result = sd.solve(uptake(LOSSES["a pole"], step=0.1, scheme=scheme))
    assert min(result.field("u", t).min() for t in result.times[1:]) > 0
    assert (result.field("u")[-1], result.warnings) == (pytest.approx(0.00059, abs=5e-6), [])


@pytest.mark.parametrize("name", LOSSES)
def test_long_steps_reach_the_steady_state_of_short_ones(name):
    wanted = sd.solve(uptake(LOSSES[name], end=0.01, step=1e-5, scheme="backward-euler")).field("u")
    assert wanted.min() > 0
    assert sd.solve(uptake(LOSSES[name], step=0.1)).field("u") == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize(
    "settings", [{}, {"scheme": "bdf2", "step": 0.07}, {"scheme": "backward-euler", "step": 0.07}]
)
def test_a_well_mixed_store_empties_to_its_small_equilibrium(name, settings):
    case = make(f"0.2 - {LOSSES[name]}", 3, parameters={"half": 1e-4}, initial={"u": 1}, **settings)
    share = 0.2**0.5
    wanted = {"a double pole": share / (1 - share), "no pole": 0.5}.get(name, 0.25) * 1e-4
    assert sd.solve(case).totals["u"][-1] == pytest.approx(wanted, rel=1e-4)


def test_the_adaptive_scheme_does_not_leap_a_narrow_pole():
    case = make("-u / (u + 1e-10)", 1 + 1e-6, initial={"u": 1})
    assert 0 <= sd.solve(case).totals["u"][-1] < 1e-100


def test_a_pole_above_is_not_crossed_either():
    case = make("(1 - u) / (1.001 - u)", 3, scheme="backward-euler", step=0.3)
    assert sd.solve(case).totals["u"][-1] == pytest.approx(1, abs=1e-6)


def test_a_divisor_may_change_sign_where_the_rate_stays_bounded():
    result = sd.solve(make("-1 - sin(u)/u", 2, scheme="bdf2", step=0.01, initial={"u": 1.234}))
    wanted = integrate.solve_ivp(lambda _, u: -1 - np.sinc(u / np.pi), (0, 2), [1.234], rtol=1e-10).y[0, -1]
    assert (result.totals["u"][-1], result.summary["halved_steps"]) == (pytest.approx(wanted, abs=1e-3), 0)


@pytest.mark.parametrize("scheme", ["bdf2", "backward-euler"])
@pytest.mark.parametrize("step", [1, 0.5, 0.25])
def test_a_level_at_which_the_rate_lets_up_is_not_crossed(scheme, step):
    case = make("(1 - u)^2 / (0.01 + (1 - u)^2)", 10, scheme=scheme, step=step)
    assert sd.solve(case).totals["u"][-1] == pytest.approx(0.9989, abs=1e-3)


def test_diffusion_may_carry_a_species_across_that_level():
    line, ends = {"interval": [0, 1], "cells": 20}, {"all": {"u": 2}}
    result = sd.solve(
        make("(1 - u)^2 / (0.01 + (1 - u)^2)", 3, diffusion=1, mesh=line, step=0.1, boundary=ends)
    )
    assert result.field("u").min() == 2
    (only,) = result.warnings  # no step was halved, but the first ones are 12% off
    assert "the total of u may be off" in only


@pytest.mark.parametrize("tau", [0, 1e-4])
def test_nor_is_a_pole_behind_a_short_delay(tau):
    rate = "0.1 - 10*u(t - tau) / (0.01 + u(t - tau))"
    case = make(rate, 10, scheme="bdf2", step=0.1, parameters={"tau": tau}, initial={"u": 1})
    assert sd.solve(case).totals["u"][-1] == pytest.approx(1e-3 / 9.9)
