"""XDMF files with one grid. meshio's reader fails on vertices and second-order cells among other cells."""

from __future__ import annotations

from itertools import groupby
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.formats.objects import from_meshio
from spatialdde.mesh.raw import CORNERS, RawMesh

# By their code in a mixed topology: the shape, and its number of nodes unless that follows the code.
_SHAPES = {
    1: ("vertex", None), 2: ("line", None), 3: ("polygon", None), 4: ("triangle", 3), 5: ("quad", 4),
    6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8),
    34: ("line3", 3), 35: ("quad9", 9), 36: ("triangle6", 6), 37: ("quad8", 8), 38: ("tetra10", 10),
}  # fmt: skip


def read_xdmf(path: Path) -> RawMesh:
    import meshio
    from meshio.xdmf.main import XdmfReader

    root = ElementTree.parse(path).getroot()
    grids = root.findall(".//Grid")
    if len(grids) != 1:
        raise InputError(f"has {len(grids)} grids, and only one is read. Save the mesh alone, or as .vtu.")
    reader, topology = XdmfReader(path), grids[0].find("Topology")
    if topology is None or "Mixed" not in (topology.get("TopologyType"), topology.get("Type")):
        return from_meshio(reader.read())

    def array(element: Any) -> np.ndarray:
        return reader._read_data_item(element.find("DataItem"), root)

    cells = _mixed_cells(array(topology).ravel().tolist())
    ends = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
    attributes = grids[0].findall("Attribute")
    on_nodes = {
        each.attrib["Name"]: array(each) for each in attributes if each.get("Center", "Node") == "Node"
    }
    on_cells = {
        each.attrib["Name"]: np.split(array(each), ends)
        for each in attributes
        if each.get("Center") == "Cell"
    }
    names = reader.read_information(text) if (text := grids[0].findtext("Information")) else {}
    return from_meshio(meshio.Mesh(array(grids[0].find("Geometry")), cells, on_nodes, on_cells, names))


def _mixed_cells(numbers: list[int]) -> list[tuple[str, np.ndarray]]:
    """Runs of cells of one shape, in the file's order."""
    cells: list[tuple[tuple[str, int], list[int]]] = []
    at = 0
    while at < len(numbers):
        if numbers[at] not in _SHAPES:
            raise InputError(
                f"cell {len(cells)} has the XDMF type {numbers[at]}, which is not read. "
                "Mesh in two dimensions, with triangles or quadrilaterals."
            )
        shape, count = _SHAPES[numbers[at]]
        if count is None:
            at += 1
            count = numbers[at]
        if not 0 < count < len(numbers) - at:
            raise InputError(f"is cut off or damaged within cell {len(cells)}. Export it again.")
        nodes = numbers[at + 1 : at + 1 + count]
        if count != CORNERS.get(shape, count):
            raise InputError(f"cell {len(cells)} is a chain of {count} points. Split it into simple cells.")
        cells.append(((shape, count), nodes))
        at += 1 + count
    runs = groupby(cells, key=lambda cell: cell[0])
    return [(shape, np.array([nodes for _, nodes in run])) for (shape, _), run in runs]
