"""Steady states and bifurcation diagrams."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spatialdde.plots.canvas import COLOURS, INK, add_legend, length_unit, new_figure, new_panels, plain
from spatialdde.plots.fields import draw_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatialdde.analysis.bifurcation.diagram import Diagram
    from spatialdde.analysis.stability.steady.state import SteadyState

_MOST_PANELS = 9
_MARKS = {"fold": ("^", "fold"), "branch": ("s", "branch point"), "hopf": ("o", "Hopf point")}


def plot_steady(found: SteadyState) -> Figure:
    case, names = found.case, list(found.fields)
    if case.mesh is None:
        figure, (ax,) = new_figure(title=case.title)
        labels = list(map(plain, names))
        ax.plot(
            labels, list(found.largest.values()), "o", color=COLOURS[0], markersize=9, label="steady state"
        )
        ax.plot(labels, [found.start[name][0] for name in names], "x", color=INK, label="start of the search")
        ax.update_datalim([(0, 0)])
        ax.set_xlim(-1, len(names))
        ax.autoscale(axis="y")
        add_legend(ax)
        return figure
    figure, panels = new_panels(min(len(names), _MOST_PANELS), title=case.title)
    for ax, name in zip(panels, names, strict=False):
        draw_field(ax, case.mesh, found.fields[name], label=name, unit=length_unit(case))
        ax.set_title(plain(f"Steady {name}"), fontsize=10)
        if case.mesh.dimension == 1:
            order = case.mesh.points[:, 0].argsort()
            ax.plot(
                case.mesh.points[order, 0],
                found.start[name][order],
                ":",
                color=INK,
                label="start of the search",
            )
            ax.set_ylim(auto=True)
            ax.autoscale(axis="y")
            add_legend(ax)
    return figure


def plot_diagram(found: Diagram) -> Figure:
    names = found.case.species[:_MOST_PANELS]
    figure, panels = new_panels(len(names), title=found.case.title, panel=(5.6, 4.0))
    for ax, name in zip(panels, names, strict=True):
        draw_diagram(ax, found, name)
    handles = dict(zip(*panels[0].get_legend_handles_labels()[::-1], strict=True))
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=min(len(handles), 3 * len(names)),
        frameon=False,
        fontsize=9,
    )
    return figure


def draw_diagram(ax: Axes, found: Diagram, name: str) -> None:
    for stable, points in found.stretches():
        style = {"linestyle": "-", "linewidth": 2.0} if stable else {"linestyle": "--", "linewidth": 1.1}
        values, sizes = [each.value for each in points], [each.largest[name] for each in points]
        ax.plot(values, sizes, color=COLOURS[0], label="stable" if stable else "unstable", **style)  # type: ignore[arg-type]
    if found.cycles:
        values = [each.value for each in found.cycles]
        low, high = ([getattr(each, end)[name] for each in found.cycles] for end in ("low", "high"))
        ax.vlines(values, low, high, color=COLOURS[2], alpha=0.25, linewidth=3)
        ax.plot(values * 2, low + high, ".", color=COLOURS[2], label="range of a stable cycle")
    for each in found.special:
        marker, label = _MARKS[each.kind]
        direction = each.hopf.direction if each.hopf else None
        face = "white" if direction == "subcritical" else COLOURS[1] if each.kind == "hopf" else INK
        edge, label = (
            COLOURS[1] if each.kind == "hopf" else INK,
            f"{direction} {label}" if direction else label,
        )
        ax.plot(
            each.value,
            each.point.largest[name],
            marker,
            color=edge,
            markerfacecolor=face,
            markersize=6,
            label=label,
            zorder=3,
        )
    ax.set(
        xlabel=plain(found.key.removeprefix("parameters.")),
        ylabel=plain(f"largest {name}" if found.case.mesh else name),
    )
