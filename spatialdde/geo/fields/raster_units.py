"""Whether a raster's pixels hold counts or densities."""

import re
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.geo.fields.source import FieldSource
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import span_in_degrees, transform

_LENGTHS = {"km|kilomet(?:er|re)s?": 1e3, "m|met(?:er|re)s?": 1.0, "mi|miles?": 1609.344}
_PER = r"(?:/|\bper\b|\bpro\b|\bpar\b|\bpor\b) ?(?P<many>\d+(?:\.\d+)?)? ?"
_SQUARE_METRES = {
    **{
        rf"{_PER}(?:(?:sq\.?|square) ?(?:{names})|(?:{names}) ?(?:\^|\*\*)?2)\b": metres**2
        for names, metres in _LENGTHS.items()
    },
    **{rf"\b(?:{names}) ?(?:\^|\*\*)?[({{]?-2\b": metres**2 for names, metres in _LENGTHS.items()},
    rf"{_PER}(?:ha|hectares?)\b|\bha ?(?:\^|\*\*)?-1\b": 1e4,
    rf"{_PER}acres?\b": 4046.8564224,
}


def band_unit(raster: Any, band: int) -> str:
    """As the file states it; else its description, which often ends in the unit."""
    tags = {key.lower(): text for each in (raster.tags(), raster.tags(band)) for key, text in each.items()}
    texts = (raster.units[band - 1], tags.get("units"), tags.get("unit"), raster.descriptions[band - 1])
    return " ".join(next(filter(None, texts), "").split())


def area_of(unit: str) -> float | None:
    """The square metres that a unit such as "people/km²" is per."""
    plain = unit.lower().translate(str.maketrans("²¹⁻−_", "21-- "))
    for form, size in _SQUARE_METRES.items():
        if found := re.search(form, plain):
            return size * float(found.groupdict().get("many") or 1)
    return None


def as_numbers(
    mesh: Mesh,
    source: FieldSource,
    unit: str,
    corners: np.ndarray,
    sums: np.ndarray,
    known: np.ndarray,
    pixels: np.ndarray,
) -> tuple[np.ndarray, str]:
    """The count or the value of each block of `pixels`, `known` of which have a value; and a note on that."""
    took, per = f"Took the pixels of {source.file}", area_of(unit)
    if source.kind == "value":
        return (
            sums / known,
            f"{took} as values{f' in {unit}' if unit else ''}, and averaged them around each node.",
        )
    if per is None:
        stated = f'its band says "{unit}"' if unit else "it states no unit"
        return sums, f'{took} as counts, as {stated}. If they are densities, set kind = "value".'
    counts = sums / pixels * _square_metres(mesh, corners, unit) / per
    return counts, f"{took} as densities in {unit}, and multiplied each by its area."


def _square_metres(mesh: Mesh, corners: np.ndarray, unit: str) -> np.ndarray:
    """On the globe, whatever the mesh's projection does to areas."""
    import shapely

    if mesh.crs:
        longitude, latitude = np.mean(span_in_degrees(mesh), axis=0)
        equal_area = f"+proj=laea +lat_0={latitude} +lon_0={longitude} +datum=WGS84 +units=m +type=crs"
        moved = transform(mesh.crs, equal_area, mesh.unit)(corners.reshape(-1, 2))
        return shapely.area(shapely.polygons(moved.reshape(corners.shape)))
    if mesh.unit not in ("m", "km"):
        raise InputError(
            f'holds densities in {unit}, and the mesh has no unit of length to match. Set its unit to "km" or '
            '"m", or take the numbers as they are with kind = "value".'
        )
    return shapely.area(shapely.polygons(corners)) * (1e6 if mesh.unit == "km" else 1.0)
