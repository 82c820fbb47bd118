"""The speeds of a front."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spatialdde.plots.canvas import (
    COLOURS,
    INK,
    add_legend,
    label_time,
    length_unit,
    new_figure,
    plain,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatialdde.analysis.fronts.front import Front


def plot_front(found: Front) -> Figure:
    figure, panels = new_figure(1, max(1, bool(found.linear) + bool(found.measured)), title=found.case.title)
    colours = dict(zip(found.linear | found.measured, COLOURS, strict=False))
    if found.linear:
        _draw_speeds(panels[0], found, colours)
    if found.measured:
        _draw_positions(panels[-1], found, colours)
    if not (found.linear or found.measured):
        panels[0].set_axis_off()
        panels[0].text(0.5, 0.5, "A small disturbance does not spread.", ha="center", color=INK)
    return figure


def _draw_speeds(ax: Axes, found: Front, colours: dict[str, str]) -> None:
    ways: dict[str, list[str]] = {}
    for way, each in found.linear.items():
        ways.setdefault(f"{each.speed:.5g}", []).append(way)
    for speed, alike in ways.items():
        each, colour = found.linear[alike[0]], colours[alike[0]]
        decays, speeds = each.curve
        is_near = speeds <= 2 * speeds[0] - each.speed if speeds[0] > each.speed else np.isfinite(speeds)
        ax.plot(decays[is_near], speeds[is_near], color=colour, label=f"{', '.join(alike)}: {speed}")
        ax.plot(each.decay, each.speed, "o", color=colour)
    unit = length_unit(found.case)
    ax.set(xlabel=plain(with_unit("decay rate of the tail", unit and f"1/{unit}")), ylabel="speed")
    ax.set_title("The least is the linear speed", fontsize=10)
    add_legend(ax)


def _draw_positions(ax: Axes, found: Front, colours: dict[str, str]) -> None:
    for k, (way, each) in enumerate(found.measured.items()):
        ax.plot(
            each.times,
            each.positions - each.positions[0],
            color=colours[way],
            label=f"{way}: {each.speed:.4g}",
        )
        if way in found.linear:
            straight = found.linear[way].speed * (each.times - each.times[0])
            ax.plot(
                each.times, straight, ":", color=INK, linewidth=1, label=None if k else "at the linear speed"
            )
    label_time(ax, found.case)
    ax.set_ylabel(plain(with_unit("advance of the front", length_unit(found.case))))
    ax.set_title("In the run", fontsize=10)
    add_legend(ax)
