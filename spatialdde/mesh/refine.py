"""Uniform refinement."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.raw import check_cell_count
from spatialdde.mesh.topology import edge_keys, sides

# Children by the parent's corners (first) and the midpoints of the sides that face them (after).
_CHILDREN = {1: [[0, 2], [2, 1]], 2: [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]}


def refine(mesh: Mesh) -> Mesh:
    """Cut each interval into two and each triangle into four similar ones.

    The parent's nodes come first, in order, and the children of cell c are the cells from c 2^dimension on.
    Point data is interpolated linearly, so each field is the same function as before, with the same integral.
    """
    nodes, brood = len(mesh.points), 2**mesh.dimension
    check_cell_count(brood * len(mesh.cells))
    edges = mesh.cells if mesh.dimension == 1 else sides(mesh.cells)
    keys, edge_of = np.unique(edge_keys(edges, nodes), return_inverse=True)
    first, second = np.divmod(keys, nodes)

    def with_midpoints(values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, float)
        return np.concatenate([values, (values[first] + values[second]) / 2])

    def halves(facets: np.ndarray) -> np.ndarray:
        if mesh.dimension == 1:
            return facets
        middle = nodes + np.searchsorted(keys, edge_keys(facets, nodes))
        return np.column_stack([facets[:, 0], middle, middle, facets[:, 1]]).reshape(-1, 2)

    family = np.hstack([mesh.cells, nodes + edge_of.reshape(len(mesh.cells), -1)])
    return replace(
        mesh,
        points=with_midpoints(mesh.points),
        cells=family[:, _CHILDREN[mesh.dimension]].reshape(-1, mesh.dimension + 1),
        boundaries={tag: halves(facets) for tag, facets in mesh.boundaries.items()},
        regions={
            name: (brood * cells[:, None] + np.arange(brood)).ravel() for name, cells in mesh.regions.items()
        },
        point_data={name: with_midpoints(values) for name, values in mesh.point_data.items()},
        cell_data={name: np.repeat(values, brood, axis=0) for name, values in mesh.cell_data.items()},
    )
