"""A map: shapes with their attributes, from one or more files or from a GeoDataFrame."""

from __future__ import annotations

import glob
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.extras import require
from spatialdde.geo.map_files import Features, read_features
from spatialdde.mesh.formats import MAP_SUFFIXES
from spatialdde.mesh.projection import DEGREES, Transform, could_be_degrees, parse_crs, transform
from spatialdde.phrases import counted, listed, position
from spatialdde.tables import Table

_STRAIGHT_DEGREES = 1.5  # of an edge that may stay straight: it strays by under 300 m


@dataclass(frozen=True)
class Map:
    shapes: np.ndarray  # of Shapely geometries, one for each row of `attributes`
    attributes: Table
    crs: str | None
    notes: tuple[str, ...] = ()
    kept_shares: np.ndarray | None = None  # of each feature's area, if far parts were cut off

    @property
    def name(self) -> str:
        return self.attributes.name

    def take(self, rows: np.ndarray) -> Map:
        shares = None if self.kept_shares is None else self.kept_shares[rows]
        return replace(
            self, shapes=self.shapes[rows], attributes=self.attributes.take(rows), kept_shares=shares
        )

    def areas(self) -> np.ndarray:
        """Of the whole features."""
        import shapely

        return shapely.area(self.shapes) / (1 if self.kept_shares is None else self.kept_shares)

    def where(self, conditions: Mapping[str, Any]) -> Map:
        return self.take(np.isin(self.attributes.rows, self.attributes.where(conditions).rows))

    def coordinates(self) -> np.ndarray:
        import shapely

        return shapely.get_coordinates(self.shapes)

    def known_crs(self) -> str:
        return self.crs or assumed_crs(self.name, self.coordinates())

    def moved(self, move: Transform, crs: str | None) -> Map:
        import shapely

        shapes, notes = self.shapes.copy(), self.notes
        if parse_crs(self.known_crs()).is_geographic:  # a border along a parallel bends when it is projected
            long = np.flatnonzero(shapely.length(shapes) > 2 * _STRAIGHT_DEGREES)
            notes += self._long_way_note(long)
            long = long[shapely.is_valid(shapes[long])]  # GEOS would drop parts of the others
            shapes[long] = shapely.segmentize(shapes[long], _STRAIGHT_DEGREES)
        return replace(self, shapes=shapely.transform(shapes, move), crs=crs, notes=notes)

    def _long_way_note(self, rows: np.ndarray) -> tuple[str, ...]:
        import shapely

        for row in rows:
            for ring in shapely.get_rings(shapely.get_parts(self.shapes[row])):
                spans = np.abs(np.diff(shapely.get_coordinates(ring)[:, 0]))
                if ((spans > 180) & (spans < 359.99)).any():
                    return (
                        f"An edge of {self.labels()[row]} spans more than 180 degrees, and is taken the long way "
                        "round. If it crosses the date line, let its longitudes run on past 180.",
                    )
        return ()

    def labels(self) -> list[str]:
        """What to call each feature in a message: its most telling name, or else its number."""
        table = self.attributes
        names = [name for name in table.columns if any(word in name.lower() for word in ("nam", "nom"))]
        column = max(names, key=lambda name: len(set(table.text(name))), default=None)
        texts = table.text(column) if column else [""] * len(table)
        return [text or f"feature {row + 1}" for text, row in zip(texts, table.rows, strict=True)]

    def gaps_note(self, gaps: np.ndarray, column: str) -> list[str]:
        labels = [label for label, gap in zip(self.labels(), gaps, strict=True) if gap]
        note = f'Found no "{column}" for {counted(len(labels), "polygon")}: {listed(labels, 12)}.'
        return [note] if labels else []


def assumed_crs(name: str, points: np.ndarray) -> str:
    """For coordinates that come without a system: longitude and latitude, if they can be that."""
    if not could_be_degrees(points):
        example = position(points[np.abs(points).max(axis=1).argmax()])
        raise InputError(
            f"{name}: declares no coordinate system, and {example} is no longitude and latitude. "
            'Name the system, as in crs = "EPSG:32632" (--crs).'
        )
    return DEGREES


