"""Redrawing borders with segments of about the cell size, and with no gap much narrower than that.

Small triangles and sharp angles come from vertices that lie close to each other or to a segment. So the first
are merged and the second drawn together, until none is left. That also closes the gaps and overlaps
between neighbours in an untidy map.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from spatialdde.mesh.topology import cross

Size = Callable[[np.ndarray], np.ndarray]  # the wanted edge length at each of some points

# In units of the local size:
_TOLERANCE = 0.05  # of the first simplification
_CLOSEST_VERTEX = 0.55
_CLOSEST_SEGMENT = 0.4
_LONGEST = 1.3  # more than twice the closest vertex, or halving and merging would undo each other
_ROUNDS = 15


def faces_within(rings: np.ndarray, size: Size) -> np.ndarray:
    """The polygons into which the redrawn rings cut the plane."""
    import shapely

    arcs = shapely.get_parts(shapely.line_merge(shapely.union_all(rings)))
    tolerances = [_TOLERANCE * size(shapely.get_coordinates(arc)).min() for arc in arcs]
    faces = _faces(shapely.simplify(arcs, tolerances))
    for _ in range(_ROUNDS):
        if not len(faces):
            break
        points, edges = _graph(shapely.get_rings(faces))
        count = len(points)
        points, edges = _divided(points, edges, size)
        tidy = _merged(points, edges, size)
        if len(tidy) == len(edges):
            tidy = _drawn_together(points, tidy, size)
        if len(points) == count and np.array_equal(tidy, edges):
            break
        faces = _faces(shapely.linestrings(points[tidy])) if len(tidy) else faces[:0]
    return faces


def _faces(lines: Any) -> np.ndarray:
    """Loose ends, such as what is left of a spike, vanish here."""
    import shapely

    return shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(lines))))


def _graph(rings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import shapely

    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    points, vertex = np.unique(coordinates, axis=0, return_inverse=True)
    return points, _distinct(
        np.column_stack([vertex.ravel()[:-1], vertex.ravel()[1:]])[ring[:-1] == ring[1:]]
    )


def _distinct(edges: np.ndarray) -> np.ndarray:
    return np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1), axis=0)


def _divided(points: np.ndarray, edges: np.ndarray, size: Size) -> tuple[np.ndarray, np.ndarray]:
    """Cut long segments into pieces that are equal when measured in the local size."""
    starts, spans = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
    along = (np.arange(32) + 0.5) / 32
    sizes = size((starts[:, None] + along[:, None] * spans[:, None]).reshape(-1, 2)).reshape(len(edges), -1)
    measured = np.cumsum(np.hypot(*spans.T)[:, None] / sizes / len(along), axis=1)
    long = measured[:, -1] > _LONGEST
    new_points, new_edges, count = [points], [edges[~long]], len(points)
    for row in np.flatnonzero(long):
        pieces = max(2, round(measured[row, -1]))
        marks = np.arange(1, pieces) * measured[row, -1] / pieces
        shares = np.interp(marks, np.append(0, measured[row]), np.linspace(0, 1, len(along) + 1))
        chain = np.concatenate([edges[row, :1], count + np.arange(pieces - 1), edges[row, 1:]])
        new_points.append(starts[row] + shares[:, None] * spans[row])
        new_edges.append(np.column_stack([chain[:-1], chain[1:]]))
        count += pieces - 1
    return np.vstack(new_points), _distinct(np.vstack(new_edges))


def _merged(points: np.ndarray, edges: np.ndarray, size: Size) -> np.ndarray:
    """Junctions first, then corners, each vertex takes in those near it."""
    from scipy.spatial import KDTree

    ends = np.vstack([edges, edges[:, ::-1]])
    ends = ends[np.argsort(ends[:, 0], kind="stable")]
    degree = np.bincount(ends[:, 0], minlength=len(points))
    first = np.cumsum(degree) - degree
    bend = np.abs(cross(points[ends[first, 1]] - points, points[ends[first + degree - 1, 1]] - points))
    near = KDTree(points).query_ball_point(points, _CLOSEST_VERTEX * size(points))
    keeper = np.full(len(points), -1)
    for vertex in np.lexsort([-bend, -degree]):
        if keeper[vertex] < 0:
            keeper[[other for other in near[vertex] if keeper[other] < 0]] = vertex
    return _distinct(keeper[edges])


def _drawn_together(points: np.ndarray, edges: np.ndarray, size: Size) -> np.ndarray:
    """Lead each segment through the nearest vertex that lies close beside it."""
    import shapely

    segments, vertices = shapely.linestrings(points[edges]), shapely.points(points)
    vertex, edge = shapely.STRtree(segments).query(vertices, "dwithin", _CLOSEST_SEGMENT * size(points))
    start, end = points[edges[edge].T]
    beside = ((points[vertex] - start) * (points[vertex] - end)).sum(axis=1) < 0
    vertex, edge = vertex[beside], edge[beside]
    order = np.argsort(shapely.distance(vertices[vertex], segments[edge]), kind="stable")
    edge, first = np.unique(edge[order], return_index=True)
    detours = [np.column_stack([edges[edge, end], vertex[order][first]]) for end in (0, 1)]
    return _distinct(np.vstack([np.delete(edges, edge, axis=0), *detours]))
