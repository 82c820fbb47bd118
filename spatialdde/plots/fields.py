"""Nodal fields on a mesh: a line in 1D, a map in 2D, and a space-time picture.

scale = scale_of(all_fields)            # or Scale(0, 60), or scale_of(all_fields, "log")
for ax, values in zip(panels, all_fields):
    draw_field(ax, mesh, values, scale=scale, colour_bar=False)
add_colour_bar(panels, scale, "i (people/km²)")

Labels are made plain text here: pass users' names as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import edge_keys, region_numbers, sides
from spatialdde.plots.canvas import INK, label_amount, label_time, length_unit, plain, with_unit
from spatialdde.plots.scales import Scale as Scale
from spatialdde.plots.scales import scale_of as scale_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar

    from spatialdde.case.case import Case


def draw_field(
    ax: Axes,
    mesh: Mesh,
    values: np.ndarray,
    *,
    label: str = "",
    scale: Scale | None = None,
    colour_bar: bool = True,
    unit: str | None = None,
) -> None:
    """Draw one value per node. Without `scale` the limits fit the values. `unit` is that of length."""
    from matplotlib.tri import Triangulation

    unit = unit or mesh.unit
    ax.set_xlabel(plain(with_unit("x", unit)))
    if mesh.dimension == 1:
        _draw_line(ax, mesh, values, label, scale)
        return
    scale = scale or scale_of(values)
    # Matplotlib blends colours, not values, inside a triangle; on a coarse mesh that leaves the scale.
    points, cells, values = subdivided(mesh, np.asarray(values, float))
    triangles = Triangulation(points[:, 0], points[:, 1], cells)
    ax.tripcolor(
        triangles, values, shading="gouraud", norm=scale.norm(), cmap=scale.colours(), rasterized=True
    )
    draw_borders(ax, mesh)
    width, height = np.ptp(mesh.points, axis=0)
    ax.set(aspect=map_aspect(mesh) * width / height, ylabel=plain(with_unit("y", unit)))
    ax.margins(0.01)
    ax.grid(False)
    if colour_bar:
        add_colour_bar([ax], scale, label)


def draw_space_time(
    ax: Axes,
    case: Case,
    times: np.ndarray,
    fields: np.ndarray,
    *,
    label: str = "",
    scale: Scale | None = None,
    colour_bar: bool = True,
    mesh: Mesh | None = None,
) -> None:
    """Draw `fields`, as (times, nodes) of `mesh` or else of the case's line. Time runs across, x upwards."""
    mesh = mesh or case.mesh
    assert mesh is not None
    scale = scale or scale_of(fields)
    x = mesh.points[:, 0]
    order = np.argsort(x)
    ax.pcolormesh(
        _edges(np.asarray(times, float)),
        _edges(x[order]),
        np.asarray(fields)[:, order].T,
        norm=scale.norm(),
        cmap=scale.colours(),
        rasterized=True,
    )
    ax.set_ylabel(plain(with_unit("x", length_unit(case))))
    ax.grid(False)
    label_time(ax, case)
    if colour_bar:
        add_colour_bar([ax], scale, label)


def add_colour_bar(panels: Sequence[Axes], scale: Scale, label: str = "") -> Colorbar:
    """One bar beside all of `panels`."""
    from matplotlib.cm import ScalarMappable

    from spatialdde.plots.ticks import AmountFormatter

    colours = ScalarMappable(scale.norm(), scale.colours())
    bar = panels[0].figure.colorbar(colours, ax=list(panels), label=plain(label), shrink=0.85, pad=0.02)
    bar.formatter = AmountFormatter()
    bar.ax.tick_params(labelsize=9, labelcolor=INK)
    bar.ax.spines["outline"].set_linewidth(0.4)
    return bar


def draw_borders(ax: Axes, mesh: Mesh) -> None:
    """The outline of a 2D mesh, and the borders between its regions."""
    for edges, width, alpha in ((region_borders(mesh), 0.5, 0.6), (mesh.outline, 0.6, 1.0)):
        line = np.full((len(edges), 3, 2), np.nan)
        line[:, :2] = mesh.points[edges]
        ax.plot(*line.reshape(-1, 2).T, "-", color="#555555", linewidth=width, alpha=alpha)


def region_borders(mesh: Mesh) -> np.ndarray:
    """The edges, as (edges, 2) node numbers, that have a different region on each side."""
    keys = edge_keys(sides(mesh.cells), len(mesh.points))
    order = np.argsort(keys)
    keys, regions = keys[order], np.repeat(region_numbers(mesh), 3)[order]
    between = (keys[1:] == keys[:-1]) & (regions[1:] != regions[:-1])
    return np.column_stack(np.divmod(keys[1:][between], len(mesh.points)))


def subdivided(mesh: Mesh, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, cells and values of the same P1 field on 4,000 triangles or more. Nodes are the last axis."""
    points, cells = mesh.points, mesh.cells
    while len(cells) < 4000:
        keys, edge = np.unique(edge_keys(sides(cells), len(points)), return_inverse=True)
        corners = np.column_stack([cells, edge.reshape(-1, 3) + len(points)])
        cells = corners[:, [0, 5, 4, 1, 3, 5, 2, 4, 3, 3, 4, 5]].reshape(-1, 3)
        first, second = np.divmod(keys, len(points))
        points = np.vstack([points, (points[first] + points[second]) / 2])
        values = np.concatenate([values, (values[..., first] + values[..., second]) / 2], axis=-1)
    return points, cells, values


def map_aspect(mesh: Mesh) -> float:
    """Height over width of a map: true to scale, unless that would leave a sliver."""
    width, height = np.ptp(mesh.points, axis=0)
    return float(np.clip(height / width, 1 / 6, 4))


def _draw_line(ax: Axes, mesh: Mesh, values: np.ndarray, label: str, scale: Scale | None) -> None:
    x = mesh.points[:, 0]
    order = np.argsort(x)
    ax.plot(x[order], np.asarray(values)[order])
    ax.set_xlim(x.min(), x.max())
    if scale and scale.spacing == "linear":
        margin = 0.04 * (scale.high - scale.low)
        ax.set_ylim(scale.low - margin, scale.high + margin)
    elif scale and scale.diverging:
        ax.set_yscale("symlog", linthresh=scale.floor)
        ax.set_ylim(1.4 * scale.low, 1.4 * scale.high)
    elif scale:
        ax.set(yscale="log", ylim=(scale.floor, 1.4 * scale.high))
    label_amount(ax, label)


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])
