"""Derivatives by a parameter that moves a jump, against closed forms and the limits of fine differences."""

import math
import re

import numpy as np
import pytest
from problems import LINE, make
from scipy import special, stats

import spatialdde as sd

SCHEMES = {
    "adaptive": ({}, 1e-5),
    "rk4": ({"scheme": "rk4", "step": 0.01}, 1e-4),
    "bdf2": ({"scheme": "bdf2", "step": 0.005}, 1e-2),
    "line": ({"mesh": LINE, "diffusion": 1, "step": 0.005}, 1e-2),
    "consistent": ({"mesh": LINE, "diffusion": 1, "step": 0.005, "solver": {"mass": "consistent"}}, 1e-2),
}
GAMMA = {"kernels": {"w": {"type": "gamma", "mean": 1, "sd": 0.5}}}
DENSITY = stats.gamma(4, scale=0.25)
# name: (rate, tables, du/dp at t = 3 for p = 1.3), with u(0) = 0
EXACT = {
    "a rate": ("(t < p) - u", {}, math.exp(-1.7)),
    "a schedule": ("b - u", {"b": {"at": [0, "p"], "values": [1, 0]}}, math.exp(-1.7)),
    "a delayed schedule": (
        "b(t - 0.5) - u",
        {"b": {"at": [0, "2*p - 1"], "values": [1, 0]}},
        2 * math.exp(-0.9),
    ),
    "a ramp": ("b", {"b": {"at": [0, "p"], "values": [1, 0], "between": "linear"}}, 0.5),
    "a sign": ("abs(t - p) / (t - p)", {}, -2),
    "a corner as a test": ("where(max(t - p, 0), 0, 1)", {}, 1),
    "two switches at one time": ("(t < p) + 5*(t < 1.3) - u", {}, math.exp(-1.7)),
    "under a kernel": ("delayed(t < p, w)", GAMMA, DENSITY.cdf(1.7)),
    "under a uniform kernel": (
        "delayed(t < p, w)",
        {"kernels": {"w": {"type": "uniform", "low": 1, "high": 2}}},
        0.7,
    ),
    "the history": ("v(t - 2)", {"history": {"v": "t > -p"}}, 1),
    "the history under a kernel": (
        "delayed(v, w)",
        GAMMA | {"history": {"v": "t > -p"}},
        DENSITY.sf(1.3) - DENSITY.sf(4.3),
    ),
}


def case_of(rate, tables, p=1.3, **settings):
    tables = dict(tables)
    parameters = {"p": p} | ({"b": tables.pop("b")} if "b" in tables else {})
    return make({"u": rate, "v": "0"}, 3, parameters=parameters, **tables, **settings)


def slope(case, key="p", species="u"):
    found = sd.sensitivity(case, key)
    return found[key].totals[species], found.solution.warnings


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", EXACT)
def test_a_jump_in_time(name, scheme):
    (rate, tables, wanted), (settings, error) = EXACT[name], SCHEMES[scheme]
    found, warnings = slope(case_of(rate, tables, **settings).set({"model.signed": ["u"]}))
    assert (found[-1], warnings) == (pytest.approx(wanted, rel=error), [])


def test_a_kernel_that_is_infinite_at_zero():
    found, _ = slope(case_of("delayed(t < p, w)", {"kernels": {"w": {"type": "gamma", "mean": 1, "sd": 2}}}))
    assert found[-1] == pytest.approx(stats.gamma(0.25, scale=4).cdf(1.7), rel=1e-4)


def test_the_day_of_a_lockdown_under_a_kernel():
    case = make(
        {"s": "-F", "u": "delayed(F, w) - 0.2*u"},
        60,
        define={"F": "where(t < p, 0.5, 0.15)*s*u"},
        parameters={"p": 20.3},
        kernels={"w": {"type": "gamma", "mean": 4, "sd": 2}},
        initial={"s": 1, "u": 0.01},
        history={"u": 0},
    )
    assert slope(case)[0][-1] == pytest.approx(3.989e-4, rel=2e-4)


def test_a_time_of_a_schedule_is_a_key_of_its_own():
    case = make("b - u", 3, parameters={"b": {"at": [0, 1.3], "values": [1, 0]}})
    assert slope(case, "b.at.1")[0][-1] == pytest.approx(math.exp(-1.7), rel=1e-7)
    assert list(sd.sensitivity(case, "b").derivatives) == ["parameters.b.values.0", "parameters.b.values.1"]
    with pytest.raises(sd.InputError, match="first value also holds before"):
        sd.sensitivity(case, "b.at.0")


