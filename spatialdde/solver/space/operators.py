"""P1 operators from scikit-fem, rearranged by edges for the compiled kernels."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh
from spatialdde.solver.kernels.diffusion import Edges
from spatialdde.solver.kernels.memory import rehoused
from spatialdde.solver.space.pattern import pattern_of
from spatialdde.spatial.elements import element_matrices
from spatialdde.spatial.numbering import SIDES, numbering_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_known: WeakKeyDictionary[Mesh, Operators] = WeakKeyDictionary()


def operators_of(mesh: Mesh) -> Operators:
    if mesh not in _known:
        _known[mesh] = Operators(mesh)
    return _known[mesh]


class Operators:
    """All in the solver's numbering, whose `order` and `rank` are those of `spatial.numbering.Numbering`.

    With the mass M and the stiffness K for a diffusivity of 1: the lumped `mass` is m_i = sum_j M_ij, `rates` are
    K_ii / m_i, and `typical_rate` is sqrt(sum(m rates^2) / sum(m)).
    """

    def __init__(self, mesh: Mesh) -> None:
        self.order, self.rank = numbering_of(mesh)
        nodes, sides = len(self.order), SIDES[mesh.dimension + 1]
        self.cells = self.rank[mesh.cells].astype(np.int32)
        self.pattern, edge_of_side = pattern_of(self.cells[:, sides].reshape(-1, 2), nodes)
        self.cell_stiffness, cell_mass = element_matrices(mesh)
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
        self.is_a_ring = mesh.dimension == 1 and bool(mesh.periodic)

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
