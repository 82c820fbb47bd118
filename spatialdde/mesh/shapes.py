"""Uniform meshes of an interval and of a rectangle."""

from collections.abc import Sequence

import numpy as np

from spatialdde.mesh.mesh import Mesh


def interval(ends: Sequence[float], cells: int) -> Mesh:
    nodes = np.arange(cells + 1)
    return Mesh(
        np.linspace(ends[0], ends[1], cells + 1)[:, None],
        _chain(nodes),
        {"left": np.array([[0]]), "right": np.array([[cells]])},
    )


def rectangle(corners: Sequence[Sequence[float]], cells: Sequence[int]) -> Mesh:
    """`cells` boxes along x and y, each cut into two triangles."""
    x, y = np.meshgrid(*(np.linspace(corners[0][axis], corners[1][axis], cells[axis] + 1) for axis in (0, 1)))
    grid = np.arange(x.size).reshape(x.shape)
    boxes = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1).reshape(-1, 4)
    sides = {"left": grid[:, 0], "right": grid[:, -1], "bottom": grid[0], "top": grid[-1]}
    return Mesh(
        np.column_stack([x.ravel(), y.ravel()]),
        boxes[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3),
        {tag: _chain(nodes) for tag, nodes in sides.items()},
    )


def _chain(nodes: np.ndarray) -> np.ndarray:
    return np.column_stack([nodes[:-1], nodes[1:]])
