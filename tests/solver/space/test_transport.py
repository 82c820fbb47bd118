"""What holds of transport besides its order: conservation, bounds, exact jumps, solvers and warnings."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import in_space, last, unstructured, whole

import spatialdde as sd
from spatialdde.solver.algebra.whole.jacobian import Jacobian
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.problem import Problem

LINE, RING = {"interval": [0, 1], "cells": 100}, {"interval": [0, 1], "cells": 100, "periodic": True}
TRIANGLES = {"file": unstructured(12)}
TAXIS = {
    "u": "div([[0.02, 0.005], [0.005, 0.01]]*grad(u) - 0.2*u*grad(v(t - 0.2)) - u*[0.3, y])",
    "v": "laplace(v*(0.05 + 0.02*u))",
}
BUMPS = {"u": "exp(-20*((x - 0.3)^2 + (y - 0.4)^2))", "v": "1 + x*y"}


def fields(result, name="u"):
    return np.array([result.field(name, t) for t in result.times])


def has_warning(result, text):
    return any(text in each for each in result.warnings)


@pytest.mark.parametrize("time", [{"rtol": 1e-3}, {"step": 0.05}, {"step": 0.05, "scheme": "backward-euler"}])
@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_what_stands_under_div_is_conserved(time, mass):
    for totals in sd.solve(
        whole(TAXIS, TRIANGLES, initial=BUMPS, time=time, solver={"mass": mass})
    ).totals.values():
        assert np.ptp(totals) < 1e-13 * totals[0]


@pytest.mark.parametrize("linear", ["auto", "gmres-jacobi", "amg"])
def test_stiff_coupled_transport_needs_no_direct_solve(linear):
    equations = {
        "u": "laplace(u*(1 + v)) - dot([3, 1], grad(u))",
        "v": "div(grad(v) + 0.5*v*grad(u)) + u - v",
    }
    case = whole(equations, TRIANGLES, 0.2, initial=BUMPS, time={"step": 0.02})
    direct, other = (sd.solve(case.set({"solver.linear": each})) for each in ("direct", linear))
    assert last(other) == pytest.approx(last(direct), rel=2e-5)
    assert other.summary["newton_iterations"] == other.summary["failed_linear_solves"] == 0


def test_the_iterations_of_multigrid_hardly_grow_with_the_mesh():
    equations = {
        "u": "laplace(u*(1 + v)) - dot([3, 1], grad(u))",
        "v": "div(grad(v) + 0.5*v*grad(u)) + u - v",
    }
    case = whole(equations, TRIANGLES, 0.1, initial=BUMPS, time={"step": 0.02}, solver={"linear": "amg"})
    coarse, fine = (sd.solve(case.set({"mesh.refine": k})).summary["linear_iterations"] for k in (1, 3))
    assert fine < 2 * coarse


@pytest.mark.parametrize(
    "equation", ["1e-5*laplace(u) - dot(w, grad(u))", "div(1e-5*grad(u) - u*w)", "-div(u*w)"]
)
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_front_under_strong_drift_neither_rings_nor_goes_negative(equation, dimension):
    mesh, drift = (LINE, [1]) if dimension == 1 else ({"file": unstructured(24)}, [1, 0])
    tables = {"parameters": {"w": drift}, "initial": {"u": "0.15 < x < 0.45"}, "time": {"rtol": 1e-4}}
    result = sd.solve(whole(equation, mesh, 0.25, **tables))
    assert fields(result).min() > -1e-6 and fields(result).max() < 1 + 1e-6
    sizes, x = result.case.mesh.node_sizes, result.case.mesh.points[:, 0]
    assert np.diff(fields(result)[[0, -1]] @ (sizes * x))[0] / result.totals["u"][0] == pytest.approx(
        0.25, rel=0.04
    )
    assert has_warning(result, "too coarse for the drift of u") and not has_warning(result, "negative")


def test_a_shock_moves_at_its_speed():
    result = sd.solve(
        whole("-dx(u^2/2)", LINE, initial={"u": "x < 0.2"}, boundary={"left": {"u": 1}}, time={"rtol": 1e-4})
    )
    assert np.ptp(result.totals["u"]) == pytest.approx(0.5, abs=2e-3) and fields(result).max() < 1 + 1e-6


def test_a_smooth_wave_without_diffusion_is_far_better_than_upwind_and_gets_no_warning():
    case = whole("-u_x", RING, initial={"u": "2 + sin(2*pi*x)"})
    results = [sd.solve(case.set({"mesh.refine": k})) for k in (0, 1)]
    errors = [np.std(np.diff(fields(each)[[0, -1]], axis=0)) for each in results]
    assert errors[0] < 0.01 and np.log2(errors[0] / errors[1]) > 1.7 and not results[0].warnings


@pytest.mark.parametrize("pair", [("-v_x", "-u_x"), ("-div([v, 0])", "-u_x")])
def test_a_system_of_waves_keeps_its_energy_on_irregular_triangles(pair):
    equations = dict(zip("uv", pair, strict=True))
    tables = {"initial": {"u": "sin(pi*x)"}, "boundary": {"all": {"v": 0}}, "model": {"signed": ["u", "v"]}}
    result = sd.solve(whole(equations, {"file": unstructured(8)}, 20, **tables))
    energy = (fields(result) ** 2 + fields(result, "v") ** 2) @ result.case.mesh.node_sizes
    assert energy == pytest.approx(energy[0], rel=2e-3)


@pytest.mark.parametrize(
    ("scheme", "step", "warns"), [("bdf2", 0.1, True), ("backward-euler", 0.01, True), ("bdf2", 0.002, False)]
)
def test_a_fixed_step_that_damps_a_moving_wave_warns(scheme, step, warns):
    result = sd.solve(
        whole(
            "0.01*u_xx - u_x", RING, initial={"u": "2 + sin(2*pi*x)"}, time={"scheme": scheme, "step": step}
        )
    )
    error = np.abs(
        last(result) - 2 - np.exp(-0.04 * np.pi**2) * np.sin(2 * np.pi * result.case.mesh.points[:, 0])
    ).max()
    assert has_warning(result, "too long for the drift") == warns == (error > 0.05)


@pytest.mark.parametrize(
    "diffusivity",
    [
        "where((x >= 0.5)*(x < 0.51), 1e-4, 1)",
        "where(wall, 1e-4, 1)",
        {"regions": {"wall": 1e-4}, "elsewhere": 1},
        "data",
    ],
)
def test_a_barrier_of_one_cell_is_exact(diffusivity):
    mesh = sd.load({"model": {"reaction": {"u": 0}}, "mesh": LINE, "time": {"end": 1}}).mesh
    mesh = {
        "file": replace(mesh, cell_data={"data": np.where(np.arange(100) == 50, 1e-4, 1)}),
        "regions": {"wall": "0.5 < x < 0.51"},
    }
    boundary = {"left": {"u": 1}, "right": {"u": 0}}
    case = whole(
        "div(D*grad(u))", mesh, 20000, parameters={"D": diffusivity}, boundary=boundary, time={"step": 100}
    )
    assert -100 * np.diff(last(sd.solve(case)))[0] == pytest.approx(1 / (0.99 + 100), rel=1e-6)
    assert sd.stability(
        case.set({"boundary.left.u": 0, "boundary.right": None})
    ).leading.real == pytest.approx(-0.02, rel=0.02)


def test_a_barrier_that_an_event_sets_is_refused():
    with pytest.raises(sd.InputError, match="would leak"):
        whole("div(D*grad(u))", LINE, parameters={"D": "x < 0.5"}, events=[{"at": 0.5, "set": {"D": "D/2"}}])


def test_coefficients_by_region_give_exact_totals():
    mesh = {"rectangle": [[0, 0], [1, 1]], "cells": [4, 3], "regions": {"a": "x < 0.25", "b": "x > 0.25"}}
    rates = {
        "k": "k*one",
        "over": "one/k",
        "either": "where(a, 3*one, one^2)",
        "mean": "mean(k*one, a)",
        "flow": "convolve(k*one, F)",
    }
    tables = {
        "parameters": {"k": {"regions": {"a": 0.01, "b": 10}}},
        "kernels": {"F": in_space("flows", table=[["a", "b", "1/2"]])},
    }
    result = sd.solve(
        whole(
            {f"by_{name}": rate for name, rate in rates.items()} | {"one": 0},
            mesh,
            initial={"one": 1},
            **tables,
        )
    )
    wanted = [0.0025 + 7.5, 25 + 0.075, 1.5, 0.01, 0.00375, 1]
    assert [each[-1] for each in result.totals.values()] == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    "equation",
    ["0.1*laplace(u) + u_xx/10", "div(0.2*grad(u))", "laplace(u/5)", "dx(2*u*u_x)", "laplace(u^2)"],
)
def test_a_whole_equation_of_self_diffusion_takes_the_fast_path(equation):
    case = whole(f"{equation} - u(t - 1)/4", LINE, initial={"u": "2 + cos(pi*x)"}, time={"step": 0.01})
    assert not Simulation(Problem(case)).past.spatial
    parts = {
        "reaction": {"u": "-u(t - 1)/4"},
        "diffusion": {"u": "2*u" if "2*u" in equation or "^" in equation else 0.2},
    }
    assert last(sd.solve(case)) == pytest.approx(last(sd.solve(case.set({"model": parts}))), abs=1e-12)


def test_the_general_path_agrees_with_the_fast_one():
    tables = {"initial": BUMPS, "time": {"step": 0.05}, "solver": {"tolerance": 1e-11}}
    fast, general = (
        whole({"u": f"div((0.1 + u*v)*{tensor}grad(u))", "v": "-u(t - 0.2)"}, TRIANGLES, **tables)
        for tensor in ("", "[[1, 0], [0, 1 + 1e-15]]*")
    )
    assert Simulation(Problem(general)).past.spatial and not Simulation(Problem(fast)).past.spatial
    assert last(sd.solve(general)) == pytest.approx(last(sd.solve(fast)), abs=1e-9)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_the_whole_jacobian_is_the_derivative_of_the_residual(seed):
    """With the limiter at work, a short delay, nonlocal terms and a tied boundary value."""
    equations = {
        "u": "div(0.01*(1 + mean(v))*grad(u) - u*grad(v(t - 0.01))) - 3*u_y*v + u*convolve(u*v, K)",
        "v": "div(v*[[1, 0.2], [0.2, 1]]*grad(v)) + u_x^2",
    }
    tables = {"kernels": {"K": in_space("gaussian", sd=0.4)}, "boundary": {"left": {"v": "u*integral(v)"}}}
    scheme = Simulation(
        Problem(whole(equations, {"file": unstructured(4)}, initial=BUMPS, time={"step": 0.05}, **tables))
    ).scheme
    step, rng = scheme.equations, np.random.default_rng(seed)
    u, direction = 1 + rng.random((2, 2, scheme.problem.width))
    scheme._open_piece(0.05, 0.05, 2)
    step.prepare(0.05, 20.0)
    sides = []
    for side in (-1, 1, 0):
        step.evaluate(u + side * 1e-6 * direction)
        sides.append(step.residual.copy())
    present = Present(scheme.problem, scheme.past, 0.05, u)
    jacobian = Jacobian(step, present, step.scalars, step.sizes(u), "direct", upwind=False)
    assert jacobian.solve_whole((sides[1] - sides[0]) / 2e-6)[0] == pytest.approx(direction, abs=1e-3)


@pytest.mark.parametrize("term", ["1e7*(convolve(u, K) - u)", "1e7*(mean(u) - u)"])
def test_a_stiff_nonlocal_term_levels_a_field_and_keeps_its_total(term):
    tables = {"kernels": {"K": in_space("gaussian", sd=0.1)}, "initial": {"u": "1 + cos(2*pi*x)"}}
    assert last(sd.solve(whole(f"{term} - u", RING, **tables))) == pytest.approx(np.exp(-1), rel=1e-4)


def test_nonlocal_growth_that_outruns_a_step_is_not_turned_into_decay():
    result = sd.solve(whole("30*mean(u)", LINE, 0.2, initial={"u": "1 + x"}, time={"step": 0.1}))
    assert fields(result).min() > 0 and has_warning(result, "halved")


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("-0.1*laplace(u)", r'in "laplace\(u\)": the diffusivity is negative'),
        ("div([[1, 2], [2, 1]]*grad(u))", r"grad\(u\)\)\": the diffusivity is negative in some direction"),
        ("(x - 0.2)*laplace(u)", "the diffusivity is negative"),
        ("laplace(u(t - 1))", "all delayed"),
        (
            {"u": "laplace(u + 2*v)", "v": "laplace(v + 2*u)"},
            r"laplace\(u \+ 2\*v\).*like backward diffusion",
        ),
        ({"u": "v", "v": "-laplace(u)"}, "like backward diffusion"),
        ({"u": "v_x", "v": "-u_x"}, "like backward diffusion"),
    ],
)
def test_what_has_no_solution_is_refused_at_once(equations, message):
    with pytest.raises(sd.InputError, match=message):
        sd.solve(whole(equations, TRIANGLES, initial={"u": "1 + x^2"}))


@pytest.mark.parametrize("time", [{}, {"step": 0.01}])
def test_diffusion_that_turns_backward_stops_the_run(time):
    with pytest.raises(sd.SolveError, match="Backward diffusion"):
        sd.solve(whole("(1 + x)*(0.5 - t)*laplace(u)", LINE, initial={"u": "cos(pi*x)"}, time=time))


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("0.1*u_xx + 0.2*u_xx(t - 1)", "outweighs"),
        ("0.01*u_xx + laplace(delayed(u^2, w))", "outweighs"),
        ({"u": "0.1*u_xx + v_xx(t - 1)", "v": "0.1*v_xx + u_xx(t - 1)"}, "outweighs"),
        ({"u": "0.1*u_xx + 5*div(u*grad(v(t - 1)))", "v": "u - v"}, None),
        ("0.1*u_xx + 0.09*u_xx(t - 1)", None),
        ("-u_x(t - 1)", "nothing diffuses it"),
        ("-u_x", "drifts in across the boundary at x = 0,"),
        ("u_xx - div(u*grad(0.2*(x > 0.5)))", "a spike"),
        ("convolve(u, K)", "no wider than a cell"),
    ],
)
def test_doubtful_equations_warn(equations, message):
    kernels = {
        "w": {"type": "gamma", "mean": 1, "sd": 0.3},
        "K": in_space("formula", weight="exp(-1e4*distance)"),
    }
    result = sd.solve(
        whole(equations, LINE | {"cells": 30}, 0.01, initial={"u": "2 + cos(pi*x)"}, kernels=kernels)
    )
    assert has_warning(result, message) if message else result.warnings == []


@pytest.mark.parametrize("potential", ["1e-4*u - v", "(1e-4*u - v)*2/2", "-(1 + v - 1e-4*u)^2"])
def test_drift_under_one_gradient_with_the_diffusion_is_stabilised(potential):
    start = {"u": "1 + (abs(x - 0.3) < 0.1)", "v": "x" if "^2" not in potential else "sqrt(1 + x) - 1"}
    ends = {"left": {"u": 1}, "right": {"u": {"flux": "-u"}}}
    case = whole({"u": f"div(u*grad({potential}))", "v": 0}, LINE, 0.3, initial=start, boundary=ends)
    result = sd.solve(case)
    assert fields(result).min() > 0.995 and fields(result).max() < 2.005
    assert has_warning(result, "Peclet")


def test_porous_diffusion_in_a_well_reaches_its_exact_profile():
    mesh = {"interval": [-5, 5], "cells": 200}
    result = sd.solve(whole("div(u*grad(u + x^2/2))", mesh, 30, initial={"u": "max(0, 1 - x^2/4)/4"}))
    x = result.case.mesh.points[:, 0]
    assert last(result) == pytest.approx(np.maximum(0, (1 - x**2) / 2), abs=0.015)  # of mass 2/3


def test_a_pressure_that_is_a_power_of_a_sum_is_of_second_order():
    """With u = v, each follows u_t = (u (4 u^2)_x)_x = (8/3 u^3)_xx."""
    equations = {name: f"div({name}*grad((u + v)^2))" for name in "uv"}
    gaps = []
    for cells in (20, 40):
        mesh, start = {"interval": [0, 1], "cells": cells}, "1 + 0.5*cos(pi*x)"
        pair = sd.solve(whole(equations, mesh, 0.01, initial=dict.fromkeys("uv", start), time={"rtol": 1e-9}))
        fine = whole(
            "8/3*laplace(u^3)", mesh | {"cells": 640}, 0.01, initial={"u": start}, time={"rtol": 1e-9}
        )
        gaps.append(np.abs(last(pair) - last(sd.solve(fine))[:: 640 // cells]).max())
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("symmetry", "dimension"), [("cylinder", 2), ("sphere", 3)])
@pytest.mark.parametrize("mass", ["lumped", "consistent"])
@pytest.mark.parametrize("flux", ["u*x", "u*grad(x^2/2)"])
def test_radial_drift_is_right_at_the_centre(symmetry, dimension, mass, flux):
    mesh, ends = LINE | {"symmetry": symmetry}, {"right": {"u": {"flux": "-u"}}}
    case = whole(
        f"1e-3*laplace(u) - div({flux})", mesh, initial={"u": 1}, boundary=ends, solver={"mass": mass}
    )
    assert last(sd.solve(case)) == pytest.approx(np.exp(-dimension), rel=1e-4)


@pytest.mark.parametrize(
    ("skew", "width", "warns"), [(-0.99, 0.01, True), (0.99, 0.01, False), (-0.5, 0.1, False)]
)
def test_a_tensor_across_the_diagonals_warns_where_the_solution_is_steep(skew, width, warns):
    mesh, start = {"rectangle": [[-1, -1], [1, 1]], "cells": [60, 60]}, f"0.1 + exp(-(x^2 + y^2)/{width})"
    result = sd.solve(whole(f"div([[1, {skew}], [{skew}, 1]]*grad(u))", mesh, 0.03, initial={"u": start}))
    peak = 0.1 + width / np.sqrt((width + 0.12) ** 2 - (0.12 * skew) ** 2)
    assert has_warning(result, "tensor") == warns == (abs(last(result).max() / peak - 1) > 0.02)


def test_a_layer_that_diffusion_makes_is_not_blamed_on_the_step_of_the_drift():
    mesh, ends = LINE | {"cells": 30}, {"left": {"u": 0.5}}
    case = whole("0.2*u_xx - 0.5*u_x - 0.3*u", mesh, 3, initial={"u": 1}, boundary=ends, time={"step": 0.013})
    assert not has_warning(sd.solve(case), "drift")


def test_a_tail_that_a_kernel_reads_as_zero_is_no_unstable_rest():
    mesh, kernels = {"interval": [0, 200], "cells": 700}, {"K": in_space("gaussian", sd=1)}
    case = whole("convolve(u, K) - u^2", mesh, 30, initial={"u": "0.5*exp(-(x - 20)^2)"}, kernels=kernels)
    assert not has_warning(sd.solve(case), "rests")


@pytest.mark.parametrize("linear", ["gmres-jacobi", "amg"])
def test_a_fast_exchange_beside_transport_needs_no_shorter_step_with_an_iterative_solver(linear):
    equations = {
        "u": "0.1*laplace(u) + div(0.01*u*grad(u(t - 1))) + u*(1 - u) - 2e4*(u^2 - 2*w)",
        "w": "0.05*laplace(w) + 2e4*(u^2 - 2*w) - w/2",
    }
    start = {"u": "1 + 0.7*sin(40*x)", "w": "0.7 + 0.3*cos(25*x)"}
    case = whole(
        equations, LINE | {"cells": 10}, initial=start, time={"step": 0.01, "scheme": "backward-euler"}
    )
    direct, other = (sd.solve(case.set({"solver.linear": each})) for each in ("direct", linear))
    assert other.summary["picard_iterations"] < 1.15 * direct.summary["picard_iterations"]
    assert fields(other) == pytest.approx(fields(direct), rel=1e-5)
