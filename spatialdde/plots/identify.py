"""The figures of an identification, after those of Guglielmi 2023."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spatialdde.inference.ensembles.sweep_tables import QUANTILES
from spatialdde.plots import canvas
from spatialdde.plots.canvas import COLOURS, INK, plain, time_unit, total_unit, with_unit
from spatialdde.plots.sweep import draw_bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatialdde.inference.identify.result import Identification

_MOST_PANELS = 12


def plot_weights(result: Identification) -> Figure:
    """The single fit with its intervals; with draws also the mean and the frequency of each weight."""
    if result.draws is None:
        figure, (single,) = canvas.new_figure(title=result.case.title, panel=(7, 3.8))
    else:
        figure, (frequency, mean, single) = canvas.new_figure(1, 3, title=result.case.title)
        _bars(frequency, result, result.frequency, "share of the draws that use it")
        frequency.set_title(f"Frequency in {len(result.draws):,} draws", fontsize=10)
        _bars(mean, result, result.weights, "weight")
        _title(mean, "Mean of the draws", result.mean_delay, result.mean_delay_interval)
    places = _bars(single, result, result.single.weights, "weight")
    single.vlines(
        places, *result.single.weight_intervals.T, color=INK, linewidth=1, label="fits as well (95%)"
    )
    if result.true_weights is not None:
        single.plot(places, result.true_weights, "o", color=COLOURS[1], label="true")
    _title(single, "One fit", result.single.mean_delay, result.single.mean_delay_interval)
    top = single.get_ylim()[1]
    single.set(
        yticks=[tick for tick in single.get_yticks() if 0 <= tick <= min(top, 1.001)], ylim=(0, 1.12 * top)
    )
    single.legend(frameon=False, fontsize=9, loc="upper right", ncols=2, borderaxespad=0)
    return figure


def plot_curves(result: Identification) -> Figure:
    """Each series against the model, the fitted ones first."""
    labels = sorted(result.relative_l2, key=lambda label: label not in result.fit_to)[:_MOST_PANELS]
    figure, panels = canvas.new_panels(len(labels), title=result.case.title)
    for ax, label in zip(panels, labels, strict=True):
        rows = result.curves[result.curves["series"] == label]
        if result.draws is None:
            ax.plot(rows["t"], rows["single"], label="model", zorder=3)
        else:
            draw_bands(ax, rows["t"], [rows[level] for level in QUANTILES])
        ax.plot(rows["t"], rows["observed"], ".", color=INK, markersize=3, label="observed")
        role = "fitted" if label in result.fit_to else "not fitted"
        ax.set_title(f"{role}; relative error {result.relative_l2[label]:.3g}", fontsize=10)
        canvas.label_time(ax, result.case)
        canvas.label_amount(ax, label, total_unit(result.case, label))
    canvas.add_legend(panels[0])
    return figure


def _bars(ax: Axes, result: Identification, heights: np.ndarray, name: str) -> np.ndarray:
    """Returns where they stand: at the delays, or in their order if some are no fixed number."""
    fixed = np.isfinite(result.delays).all()
    places = result.delays if fixed else np.arange(len(heights), dtype=float)
    gaps = np.diff(np.unique(places))
    ax.bar(places, heights, width=0.8 * gaps.min() if len(gaps) else 0.8, color=COLOURS[5])
    if len(places) <= 12:
        ax.set_xticks(places, [f"{place:.3g}" for place in places])
    ax.grid(False, axis="x")
    ax.set(
        xlabel=plain(with_unit("delay", time_unit(result.case))) if fixed else "entry of delays", ylabel=name
    )
    return places


def _title(ax: Axes, text: str, mean: float, interval: tuple[float, float]) -> None:
    delay = f": mean delay {mean:.4g} ({interval[0]:.4g} to {interval[1]:.4g})" if np.isfinite(mean) else ""
    ax.set_title(text + delay, fontsize=10)
