"""Manufactured solutions with nonlinear diffusion and a delay."""

import math

import numpy as np
import pytest
import sympy
from problems import make, norm, orders

import spatialdde as sd

t, x, y = sympy.symbols("t x y")
DELAY = 0.317


def manufactured(exact, mesh, boundary="none", **settings):
    """u' = div((1 + u^2)/10 grad u) - u u(t - delay) + source."""
    diffusivity = (1 + exact**2) / 10
    spreading = sum((diffusivity * exact.diff(axis)).diff(axis) for axis in (x, y))
    source = exact.diff(t) - spreading + exact * exact.subs(t, t - DELAY)
    conditions = {
        "none": {},
        "value": {"all": {"u": str(exact)}},
        "mixed": {"all": {"u": str(exact)}, "right": {"u": {"flux": str(diffusivity * exact.diff(x))}}},
    }
    return make(
        f"{source} - u * u(t - {DELAY})",
        diffusion="(1 + u^2) / 10",
        mesh=mesh,
        history={"u": str(exact)},
        boundary=conditions[boundary],
        **settings,
    ).set({"solver.tolerance": 1e-10})


def grid(dimension, cells):
    return (
        {"interval": [0, 1], "cells": cells}
        if dimension == 1
        else {"rectangle": [[0, 0], [1, 1]], "cells": [cells] * 2}
    )


def shape(dimension, boundary):
    if boundary == "none":
        return sympy.cos(sympy.pi * x) * sympy.cos(sympy.pi * y * (dimension - 1))
    return sympy.sin(2 * x + y * (dimension - 1))


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
@pytest.mark.parametrize("boundary", ["none", "mixed"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_second_order_in_space(dimension, boundary, mass):
    exact = 1 + (1 + t) * shape(dimension, boundary) / 2  # linear in time, which the schemes solve exactly
    errors = []
    for cells in (16, 32, 64):
        case = manufactured(exact, grid(dimension, cells), boundary, step=0.125, solver={"mass": mass})
        wanted = sympy.lambdify((x, y)[:dimension], exact.subs(t, 1))(*case.mesh.points.T)
        errors.append(norm(case.mesh, sd.solve(case).field("u") - wanted))
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("backward-euler", 1)])
@pytest.mark.parametrize("dimension", [1, 2])
def test_order_in_time(dimension, scheme, order):
    """Differences between steps on one mesh, in which the error in space cancels."""
    exact = 1 + sympy.exp(-t) * shape(dimension, "value") / 2
    case = manufactured(exact, grid(dimension, 12), "value", step=0.1, scheme=scheme)
    fields = [sd.solve(case.set({"time.step": 1 / steps})).field("u") for steps in (32, 64, 128, 256)]
    assert orders([norm(case.mesh, change) for change in np.diff(fields, axis=0)]) == pytest.approx(
        order, abs=0.1
    )


def test_bdf2_through_switches_off_the_grid_and_a_short_last_step():
    rate = {"at": [0, 0.333, 0.871], "values": [1, -2, 0.5]}
    exact = math.exp(0.333 - 2 * (0.871 - 0.333) + 0.5 * (1.2345 - 0.871))
    cases = (
        make("k * u", 1.2345, parameters={"k": rate}, initial={"u": 1}, scheme="bdf2", step=0.01 / 2**k)
        for k in range(3)
    )
    assert orders([abs(sd.solve(case).totals["u"][-1] - exact) for case in cases]) == pytest.approx(
        2, abs=0.1
    )


def test_the_step_that_ends_on_a_switch_uses_the_old_value():
    for rate in ({"at": [0, 0.5], "values": [1, 0]}, "where(t < 0.5, 1, 0)", "t <= 0.5"):
        case = make("k", parameters={"k": rate}, scheme="backward-euler", step=0.2)
        assert sd.solve(case).totals["u"][-1] == pytest.approx(0.5, abs=1e-14)
