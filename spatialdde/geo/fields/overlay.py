"""The exact overlap of polygons with a mesh's triangles.

Each ring is clipped to each triangle that it may touch (Sutherland and Hodgman), in barycentric coordinates
and for many pairs at once, which spares a general polygon intersection for each pair.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import cross

_RING_VERTICES = 100  # larger polygons are cut up first, so that the work grows with the mesh alone
_CELLS_AT_ONCE = 20_000
_VERTICES_AT_ONCE = 300_000


@dataclass(frozen=True)
class Overlap:
    """One row for each polygon and cell that overlap."""

    polygons: np.ndarray
    cells: np.ndarray
    weights: np.ndarray  # (rows, 3): the integral over the overlap of each corner's hat function

    def take(self, rows: np.ndarray) -> Overlap:
        return Overlap(self.polygons[rows], self.cells[rows], self.weights[rows])

    def areas(self, polygons: int) -> np.ndarray:
        """How much of each polygon lies on the mesh."""
        return np.bincount(self.polygons, self.weights.sum(axis=1), polygons)

    def integrals(self, mesh: Mesh, values: np.ndarray) -> np.ndarray:
        """Of each node's hat function times the function that has `values` on the polygons."""
        shares = self.weights * values[self.polygons, None]
        return np.bincount(mesh.cells[self.cells].ravel(), shares.ravel(), len(mesh.points))


def overlap(mesh: Mesh, polygons: np.ndarray) -> Overlap:
    import shapely

    pieces, owners = _small_pieces(polygons, shapely.box(*mesh.points.min(axis=0), *mesh.points.max(axis=0)))
    rings, piece_of = shapely.get_rings(shapely.orient_polygons(pieces), return_index=True)
    vertices, sizes = shapely.get_coordinates(rings), shapely.get_num_coordinates(rings)
    starts, tree = np.cumsum(sizes) - sizes, shapely.STRtree(rings)
    keys, weights = [np.zeros(0, np.int64)], [np.zeros((0, 3))]
    for first in range(0, len(mesh.cells), _CELLS_AT_ONCE):
        corners = mesh.points[mesh.cells[first : first + _CELLS_AT_ONCE]]
        pairs = tree.query(shapely.linestrings(corners))
        for cell, ring in np.array_split(pairs, sizes[pairs[1]].sum() // _VERTICES_AT_ONCE + 1, axis=1):
            shares = _clipped_moments(corners[cell], vertices, starts[ring], sizes[ring] - 1)
            keys.append(owners[piece_of[ring]] * len(mesh.cells) + first + cell)
            weights.append(shares * 2 * mesh.cell_sizes[first + cell, None])
    # A hole is a clockwise ring, whose weights are negative.
    unique, row_of = np.unique(np.concatenate(keys), return_inverse=True)
    sums = np.column_stack([np.bincount(row_of, column, len(unique)) for column in np.vstack(weights).T])
    polygon, cell = np.divmod(unique, len(mesh.cells))
    rounding = 1e-11 * np.minimum(mesh.cell_sizes[cell], 1e3 * shapely.area(polygons)[polygon])
    return Overlap(polygon, cell, np.maximum(sums, 0)).take(sums.sum(axis=1) > rounding)


def _small_pieces(polygons: np.ndarray, frame: object) -> tuple[np.ndarray, np.ndarray]:
    """The polygons near the mesh, halved until each piece has few vertices, and the owner of each piece."""
    import shapely

    owners = shapely.STRtree(polygons).query(frame)
    pieces, done = polygons[owners], []
    for depth in range(40):
        pieces, source = shapely.get_parts(pieces, return_index=True)
        owners, has_area = owners[source], shapely.area(pieces) > 0
        large = has_area & (shapely.get_num_coordinates(pieces) > _RING_VERTICES) & (depth < 39)
        done.append((pieces[has_area & ~large], owners[has_area & ~large]))
        if not large.any():
            break
        lower = shapely.bounds(pieces[large])
        upper, rows = lower.copy(), np.arange(len(lower))
        axis = (lower[:, 2:] - lower[:, :2]).argmax(axis=1)
        lower[rows, axis + 2] = upper[rows, axis] = (lower[rows, axis] + lower[rows, axis + 2]) / 2
        pieces = shapely.intersection(np.tile(pieces[large], 2), shapely.box(*np.vstack([lower, upper]).T))
        owners = np.tile(owners[large], 2)
    return np.concatenate([piece for piece, _ in done]), np.concatenate([owner for _, owner in done])


def _clipped_moments(
    corners: np.ndarray, vertices: np.ndarray, starts: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """The hat functions' integrals over the overlap of each triangle and ring, in the unit triangle.

    By the shoelace formula, with c = x_k y_(k+1) - x_(k+1) y_k: the area is A = sum(c) / 2, and the moments are
    X = sum(c (x_k + x_(k+1))) / 6 and likewise Y. The integrals are A - X - Y, X and Y.
    """
    pair = np.repeat(np.arange(len(sizes)), sizes)
    offset = vertices[np.arange(len(pair)) + (starts - np.cumsum(sizes) + sizes)[pair]] - corners[pair, 0]
    u, v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    scale = cross(u, v)[:, None]
    local = np.column_stack([cross(offset, (v / scale)[pair]), cross((u / scale)[pair], offset)])
    for side in range(3):
        height = local[:, side] if side < 2 else 1 - local[:, 0] - local[:, 1]
        local, pair = _clip(local, pair, height)
    following = local[_next_vertex(pair)]
    twice = cross(local, following)
    area = np.bincount(pair, twice / 2, len(sizes))
    first, second = (np.bincount(pair, twice * column / 6, len(sizes)) for column in (local + following).T)
    return np.column_stack([area - first - second, first, second])


def _clip(points: np.ndarray, ring: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is left of each ring where `height` is not negative.

    An edge from p to q whose heights differ in sign is cut at p + (q - p) h_p / (h_p - h_q).
    """
    following, inside = _next_vertex(ring), height >= 0
    crosses = inside != inside[following]
    source, is_crossing = np.divmod(np.flatnonzero(np.column_stack([inside, crosses])), 2)
    kept, at = points[source], source[is_crossing == 1]
    share = height[at] / (height[at] - height[following[at]])
    kept[is_crossing == 1] += share[:, None] * (points[following[at]] - points[at])
    return kept, ring[source]


def _next_vertex(ring: np.ndarray) -> np.ndarray:
    following = np.arange(1, len(ring) + 1)
    following[np.flatnonzero(np.diff(ring, append=-1))] = np.flatnonzero(np.diff(ring, prepend=-1))
    return following
