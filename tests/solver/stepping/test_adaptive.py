"""Error control on a mesh. A uniform run is held against the well-mixed one, and others against SciPy or SymPy."""

import json
import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from problems import LINE, SQUARE, make, sird
from scipy import sparse
from scipy.integrate import solve_ivp

import spatialdde as sd
from spatialdde.solver.stepping.adaptive import pace

UNIFORM = {"mesh": LINE, "diffusion": 0.01}


def gap(found, wanted):
    return np.abs(found - wanted).max() / np.abs(wanted).max()


def against_well_mixed(case):
    result, exact = sd.solve(case), sd.solve(case.set({"mesh": None, "time.rtol": 1e-11}))
    assert not result.warnings
    return max(gap(result.totals[name], exact.totals[name]) for name in case.species)


def test_it_is_the_default_only_without_a_step():
    schemes = [sd.solve(make("-u", step=step, **UNIFORM)).summary["scheme"] for step in (None, 0.1)]
    assert schemes == ["adaptive", "bdf2"]


@pytest.mark.parametrize("start", [0.9, "1 + 1e-7"])
def test_a_limit_cycle_is_not_damped_away_however_small_it_starts(start):
    assert against_well_mixed(make("1.9*u*(1 - u(t - 1))", 170, initial={"u": start}, **UNIFORM)) < 1e-3


def test_an_epidemic_under_a_daily_schedule():
    rate = {"at": list(range(100)), "values": [0.5 + 0.1 * math.sin(day) for day in range(100)]}
    tables = {"parameters": {"b": rate}, "initial": {"s": 1, "u": 1e-6}}
    assert against_well_mixed(make({"s": "-b*s*u", "u": "b*s*u - u/5"}, 100, **tables, **UNIFORM)) < 1e-3


def test_a_species_returns_from_a_deep_trough_on_time():
    case = make("where(t < 50, -2, 3) * u * (1 - u)", 100, initial={"u": 0.5}, **UNIFORM)
    assert against_well_mixed(case) < 1e-3


@pytest.mark.parametrize(
    ("rate", "tables"),
    [
        ("2*x*u*b", {"parameters": {"b": -1}, "events": [{"at": 30, "set": {"b": 1}}]}),
        ("2*x*u*(w - 1)", {}),
    ],
)
def test_a_local_trough_is_followed_until_growth_returns(rate, tables):
    result = sd.solve(make({"u": rate, "w": "1/30"}, 60, mesh=LINE, initial={"u": 1}, **tables))
    assert result.totals["u"][-1] == pytest.approx(1, rel=5e-3)


def test_a_seed_beside_a_full_habitat_takes_off_on_time():
    start = {"u": "where(x > 0.9, 1e-20, 1)"}
    result = sd.solve(make("where(x > 0.9, 0.3, 0) * u*(1 - u)", 200, mesh=LINE, initial=start))
    assert gap(result.totals["u"], (15 + 1 / (1 + 1e20 * np.exp(-0.3 * result.times))) / 16) < 1e-3


def test_a_species_starts_from_zero_under_a_consistent_mass():
    result = sd.solve(make("x", solver={"mass": "consistent"}, **UNIFORM))
    assert result.totals["u"][-1] == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize("space", [{}, UNIFORM], ids=["well mixed", "line"])
