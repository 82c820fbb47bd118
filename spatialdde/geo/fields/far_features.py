"""Cutting a map of the world down to what the mesh's projection can show.

Far from its centre a projection gives no place at all, or a shape that has little to do with the true one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from spatialdde.errors import InputError
from spatialdde.geo.fields.transfer import crs_advice
from spatialdde.geo.maps import Map, valid_polygons
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import DEGREES, could_be_degrees, parse_crs, span_in_degrees, transform

_LEAST_MARGIN = 3.0  # degrees around the mesh; UTM is true to about 1% that far out
_STAND_IN = 1e-3  # degrees


def near_the_mesh(found: Map, mesh: Mesh) -> Map:
    """A feature that lies wholly far off becomes a speck beside the mesh, and so still counts as off it."""
    import shapely

    if parse_crs(mesh.crs).is_geographic:
        return found
    low, high = span_in_degrees(mesh)
    margin = np.maximum((high - low) / 4, _LEAST_MARGIN)
    (west, south), (east, north) = np.maximum(low - margin, [-720, -90]), np.minimum(high + margin, [720, 90])
    to_degrees = partial(_in_degrees, crs=found.known_crs())
    points = to_degrees(found.coordinates())
    is_near = ((points[:, 0] - west) % 360 <= east - west) & (south <= points[:, 1]) & (points[:, 1] <= north)
    if is_near.all() or east - west > 300 or not could_be_degrees(points.round(6)):
        return found
    found = valid_polygons(valid_polygons(found).moved(to_degrees, DEGREES))
    window = shapely.multipolygons(
        [shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]
    )
    shapes = shapely.intersection(found.shapes, window)
    is_far = ~(shapely.area(shapes) > 0)
    if is_far.all():
        raise InputError(f"{found.name}: lies off the mesh, far from it. {crs_advice(mesh)}")
    shapes[is_far] = shapely.box(west, low[1], west + _STAND_IN, low[1] + _STAND_IN)
    shares = _true_areas(shapes) / _true_areas(found.shapes)
    return valid_polygons(replace(found, shapes=shapes, kept_shares=shares))


def _in_degrees(points: np.ndarray, crs: str) -> np.ndarray:
    """A point on the rim of a projected globe may round to beyond it, or to the other side. It is drawn inward."""
    move = transform(crs, DEGREES)
    degrees = move(points)
    for inward in () if parse_crs(crs).is_geographic else (1e-6, 1e-4):
        if (on_the_rim := ~(np.abs(degrees[:, 0]) < 179.9999)).any():
            degrees[on_the_rim] = move(points[on_the_rim] * (1 - inward))
    return degrees


def _true_areas(shapes: np.ndarray) -> np.ndarray:
    """Up to a factor, on a sphere."""
    import shapely

    def to_equal_area(degrees: np.ndarray) -> np.ndarray:
        return np.column_stack([degrees[:, 0], np.sin(np.radians(degrees[:, 1]))])

    return shapely.area(shapely.transform(shapely.segmentize(shapes, 0.5), to_equal_area))
