"""Values far below any tolerance that matter later: troughs, the far field of a front, and small units."""

import math

import numpy as np
import pytest
from problems import LINE, make
from scipy import integrate

import spatialdde as sd

SOLVERS = ["auto", "gmres-jacobi", "amg"]
SIR = {"s": "-b*s*i", "i": "b*s*i - i/4"}
LOCKDOWN = {"b": {"at": [0, 20, 300], "values": [0.5, 0.05, 0.8]}}
LONG_LOCKDOWN = {"parameters": {"b": {"at": [0, 40, 400], "values": [0.5, 0.02, 0.8]}}}


def strip(length, cells, across=2):
    return {"rectangle": [[0, 0], [length, across * length / cells]], "cells": [cells, across]}


def fisher(linear, **changes):
    case = make("u*(1 - u)", 260, diffusion=1, mesh=strip(600, 1500), step=0.2, initial={"u": "x < 5"})
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return case.set({"solver.linear": linear, "output.every": 20} | changes)


@pytest.mark.parametrize("unit", [1, 1e-40, 1e12])
def test_an_epidemic_comes_back_on_the_right_day(unit):
    """The reference follows log i, which has no trough."""
    state = [1, math.log(1e-4)]
    for b, span in [(0.5, (0, 20)), (0.05, (20, 300)), (0.8, (300, 600))]:
        wanted = integrate.solve_ivp(
            lambda _, y, b=b: [-b * y[0] * math.exp(y[1]), b * y[0] - 0.25],
            span,
            state,
            t_eval=np.arange(span[0], span[1] + 1),
            rtol=1e-11,
            atol=1e-12,
            max_step=1,
        )
        state = wanted.y[:, -1]
    rates = {"s": f"-b*s*i/{unit}", "i": SIR["i"]}
    result = sd.solve(make(rates, 600, parameters=LOCKDOWN, initial={"s": 1, "i": 1e-4 * unit}))
    assert result.totals["i"][300:] / unit == pytest.approx(np.exp(wanted.y[1]), rel=1e-5, abs=0)
    assert (300 + result.totals["i"][300:].argmax(), result.warnings) == (417, [])


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({}, 1e-4),
        ({"scheme": "rk4", "step": 0.25}, 1e-2),
        ({"scheme": "bdf2", "step": 0.1}, 3e-2),
        ({"mesh": LINE, "diffusion": {"i": 1}, "step": 0.1}, 3e-2),
    ],
)
def test_no_wave_grows_from_rounding_under_a_kernel(settings, error):
    """A gamma kernel of shape 4 is a chain of four compartments."""
    common = LONG_LOCKDOWN | {"initial": {"s": 1, "i": 1e-3}}
    links = {"e1": "b*s*i - e1", "e2": "e1 - e2", "e3": "e2 - e3", "e4": "e3 - e4", "i": "e4 - i/4"}
    chain = sd.solve(make(SIR | links, 700, **common))
    kernel = {"kernels": {"w": {"type": "gamma", "mean": 4, "sd": 2}}, "history": {"i": 0}}
    result = sd.solve(make(SIR | {"i": "delayed(b*s*i, w) - i/4"}, 700, **common, **kernel, **settings))
    assert chain.totals["i"][-1] == pytest.approx(3.83524e-14, rel=1e-5, abs=0)
    assert result.totals["i"] == pytest.approx(chain.totals["i"], rel=error, abs=0)
    assert result.warnings == []


@pytest.mark.parametrize("linear", ["auto", "direct"])
def test_a_trough_below_the_square_root_of_the_smallest_number_still_diffuses(linear):
    def shape(depth):
        rate = {"r": {"at": [0, 5], "values": [-depth, 0]}}
        case = make("r*u", 8, diffusion="0.1*(t > 5)", mesh=strip(1, 20), step=0.01, parameters=rate)
        field = sd.solve(
            case.set({"initial.u": "1 + cos(pi*x)", "solver.linear": linear, "time.scheme": "backward-euler"})
        ).field("u")
        return field / field.max(), field.max()

    (deep, size), (shallow, _) = shape(150), shape(0)
    assert 0 < size < 1e-190
    assert deep == pytest.approx(shallow, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"time.atol": 1e-12}, "Remove \\[time\\] atol"),
        ({"parameters.b.values.1": -3}, "logarithm"),
        ({"parameters.b.values.1": -3, "time.scheme": "bdf2", "time.step": 0.1}, "logarithm"),
    ],
)
def test_a_trough_that_cannot_be_resolved_is_warned_of(changes, remedy):
    case = make(SIR, 600, parameters=LOCKDOWN, initial={"s": 1, "i": 1e-4}).set(changes)
    with pytest.warns(sd.RunWarning, match=f"i fell to about .* can grow again from t = 3.*{remedy}"):
        sd.solve(case)
    assert sd.solve(case.set({"parameters.b.values.2": 0.1})).warnings == [], "it cannot come back"


