"""Every kind of delay against an exact solution, without a mesh and on one."""

import math

import numpy as np
import pytest
from problems import LINE, SINE, SQUARE, make, orders, sine_height, sine_mode
from scipy import integrate, special, stats

import spatialdde as sd


def stepped(t, tau=1.0):
    """u' = -u(t - tau) with the history 1, by the method of steps."""
    return sum(
        (-1) ** k * max(t - (k - 1) * tau, 0) ** k / math.factorial(k) for k in range(int(t / tau) + 2)
    )


def jumped(t, tau):
    """The same with the history 0 and the initial value 1."""
    return sum((-1) ** k * (t - k * tau) ** k / math.factorial(k) for k in range(int(t / tau) + 1))


def pantograph(t):
    """u' = -u(t/2), as a power series."""
    return sum((-t) ** k / math.factorial(k) / 2 ** (k * (k - 1) / 2) for k in range(40))


def growing(kernel, transform, term="delayed(u, w)"):
    """exp(t/2) solves u' = c delayed(u), where 1/(2c) is the kernel's Laplace transform at 1/2."""
    tables = {"kernels": {"w": kernel}, "history": {"u": "exp(t/2)"}, "define": {"g": "u^2"}}
    return f"{0.5 / transform!r} * {term}", 2, tables, lambda t: math.exp(t / 2)


def lognormal_transform(mean, sd, z):
    width = math.sqrt(math.log1p((sd / mean) ** 2))
    law = stats.lognorm(width, scale=mean * math.exp(-(width**2) / 2))
    return integrate.quad(lambda s: law.pdf(s) * math.exp(-z * s), 0, np.inf, epsabs=1e-13)[0]


ONE = {"initial": {"u": 1}}
EXPONENTIAL = {"history": {"u": "exp(t)"}}
# name: (equation, end, tables, exact solution)
KINDS = {
    "constant": ("-u(t - 1)", 3, ONE, stepped),
    "no multiple of the step": ("-u(t - 0.737)", 3, ONE, lambda t: stepped(t, 0.737)),
    "zero": ("-u(t - tau)", 2, ONE | {"parameters": {"tau": 0}}, lambda t: math.exp(-t)),
    "shorter than the step": ("exp(0.001) * u(t - 0.001)", 2, EXPONENTIAL, math.exp),
    "time-dependent": ("exp(1 + sin(3*t)/2) * u(t - 1 - sin(3*t)/2)", 2, EXPONENTIAL, math.exp),
    "vanishing": ("-u(t/2)", 3, ONE, pantograph),
    "state-dependent": ("exp(u/4) * u(t - u/4)", 1, EXPONENTIAL, math.exp),
    "nested": ("exp(exp(t - 1)) * u(t - u(t - 1))", 1.5, EXPONENTIAL, math.exp),
    "jump": ("-u(t - 0.737)", 3, ONE | {"history": {"u": 0}}, lambda t: jumped(t, 0.737)),
    "delayed definition": ("exp(1.4 - t) * g(t - 0.7)", 2, EXPONENTIAL | {"define": {"g": "u^2"}}, math.exp),
    "delayed schedule": (
        "b(t - 0.43) * u",
        2,
        ONE | {"parameters": {"b": {"at": [0, 0.6], "values": [1, -2]}}},
        lambda t: math.exp(t if t < 1.03 else 1.03 - 2 * (t - 1.03)),
    ),
    "weights": growing(
        {"type": "weights", "delays": [0, 0.31, 1.2], "weights": [0.2, 0.3, 0.5]},
        0.2 + 0.3 * math.exp(-0.155) + 0.5 * math.exp(-0.6),
    ),
    "uniform": growing(
        {"type": "uniform", "low": 0.3, "high": 1.1}, (math.exp(-0.15) - math.exp(-0.55)) / 0.4
    ),
    "gamma": growing({"type": "gamma", "mean": 1, "sd": 0.6}, (1 + 0.18) ** -(1 / 0.36)),
    "gamma, infinite at 0": growing({"type": "gamma", "mean": 0.4, "sd": 0.6}, (1 + 0.45) ** -(4 / 9)),
    "lognormal": growing({"type": "lognormal", "mean": 1, "sd": 0.4}, lognormal_transform(1, 0.4, 0.5)),
    "averaged definition": growing(
        {"type": "uniform", "low": 0, "high": 1}, 1 - math.exp(-1), "delayed(g, w) * exp(-t/2)"
    ),
    "uniform over a jump": (
        "delayed(u, w)",
        1,
        ONE | {"history": {"u": 0}, "kernels": {"w": {"type": "uniform", "low": 0, "high": 1}}},
        math.cosh,
    ),
}


