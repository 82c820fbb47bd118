"""Map projections. A mesh with a `crs` and the unit "km" holds that system's coordinates in km."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.extras import require
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import signed_areas
from spatialdde.phrases import position

DEGREES = "EPSG:4326"
Transform = Callable[[np.ndarray], np.ndarray]
_METRES = {"m": 1.0, "km": 1000.0}
_LOOKS_LIKE_DEGREES = (
    "The coordinates look like degrees of longitude and latitude, in which lengths and areas are distorted. "
    'If they are, set project = true (--project). If not, state their unit, as in unit = "km" (--unit km).'
)


def located(mesh: Mesh, crs: str | None, unit: str | None, project: bool) -> Mesh:
    """The mesh with what the user says of its coordinates, projected if asked."""
    if crs is not None:
        parse_crs(crs)
    notes = tuple(note for note in mesh.notes if note != _LOOKS_LIKE_DEGREES)
    mesh = replace(mesh, crs=crs or mesh.crs, unit=unit or mesh.unit, notes=notes)
    if project:
        return _projected(mesh)
    if mesh.unit is None and (
        parse_crs(mesh.crs).is_geographic if mesh.crs else _look_like_degrees(mesh.points)
    ):
        return replace(mesh, notes=(*notes, _LOOKS_LIKE_DEGREES))
    return mesh


def could_be_degrees(points: np.ndarray) -> bool:
    return points.shape[1] == 2 and bool((np.abs(points) <= [360, 90]).all())


def _look_like_degrees(points: np.ndarray) -> bool:
    """Drawn domains touch an axis or lie near the origin, where the globe has only sea."""
    low, high = points.min(axis=0), points.max(axis=0)
    gap = np.maximum(np.maximum(low, -high), 0)
    return could_be_degrees(points) and gap.max() > 4 and bool(low.all())


def parse_crs(crs: Any) -> Any:
    require("pyproj")
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'crs: "{crs}" is no known coordinate system. Give a code such as "EPSG:32632".'
        ) from None


def transform(
    source: Any, target: Any, source_unit: str | None = None, target_unit: str | None = None
) -> Transform:
    """A function from (n, 2) coordinates in one system to those in another. Longitude comes first."""
    source, target = parse_crs(source), parse_crs(target)
    before, after = _own_units(source, source_unit), _own_units(target, target_unit)
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return lambda points: np.column_stack(transformer.transform(*(points * before).T.tolist())) / after


def span_in_degrees(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest longitude and latitude. Across the date line, the longitudes run on past 180."""
    degrees = transform(mesh.crs, DEGREES, mesh.unit)(mesh.points[outline_and_sample(mesh)])
    degrees[:, 0] = unwrapped(degrees[:, 0])
    return degrees.min(axis=0), degrees.max(axis=0)


def outline_and_sample(mesh: Mesh) -> np.ndarray:
    """Nodes that bound the mesh in any projection, even if it holds a pole."""
    return np.union1d(mesh.outline, np.arange(0, len(mesh.points), len(mesh.points) // 5000 + 1))


def unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """With the jump of 360 degrees in the widest gap between them."""
    ordered = np.sort(longitudes % 360)
    west = ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % len(ordered)]
    return (longitudes % 360 - west) % 360 + (west - 360 if west > 180 else west)


def _own_units(crs: Any, unit: str | None) -> float:
    """How many of the system's own units make one `unit`."""
    if unit is None or crs.is_geographic:
        return 1.0
    if unit not in _METRES:
        raise InputError(f'unit: "{unit}" cannot be placed on a map. Use "m" or "km".')
    return _METRES[unit] / crs.axis_info[0].unit_conversion_factor


def fitting_crs(points: np.ndarray, crs: Any, unit: str | None = None) -> str:
    """The points' own system if it is true to scale there, else their UTM zone, else an equal-area one."""
    import pyproj

    own = parse_crs(crs)
    degrees = transform(own, DEGREES, unit)(points[:: len(points) // 5000 + 1])
    if not could_be_degrees(degrees):
        raise InputError(
            f"the coordinates, such as {position(points[0])}, do not fit {own.name}. "
            'Name their system, as in crs = "EPSG:32632" (--crs).'
        )
    longitude, latitude = degrees.T
    if own.is_projected:
        factors = pyproj.Proj(own).get_factors(longitude, latitude)
        if np.abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1).max() < 0.005:
            return own.to_string()
    east = (longitude - longitude[0] + 180) % 360 - 180  # whole across the date line
    middle = (longitude[0] + (east.min() + east.max()) / 2 + 180) % 360 - 180
    north = (latitude.min() + latitude.max()) / 2
    if np.ptp(east) <= 8 and np.abs(latitude).max() < 80:
        return f"EPSG:{(32601 if north >= 0 else 32701) + int((middle + 180) // 6)}"
    return f"+proj=laea +lat_0={north:.1f} +lon_0={middle:.1f} +datum=WGS84 +units=m +type=crs"


def _projected(mesh: Mesh) -> Mesh:
    if mesh.dimension != 2:
        raise InputError("project: only a two-dimensional mesh can be projected. Leave it out.")
    require("pyproj")
    source = mesh.crs or DEGREES
    crs = fitting_crs(mesh.points, source, mesh.unit)
    if (crs, "km") == (mesh.crs, mesh.unit):
        return mesh
    points = transform(source, crs, mesh.unit, "km")(mesh.points)
    if (folded := ~(signed_areas(points, mesh.cells) > 0)).any():
        place = position(mesh.points[mesh.cells[folded][0]].mean(axis=0))
        raise InputError(
            f"project: the cell at {place} folds over in {crs}. Project the outline, then mesh it."
        )
    return replace(
        mesh, points=points, crs=crs, unit="km", notes=(*mesh.notes, f"Projected to {crs}, in km.")
    )