def test_a_trough_in_the_cut_tail_of_a_kernel_is_warned_of():
    tables = {"kernels": {"w": {"type": "lognormal", "mean": 2, "sd": 1}}, "initial": {"i": 1}}
    case = make(
        {"i": "b*delayed(i, w) - i"}, 200, parameters={"b": {"at": [0, 100], "values": [0.01, 2]}}, **tables
    )
    with pytest.warns(sd.RunWarning, match="cut off.*comes back too late"):
        sd.solve(case)
    assert sd.solve(case.set({"parameters.b.values.0": 0.8})).warnings == []


@pytest.mark.parametrize("settings", [{}, {"scheme": "bdf2", "step": 0.01}])
def test_a_species_that_is_only_rounding_costs_nothing_and_is_not_reported(settings):
    rates = {"a": "-a/3", "b": "a/3", "gap": "a + b - 1.1"}
    result = sd.solve(make(rates, 30, initial={"a": 1.1}, **settings))
    assert np.abs(result.totals["gap"]).max() < 1e-11
    assert result.summary["steps"] < 4000


def test_species_that_leave_zero_and_reach_it():
    links = {f"u{k}": f"u{k - 1} - u{k}" for k in range(1, 12)}
    chain = sd.solve(make({"u0": "-u0"} | links, 10, initial={"u0": 1}))
    wanted = chain.times**11 * np.exp(-chain.times) / math.factorial(11)
    assert chain.totals["u11"] == pytest.approx(wanted, rel=1e-6, abs=0)
    drained = sd.solve(make("-sqrt(u)", 3, initial={"u": 1}))
    assert drained.totals["u"] == pytest.approx(np.maximum(1 - drained.times / 2, 0) ** 2, abs=1e-7)


@pytest.mark.parametrize("linear", [*SOLVERS, "direct"])
def test_a_long_front(linear):
    result = sd.solve(fisher(linear))
    assert result.totals["u"][-1] == pytest.approx(430.39, abs=0.005)
    assert 0 <= result.field("u").min() <= result.field("u").max() <= 1 + 1e-6
    assert result.warnings == []


FRONTS = {
    "delayed": {"model__reaction__u": "3*u(t - 1)*exp(-u(t - 1)) - u"},
    "under a kernel": {
        "model__reaction__u": "delayed(3*u*exp(-u), w) - u",
        "kernels__w": {"type": "uniform", "low": 0.5, "high": 1},
    },
    "beside a fast species": {
        "model__reaction": {"u": "u*(v - u)", "v": "1 - v - 0.1*u"},
        "model__diffusion__v": 3000,
    },
    "into a state other than zero": {"model__reaction__u": "-u*(1 - u)", "initial__u": "x >= 5"},
    "growth that starts late": {"model__reaction__u": "where(t < 50, -0.1, 1)*u - u^2"},
}


@pytest.mark.parametrize("name", FRONTS)
def test_every_linear_solver_gives_the_front_of_the_direct_one(name):
    changes = FRONTS[name] | {"mesh": strip(400, 500), "time__end": 180, "time__step": 0.25}
    wanted = sd.solve(fisher("direct", **changes)).totals["u"]
    for linear in SOLVERS:
        assert sd.solve(fisher(linear, **changes)).totals["u"] == pytest.approx(wanted, rel=1e-4)


def test_a_short_front_keeps_its_linear_solver():
    assert not sd.solve(fisher("auto", time__end=8)).summary["turned_direct"]


@pytest.mark.parametrize("stop", [6, 60])
def test_a_front_resumes_on_either_side_of_the_change_of_solver(stop, tmp_path):
    case = fisher("auto", time__end=140, output__fields=False, output__checkpoints=[stop])
    whole = sd.solve(case, tmp_path / "whole")
    branch = sd.resume(tmp_path / "whole", out=tmp_path / "branch", at=stop)
    assert branch.totals["u"] == pytest.approx(whole.totals["u"], rel=1e-12)


def test_a_front_that_cannot_be_replayed_says_so(tmp_path):
    sd.solve(fisher("auto", time__end=4), tmp_path / "run")
    with pytest.warns(sd.RunWarning, match='linear = "direct"'):
        sd.resume(tmp_path / "run", {"time.end": 40, "time.step": 0.1}, out=tmp_path / "branch")


def test_a_tail_crosses_a_hostile_zone_beside_a_bulk_at_rest():
    """Beyond the zone the population starts from 1e-26, and its size must converge with the step."""
    rate = "where((x > 10)*(x < 70), -1, 1)*u - u^2"
    case = make(
        rate, 100, diffusion=1, mesh={"interval": [0, 150], "cells": 375}, step=1, initial={"u": "x < 5"}
    )
    coarse, fine, finest = (sd.solve(case.set({"time.step": h})).totals["u"][-1] for h in (0.1, 0.05, 0.025))
    assert math.log2((coarse - fine) / (fine - finest)) == pytest.approx(2, abs=0.2)


def test_a_trough_is_warned_of_where_the_return_is_by_a_species_that_was_never_there():
    rates, contact = {"e": "b*i*(1 - i) - e", "i": "e - i"}, {"b": {"at": [0, 800], "values": [0, 4]}}
    with pytest.warns(sd.RunWarning, match="i fell to about"):
        sd.solve(make(rates, 1550, parameters=contact, initial={"i": 0.1}))
    assert sd.solve(make({"absent": "absent", "u": "-u"}, 1550, initial={"u": 1})).warnings == []


