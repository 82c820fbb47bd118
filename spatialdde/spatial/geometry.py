"""A mesh as the operators see it, in the solver's numbering."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import Any

import numpy as np

from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import edge_keys
from spatialdde.spatial.elements import hat_gradients
from spatialdde.spatial.numbering import SIDES, numbering_of

_known: weakref.WeakKeyDictionary[Mesh, Geometry] = weakref.WeakKeyDictionary()


def geometry_of(mesh: Mesh) -> Geometry:
    if mesh not in _known:
        _known[mesh] = Geometry(mesh)
    return _known[mesh]


def matrix_of(rows: Any, columns: Any, entries: Any, shape: tuple[int, int]) -> Any:
    """The three are broadcast together, and entries at one place add up."""
    from scipy import sparse

    rows, columns, entries = map(np.ravel, np.broadcast_arrays(rows, columns, entries))
    kept = entries != 0
    places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
    return sparse.csr_array((entries[kept].astype(float), places), shape=shape)


class Geometry:
    """A side is an edge as one of its cells has it. Both run from their lower node to their upper one."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh: Mesh = weakref.proxy(mesh)  # or it would never be freed
        self.order, self.rank = numbering_of(mesh)
        self.nodes, self.cells = len(self.order), self.rank[mesh.cells]
        self.mass = self.folded(mesh.node_sizes)
        self.kept: dict[Any, Any] = {}  # what is made from it alone, for all runs on this mesh

    def folded(self, sizes: np.ndarray) -> np.ndarray:
        """From the mesh's nodes, with those of periodic twins added up."""
        return np.bincount(self.rank, sizes, self.nodes)

    @cached_property
    def gradients(self) -> np.ndarray:
        return hat_gradients(self.mesh)

    @cached_property
    def sides(self) -> Sides:
        return Sides(self)


class Sides:
    """cell, edge  of each side
    steps       from its lower node to its upper one, as (sides, dimension)
    weights     -K_ij of its cell, for a diffusivity of 1. A flux F carries weight F . step along it.
    """

    def __init__(self, geometry: Geometry) -> None:
        mesh, pairs = geometry.mesh, SIDES[geometry.cells.shape[1]]
        ends = geometry.cells[:, pairs].reshape(-1, 2)
        keys, some_side, self.edge = np.unique(edge_keys(ends, geometry.nodes), True, True)
        self.cell = np.repeat(np.arange(len(mesh.cells)), len(pairs))
        self.ends_of_edges = np.array(np.divmod(keys, geometry.nodes))
        self.directions = np.sign(ends[:, 1] - ends[:, 0])  # 1 where its cell lists the lower node first
        steps = np.diff(mesh.points[mesh.cells[:, pairs]], axis=2).reshape(len(ends), -1)
        self.steps = steps * self.directions[:, None]
        self.steps_of_edges = self.steps[some_side]
        weights = -mesh.cell_sizes[:, None] * geometry.gradients[:, pairs].prod(axis=2).sum(axis=2)
        is_right_angle = np.abs(weights) < 1e-12 * np.abs(weights).max(axis=1, keepdims=True)
        self.weights = np.where(is_right_angle, 0.0, weights).ravel()
        self.weights_of_edges = np.bincount(self.edge, self.weights)
