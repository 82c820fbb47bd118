"""Each differential term, with a delay, against a solution that SymPy makes exact by a source."""

import re

import numpy as np
import pytest
import sympy as sp
from problems import orders_in_space, unstructured, whole

import spatialdde as sd

X, Y, T = sp.symbols("x y t")
U = "2 + sin(2*x + y + t)*exp(-t/2)"
V = "1.5 + cos(x - 2*y)*(1 + t/2)/2"
TERMS = {
    "advection": "0.3*laplace(u) - dot(W, grad(u)) - u(t - 0.3)",
    "advection of the past": "0.3*laplace(u) - dx(u(t - 0.3))",
    "conservative advection": "div(0.3*grad(u) - u*W) - u(t - 0.3)",
    "a nonlinear flux": "0.5*laplace(u) - div(u*u(t - 0.3)*W/4)",
    "taxis": "laplace(u) - div(u*grad(v(t - 0.3)))",
    "saturating taxis": "laplace(u) - div(u*grad(v)/sqrt(1 + dot(grad(v), grad(v)))) - u(t - 0.3)",
    "cross-diffusion": "laplace(u*(0.2 + 0.1*u + 0.3*v)) - u(t - 0.3)",
    "memory": "laplace(u) + 0.2*div(u*grad(u(t - 0.3)))",
    "tensor": "div(u*A*grad(u))/4 - u(t - 0.3)",
    "gradients in the rate": "0.5*laplace(u) + 0.2*dot(grad(u), grad(v(t - 0.3))) - 0.1*u_x^2",
    "a factor outside": "(0.3 + x*u/4)*laplace(u) - u(t - 0.3)",
    "a diffusivity of the gradient": "div((0.5 + 0.1*dot(grad(u), grad(u)))*grad(u)) - u(t - 0.3)",
}


def with_source(equation, name, exact, axes):
    """The equation, plus what the exact solution leaves over."""

    def grad(e):
        return sp.Matrix([sp.diff(e, axis) for axis in axes])

    def div(v):
        return sum(sp.diff(v[k], axis) for k, axis in enumerate(axes))

    names = vars(sp) | exact | {"x": X, "y": Y, "t": T, "grad": grad, "div": div}
    names |= {"laplace": lambda e: div(grad(e)), "dx": lambda e: e.diff(X), "dot": lambda a, b: a.dot(b)}
    names |= {"at": lambda e, t: e.subs(T, t), "d": lambda e, by: e.diff(*map(sp.Symbol, by))}
    names |= {key: sp.Matrix(eval(text, {"x": X, "y": Y})) for key, text in coefficients(len(axes)).items()}
    text = re.sub(r"\b([uv])_([xy]+)", r"d(\1, '\2')", re.sub(r"\b([uv])\(", r"at(\1, ", equation))
    return f"{equation} + ({exact[name].diff(T) - eval(text.replace('^', '**'), names)})"


def coefficients(dimension):
    if dimension == 1:
        return {"W": "[1 + x/2]", "A": "[[1 + x]]"}
    return {"W": "[1 + y/2, x*x - 0.5]", "A": "[[1 + x, 0.4], [0.2*y, 0.7]]"}


def manufactured(equation, mesh, dimension, **tables):
    exact = {
        name: sp.sympify(text).subs(Y, Y if dimension == 2 else 0) for name, text in (("u", U), ("v", V))
    }
    equations = {"u": equation} | ({"v": "0.4*laplace(v) + u - v"} if re.search(r"\bv\b", equation) else {})
    texts = {name: str(exact[name]) for name in equations}
    return whole(
        {name: with_source(text, name, exact, (X, Y)[:dimension]) for name, text in equations.items()},
        mesh,
        0.7,
        model={"define": coefficients(dimension)},
        history=texts,
        exact=texts,
        boundary={"all": texts},
        output={"every": 0.35},
        time={"rtol": 1e-7},
        **tables,
    )


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("term", TERMS)
def test_second_order(term, dimension):
    mesh = {"interval": [0, 1], "cells": 8} if dimension == 1 else {"file": unstructured(5)}
    assert orders_in_space(manufactured(TERMS[term], mesh, dimension)) == pytest.approx(2, abs=0.15)


