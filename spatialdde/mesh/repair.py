"""From what a file holds to a mesh that can be solved on, with a note for each repair."""

from dataclasses import replace

import numpy as np

from spatialdde.mesh import checks
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.raw import CORNERS, DIMENSIONS, Block, RawMesh
from spatialdde.mesh.topology import cotangents, edge_keys, part_of_nodes, sides, signed_areas
from spatialdde.phrases import counted, listed


def repaired(raw: RawMesh) -> Mesh:
    checks.check_cells(raw)
    notes, dimension = list(raw.notes), raw.dimension
    blocks = [block for block in raw.blocks if len(block.nodes)]
    domain = [block for block in blocks if DIMENSIONS[block.shape] == dimension]
    if curved := sum(len(block.nodes) for block in domain if block.nodes.shape[1] > CORNERS[block.shape]):
        notes.append(f"Used only the corners of {counted(curved, 'cell')} of second or higher order.")
    if quads := sum(len(block.nodes) for block in domain if block.shape == "quad"):
        notes.append(f"Split {counted(quads, 'quadrilateral')} into two triangles each.")
    if unused := len(raw.points) - len(np.unique(np.concatenate([block.nodes.ravel() for block in domain]))):
        notes.append(f"Removed {counted(unused, 'unused point')}.")

    points = _flattened(raw.points, domain, dimension, notes)
    whole = _without_repeats(_joined([_simplices(block, points) for block in domain]), notes)
    cells = _oriented(points, whole, notes)
    kept, renumber = _nodes_to_keep(points, cells, notes)
    points, cells = points[kept], renumber[cells]
    checks.check_no_folds(points, cells, whole.numbers)
    if (parts := part_of_nodes(cells, len(points)).max() + 1) > 1:
        notes.append(
            f"The mesh has {parts} disconnected parts. All are kept, and nothing flows between them."
        )

    point_data = {name: values[kept] for name, values in raw.point_data.items()}
    mesh = Mesh(points, cells, {}, whole.tags, point_data, whole.data, raw.crs, raw.unit)
    boundaries = _boundaries(mesh, raw, renumber, notes)
    return replace(mesh, boundaries=boundaries, notes=tuple(dict.fromkeys(notes)))


def _flattened(points: np.ndarray, domain: list[Block], dimension: int, notes: list[str]) -> np.ndarray:
    points = np.asarray(points, float)
    used = points[np.unique(np.concatenate([block.nodes.ravel() for block in domain]))]
    axes = checks.flat_axes(used, dimension)
    if axes != list(range(dimension)):
        notes.append(
            f"Took {' and '.join('xyz'[axis] for axis in axes)} for {' and '.join('xy'[:dimension])}."
        )
    for axis in range(points.shape[1]):
        if axis not in axes and abs(used[0, axis]) > 1e-9 * np.ptp(used, axis=0).max():
            notes.append(f"Dropped the constant {'xyz'[axis]} = {used[0, axis]:.9g}.")
    return np.ascontiguousarray(points[:, axes])


def _simplices(block: Block, points: np.ndarray) -> Block:
    corners = block.nodes[:, : CORNERS[block.shape]].astype(np.int64)
    if block.shape != "quad":
        return replace(block, nodes=corners)
    choices = [corners[:, cut].reshape(-1, 3) for cut in ([0, 1, 2, 0, 2, 3], [1, 2, 3, 1, 3, 0])]
    better = _cut_quality(points, choices[1]) > _cut_quality(points, choices[0]) + 1e-9
    return Block(
        "triangle",
        np.where(np.repeat(better, 2)[:, None], choices[1], choices[0]),
        np.repeat(block.numbers, 2),
        {name: (2 * rows[:, None] + [0, 1]).ravel() for name, rows in block.tags.items()},
        {name: np.repeat(values, 2, axis=0) for name, values in block.data.items()},
    )


