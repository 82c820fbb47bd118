"""The figures of a run: its totals, its fields at one time, and its well-mixed counterpart."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.errors import InputError, suggest
from spatialdde.plots import canvas
from spatialdde.plots.canvas import field_unit, length_unit, plain, time_text, total_unit, with_unit
from spatialdde.plots.fields import draw_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatialdde.analysis.reduction.well_mixed import WellMixedComparison
    from spatialdde.results.result import Result

_SPREAD = 25  # curves share a linear axis while the largest is at most this many times the smallest
_MOST_PANELS = 6


def plot_result(result: Result, species: str | None, t: Any, ax: Axes | None) -> Figure:
    case = result.case
    if species is not None:
        check_species(result, [species])
    if not len(result.times):
        raise InputError("this run has no output yet.")
    names = list(case.species) if species is None else [species]
    if case.mesh is None and t is not None:
        raise InputError("this run has no mesh, so it has no field to draw at a time. Leave out t.")
    if case.mesh is None or (species is None and t is None):
        groups = [names] if ax else _similar(result, names)
        panels = [ax] if ax else canvas.new_panels(len(groups), title=case.title)[1]
        for panel, group in zip(panels, groups, strict=True):
            draw_totals(panel, result, group)
    else:
        if ax and len(names) > 1:
            raise InputError(f'ax: holds one field. Name the species, as in plot("{names[0]}", t, ax=ax).')
        fields = [result.field(name, t) for name in names]
        moment = time_text(case, result.times[-1] if t is None else case.timeline.moment(t))
        panels = [ax] if ax else canvas.new_panels(len(names), title=case.title, panel=(5.2, 4.0))[1]
        assert case.mesh is not None
        for panel, name, values in zip(panels, names, fields, strict=True):
            label = with_unit(name, field_unit(case, name))
            draw_field(panel, case.mesh, values, label=label, unit=length_unit(case))
            panel.set_title(plain(f"{name}, {moment}"), fontsize=11)
    return panels[0].figure.figure  # of a subfigure, the whole


def plot_well_mixed(found: WellMixedComparison) -> Figure:
    names = sorted(found.spatial, key=found.differences.__getitem__, reverse=True)[: 2 * _MOST_PANELS]
    title = found.case.title + f" (the {len(names)} that differ most)" * (len(names) < len(found.spatial))
    figure, panels = canvas.new_panels(len(names), title=title)
    for ax, name in zip(panels, (name for name in found.spatial if name in names), strict=True):
        ax.plot(found.times, found.spatial[name], label="on the mesh")
        ax.plot(found.times, found.well_mixed[name], "--", label="well mixed")
        canvas.label_time(ax, found.case)
        canvas.label_amount(ax, f"total {name}", total_unit(found.case, name))
    canvas.add_legend(panels[0])
    return figure


def check_species(result: Result, names: Sequence[str]) -> None:
    for name in names:
        if name not in result.totals:
            raise InputError(f'"{name}" is no species of this run. {suggest(str(name), result.totals)}')


def species_colour(result: Result, name: str) -> str:
    return canvas.COLOURS[result.case.species.index(name) % len(canvas.COLOURS)]


def draw_totals(ax: Axes, result: Result, names: Sequence[str]) -> None:
    """On a logarithmic axis, where a linear one would flatten some of them."""
    case = result.case
    units = {total_unit(case, name) for name in names}
    for name in names:
        label = name if len(units) == 1 else with_unit(name, total_unit(case, name))
        marker = "o" if len(result.times) == 1 else None
        colour = species_colour(result, name)
        ax.plot(result.times, result.totals[name], color=colour, marker=marker, label=plain(label))
    sizes = [size for name in names if (size := _size(result.totals[name]))]
    if sizes and max(sizes) > _SPREAD * min(sizes):
        lowest = np.nanmin([result.totals[name] for name in names])
        if lowest > 0:
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(min(sizes)) - 1))
            ax.set_ylim(1.5 * lowest, 2 * max(sizes))
    what = ", ".join(names) if len(names) <= 4 else "species"
    canvas.label_amount(ax, f"total {what}" if case.mesh else what, units.pop() if len(units) == 1 else None)
    canvas.label_time(ax, case)
    ax.margins(x=0)
    if 1 < len(names) <= 42:
        canvas.add_legend(ax, outside=len(names) > 6)


def _similar(result: Result, names: Sequence[str]) -> list[list[str]]:
    """The species in groups of one unit and like size; or as one group, where there would be too many."""
    sizes = {name: _size(result.totals[name]) for name in names}
    groups: dict[str, list[str]] = {}  # by their largest member
    for name in sorted(names, key=lambda name: -sizes[name]):
        unit = total_unit(result.case, name)
        fitting = (
            first
            for first in groups
            if total_unit(result.case, first) == unit and not 0 < _SPREAD * sizes[name] < sizes[first]
        )
        groups.setdefault(next(fitting, name), []).append(name)
    in_order = sorted(
        (sorted(group, key=names.index) for group in groups.values()), key=lambda g: names.index(g[0])
    )
    return in_order if len(in_order) <= _MOST_PANELS else [list(names)]


def _size(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
