"""Whole equations, the functions and the kernels as people type them, and what is said of a malformed one."""

import math

import numpy as np
import pytest
from problems import LINE, SQUARE, in_space, last, make, whole
from scipy import integrate, stats

import spatialdde as sd


@pytest.mark.parametrize("name", ["sinh", "cosh", "atan", "erf"])
def test_smooth_functions_and_their_derivatives(name):
    function = getattr(math, name)
    found = sd.sensitivity(make({"u": f"{name}(k*v)", "v": 1}, parameters={"k": 2}), "k")
    assert found.solution.totals["u"][-1] == pytest.approx(integrate.quad(function, 0, 2)[0] / 2)
    assert found["k"].totals["u"][-1] == pytest.approx((function(2) - found.solution.totals["u"][-1]) / 2)


def test_floor_mod_and_sign_of_numbers():
    for text, value in {
        "floor(2)": 2,
        "floor(3)": 3,
        "floor(-0.5)": -1,
        "mod(-1, 3)": 2,
        "mod(6, 3)": 0,
        "sign(0)": 0,
        "sign(-4)": -1,
    }.items():
        assert sd.solve(make("0", initial={"u": text})).totals["u"][0] == value, text


@pytest.mark.parametrize("how", [{}, {"mesh": LINE}, {"mesh": LINE, "step": 0.3}])
@pytest.mark.parametrize(
    ("rate", "total"), [("floor(t)", 45), ("sign(t - 4)", 2), ("(mod(t, 2) < 0.001)/0.001", 5)]
)
def test_steps_land_on_their_jumps_in_time(rate, total, how):
    assert sd.solve(make(rate, 10, **how)).totals["u"][-1] == pytest.approx(total, rel=1e-7)


@pytest.mark.parametrize("mesh", [None, LINE])
@pytest.mark.parametrize(
    "pulse",
    [
        "(mod(v, 1) < 0.01)",
        "(mod(v, 1) > 0.99)",
        "exp(-mod(v, 1)/0.01)",
        "(0.3 < mod(v, 1) < 0.31)",
        "exp(-pi*((mod(v, 1) - 0.2)/0.01)^2)",
    ],
)
def test_no_step_leaps_over_a_pulse_of_a_remainder(pulse, mesh):
    result = sd.solve(make({"u": f"1 + {pulse}/0.01", "v": 1}, 5, mesh=mesh, initial={"v": 0.5}))
    assert result.totals["u"][-1] == pytest.approx(10, rel=1e-4)


def test_a_piecewise_constant_argument():
    assert sd.solve(make("-u(floor(t))/2", 4, initial={"u": 1})).totals["u"][-1] == pytest.approx(1 / 16)


def test_constant_expressions_stand_for_numbers():
    case = whole(
        "1",
        {"interval": ["-pi", "pi"], "cells": "2^3"},
        "pi/2",
        time={"step": "1/8"},
        output={"every": "pi/4"},
    )
    result = sd.solve(case)
    assert result.times == pytest.approx([0, np.pi / 4, np.pi / 2]) and result.totals["u"][
        -1
    ] == pytest.approx(np.pi**2)
    for key, value, message in (
        ("time.end", "2020-13-45", "or a date"),
        ("mesh.interval", [0, "L"], "numbers and pi alone"),
    ):
        with pytest.raises(sd.InputError, match=message):
            case.set({key: value})


def test_the_place_may_be_written_before_the_time():
    runs = (sd.solve(whole(f"-u({place}t - 0.3)", SQUARE, initial={"u": "x"})) for place in ("", "x, y, "))
    assert np.array_equal(*map(last, runs))


def test_a_species_may_only_diffuse_but_not_be_misspelt():
    tables = {"model": {"diffusion": {"u": 1}}, "mesh": LINE, "initial": {"u": "x"}, "time": {"end": 9}}
    assert last(sd.solve(sd.load(tables))) == pytest.approx(0.5)
    with pytest.raises(sd.InputError, match=r'"uu" is no species elsewhere in the case\. Did you mean "u"'):
        sd.load(tables, {"model.diffusion.uu": 1})


def test_a_whole_equation_replaces_a_built_in_one_and_keeps_the_order():
    case = sd.load("seird-1d")
    changed = case.set({"model.equations.s": "0"})
    assert (
        changed.species == case.species
        and np.ptp(sd.solve(changed.set({"time.end": 1, "boundary": None})).totals["s"]) == 0
    )


@pytest.mark.parametrize("name", ["div", "grad", "dot", "floor", "erf", "convolve", "laplace", "dx", "u_xx"])
def test_a_cases_own_name_wins_also_when_delayed(name):
    assert sd.solve(whole(f"{name}(t - 1)", LINE, parameters={name: "t"})).totals["u"][-1] == pytest.approx(
        -0.5
    )


@pytest.mark.parametrize("how", [{}, {"mesh": LINE}, {"step": 0.002, "scheme": "bdf2"}])
@pytest.mark.parametrize(
    ("kernel", "density"),
    [
        ({"type": "gamma", "shape": 3, "rate": "r"}, lambda r: stats.gamma(3, scale=1 / r).pdf),
        (
            {"type": "normal", "mean": "1/r", "sd": 0.4},
            lambda r: stats.truncnorm(-2.5 / r, np.inf, 1 / r, 0.4).pdf,
        ),
        (
            {"type": "formula", "weight": "abs(delay - 1/r)", "low": 0.2, "high": 1},
            lambda r: lambda s: abs(s - 1 / r) * (0.2 < s < 1),
        ),
    ],
)
def test_delay_kernels_and_their_derivatives(kernel, density, how):
    def transform(r):
        moments = [
            integrate.quad(lambda s, z=z: density(r)(s) * np.exp(-z * s), 0, 30, points=[0.2, 1 / r, 1])[0]
            for z in (0, 1)
        ]
        return moments[1] / moments[0] * (np.e - 1)

    tables = {"kernels": {"w": kernel}, "parameters": {"r": 2}, "history": {"v": "exp(t)"}}
    found = sd.sensitivity(make({"u": "delayed(v, w)", "v": "v"}, **tables, **how), "r")
    assert found.solution.totals["u"][-1] == pytest.approx(transform(2), rel=2e-5)
    assert found["r"].totals["u"][-1] == pytest.approx(
        (transform(2.001) - transform(1.999)) / 0.002, rel=1e-3
    )


