import numpy as np
import pytest
from problems import held_logistic, in_space, late_swing, line, make, whole

import spatialdde as sd


def test_wrights_equation():
    """Chow and Mallet-Paret (1977) give the amplitude and the period."""
    found = sd.critical_value(make("-a*u(t - 1)*(1 + u)", parameters={"a": 1}), "a")
    hopf = found.hopf
    assert (found.value, hopf.direction, hopf.cycle_above) == (
        pytest.approx(np.pi / 2),
        "supercritical",
        True,
    )
    assert hopf.amplitude["u"] == pytest.approx(np.sqrt(40 / (3 * np.pi - 2)), rel=1e-8)
    assert hopf.period_slope == pytest.approx(16 / (np.pi * (3 * np.pi - 2)), rel=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_normal_form_itself(sign):
    """r' = -2 p r + sign r^3, and the angle turns at 3 + r^2. With mean |q|^2 = 1, r^2 is 2 |z|^2."""
    square = "(x^2 + y^2)"
    rates = {"x": f"-2*p*x - 3*y + ({sign}*x - y)*{square}", "y": f"-2*p*y + 3*x + ({sign}*y + x)*{square}"}
    hopf = sd.critical_value(make(rates, parameters={"p": 0.3}), "p", between=(-1, 0.7)).hopf
    assert (hopf.direction == "subcritical", hopf.cycle_above) == (sign > 0, sign > 0)
    assert (hopf.lyapunov, hopf.period_slope) == pytest.approx(
        (2 * sign / 3, -4 * np.pi * sign / 9), rel=1e-7
    )
    assert hopf.amplitude == pytest.approx({"x": 2**0.5, "y": 2**0.5}, rel=1e-7)


def swing_of_the_cycle(case, key, found, distance, span, name="u"):
    """Of a run, over the one that is predicted. It starts near the cycle, in the shape of the eigenfunction."""
    at = case.set({f"parameters.{key}": found.value + distance})
    about = sd.stability(at, steady=True, roots=1)
    wanted, shapes = found.hopf.amplitude[name] * abs(distance) ** 0.5, about.eigenfunctions[0]
    shapes = shapes * wanted / np.abs(shapes[case.species.index(name)]).max()

    def past(state, shape):
        return lambda t: np.squeeze(state + (shape * np.exp(1j * about.leading.imag * t)).real)

    history = {
        each: past(about.fields[each], shape) for each, shape in zip(case.species, shapes, strict=True)
    }
    start = at.set({"initial": None, "history": history, "time.rtol": 1e-7, "time.max_delay": 12})
    assert about.leading.real * span > 2  # or the run would stay where it starts
    return late_swing(start, span, 2.1 * np.pi / found.root.imag, name) / wanted


def test_two_species_in_a_mode_that_is_not_uniform():
    case = sd.load("memory", {"mesh.cells": 24, "initial.u": 0.5})
    found = sd.critical_value(case, "tau")
    assert (found.mode.number, found.hopf.direction) == (1, "supercritical")
    assert swing_of_the_cycle(case, "tau", found, 0.06, 3000, "v") == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("case", "key", "distance", "span"),
    [
        (held_logistic(24), "tau", 0.005, 1500),
        (make("-k*u(t - 1 - 0.8*u(t - 0.3)) - u^3", parameters={"k": 1.5}), "k", 0.002, 3000),
        (
            make(
                "k*u*(1 - delayed(u^2, w))",
                parameters={"k": 1},
                initial={"u": 1},
                kernels={"w": {"type": "gamma", "mean": 1, "sd": 0.3}},
            ),
            "k",
            0.002,
            1800,
        ),
        (make({"u": "-k*u(t - 1)*(1 - v)", "v": "u^2 - v + v^2"}, parameters={"k": 1.5}), "k", 0.002, 3000),
        (
            make(
                {"u": "k*u*(v(t - 1) - 1)", "v": "-k*u*(v(t - 1) - 1)"},
                parameters={"k": 1},
                initial={"u": 1, "v": 1},
            ),
            "k",
            0.002,
            3000,
        ),
        (
            whole(
                "0.05*u_xx + k*u*(1 - convolve(u(t - 1), K))",
                line(2, 16),
                parameters={"k": 1.5},
                initial={"u": 1},
                kernels={"K": in_space("gaussian", sd=0.6)},
            ),
            "k",
            0.003,
            2200,
        ),
    ],
    ids=[
        "a profile",
        "a state-dependent delay",
        "a kernel",
        "a species at second order",
        "a total",
        "nonlocal",
    ],
)
def test_amplitudes_match_runs(case, key, distance, span):
    found = sd.critical_value(case, key, steady=True)
    assert found.hopf.direction == "supercritical"
    assert swing_of_the_cycle(case, key, found, distance, span) == pytest.approx(1, abs=0.02)


def test_a_subcritical_cycle_parts_the_runs_that_decay_from_those_that_grow():
    case = whole(
        "0.5*u_xx - a*u(t - 1)*(1 + 0.5*u + u(t - 1)^2)",
        line("pi", 16),
        parameters={"a": 1.5},
        boundary={"all": {"u": 0}},
    )
    found = sd.critical_value(case, "a")
    assert (found.hopf.direction, found.hopf.cycle_above) == ("subcritical", False)
    below, size = (
        case.set({"parameters.a": found.value - 0.005, "time.rtol": 1e-9}),
        found.hopf.amplitude["u"] * 0.005**0.5,
    )
    for factor in (0.98, 1.02):
        start = below.set({"history.u": f"{factor * size}*sin(x)*cos({found.root.imag}*t)"})
        early, late = (late_swing(start, span, 4) for span in (30, 230))
        assert (early, late > early) == (pytest.approx(factor * size, rel=0.01), factor > 1)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (make("-a*u(t - 1)", parameters={"a": 1}), "Lyapunov coefficient is zero"),
        (make("-a*u(t - 1) - u^5", parameters={"a": 1}), "Lyapunov coefficient is zero"),
        (make("-a*u(t - 1)*(1 + abs(u))", parameters={"a": 1}), "corner"),
        (make({"u": "-a*u(t - 1)*(1 + u + v)", "v": "-a*v(t - 2)*(1 + u)/2"}, parameters={"a": 1}), "double"),
        (make({"u": "-a*u(t - 1)*(1 + v)", "v": "u^2"}, parameters={"a": 1}), "drift"),
        (sd.load("memory", {"mesh": line("4*pi", 40, periodic=True), "parameters.tau": 5}), "symmetry"),
        (
            sd.load(
                "memory",
                {"mesh": {"rectangle": [[0, 0], [4.2, 4.2]], "cells": [14, 14]}, "parameters.tau": 5},
            ),
            "symmetry",
        ),
    ],
)
def test_no_number_is_given_where_there_is_none(case, cause):
    found = sd.critical_value(
        case, "a" if case.mesh is None else "tau", at=None if case.mesh is None else {"u": 0.5}
    )
    assert (found.kind, found.hopf.direction, found.hopf.amplitude) == ("hopf", None, None)
    assert cause in found.hopf.degeneracy and cause in str(found)
