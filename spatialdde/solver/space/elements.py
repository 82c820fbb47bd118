"""Sparse P1 matrices, assembled from the element matrices that scikit-fem gives."""

from typing import Any

import numpy as np

from spatialdde.mesh.mesh import Mesh


class Elements:
    """In the mesh's numbering of nodes, or in the solver's. Without a mesh there are `width` nodes of size 1."""

    def __init__(self, mesh: Mesh | None, width: int = 1, in_solver_order: bool = False) -> None:
        self.sizes: np.ndarray = np.ones(width)  # the lumped mass
        if mesh is not None:
            from spatialdde.solver.space.operators import operators_of

            self.operators = operators_of(mesh)
            self.cells = self.operators.cells if in_solver_order else mesh.cells
            self._nodes = slice(None) if in_solver_order else self.operators.rank
            self.sizes = self.operators.mass[self._nodes]

    def mass(self, consistent: bool) -> Any:
        return (
            self.operators.consistent_mass[self._nodes][:, self._nodes]
            if consistent
            else diagonal(self.sizes)
        )

    def stiffness(self, diffusivity: np.ndarray) -> Any:
        """K(D), the weak form of -div(D grad u), with a D for each cell."""
        return self._assembled(self.operators.cell_stiffness * diffusivity[:, None, None])

    def flows(self, u: np.ndarray) -> Any:
        """The derivative of K(D) u by the nodal values of D."""
        flows = np.einsum("cij,cj->ci", self.operators.cell_stiffness, u[self.cells]) / self.cells.shape[1]
        return self._assembled(flows[:, :, None])

    def _assembled(self, local: np.ndarray) -> Any:
        from scipy import sparse

        data, rows, columns = map(
            np.ravel, np.broadcast_arrays(local, self.cells[:, :, None], self.cells[:, None])
        )
        return sparse.csr_array((data, (rows, columns)), shape=(len(self.sizes),) * 2)


def diagonal(entries: np.ndarray) -> Any:
    from scipy import sparse

    return sparse.diags_array(entries)


def factorised(matrix: Any, pivoting: float = 0.0) -> Any:
    """Sparse LU that keeps each diagonal pivot above `pivoting` times its column's largest entry."""
    from scipy.sparse.linalg import splu

    # Outside the symmetric mode, this ordering takes minutes on an unstructured mesh.
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, options={"SymmetricMode": True})
