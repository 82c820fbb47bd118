"""XDMF files: one mesh, and any further grids that tag its cells or facets, as FEniCS and FEniCSx write them.

meshio's reader takes only one grid, needs every `Format` stated, and fails on vertices among other cells.
"""

from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from spatialdde.errors import InputError
from spatialdde.files import read_bytes
from spatialdde.mesh.formats.objects import from_meshio
from spatialdde.mesh.raw import CORNERS, DIMENSIONS, Block, RawMesh, tags_from_labels
from spatialdde.phrases import listed

# By their code in a mixed topology: the shape, and its number of nodes unless that follows the code.
_SHAPES = {
    1: ("vertex", None), 2: ("line", None), 3: ("polygon", None), 4: ("triangle", 3), 5: ("quad", 4),
    6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8),
    34: ("line3", 3), 35: ("quad9", 9), 36: ("triangle6", 6), 37: ("quad8", 8), 38: ("tetra10", 10),
}  # fmt: skip
_CODES = {
    "polyvertex": 1, "polyline": 2, "triangle": 4, "quadrilateral": 5, "tetrahedron": 6, "pyramid": 7, "wedge": 8,
    "hexahedron": 9, "edge_3": 34, "quadrilateral_9": 35, "quad_9": 35, "triangle_6": 36, "tri_6": 36,
    "quadrilateral_8": 37, "quad_8": 37, "tetrahedron_10": 38, "tet_10": 38,
}  # fmt: skip


def read_xdmf(path: Path) -> RawMesh:
    document = _Document(path)
    grids = [grid for grid in document.root.iter("Grid") if grid.get("GridType", "Uniform") == "Uniform"]
    meshes = [grid for grid in grids if _has_own_points(grid)]
    if not meshes or meshes[0].find("Topology") is None:
        raise InputError("has no grid with a geometry and a topology. Export the mesh again.")
    raw, unread = document.mesh(meshes[0]), []
    for grid in (each for each in grids if each is not meshes[0]):
        if grid in meshes and not np.array_equal(document.array(grid.find("Geometry")), raw.points):
            raise InputError(
                f"has {len(meshes)} meshes, and only one is read. Save the mesh alone, or as .vtu."
            )
        if not _add_tags(raw, document, grid):
            unread.append(grid.get("Name", "unnamed"))
    if unread:
        raw.notes.append(f"Did not read the grids that hold no tags: {listed(list(dict.fromkeys(unread)))}.")
    return raw


def _has_own_points(grid: Element) -> bool:
    return grid.find("Geometry/DataItem") is not None


