"""Counts at points, as Gaussians on the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spatialdde.errors import InputError
from spatialdde.geo.fields.source import FieldSource
from spatialdde.geo.fields.transfer import crs_advice
from spatialdde.geo.maps import Map, assumed_crs
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import transform
from spatialdde.mesh.topology import part_of_nodes
from spatialdde.phrases import amount, counted, listed, position
from spatialdde.tables import Table

_NAMES = {
    "x": ("longitude", "lon", "long", "lng", "longitudine", "x", "easting"),
    "y": ("latitude", "lat", "latitudine", "y", "northing"),
}
_REACH = 6  # widths; the Gaussian is below 2e-8 of its peak there, and zero beyond


@dataclass(frozen=True)
class Points:
    name: str
    places: np.ndarray
    counts: np.ndarray
    labels: Sequence[str]  # where each stands in its source
    crs: str | None = None
    notes: Sequence[str] = ()


def listed_points(source: FieldSource) -> Points:
    try:
        table = np.array(source.points, float)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or table.shape[1] != 3 or not np.isfinite(table).all() or (table[:, 2] < 0).any():
        raise InputError("points: give a list of [longitude, latitude, count], as in [[9.7, 45.16, 20]].")
    return Points("points", table[:, :2], table[:, 2], [f"point {row + 1}" for row in range(len(table))])


def peak(mesh: Mesh, name: str) -> Points:
    """The densest node of the part that holds the most. On a plateau, the one nearest the centre of mass."""
    field = mesh.point_data.get(name)
    if field is None or field.ndim > 1 or not (np.isfinite(field).all() and field.max() > 0):
        raise InputError(
            f'peak_of: the mesh has no field "{name}" with a peak. Add one, as with spatialdde mesh --field '
            f"{name}=SOURCE. Its fields are: {listed(list(mesh.point_data)) or 'none'}."
        )
    counts, part = np.maximum(field, 0) * mesh.node_sizes, part_of_nodes(mesh.cells, len(mesh.points))
    main = part == np.bincount(part, counts).argmax()
    centre = np.average(mesh.points[main], axis=0, weights=counts[main])
    top = mesh.points[main & (field >= 0.98 * field[main].max())]
    return Points("peak_of", top[[np.hypot(*(top - centre).T).argmin()]], np.ones(1), ["peak_of"])


def table_points(name: str, table: Table, source: FieldSource) -> Points:
    """Without a column of counts, each row counts 1, as in a list of cases."""
    axes = []
    for key, names in _NAMES.items():
        column = getattr(source, key) or next((name for name in names if name in table), None)
        if column is None:
            raise InputError(
                f"{table.name}: has no column of {names[0]}s. Name it with the option {key}, or give the "
                f"polygons that the table belongs to. Its columns are {listed(list(table.columns), 20)}."
            )
        axes.append(table.find(column))
    places = np.column_stack([table.coordinates(column) for column in axes])
    counts, notes = _counts(name, table, source, axes)
    return Points(
        table.name, places, counts, [*map(table.place, range(len(table)))], notes=table.notes + notes
    )


def map_points(name: str, found: Map, source: FieldSource) -> Points:
    import shapely

    places = np.column_stack([shapely.get_x(found.shapes), shapely.get_y(found.shapes)])
    labels = [*map(found.attributes.place, range(len(places)))]
    counts, notes = _counts(name, found.attributes, source, [])
    return Points(found.name, places, counts, labels, found.crs, [*found.notes, *notes])


def _counts(name: str, table: Table, source: FieldSource, axes: list[str]) -> tuple[np.ndarray, list[str]]:
    has_numbers = any(table.has_numbers(c) for c in table.columns if c not in axes)
    if (source.column is None and not has_numbers) or (source.column == "1" and "1" not in table):
        return np.ones(len(table)), []
    try:
        column = source.choose_column(name, table, axes)
    except InputError as error:
        raise InputError(f'{error} With column = "1", each point counts 1.') from None
    notes = [] if source.column or name in table else [f'Took the counts from "{column}" of {table.name}.']
    return source.numbers(table, column), notes


def gaussians(mesh: Mesh, points: Points, source: FieldSource) -> tuple[np.ndarray, list[str]]:
    """Each Gaussian is scaled on the mesh, so its integral is its count even on a coast or a coarse mesh.

    A point x adds count g_i / sum_j(m_j g_j) to node i, where m are the nodes' sizes and
    g_i = exp(-|x_i - x|^2 / (2 width^2)), within 6 widths and at the nearest node.
    """
    from scipy.spatial import KDTree

    notes, width = list(points.notes), source.width or 0.0
    whole = np.isfinite(points.places).all(axis=1) & np.isfinite(points.counts)
    if not whole.all():
        notes.append(
            f"Left out {counted((~whole).sum(), 'row')} with no place or no count, holding "
            f"{amount(np.nansum(points.counts[~whole]))}. The first is {points.labels[whole.argmin()]}."
        )
    rows = np.flatnonzero(whole & (points.counts > 0))
    places, tree = points.places[rows], KDTree(mesh.points)
    if mesh.crs:
        crs = source.crs or points.crs or assumed_crs(points.name, places)
        places = np.nan_to_num(transform(crs, mesh.crs, None, mesh.unit)(places), posinf=1e30, neginf=-1e30)
    distances, nearest = tree.query(places)
    longest = np.zeros(len(mesh.points))
    np.maximum.at(longest, mesh.cells, np.hypot(*np.ptp(mesh.points[mesh.cells], axis=1).T)[:, None])
    off = distances > 2 * width + longest[nearest]
    if off.any():
        notes.append(_off_the_mesh(mesh, points, rows[off], source.outside))
    field = np.zeros(len(mesh.points))
    for at in np.flatnonzero(~off | (source.outside == "nearest")):
        centre = mesh.points[nearest[at]] if off[at] else places[at]
        near = np.union1d(np.array(tree.query_ball_point(centre, _REACH * width), int), nearest[at])
        squares = ((mesh.points[near] - centre) ** 2).sum(axis=1)
        bell = np.exp((squares.min() - squares) / max(2 * width**2, 1e-300))
        field[near] += points.counts[rows[at]] * bell / (bell @ mesh.node_sizes[near])
    return field, notes


def _off_the_mesh(mesh: Mesh, points: Points, rows: np.ndarray, outside: str | None) -> str:
    if outside is None:
        others = f", like {counted(len(rows) - 1, 'other point')}" * (len(rows) > 1)
        raise InputError(
            f"{points.labels[rows[0]]}: {position(points.places[rows[0]])} lies off the mesh{others}. "
            f'{crs_advice(mesh)} Or set the option outside to "drop" or "nearest".'
        )
    fate = "Left out" if outside == "drop" else "Moved to the nearest node"
    return f"{fate} {counted(len(rows), 'point')} off the mesh, holding {amount(points.counts[rows].sum())}."
