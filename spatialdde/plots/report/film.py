"""A run's fields over time, cut down to what a picture can show, so that any run fits in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import region_numbers
from spatialdde.plots.fields import map_aspect
from spatialdde.plots.scales import Scale, Spacing, scale_of

if TYPE_CHECKING:
    from spatialdde.results.result import Result

MOST_NODES = {1: 2500, 2: 40_000}  # by dimension
MOST_FRAMES = {1: 600, 2: 240}
MOST_VALUES = 12_000_000


@dataclass(frozen=True, eq=False)
class Reel:
    """One species: `values` as (frames, nodes), and its extremes on the run's own mesh in those frames."""

    values: np.ndarray
    lowest: float
    highest: float

    def scale(self, spacing: Spacing) -> Scale:
        return scale_of(np.array([self.lowest, self.highest]), spacing)

    def axis(self, spacing: Spacing) -> Scale:
        """For a line, which unlike colours needs no symmetry about zero."""
        scale = self.scale(spacing)
        if scale.diverging and spacing == "linear":
            return Scale(self.lowest, max(self.highest, 0.0))
        return scale


@dataclass(frozen=True, eq=False)
class Film:
    mesh: Mesh  # the run's, or a coarser one
    times: np.ndarray
    reels: dict[str, Reel]
    notes: tuple[str, ...]

    def taking(self, frames: np.ndarray) -> Film:
        reels = {name: replace(reel, values=reel.values[frames]) for name, reel in self.reels.items()}
        return replace(self, times=self.times[frames], reels=reels)

    @cached_property
    def spacings(self) -> dict[str, Spacing]:
        """Logarithmic for a species whose linear map would be blank in most places at most times."""
        spacings: dict[str, Spacing] = {}
        for name, reel in self.reels.items():
            visible = (np.abs(reel.values) > 0.1 * max(reel.highest, -reel.lowest)).mean(axis=0)
            share = np.average(visible, weights=self.mesh.node_sizes)
            peaked = self.mesh.dimension == 2 and share < 0.3 and -reel.lowest < 0.2 * reel.highest
            spacings[name] = "log" if peaked else "linear"
        return spacings

    def moments(self, species: str, spacing: Spacing, count: int) -> list[int]:
        """The first frame, the last, and others between which the picture changes about equally."""
        reel = self.reels[species]
        shades = reel.scale(spacing).shades(reel.values[:, :: 1 + len(self.mesh.points) // 4000])
        change = np.abs(np.diff(shades.astype(float), axis=0)).mean(axis=1)
        story = np.concatenate([[0], np.cumsum(change + 0.2 * change.mean() + 1e-9)]) if len(change) else [0]
        count = min(count, len(self.times))
        frames: list[int] = []
        for k, wanted in enumerate(np.linspace(0, story[-1], count)):
            nearest = int(np.abs(np.subtract(story, wanted)).argmin())
            frames.append(min(max(nearest, frames[-1] + 1 if frames else 0), len(self.times) - count + k))
        return frames


def read_film(result: Result, species: Sequence[str]) -> Film:
    """Snapshots that cannot be read are left out, and the notes say so. With none, that is an error."""
    assert result.case.mesh is not None
    whole, notes = result.case.mesh, []
    mesh, cluster = _coarsened(whole)
    if mesh is not whole:
        notes.append(
            f"The run's {len(whole.points):,} nodes are averaged to {len(mesh.points):,} for drawing."
        )
    most = min(MOST_FRAMES[mesh.dimension], MOST_VALUES // (len(species) * len(mesh.points)))
    times, frames, extremes, faults = [], [], [], []
    for t in result.times[evenly(len(result.times), most)]:
        try:
            fields = np.array([result.field(name, t) for name in species])
        except InputError as fault:
            faults.append(fault)
            continue
        times.append(t)
        finite = np.where(np.isfinite(fields), fields, 0)
        extremes.append((finite.min(axis=1), finite.max(axis=1)))
        frames.append(fields if mesh is whole else _averaged(fields, whole, cluster))
    if not times:
        raise faults[0] if faults else InputError("this run has no output yet.")
    if faults:
        notes.append(f"Snapshots that cannot be read are left out ({len(faults)} in all). {faults[0]}")
    values, (lowest, highest) = np.stack(frames, axis=1), np.stack(extremes, axis=2)
    reels = {name: Reel(values[k], lowest[k].min(), highest[k].max()) for k, name in enumerate(species)}
    return Film(mesh, np.array(times), reels, tuple(notes))


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` of the numbers below `count`, at one stride, with the first and the last."""
    stride = max(1, -(-(count - 1) // max(1, most - 1)))
    return np.unique(np.append(np.arange(0, count, stride), count - 1)) if count else np.arange(0)


def _coarsened(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """The mesh with the nodes in each square of a grid merged, and the new number of each old node."""
    most = MOST_NODES[mesh.dimension]
    cluster = np.arange(len(mesh.points))
    if len(cluster) <= most:
        return mesh, cluster
    place = (mesh.points - mesh.points.min(axis=0)) / np.ptp(mesh.points, axis=0)
    if mesh.dimension == 2:
        place[:, 1] *= map_aspect(mesh)
    squares = 4.0 * most ** (1 / mesh.dimension)
    while cluster.max() >= most:
        square = np.rint(place * squares).astype(np.int64) @ np.array([1, 2**31])[: mesh.dimension]
        cluster = np.unique(square, return_inverse=True)[1]
        squares *= 0.97 * min(1, (most / (cluster.max() + 1)) ** (1 / mesh.dimension))
    cells = cluster[mesh.cells]
    kept = (cells != np.roll(cells, 1, axis=1)).all(axis=1)
    rim = np.ones(len(cluster))
    rim[mesh.outline] = 1e9  # a merged node on the outline stays there
    points = np.column_stack(
        [np.bincount(cluster, rim * x) / np.bincount(cluster, rim) for x in mesh.points.T]
    )
    numbers = region_numbers(mesh)[kept]
    regions = {name: np.flatnonzero(numbers == k) for k, name in enumerate(mesh.regions, 1)}
    return Mesh(points, cells[kept], regions=regions, unit=mesh.unit), cluster


def _averaged(fields: np.ndarray, mesh: Mesh, cluster: np.ndarray) -> np.ndarray:
    sums = np.array([np.bincount(cluster, values * mesh.node_sizes) for values in fields])
    return sums / np.bincount(cluster, mesh.node_sizes)
