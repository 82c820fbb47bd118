"""The figure of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.plots import canvas
from spatialdde.plots.canvas import COLOURS, plain, total_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from spatialdde.inference.ensembles.sweep_tables import Sweep

_MOST_PANELS = 12


def plot_sweep(result: Sweep) -> Figure:
    """A panel for each species: a line for each member of a small grid, and otherwise quantile bands."""
    if not len(result.bands):
        raise InputError(
            "no member of this sweep has finished, so there is nothing to draw. See its `members`."
        )
    species = list(dict.fromkeys(result.bands["species"]))[:_MOST_PANELS]
    columns = 2 if len(species) == 4 else 3
    figure, panels = canvas.new_panels(len(species), title=result.case.title, columns=columns)
    for ax, name in zip(panels, species, strict=True):
        if not result.drawn and len(result.members) <= len(COLOURS):
            _members(ax, result, name)
        else:
            _bands(ax, result.bands[result.bands["species"] == name], result.listed if result.drawn else ())
        canvas.label_time(ax, result.case)
        canvas.label_amount(ax, name, total_unit(result.case, name))
    canvas.add_legend(panels[min(columns, len(panels)) - 1], outside=True)
    return figure


def draw_bands(ax: Axes, times: Any, quantiles: Sequence[Any], colour: str = COLOURS[0]) -> None:
    """From the quantiles 5, 25, 50, 75 and 95%."""
    lowest, low, median, high, highest = quantiles
    ax.fill_between(times, lowest, highest, color=colour, alpha=0.18, linewidth=0, label="5 to 95%")
    ax.fill_between(times, low, high, color=colour, alpha=0.35, linewidth=0, label="25 to 75%")
    ax.plot(times, median, color=colour, label="median")


def _members(ax: Axes, result: Sweep, name: str) -> None:
    table, after_keys = result.table, len(result.listed) + 2
    totals = table.iloc[:, table.columns.tolist().index(name, after_keys)]  # a species may be called "member"
    for _, rows in table.groupby(table.iloc[:, 0]):
        ax.plot(rows["t"], totals[rows.index], label=_label(rows, result.listed))


def _bands(ax: Axes, bands: DataFrame, keys: Sequence[str]) -> None:
    if not keys:
        draw_bands(ax, bands["t"], [bands[level] for level in ("q05", "q25", "q50", "q75", "q95")])
        return
    points = bands.groupby((bands["t"].diff() <= 0).cumsum())
    for k, (_, rows) in enumerate(points):
        colour, label = COLOURS[k % len(COLOURS)], _label(rows, keys) if len(points) <= len(COLOURS) else None
        ax.fill_between(rows["t"], rows["q05"], rows["q95"], color=colour, alpha=0.18, linewidth=0)
        ax.plot(rows["t"], rows["q50"], color=colour, linestyle="-", label=label)
    ax.fill_between([], [], color="grey", alpha=0.3, linewidth=0, label="5 to 95%")


def _label(rows: DataFrame, keys: Sequence[str]) -> str:
    values = (rows[key].iloc[0] for key in keys)
    texts = (f"{value:.4g}" if isinstance(value, float | np.floating) else value for value in values)
    pairs = (f"{key.removeprefix('parameters.')} = {text}" for key, text in zip(keys, texts, strict=True))
    return plain(", ".join(pairs))