def error_of(kind, every=None, **settings):
    equation, end, tables, exact = KINDS[kind]
    solver = {} if "rtol" in settings else {"tolerance": 1e-11}
    tables = tables | {"solver": solver, "output": {"every": every or end / 4}}
    result = sd.solve(make(equation, end, **tables, **settings))
    wanted = np.array([exact(t) for t in result.times])
    return np.abs(result.totals["u"] - wanted).max() / np.abs(wanted).max()


@pytest.mark.parametrize("kind", KINDS)
def test_adaptive_error_follows_rtol(kind):
    assert error_of(kind, 0.013, rtol=1e-10) < 1e-8


TOLERANCES = np.logspace(-4, -9, 6)


@pytest.mark.parametrize("space", [{}, {"mesh": LINE, "diffusion": 0.1}], ids=["well mixed", "line"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_tolerance_bounds_the_error_over_five_decades(kind, space):
    errors = np.array([error_of(kind, 0.013, rtol=rtol, **space) for rtol in TOLERANCES])
    assert (errors < 30 * TOLERANCES).all()


def assert_follows_the_tolerance(errors):
    """A method of order 5 that controls each step's error has a slope from 5/6 to 1."""
    assert 0.75 < np.polyfit(np.log(TOLERANCES), np.log(errors), 1)[0] < 1.15
    assert (np.diff(errors) < 0).all()


@pytest.mark.parametrize("space", [{}, {"mesh": LINE, "diffusion": 0.1}], ids=["well mixed", "line"])
def test_the_error_of_a_cycle_follows_the_tolerance(space):
    """The run is long, as the cap on a short one's steps keeps its error far below a loose tolerance."""
    tables = {"history": {"u": "cos(pi*t/2)"}, "output": {"every": 0.13}}
    case = make("-pi/2 * u(t - 1)", 40, **tables, **space)
    results = [sd.solve(case.set({"time.rtol": rtol})) for rtol in TOLERANCES]
    assert_follows_the_tolerance(
        [np.abs(each.totals["u"] - np.cos(np.pi * each.times / 2)).max() for each in results]
    )


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_the_error_of_a_mode_in_space_follows_the_tolerance(mass):
    """A consistent mass weighs the mode less, which speeds up its diffusion and its lumped reaction."""
    weight = 1 if mass == "lumped" else (2 + math.cos(math.pi / 8)) / 3
    case = sine_mode(end=3, output={"every": 0.05}, solver={"mass": mass})
    times, errors = case.timeline.outputs, []
    exact = np.outer(sine_height(times, k=1 / weight, D=0.1 / weight), SINE)
    for rtol in TOLERANCES:
        result = sd.solve(case.set({"time.rtol": rtol}))
        errors.append(np.abs([result.field("u", t) for t in times] - exact).max())
    assert_follows_the_tolerance(errors)
    assert (errors < 10 * TOLERANCES).all()


@pytest.mark.parametrize("kind", KINDS)
def test_rk4_is_of_fourth_order(kind):
    coarse, fine = (error_of(kind, scheme="rk4", step=step) for step in (1 / 16, 1 / 64))
    # Some of these solutions are polynomials, and the kernels are cut off at a weight of 1e-10.
    assert fine < 2e-10 or math.log2(coarse / fine) / 2 > 3.7


@pytest.mark.parametrize("space", [{}, {"mesh": LINE, "diffusion": 0.1}], ids=["well mixed", "line"])
@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("backward-euler", 1)])
@pytest.mark.parametrize("kind", KINDS)
def test_implicit_orders(kind, scheme, order, space):
    errors = [error_of(kind, scheme=scheme, step=step, **space) for step in (1 / 64, 1 / 128)]
    assert orders(errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("mesh", [LINE, SQUARE], ids=["line", "square"])
@pytest.mark.parametrize("lag", ["0.3 + x", "u/8"], ids=["varying in space", "state-dependent"])
def test_each_node_reads_its_own_past(lag, mesh):
    """(1 + x) exp(t), whose diffusion the boundary fluxes keep at zero."""
    tables = {
        "mesh": mesh,
        "history": {"u": "(1 + x) * exp(t)"},
        "boundary": {"left": {"u": {"flux": "-0.1 * exp(t)"}}, "right": {"u": {"flux": "0.1 * exp(t)"}}},
        "solver": {"tolerance": 1e-11},
    }
    errors = []
    for step in (1 / 32, 1 / 64):
        result = sd.solve(make(f"exp({lag}) * u(t - ({lag}))", 1, diffusion=0.1, step=step, **tables))
        errors.append(np.abs(result.field("u") - (1 + result.case.mesh.points[:, 0]) * math.e).max())
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("settings", "limit"), [({"rtol": 1e-10}, 1e-8), ({"scheme": "rk4", "step": 0.03}, 1e-7)]
)
def test_state_dependent_lag_meets_a_jump(settings, limit):
    """u' = u/2 + u(t - u/2) with the history 0 and u(0) = 1 is exp(t/2) until t = u/2, and then an ODE."""
    meets = -2 * special.lambertw(-0.25).real
    later = integrate.solve_ivp(
        lambda t, u: u / 2 + np.exp((t - u / 2) / 2),
        (meets, 1.1),
        [2 * meets],
        "DOP853",
        rtol=1e-13,
        atol=1e-13,
    )
    assert (np.abs(later.t - later.y[0] / 2 - meets / 2) <= meets / 2).all()
    result = sd.solve(make("u/2 + u(t - u/2)", 1.1, history={"u": 0}, **ONE, **settings))
    assert result.totals["u"][-1] == pytest.approx(later.y[0, -1], abs=limit)


