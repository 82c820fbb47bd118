"""The values of a field at other places."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.spatial.geometry import Geometry, matrix_of
from spatialdde.spatial.local import Chain

_INSIDE = -1e-7  # the least barycentric coordinate of a point in its cell
_NEAREST = (8, 64, 2048)  # cells that are tried, by their centroids


def slope_chain(place: Sequence[Any], axis: int, geometry: Geometry) -> Chain:
    """The derivative of that value by one coordinate. On a face between two cells it is the mean of both sides."""
    change = 1e-7 * np.ptp(geometry.mesh.points[:, axis])
    (low,), (high,) = (
        point_chain([*place[:axis], place[axis] + each, *place[axis + 1 :]], geometry, may_be_outside=True)
        for each in (-change, change)
    )
    return ((high - low) / (2 * change),)


def point_chain(place: Sequence[Any], geometry: Geometry, may_be_outside: bool = False) -> Chain:
    """`place` has a number, or one for each node, for each axis. Outside, the nearest cell's field goes on."""
    from scipy.spatial import KDTree

    mesh = geometry.mesh
    points, low, extent = (
        np.column_stack(np.broadcast_arrays(*place)),
        mesh.points.min(axis=0),
        np.ptp(mesh.points, 0),
    )
    for axis in mesh.periodic:
        points[:, axis] = low[axis] + (points[:, axis] - low[axis]) % extent[axis]
    if not np.isfinite(points).all():
        raise InputError("its place is not a finite number. Correct it.")
    centroids = mesh.points[mesh.cells].mean(axis=1)
    tree, pending = KDTree(centroids), np.arange(len(points))
    cells, shares = np.zeros(len(points), int), np.zeros((len(points), mesh.dimension + 1))
    for count in _NEAREST:
        near = tree.query(points[pending], range(1, min(count, len(centroids)) + 1))[1]
        offsets = points[pending, None] - centroids[near]
        tried = 1 / shares.shape[1] + np.einsum("pcki,pci->pck", geometry.gradients[near], offsets)
        best = np.arange(len(pending)), tried.min(axis=2).argmax(axis=1)
        cells[pending], shares[pending] = near[best], tried[best]
        pending = pending[shares[pending].min(axis=1) < _INSIDE]
        if not len(pending) or len(pending) * count > 10**5:
            break
    if len(pending) and not may_be_outside:
        where = ", ".join(
            f"{axis} = {number:.6g}" for axis, number in zip("xy", points[pending[0]], strict=False)
        )
        raise InputError(f"the place {where} is outside the mesh. Choose one within it, or on its boundary.")
    shares[np.abs(shares) < 1e-12] = 0.0
    shares /= shares.sum(axis=1, keepdims=True)
    return (
        matrix_of(
            np.arange(len(points))[:, None], geometry.cells[cells], shares, (len(points), geometry.nodes)
        ),
    )
