"""What scikit-fem says of each linear element."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spatialdde.mesh.mesh import Mesh

_CELLS_AT_ONCE = 200_000  # bounds the memory that assembly takes


def element_matrices(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Stiffness and mass, each of shape (cells, corners, corners).

    K_ij and M_ij are the integrals over the cell of grad hat_i . grad hat_j and of hat_i hat_j.
    """
    import skfem
    from skfem.helpers import dot, grad

    laplace = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) * mesh.girth(w.x[0]))
    mass = skfem.BilinearForm(lambda u, v, w: u * v)
    parts = [[form.elemental(basis).tolocal() for form in (laplace, mass)] for basis in _bases(mesh)]
    stiffness, masses = map(np.concatenate, zip(*parts, strict=True))
    if mesh.symmetry:  # the rows must add up to the corners' sizes
        sizes = mesh.corner_sizes[:, :, None]
        shared = 2 / 3 * sizes.prod(axis=1, keepdims=True) / sizes.sum(axis=1, keepdims=True)
        masses = sizes * np.eye(2) + shared * (1 - 2 * np.eye(2))
    return stiffness, masses


def hat_gradients(mesh: Mesh) -> np.ndarray:
    """Of shape (cells, corners, dimension)."""
    parts = (np.array([hat[0].grad[:, :, 0] for hat in basis.basis]) for basis in _bases(mesh))
    return np.concatenate([part.transpose(2, 0, 1) for part in parts])


def _bases(mesh: Mesh) -> Iterator[Any]:
    import skfem

    for first in range(0, len(mesh.cells), _CELLS_AT_ONCE):
        used, cells = np.unique(mesh.cells[first : first + _CELLS_AT_ONCE], return_inverse=True)
        points = np.ascontiguousarray(mesh.points[used].T)
        corners = np.ascontiguousarray(cells.reshape(-1, mesh.dimension + 1).T)
        part: Any = (skfem.MeshLine1 if mesh.dimension == 1 else skfem.MeshTri1)(
            points, corners, sort_t=False
        )
        yield skfem.CellBasis(part, part.elem(), intorder=4 if mesh.symmetry else 2, disable_doflocs=True)


def typical_width(mesh: Mesh) -> float:
    """Of a cell: the median length, or the side of a square of two median triangles."""
    if mesh.dimension == 1:
        return float(np.median(np.ptp(mesh.points[mesh.cells, 0], axis=1)))
    return float(np.median(2 * mesh.cell_sizes) ** 0.5)
