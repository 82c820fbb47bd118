"""Roots on the mesh's own matrices."""

import numpy as np
import pytest
from problems import HELD, held_logistic, in_space, last, line, make, unstructured, whole
from scipy import optimize
from scipy.special import erfcx, lambertw

import spatialdde as sd
from spatialdde.analysis.stability.sparse import search
from spatialdde.analysis.stability.sparse.spectral import SparseSpectral
from spatialdde.analysis.stability.steady.search import rest_of


def upper(found):
    return found.roots[found.roots.imag >= 0]


def test_example_22_of_slepc():
    found = sd.stability(
        whole("u_xx + 20*u + (-4.1 + x*(1 - exp(x - pi)))*u(t - 0.001)", line("pi", 129), boundary=HELD)
    )
    assert found.roots[:4] == pytest.approx([16.07384, 12.88864, 7.83700, 0.80889], abs=6e-6)
    assert (found.is_checked, found.is_equilibrium, found.warnings) == (True, True, ())


def test_a_delayed_inflow_and_its_eigenfunction():
    case = whole("u_xx - u", line(10, 4000), boundary={"left": {"u": {"flux": "-3*u(t - 1)"}}})
    found, x = sd.stability(case, roots=2), case.mesh.points[:, 0]
    assert found.leading == pytest.approx(0.542348 + 2.622052j, abs=3e-6)
    assert found.eigenfunctions[0, 0] == pytest.approx(np.exp(-np.sqrt(1 + found.leading) * x), abs=1e-5)
    assert found.eigenfunctions[1] == pytest.approx(found.eigenfunctions[0].conj())


def test_the_hopf_point_of_a_profile_and_runs_either_side():
    found = sd.critical_value(held_logistic(1000), "tau", between=(1.4, 1.7), steady=True)
    assert (found.value, found.root.imag) == pytest.approx((1.582406, 0.995632), abs=2e-6)
    for factor in (0.97, 1.03):
        case = held_logistic(40, parameters__tau=factor * found.value)
        state, root = sd.steady(case).fields["u"], sd.stability(case, steady=True).leading
        period = 2 * np.pi / root.imag
        changes = {
            "initial.u": 1.0001 * state,
            "time.end": 10 * period,
            "output.every": 5 * period,
            "time.rtol": 1e-10,
        }
        result = sd.solve(case.set(changes))
        growth = (last(result) - state)[20] / (result.field("u", result.times[1]) - state)[20]
        assert growth == pytest.approx(np.exp(5 * period * root.real), rel=5e-3)
        assert (growth > 1) == (factor > 1)


def collocated(present, delayed, lags, degree=30):
    """All roots of dv/dt = present v + delayed v(t - lags), with a lag for each unknown, by a dense matrix."""
    points = np.cos(np.pi * np.arange(degree + 1) / degree)
    values = np.polynomial.chebyshev.chebvander(points, degree)
    slopes = np.polynomial.chebyshev.chebval(points, np.polynomial.chebyshev.chebder(np.linalg.inv(values))).T
    size = len(present)
    whole = np.kron(slopes, np.diag(2 / lags))
    whole[:size] = np.hstack([present, np.zeros((size, size * (degree - 1))), delayed])
    roots = np.linalg.eigvals(whole)
    return roots[np.lexsort((-roots.imag, -roots.real.round(10)))]


@pytest.mark.parametrize("seed", range(8))
def test_random_rates_and_lags_that_vary_in_space_against_dense_collocation(seed):
    rng, cells = np.random.default_rng(seed), 9
    x, spreading = np.linspace(0, 1, cells + 1), 10 ** rng.uniform(-2.5, 0, 2) * [1, seed % 3 > 0]
    numbers, lag = rng.normal(0, 1.5, (2, 2, 2, 2)).round(3), round(rng.uniform(0.3, 2), 3)
    rates = {
        own: f"{spreading[i]}*{own}_xx"
        + "".join(
            f" + ({numbers[k, i, j, 0]} + {numbers[k, i, j, 1]}*x)*{other}{read}"
            for j, other in enumerate("uv")
            for k, read in enumerate(["", f"(t - {lag} - {seed % 2}*x/2)"])
        )
        for i, own in enumerate("uv")
    }
    laplacian = cells**2 * (np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1) - 2 * np.eye(cells + 1))
    laplacian[0, 1] = laplacian[-1, -2] = 2 * cells**2
    present, delayed = (np.block([[np.diag(a + b * x) for a, b in row] for row in each]) for each in numbers)
    wanted = collocated(
        present + np.kron(np.diag(spreading), laplacian), delayed, np.tile(lag + seed % 2 * x / 2, 2)
    )
    found = sd.stability(whole(rates, line(1, cells)))
    assert found.is_checked and len(found.roots) >= 8
    assert found.roots == pytest.approx(wanted[: len(found.roots)], abs=1e-7)


