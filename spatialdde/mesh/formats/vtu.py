"""Our own VTU: an ordinary unstructured grid, with what VTK has no place for in its field data.

The field array `spatialdde` is a JSON header. `spatialdde:members` lists the nodes of each boundary and
then the cells of each region, as differences, which compress well. A checksum of the geometry shows
whether those numbers still hold after another program has saved the file.
"""

import base64
import json
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import region_numbers

FORMAT = 1
HEADER, MEMBERS = "spatialdde", "spatialdde:members"
SIGNATURE = b"<!-- spatialdde mesh -->"  # other programs drop it, so it marks a file as we wrote it
_CELL_TYPES = {1: 3, 2: 5}
_BLOCK = 2**20


def write_vtu(mesh: Mesh, path: Path) -> None:
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension)))
    point_names, cell_names = _array_names(mesh.point_data), _array_names(mesh.cell_data)
    header = {
        "format": FORMAT,
        "checksum": _checksum(points, mesh.cells),
        "crs": mesh.crs,
        "unit": mesh.unit,
        "boundaries": {tag: facets.size for tag, facets in mesh.boundaries.items()},
        "regions": {name: len(cells) for name, cells in mesh.regions.items()},
        "point_data": point_names,
        "cell_data": cell_names,
    }
    members = np.concatenate([[0], *map(np.ravel, [*mesh.boundaries.values(), *mesh.regions.values()])])
    cell_data = {cell_names[name]: values for name, values in mesh.cell_data.items()}
    if mesh.regions:
        cell_data.setdefault("region", region_numbers(mesh))  # for colouring in ParaView

    root = ElementTree.Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order="LittleEndian")
    root.attrib.update(header_type="UInt32", compressor="vtkZLibDataCompressor")
    grid = ElementTree.SubElement(root, "UnstructuredGrid")
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    _add_arrays(grid, "FieldData", {HEADER: text, MEMBERS: np.diff(members, prepend=0).astype(np.int32)})
    count, corners = mesh.cells.shape
    piece = ElementTree.SubElement(grid, "Piece", NumberOfPoints=str(len(points)), NumberOfCells=str(count))
    _add_arrays(piece, "Points", {"Points": points})
    cells = {
        "connectivity": mesh.cells.astype(np.int32).ravel(),
        "offsets": corners * np.arange(1, count + 1, dtype=np.int32),
        "types": np.full(count, _CELL_TYPES[mesh.dimension], np.uint8),
    }
    _add_arrays(piece, "Cells", cells)
    _add_arrays(piece, "PointData", {point_names[name]: values for name, values in mesh.point_data.items()})
    _add_arrays(piece, "CellData", cell_data)
    ElementTree.indent(root)
    path.write_bytes(b'<?xml version="1.0"?>\n%s\n%s\n' % (SIGNATURE, ElementTree.tostring(root)))


def stored_mesh(
    points: np.ndarray,
    cells: np.ndarray,
    point_data: Mapping[str, np.ndarray],
    cell_data: Mapping[str, np.ndarray],
    field_data: Mapping[str, np.ndarray],
) -> Mesh | None:
    """The mesh in the arrays of one of our files, or None if its geometry is not what we wrote."""
    header = stored_header(field_data)
    if header["checksum"] != _checksum(points, cells):
        return None
    dimension = cells.shape[1] - 1
    sizes = [*header["boundaries"].values(), *header["regions"].values()]
    members = iter(
        np.split(np.cumsum(np.ravel(field_data[MEMBERS]), dtype=np.int64)[1:], np.cumsum(sizes, dtype=int))
    )
    return Mesh(
        np.array(points[:, :dimension]),
        cells.astype(np.int64),
        {tag: next(members).reshape(-1, dimension) for tag in header["boundaries"]},
        {name: next(members) for name in header["regions"]},
        _by_own_names(point_data, header["point_data"]),
        {
            name: values
            for name, values in _by_own_names(cell_data, header["cell_data"]).items()
            if name != "region" or name in header["cell_data"] or not header["regions"]
        },
        header["crs"],
        header["unit"],
    )


def stored_header(field_data: Mapping[str, np.ndarray]) -> dict[str, Any]:
    header = json.loads(np.asarray(field_data[HEADER], np.uint8).tobytes())
    if header["format"] != FORMAT:
        raise InputError(
            f"is in mesh format {header['format']}, and this version reads {FORMAT}. Upgrade spatialdde."
        )
    return header


def _checksum(points: np.ndarray, cells: np.ndarray) -> int:
    return zlib.crc32(cells.astype("<i8").tobytes(), zlib.crc32(points.astype("<f8").tobytes()))


def _array_names(data: Mapping[str, np.ndarray]) -> dict[str, str]:
    """XML cannot hold control characters, nor VTK an empty name, so such names get a stand-in."""
    return {
        name: name
        if re.fullmatch(r"[^\0-\x1f\ud800-\udfff\ufffe\uffff<>]+", name)
        else f"spatialdde:array{index}"
        for index, name in enumerate(data)
    }


def _by_own_names(arrays: Mapping[str, np.ndarray], names: Mapping[str, str]) -> dict[str, np.ndarray]:
    own = {stored: name for name, stored in names.items()}
    return {own.get(stored, stored): np.array(values) for stored, values in arrays.items()}


def _add_arrays(parent: ElementTree.Element, tag: str, arrays: Mapping[str, np.ndarray]) -> None:
    group = ElementTree.SubElement(parent, tag)
    for name, values in arrays.items():
        values = values.astype(np.uint8 if values.dtype == bool else values.dtype.newbyteorder("<"))
        kind = values.dtype.name.title().replace("Uint", "UInt")
        array = ElementTree.SubElement(group, "DataArray", type=kind, Name=name, format="binary")
        if values.ndim > 1:
            array.set("NumberOfComponents", str(values[0].size))
        if tag == "FieldData":
            array.set("NumberOfTuples", str(len(values)))
        data = values.tobytes()
        blocks = [zlib.compress(data[start : start + _BLOCK]) for start in range(0, len(data), _BLOCK)]
        sizes = np.array([len(blocks), _BLOCK, (len(data) - 1) % _BLOCK + 1, *map(len, blocks)], "<u4")
        array.text = (base64.b64encode(sizes.tobytes()) + base64.b64encode(b"".join(blocks))).decode()