@pytest.mark.parametrize("settings", [{}, {"scheme": "bdf2", "step": 0.002}])
def test_a_small_history_seeds_the_right_growth(settings):
    """v holds exp(-40) (e - 1) after one unit of time, and then grows by exp(40)."""
    rates = {"u": "0", "v": "where(t < 1, u(t - 40), 4*v)"}
    result = sd.solve(make(rates, 11, history={"u": "exp(t)"}, **settings))
    assert result.totals["v"][-1] == pytest.approx(math.e - 1, rel=2e-3 if settings else 1e-6)


def test_an_unstable_level_is_kept_exactly_and_warned_of():
    with pytest.warns(sd.RunWarning, match="s rests on an unstable level"):
        result = sd.solve(
            make({"s": "-s*(1 - s)"}, 60, diffusion={"s": 1}, mesh=LINE, step=0.05, initial={"s": 1})
        )
    assert (result.field("s") == 1).all()


def test_a_front_into_an_unstable_level_is_that_into_zero():
    line = {"interval": [0, 200], "cells": 400}
    into_zero, into_one = (
        sd.solve(make(rate, 60, diffusion=1, mesh=line, step=0.05, initial={"u": start}))
        for rate, start in (("u*(1 - u)", "x < 5"), ("-u*(1 - u)", "x >= 5"))
    )
    assert 200 - into_one.totals["u"][-1] == pytest.approx(into_zero.totals["u"][-1], rel=1e-3)


@pytest.mark.parametrize("settings", [{}, {"scheme": "bdf2", "step": 0.05}])
def test_a_return_from_beside_another_level_is_warned_of(settings):
    """The true solution comes back from 1 - exp(-50) to 0.5."""
    case = make("where(t < 10, 5, -5)*u*(1 - u)", 20, initial={"u": 0.5}, **settings)
    with pytest.warns(sd.RunWarning, match="rests on an unstable level"):
        sd.solve(case)
    assert sd.solve(case.set({"time.end": 10.5})).warnings == []


@pytest.mark.parametrize("settings", [{}, {"scheme": "bdf2", "step": 0.1}])
def test_the_watch_for_troughs_needs_no_lost_history_function(settings, tmp_path):
    case = make({"u": "-u/(1 + u(t - 1))", "absent": "0"}, 2, history={"u": lambda t: 1 + t**2}, **settings)
    sd.solve(case, tmp_path / "run")
    wanted = sd.solve(case.set({"time.end": 4})).totals["u"][-1]
    assert sd.resume(tmp_path / "run", {"time.end": 4}).totals["u"][-1] == pytest.approx(wanted, rel=1e-6)


def test_a_chance_of_infection_is_not_rounded_to_zero():
    """Its trough is at 1e-20. The reference follows log i."""
    state = [1, math.log(1e-5)]
    for start, end, b in [(0, 10, 1), (10, 110, 0.1), (110, 300, 1)]:

        def slopes(_, y, b=b):
            infections = -y[0] * np.expm1(-b * np.exp(y[1]))
            return [-infections, infections / np.exp(y[1]) - 0.5]

        state = integrate.solve_ivp(slopes, (start, end), state, rtol=1e-10, atol=1e-12, max_step=1).y[:, -1]
    tables = {
        "parameters": {"b": {"at": [0, 10, 110], "values": [1, 0.1, 1]}},
        "initial": {"s": 1, "i": 1e-5},
    }
    rates = {"s": "-F", "i": "F - i/2"}
    for force in (
        "s*(1 - exp(-b*i))",
        "-s*(exp(-b*i) - 1)",
        "s*(1 - exp(-b)^i)",
        "s*(1 - exp(-log(1 + (exp(b*i) - 1))))",
    ):
        for scheme in ({}, {"mesh": LINE, "step": 0.05}):
            result = sd.solve(make(rates, 300, define={"F": force}, **tables, **scheme))
            assert (result.totals["s"][-1], result.warnings) == (pytest.approx(state[0], rel=1e-4), [])
    for force in ("s - s*exp(-b*i)", "s*(1 - 1/(1 + b*i))"):
        for scheme in ({}, {"mesh": LINE, "step": 0.05}):
            assert "cannot be trusted" in str(
                sd.solve(make(rates, 300, define={"F": force}, **tables, **scheme)).warnings
            )


@pytest.mark.parametrize("a", [0.05, 0.1, 0.2, 0.3, 0.5])
def test_a_season_that_presses_a_species_against_its_capacity(a):
    """The rate adds up to zero over the year, so the species returns to its start."""
    result = sd.solve(make(f"{a}*sin(2*pi*t/365)*u*(1 - u)", 365, initial={"u": 0.5}))
    is_right, is_warned_of = (
        result.totals["u"][-1] == pytest.approx(0.5, rel=1e-3),
        "unstable level" in str(result.warnings),
    )
    assert is_right != is_warned_of
