"""Each nonlocal term, with a delay, against an exact solution."""

from dataclasses import replace

import numpy as np
import pytest
from problems import in_space, last, orders, orders_in_space, unstructured, whole
from scipy import special

import spatialdde as sd

LINE, RING = {"interval": [0, 1], "cells": 10}, {"interval": [0, "2*pi"], "cells": 16, "periodic": True}
TORUS = {"rectangle": [[0, 0], ["2*pi", "2*pi"]], "cells": [8, 8], "periodic": True}
# Each kernel, and what it multiplies a wave of wavenumber k by, on a line and in the plane.
KERNELS = {
    "gaussian": (in_space("gaussian", sd=0.7), *[lambda k: np.exp(-((0.7 * k) ** 2) / 2)] * 2),
    "exponential": (
        in_space("exponential", scale=0.6),
        lambda k: 1 / (1 + (0.6 * k) ** 2),
        lambda k: (1 + (0.6 * k) ** 2) ** -1.5,
    ),
    "top-hat": (
        in_space("top-hat", radius="pi/2"),
        lambda k: np.sinc(k / 2),
        lambda k: 4 * special.j1(np.pi * k / 2) / np.pi / k,
    ),
    "formula": (
        in_space("formula", weight="2*exp(-distance^2) - exp(-distance^2/2)", radius=9),
        lambda k: np.sqrt(np.pi) * (2 * np.exp(-(k**2) / 4) - np.sqrt(2) * np.exp(-(k**2) / 2)),
        lambda k: 2 * np.pi * (np.exp(-(k**2) / 4) - np.exp(-(k**2) / 2)),
    ),
    "heat": (in_space("heat", diffusivity=0.2, time=1.5), *[lambda k: np.exp(-0.3 * k**2)] * 2),
}


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("kind", KERNELS)
def test_a_wave_on_a_periodic_domain(kind, dimension):
    kernel, factor = KERNELS[kind][0], KERNELS[kind][dimension](np.sqrt(dimension))
    exact = {"u": f"exp(-t)*cos({'x' if dimension == 1 else 'x + y'})"}
    equation = f"convolve(u(t - 0.4), K) - (1 + {factor}*exp(0.4))*u"
    case = whole(
        equation, RING if dimension == 1 else TORUS, kernels={"K": kernel}, history=exact, exact=exact
    )
    assert orders_in_space(case) == pytest.approx(2, abs=0.15)