def _cut_quality(points: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """Higher for a larger smallest angle, and lowest for a diagonal outside a concave quadrilateral."""
    inside = np.sign(signed_areas(points, halves)).reshape(-1, 2).prod(axis=1) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        sharpest = np.abs(cotangents(points, halves)).reshape(-1, 6).max(axis=1)
    return np.where(inside, -sharpest, -np.inf)


def _joined(blocks: list[Block]) -> Block:
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    tags: dict[str, list[np.ndarray]] = {}
    for block, start in zip(blocks, starts, strict=False):
        for name, rows in block.tags.items():
            if len(rows):
                tags.setdefault(name, []).append(rows + start)
    shared = [name for name in blocks[0].data if all(name in block.data for block in blocks)]
    return Block(
        blocks[0].shape,
        np.concatenate([block.nodes for block in blocks]),
        np.concatenate([block.numbers for block in blocks]),
        {name: np.concatenate(rows) for name, rows in tags.items()},
        {name: np.concatenate([block.data[name] for block in blocks]) for name in shared},
    )


def _first_equal_row(rows: np.ndarray) -> np.ndarray:
    order = np.lexsort(rows.T)
    starts = np.concatenate([[True], (np.diff(rows[order], axis=0) != 0).any(axis=1)])
    first = np.empty(len(rows), np.int64)
    first[order] = order[starts][np.cumsum(starts) - 1]
    return first


def _without_repeats(block: Block, notes: list[str]) -> Block:
    """Gmsh 2 lists a cell once for each group that holds it."""
    first = _first_equal_row(np.sort(block.nodes, axis=1))
    kept, renumber = np.unique(first, return_inverse=True)
    if len(kept) == len(first):
        return block
    notes.append(f"Removed {counted(len(first) - len(kept), 'repeated cell')}.")
    return Block(
        block.shape,
        block.nodes[kept],
        block.numbers[kept],
        {name: np.unique(renumber[rows]) for name, rows in block.tags.items()},
        {name: values[kept] for name, values in block.data.items()},
    )


def _oriented(points: np.ndarray, block: Block, notes: list[str]) -> np.ndarray:
    backward = checks.signed_sizes(points, block.nodes, block.numbers) < 0
    if points.shape[1] == 1:
        return np.where(backward[:, None], block.nodes[:, ::-1], block.nodes)
    if backward.any():
        notes.append(f"Turned {counted(backward.sum(), 'clockwise cell')} anticlockwise.")
    return np.where(backward[:, None], block.nodes[:, [0, 2, 1]], block.nodes)


def _nodes_to_keep(points: np.ndarray, cells: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that stay, and the new number of every node (-1 if it has none).

    Pieces that were saved apart are sewn together where their nodes coincide. A slit within a piece stays.
    """
    used = np.unique(cells)
    twin = used[_first_equal_row(points[used])]
    part = part_of_nodes(cells, len(points))
    seam = part[twin] != part[used]
    if seam.any():
        notes.append(f"Joined pieces of the mesh at {counted(seam.sum(), 'repeated node')}.")
    if slit := int(np.count_nonzero((twin != used) & ~seam)):
        notes.append(f"The mesh has a slit with {counted(slit, 'repeated node')}. Nothing flows across it.")
    renumber = np.full(len(points), -1)
    kept, renumber[used] = np.unique(np.where(seam, twin, used), return_inverse=True)
    return kept, renumber


def _boundaries(mesh: Mesh, raw: RawMesh, renumber: np.ndarray, notes: list[str]) -> dict[str, np.ndarray]:
    shape = "line" if mesh.dimension == 2 else "vertex"
    found: dict[str, list[np.ndarray]] = {}
    ignored = 0
    for block in raw.blocks:
        if block.shape == shape and len(block.nodes):
            facets = renumber[block.nodes[:, : mesh.dimension]]
            on_mesh = _are_facets(mesh, facets) if block.tags else np.zeros(len(facets), bool)
            taken = np.zeros(len(facets), bool)
            for name, rows in block.tags.items():
                taken[rows[on_mesh[rows]]] = True
                found.setdefault(name, []).append(facets[rows[on_mesh[rows]]])
            ignored += int(np.count_nonzero(~taken))
        elif DIMENSIONS.get(block.shape, 3) < mesh.dimension:
            ignored += len(block.nodes)
    if ignored:
        notes.append(f"Ignored {counted(ignored, 'line or vertex cell')} with no part in a tagged boundary.")
    for name, nodes in raw.node_tags.items():
        found.setdefault(name, [mesh.outline[np.isin(mesh.outline, renumber[nodes]).all(axis=1)]])
    tagged = {name: np.concatenate(pieces) for name, pieces in found.items()}
    if lost := [name for name, facets in tagged.items() if not len(facets)]:
        notes.append(f"Dropped tags that mark no side of a cell: {listed(lost)}.")
    return {
        name: facets[np.unique(_first_equal_row(np.sort(facets, axis=1)))]
        for name, facets in tagged.items()
        if len(facets)
    }


def _are_facets(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    known = facets.min(axis=1) >= 0
    if mesh.dimension == 1:
        return known
    near = mesh.cells[np.isin(mesh.cells, facets).any(axis=1)]
    nodes = len(mesh.points)
    return known & np.isin(edge_keys(facets, nodes), edge_keys(sides(near), nodes))
