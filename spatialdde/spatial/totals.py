"""Operators of low rank: integrals, means, and flows between regions."""

from collections.abc import Iterable

import numpy as np

from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions.spatial import Operator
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


def total_chain(operator: Operator, geometry: Geometry) -> Chain:
    mesh = geometry.mesh
    if operator.of_cells:
        sizes = mesh.cell_sizes * np.isin(np.arange(len(mesh.cells)), mesh.regions[operator.key[1]])
    else:
        sizes = geometry.folded(sizes_of(operator.key, mesh))
    return ((sizes / sizes.sum() if operator.kind == "mean" else sizes)[None],)


def flows_key(flows: Iterable[tuple[int, int, float]]) -> bytes:
    """Origins and destinations are numbers of regions. Bytes are hashed once, however long the table."""
    return np.array(list(flows), dtype=_FLOW).tobytes()


def flows_chain(operator: Operator, geometry: Geometry) -> Chain:
    """A node on a border takes from each of its regions in proportion to its mass there."""
    mesh, flows, count = geometry.mesh, np.frombuffer(operator.key, _FLOW), len(geometry.mesh.regions)
    cells = np.concatenate(list(mesh.regions.values()))
    regions = np.repeat(np.arange(count), [len(each) for each in mesh.regions.values()])
    by_node = matrix_of(
        regions[:, None], geometry.cells[cells], mesh.corner_sizes[cells], (count, geometry.nodes)
    )
    by_cell = matrix_of(regions, cells, mesh.cell_sizes[cells], (count, len(mesh.cells)))
    shares = flows["share"] / by_cell.sum(axis=1)[flows["origin"]]
    between = matrix_of(flows["destination"], flows["origin"], shares, (count, count))
    return (by_node / geometry.mass).T.tocsr(), between, by_cell if operator.of_cells else by_node
