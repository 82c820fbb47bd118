"""Medit's text format. (meshio reads its first version in single precision, which moves map coordinates.)"""

import re

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.formats.freefem import labelled_block, node_tags
from spatialdde.mesh.formats.numbers import TextNumbers
from spatialdde.mesh.raw import RawMesh

_CELLS = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4),
    "quadrangles": ("quad", 4),
    "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetrahedron", 4),
    "tetrahedrap2": ("tetrahedron", 10),
    "pyramids": ("pyramid", 5),
    "prisms": ("prism", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
}


def read_medit(text: str) -> RawMesh:
    numbers = TextNumbers(re.sub(r'#.*|".*"', "", text))
    raw, axes, labels = RawMesh(np.empty((0, 2)), []), 0, np.zeros(0, int)
    while numbers.left:
        word = numbers.words[numbers.taken].lower()
        numbers.taken += 1  # this also passes over the sections that say nothing about the cells
        if word == "dimension":
            axes = numbers.count("the dimension")
        elif word == "vertices":
            if axes not in (2, 3):
                raise InputError('has no "Dimension" of 2 or 3 before its vertices. Export the mesh again.')
            kinds = ["real"] * axes + ["int"]
            *coordinates, labels = numbers.rows(numbers.count("the vertices"), kinds, "the vertices")
            raw.points = np.column_stack(coordinates)
        elif word in _CELLS:
            shape, nodes = _CELLS[word]
            raw.blocks.append(labelled_block(numbers, shape, numbers.count(f"the {word}"), nodes))
        elif word == "end":
            break
        if word in (*_CELLS, "vertices") and numbers.left and not numbers.words[numbers.taken][0].isalpha():
            line = numbers.line_of(numbers.taken)
            raise InputError(f"line {line}: there are more {word} than their count says. Correct the count.")
    else:
        raw.notes.append('The file has no closing "End". Check that it is whole.')
    if not any(block.shape == "line" for block in raw.blocks):
        raw.node_tags = node_tags(labels)
    return raw