def by_quadrature(weight, reach, field, points):
    """The integral over the unit interval or square, ray by ray from each point."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    count = 2 if points.shape[1] == 1 else 720
    angles = 2 * np.pi * (np.arange(count) + 0.5 * (count > 2)) / count
    rays = np.c_[np.cos(angles), np.sin(angles)][:, : points.shape[1]]
    found = []
    for point in points:
        ends = np.minimum(((rays > 0) - point) / rays, reach).min(axis=1)[:, None]
        r = ends * (1 + nodes) / 2
        inside = field(*np.moveaxis(point + r[..., None] * rays[:, None], -1, 0)) * weight(r)
        found.append((inside * (r * 2 * np.pi / count if count > 2 else 1) * ends / 2 * weights).sum())
    return np.array(found)


@pytest.mark.parametrize("edge", ["lose", "rescale"])
@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("kind", ["gaussian", "exponential", "top-hat", "formula"])
def test_a_kernel_beside_a_boundary(kind, dimension, edge):
    """v is given, and u gathers what reaches it from the past: (1 - exp(-t)) exp(0.4) K*v(0)."""
    kernel, weight, reach = {
        "gaussian": ({"sd": 0.3}, lambda r: np.exp(-(r**2) / 0.18) / (0.18 * np.pi) ** (dimension / 2), 9),
        "exponential": ({"scale": 0.3}, lambda r: np.exp(-r / 0.3) / (0.6, 0.18 * np.pi)[dimension - 1], 9),
        "top-hat": ({"radius": 0.4}, lambda r: 1 / (0.8, 0.16 * np.pi)[dimension - 1] + 0 * r, 0.4),
        "formula": ({"weight": "1/(1 + 9*distance^2)"}, lambda r: 1 / (1 + 9 * r**2), 9),
    }[kind]
    mesh = LINE if dimension == 1 else {"file": unstructured(6)}
    case = whole(
        {"u": "convolve(v(t - 0.4), K)", "v": "-v"},
        mesh,
        kernels={"K": in_space(kind, edge=edge, **kernel)},
        history={"v": f"exp(-t)*(2 + sin(3*x{' + 2*y' * (dimension - 1)}))"},
        output={"every": 1},
    )
    points = case.set({"mesh.refine": 1}).mesh.points
    wanted = by_quadrature(weight, reach, lambda x, y=0: 2 + np.sin(3 * x + 2 * y), points)
    wanted /= by_quadrature(weight, reach, lambda x, y=0: 1, points) if edge == "rescale" else 1
    found = [last(sd.solve(case.set({"mesh.refine": refine})))[: len(points)] for refine in (1, 3)]
    errors = [np.linalg.norm(each - (1 - np.exp(-1)) * np.exp(0.4) * wanted) for each in found]
    assert orders(errors) / 2 == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(("boundary", "wave"), [("no flux", "cos"), ("zero", "sin")])
def test_the_heat_kernel_knows_the_boundary(boundary, wave, dimension):
    exact = {"u": "exp(-t)*" + "*".join(f"{wave}(pi*{axis})" for axis in "xy"[:dimension])}
    case = whole(
        f"convolve(u(t - 0.4), K) - (1 + exp(0.4 - 0.05*{dimension}*pi^2))*u",
        LINE if dimension == 1 else {"file": unstructured(5)},
        kernels={"K": in_space("heat", diffusivity=0.1, time=0.5, boundary=boundary)},
        history=exact,
        exact=exact,
    )
    assert orders_in_space(case) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("dimension", [1, 2])
def test_travel_times_on_a_periodic_domain(dimension):
    """For exp(t/2) cos(x), the delay d/2 at the distance d turns exp(-d/0.5) into exp(-2.25 d)."""
    factor = 2 * 2.25 / (2.25**2 + 1) if dimension == 1 else 4 * 2.25 / (2.25**2 + 1) ** 1.5
    exact = {"u": "exp(t/2)*cos(x)"}
    case = whole(
        f"convolve(u, K) + (0.5 - {factor})*u",
        RING if dimension == 1 else TORUS,
        kernels={"K": in_space("exponential", scale=0.5, speed=2)},
        history=exact,
        exact=exact,
    )
    assert orders_in_space(case, (1, 2, 3) if dimension == 1 else (1, 2)) == pytest.approx(2, abs=0.15)


def test_travel_times_on_triangles():
    kernel = {"K": in_space("gaussian", sd=0.25, speed=0.8)}
    case = whole(
        {"u": "convolve(v^2, K)", "v": "-v"},
        {"file": unstructured(6)},
        kernels=kernel,
        history={"v": "exp(-t)*(1 + x*y)"},
    )
    points = case.mesh.points
    wanted = (
        by_quadrature(
            lambda r: np.exp(2 * r / 0.8 - 8 * r**2) * 8 / np.pi, 9, lambda x, y: (1 + x * y) ** 2, points
        )
        * (1 - np.exp(-2))
        / 2
    )
    found = [last(sd.solve(case.set({"mesh.refine": refine})))[: len(points)] for refine in (1, 3)]
    assert orders([np.linalg.norm(each - wanted) for each in found]) / 2 == pytest.approx(2, abs=0.15)


def test_a_kernel_over_an_average_of_the_past():
    """The mean of exp(-t) over the last 0.2 to 0.6 is a factor times exp(-t)."""
    factor, exact = np.exp(-0.49 / 2) * (np.exp(0.6) - np.exp(0.2)) / 0.4, {"u": "exp(-t)*cos(x)"}
    kernels = {"K": in_space("gaussian", sd=0.7), "w": {"type": "uniform", "low": 0.2, "high": 0.6}}
    for term in ("convolve(delayed(u, w), K)", "delayed(convolve(u, K), w)"):
        case = whole(f"{term} - (1 + {factor})*u", RING, kernels=kernels, history=exact, exact=exact)
        assert orders_in_space(case) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("term", ["integral", "mean over a region", "over the boundary", "point", "mirror"])
def test_totals_and_values_at_other_places(term, dimension):
    """The solution is exp(-t) g, with g = exp(x + y), and each term is exp(0.3 - t) times a known function."""
    e, y, g = np.e - 1, ", 0.5" * (dimension - 1), "exp(x)" if dimension == 1 else "exp(x + y)"
    typed, value = {
        "integral": ("integral(u(t - 0.3))", e**dimension),
        "mean over a region": ("mean(u(t - 0.3), west)", 2 * (np.exp(0.5) - 1) * e ** (dimension - 1)),
        "over the boundary": ("integral(u(t - 0.3), right)", np.e * e ** (dimension - 1)),
        "point": (f"u(1/3{y}, t - 0.3)", np.exp(1 / 3 + 0.5 * (dimension - 1))),
        "mirror": (f"u(1 - x{y}, t - 0.3)", f"exp(1 - x + {0.5 * (dimension - 1)})"),
    }[term]
    mesh = LINE if dimension == 1 else {"file": unstructured(5)}
    if term == "mean over a region":
        mesh = (mesh if dimension == 1 else {"rectangle": [[0, 0], [1, 1]], "cells": [4, 3]}) | {
            "regions": {"west": "x < 0.5"}
        }
    exact = {"u": f"exp(-t)*{g}"}
    equation = f"0.2*laplace(u) - (1 + 0.2*{dimension})*u + {typed} - exp(0.3 - t)*{value}"
    case = whole(equation, mesh, history=exact, exact=exact, boundary={"all": exact})
    assert np.mean(orders_in_space(case, (1, 2, 3))) == pytest.approx(2, abs=0.15)


def test_flows_between_regions():
    """The regions' means follow a linear system with a delay, and the shape within them stays."""
    mesh = LINE | {"regions": {"a": "x < 0.3", "b": "x > 0.3"}}
    flows = in_space("flows", table=[["a", "b", 0.5], ["b", "a", 2], ["a", "a", 1]])
    case = whole(
        {"u": "convolve(v(t - 0.4), F)", "v": "-v"}, mesh, kernels={"F": flows}, history={"v": "exp(-t)*x^2"}
    )
    means = np.array([0.3**2 / 3, (1 - 0.3**3) / 3 / 0.7]) * (1 - np.exp(-1)) * np.exp(0.4)
    wanted = 0.3 * (means[0] + 2 * means[1]) + 0.7 * 0.5 * means[0]
    errors = [abs(sd.solve(case.set({"mesh.refine": k})).totals["u"][-1] - wanted) for k in (0, 1, 2)]
    assert orders(errors) == pytest.approx(2, abs=0.15)


