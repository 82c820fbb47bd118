"""A regular grid over a mesh, on which a convolution is a product of Fourier transforms.

Its pixels are as large as a typical cell, so the error of the detour falls with the square of the cell size.
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from spatialdde.spatial.geometry import Geometry, matrix_of

_MOST_PER_NODE = 16  # pixels, for a mesh that fills little of its bounding box or is strongly graded
_POINTS_AT_ONCE = 500_000


def grid_of(geometry: Geometry, coarseness: int = 1) -> Grid:
    if (Grid, coarseness) not in geometry.kept:
        geometry.kept[Grid, coarseness] = Grid(geometry, coarseness)
    return geometry.kept[Grid, coarseness]


class Grid:
    """`counts` pixels of the size `pixel` cover the mesh. Arrays on it have `shape`.

    A field goes in as its mean over each pixel, from one before the first. The result is read at their corners.
    """

    def __init__(self, geometry: Geometry, coarseness: int) -> None:
        self.geometry, mesh = geometry, geometry.mesh
        self.low, self.extent = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
        self.is_periodic = np.isin(np.arange(mesh.dimension), mesh.periodic)
        wanted = (
            self.extent / np.median(np.ptp(mesh.points[mesh.cells], axis=1), axis=0) * (3 - mesh.dimension)
        )
        wanted /= max(1.0, wanted.prod() / (_MOST_PER_NODE * geometry.nodes)) ** (1 / mesh.dimension)
        self.counts = np.maximum(np.rint(wanted / coarseness), 1).astype(int)
        self.counts *= (
            1 + self.is_periodic * self.counts % 2
        )  # so that half the way round ends on a pixel's edge
        self.pixel = self.extent / self.counts
        self.shape = tuple((self.counts + 2 * ~self.is_periodic).tolist())

    @property
    def diameter(self) -> float:
        """The longest distance between two places, by the shortest way round."""
        return float(np.linalg.norm(self.extent / (1 + self.is_periodic)))

    @property
    def holds_the_nodes(self) -> bool:
        """Whether each is on a corner of a pixel, as on a rectangle."""
        steps = (self.geometry.mesh.points - self.low) / self.pixel
        return bool(np.abs(steps - np.rint(steps)).max() < 1e-6)

    @cached_property
    def to_nodes(self) -> Any:
        return self._interpolation(self.geometry.mesh.points[self.geometry.order], 0.0)

    @cached_property
    def from_nodes(self) -> Any:
        parts = self._along_a_line() if len(self.shape) == 1 else self._over_triangles()
        return (sum(parts[1:], parts[0]) / self.pixel.prod()).tocsr()

    def _along_a_line(self) -> list[Any]:
        """Exactly, from the pieces into which the nodes and the pixels cut each other."""
        ends = self.geometry.mesh.points[self.geometry.mesh.cells, 0]
        cuts = np.union1d(ends, self.low + self.pixel * np.arange(self.counts[0]))
        middles, by_place = (cuts[1:] + cuts[:-1]) / 2, np.argsort(ends.min(axis=1))
        cells = by_place[np.searchsorted(ends.min(axis=1)[by_place], middles, side="right") - 1]
        later = (middles - ends[cells, 0]) / np.diff(ends[cells])[:, 0]
        shares = np.c_[1 - later, later] * (np.diff(cuts) * (later >= 0) * (later <= 1))[:, None]
        pixels = (np.minimum((middles - self.low) // self.pixel, self.counts - 1) + 1) % self.shape[0]
        return [
            matrix_of(
                pixels[:, None], self.geometry.cells[cells], shares, (self.shape[0], self.geometry.nodes)
            )
        ]

    def _over_triangles(self) -> list[Any]:
        """Each is cut into similar ones of about half a pixel. Their masses go to the four nearest pixels."""
        geometry, mesh, parts = self.geometry, self.geometry.mesh, []
        cuts = np.maximum(np.rint(2 * np.ptp(mesh.points[mesh.cells], axis=1) / self.pixel).max(axis=1), 1)
        for count in np.unique(cuts).astype(int).tolist():
            shares, chosen = _centroids(count), np.flatnonzero(cuts == count)
            for cells in np.array_split(chosen, math.ceil(len(chosen) * len(shares) / _POINTS_AT_ONCE)):
                points = (shares @ mesh.points[mesh.cells[cells]]).reshape(-1, 2)
                masses = matrix_of(
                    np.arange(len(points)).reshape(len(cells), -1, 1),
                    geometry.cells[cells, None],
                    shares * (mesh.cell_sizes[cells] / len(shares))[:, None, None],
                    (len(points), geometry.nodes),
                )
                parts.append(self._interpolation(points, 0.5).T.tocsr() @ masses)
        return parts

    def _interpolation(self, points: np.ndarray, offset: float) -> Any:
        """Multilinear, from an array whose entry k is at `k - offset` pixels."""
        whole, part = np.divmod(np.round((points - self.low) / self.pixel + offset, 9), 1)
        steps = np.array(list(itertools.product((0, 1), repeat=len(self.shape))))
        entries = np.ravel_multi_index(
            tuple((whole.astype(int)[:, None] + steps).T), self.shape, mode="wrap"
        ).T
        weights = np.where(steps, part[:, None], 1 - part[:, None]).prod(axis=2)
        return matrix_of(
            np.arange(len(points))[:, None], entries, weights, (len(points), math.prod(self.shape))
        )


def _centroids(cuts: int) -> np.ndarray:
    """Barycentric, of the cuts^2 triangles that a triangle is cut into."""
    pairs = [(i + k / 3, j + k / 3) for k in (1, 2) for i in range(cuts) for j in range(cuts - i + 1 - k)]
    return np.array([(i, j, cuts - i - j) for i, j in pairs]) / cuts
