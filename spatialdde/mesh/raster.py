"""A raster's pixels as polygons on the mesh."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.files import read_bytes
from spatialdde.mesh.extras import require
from spatialdde.mesh.maps import assumed_crs
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import Transform, transform
from spatialdde.mesh.source import FieldSource
from spatialdde.mesh.transfer import Patches, crs_advice

DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".geotiff": "GTiff", ".asc": "AAIGrid"}
_MARGIN = 0.25  # of the mesh's extent, read around it to see whether the raster was cut to the region
_PIXELS_AT_ONCE = 4_000_000


def read_pixels(mesh: Mesh, source: FieldSource) -> Patches:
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
    except (rasterio.errors.RasterioError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read as a raster ({error}). Export it again as a GeoTIFF."
        ) from None


def _pixels(mesh: Mesh, raster: Any, source: FieldSource) -> Patches:
    import shapely

    if (
        (source.band is None and raster.count > 1)
        or not 1 <= (source.band or 1) <= raster.count
        or source.band == 0
    ):
        raise InputError(f"has the bands 1 to {raster.count}. Choose one with the option band.")
    if raster.transform.is_identity:
        raise InputError("does not say where its pixels lie. Export it as a GeoTIFF with coordinates.")
    to_raster: Transform = np.asarray
    to_mesh: Transform = np.asarray
    if mesh.crs:
        crs = source.crs or (raster.crs and raster.crs.to_wkt())
        crs = crs or assumed_crs(str(source.file), np.reshape(raster.bounds, (2, 2)))
        to_raster, to_mesh = transform(mesh.crs, crs, mesh.unit), transform(crs, mesh.crs, None, mesh.unit)
    outline = to_raster(mesh.points[np.unique(mesh.outline)])
    in_pixels = np.column_stack(~raster.transform * tuple(outline.T))
    low, high = in_pixels.min(axis=0), in_pixels.max(axis=0)
    start = np.maximum(np.floor(low - _MARGIN * (high - low)) - 1, 0)
    stop = np.minimum(np.ceil(high + _MARGIN * (high - low)) + 1, [raster.width, raster.height])
    if not (start < stop).all():
        raise InputError(f"lies off the mesh. {crs_advice(mesh)}")
    # Pixels much smaller than the cells are merged: the mesh cannot tell them apart.
    pixel_area = np.prod(np.ptp(mesh.points, axis=0)) / np.prod(high - low)
    step = max(1, int(math.sqrt(np.quantile(mesh.cell_sizes, 0.1) / pixel_area / 2)))
    columns, rows = (np.append(np.arange(start[k], stop[k], step), stop[k]).astype(int) for k in (0, 1))
    sums, known = _merged(raster, source, rows, columns)
    row, column = np.nonzero(sums if source.kind == "count" else known)
    if not len(row):
        raise InputError(f"holds no data near the mesh. {crs_advice(mesh)}")
    grid = raster.transform * tuple(axis.ravel() for axis in np.meshgrid(columns, rows))
    corners = to_mesh(np.column_stack(grid)).reshape(len(rows), len(columns), 2)
    shapes = shapely.polygons(corners[np.add.outer(row, [0, 0, 1, 1]), np.add.outer(column, [0, 1, 1, 0])])
    numbers = sums[row, column] / (1 if source.kind == "count" else known[row, column])
    return Patches(str(source.file), shapes, numbers)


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
