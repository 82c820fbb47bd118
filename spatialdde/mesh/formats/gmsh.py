"""Gmsh's formats 2 and 4.1, as text or binary.

meshio's reader is not used: it ignores the node numbers that come with data, keeps one physical group
for each entity, and fails where only some entities have a group.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatialdde.decoding import decoded
from spatialdde.errors import InputError
from spatialdde.mesh.formats.numbers import BinaryNumbers, TextNumbers
from spatialdde.mesh.raw import Block, RawMesh, name_tags, tags_from_labels

Numbers = TextNumbers | BinaryNumbers

_NODES_BY_TYPE = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64},
    "prism": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}
_TYPES = {code: (shape, nodes) for shape, codes in _NODES_BY_TYPE.items() for code, nodes in codes.items()}


@dataclass
class _Section:
    name: str
    body: bytes
    line: int
    packing: tuple[str, int] | None = None  # of a binary file: the byte order, and the bytes of a count

    def text_line(self) -> str:
        """Take one line off the front. Binary sections start with some too."""
        head, _, self.body = self.body.partition(b"\n")
        self.line += 1
        return head.decode(errors="replace").strip()

    def text_count(self) -> int:
        return TextNumbers(self.text_line(), self.line - 1).count(f"${self.name}")

    def numbers(self) -> Numbers:
        if self.packing:
            return BinaryNumbers(self.body, *self.packing)
        return TextNumbers(self.body.decode(errors="replace"), self.line)


def read_gmsh(data: bytes) -> RawMesh:
    sections = list(_sections(data))
    named = {section.name: section for section in sections}
    for name in ("MeshFormat", "ParametricNodes" if "ParametricNodes" in named else "Nodes", "Elements"):
        if name not in named:
            raise InputError(
                f"has no ${name} section. The file is cut off or holds no mesh; export it again."
            )
    version, packing = _format(named["MeshFormat"])
    for section in sections:
        section.packing = packing
    if version == "4.1":
        node_numbers, points = _nodes_4(named["Nodes"].numbers())
        groups = _groups(named["Entities"].numbers()) if "Entities" in named else {}
        blocks = list(_elements_4(named["Elements"].numbers(), groups))
    else:
        node_numbers, points = _nodes_2(named.get("ParametricNodes") or named["Nodes"])
        blocks = list(_elements_2(named["Elements"]))
    for block in blocks:
        block.nodes = _positions(node_numbers, block.nodes)
    raw = RawMesh(points, blocks)
    if "PartitionedEntities" in named:
        raw.notes.append("The tags of a partitioned mesh are not read. Save it unpartitioned to keep them.")
    for section in sections:
        if section.name in ("NodeData", "ElementData"):
            _add_data(raw, section, node_numbers)
    name_tags(raw, _names(named["PhysicalNames"], raw.notes) if "PhysicalNames" in named else {})
    return raw


def _sections(data: bytes) -> Iterator[_Section]:
    start = 0
    while opening := re.compile(rb"\$(\w+)[ \t\r]*\n").search(data, start):
        name, line = opening[1].decode(), data.count(b"\n", 0, opening.end()) + 1
        end = data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise InputError(
                f"line {line - 1}: ${name} has no $End{name}. The file is cut off; export it again."
            )
        yield _Section(name, data[opening.end() : end], line)
        start = end + 4


def _format(section: _Section) -> tuple[str, tuple[str, int] | None]:
    version, binary, size = [*section.text_line().split(), "", "", ""][:3]
    if not (version.startswith("2") or version == "4.1") or size not in ("4", "8"):
        raise InputError(
            f'is in Gmsh\'s format "{version}", which is not read. Save it in format 4.1 or 2.2.'
        )
    return version, ("<" if section.body.startswith(b"\1") else ">", int(size)) if binary == "1" else None


def _names(section: _Section, notes: list[str]) -> dict[tuple[int, int], str]:
    text, note = decoded(section.body, has_option=False)
    notes += [f"$PhysicalNames {note}"] if note else []
    found = re.findall(r'^\s*(\d)\s+(-?\d+)\s+"(.*)"', text, re.MULTILINE)
    return {(int(dimension), abs(int(number))): name for dimension, number, name in found}


def _type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise InputError(
            f"holds elements of Gmsh's type {code}. Mesh with triangles of first or second order."
        )
    return _TYPES[code]


def _groups(numbers: Numbers) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by (dimension, number)."""
    groups, what = {}, "$Entities"
    for dimension, count in enumerate(numbers.take(4, "size", what)):
        for _ in range(count):
            entity = int(numbers.take(1, "int", what)[0])
            numbers.take(6 if dimension else 3, "real", what)
            groups[dimension, entity] = np.abs(numbers.take(numbers.count(what), "int", what)).tolist()
            if dimension:
                numbers.take(numbers.count(what), "int", what)
    return groups