class _Document:
    def __init__(self, path: Path) -> None:
        self.folder, self.root = path.parent, ElementTree.parse(path).getroot()

    def mesh(self, grid: Element) -> RawMesh:
        import meshio

        layout = _kind(grid.find("Geometry"), "GeometryType") or "xyz"
        if layout not in ("x", "xy", "xyz"):
            raise InputError(
                f'has a geometry of type "{layout.upper()}", which is not read. Save it as XY or XYZ.'
            )
        points, cells = self.array(grid.find("Geometry")), self.cells(grid)
        ends = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
        arrays = [
            (each.attrib["Name"], each.get("Center", "Node"), self.array(each))
            for each in grid.findall("Attribute")
        ]
        on_nodes = {name: values for name, centre, values in arrays if centre == "Node"}
        on_cells = {name: np.split(values, ends) for name, centre, values in arrays if centre == "Cell"}
        text = (grid.findtext("Information") or "").strip()
        # Gmsh's names, as meshio keeps them.
        groups: Iterable[Element] = ElementTree.fromstring(text) if text.startswith("<") else []
        names = {
            each.attrib["key"]: np.array([int(each.text or 0), int(each.attrib["dim"])]) for each in groups
        }
        points = points if points.ndim == 2 else points.reshape(-1, len(layout))
        return from_meshio(meshio.Mesh(points, cells, on_nodes, on_cells, names))

    def cells(self, grid: Element) -> list[tuple[str, np.ndarray]]:
        topology = grid.find("Topology")
        kind = _kind(topology, "TopologyType")
        if kind != "mixed" and kind not in _CODES:
            raise InputError(
                f'has cells of the type "{kind}", which is not read. Mesh in two dimensions, with triangles or '
                "quadrilaterals."
            )
        numbers = self.array(topology).astype(np.int64)
        if kind == "mixed":
            return _mixed_cells(numbers.ravel().tolist())
        shape, count = _SHAPES[_CODES[kind]]
        assert topology is not None
        count = count or int(
            topology.get("NodesPerElement", numbers.shape[-1] if numbers.ndim > 1 else CORNERS[shape])
        )
        if count != CORNERS.get(shape, count):
            raise InputError(f"its cells are chains of {count} points. Split them into simple cells.")
        return [(shape, numbers.reshape(-1, count) - int(topology.get("BaseOffset", 0)))]

    def array(self, holder: Element | None) -> np.ndarray:
        item = None if holder is None else holder.find("DataItem")
        if item is not None and (reference := item.get("Reference")):
            address = ((item.text or "") if reference == "XML" else reference).strip()
            item = self.root.find(address.removeprefix("/Xdmf/"))
        if item is None or not item.text or item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(
                "has an array that is missing, or is computed from others. Export the mesh again."
            )
        storage, shape = item.get("Format", "XML").upper(), [*map(int, item.get("Dimensions", "-1").split())]
        number = item.get("NumberType", item.get("DataType", "Float"))
        letter = "f" if number == "Float" else "u" if number.startswith("U") else "i"
        if storage == "XML":
            return np.array(item.text.split(), float if letter == "f" else np.int64).reshape(shape)
        if storage == "BINARY":
            size = "1" if number.endswith("Char") else item.get("Precision", "4")
            kind = np.dtype(f"{'>' if item.get('Endian') == 'Big' else '<'}{letter}{size}")
            data = read_bytes(self.folder / item.text.strip())
            count = np.prod(shape) if min(shape) >= 0 else -1
            return np.frombuffer(data, kind, count, int(item.get("Seek", 0))).reshape(shape)
        import h5py

        name, _, dataset = item.text.strip().rpartition(":")
        if not (self.folder / name).is_file():
            raise InputError(f"keeps its numbers in {name}, which is missing. Put that file beside it.")
        with h5py.File(self.folder / name, "r") as file:
            return file[dataset][()]


def _kind(element: Element | None, key: str) -> str:
    return "" if element is None else element.get(key, element.get("Type", "")).lower()


def _add_tags(raw: RawMesh, document: _Document, grid: Element) -> bool:
    """Returns whether it is a grid of tags: cells or facets by their nodes, with a whole number for each."""
    attributes = [each for each in grid.findall("Attribute") if each.get("Center") == "Cell"]
    if grid.find("Topology/DataItem") is None or len(attributes) != 1:
        return False
    labels, cells = document.array(attributes[0]).ravel(), document.cells(grid)
    if len(cells) != 1 or len(labels) != len(cells[0][1]) or (labels % 1).any():
        return False
    shape, nodes = cells[0][0].rstrip("0123456789"), cells[0][1]
    tags = tags_from_labels(np.maximum(labels, 0).astype(np.int64))
    taken = {tag for block in raw.blocks if block.shape == shape for tag in block.tags}
    if taken.intersection(tags):
        name = grid.get("Name", "tags")
        tags = {f"{name}_{tag}": members for tag, members in tags.items()}
        raw.notes.append(
            f'The grid "{name}" uses the numbers of an earlier one, so its tags are {listed([*tags])}.'
        )
    if DIMENSIONS.get(shape, 3) < raw.dimension:
        raw.blocks.append(Block(shape, nodes, np.arange(len(nodes)), tags))
        return True
    matched = 0
    for block in (each for each in raw.blocks if each.shape == shape):
        row_of = {corners: row for row, corners in enumerate(_corner_sets(block.nodes, shape))}
        rows = np.array([row_of.get(corners, -1) for corners in _corner_sets(nodes, shape)])
        matched += (rows >= 0).sum()
        for tag, members in tags.items():
            block.tags[tag] = np.union1d(block.tags.get(tag, members[:0]), rows[members][rows[members] >= 0])
    if matched < len(nodes):
        raise InputError(
            f'its grid "{grid.get("Name")}" tags cells that the mesh lacks. Save both from one mesh.'
        )
    return True


def _corner_sets(nodes: np.ndarray, shape: str) -> list[tuple[int, ...]]:
    return [*map(tuple, np.sort(nodes[:, : CORNERS[shape]], axis=1).tolist())]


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