def test_flows_between_ragged_regions_of_triangles():
    """The mean of x^2 over a triangle is that of its sides' midpoints."""
    mesh = unstructured(5)
    x = mesh.points[mesh.cells, 0]
    regions = {"a": np.flatnonzero(x.mean(axis=1) < 0.4), "b": np.flatnonzero(x.mean(axis=1) >= 0.4)}
    squares = (((x + np.roll(x, 1, axis=1)) / 2) ** 2).mean(axis=1)
    a, b = (np.average(squares[cells], weights=mesh.cell_sizes[cells]) for cells in regions.values())
    size = mesh.cell_sizes[regions["a"]].sum()
    wanted = (size * (a + 2 * b) + (1 - size) * 0.5 * a) * (1 - np.exp(-1)) * np.exp(0.4)
    case = whole(
        {"u": "convolve(v(t - 0.4), F)", "v": "-v"},
        {"file": replace(mesh, regions=regions)},
        kernels={"F": in_space("flows", table=[["a", "b", 0.5], ["b", "a", 2], ["a", "a", 1]])},
        history={"v": "exp(-t)*x^2"},
    )
    errors = [abs(sd.solve(case.set({"mesh.refine": k})).totals["u"][-1] - wanted) for k in (0, 1, 2)]
    assert orders(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("time", [{}, {"step": 0.002}])
def test_a_boundary_value_renews_an_age_structure(time):
    """exp(t - 2x) solves u_t + u_x = -u, and the newborn are the delayed total times a constant."""
    exact = {"u": "exp(t - 2*x)"}
    birth = "2*exp(0.3)/(1 - exp(-2))*0.5*integral(u(t - 0.3)) + mean(u)/(1 - exp(-2))"
    case = whole(
        "-u_x - u",
        LINE | {"cells": 20},
        history=exact,
        exact=exact,
        boundary={"left": {"u": birth}},
        time=time,
    )
    assert orders_in_space(case, (0, 1, 2)) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("dimension", [1, 2])
def test_feedback_from_one_side_to_the_other(dimension):
    exact, far = {"u": "exp(x + t)"}, f"u(1{', y' * (dimension - 1)}, t - 0.3)*exp(0.3)"
    mesh = LINE if dimension == 1 else {"file": unstructured(5)}
    boundary = {"left": {"u": f"{far}/exp(1)"}, "right": {"u": {"flux": "mean(u, left)*exp(1)"}}}
    case = whole("laplace(u)", mesh, history=exact, exact=exact, boundary=boundary)
    assert orders_in_space(case) == pytest.approx(2, abs=0.15)


def test_a_delay_that_a_total_sets():
    exact = {"u": "exp(x)*(1 + t)"}
    equation = "u(t - 0.1*mean(u)) + exp(x)*(0.1*(exp(1) - 1)*(1 + t) - t)"
    assert orders_in_space(whole(equation, LINE, history=exact, exact=exact)) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("factor", "grows"), [(0.95, True), (1.05, False)])
