"""Removing the non-Delaunay edges of a new mesh, so that diffusion on it keeps positive fields positive."""

import numpy as np

from spatialdde.mesh.topology import cotangents, couplings

NEGATIVE = -1e-9  # a sum of cotangents below this is no rounding error
_ROUNDS = 40


def made_delaunay(points: np.ndarray, cells: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, ...]:
    """Flip such an edge inside a region, and split one on a border or the boundary."""
    for _ in range(_ROUNDS):
        sums, edge_of = couplings(points, cells)
        bad: dict[int, list[tuple[int, int]]] = {}  # edge: (cell, the corner that faces it)
        for side in np.flatnonzero(sums[edge_of] < NEGATIVE).tolist():
            bad.setdefault(edge_of[side], []).append(divmod(side, 3))
        if not bad:
            break
        free = [
            pair for pair in bad.values() if len(pair) == 2 and regions[pair[0][0]] == regions[pair[1][0]]
        ]
        if free:
            cells = _flipped(cells, _apart(free))
        else:
            points, cells, regions = _split(points, cells, regions, _apart(list(bad.values())))
    return points, cells, regions


def _apart(edges: list[list[tuple[int, int]]]) -> list[list[tuple[int, int]]]:
    """Some of the edges, no two of which share a cell."""
    taken: set[int] = set()
    chosen = []
    for edge in edges:
        if taken.isdisjoint(cell for cell, _ in edge):
            taken.update(cell for cell, _ in edge)
            chosen.append(edge)
    return chosen


def _flipped(cells: np.ndarray, edges: list[list[tuple[int, int]]]) -> np.ndarray:
    cells = cells.copy()
    for (first, corner), (second, facing) in edges:
        (apex, start, end), other = np.roll(cells[first], -corner), cells[second, facing]
        cells[first], cells[second] = (apex, start, other), (apex, other, end)
    return cells


def _split(
    points: np.ndarray, cells: np.ndarray, regions: np.ndarray, edges: list[list[tuple[int, int]]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Below the widest angle that faces each edge. Midpoints would go on for ever in a sharp corner."""
    cells, feet, halves, parents = cells.copy(), [], [], []
    for foot, edge in enumerate(edges, len(points)):
        triangles = np.array([np.roll(cells[cell], -corner) for cell, corner in edge])
        for (cell, _), (apex, start, end) in zip(edge, triangles, strict=True):
            cells[cell] = apex, start, foot
            halves.append((apex, foot, end))
            parents.append(cell)
        apex, start, end = points[triangles[cotangents(points, triangles)[:, 0].argmin()]]
        feet.append(
            start + (end - start) * ((apex - start) @ (end - start)) / ((end - start) @ (end - start))
        )
    return np.vstack([points, feet]), np.vstack([cells, halves]), np.append(regions, regions[parents])