KERNELS = [
    {"type": "gamma", "mean": 1, "sd": 0.6},
    {"type": "gamma", "mean": 1, "sd": 1},
    {"type": "lognormal", "mean": 1, "sd": 0.3},
    {"type": "uniform", "low": 0.5, "high": 2},
    {"type": "normal", "mean": 1, "sd": 0.4},
    {"type": "formula", "weight": "delay*(2 - delay)", "high": 2},
]
RECTANGLE = {"rectangle": [[0, 0], [3, 3]], "cells": [12, 12]}


@pytest.mark.parametrize(
    ("rates", "mesh", "kernel"),
    [
        *(("0.1*u_xx + 1.5*u*(1 - delayed(u^2, w))", line(3, 30), each) for each in KERNELS),
        ("0.1*laplace(u) + u*(1 - u(t - 1.4))", RECTANGLE | {"periodic": True}, None),
        ("0.1*laplace(u) + u*(1 - u(t - 1.4))", line(3, 30, symmetry="sphere"), None),
        ("0.1*laplace(u) + u*(1 - u(t - 30))", line(1, 30), None),
        (
            {"u": "laplace(u) - 6*div(u*grad(v)) + u*(1 - u(t - 0.5))", "v": "laplace(v) + u - v"},
            RECTANGLE,
            None,
        ),
        (
            {"u": "laplace(u*(1 + 3*v)) + u*(3 - u - 2*v)", "v": "0.2*laplace(v) + v*(u(t - 1) - v)"},
            line(9, 60),
            None,
        ),
        ({"u": "0.3*u_xx + div(u*grad(v(t - 2))) + 1 - u", "v": "v_xx + 3*(u - v)"}, line(9, 60), None),
        ({"u": "0.1*u_xx + 50*(v - u) + 1 - u(t - 1)", "v": "50*(u - v)"}, line(3, 30), None),
    ],
)
def test_the_modes_and_the_matrices_give_the_same_roots(rates, mesh, kernel):
    case = whole(
        rates,
        mesh,
        initial=dict.fromkeys(rates if isinstance(rates, dict) else "u", 1),
        kernels=kernel and {"w": kernel},
    )
    by_modes = sd.stability(case, roots=10)
    found = SparseSpectral(rest_of(case, np.ones(len(case.species)), 0.0), 10)
    values = np.array([root.value for root in found.roots])
    assert by_modes.modes and found.is_checked and len(values) >= 6
    for wanted, got in (
        (np.sort(f(by_modes.roots[: len(values)])), np.sort(f(values))) for f in (np.real, np.abs)
    ):
        assert got == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("kernel", KERNELS[-2:])
def test_a_normal_and_a_formula_kernel_against_quadrature(kernel):
    root = sd.stability(make("-2*delayed(u, w)", kernels={"w": kernel})).leading
    lags = np.linspace(0, 2 if "weight" in kernel else 4, 20001)
    weights = lags * (2 - lags) if "weight" in kernel else np.exp(-((lags - 1) ** 2) / 0.32)
    assert root == pytest.approx(
        -2 * np.trapezoid(weights * np.exp(-root * lags)) / np.trapezoid(weights), abs=1e-7
    )


def test_memory_gives_the_root_of_each_mode_and_the_line_that_they_crowd_at():
    found = sd.stability(
        whole("u_xx + 0.5*dx(u*u_x(t - 2)) + 0.5*u*(1 - u)", line("3*pi", 600), initial={"u": 1})
    )
    assert found.modes[3].root == pytest.approx(-0.544014 + 1.135325j, abs=1e-5)
    assert (found.stable, found.leading.real) == (True, pytest.approx(np.log(0.5) / 2, abs=1e-5))


@pytest.mark.parametrize("cells", [400, 1200])
def test_the_threshold_under_a_top_hat_with_a_matrix_and_with_transforms(cells):
    mesh, kernels = line(10 * np.pi / 8.1563, cells, periodic=True), {"K": in_space("top-hat", radius=0.5)}
    case = whole(
        "D*u_xx + u*(1 - convolve(u, K))", mesh, kernels=kernels, initial={"u": 1}, parameters={"D": 0.003}
    )
    found = sd.critical_value(case, "D")
    assert (found.value, found.kind) == (
        pytest.approx(0.00296912, rel=0.04 / cells),
        "steady",
    )
    assert len(set(sd.stability(case, roots=2).roots.round(9))) == 1  # a sine and a cosine


def test_strong_drift_does_not_let_rounding_move_the_roots():
    """The eigenfunctions span a factor of exp(200). The difference equation has the exact eigenvalues."""
    d, h = 0.01, 0.004
    modes = (
        -2 * d / h**2
        + 2 * np.sqrt(d**2 / h**4 - 1 / (4 * h**2)) * np.cos(np.pi * np.arange(1, 5) / 1000)
        + 26
    )
    found = sd.stability(whole(f"{d}*u_xx - u_x + 26*u - 0.5*u(t - 1)", line(4, 1000), boundary=HELD))
    assert found.is_checked and found.roots[:4] == pytest.approx(
        modes + lambertw(-0.5 * np.exp(-modes)), abs=1e-8
    )