class TestLayers:
    @pytest.mark.parametrize("height", [1e8, 1e20])
    def test_a_burst_is_not_swallowed(self, space, height):
        rates = {"u": "-u * u(t - 1)", "grazer": "-2 * u * grazer"}
        result = sd.solve(make(rates, 0.5, initial={"u": height, "grazer": 1}, **space))
        assert result.totals["grazer"][-1] == pytest.approx(math.exp(-2), rel=1e-4)

    @pytest.mark.parametrize("start", [0, 200])
    @pytest.mark.parametrize("thin", [5e-6, 1e-12])
    def test_a_steep_start(self, space, start, thin):
        result = sd.solve(make(f"(t >= {start}) / ({thin} + u/4)", 300, **space))
        exact = np.sqrt(16 * thin**2 + 8 * np.maximum(result.times - start, 0)) - 4 * thin
        assert result.totals["u"] == pytest.approx(exact, rel=1e-4, abs=1e-9) and not result.warnings

    def test_a_late_burst_far_below_the_rounding_of_the_clock_comes_back_through_a_delay(self, space):
        rates = {"u": "-k*u", "w": "-2*k*u*w", "v": "w(t - 10)"}
        tables = {"initial": {"u": 1, "w": 1}, "parameters": {"k": "1e18 * (t > 70)"}}
        totals = sd.solve(make(rates, 100, **tables, **space)).totals
        assert [totals["w"][-1], totals["v"][-1]] == pytest.approx(
            [math.exp(-2), 80 + 20 * math.exp(-2)], rel=1e-4
        )

    def test_a_species_that_reaches_zero_in_a_finite_time(self, space):
        result = sd.solve(make("-sqrt(u)", 4, initial={"u": 1}, **space))
        assert result.totals["u"] == pytest.approx(np.maximum(1 - result.times / 2, 0) ** 2, abs=1e-5)

    def test_a_tank_is_refilled_each_time_that_it_has_run_dry(self, space):
        case = make("-sqrt(u)", 10, initial={"u": 1}, events=[{"every": 3, "set": {"u": 1}}], **space)
        assert sd.solve(case).totals["u"][-1] == pytest.approx(0.25, rel=1e-4)

    def test_a_reset_from_a_huge_value_leaves_no_trace(self, space):
        result = sd.solve(make("1 + u^2", 5, events=[{"when": "mean(u) > 1e12", "set": {"u": 0}}], **space))
        assert result.totals["u"][-1] == pytest.approx(math.tan(5 - 1.5 * math.pi), rel=1e-3)

    @pytest.mark.parametrize("rate", [5e9, 1e10, 1e14])
    def test_a_spike_too_thin_for_the_history_is_pointed_out(self, space, rate):
        tables = {"parameters": {"k": rate}, "events": [{"every": 1, "set": {"a": "a + 1"}}]}
        with pytest.warns(sd.RunWarning, match="What a delay brings back"), suppress(sd.SolveError):
            sd.solve(make({"a": "-k*a", "u": "k*a(t - 0.25)"}, 3.5, **tables, **space))

    @pytest.mark.parametrize("rate", ["u^2", "-1/(2*u)", "1/(1 - t)^2"])
    def test_a_singularity_is_no_layer(self, space, rate):
        with pytest.raises(sd.SolveError, match=r"t = (1|0\.9999)"):
            sd.solve(make(rate, 2, initial={"u": 1}, **space))

    def test_a_stiff_delay_within_the_step_is_implicit(self, space):
        rate = "-1e6 * (u(t - 1e-7) - cos(t - 1e-7)) - sin(t)"
        result = sd.solve(make(rate, 1.5, history={"u": "cos(t)"}, **space))
        assert gap(result.totals["u"], np.cos(result.times)) < 1e-5 and result.summary["steps"] < 2000

    def test_a_stiff_run_resumes_exactly(self, space, tmp_path):
        rates = {"u": "1e5 * (v(t - 0.3) - u)", "v": "u*(1 - u(t - 1))"}
        case = make(rates, 6, initial={"u": 0.1, "v": 0.5}, output={"checkpoints": [0.001, 2.5]}, **space)
        whole = sd.solve(case, tmp_path / "whole")
        for at in (0.001, 2.5):
            again = sd.resume(tmp_path / "whole", at=at, out=tmp_path / str(at))
            assert again.totals["v"].tolist() == whole.totals["v"].tolist()
            assert again.summary["steps"] == whole.summary["steps"] < 3000

    def test_the_derivatives_of_a_stiff_run(self, space):
        """u follows v, so v' = -r v(t - tau), and v = 1 - r t + r^2 (t - tau)^2 / 2 up to t = 2 tau."""
        tables = {"initial": {"u": 1, "v": 1}, "parameters": {"r": 0.5, "tau": 1}}
        found = sd.sensitivity(
            make({"u": "1e7*(v - u)", "v": "-r*u(t - tau)"}, 1.8, **tables, **space), ["r", "tau"]
        )
        assert [found[key].totals["v"][-1] for key in ("r", "tau")] == pytest.approx([-1.48, -0.2], rel=1e-4)


@pytest.mark.parametrize(
    ("growth", "length", "end"),
    [("1 + 0*x", 100, 40), ("1.0*(x > 40)", 60, 45), ("2.0*(t > 20) + 0*x", 100, 35)],
    ids=["a pulled front", "across a barren stretch", "growth that starts late"],
)
def test_the_far_edge_of_a_front_is_followed(growth, length, end):
    """SciPy solves the same lumped equations, with a relative tolerance down to 1e-60."""
    mesh = {"interval": [0, length], "cells": 2 * length}
    result = sd.solve(make(f"({growth}) * u*(1 - u)", end, diffusion=1, mesh=mesh, initial={"u": "x < 1"}))
    x, sizes = result.case.mesh.points[:, 0], result.case.mesh.node_sizes
    steps = sparse.eye(len(x) - 1, len(x), 1) - sparse.eye(len(x) - 1, len(x))
    laplacian = sparse.diags(-2 / sizes) @ steps.T @ steps

    def rates(t, u):
        return laplacian @ u + eval(growth, {"x": x, "t": t}) * u * (1 - u)

    exact = solve_ivp(
        rates, (0, end), 1.0 * (x < 1), t_eval=result.times, rtol=1e-8, atol=1e-60, first_step=1e-6
    )
    assert gap(result.totals["u"], sizes @ exact.y) < 3e-4


