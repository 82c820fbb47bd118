"""The one linearisation, against the compiled residual, scikit-fem's own weak forms, and the roots by mode."""

import numpy as np
import pytest
import skfem
from problems import make
from skfem.helpers import dot, grad

import spatialdde as sd
from spatialdde.analysis.stability.steady.search import rest_of
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.problem import Problem

PLATE = {"rectangle": [[0, 0], [2, 1]], "cells": [5, 3]}
RATES = {"u": "p*u*(1 - v(t - 0.03)) - u(t - 0.5)^2", "v": "u*delayed(gain, w) - v^2"}
TABLES = {
    "define": {"gain": "u*v"},
    "kernels": {"w": {"type": "uniform", "low": 0, "high": 0.4}},
    "parameters": {"p": 1.3},
    "step": 0.1,
}
ON_A_MESH = {
    "mesh": PLATE,
    "diffusion": {"u": "0.2*p*(1 + v^2)", "v": "0.1*(u + u(t - 0.02))"},
    "initial": {"u": "1 + 0.3*sin(3*x + y)", "v": "0.5 + 0.2*x*y"},
    "boundary": {"left": {"u": 1}, "right": {"v": {"flux": "-0.4*v*u"}}},
}
VARIANTS = {
    "lumped": (ON_A_MESH, None),
    "consistent": (ON_A_MESH | {"solver": {"mass": "consistent"}}, None),
    "with derivatives": (ON_A_MESH, {"parameters.p": 1.0}),
    "no mesh": ({"scheme": "bdf2", "initial": {"u": 1, "v": 0.5}}, None),
}


def within_a_step(tables, seeds):
    """The equations of the fourth step, and their solution."""
    simulation = Simulation(Problem(make(RATES, **TABLES, **tables), seeds))
    scheme = simulation.scheme
    for _ in range(3):
        list(scheme.advance(1.0, np.empty(0)))
    assert scheme._solve_step(0.4, 0.0) is None
    return scheme.equations, scheme.formula.state(-1).copy()


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_is_the_derivative_of_the_compiled_residual(variant):
    equations, u = within_a_step(*VARIANTS[variant])
    equations.evaluate(u)
    a, weights = equations.scalars[0], equations.scalars[1:]
    assert 0 < np.count_nonzero(weights) < len(weights)
    present = Present(equations.problem, equations.past, equations.t, u)
    linear, shares = present.linearised(), dict(zip(equations.past.nodes, weights, strict=True))
    delayed = sum(shares[each.leaf] * linear.delayed(each) for each in linear.terms if each.leaf in shares)
    jacobian = a * linear.mass(equations.consistent) - linear.present() - delayed
    at_once = present.linearised(weights).present()  # from the expressions that Picard's kernel compiles
    assert at_once.toarray() == pytest.approx((linear.present() + delayed).toarray(), abs=1e-13)

    def residual(state):
        equations.evaluate(state)
        return equations.residual * equations.mass

    direction = np.random.default_rng(0).normal(size=u.shape) * linear.free
    expected = (residual(u + 1e-5 * direction) - residual(u - 1e-5 * direction)) / 2e-5
    found = (jacobian @ direction.ravel()).reshape(u.shape) * linear.free
    assert found == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())


def about(case, state):
    """The linearisation, and what turns one of its blocks into the weak form in the mesh's numbering."""
    rest = rest_of(case, state, 0.0)
    rank = rest.equations.problem.operators.rank
    return rest.linear, lambda block: case.mesh.node_sizes[:, None] * block.toarray()[np.ix_(rank, rank)]


def test_a_delayed_diffusivity_about_a_profile_against_the_weak_form():
    case = make("0", diffusion="1 + 2*u + 3*u(t - 1)", mesh=PLATE, step=0.1, solver={"mass": "consistent"})
    x, y = case.mesh.points.T
    state = 1 + np.sin(2 * x) * y
    linear, in_order = about(case, state[None])
    basis = skfem.Basis(skfem.MeshTri(case.mesh.points.T, case.mesh.cells.T), skfem.ElementTriP1())

    def assembled(form):
        return skfem.BilinearForm(form).assemble(basis, u=basis.interpolate(state)).toarray()

    spreading = assembled(lambda v, w, at: (1 + 5 * at.u) * dot(grad(v), grad(w)))
    carried = assembled(lambda v, w, at: v * dot(grad(at.u), grad(w)))
    present, delayed = sorted(zip((each.is_delayed for each in linear.readings), linear.blocks, strict=True))
    assert in_order(present[1]) == pytest.approx(-spreading - 2 * carried, abs=1e-12)
    assert in_order(delayed[1]) == pytest.approx(-3 * carried, abs=1e-12)
    assert in_order(linear.mass) == pytest.approx(assembled(lambda v, w, _: v * w), abs=1e-14)


def test_the_roots_by_mode_make_its_characteristic_matrix_singular():
    rates = {"u": "2*u*(1 - u(t - 1)) - v", "v": "u(t - 0.3) - 1 - v"}
    case = make(rates, diffusion={"u": "0.05*u", "v": 0.2}, mesh=PLATE, step=0.1, initial={"u": 1, "v": 0})
    found = sd.stability(case)
    linear, _ = about(case, np.array([1.0, 0.0]))

    def nearness(z):
        values = np.linalg.svd(linear.at(z).sparse.toarray(), compute_uv=False)
        return values[-1] / values[0]

    assert len(set(found.root_modes)) > 2
    assert max(map(nearness, found.roots)) < 1e-10 < 1e-5 < min(map(nearness, found.roots + 0.01))
