"""The meshes of meshio, PyVista and scikit-fem, and our own."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.formats import vtu
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.raw import CORNERS, Block, RawMesh, name_tags, tags_from_labels

# The whole-number cell arrays in which mesh programs leave their tags, the most telling first.
_TAG_ARRAYS = (
    *("gmsh:physical", "medit:ref", "cellentityids", "cell_tags", "name_to_read", "region", "regions"),
    *("subdomain", "subdomains", "materialids", "material", "label", "tag", "tags"),
)
_SKFEM_SIDES = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [0, 2]],
    "quad": [[0, 1], [1, 2], [2, 3], [0, 3]],
}
_BOOKKEEPING = re.compile(r"gmsh:|medit:|vtkOriginal|vtkGhost")


def from_object(source: Any) -> RawMesh:
    if isinstance(source, Mesh):
        return from_mesh(source)
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "meshio" in libraries and hasattr(source, "cell_sets"):
        return from_meshio(source)
    if "pyvista" in libraries:
        return from_pyvista(source)
    if "skfem" in libraries and hasattr(source, "doflocs") and hasattr(source, "t"):
        return _from_skfem(source)
    raise InputError("is not a mesh. Give a file's path, or a mesh of scikit-fem, meshio or PyVista.")


def from_mesh(mesh: Mesh) -> RawMesh:
    points, cells = np.asarray(mesh.points), np.asarray(mesh.cells)
    if points.ndim != 2 or cells.ndim != 2 or cells.shape[1] not in (2, 3):
        raise InputError("needs points as (nodes, dimension) and cells as (cells, dimension + 1).")
    facet, shape = ("vertex", "line") if cells.shape[1] == 2 else ("line", "triangle")
    regions = {name: np.asarray(members) for name, members in mesh.regions.items()}
    blocks = [Block(shape, cells, np.arange(len(cells)), regions, _numeric(mesh.cell_data, len(cells)))]
    for tag, facets in mesh.boundaries.items():
        rows = np.arange(len(facets))
        blocks.append(Block(facet, np.asarray(facets), rows, {tag: rows}))
    return RawMesh(
        points, blocks, _numeric(mesh.point_data, len(points)), {}, mesh.crs, mesh.unit, [*mesh.notes]
    )


def from_meshio(source: Any) -> RawMesh:
    blocks, start = [], 0
    for index, cells in enumerate(source.cells):
        nodes = np.asarray(cells.data)
        data = {name: arrays[index] for name, arrays in source.cell_data.items()}
        block = _block(_shape(cells.type, nodes.shape[-1]), nodes, start + np.arange(len(nodes)), data)
        for name, members in source.cell_sets.items():
            if not _BOOKKEEPING.match(name) and members[index] is not None and len(members[index]):
                block.tags[name] = np.asarray(members[index], np.int64)
        blocks.append(block)
        start += len(nodes)
    points = np.asarray(source.points).reshape(len(source.points), -1)
    nodes_by_tag = {name: np.asarray(nodes) for name, nodes in source.point_sets.items()}
    raw = RawMesh(points, blocks, _numeric(source.point_data, len(points)), nodes_by_tag)
    _tag_by_array(raw, source.field_data)
    return raw


def from_pyvista(source: Any) -> RawMesh:
    import pyvista

    grid = source.combine() if isinstance(source, pyvista.MultiBlock) else source.cast_to_unstructured_grid()
    notes = []
    many_sided = (pyvista.CellType.POLYGON, pyvista.CellType.TRIANGLE_STRIP, pyvista.CellType.POLY_LINE)
    if np.isin(grid.celltypes, many_sided).any():
        grid = grid.triangulate()
        notes.append("Split polygons, strips and chains of lines into simple cells.")
    connectivity, blocks = np.asarray(grid.cell_connectivity), []
    offsets = np.asarray(grid.cell_offsets if hasattr(grid, "cell_offsets") else grid.offset)
    kinds = np.asarray(grid.celltypes) + 256 * np.diff(offsets).astype(np.int64)
    for kind in np.unique(kinds):
        (width, code), rows = divmod(int(kind), 256), np.flatnonzero(kinds == kind)
        name, nodes = pyvista.CellType(code).name, connectivity[offsets[rows, None] + np.arange(width)]
        if name == "PIXEL":
            name, nodes = "QUAD", nodes[:, [0, 1, 3, 2]]
        data = {key: np.asarray(grid.cell_data[key])[rows] for key in grid.cell_data}
        if width:
            blocks.append(_block(_shape(name, width), nodes, rows, data))
    raw = RawMesh(np.array(grid.points), blocks, _numeric(grid.point_data, grid.n_points), notes=notes)
    fields = {name: np.asarray(source.field_data[name]) for name in source.field_data}
    if vtu.HEADER in fields:
        return _saved_again(raw, fields)
    _tag_by_array(raw, fields)
    return raw


def _saved_again(raw: RawMesh, fields: Mapping[str, np.ndarray]) -> RawMesh:
    """One of our meshes that has been through VTK, and may have been cut or moved there."""
    if len(raw.blocks) == 1:
        block = raw.blocks[0]
        if mesh := vtu.stored_mesh(raw.points, block.nodes, raw.point_data, block.data, fields):
            return from_mesh(mesh)
    header = vtu.stored_header(fields)
    raw.notes.append(
        "The mesh was changed after spatialdde wrote it: its boundary tags and projection are dropped."
    )
    if "region" not in header["cell_data"]:
        for block in raw.blocks:
            numbers = block.data.pop("region", np.zeros(0))
            block.tags = {name: np.flatnonzero(numbers == at) for at, name in enumerate(header["regions"], 1)}
    return raw


def _from_skfem(source: Any) -> RawMesh:
    name = type(source).__name__
    shapes = {"Line": "line", "Tri": "triangle", "Quad": "quad", "Tet": "tetrahedron", "Hex": "hexahedron"}
    kind = source.elem.refdom.__name__.removeprefix("Ref")
    if name.endswith("DG"):
        raise InputError("is periodic or discontinuous, which cannot be solved on. Give an ordinary mesh.")
    points, cells = source.doflocs.T, source.dofs.element_dofs.T
    if kind == "Tri":  # scikit-fem sorts the corners, so their order is no fault worth a note
        (ax, ay), (bx, by) = ((points[cells[:, k]] - points[cells[:, 0]])[:, :2].T for k in (1, 2))
        swapped = [0, 2, 1, *range(3, cells.shape[1])]
        cells = np.where((ax * by < ay * bx)[:, None], cells[:, swapped], cells)
    regions = {str(tag): np.asarray(members) for tag, members in (source.subdomains or {}).items()}
    blocks = [Block(shapes.get(kind, kind.lower()), cells, np.arange(len(cells)), regions)]
    for tag, facets in (source.boundaries or {}).items():
        rows = np.arange(len(facets))
        nodes = source.facets[:, np.asarray(facets)].T
        blocks.append(Block("vertex" if kind == "Line" else "line", nodes, rows, {str(tag): rows}))
    return RawMesh(points, blocks)


def _shape(name: str, nodes: int) -> str:
    """Our name for a cell type of meshio or VTK, such as triangle6 or QUADRATIC_EDGE."""
    name = name.lower()
    if name.startswith("polygon"):
        return {3: "triangle", 4: "quad"}.get(nodes, "polygon")
    last = name.rstrip("0123456789").rpartition("_")[2]
    shape = {"edge": "line", "curve": "line", "quadrilateral": "quad"}.get(last, last)
    return shape if nodes >= CORNERS.get(shape, 0) else f"{shape} with {nodes} nodes"


def _block(shape: str, nodes: np.ndarray, numbers: np.ndarray, data: Mapping[str, Any]) -> Block:
    """Text arrays name regions. The others are data until `_tag_by_array` has looked at them."""
    block = Block(shape, nodes.astype(np.int64), numbers, data={key: np.asarray(data[key]) for key in data})
    for name, values in block.data.items():
        if values.dtype.kind == "U" and name.lower() in _TAG_ARRAYS:
            block.tags |= {str(tag): np.flatnonzero(values == tag) for tag in np.unique(values) if tag}
    return block


def _tag_by_array(raw: RawMesh, field_data: Mapping[str, Any]) -> None:
    """Gmsh's names of groups arrive as field data of (number, dimension)."""
    raw.blocks += [facets for block in raw.blocks for facets in _saved_by_skfem(block)]
    for block in raw.blocks:
        arrays = {name.lower(): values for name, values in block.data.items() if values.dtype.kind in "iu"}
        if key := next((key for key in _TAG_ARRAYS if key in arrays), None):
            tags = tags_from_labels(np.maximum(arrays[key].ravel(), 0))
            block.tags |= {tag: rows for tag, rows in tags.items() if (key, tag) != ("gmsh:physical", "0")}
        block.data = _numeric(block.data, len(block.nodes))
    pairs = {name: np.ravel(pair) for name, pair in field_data.items()}
    names = {
        (int(p[1]), int(p[0])): name for name, p in pairs.items() if len(p) == 2 and p.dtype.kind in "iu"
    }
    name_tags(raw, names)


def _saved_by_skfem(block: Block) -> list[Block]:
    """Tag the block's regions, and return its boundaries. Bit k of a boundary's array marks a cell's side k."""
    boundaries = []
    for name in [name for name in block.data if name.startswith(("skfem:s:", "skfem:b:"))]:
        _, kind, tag = name.split(":", 2)
        marks = block.data.pop(name).ravel().astype(np.int64)
        if kind == "s":
            block.tags[tag] = np.flatnonzero(marks)
        elif sides := _SKFEM_SIDES.get(block.shape):
            nodes = np.vstack([block.nodes[marks >> k & 1 == 1][:, side] for k, side in enumerate(sides)])
            rows = np.arange(len(nodes))
            boundaries.append(Block("vertex" if block.shape == "line" else "line", nodes, rows, {tag: rows}))
    return boundaries


def _numeric(data: Mapping[str, Any], length: int) -> dict[str, np.ndarray]:
    kept = {}
    for name in data:
        values = np.array(data[name])
        if values.dtype.kind in "biuf" and not _BOOKKEEPING.match(name):
            if values.shape[:1] != (length,):
                raise InputError(f'the array "{name}" has {values.size:,} values where {length:,} belong.')
            kept[name] = values.reshape(length) if values.size == length else values
    return kept
