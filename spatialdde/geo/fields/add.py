"""Putting data from polygons, rasters and points on a mesh's nodes."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from spatialdde.errors import InputError
from spatialdde.geo.fields import points, raster, transfer
from spatialdde.geo.fields.far_features import near_the_mesh
from spatialdde.geo.fields.join import joined
from spatialdde.geo.fields.source import FieldSource
from spatialdde.geo.maps import Map, read_map, valid_polygons
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import transform
from spatialdde.tables import TABLE_SUFFIXES

_Result = tuple[np.ndarray, list[str]]  # the values at the nodes, and notes
_OF_TABLES = ("sheet", "header_line", "decimal")
_OF_POINTS = ("width", "x", "y")


def add_field(mesh: Mesh, name: str, source: FieldSource) -> Mesh:
    """A copy of `mesh` with the point field `name`, from `source`. Counts become a density of the same sum."""
    if mesh.dimension != 2:
        raise InputError(
            "data from maps needs a two-dimensional mesh. On an interval, use an expression in x."
        )
    return with_field(mesh, name, source, _from_source(mesh, name, source))


def with_field(mesh: Mesh, name: str, source: FieldSource, result: _Result) -> Mesh:
    values, notes = result
    if not name.isidentifier():
        raise InputError(
            f'"{name}" cannot stand in an expression. Name the field with letters, digits and _.'
        )
    if source.total is not None:
        if not values.any():
            raise InputError(
                "total: the counts on the mesh are all zero, and cannot be scaled. Check the data."
            )
        values = values * (source.total / (mesh.node_sizes @ values))
    notes = [f"{name}: {note}" for note in notes]
    return replace(mesh, point_data={**mesh.point_data, name: values}, notes=(*mesh.notes, *notes))


def _from_source(mesh: Mesh, name: str, source: FieldSource) -> _Result:
    suffix = Path(source.file).suffix.lower() if isinstance(source.file, str | os.PathLike) else None
    if source.peak_of is not None:
        source.refuse("peak_of", "file", "table", "points", "column", "join", "where", "x", "y", "crs")
        return _from_points(replace(mesh, crs=None), points.peak(mesh, source.peak_of), source)
    if source.points is not None:
        source.refuse("a list of points", "file", "table", "column", "join", "where", "x", "y", *_OF_TABLES)
        return _from_points(mesh, points.listed_points(source), source)
    if suffix in raster.DRIVERS:
        source.refuse(
            "a raster",
            "table",
            "column",
            "join",
            "where",
            "layer",
            "sum",
            "encoding",
            *_OF_POINTS,
            *_OF_TABLES,
        )
        pixels, how = raster.read_pixels(mesh, source)
        values, notes = _from_patches(mesh, pixels, source)
        return values, [how, *notes]
    if suffix in TABLE_SUFFIXES or (source.file is None and source.table is not None):
        source.refuse("a table of points", "join", "layer", *["table"] * (source.file is not None))
        table = source.read_table(source.file or source.table or "").where(source.where)
        return _from_points(mesh, points.table_points(name, table, source), source)
    if source.file is not None:
        return _from_map(mesh, name, source)
    if source.total is None or source.column is not None:
        raise InputError(
            "names no data. Give a file (a map, a raster or a table of points), points, or a total."
        )
    return np.ones(len(mesh.points)), []


def _from_points(mesh: Mesh, found: points.Points, source: FieldSource) -> _Result:
    source.refuse("points", "band", "sum")
    if source.kind != "count":
        raise InputError(
            'kind = "value" does not apply to points, which hold counts. Use polygons or a raster.'
        )
    return points.gaussians(mesh, found, source)


def _from_patches(mesh: Mesh, patches: transfer.Patches, source: FieldSource) -> _Result:
    if source.kind == "value":
        return transfer.average(mesh, patches, source.fill), []
    return transfer.density(mesh, patches, source.outside)


def _from_map(mesh: Mesh, name: str, source: FieldSource) -> _Result:
    found = read_map(source.file, source.crs, source.layer, source.encoding)
    import shapely

    if len(found.shapes) and (shapely.get_type_id(found.shapes) == shapely.GeometryType.POINT).all():
        source.refuse("a map of points", "table", "join", "x", "y", *_OF_TABLES)
        return _from_points(mesh, points.map_points(name, found.where(source.where), source), source)
    if mesh.crs:
        found = found if source.outside == "nearest" else near_the_mesh(found, mesh)
        found = found.moved(transform(found.known_crs(), mesh.crs, None, mesh.unit), mesh.crs)
        if not np.isfinite(found.coordinates()).all():
            raise InputError(
                f"{found.name}: cannot be projected to the mesh's {mesh.crs}. {transfer.crs_advice(mesh)}"
            )
    found = valid_polygons(found)
    values, notes = from_polygons(mesh, name, found, source)
    return values, [*found.notes, *notes]


def from_polygons(
    mesh: Mesh, name: str, found: Map, source: FieldSource, homes: np.ndarray | None = None
) -> _Result:
    """`found` holds valid polygons in the mesh's coordinates, and `homes` the region of each, if known."""
    source.refuse("polygons", "band", *_OF_POINTS)
    table = None if source.table is None else source.read_table(source.table)
    of_table = {key: value for key, value in source.where.items() if table is not None and key in table}
    chosen = found.where({key: value for key, value in source.where.items() if key not in of_table})
    if table is not None:
        numbers, notes = joined(name, chosen, table.where(of_table), source)
    else:
        source.refuse("polygons without a table", "join", "sum", *_OF_TABLES)
        numbers, notes = _from_attribute(name, chosen, source)
    known = np.isfinite(numbers)
    if not known.any():
        raise InputError(f'{(table or found).name}: has no numbers for "{name}". Check the option column.')
    chosen = chosen.take(known)
    homes = None if homes is None else homes[np.isin(found.attributes.rows, chosen.attributes.rows)]
    patches = transfer.Patches(
        found.name, chosen.shapes, numbers[known], chosen.labels(), homes, chosen.areas()
    )
    values, more = _from_patches(mesh, patches, source)
    return values, notes + more


def _from_attribute(name: str, found: Map, source: FieldSource) -> _Result:
    if source.column is None and name not in found.attributes:
        if source.kind == "value" and source.fill is not None:
            return np.ones(len(found.shapes)), []
        if source.total is not None:
            return found.areas(), []
    column = source.choose_column(name, found.attributes)
    numbers = source.numbers(found.attributes, column)
    notes = [] if source.column or name in found.attributes else [f'Took "{column}" from {found.name}.']
    return numbers, notes + found.gaps_note(np.isnan(numbers), column)
