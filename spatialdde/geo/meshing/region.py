"""Meshing a region from its map."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialdde.errors import InputError, suggest
from spatialdde.extras import require
from spatialdde.geo.fields.add import add_field, from_polygons, with_field
from spatialdde.geo.fields.source import FieldSource
from spatialdde.geo.maps import Map, read_map, valid_polygons
from spatialdde.geo.meshing.outline import Outline, simplified
from spatialdde.geo.meshing.sizing import CELL_AREA, SizeField, finer_where_dense
from spatialdde.geo.meshing.triangulate import triangulate
from spatialdde.mesh.delaunay import made_delaunay
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import DEGREES, fitting_crs, transform
from spatialdde.mesh.raw import check_cell_count
from spatialdde.mesh.topology import sides
from spatialdde.phrases import amount, counted, listed, position

DEFAULT_CELLS = 10_000
_CLOSE_ENOUGH = 0.04  # to the wanted number of cells
_TRIAL_CELLS = 20_000  # at most, in the mesh on which a field is first seen for grading


@dataclass(frozen=True)
class _Land:
    """The map in the mesh's coordinates, and its regions."""

    map: Map
    unit: str
    names: list[str]  # of the regions; "" for polygons in none
    region_of: np.ndarray  # each polygon
    shapes: np.ndarray  # of each region


def mesh_region(
    source: Any,
    *,
    where: Mapping[str, Any] | None = None,
    regions: str | None = None,
    size: float | None = None,
    cells: int | None = None,
    fields: Mapping[str, FieldSource] | None = None,
    finer: str | None = None,
    crs: str | None = None,
    unit: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
) -> Mesh:
    """Mesh the polygons of a map, in km on a fitting projection. Needs the `geo` extra.

    `source` is a GeoJSON, TopoJSON, Shapefile or GeoPackage file, a list of them, or a GeoDataFrame. `where`
    chooses features by their attributes, and the attribute `regions` names the regions. Give the edge
    `size` or the number of `cells`; they shrink where the field `finer` is dense. A field without a file
    of its own comes from these polygons. `crs` overrides the map's system, and a `unit` without one says
    that the map is a plain drawing, which is not projected. `encoding` is that of its text, if not Unicode.
    `fields` maps names to a `FieldSource` each, and `layer` chooses among the layers of one file.
    """
    fields = fields or {}
    _check_options(size, cells, fields, finer)
    require("shapely", "pyproj", "gmsh")
    import shapely

    land = _land(read_map(source, crs, layer, encoding).where(where or {}), regions, unit)
    area = float(shapely.area(land.shapes).sum())
    wanted = None if size else cells or DEFAULT_CELLS
    check_cell_count(wanted or area / CELL_AREA / (size or 1) / (size or 1))
    sizes = SizeField(size or math.sqrt(area / CELL_AREA / (wanted or 1)))
    if finer:
        trial = _meshed(land, SizeField(max(sizes.largest / 2, math.sqrt(area / CELL_AREA / _TRIAL_CELLS))))
        density = _with_fields(trial, land, {finer: fields[finer]}).point_data[finer]
        sizes = finer_where_dense(trial, density, sizes.largest)
        expected = trial.node_sizes @ sizes(trial.points) ** -2 / CELL_AREA
        check_cell_count(wanted or expected)
        sizes = replace(sizes, largest=size or sizes.largest * math.sqrt(expected / (wanted or 1)))
    return _with_fields(_with_count(land, sizes, wanted) if wanted else _meshed(land, sizes), land, fields)


def _check_options(
    size: float | None, cells: int | None, fields: Mapping[str, Any], finer: str | None
) -> None:
    if size is not None and cells is not None:
        raise InputError("size and cells both say how fine the mesh is. Give one of them.")
    if size is not None and not 0 < size < math.inf:
        raise InputError(f"size: {size} is no length. Give the edge length in km, above 0.")
    if cells is not None and cells < 10:
        raise InputError(f"cells: {cells} are too few. Ask for at least 10.")
    check_cell_count(cells or 0)
    if finer is not None and finer not in fields:
        raise InputError(f'finer: there is no field "{finer}". {suggest(finer, fields)}')


def _land(found: Map, attribute: str | None, unit: str | None) -> _Land:
    import shapely

    found = valid_polygons(found)
    if found.crs or not unit:
        own = found.known_crs()
        try:
            crs = fitting_crs(found.coordinates(), own, unit)
        except InputError as error:
            raise InputError(f"{found.name}: {error}") from None
        found, unit = valid_polygons(found.moved(transform(own, crs, unit, "km"), crs)), "km"
    labels = found.attributes.text(attribute) if attribute else [""] * len(found.shapes)
    names = sorted(
        {str(label) for label in labels}, key=lambda name: name.zfill(30) if name.isdecimal() else name
    )
    if attribute:
        found = replace(found, notes=(*found.notes, *found.gaps_note(np.array(labels) == "", attribute)))
    region_of = np.array([*map({name: at for at, name in enumerate(names)}.get, labels)])
    shapes = np.array([shapely.union_all(found.shapes[region_of == at]) for at in range(len(names))])
    return _Land(found, unit, names, region_of, shapes)