def test_an_expression_as_the_key():
    case = make("delayed(t < p, w)", 3, parameters={"p": "2*q", "q": 0.65}, **GAMMA)
    assert [slope(case, key)[0][-1] for key in "pq"] == pytest.approx(
        DENSITY.cdf(1.7) * np.array([1, 2]), rel=1e-5
    )


def test_a_jump_of_a_diffusivity():
    """The mode cos(pi x) decays until p, and then stays."""
    line = {"interval": [0, 1], "cells": 100}
    case = make(
        "0",
        3,
        diffusion="0.1*(t < p)",
        mesh=line,
        step=0.005,
        parameters={"p": 1.3},
        initial={"u": "cos(pi*x)"},
    )
    rate = 0.1 * math.pi**2
    assert sd.sensitivity(case, "p")["p"].field("u")[0] == pytest.approx(
        -rate * math.exp(-rate * 1.3), rel=1e-3
    )


@pytest.mark.parametrize("value", ["where(t < p, 1, 0)", {"at": [0, "p"], "values": [1, 0]}])
def test_a_jump_of_a_boundary_value(value):
    """The derivative is the total after an impulse on the boundary, summed over the modes."""
    line = {"interval": [0, 1], "cells": 40}
    case = make(
        "-0.3*u",
        3,
        diffusion=0.1,
        mesh=line,
        step=0.005,
        parameters={"p": 1.3},
        boundary={"left": {"u": value}},
    )
    found, warnings = slope(case)
    wanted = sum(0.2 * math.exp(-1.7 * (0.3 + 0.1 * (math.pi * (k + 0.5)) ** 2)) for k in range(9))
    assert (found[-1], warnings) == (pytest.approx(wanted, rel=1e-3), [])
    assert not found[:14].any(), "up to the switch, which is an output time, nothing moves"


def test_the_edge_of_a_habitat():
    line = {"interval": [0, 10], "cells": 400}
    rate, start = "where(x < p, 1, -1)*u - u^2", {"u": "0.5*(x < 2)"}
    found, (warning,) = slope(
        make(rate, 2, diffusion=0.1, mesh=line, step=0.02, parameters={"p": 1}, initial=start)
    )
    assert found[-1] == pytest.approx(0.8342, rel=1e-3)
    assert "node by node" in warning


@pytest.mark.parametrize("p", [0.3, 0.3037, 0.3125])
@pytest.mark.parametrize(
    ("shape", "wanted"),
    [
        ("x < p", lambda p: 1),
        ("abs(x - 0.5) < p", lambda p: 2),
        ("x^2 + y^2 < p^2", lambda p: math.pi * p / 2),
    ],
)
@pytest.mark.parametrize("place", ["model.reaction.u", "initial.u"])
def test_the_area_behind_a_jump_in_space(place, shape, wanted, p):
    square = {"rectangle": [[0, 0], [1, 1]], "cells": [40, 30]}
    case = make("0*p", diffusion=0.1, mesh=square, step=0.5, parameters={"p": p}).set({place: shape})
    assert slope(case)[0][-1] == pytest.approx(wanted(p), rel=0.02)


def test_an_interface_between_two_diffusivities():
    """The steady value at the left end is p/1 + (1 - p)/0.1 for a unit flux."""
    ends = {"left": {"u": {"flux": 1}}, "right": {"u": 0}}
    line = {"interval": [0, 1], "cells": 50}
    case = make(
        "0", 200, diffusion="where(x < p, 1, 0.1)", mesh=line, step=2, parameters={"p": 0.41}, boundary=ends
    )
    assert sd.sensitivity(case, "p")["p"].field("u")[0] == pytest.approx(-9, rel=1e-4)


def test_a_switch_whose_time_depends_on_the_place():
    line = {"interval": [0, 1], "cells": 200}
    found, warnings = slope(make("t < p + x", 3, mesh=line, step=0.01, parameters={"p": 1.3}))
    assert found[-1] == pytest.approx(1, rel=0.02)
    assert any("between steps" in each for each in warnings)


@pytest.mark.parametrize("scheme", ["adaptive", "rk4", "bdf2", "line"])
def test_a_threshold_of_a_species(scheme):
    """u grows at the rate 1 up to p, and then at 0.2."""
    found, warnings = slope(case_of("where(u < p, 1, 0.2)", {}, **SCHEMES[scheme][0]))
    is_located = scheme in ("adaptive", "rk4")
    assert found[-1] == pytest.approx(0.8, rel=1e-5 if is_located else 0.2)
    assert bool(warnings) != is_located


