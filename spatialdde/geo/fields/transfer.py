"""From numbers on polygons to a field on the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.geo.fields.overlay import Overlap, overlap
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import region_numbers
from spatialdde.phrases import amount, counted, listed, position

_SAME_REGION = 0.95  # with this share of its total on the mesh, data is taken to be about the meshed region


@dataclass(frozen=True)
class Patches:
    """Polygons or pixels in the mesh's coordinates, each with a number."""

    name: str
    shapes: np.ndarray
    numbers: np.ndarray
    labels: Sequence[str] | None = None
    homes: np.ndarray | None = None  # the region that each belongs to, as in `region_numbers`
    areas: np.ndarray | None = None  # of the whole polygons, where far parts were cut from the shapes


def density(mesh: Mesh, patches: Patches, outside: str | None) -> tuple[np.ndarray, list[str]]:
    """Spread each count evenly over its polygon, as a density f, and take u_i = (f, hat_i) / (1, hat_i).

    The field is never negative, and keeps the total on the whole mesh and on each region.
    """
    import shapely

    counts, regions = patches.numbers, region_numbers(mesh)
    pairs, notes = _overlap(mesh, patches), []
    if patches.homes is not None:  # the simplified borders must not move people to the next region
        home = patches.homes[pairs.polygons]
        pairs = pairs.take((home == regions[pairs.cells]) | (home == 0))
    covered = pairs.areas(len(counts))
    areas = np.maximum(shapely.area(patches.shapes) if patches.areas is None else patches.areas, covered)
    missed = counts @ (1 - covered / areas)
    keep_all = outside == "nearest" or (outside is None and missed <= (1 - _SAME_REGION) * counts.sum())
    if missed > 1e-9 * counts.sum() and not (outside == "nearest" and patches.homes is not None):
        fate, other = ("moved onto it", "drop") if keep_all else ("left out", "nearest")
        notes.append(
            f"{amount(missed)} of the {amount(counts.sum())} in {patches.name} lie off the mesh "
            f"and were {fate}." + f' The option outside = "{other}" changes that.' * (outside is None)
        )
    if keep_all:
        stranded = np.flatnonzero((covered < 1e-6 * areas) & (counts > 0))
        pairs = _with_nearest_cells(mesh, patches, pairs, stranded, notes)
        areas = pairs.areas(len(counts))
    densities = np.divide(counts, areas, out=np.zeros(len(counts)), where=areas > 0)
    targets = np.bincount(
        regions[pairs.cells], pairs.weights.sum(axis=1) * densities[pairs.polygons], regions.max() + 1
    )
    return _balanced(mesh, pairs.integrals(mesh, densities) / mesh.node_sizes, regions, targets), notes


def average(mesh: Mesh, patches: Patches, fill: float | None) -> np.ndarray:
    """The mean of the values around each node, weighted by its hat function.

    u_i = (f, hat_i) / c_i, where c_i integrates hat_i over the polygons. With `fill`, and m_i = (1, hat_i),
    u_i = ((f, hat_i) + fill max(m_i - c_i, 0)) / max(m_i, c_i).
    """
    from scipy.spatial import KDTree

    pairs = _overlap(mesh, patches)
    sums, covered = (
        pairs.integrals(mesh, patches.numbers),
        pairs.integrals(mesh, np.ones(len(patches.numbers))),
    )
    if fill is not None:
        return (sums + fill * np.maximum(mesh.node_sizes - covered, 0)) / np.maximum(mesh.node_sizes, covered)
    known = covered > 1e-6 * mesh.node_sizes
    distance, nearest = KDTree(mesh.points[known]).query(mesh.points)
    if (far := distance > 3 * np.sqrt(mesh.node_sizes)).any():  # nearer gaps are only a coarser coastline
        raise InputError(
            f"{patches.name}: gives no value at {counted(far.sum(), 'node')}, such as "
            f"{position(mesh.points[distance.argmax()])}. Give the value there with the option fill."
        )
    return (sums[known] / covered[known])[nearest]


def _overlap(mesh: Mesh, patches: Patches) -> Overlap:
    import shapely

    pairs = overlap(mesh, patches.shapes)
    if not len(pairs.cells):
        spans: list[Any] = [
            np.reshape(shapely.total_bounds(patches.shapes), (2, 2)),
            (mesh.points.min(0), mesh.points.max(0)),
        ]
        data, own = (" to ".join(map(position, span)) for span in spans)
        raise InputError(
            f"{patches.name}: lies off the mesh: it spans {data}, and the mesh {own}. {crs_advice(mesh)}"
        )
    return pairs


def crs_advice(mesh: Mesh) -> str:
    if mesh.crs:
        return "Check the data's crs, and that longitude comes before latitude."
    return 'If the mesh is on a map, name its system and unit, as in crs = "EPSG:32632" and unit = "km".'


def _with_nearest_cells(
    mesh: Mesh, patches: Patches, pairs: Overlap, stranded: np.ndarray, notes: list[str]
) -> Overlap:
    """Give each polygon that misses the mesh the nearest cell, in its own region if it has one."""
    import shapely
    from scipy.spatial import KDTree

    if not len(stranded):
        return pairs
    places = shapely.get_coordinates(shapely.point_on_surface(patches.shapes[stranded]))
    homes = np.zeros(len(stranded), int) if patches.homes is None else patches.homes[stranded]
    centres, regions, cells = (
        mesh.points[mesh.cells].mean(axis=1),
        region_numbers(mesh),
        np.zeros_like(stranded),
    )
    for home in np.unique(homes):
        choices = np.flatnonzero((regions == home) | (home == 0))
        cells[homes == home] = choices[KDTree(centres[choices]).query(places[homes == home])[1]]
    if patches.labels is not None:
        unit, distances = f" {mesh.unit}" * bool(mesh.unit), np.hypot(*(centres[cells] - places).T)
        moves = [
            f"{patches.labels[row]} ({amount(patches.numbers[row])}) by {distance:.3g}{unit}"
            for row, distance in sorted(
                zip(stranded, distances, strict=True), key=lambda m: -patches.numbers[m[0]]
            )
        ]
        notes.append(
            f"Moved the counts of {counted(len(moves), 'polygon')} that the mesh misses "
            f"to the nearest cell: {listed(moves)}."
        )
    pairs = pairs.take(~np.isin(pairs.polygons, stranded))
    return Overlap(
        np.concatenate([pairs.polygons, stranded]),
        np.concatenate([pairs.cells, cells]),
        np.vstack([pairs.weights, np.ones((len(cells), 3))]),
    )


def _balanced(mesh: Mesh, field: np.ndarray, regions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A node on a border counts on both sides, which blurs the regions' totals. Scale them back.

    Each pass multiplies node i by sum_r (m_ri / m_i) target_r / total_r, where m_ri is the part of its size m_i
    that lies in the region r. That keeps the overall sum.
    """
    from scipy.sparse import csr_array

    if len(targets) == 1:
        return field
    entries = (np.repeat(mesh.cell_sizes / 3, 3), (np.repeat(regions, 3), mesh.cells.ravel()))
    sizes = csr_array(entries, shape=(len(targets), len(field)))
    for _ in range(100):
        totals = sizes @ field
        if np.allclose(totals, targets, rtol=1e-12, atol=1e-14 * targets.sum()):
            break
        factors = np.divide(targets, totals, out=np.zeros(len(targets)), where=totals > 0)
        field = field * (sizes.T @ factors) / mesh.node_sizes
    return field
