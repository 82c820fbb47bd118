"""Operators of low rank: integrals, means, and flows between regions."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from spatialdde.mesh.mesh import Mesh
from spatialdde.spatial.geometry import Geometry, matrix_of
from spatialdde.spatial.local import Chain
from spatialdde.spatial.periodic import true_boundary

_FLOW = np.dtype([("origin", np.int32), ("destination", np.int32), ("share", float)])


def sizes_of(part: tuple[str, str] | None, mesh: Mesh) -> np.ndarray:
    """The weights of the nodes in an integral over the mesh, over ("region", name) or over ("boundary", tag)."""
    if part is None:
        return mesh.node_sizes
    if part[0] == "region":
        return mesh.region_sizes(part[1])
    return mesh.facet_sizes(true_boundary(mesh, mesh.boundaries.get(part[1], mesh.outline)))


def total_chain(kind: str, part: tuple[str, str] | None, geometry: Geometry) -> Chain:
    sizes = sizes_of(part, geometry.mesh)
    return (geometry.folded(sizes / sizes.sum() if kind == "mean" else sizes)[None],)


def flows_key(flows: Iterable[tuple[int, int, float]]) -> bytes:
    """Origins and destinations are numbers of regions. Bytes are hashed once, however long the table."""
    return np.array(list(flows), dtype=_FLOW).tobytes()


def flows_chain(key: bytes, geometry: Geometry) -> Chain:
    """A node on a border takes from each of its regions in proportion to its mass there."""
    flows, sizes = np.frombuffer(key, _FLOW), _region_sizes(geometry)
    shares = flows["share"] / sizes.sum(axis=1)[flows["origin"]]
    between = matrix_of(flows["destination"], flows["origin"], shares, (sizes.shape[0],) * 2)
    return (sizes / geometry.mass).T.tocsr(), between, sizes


def _region_sizes(geometry: Geometry) -> Any:
    members = list(geometry.mesh.regions.values())
    cells, regions = (
        np.concatenate(members),
        np.repeat(np.arange(len(members)), [len(each) for each in members]),
    )
    shape = len(members), geometry.nodes
    return matrix_of(regions[:, None], geometry.cells[cells], geometry.mesh.corner_sizes[cells], shape)
