"""P1 operators from scikit-fem, rearranged by edges for the compiled kernels."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh
from spatialdde.solver.kernels.diffusion import Edges
from spatialdde.solver.kernels.memory import rehoused
from spatialdde.solver.space.ordering import banded_order, inverse, pattern_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CELLS_AT_ONCE = 200_000  # bounds the memory that assembly takes
_known: WeakKeyDictionary[Mesh, Operators] = WeakKeyDictionary()


def operators_of(mesh: Mesh) -> Operators:
    if mesh not in _known:
        _known[mesh] = Operators(mesh)
    return _known[mesh]


class Operators:
    """All in the solver's numbering: its node k is the mesh's `order[k]`, and `rank` is the inverse.

    With the mass M and the stiffness K for a diffusivity of 1: the lumped `mass` is m_i = sum_j M_ij, `rates` are
    K_ii / m_i, and `typical_rate` is sqrt(sum(m rates^2) / sum(m)).
    """

    def __init__(self, mesh: Mesh) -> None:
        nodes, corners = len(mesh.points), mesh.dimension + 1
        sides = np.array([(0, 1)] if corners == 2 else [(0, 1), (1, 2), (2, 0)])
        ends = mesh.cells[:, sides].reshape(-1, 2)
        self.order = (
            np.argsort(mesh.points[:, 0], kind="stable") if corners == 2 else banded_order(ends, nodes)
        )
        self.rank = inverse(self.order)
        self.cells = self.rank[mesh.cells].astype(np.int32)
        self.pattern, edge_of_side = pattern_of(self.rank[ends], nodes)
        self.cell_stiffness, cell_mass = map(np.concatenate, zip(*_element_matrices(mesh), strict=True))
        self.mass = np.bincount(self.cells.ravel(), cell_mass.sum(axis=2).ravel(), nodes)
        self.mass_edges = np.bincount(edge_of_side, cell_mass[:, sides[:, 0], sides[:, 1]].ravel())
        self.edges = self._by_edges(edge_of_side, -self.cell_stiffness[:, sides[:, 0], sides[:, 1]].ravel())
        # The rate at which a diffusivity of 1 empties each node.
        self.rates = (
            np.bincount(self.cells.ravel(), np.einsum("cii->ci", self.cell_stiffness).ravel()) / self.mass
        )
        self.fastest_rate = float(self.rates.max())
        self.typical_rate = float(np.sqrt(np.average(self.rates**2, weights=self.mass)))
        self.is_chain = bool((self.pattern.upper - self.pattern.lower == 1).all())

    @cached_property
    def consistent_mass(self) -> csr_array:
        return self.pattern.matrix(-self.mass_edges, self.mass)

    def _by_edges(self, edge_of_side: np.ndarray, couplings: np.ndarray) -> Edges:
        facing = np.array(self.pattern)
        if self.cells.shape[1] == 2:  # facing its own two ends, an interval counts each three times
            halves = np.bincount(edge_of_side, couplings) / 6
            return Edges(*self.pattern, facing[0], facing[1], halves, halves)
        if np.bincount(edge_of_side).max() > 2:
            raise InputError("[mesh]: three or more triangles share an edge. Remove the overlapping ones.")
        some_side = np.empty(facing.shape[1], dtype=np.int64)
        some_side[edge_of_side] = np.arange(len(edge_of_side))
        which = (some_side[edge_of_side] != np.arange(len(edge_of_side))).astype(np.intp)
        stiffness = np.zeros(facing.shape)
        stiffness[which, edge_of_side] = couplings / 3
        facing[which, edge_of_side] = self.cells[:, [2, 0, 1]].ravel()
        return Edges(*map(rehoused, (*self.pattern, *facing, *stiffness)))


def _element_matrices(mesh: Mesh) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Stiffness and mass, each of shape (cells, corners, corners).

    K_ij and M_ij are the integrals over the cell of grad hat_i . grad hat_j and of hat_i hat_j.
    """
    import skfem
    from skfem.models.poisson import laplace, mass

    for first in range(0, len(mesh.cells), _CELLS_AT_ONCE):
        used, cells = np.unique(mesh.cells[first : first + _CELLS_AT_ONCE], return_inverse=True)
        points = np.ascontiguousarray(mesh.points[used].T)
        corners = np.ascontiguousarray(cells.reshape(-1, mesh.dimension + 1).T)
        part: Any = (skfem.MeshLine1 if mesh.dimension == 1 else skfem.MeshTri1)(
            points, corners, sort_t=False
        )
        basis = skfem.CellBasis(part, part.elem(), intorder=2, disable_doflocs=True)
        yield laplace.elemental(basis).tolocal(), mass.elemental(basis).tolocal()
