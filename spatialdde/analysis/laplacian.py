"""The diffusion operators that a run uses, as sparse matrices in the mesh's own numbering."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.analysis.linearise import Frozen, check_finite
from spatialdde.case.case import Case
from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import ZERO

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def stiffness(mesh: Mesh, diffusivity: np.ndarray) -> csr_array:
    """The weak form of -div(D grad u), with each cell's D the mean over its corners."""
    from scipy import sparse

    from spatialdde.solver.space.operators import operators_of

    local = operators_of(mesh).cell_stiffness * diffusivity[mesh.cells].mean(axis=1)[:, None, None]
    rows, columns = np.broadcast_arrays(mesh.cells[:, :, None], mesh.cells[:, None, :])
    return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(len(mesh.points),) * 2)


def diffusivities(case: Case, state: np.ndarray, t: float) -> np.ndarray:
    """As (species, nodes)."""
    moving = {flux.row: flux.coefficient for flux in case.equations.system.fluxes}
    found = Frozen(case, [moving.get(row, ZERO) for row in range(len(state))], t).values(state)
    check_finite(case, case.species, found.T[:, :, None])
    for row in np.flatnonzero(found.min(axis=1) < 0)[:1]:
        raise InputError(
            f"[model.diffusion] {case.species[row]}: is negative ({found[row].min():.4g}) at this state, "
            "where the problem is ill-posed. Give it a floor, as in max(n, 0)."
        )
    return found


def free_nodes(case: Case) -> np.ndarray:
    """As (species, nodes): false where a boundary holds the value, so that no disturbance lives there."""
    free = np.ones((len(case.species), len(case.mesh.points) if case.mesh else 1), bool)
    for held in case.equations.system.held:
        free[held.row] = evaluate([held.mask], case.equations.values)[0] == 0
    return free


def factorised(matrix: Any, pivoting: float = 0.0) -> Any:
    """Sparse LU that keeps each diagonal pivot above `pivoting` times its column's largest entry."""
    from scipy.sparse.linalg import splu

    # Outside the symmetric mode, this ordering takes minutes on an unstructured mesh.
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, options={"SymmetricMode": True})