def _nodes_2(section: _Section) -> tuple[np.ndarray, np.ndarray]:
    """A parametric node goes on with the dimension and number of its entity, and its place on that."""
    count, numbers, what = section.text_count(), section.numbers(), f"${section.name}"
    if section.name == "Nodes":
        tags, *axes = numbers.rows(count, ["int", "real", "real", "real"], what)
        return tags, np.column_stack(axes)
    rows = []
    for _ in range(count):
        *node, dimension, _entity = numbers.rows(1, ["int", "real", "real", "real", "int", "int"], what)
        numbers.take(int(dimension[0]) % 3, "real", what)
        rows.append(np.concatenate(node))
    table = np.reshape(rows, (-1, 4))
    return table[:, 0].astype(np.int64), table[:, 1:]


def _nodes_4(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    tags, points, what = [np.zeros(0, int)], [np.zeros((0, 3))], "$Nodes"
    for _ in range(numbers.take(4, "size", what)[0]):
        dimension, _entity, parametric = numbers.take(3, "int", what).tolist()
        count, width = numbers.count(what), 3 + (dimension if parametric else 0)
        tags.append(numbers.take(count, "size", what))
        points.append(numbers.take(count * width, "real", what).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: Numbers, groups: dict[tuple[int, int], list[int]]) -> Iterator[Block]:
    what = "$Elements"
    for _ in range(numbers.take(4, "size", what)[0]):
        dimension, entity, code = numbers.take(3, "int", what).tolist()
        count, (shape, nodes) = numbers.count(what), _type(code)
        table = numbers.take(count * (nodes + 1), "size", what).reshape(count, nodes + 1)
        tags = {str(group): np.arange(count) for group in groups.get((dimension, entity), [])}
        yield Block(shape, table[:, 1:], table[:, 0], tags)


def _elements_2(section: _Section) -> Iterator[Block]:
    """Each element has a number, a type, some tags (the first is its physical group) and its nodes."""
    total, numbers, what = section.text_count(), section.numbers(), "$Elements"
    words = len(section.body) // 4 if isinstance(numbers, BinaryNumbers) else numbers.left
    values, at = numbers.take(words, "int", what).tolist(), 0
    rows: dict[int, list[list[int]]] = {}
    while total > 0 and at + 3 <= words:
        code, count, tags = values[at : at + 3] if section.packing else (values[at + 1], 1, values[at + 2])
        lead, at = (1, at + 3) if section.packing else (3, at)
        width = lead + tags + _type(code)[1]
        if tags < 0 or not 0 < count * width <= words - at:
            break
        for start in range(at, at + count * width, width):
            group = abs(values[start + lead]) if tags else 0
            rows.setdefault(code, []).append(
                [values[start], group, *values[start + lead + tags : start + width]]
            )
        at, total = at + count * width, total - count
    if total or at != words:
        raise InputError(f"{what} does not hold as many elements as it counts. Export the mesh again.")
    for code, elements in rows.items():
        table = np.array(elements)
        groups = {tag: members for tag, members in tags_from_labels(table[:, 1]).items() if tag != "0"}
        yield Block(_type(code)[0], table[:, 2:], table[:, 0], groups)


def _add_data(raw: RawMesh, section: _Section, node_numbers: np.ndarray) -> None:
    """Of several time steps the last stays. A node or cell without a value gets NaN."""
    texts, _reals, integers = (
        [section.text_line() for _ in range(min(section.text_count(), 100))] for _ in range(3)
    )
    name, what = texts[0].strip('"') if texts else "data", f"${section.name}"
    _step, width, count = TextNumbers(" ".join(integers), section.line).take(3, "int", what).tolist()
    owners, *columns = section.numbers().rows(count, ["int"] + ["real"] * min(max(width, 1), 9), what)
    table = np.vstack([np.column_stack(columns), np.full(len(columns), np.nan)])
    values = table[:, 0] if width == 1 else table
    if section.name == "NodeData":
        raw.point_data[name] = values[_positions(owners, node_numbers)]
    else:
        for block in raw.blocks:
            block.data[name] = values[_positions(owners, block.numbers)]


def _positions(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted number stands among the known ones, or -1."""
    if not len(known):
        return np.full(wanted.shape, -1)
    order = np.argsort(known, kind="stable")
    found = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
    return np.where(known[found] == wanted, found, -1)
