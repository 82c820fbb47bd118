"""FreeFEM's own .msh: three counts, then the vertices, triangles and boundary edges, each with a label."""

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.formats.numbers import TextNumbers
from spatialdde.mesh.raw import Block, RawMesh, check_cell_count, tags_from_labels


def read_freefem(text: str) -> RawMesh:
    numbers = TextNumbers(text)
    vertices, cells, facets = numbers.take(3, "int", "the counts of vertices, triangles and edges").tolist()
    check_cell_count(cells)
    # The header does not say which of FreeFEM's kinds of mesh follows, but the amount of numbers does.
    axes, shapes = 2, [("triangle", cells, 3), ("line", facets, 2)]
    if numbers.left != 3 * vertices + 4 * cells + 3 * facets:
        if numbers.left == 4 * vertices + 5 * cells + 4 * facets:
            axes, shapes = 3, [("tetrahedron", cells, 4), ("triangle", facets, 3)]
        elif numbers.left == 4 * vertices + 4 * cells + 3 * facets:
            axes = 3
    *coordinates, labels = numbers.rows(vertices, ["real"] * axes + ["int"], f"the {vertices:,} vertices")
    blocks = [labelled_block(numbers, *shape) for shape in shapes]
    if numbers.left:
        raise InputError(
            f"line {numbers.line_of(numbers.taken)}: goes on after the {vertices:,} vertices, {cells:,} "
            f"triangles and {facets:,} edges that its first line counts. Correct the counts."
        )
    return RawMesh(np.column_stack(coordinates), blocks, node_tags={} if facets else node_tags(labels))


def labelled_block(numbers: TextNumbers, shape: str, count: int, nodes: int) -> Block:
    """Rows of node numbers from 1, each followed by a label."""
    *columns, labels = numbers.rows(
        count, ["int"] * (nodes + 1), f"the {count:,} {'edge' if shape == 'line' else shape}s"
    )
    return Block(shape, np.column_stack(columns) - 1, np.arange(1, count + 1), tags_from_labels(labels))


def node_tags(labels: np.ndarray) -> dict[str, np.ndarray]:
    return {tag: nodes for tag, nodes in tags_from_labels(labels).items() if tag != "0"}
