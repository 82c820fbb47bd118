"""The reproduction number in space and over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spatialdde.plots import canvas
from spatialdde.plots.canvas import COLOURS, INK, length_unit, plain, time_text
from spatialdde.plots.fields import draw_field, draw_space_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatialdde.analysis.reproduction.number import ReproductionNumber


def plot_reproduction(found: ReproductionNumber) -> Figure:
    from matplotlib.tri import Triangulation

    case, mesh, several = found.case, found.case.mesh, len(found.times) > 1
    figure, panels = canvas.new_figure(1, 1 if mesh is None else 2 + several, title=case.title)
    if several:
        _draw_course(panels[-1], found)
    elif mesh is None:
        _draw_bar(panels[0], found)
    if mesh is None:
        return figure
    local = np.minimum(found.local, found.local[np.isfinite(found.local)].max(initial=found.value))
    label = "local number" + f" (infinity drawn as {local.max():.3g})" * bool(np.isinf(found.local).any())
    moment, unit = plain(time_text(case, found.times[0])), length_unit(case)
    if mesh.dimension == 1 and several:
        order = np.argsort(found.times)
        draw_space_time(panels[0], case, found.times[order], local[order], label=label)
        panels[0].set_title("Each place alone", fontsize=10)
    else:
        draw_field(panels[0], mesh, local[0], label=label, unit=unit)
        panels[0].set_title(f"Each place alone, {moment} (dashed: 1)", fontsize=10)
        if mesh.dimension == 1:
            panels[0].axhline(1, color=INK, linestyle="--", linewidth=0.8)
        elif local[0].min() < 1 < local[0].max():
            triangles = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells)
            panels[0].tricontour(triangles, local[0], [1], colors=COLOURS[0], linestyles="--", linewidths=0.7)
    draw_field(panels[1], mesh, found.profile[0], label="infected, relative", unit=unit)
    panels[1].set_title(f"A small outbreak, {moment}: R = {found.value:.4g}", fontsize=10)
    return figure


def _draw_course(ax: Axes, found: ReproductionNumber) -> None:
    order = np.argsort(found.times)
    times, marker = found.times[order], "o" if len(order) < 15 else ""
    ax.plot(times, found.values[order], marker=marker, label="with diffusion" if found.case.mesh else None)
    if found.case.mesh:
        ax.plot(times, found.local.max(axis=1)[order], linestyle=":", label="largest local")
        ax.plot(times, found.local_mean[order], label="mean local")
    ax.axhline(1, color=INK, linestyle="--", linewidth=0.8)
    ax.set_ylabel("reproduction number")
    canvas.label_time(ax, found.case)
    canvas.add_legend(ax)


def _draw_bar(ax: Axes, found: ReproductionNumber) -> None:
    when = f"over the period {found.period:g}" if found.period else time_text(found.case, found.times[0])
    bars = ax.bar([plain(when)], found.values, width=0.4)
    ax.bar_label(bars, fmt="%.4g")
    ax.axhline(1, color=INK, linestyle="--", linewidth=0.8)
    ax.set(xlim=(-1, 1), ylabel="reproduction number")
