import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from skfem.models.poisson import mass

import spatialdde as sd
from spatialdde.solver.kernels import diffusion
from spatialdde.solver.kernels.lanes import padded
from spatialdde.solver.kernels.memory import aligned
from spatialdde.solver.space.operators import operators_of


@pytest.mark.parametrize(
    "grid",
    [
        skfem.MeshLine(np.linspace(0, 1, 12) ** 2),
        skfem.MeshTri.init_circle(2),
        skfem.MeshTri.init_lshaped().refined(2),
    ],
)
def test_kernels_agree_with_scikit_fem(grid):
    basis, operators, nodes = skfem.Basis(grid, grid.elem()), operators_of(sd.read_mesh(grid)), grid.nvertices
    order, lanes, rng = operators.order, np.arange(4), np.random.default_rng(1)
    coefficients, u = rng.random((2, 4, nodes))
    packed, weights, product = (
        aligned((padded(nodes), 4)),
        aligned((len(operators.mass_edges), 4)),
        np.zeros((4, nodes)),
    )
    packed[:nodes] = coefficients.T[order]
    diffusion.refill(operators.edges, packed, np.empty(0), 1.0, weights)
    work = aligned((2, padded(nodes), 4))
    diffusion.add_diffusion(
        operators.edges, packed, u.take(order, axis=1), lanes, np.ones(nodes), work, product, lanes
    )
    form = skfem.BilinearForm(lambda u, v, w: w["d"] * dot(grad(u), grad(v)))
    for k in lanes:
        wanted = form.assemble(basis, d=basis.interpolate(coefficients[k])).toarray()
        refilled = operators.pattern.matrix(weights[:, k], np.zeros(nodes)).toarray()
        assert refilled == pytest.approx(wanted[np.ix_(order, order)], abs=1e-12)
        assert product[k] == pytest.approx((wanted @ u[k])[order], abs=1e-12)
    assert operators.consistent_mass.toarray() == pytest.approx(
        mass.assemble(basis).toarray()[np.ix_(order, order)]
    )