def test_second_derivatives_by_name_on_meshes_that_are_no_refinements_of_each_other():
    equation = "u_xx + 0.5*u_xy + 0.7*u_yy - div(u*W) - u_y(t - 0.3)".replace("u_y(t - 0.3)", "u(t - 0.3)")
    errors = []
    for across in (10, 20, 40):
        result = sd.solve(manufactured(equation, {"file": unstructured(across, seed=across)}, 2))
        x, y = result.case.mesh.points.T
        error = result.field("u", 0.7) - (2 + np.sin(2 * x + y + 0.7) * np.exp(-0.35))
        errors.append(np.sqrt(result.case.mesh.node_sizes @ error**2))
    assert np.log2(errors[0] / errors[2]) / 2 == pytest.approx(2, abs=0.15)


def test_a_flux_condition_gives_the_normal_component_of_all_under_div():
    """u = exp(x - t): its flux u_x - 3u flows in at the left."""
    case = whole(
        "div(grad(u) - 3*u) + exp(-0.3)*u(t - 0.3)",
        {"interval": [0, 1], "cells": 8},
        history={"u": "exp(x - t)"},
        exact={"u": "exp(x - t)"},
        boundary={"left": {"u": {"flux": "2*exp(-t)"}}, "right": {"u": {"flux": "-2*u"}}},
    )
    assert orders_in_space(case) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("mesh", "equation", "wave"),
    [
        ({"interval": [0, "2*pi"], "cells": 12, "periodic": True}, "0.5*u_xx - u_x", "x - t"),
        (
            {"rectangle": [[0, 0], ["2*pi", "2*pi"]], "cells": [8, 6], "periodic": True},
            "laplace(u)/4 - div(u*[0.25, 0.75])",
            "x + y - t",
        ),
    ],
)
def test_a_wave_goes_round_a_periodic_domain(mesh, equation, wave):
    """Its decay, at the rate 1/2, is made up for by the past."""
    exact = {"u": f"sin({wave})"}
    case = whole(f"{equation} - 0.5*u(t - pi)", mesh, 4, history=exact, exact=exact)
    assert orders_in_space(case, (2, 3, 4) if "interval" in mesh else (2, 3)) == pytest.approx(2, abs=0.15)


def test_a_rectangle_that_is_periodic_along_one_axis_keeps_its_other_sides():
    exact = {"u": "sin(x - t)*sin(y)"}
    mesh = {"rectangle": [[0, 0], ["2*pi", "pi"]], "cells": [8, 4], "periodic": ["x"]}
    case = whole(
        "laplace(u) - u_x - 2*u(t - pi)", mesh, 1, history=exact, exact=exact, boundary={"all": {"u": 0}}
    )
    assert orders_in_space(case) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("symmetry", "d", "total"), [("cylinder", 2, np.pi), ("sphere", 3, np.pi**1.5)])
def test_a_cloud_spreads_and_contracts_about_the_centre(symmetry, d, total):
    """exp(-r^2) is at rest under div(grad u + 2 r u), and the delayed term makes it grow as exp(t)."""
    exact = {"u": "exp(t - x^2)"}
    mesh = {"interval": [0, 5], "cells": 30, "symmetry": symmetry}
    case = whole("div(0.5*grad(u) + x*u) + exp(0.3)*u(t - 0.3)", mesh, history=exact, exact=exact)
    assert orders_in_space(case) == pytest.approx(2, abs=0.15)
    assert sd.solve(case.set({"mesh.refine": 4})).totals["u"][-1] == pytest.approx(np.e * total, rel=2e-4)
    free = whole(
        "laplace(u)/4",
        mesh | {"interval": [0, 8]},
        initial={"u": "exp(-x^2)"},
        exact={"u": f"exp(-x^2/(1 + t))/(1 + t)^({d}/2)"},
    )
    assert orders_in_space(free) == pytest.approx(2, abs=0.15)


def test_a_small_wave_under_memory_goes_as_its_root():
    root = -0.544014 + 1.135325j
    wave = f"1 + 1e-5*cos(x)*exp({root.real}*t)*cos({root.imag}*t)"
    mesh = {"interval": [0, "3*pi"], "cells": 600}
    case = whole("u_xx + 0.5*dx(u*u_x(t - 2)) + 0.5*u*(1 - u)", mesh, 8, history={"u": wave})
    result = sd.solve(case)
    heights = np.array([result.field("u", t)[0] - 1 for t in result.times]) / 1e-5
    assert heights * np.exp(-root.real * result.times) == pytest.approx(
        np.cos(root.imag * result.times), abs=5e-4
    )
