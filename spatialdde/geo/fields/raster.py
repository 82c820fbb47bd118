"""A raster's pixels as polygons on the mesh."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.extras import require
from spatialdde.files import read_bytes
from spatialdde.geo.fields.raster_units import as_numbers, band_unit
from spatialdde.geo.fields.source import FieldSource
from spatialdde.geo.fields.transfer import Patches, crs_advice
from spatialdde.geo.maps import assumed_crs
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import Transform, outline_and_sample, parse_crs, transform, unwrapped

DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".geotiff": "GTiff", ".asc": "AAIGrid"}
_MARGIN = 0.25  # of the mesh's extent, read around it to see whether the raster was cut to the region
_ON_THE_EDGE = (
    "has the edge of its projection within the mesh, as at the date line. Convert it to longitude and latitude: "
    "for counts, with gdalwarp -t_srs EPSG:4326 -r sum."
)
_PIXELS_AT_ONCE = 4_000_000


def read_pixels(mesh: Mesh, source: FieldSource) -> tuple[Patches, str]:
    """With a note on how their numbers were taken."""
    require("rasterio", "shapely")
    import rasterio

    path = Path(source.file)
    if not path.is_file():
        read_bytes(path)  # for its message
    try:
        driver = DRIVERS[path.suffix.lower()]
        with warnings.catch_warnings(action="ignore"), rasterio.open(path.resolve(), driver=driver) as raster:
            return _pixels(mesh, raster, source)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except (rasterio.errors.RasterioError, OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read as a raster ({error}). Export it again as a GeoTIFF."
        ) from None


def _pixels(mesh: Mesh, raster: Any, source: FieldSource) -> tuple[Patches, str]:
    import shapely

    if (source.band is None and raster.count > 1) or source.band not in (None, *raster.indexes):
        raise InputError(f"has the bands 1 to {raster.count}. Choose one with the option band.")
    if raster.transform.is_identity:
        raise InputError("does not say where its pixels lie. Export it as a GeoTIFF with coordinates.")
    to_mesh: Transform = np.asarray
    places, turns = mesh.points[outline_and_sample(mesh)], [0.0]
    if mesh.crs:
        crs = source.crs or (raster.crs and raster.crs.to_wkt()) or _assumed_crs(raster, source)
        to_raster, to_mesh = transform(mesh.crs, crs, mesh.unit), transform(crs, mesh.crs, None, mesh.unit)
        places = to_raster(places)
        if parse_crs(crs).is_geographic:
            turns = [-360.0, 0.0, 360.0]
            if not parse_crs(mesh.crs).is_geographic:
                places[:, 0] = unwrapped(places[:, 0])
        elif _is_torn(mesh, to_raster):
            raise InputError(_ON_THE_EDGE)
    windows = [
        (turn, edges)
        for turn in turns
        if (edges := _window(mesh, raster, places + np.array([turn, 0]), len(turns) > 1))
    ]
    if not windows:
        raise InputError(f"lies off the mesh. {crs_advice(mesh)}")
    parts = [_blocks(raster, source, *edges, turn) for turn, edges in windows]
    corners, sums, known, pixels = map(np.concatenate, zip(*parts, strict=True))
    if not len(sums):
        raise InputError(f"holds no data near the mesh. {crs_advice(mesh)}")
    is_beside = ((corners.max(axis=1) < places.min(axis=0)) | (corners.min(axis=1) > places.max(axis=0))).any(
        axis=1
    )
    corners = to_mesh(corners.reshape(-1, 2)).reshape(-1, 4, 2)
    is_placed = np.isfinite(corners).all(axis=(1, 2))
    if not (is_placed | is_beside).all():
        raise InputError(_ON_THE_EDGE)
    corners, sums, known, pixels = (each[is_placed] for each in (corners, sums, known, pixels))
    unit = band_unit(raster, source.band or 1)
    numbers, how = as_numbers(mesh, source, unit, corners, sums, known, pixels)
    return Patches(str(source.file), shapely.polygons(corners), numbers), how


def _is_torn(mesh: Mesh, to_raster: Transform) -> bool:
    """Whether the two ends of some edge of the outline land far apart."""
    ends = mesh.points[mesh.outline]
    lengths, moved = (
        np.linalg.norm(each[:, 1] - each[:, 0], axis=1)
        for each in (ends, to_raster(ends.reshape(-1, 2)).reshape(ends.shape))
    )
    return bool((moved / lengths).max() > 20 * np.median(moved / lengths))


def _assumed_crs(raster: Any, source: FieldSource) -> str:
    """By the centres of its corner pixels: the edges of a global grid may lie beyond the poles."""
    centres = raster.transform * (np.array([0.5, raster.width - 0.5]), np.array([0.5, raster.height - 0.5]))
    return assumed_crs(str(source.file), np.column_stack(centres).round(6))


def _window(mesh: Mesh, raster: Any, places: np.ndarray, wraps: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """The edges of the rows and the columns to read. No longitude may be read twice."""
    in_pixels = np.column_stack(~raster.transform * tuple(places.T))
    low, high = in_pixels.min(axis=0), in_pixels.max(axis=0)
    start, stop = np.floor(low - _MARGIN * (high - low)) - 1, np.ceil(high + _MARGIN * (high - low)) + 1
    ends = np.array([raster.width, raster.height])
    if wraps:
        globe = round(360 / raster.res[0])
        excess = max(stop[0] - start[0] - globe, 0)
        start[0], stop[0], ends[0] = (
            start[0] + excess // 2,
            stop[0] - (excess - excess // 2),
            min(ends[0], globe),
        )
    start, stop = np.maximum(start, 0), np.minimum(stop, ends)
    if not (start < stop).all():
        return None
    # Pixels much smaller than the cells are merged: the mesh cannot tell them apart.
    pixel_area = np.prod(np.ptp(mesh.points, axis=0)) / np.prod(high - low)
    step = max(1, int(math.sqrt(np.quantile(mesh.cell_sizes, 0.1) / pixel_area / 2)))
    columns, rows = (np.append(np.arange(start[k], stop[k], step), stop[k]).astype(int) for k in (0, 1))
    return rows, columns


def _blocks(
    raster: Any, source: FieldSource, rows: np.ndarray, columns: np.ndarray, turn: float
) -> tuple[np.ndarray, ...]:
    """For each block with data: its corners, its sum, and how many pixels it has with a value and in all."""
    sums, known = _merged(raster, source, rows, columns)
    row, column = np.nonzero(sums if source.kind == "count" else known)
    x, y = raster.transform * (
        columns[np.add.outer(column, [0, 1, 1, 0])],
        rows[np.add.outer(row, [0, 0, 1, 1])],
    )
    if raster.crs is not None and raster.crs.is_geographic:
        y = np.clip(y, -90, 90)
    pixels = np.diff(rows)[row] * np.diff(columns)[column]
    return np.stack([x - turn, y], axis=-1), sums[row, column], known[row, column], pixels


def _merged(
    raster: Any, source: FieldSource, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The sum and the number of the known pixels in each block, read a strip at a time."""
    band, strips = source.band or 1, []
    stride = max(1, _PIXELS_AT_ONCE // int((rows[1] - rows[0]) * (columns[-1] - columns[0])))
    for first in range(0, len(rows) - 1, stride):
        edges = rows[first : first + stride + 1]
        window = ((edges[0], edges[-1]), (columns[0], columns[-1]))
        values = raster.read(band, window=window, masked=True).astype(float).filled(np.nan)
        values = values * raster.scales[band - 1] + raster.offsets[band - 1]
        known = np.isfinite(values)
        if source.kind == "count" and (values < 0).any():
            raise InputError(
                f"holds the negative count {np.nanmin(values):g}. If that marks missing data, declare it as "
                'the nodata value; if these are not counts, set kind = "value".'
            )
        both = np.add.reduceat(np.stack([np.where(known, values, 0), known]), edges[:-1] - edges[0], axis=1)
        strips.append(np.add.reduceat(both, columns[:-1] - columns[0], axis=2))
    return tuple(np.concatenate(strips, axis=1))