def test_a_narrow_box_in_a_formula_kernel_has_its_weight():
    kernel = {"type": "formula", "weight": "0.5*exp(-delay) + 50*(abs(delay - 37.3) < 0.005)", "high": 100}
    result = sd.solve(
        make({"u": "delayed(v, w)", "v": 1}, kernels={"w": kernel}, history={"v": "t"}, initial={"u": -1})
    )
    assert result.totals["u"][-1] == pytest.approx(-0.5 - 19.15) and result.warnings == []


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("grad(u)", r'"grad\(u\)" is a vector where a number belongs'),
        ("exp(grad(u))", r'"grad\(u\)" is a vector where a number belongs'),
        ("u + grad(u)", "joins a number and a vector of 2"),
        ("div(u)", r'"div\(u\)" needs a vector of 2, not a number'),
        ("div([u])", "needs a vector of 2, not a vector of 1"),
        ("grad(u)*grad(u)", r"Write dot\(v, w\)"),
        ("dx(grad(u))", "differentiates a vector"),
        ("div([1, 2, 3])", "is no vector or tensor"),
        ("dx(laplace(u))", r'"dx\(laplace\(u\)\)" is a derivative of order 3'),
        ("u_xxx", '"u_xxx" is a derivative of order 3'),
        ("laplace(laplace(u))", "of order 4"),
        ("u_xx^2", '"u_xx" cannot stand here'),
        ("integral(laplace(u))", r'"laplace\(u\)" cannot stand here'),
        ("u(t - laplace(u))", "cannot stand here"),
        ("u(2, 0.5, t)", "x = 2, y = 0.5 is outside the mesh"),
        ("u(0.5, t)", "the place and then the time"),
        ("u(t, x, y)", "the place and then the time"),
        ("u(t, 0, t)", "a place that moves"),
        ("u_x(t - 1 - x)", "Put the delay inside it"),
        ("mean(u, north)", '"north" is no region'),
        ("convolve(u, w)", "is a kernel over time"),
        ("delayed(u, K)", "is a kernel over space"),
        ("delayed(convolve(u, S), w)", "kernel with a speed"),
        ("mod(u, 0)", "divides by zero"),
    ],
)
def test_a_malformed_equation_is_named(equation, message):
    kernels = {
        "w": {"type": "uniform", "low": 0, "high": 1},
        "K": in_space("gaussian", sd=1),
        "S": in_space("gaussian", sd=1, speed=1),
    }
    with pytest.raises(sd.InputError, match=message) as error:
        whole(equation, SQUARE, kernels=kernels)
    assert "[model" in str(error.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernels.K.over": None}, 'Add over = "space"'),
        ({"kernels.K.sd": 0}, "must be positive"),
        ({"kernels.K.sd": "1 + t"}, "must be one fixed number"),
        ({"kernels.K.radius": 1}, "takes the keys sd"),
        ({"kernels.K.speed": 1, "mesh.cells": 5000}, "The limits are 1,000 delays"),
        ({"kernels.K": in_space("formula", weight="1/distance")}, "cannot be integrated"),
        ({"kernels.K": in_space("formula", weight="x*distance")}, "no time, place or species"),
        ({"kernels.K": in_space("flows", table=[["a", "b", 1]])}, '"a" is no region'),
        ({"kernels.K": in_space("flows", table=[["a", "b"]])}, "is no flow"),
        ({"mesh.symmetry": "sphere"}, "is not offered with symmetry"),
        ({"mesh.symmetry": "sphere", "model.equations.u": "u_xx"}, "lacks the curvature"),
        (
            {"mesh.symmetry": "sphere", "model.equations.u": "laplace(u)", "boundary.left.u": 1},
            "centre of the sphere",
        ),
        ({"mesh.symmetry": "sphere", "mesh.interval": [-1, 1]}, "interval of radii"),
        ({"mesh.periodic": True, "boundary.left.u": 1}, "where the periodic mesh is joined"),
        ({"mesh.periodic": ["y"]}, "an interval has no y"),
        ({"mesh.periodic": True, "mesh.cells": 2}, "at least 3 cells"),
        ({"mesh.regions.a": "x > 2"}, "holds at the centroid of some cell"),
        ({"mesh.regions.a": "x < 0.5", "initial.u": {"regions": {"a": 1}}}, "4 cells are in none"),
        ({"model.reaction.u": 1}, "Keep one of the two"),
        ({"initial.u": "laplace(x^2)"}, r"\[initial\] u: .* cannot stand here"),
        ({"parameters.w": [1], "events": [{"at": 0.5, "set": {"w": 2}}]}, "cannot set a vector"),
    ],
)
def test_a_bad_table_is_named(changes, message):
    with pytest.raises(sd.InputError, match=message):
        whole("convolve(u, K)", LINE, changes=changes, kernels={"K": in_space("gaussian", sd=0.3)})