def test_a_threshold_moves_with_every_parameter():
    case = make("where(u < 1, p, 0.2)", 3, parameters={"p": 0.5})
    assert slope(case)[0][-1] == pytest.approx(0.2 / 0.5**2, rel=1e-6)


@pytest.mark.parametrize("scheme", ["adaptive", "line"])
@pytest.mark.parametrize("rate", ["p - where(u > 1, u - 1, 0)", "where(u < 9, p, 0) - max(u - 1, 0)"])
def test_a_kink_or_a_guard_is_no_jump(rate, scheme):
    """u = 1 + p (1 - exp(1/p - t)) from t = 1/p."""
    found, warnings = slope(case_of(rate, {}, **SCHEMES[scheme][0]))
    wanted = 1 - math.exp(1 / 1.3 - 3) * (1 - 1 / 1.3)
    assert (found[-1], warnings) == (pytest.approx(wanted, rel=SCHEMES[scheme][1]), [])


def test_a_state_dependent_delay_that_meets_a_jump():
    """u = exp(p t) until t = u/2, and v counts the time from then on."""
    case = make(
        {"u": "p*u", "v": "u(t - u/2) > 0.5"}, 1.1, parameters={"p": 0.5}, initial={"u": 1}, history={"u": 0}
    )
    meets = -special.lambertw(-0.25).real / 0.5
    assert slope(case, species="v")[0][-1] == pytest.approx(-(meets**2) / (1 - 0.5 * meets), rel=1e-5)


@pytest.mark.parametrize("rate", ["where(p > 1.3, 1, 0)", "p == 1.3", "where(p - 1.3, 1, 0)"])
def test_a_solution_that_jumps_has_no_derivative(rate):
    with pytest.raises(sd.InputError, match='no derivative by "p"'):
        slope(case_of(rate, {}))
    assert not slope(case_of(rate, {}, p=2))[0].any()


@pytest.mark.parametrize(
    ("rate", "p", "wanted"),
    [("abs(p)", 0, 3), ("min(p, 1)", 1, 3), ("t < p", 0, 1), ("(t < p)*(t < 1.3)", 1.3, 1)],
)
def test_a_corner_gives_the_side_that_moves(rate, p, wanted):
    found, (warning,) = slope(case_of(rate, {}, p=p))
    assert found[-1] == pytest.approx(wanted, rel=1e-5)
    assert "no derivative by p" in warning


def test_a_key_that_cannot_reach_the_threshold_keeps_its_exact_derivative():
    case = make({"u": "u < 1", "v": "p*(u < 1)"}, 3, scheme="bdf2", step=0.01, parameters={"p": 2})
    found, warnings = slope(case, species="v")
    assert (found, warnings) == (pytest.approx(sd.solve(case).totals["u"]), [])


def test_a_large_source_in_a_species_that_starts_at_zero():
    assert slope(make("1e12*p", scheme="bdf2", step=0.1, parameters={"p": 2}))[0][-1] == pytest.approx(1e12)


def test_a_switch_between_steps_does_not_move_with_the_grid():
    """v does not depend on p, but the steps start afresh at p, and v's switch falls on one of them."""
    rates = {"u": "delayed(t < p, w)", "v": "where(v < 2.0037, 1, 0.2)"}
    found = sd.sensitivity(make(rates, 3, scheme="bdf2", step=0.01, parameters={"p": 1.3033}, **GAMMA), "p")[
        "p"
    ]
    assert (found.totals["u"][-1], found.totals["v"][-1]) == pytest.approx((DENSITY.cdf(1.6967), 0), abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e11])
def test_a_key_of_zero_in_any_units(unit):
    case = make({"v": f"{unit}/100", "u": f"where(v > 0.6*{unit}, 0, 1)"}, 95.5, initial={"v": 0})
    assert slope(case, "initial.v")[0][-1] * unit == pytest.approx(-100, rel=1e-5)


def test_a_key_that_is_nearly_zero():
    case = make({"v": "1 + p", "u": "p + (v > 2)"}, 5, parameters={"p": 1e-13})
    assert slope(case)[0][-1] == pytest.approx(7, rel=1e-5)


