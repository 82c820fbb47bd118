"""An analysis must not depend on how a model is typed, and must say which state and moment it is about."""

import math

import pytest
from problems import make

import spatialdde as sd

PARAMETERS = {"none": 0, "monthly": {"at": list(range(0, 1000, 100)), "values": [0.24, 0.06] * 5}}
SEASONS = ["0.15*(1 + 0.6*cos(2*pi*t/365))", "where(cos(2*pi*t/365) > 0, 0.24, 0.06)", "monthly"]


def outbreak(force, rest=None, **initial):
    case = make(
        {"i": f"{force} - i/5", "r": "i/5"} | (rest or {}), 1000, initial=initial, parameters=PARAMETERS
    )
    return case.set({"model.infections": {"i": force}})


@pytest.mark.parametrize(
    "force",
    [
        "0.5*(1 - i - r)*i",
        "0.5*(1 - (i + r))*i",
        "i*(1 - r - i)/2",
        "(0.5 - 0.5*i - r/2)*i",
        "0.5*i - 0.5*i*(r + i)",
        "0.5*(1 - r)*i - 0.5*i^2",
        "0.5*i - 0.5*i^2 - 0.5*i*r",
        "0.5*(1 - i(t - 1))*i(t - 1) - 0.5*r(t - 1)*i(t - 1)",
    ],
)
def test_brackets_do_not_change_the_reproduction_number(force):
    assert sd.reproduction_number(outbreak(force, i=0.3, r=0.2)).value == pytest.approx(1.25, rel=1e-12)


@pytest.mark.parametrize("size", ["(s + i + r)", "(i + (r + s))", "(2*(s/2 + i/2) + r)", "(s - (-i - r))"])
@pytest.mark.parametrize("saturation", ["", "/(1 + 3*i)"])
def test_nor_do_those_of_a_head_count(size, saturation):
    case = outbreak(f"0.5*s*i/{size}{saturation}", {"s": "0"}, s=4, i=3, r=1)
    assert sd.reproduction_number(case).value == pytest.approx(1.25, rel=1e-12)


def test_a_species_that_does_not_infect_is_no_head_count():
    case = outbreak("s*(0.5*i + none*r)/(s + i + r)/(1 + i)", {"s": "0"}, s=4, i=3, r=1)
    assert sd.reproduction_number(case).value == pytest.approx(1.25, rel=1e-12)


@pytest.mark.parametrize("rate", SEASONS)
def test_a_frozen_season_is_warned_of(rate):
    case = outbreak(f"{rate}*i", i=0)
    number = sd.reproduction_number(case)
    assert number.value == pytest.approx(1.2)
    for found in (number, sd.stability(case), sd.critical_value(case, "initial.i", between=(0, 1e-9))):
        assert any("seasons" in each for each in found.warnings)


def test_a_lockdown_is_only_noted():
    found = sd.reproduction_number(outbreak("where(t < 30, 0.5, 0.1)*i", i=1))
    assert (found.warnings, found.notes) == (
        (),
        ("Schedules, and all else that changes in time, are frozen at t = 0.",),
    )


@pytest.mark.parametrize("flags", [[], ["--equilibrium"]])
def test_held_ends_get_one_verdict_about_the_profile(cli, flags):
    make(
        "2*u*(1 - u(t - tau))",
        diffusion=1,
        step=0.02,
        parameters={"tau": 1},
        mesh={"interval": [0, math.pi], "cells": 30},
        boundary={"all": {"u": 0}},
        initial={"u": "0.57*sin(x)"},
    ).save("held.toml")
    outcome = cli("stability", "held.toml", *flags, "--critical", "tau=0.1:10")
    assert "Stable about u from 0 to 0.5817" in outcome.out and "tau = 1.58" in outcome.out
    assert outcome.err.count("is no equilibrium") == 1 - len(flags)
    assert "No verdict: u = 0.36" in cli("stability", "held.toml").out


def test_a_search_that_falls_to_zero_or_below_says_so():
    falls = sd.stability(make("u*(1 - u)", initial={"u": 0.3}), equilibrium=True)
    assert (falls.state, "ended at u = 0," in falls.warnings[0]) == ({"u": 0}, True)
    assert "negative" in sd.stability(make("-1 - u", initial={"u": 1}), equilibrium=True).warnings[0]
    assert sd.stability(make("-u(t - 1)", initial={"u": 1}), equilibrium=True).warnings == ()


@pytest.mark.parametrize(("prey", "predator"), [(1, 1), (1e9, 1e-12), (1e-15, 1e6)])
def test_the_equilibrium_that_is_found_does_not_depend_on_units(prey, predator):
    rates = {"u": f"u*(1 - u/{prey} - v/{predator})", "v": f"v*(2*u/{prey} - 1)"}
    found = sd.stability(make(rates, initial={"u": 0.6 * prey, "v": 0.4 * predator}), equilibrium=True)
    assert found.state == pytest.approx({"u": prey / 2, "v": predator / 2}, rel=1e-12, abs=0)
    assert (found.leading, found.neutral) == (pytest.approx(complex(-1, 7**0.5) / 4), 0)