def test_a_mean_acts_on_the_uniform_mode_alone():
    found = sd.stability(whole("0.1*laplace(u) - 2*mean(u(t - 1))", {"file": unstructured(30)}), roots=3)
    assert upper(found) == pytest.approx([lambertw(-2), -0.1 * np.pi**2], abs=5e-3)
    assert found.leading == pytest.approx(lambertw(-2), abs=1e-9)


def test_births_at_the_boundary_give_lotkas_root():
    case = whole("-u_x - 0.5*u", line(3, 1500), boundary={"left": {"u": "integral(2*u(t - 0.2))"}})
    root = optimize.brentq(lambda z: 2 * np.exp(-0.2 * z) * (1 - np.exp(-3 * (z + 0.5))) - z - 0.5, 0, 3)
    found = sd.stability(case, roots=1)
    assert (found.leading, "outweighs its diffusion" in found.warnings[0]) == (
        pytest.approx(root, rel=3e-3),
        True,
    )


def test_a_kernel_with_a_speed():
    kernels = {"K": in_space("gaussian", sd=0.3, speed=0.5)}
    found = sd.stability(
        whole("-u + 2*convolve(tanh(u), K)", line(4, 80, periodic=True), kernels=kernels), roots=1
    )
    assert found.leading == pytest.approx(
        optimize.brentq(lambda z: z + 1 - 2 * erfcx(0.6 * z / 2**0.5), 0, 1), rel=3e-3
    )


def test_neutral_roots_of_a_total_of_species_that_stay_put_and_of_a_sliding_pattern():
    total = sd.stability(whole("div(grad(u) - u)", line("pi", 400), initial={"u": 1}), steady=True)
    assert (total.neutral, total.stable, total.leading) == (1, True, pytest.approx(-1.25, rel=1e-4))
    rates = {"s": "-s*i", "i": "0.1*i_xx + s*i - i", "r": "i"}
    still = sd.stability(whole(rates, line(1, 40), initial={"s": "x"}))
    assert (still.stable, still.is_equilibrium, still.neutral > 1) == (True, True, True)
    rates = {"u": "u_xx + 2 - 4.2*u + u^2*v", "v": "8*v_xx + 3.2*u - u^2*v"}
    ring = whole(
        rates,
        line(7.5, 60, periodic=True),
        initial={"u": "2 + cos(2*pi*x/7.5 + 0.1)", "v": "1.5 - 0.3*cos(2*pi*x/7.5 + 0.1)"},
    )
    pattern = sd.stability(ring, steady=True)
    assert (np.ptp(pattern.fields["u"]) > 1, pattern.neutral, pattern.stable) == (True, 1, True)


def test_a_search_that_cannot_be_completed_says_so(monkeypatch):
    case = whole("0.1*u_xx - (1 + x)*u(t - 1)", line(1, 30))
    wanted = sd.stability(case)
    monkeypatch.setattr(search, "_MOST_TURNS", 0.1)
    found = sd.stability(case)
    assert (found.is_checked, found.leading) == (False, pytest.approx(wanted.leading, abs=1e-8))
    assert "could not be checked" in found.warnings[0] and wanted.warnings == ()


def test_a_chart_follows_a_profile():
    chart = sd.stability_chart(held_logistic(30), {"r": (1.5, 2.5), "tau": (1.2, 1.8)}, points=3, steady=True)
    assert chart.stable.tolist() == [[True, True, False], [True, True, False], [True, False, False]]


def test_a_rate_that_starts_to_vary_in_space_is_followed_on_the_mesh():
    case = whole(
        "u_xx + (1 + a*x)*u*(1 - u) + a*x - u(t - 3) + 1", line(2, 20), initial={"u": 1}, parameters={"a": 0}
    )
    found = sd.critical_value(case, "a", between=(-0.4, 0.4))
    assert sd.stability(case.set({"parameters.a": found.value}), steady=True).leading.real == pytest.approx(
        0, abs=1e-8
    )


def test_the_command_writes_the_eigenfunctions(cli):
    held_logistic(40).save("held.toml")
    summary = cli("stability", "held.toml", "--steady", "--critical", "tau", "--json").json
    assert (summary["is_checked"], summary["critical"]["direction"]) == (True, "supercritical")
    fields = sd.read_mesh("runs/held-stability/roots.vtu").point_data
    assert fields["u"].max() == pytest.approx(0.5815, abs=1e-3) and fields["u root 0 real"][
        20
    ] == pytest.approx(1)


def test_roots_far_to_the_left_of_a_loose_bound_are_found():
    tables = {"kernels": {"w": {"type": "uniform", "low": 0.5, "high": 1.5}}}
    tables["boundary"] = {"right": {"u": {"flux": "-delayed(u, w)"}}}
    coarse, fine = (sd.stability(whole("(1 + x)*u_xx", line(1, cells), **tables)) for cells in (10, 30))
    assert fine.is_checked and fine.leading == pytest.approx(coarse.leading, abs=0.02)