def read_map(
    source: Any, crs: str | None = None, layer: str | None = None, encoding: str | None = None
) -> Map:
    """`source` is a path (`*` matches several), a list of them, or a GeoDataFrame. `crs` overrides theirs."""
    require("shapely", "pyproj")
    import shapely

    if hasattr(source, "geometry") and hasattr(source, "crs"):
        records = source.drop(columns=source.geometry.name).astype(object)
        records = records.where(records.notna(), None).to_dict("index").values()
        name, files = (
            "the GeoDataFrame",
            [Features(list(source.geometry), list(records), source.crs and str(source.crs))],
        )
    else:
        paths = _paths(source)
        name = str(paths[0]) + (f" and {counted(len(paths) - 1, 'other file')}" if len(paths) > 1 else "")
        files = [read_features(path, layer, encoding) for path in paths]
    system = crs or next((each.crs for each in files if each.crs), None)
    shapes, rows = [], []
    for geometries, attributes, declared, _ in files:
        found = shapely.force_2d(np.array(geometries, object))
        if not np.isfinite(shapely.get_coordinates(found)).all():
            raise InputError(f"{name}: has a coordinate that is not a finite number. Correct it.")
        if system and not crs and declared != system:
            own = declared or assumed_crs(name, shapely.get_coordinates(found))
            found = shapely.transform(found, transform(own, system))
        shapes.extend(found)
        rows.extend(attributes)
    if system:
        parse_crs(system)
    columns = {
        str(key): [row.get(key) for row in rows] for key in dict.fromkeys(k for row in rows for k in row)
    }
    notes = tuple(note for each in files for note in each.notes)
    return Map(
        np.array(shapes, object), Table.from_values(name, columns, len(rows), "feature"), system, notes
    )


def valid_polygons(found: Map) -> Map:
    """The features that have an area, made valid."""
    import shapely

    shapes, notes = found.shapes.copy(), []
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    for row in np.flatnonzero(mixed):
        parts = shapely.get_parts(shapely.get_parts(shapes[row]))
        shapes[row] = shapely.multipolygons(parts[shapely.get_type_id(parts) == 3]) or shapely.Polygon()
    invalid = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    kept, labels = shapely.area(shapes) > 0, np.array(found.labels(), object)
    if not kept.any():
        raise InputError(f"{found.name}: holds no polygons. Give a map of areas, not of points or lines.")
    if invalid.any():
        notes.append(f"Repaired {counted(invalid.sum(), 'invalid polygon')}: {listed([*labels[invalid]])}.")
    if not kept.all():
        notes.append(
            f"Left out {counted((~kept).sum(), 'feature')} with no area: {listed([*labels[~kept]])}."
        )
    return replace(found, shapes=shapes, notes=(*found.notes, *notes)).take(kept)


def _paths(source: Any) -> list[Path]:
    paths = []
    for item in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"A {type(item).__name__} is not a map. Give a file's path or a GeoDataFrame.")
        path = Path(item)
        if path.is_dir():
            paths += _maps_in(path)
            continue
        pattern = glob.escape(path.name).replace("[*]", "*")
        paths += sorted(path.parent.glob(pattern)) or [path] if "*" in path.name else [path]
    if not paths:
        raise InputError("No map was given. Name at least one file.")
    return list(dict.fromkeys(paths))


def _maps_in(folder: Path) -> list[Path]:
    """Maps of several kinds are likely to be copies of each other, whose counts would add up."""
    paths = sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() in MAP_SUFFIXES)
    kinds = sorted({path.suffix.lower() for path in paths})
    if len(kinds) != 1:
        found = f"maps of several kinds ({', '.join(kinds)})" if kinds else "no maps"
        raise InputError(f"{folder}: is a folder with {found}. Name the files.")
    return paths