def test_the_threshold_of_patterns_under_a_top_hat(factor, grows):
    """On a ring that holds five of the critical waves."""
    d, k = factor * 0.00296912, 8.1563
    case = whole(
        f"{d}*u_xx + u*(1 - convolve(u, K))",
        {"interval": [0, 10 * np.pi / k], "cells": 400, "periodic": True},
        100,
        kernels={"K": in_space("top-hat", radius=0.5)},
        initial={"u": f"1 + 1e-5*cos({k}*x)"},
    )
    rate = np.log(np.ptp(last(sd.solve(case))) / 2e-5) / 100
    assert rate == pytest.approx(-d * k**2 - np.sin(k / 2) / (k / 2), abs=3e-4)
    assert (rate > 0) == grows


def test_a_front_under_a_kernel_keeps_its_speed_however_far_it_goes():
    """Rounding errors of 1e-16 ahead of it would have grown 1e43 times. Its speed is the least (M(s) - 1 + r)/s."""
    case = whole(
        "convolve(u, K) - u + u*(1 - u)",
        {"interval": [0, 220], "cells": 2200},
        100,
        kernels={"K": in_space("gaussian", sd=1, edge="rescale")},
        initial={"u": "x < 2"},
        output={"every": 50},
        time={"rtol": 1e-5},
    )
    result = sd.solve(case)
    assert np.diff(result.totals["u"])[-1] == pytest.approx(50 * np.exp(0.5) - 1.5 * np.log(2), rel=3e-3)
    assert last(result).min() >= 0 and last(result)[-1] < 1e-20