def test_a_patch_between_two_nodes_is_warned_of():
    """The mesh does not resolve it, so only the sign of the slope can be right."""
    line = {"interval": [0, 1], "cells": 10}
    found, (warning,) = slope(make("abs(x - 0.52) < p", mesh=line, step=0.5, parameters={"p": 0.01}))
    assert (found[-1] > 0, "node by node" in warning) == (True, True)


def test_a_fast_species_does_not_feel_the_steps_move():
    """v does not depend on p, but Backward Euler's error in it depends on where the steps fall."""
    rates = {"u": "delayed(t < p, w)", "v": "5*v"}
    case = make(
        rates, 3, scheme="backward-euler", step=0.01, parameters={"p": 1.3}, initial={"v": 1}, **GAMMA
    )
    assert np.abs(slope(case, species="v")[0] / sd.solve(case).totals["v"]).max() < 1e-6


def test_a_key_without_effect_is_not_pushed_out_of_its_range():
    """The kernel averages a species that is never there."""
    rates, kernel = (
        {"u": "(u < 1) + delayed(v, w)", "v": "v*u"},
        {"w": {"type": "gamma", "mean": "p", "sd": "p/2"}},
    )
    assert not slope(make(rates, 2.05, parameters={"p": 1}, kernels=kernel))[0].round(5).any()


def test_a_delay_that_only_shifts_the_steps_has_no_effect_on_another_species():
    """Its switch falls between steps, so small differences of runs would give w a slope of about 1."""
    rates = {"u": "p(t - tau)", "p": "0", "v": "-v", "w": "where(v > 0.2, 1, 0)"}
    tables = {"parameters": {"tau": 1.22}, "initial": {"p": 1, "v": 1}, "history": {"p": "t > -0.175"}}
    found = sd.sensitivity(make(rates, 3, scheme="bdf2", step=0.04, **tables), "tau")["tau"].totals
    assert (found["u"][-1], found["w"][-1]) == pytest.approx((-1, 0), abs=1e-9)


@pytest.mark.parametrize("scheme", ["bdf2", "backward-euler"])
@pytest.mark.parametrize(
    "tables",
    [
        {"boundary": {"all": {"v": 1}}},
        {"boundary": {"all": {"v": "t > 0.5"}}},
        {"initial": {"v": "16*(x < 0.01)"}, "history": {"v": 0}},
    ],
)
def test_a_delay_that_meets_a_layer_thinner_than_the_step(scheme, tables):
    """v fills the line at once, to a level of 1. So the integral of v(t - p)^2 falls by 1 for each unit of p."""
    case = make(
        {"v": "0", "u": "v(t - p)^2"},
        4,
        diffusion={"v": 100},
        mesh=LINE,
        scheme=scheme,
        step=0.05,
        parameters={"p": 1.03},
        **tables,
    )
    assert sd.sensitivity(case, "p")["p"].totals["u"][-1] == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("jump", [-0.4137, -1.03 / 2])
def test_a_jump_in_a_history_that_is_a_python_function(scheme, jump):
    history = {"v": lambda t: (t > jump) * np.exp(t)}
    case = make({"u": "v(t - p)", "v": "0"}, 2, parameters={"p": 1.03}, history=history, **SCHEMES[scheme][0])
    found = sd.sensitivity(case, "p")
    assert found.solution.totals["u"][-1] == pytest.approx(1.97 - math.exp(jump), rel=SCHEMES[scheme][1] / 10)
    assert found["p"].totals["u"][-1] == pytest.approx(-1, rel=SCHEMES[scheme][1])


@pytest.mark.parametrize("rate", ["where(u > 0, u, 0)", "max(0, u)", "abs(u)"])
def test_an_initial_value_on_a_corner(rate):
    found = sd.sensitivity(make(rate, 2, initial={"u": 0}), "initial.u")
    assert found["initial.u"].totals["u"][-1] == pytest.approx(math.exp(2), rel=1e-5)
    assert "corner" in found.solution.warnings[0]


def test_a_rough_slope_is_not_zero_and_says_how_rough_it_is():
    tables = {"parameters": {"p": 1.03}, "initial": {"v": 1, "q": "p"}, "history": {"v": 0}, "mesh": LINE}
    found = sd.sensitivity(
        make({"v": "0", "q": "0", "u": "v(t - q)"}, 4, scheme="backward-euler", step=0.05, **tables), "p"
    )
    error = abs(found["p"].totals["u"][-1] + 1)
    assert error < 0.3 and error < 0.02 * int(re.search(r"off by (\d+)%", str(found.solution.warnings))[1])
