"""A mesh as a file holds it, before it is checked and repaired."""

from dataclasses import dataclass, field

import numpy as np

from spatialdde import limits
from spatialdde.errors import InputError

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}


@dataclass
class Block:
    """Cells of one shape. Corners come first in each row, so further columns mean a higher order."""

    shape: str  # a key of CORNERS, or the name of a shape that we cannot use
    nodes: np.ndarray
    numbers: np.ndarray  # by which the source knows each cell
    tags: dict[str, np.ndarray] = field(default_factory=dict)  # name: rows
    data: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class RawMesh:
    points: np.ndarray
    blocks: list[Block]
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    node_tags: dict[str, np.ndarray] = field(default_factory=dict)  # name: nodes
    crs: str | None = None
    unit: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return max((DIMENSIONS.get(block.shape, 3) for block in self.blocks if len(block.nodes)), default=0)


def tags_from_labels(labels: np.ndarray) -> dict[str, np.ndarray]:
    """The rows with each number. Labels that are all zero say nothing."""
    if not labels.any():
        return {}
    return {str(label): np.flatnonzero(labels == label) for label in np.unique(labels)}


def name_tags(raw: RawMesh, names: dict[tuple[int, int], str]) -> None:
    """Apply names given by (dimension, number).

    A boundary answers to both. A region has only its name, or totals by region would count it twice.
    """
    for block in raw.blocks:
        dimension = DIMENSIONS.get(block.shape, 3)
        tags: dict[str, np.ndarray] = {}
        for tag, rows in block.tags.items():
            name = names.get((dimension, int(tag))) if tag.removeprefix("-").isdecimal() else None
            for key in [name or tag] if dimension == raw.dimension else [name or tag, tag]:
                tags[key] = np.union1d(tags.get(key, rows), rows)
        block.tags = tags


def check_cell_count(cells: float) -> None:
    if cells > limits.MESH_CELLS:
        wanted = f"{cells:,.0f}" if cells < 1e15 else "over 10^15"
        raise InputError(
            f"{wanted} cells are more than the limit of {limits.MESH_CELLS:,}. Use a coarser mesh."
        )