@pytest.mark.parametrize(
    "value",
    ["t", "1 - exp(-(t/4)^4)", "min(1, max(0, t - 3))", "(1 + tanh(10*(t - 3))) / 2", "1 - tanh(10*t - 30)"],
)
def test_a_boundary_value_rises_from_zero_or_returns_to_it(value):
    result = sd.solve(make("0", 10, diffusion=1, mesh=LINE, boundary={"left": {"u": value}}))
    names = {"exp": math.exp, "tanh": math.tanh}

    def held(t):
        return eval(value.replace("^", "**"), names | {"t": t})

    def rates(t, u):
        return 64 * np.diff(np.r_[held(t), u, u[-2]], 2)

    exact = solve_ivp(
        rates, (0, 10), np.zeros(8), "LSODA", result.times, rtol=1e-10, atol=1e-12, max_step=0.05
    )
    totals = (np.array([held(t) for t in result.times]) + 2 * exact.y.sum(axis=0) - exact.y[-1]) / 16
    assert gap(result.totals["u"][1:], totals[1:]) < 1e-6


@pytest.mark.parametrize("rtol", [1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("start", [0, 2020])
def test_a_species_leaves_zero_smoothly_late_in_a_run(start, rtol):
    case = make("max(t - late, 0)^2", parameters={"late": start + 3}, rtol=rtol, **UNIFORM)
    result = sd.solve(case.set({"time.start": start, "time.end": start + 10}))
    assert result.totals["u"][-1] == pytest.approx(7**3 / 3, rel=max(10 * rtol, 1e-8))


def test_a_source_with_an_integrable_pole_at_the_start():
    result = sd.solve(make("1 / sqrt(t)", 4, **UNIFORM))
    assert result.totals["u"] == pytest.approx(2 * np.sqrt(result.times), abs=1e-4)


@pytest.mark.parametrize("rtol", [1e-6, 1e-10])
def test_a_species_crosses_zero_under_a_tight_tolerance(rtol):
    """On the way its relative rate of decay grows without bound, which is no trough."""
    result = sd.solve(make({"u": "v", "v": "-u"}, 10, initial={"u": 1}, rtol=rtol, **UNIFORM))
    assert gap(result.totals["u"], np.cos(result.times)) < 10 * rtol
    assert result.summary["steps"] < 40 * rtol ** (-1 / 6)


def test_a_pattern_grows_from_a_tiny_ripple_at_its_exact_rate():
    cells, rates = 40, {"u": "u - 2 - 2*(v - 3)", "v": "2*(u - 2) - 3*(v - 3)"}
    tables = {"mesh": {"interval": [0, 1], "cells": cells}, "initial": {"u": "2 + 1e-8*cos(pi*x)", "v": 3}}
    result = sd.solve(make(rates, 30, diffusion={"u": 0.01, "v": 1}, output={"times": [15]}, **tables))
    mode = (2 * cells * math.sin(math.pi / cells / 2)) ** 2
    root = np.linalg.eigvals([[1 - 0.01 * mode, -2], [2, -3 - mode]]).max()
    early, late = (
        (result.field("u", t) - 2)
        @ (result.case.mesh.node_sizes * np.cos(np.linspace(0, math.pi, cells + 1)))
        for t in (15, 30)
    )
    assert math.log(late / early) / 15 == pytest.approx(root, rel=1e-4)


@pytest.mark.parametrize("linear", ["auto", "gmres-jacobi", "amg", "direct"])
def test_every_linear_solver_agrees_with_extrapolated_fixed_steps(linear):
    coarse, fine = (sd.solve(sird(time__step=step, solver__tolerance=1e-10)) for step in (1 / 50, 1 / 100))
    result = sd.solve(sird(time__step=None, solver__linear=linear))
    for name in result.totals:
        assert gap(result.field(name), (4 * fine.field(name) - coarse.field(name)) / 3) < 5e-5


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_a_boundary_value_that_jumps_at_the_start_and_then_moves(mass):
    tables = {"initial": {"u": 1, "v": 0.5}, "boundary": {"left": {"u": "0.3 + sin(3*t)/10"}}}
    case = make({"u": "v - u", "v": "1 - v"}, 4, solver={"mass": mass}, **tables, **UNIFORM)
    result, fine = sd.solve(case), sd.solve(case.set({"time.step": 0.002}))
    assert gap(result.field("u"), fine.field("u")) < 1e-5 and result.summary["steps"] < 500


def test_a_branch_is_the_run_of_its_own_case(tmp_path):
    sd.solve(sird(time__step=None, output__checkpoints=[3]), tmp_path / "first")
    branch = sd.resume(
        tmp_path / "first", {"parameters.phi_r": 0.1, "time.rtol": 1e-7}, at=3, out=tmp_path / "b"
    )
    assert gap(branch.totals["r"], sd.solve(branch.case).totals["r"]) < 2e-5
    with pytest.raises(sd.InputError, match="another scheme"):
        sd.resume(tmp_path / "first", {"time.step": 0.1}, at=3, out=tmp_path / "c")


def test_convergence_in_the_mesh_is_not_hidden_by_the_error_in_time():
    tables = {
        "mesh": SQUARE,
        "initial": {"u": "cos(pi*x)"},
        "exact": {"u": "exp(-(1 + pi^2/10)*t) * cos(pi*x)"},
    }
    case = make("-u", diffusion=0.1, rtol=1e-3, **tables)
    assert sd.converge(case, refine="mesh", levels=4).order == pytest.approx(2, abs=0.1)


def test_convergence_in_time_estimates_the_true_error():
    tables = {"initial": {"u": 0.01}, "exact": {"u": "1 / (1 + 99*exp(-t))"}}
    first = sd.converge(make("u*(1 - u)", 12, rtol=1e-4, **tables, **UNIFORM)).levels[0]
    assert first.estimated_error == pytest.approx(first.exact_error, rel=0.05)


def test_a_derivative_by_a_switch_whose_time_depends_on_the_place():
    """u = (1 - a x) at t = 1, on the nodes that have switched."""
    case = make("t > a*x", mesh=LINE, parameters={"a": 0.6})
    assert sd.sensitivity(case, ["a"])["a"].totals["u"][-1] == pytest.approx(-0.5, rel=1e-3)


def test_a_switch_that_chatters_at_each_node_is_an_error(monkeypatch):
    monkeypatch.setattr(pace, "_WINDOW", 200)  # the same verdict on the pace, after a tenth of the wait
    with pytest.raises(sd.SolveError, match=r"switches back and forth|jumps or is singular"):
        sd.solve(make("where(u > 1, -1, 1)", 3, initial={"u": "x/2"}, **UNIFORM))


def test_the_benchmark_problem_is_within_1e_4(shared, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "scripts")
    from peers import lombardy

    case = lombardy.case(sd.read_mesh(shared / "reference" / "lombardy-bench.vtu"))
    result = sd.solve(case.set({"time.step": None, "time.scheme": None, "time.rtol": 1e-3, "solver": None}))
    exact = json.loads((shared / "reference" / "lombardy-bench-converged.json").read_text())
    assert max(gap(result.totals[name], np.array(exact[name])) for name in "sird") < 1e-4
    assert result.summary["steps"] < 350


@pytest.mark.parametrize("mesh", [{"interval": [0, 1], "cells": 100}, SQUARE | {"cells": [12, 12]}])
def test_fast_diffusion_does_not_damp_a_small_uniform_oscillation(mesh):
    tables = {"initial": {"u": 1 + 1e-7}}
    mixed = sd.solve(make("2 * u * (1 - u(t - 1))", 100, **tables).set({"time.rtol": 1e-13}))
    case = make("2 * u * (1 - u(t - 1))", 100, mesh=mesh, diffusion=1e6, **tables)
    assert np.ptp(mixed.totals["u"]) > 1
    np.testing.assert_allclose(sd.solve(case).totals["u"], mixed.totals["u"], atol=2e-4)


@pytest.mark.parametrize("first", [0, 1e-6])
def test_a_delayed_dose_feeds_a_tiny_species_late_on_the_clock(first):
    """Its first steps are shorter than the clock's resolution, and must still see the past move."""
    dose = [{"at": 20_005.5, "set": {"c": 10}}]
    case = make({"c": "-c", "u": "c(t - 2)"}, 20_020, initial={"u": first}, mesh=LINE, events=dose)
    result = sd.solve(case.set({"time.start": 20_000, "time.rtol": 1e-10}))
    assert result.totals["u"][-1] == pytest.approx(first - 10 * math.expm1(-12.5), rel=1e-9)
    assert result.summary["steps"] < 3000
