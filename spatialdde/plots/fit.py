"""A fitted model against its observations, and the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spatialdde.plots import canvas
from spatialdde.plots.canvas import COLOURS, INK, PANEL, plain, total_unit

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatialdde.case.case import Case
    from spatialdde.inference.data.comparison import Comparison

_MOST_PANELS = 36


def plot_comparisons(case: Case, comparisons: Sequence[Comparison]) -> Figure:
    """A panel for each series and region: the observations as dots, and the model as a line."""
    figure, panels = _panels(case, comparisons, "model and observations")
    for ax, each in panels:
        _dots(ax, each, each.series.values)
        ax.plot(*each.curve, "-", color=COLOURS[0], label="model")
        canvas.label_amount(ax, each.series.name, total_unit(case, each.series.model))
    canvas.add_legend(panels[0][0])
    return figure


def plot_residuals(case: Case, comparisons: Sequence[Comparison]) -> Figure:
    figure, panels = _panels(case, comparisons, "residuals")
    for ax, each in panels:
        ax.axhline(0, color=COLOURS[0], linewidth=1)
        _dots(ax, each, each.model - each.series.values)
        canvas.label_amount(ax, "model − observed", total_unit(case, each.series.model))
    canvas.add_legend(panels[0][0])
    return figure


def _panels(
    case: Case, comparisons: Sequence[Comparison], what: str
) -> tuple[Figure, list[tuple[Axes, Comparison]]]:
    shown = list(comparisons)
    if len(shown) > _MOST_PANELS:
        shown.sort(key=lambda each: (each.series.region is not None, -np.abs(each.series.values).max()))
        shown, what = shown[:_MOST_PANELS], f"{what} (the largest {_MOST_PANELS} of {len(shown)} series)"
    many = len(shown) > 6
    figure, panels = canvas.new_panels(
        len(shown),
        title=f"{case.title}: {what}" if len(shown) > 1 else what.capitalize(),
        panel=(3.3, 2.5) if many else PANEL,
        columns=5 if many else 3,
    )
    for ax, each in zip(panels, shown, strict=True):
        ax.set_title(plain(each.series.label), fontsize=10, color=INK)
        canvas.label_time(ax, case)
    return figure, list(zip(panels, shown, strict=True))


def _dots(ax: Axes, comparison: Comparison, values: np.ndarray) -> None:
    kinds = (
        ("observed", comparison.fitted, INK),
        ("held out", comparison.held_out, COLOURS[1]),
        ("weight 0", ~comparison.fitted & ~comparison.held_out, COLOURS[-1]),
    )
    for label, rows, colour in kinds:
        if rows.any():
            ax.plot(
                comparison.series.times[rows], values[rows], "o", markersize=2.5, color=colour, label=label
            )
