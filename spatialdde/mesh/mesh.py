"""The one mesh type that the rest of the package sees."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Intervals or anticlockwise triangles, with no unused point.

    points      the coordinates, as (nodes, dimension)
    cells       node numbers, as (cells, dimension + 1)
    boundaries  for each tag, its facets' node numbers, as (facets, dimension)
    regions     for each name, its cell numbers
    point_data  named fields, with one number per node
    cell_data   named fields, with one number per cell
    crs, unit   the map projection of the coordinates and their unit of length, where known
    notes       what was repaired, and what looks wrong
    periodic    the axes, 0 for x and 1 for y, along which opposite sides are joined. Both keep their nodes.
    symmetry    "cylinder" or "sphere" if x is a radius. Sizes are then those of rings or shells.
    """

    points: np.ndarray
    cells: np.ndarray
    boundaries: Mapping[str, np.ndarray] = field(default_factory=dict)
    regions: Mapping[str, np.ndarray] = field(default_factory=dict)
    point_data: Mapping[str, np.ndarray] = field(default_factory=dict)
    cell_data: Mapping[str, np.ndarray] = field(default_factory=dict)
    crs: str | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()
    periodic: tuple[int, ...] = ()
    symmetry: str | None = None

    def __repr__(self) -> str:
        return f"Mesh({len(self.points)} nodes, {len(self.cells)} cells, {self.dimension}D)"

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def cell_sizes(self) -> np.ndarray:
        """The length or area of each cell."""
        if self.symmetry:
            return self.corner_sizes.sum(axis=1)
        sides = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        if self.dimension == 1:
            return np.abs(sides[:, 0, 0])
        return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2

    @property
    def corner_sizes(self) -> np.ndarray:
        """Each corner's share of each cell: the integral of its hat function.

        With symmetry, a cell is shared so that the flow of the vector x between its ends has the exact
        divergence. The hat functions would make that a third too small at the centre of a sphere, on any mesh.
        """
        if not self.symmetry:
            return np.repeat(self.cell_sizes[:, None] / self.cells.shape[1], self.cells.shape[1], axis=1)
        own, other = self.points[self.cells, 0], self.points[self.cells[:, ::-1], 0]
        if self.symmetry == "cylinder":
            return np.pi / 4 * np.abs(other - own) * (3 * own + other)
        return 2 * np.pi / 9 * np.abs(other - own) * (5 * own**2 + 3 * own * other + other**2)

    def girth(self, x: np.ndarray) -> np.ndarray:
        """The size of the circle or the sphere that a point stands for; without symmetry, 1."""
        if self.symmetry == "sphere":
            return 4 * np.pi * x**2
        return 2 * np.pi * x if self.symmetry else np.ones_like(x)

    @cached_property
    def node_sizes(self) -> np.ndarray:
        """The lumped mass: `node_sizes @ u` is the integral of the P1 field `u`; with symmetry, to O(h^2)."""
        return np.bincount(self.cells.ravel(), self.corner_sizes.ravel(), len(self.points))

    def region_sizes(self, name: str) -> np.ndarray:
        """Like `node_sizes`, for the integral over one region."""
        members = self.regions[name]
        if self.symmetry:
            return np.bincount(
                self.cells[members].ravel(), self.corner_sizes[members].ravel(), len(self.points)
            )
        return self._share(self.cells[members], self.cell_sizes[members])

    def facet_sizes(self, facets: np.ndarray) -> np.ndarray:
        """Like `node_sizes`, for the integral over some facets."""
        if self.dimension == 1:
            return self._share(facets, self.girth(self.points[facets[:, 0], 0]))
        sides = self.points[facets[:, 1]] - self.points[facets[:, 0]]
        return self._share(facets, np.hypot(*sides.T))

    @cached_property
    def outline(self) -> np.ndarray:
        """The facets of the whole boundary, as (facets, dimension) node numbers."""
        if self.dimension == 1:
            return np.flatnonzero(np.bincount(self.cells.ravel()) == 1)[:, None]
        ends = np.sort(self.cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1).astype(np.int64)
        keys, counts = np.unique(ends[:, 0] * len(self.points) + ends[:, 1], return_counts=True)
        return np.column_stack(np.divmod(keys[counts == 1], len(self.points)))

    def _share(self, simplices: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        corners = simplices.shape[1]
        return np.bincount(simplices.ravel(), np.repeat(sizes / corners, corners), len(self.points))
