"""Meshes whose opposite sides are joined."""

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh

_CLOSE = 1e-9  # of the mesh's extent


def twins(mesh: Mesh) -> np.ndarray:
    """For each node, the one that stands for it: on the upper side of a periodic axis, that on the lower side."""
    stand_ins, extent = np.arange(len(mesh.points)), np.ptp(mesh.points, axis=0)
    for axis in mesh.periodic:
        across = mesh.points[:, -1 - axis] if mesh.dimension == 2 else np.zeros(len(stand_ins))
        low, high = (nodes[np.argsort(across[nodes])] for nodes in map(np.flatnonzero, _ends(mesh, axis)))
        faces = _ends(mesh, axis)[0][mesh.outline].all(axis=1).any()
        if (
            not faces
            or len(low) != len(high)
            or np.abs(across[low] - across[high]).max() > _CLOSE * extent.max()
        ):
            raise InputError(
                f"the nodes at the least and the greatest {'xy'[axis]} do not face each other, so those sides "
                "cannot be joined. Use a rectangle, or a mesh that was made periodic."
            )
        if np.ptp(mesh.points[mesh.cells, axis], axis=1).max() > 0.4 * extent[axis]:
            raise InputError(f"needs at least 3 cells along {'xy'[axis]}. Use more.")
        opposite = np.arange(len(stand_ins))
        opposite[high] = low
        stand_ins = opposite[stand_ins]
    return stand_ins


def true_boundary(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """Those of `facets` that are on no joined side, nor at the centre of a cylinder or a sphere."""
    kept = mesh.girth(mesh.points[facets[:, 0], 0]) > 0
    for side in (side for axis in mesh.periodic for side in _ends(mesh, axis)):
        kept &= ~side[facets].all(axis=1)
    return facets[kept]


def _ends(mesh: Mesh, axis: int) -> list[np.ndarray]:
    along = mesh.points[:, axis]
    return [np.abs(along - level) <= _CLOSE * np.ptp(along) for level in (along.min(), along.max())]