def _with_count(land: _Land, sizes: SizeField, wanted: int) -> Mesh:
    """Borders add cells beyond what the area suggests, so the size is corrected a few times."""
    meshes = []
    for _ in range(5):
        meshes.append(_meshed(land, sizes))
        ratio = len(meshes[-1].cells) / wanted
        if abs(ratio - 1) <= _CLOSE_ENOUGH:
            break
        sizes = replace(sizes, largest=sizes.largest * ratio**0.53)
    return min(meshes, key=lambda mesh: abs(len(mesh.cells) - wanted))


def _meshed(land: _Land, sizes: SizeField) -> Mesh:
    outline = simplified(land.shapes, sizes)
    if not outline.faces:
        raise InputError(
            f"{land.map.name}: nothing is left of the region with edges of {sizes.largest:.3g} {land.unit}. "
            + " ".join(["Ask for a smaller size or more cells.", *land.map.notes])
        )
    points, cells, region_of = _renumbered(*made_delaunay(*triangulate(outline.faces, sizes)))
    members = {name: np.flatnonzero(region_of == at) for at, name in enumerate(land.names) if name}
    notes = [*land.map.notes, *_losses(land, outline)]
    if lost := [name for name, found in members.items() if not len(found)]:
        notes.append(
            f"{counted(len(lost), 'region')} got no cell (too small, or overlapped): {listed(lost)}."
        )
    regions = {name: found for name, found in members.items() if len(found)}
    return Mesh(points, cells, regions=regions, crs=land.map.crs, unit=land.unit, notes=tuple(notes))


def _renumbered(points: np.ndarray, cells: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, ...]:
    """Neighbours get near numbers, which suits the processor's cache and the file's compression."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    ends = sides(cells).astype(np.int32)
    order = reverse_cuthill_mckee(csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(points),) * 2))
    cells = np.argsort(order)[cells]
    by_node = np.argsort(cells.min(axis=1), kind="stable")
    return points[order], cells[by_node], regions[by_node]


def _losses(land: _Land, outline: Outline) -> list[str]:
    import shapely

    to_degrees = transform(land.map.crs, DEGREES, land.unit) if land.map.crs else np.asarray
    tree, labels, notes = shapely.STRtree(land.map.shapes), land.map.labels(), []
    for shapes, noun, sentence in (
        (
            outline.lost_islands,
            "island",
            "Left out {} too small for the cells: {}. "
            "Counts on them go to the rest of their polygon, or else to the nearest cell.",
        ),
        (outline.filled_holes, "hole", "Filled {} too small for the cells: {}."),
        (
            outline.cut_off,
            "part",
            "Cut off {} at a neck too narrow for the cells: {}. Smaller cells keep the link.",
        ),
    ):
        if shapes:
            places = []
            for shape in sorted(shapes, key=lambda shape: -shape.area)[:3]:
                inside = shape.representative_point()
                place = position(to_degrees(shapely.get_coordinates(inside))[0].round(3))
                places.append(
                    f"{amount(shape.area)} {land.unit}^2 in {labels[tree.nearest(inside)]} at {place}"
                )
            rest = f", and the rest of {amount(shapely.area(shapes).sum())} {land.unit}^2" * (len(shapes) > 3)
            notes.append(sentence.format(counted(len(shapes), noun), ", ".join(places) + rest))
    return notes


def _with_fields(mesh: Mesh, land: _Land, fields: Mapping[str, FieldSource]) -> Mesh:
    numbers = {name: number for number, name in enumerate(mesh.regions, 1)}
    homes = np.array([numbers.get(name, 0) for name in land.names])[land.region_of]
    for name, source in fields.items():
        try:
            if _is_about_own_polygons(source):
                if source.kind == "count":  # these people belong to the region, wherever its outline now runs
                    source = replace(source, outside=source.outside or "nearest")
                mesh = with_field(mesh, name, source, from_polygons(mesh, name, land.map, source, homes))
            else:
                mesh = add_field(mesh, name, source)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return mesh


def _is_about_own_polygons(source: FieldSource) -> bool:
    only_total = source.total is not None and not (source.column or source.table or source.where)
    return not only_total and all(
        key is None for key in (source.file, source.points, source.peak_of, source.width, source.x)
    )