@pytest.mark.parametrize("settings", [{}, {"scheme": "rk4", "step": 0.1}, {"mesh": LINE, "step": 0.1}])
def test_output_times_do_not_move_the_answer(settings):
    ends = [
        sd.solve(make("-u(t - 0.737) * u", 3, **ONE, **settings, output=output)).totals["u"][-1]
        for output in ({"every": 3}, {"every": 0.0137}, {"times": [0.05, 1.111]})
    ]
    assert ends[0] == ends[1] == ends[2]


@pytest.mark.parametrize(
    "settings", [{"rtol": 1e-10}, {"mesh": LINE, "step": 0.05, "solver": {"tolerance": 1e-12}}]
)
def test_shrinking_delay_tends_to_none(settings):
    case = make("-2 * u(t - tau)", 1, **ONE, **settings, parameters={"tau": 0})
    ends = np.array(
        [sd.solve(case.set({"parameters.tau": tau})).totals["u"][-1] for tau in (0, 1e-3, 1e-5, 1e-7)]
    )
    slopes = (ends[1:] - ends[0]) / [1e-3, 1e-5, 1e-7]
    assert slopes == pytest.approx(-4 * math.exp(-2), rel=0.1)  # the root moves by -4 tau


@pytest.mark.parametrize("settings", [{}, {"mesh": LINE, "step": 0.01}])
class TestRefusals:
    def test_the_future(self, settings):
        with pytest.raises(sd.SolveError, match=r'"u\(t - u\)" at t = 0\.(5|49).*future') as failure:
            sd.solve(make("-2 + 1e-9 * u(t - u)", 1, **ONE, **settings))
        assert failure.value.result.times[-1] >= 0.4

    def test_a_dropped_past(self, settings):
        case = make("1 + 1e-9 * u(t - u)", 3, **ONE, **settings).set({"time.max_delay": 2})
        with pytest.raises(sd.SolveError, match=r'"u\(t - u\)" at t = (1|0\.99).*max_delay'):
            sd.solve(case)


@pytest.mark.parametrize("settings", [{}, {"rtol": 1e-3}, {"scheme": "rk4", "step": 0.03}])
def test_a_solution_that_ends_at_a_jump(settings):
    """Later the lag above returns to the jump, and is pushed back onto it from either side."""
    with pytest.raises(sd.SolveError, match=r"u\(t - u/2\).*sticks.*t = 1\.2"):
        sd.solve(make("u/2 + u(t - u/2)", 1.5, history={"u": 0}, **ONE, **settings))


