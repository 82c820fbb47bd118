"""Steps on which the iteration first diverges. What is accepted must solve the step's equations all the same."""

import numpy as np
import pytest
import skfem
from problems import make
from skfem.helpers import dot, grad

import spatialdde as sd
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem

BUMP = "max(0, 1 - ((x - 0.5)/0.2)^2)"
MESH = {"rectangle": [[0, 0], [1, 1]], "cells": [7, 6]}
# Each as typed, and as a function of u and of the delayed u, which is called v.
DIFFUSIVITIES = [("u^4", lambda u, v: u**4), ("u^4 + v^2", lambda u, v: u**4 + v**2)]
RATES = [("-c*u*v", lambda u, v: -u * v), ("c*u*(1 - v)", lambda u, v: u * (1 - v))]


@pytest.mark.parametrize("seed", range(24))
def test_a_diverging_iterate_leaves_no_trace(seed):
    """Neither in the residual's allowance for rounding, nor in a delay within the step."""
    rng = np.random.default_rng(seed)
    (spreading, diffusivity), (reaction, rate) = DIFFUSIVITIES[seed % 2], RATES[seed // 2 % 2]
    step, c, is_local, is_lumped = rng.choice([0.1, 0.5, 2]), rng.uniform(0.5, 6), *(rng.random(2) < 0.5)
    tables = {
        "define": {"v": "u(t - lag*x)" if is_local else "u(t - lag)"},
        "parameters": {"c": c, "lag": step / 256, "height": rng.uniform(1, 8)},
        "initial": {"u": f"height*{BUMP}"},
        "solver": {"mass": "lumped" if is_lumped else "consistent"},
    }
    case = make(
        reaction, 3 * step, diffusion=spreading, mesh=MESH, step=step, scheme="backward-euler", **tables
    )
    problem, mesh = Problem(case), case.mesh
    scheme, lags = Simulation(problem).scheme, step / 256 * (mesh.points[:, 0] if is_local else 1)
    basis = skfem.Basis(skfem.MeshTri(mesh.points.T, mesh.cells.T), skfem.ElementTriP1())
    mass = (
        np.diag(mesh.node_sizes) if is_lumped else skfem.BilinearForm(lambda u, w, _: u * w).assemble(basis)
    )
    stiffness = skfem.BilinearForm(lambda u, w, at: at.d * dot(grad(u), grad(w)))
    while scheme.t < 2.999 * step:  # step by step, as one may be halved
        then, old = scheme.t, problem.in_mesh_order(scheme.state)[0]
        list(scheme.advance(3 * step, np.empty(0)))
        h, u = scheme.t - then, problem.in_mesh_order(scheme.state)[0]
        v = u + lags / h * (old - u)
        flow = stiffness.assemble(basis, d=basis.interpolate(diffusivity(u, v))) @ u
        residual = (mass @ (u - old) + h * flow) / mesh.node_sizes - h * c * rate(u, v)
        assert np.linalg.norm(residual) < 1e-4 * np.linalg.norm(u)


def test_nor_does_one_pass_among_the_sensitivity_equations():
    rates = {"u": "-200*u*v/(0.05 + u) + v(t - tau)", "v": "u(t - tau) - 3*v*u"}
    spreading = {"u": "u^4 + u(t - tau)^2*v^2", "v": "0.1*(u + v)^2"}
    tables = {"initial": {"u": f"3*{BUMP}"}, "solver": {"mass": "consistent"}}
    tables |= {"mesh": {"interval": [0, 1], "cells": 30}, "parameters": {"tau": 0.07}}
    case = make(rates, 2, diffusion=spreading, step=0.5, **tables).set({"initial.v": "0.1 + x"})
    low, high = (
        sd.solve(case.set({"parameters.tau": 0.07 + change, "solver.tolerance": 1e-10})).totals["v"][-1]
        for change in (-1e-5, 1e-5)
    )
    assert sd.sensitivity(case, "tau")["tau"].totals["v"][-1] == pytest.approx((high - low) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("diffusivity", [1e9, 1e13, 1e16, 1e20, 1e30])
@pytest.mark.parametrize("mesh", [MESH, {"interval": [0, 1], "cells": 200}])
def test_diffusion_beyond_the_arithmetic_is_well_mixed_or_refused(mesh, diffusivity):
    case = make("u*(1 - u)", 3, diffusion=diffusivity, mesh=mesh, step=0.1, initial={"u": "0.2*x"})
    try:
        assert sd.solve(case).totals["u"][-1] == pytest.approx(1 / (1 + 9 * np.exp(-3)), rel=0.02)
    except sd.SolveError:
        assert diffusivity > 1e13


def test_a_blow_up_does_not_hide_behind_its_own_diffusivity():
    """u = 1 / (1/3 - t)."""
    with pytest.raises(sd.SolveError, match=r"t = 0\.3"):
        sd.solve(make("u^2", 1, diffusion="u^6", mesh=MESH, step=0.01, initial={"u": "2.9 + 0.2*x"}))
