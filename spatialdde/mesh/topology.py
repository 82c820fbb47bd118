"""Edges, angles, connected parts and regions of a mesh."""

import numpy as np

from spatialdde.mesh.mesh import Mesh


def sides(triangles: np.ndarray) -> np.ndarray:
    """The directed sides. Row 3c + k belongs to triangle c and faces its corner k."""
    return triangles[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)


def edge_keys(edges: np.ndarray, nodes: int) -> np.ndarray:
    """One number for each edge, whatever its direction. `divmod(key, nodes)` gives its ends."""
    first, second = edges.astype(np.int64).T
    return np.minimum(first, second) * nodes + np.maximum(first, second)


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def signed_areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = points[triangles.T]
    return cross(b - a, c - a) / 2


def cotangents(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Of the angle at each corner of anticlockwise triangles, as (cells, 3)."""
    corners = points[triangles]
    ahead, behind = corners[:, [1, 2, 0]] - corners, corners[:, [2, 0, 1]] - corners
    return (ahead * behind).sum(axis=2) / cross(ahead, behind)


def part_of_nodes(cells: np.ndarray, nodes: int) -> np.ndarray:
    """The number, from 0, of the connected part that holds each node."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, second = cells[:, :-1].ravel(), cells[:, 1:].ravel()
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1]


def region_numbers(mesh: Mesh) -> np.ndarray:
    """Each cell's region, counted from 1. It is 0 for a cell in none, and the last for one in several."""
    numbers = np.zeros(len(mesh.cells), np.int32)
    for number, cells in enumerate(mesh.regions.values(), 1):
        numbers[cells] = number
    return numbers


def couplings(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the cotangents that face each edge, and the edge of each row of `sides`.

    The stiffness matrix holds minus half that sum, so a negative one (non-Delaunay) can cost positivity.
    """
    edge_of = np.unique(edge_keys(sides(triangles), len(points)), return_inverse=True)[1]
    return np.bincount(edge_of, cotangents(points, triangles).ravel()), edge_of