@pytest.mark.parametrize("settings", [{"rtol": 1e-10}, {"scheme": "rk4", "step": 0.03}])
def test_a_relay_switches_where_the_delayed_state_crosses(settings):
    result = sd.solve(make("where(u(t - 1) > 0, -1, 1)", 101.3, **ONE, **settings, output={"every": 0.37}))
    assert result.totals["u"] == pytest.approx(np.abs(result.times % 4 - 2) - 1, abs=1e-7)


def test_a_switch_may_stop_a_species_but_not_chatter():
    draining = sd.solve(make("where(u > 0, -sqrt(u) - 1, 0)", 2, **ONE))
    assert draining.totals["u"][-1] == pytest.approx(0, abs=1e-9)
    with pytest.raises(sd.SolveError, match="back and forth without end at t = 1:"):
        sd.solve(make("where(u > 0, -1, 1)", 2, **ONE))


@pytest.mark.parametrize(
    ("equation", "tables"),
    [("exp(-((t - 50.7) / 0.05)^2)", {}), ("u(t - 100)", {"history": {"u": "exp(-((t + 5) / 0.05)^2)"}})],
)
def test_no_step_leaps_over_a_pulse(equation, tables):
    assert sd.solve(make(equation, 100, **tables)).totals["u"][-1] == pytest.approx(
        0.05 * math.pi**0.5, rel=1e-6
    )


def test_every_pulse_of_a_long_train_is_found():
    result = sd.solve(make("sin(2 * pi * t) > 0.95", 3650))
    assert result.totals["u"][-1] == pytest.approx(3650 * math.acos(0.95) / math.pi, rel=1e-7)


def test_a_time_that_is_the_state_itself():
    with pytest.warns(sd.RunWarning, match="is read as u at the time"):
        result = sd.solve(make("cos(t) * u(u - 2)", 10, history={"u": 1}, rtol=1e-10))
    assert result.totals["u"] == pytest.approx(1 + np.sin(result.times), abs=1e-7)


@pytest.mark.parametrize("settings", [{}, {"scheme": "rk4", "step": 0.1}])
def test_a_time_that_runs_back_from_a_jump(settings):
    case = make({"u": "0", "v": "u(-t)"}, 3, **ONE, history={"u": 2}, **settings)
    assert sd.solve(case).totals["v"][-1] == pytest.approx(6, abs=1e-9)


def test_a_tiny_start_is_followed():
    result = sd.solve(make("-u(t - 1)", 12, initial={"u": 1e-15}))
    assert result.totals["u"] * 1e15 == pytest.approx([stepped(t) for t in result.times], abs=1e-7)


def test_the_tail_is_reported():
    kernel = {"type": "gamma", "mean": 2, "sd": 2, "tail": 1e-4}
    summary = sd.solve(make("-delayed(u, w)", **ONE, kernels={"w": kernel})).summary
    assert summary["kernel_tails"]["w"] == pytest.approx(
        {"longest_delay": 2 * math.log(1e4), "weight_cut_off": 1e-4}
    )


def test_noise_is_the_same_whatever_the_step():
    case = make("b", 5, parameters={"b": {"noise": "uniform", "every": 0.3, "seed": 7}})
    draws = np.random.default_rng(7).random(17)
    exact = draws[:16].sum() * 0.3 + draws[16] * 0.2
    for changes in (
        {},
        {"time.scheme": "rk4", "time.step": 0.07},
        {"time.scheme": "bdf2", "time.step": 0.25},
    ):
        assert sd.solve(case.set(changes)).totals["u"][-1] == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize(("scheme", "error"), [("backward-euler", 0.012), ("bdf2", 0.001)])
@pytest.mark.parametrize("k", [5, 100])
def test_a_delay_that_varies_in_space_is_implicit_within_the_step(k, scheme, error):
    """Each node settles on Re(k exp(i t) / (i + k exp(-i lag))). Read from the predictor, it would explode."""
    mesh = {"interval": [0, 1], "cells": 8}
    case = make(f"-{k}*(u(t - 0.01*x) - cos(t))", 3, mesh=mesh, step=0.1, scheme=scheme, initial={"u": 1})
    exact = (k * np.exp(3j) / (1j + k * np.exp(-0.01j * case.mesh.points[:, 0]))).real
    assert sd.solve(case).field("u") == pytest.approx(exact, abs=error)
