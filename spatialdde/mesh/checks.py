"""Faults of a mesh that no repair can mend."""

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.raw import CORNERS, RawMesh, check_cell_count
from spatialdde.mesh.topology import sides, signed_areas
from spatialdde.phrases import counted, position

_VOLUMES = ("tetra", "hexahedr", "wedge", "prism", "pyramid", "voxel", "polyhedr")
_ROUNDING = 4 * np.finfo(float).eps


def check_cells(raw: RawMesh) -> None:
    """Every cell has a shape that we solve on, and nodes that exist."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    check_cell_count(sum(len(block.nodes) for block in blocks))
    for block in blocks:
        missing = ((block.nodes < 0) | (block.nodes >= len(raw.points))).any(axis=1)
        if missing.any():
            raise InputError(
                f"cell {block.numbers[missing][0]} uses a node that is not among the "
                f"{len(raw.points):,} nodes. Export the mesh again."
            )
        if block.shape in CORNERS:
            continue
        cell = f"cell {block.numbers[0]} at {position(raw.points[block.nodes[0]].mean(axis=0))}"
        if any(word in block.shape for word in _VOLUMES):
            raise InputError(
                f"is a volume mesh: {cell} has the shape {block.shape}. Only intervals and flat regions "
                "can be solved on; mesh in two dimensions."
            )
        raise InputError(f"{cell} has the shape {block.shape}. Export triangles or quadrilaterals.")
    if raw.dimension == 0:
        raise InputError(
            "holds no triangles, quadrilaterals or intervals. Mesh the domain before saving it "
            "(in Gmsh, give it a physical group too)."
        )


def flat_axes(points: np.ndarray, dimension: int) -> list[int]:
    """The axes along which the mesh extends. It must be flat along the others."""
    bad = ~(np.abs(points) < 1e100).all(axis=1)
    if bad.any():
        raise InputError(f"a node lies at {position(points[bad][0])}. Give every node finite coordinates.")
    if points.shape[1] < dimension:
        raise InputError("has triangles, but one coordinate for each node. Give x and y.")
    extent = np.ptp(points, axis=0)
    varies = extent > 1e-9 * extent.max() + _ROUNDING * np.abs(points).max(axis=0)
    if not varies[dimension:].any():
        return list(range(dimension))
    if varies.sum() == dimension:
        return np.flatnonzero(varies).tolist()
    if dimension == 1:
        raise InputError(
            f"holds only lines, and they leave the x axis, as at {position(points[points[:, 1].argmax()])}. "
            "If they outline a region, mesh its inside (in Gmsh, give the surface a physical group too)."
        )
    low, high = points[points[:, 2].argmin()], points[points[:, 2].argmax()]
    raise InputError(
        f"is a curved or tilted surface: z goes from the node at {position(low)} to that at "
        f"{position(high)}. Only flat regions can be solved on; set z to 0, or project the surface."
    )


def signed_sizes(points: np.ndarray, cells: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Lengths or areas, negative for a reversed cell. None may be zero to within rounding."""
    corners = points[cells]
    noise = _ROUNDING * np.abs(corners).max(axis=(1, 2))
    if points.shape[1] == 1:
        sizes, word = corners[:, 1, 0] - corners[:, 0, 0], "length"
    else:
        sizes, word = signed_areas(points, cells), "area"
        width = np.ptp(corners, axis=1).max(axis=1)
        noise = width * (noise + 1e-13 * width)
    empty = np.flatnonzero(np.abs(sizes) <= noise)
    if len(empty):
        others = f", and {counted(len(empty) - 1, 'other cell')} too" if len(empty) > 1 else ""
        raise InputError(
            f"cell {numbers[empty[0]]} has zero {word}{others}: its corners are "
            f"{', '.join(position(corner) for corner in corners[empty[0]])}. Remove it, or mesh again."
        )
    return sizes


def check_no_folds(points: np.ndarray, cells: np.ndarray, numbers: np.ndarray) -> None:
    """Once all cells turn the same way, two that run along a side in the same direction overlap."""
    ends = (cells if cells.shape[1] == 2 else sides(cells)).astype(np.int64)
    for keys in ends.T if cells.shape[1] == 2 else [ends[:, 0] * len(points) + ends[:, 1]]:
        order = np.argsort(keys, kind="stable")
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        if len(repeats):
            rows = order[repeats[0] : repeats[0] + 2]
            first, second = numbers[rows * len(cells) // len(ends)]
            raise InputError(
                f"cells {first} and {second} overlap near {position(points[ends[rows[0]]].mean(axis=0))}: "
                "the mesh is folded there. Mesh again."
            )
