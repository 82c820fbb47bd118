"""Characteristic roots, dispersion curves, Floquet multipliers, thresholds and stability charts."""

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
from spatialdde.plots.fields import draw_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatialdde.analysis.periodic.floquet import Floquet
    from spatialdde.analysis.stability.chart import StabilityChart
    from spatialdde.analysis.stability.critical import CriticalValue
    from spatialdde.analysis.stability.verdict import Stability

_GROWTH = "largest real part of a root"


def plot_stability(found: Stability) -> Figure:
    case = found.case
    has_shape = bool(found.mode and found.mode.eigenvalue)  # a uniform mode is nothing to look at
    has_own_shape = bool(case.mesh and not found.dispersion and found.leading is not None)
    figure, panels = new_figure(1, 1 + bool(found.dispersion) + has_shape + has_own_shape, title=case.title)
    if has_own_shape and case.mesh:
        shapes = found.eigenfunctions[np.argmax(found.roots == found.leading)]
        row = int(np.abs(shapes).max(axis=1).argmax())
        draw_field(panels[1], case.mesh, shapes[row].real.round(6), label="real part", unit=length_unit(case))
        panels[1].set_title(plain(f"The leading eigenfunction, in {case.species[row]}"), fontsize=10)
    draw_roots(panels[0], found)
    if found.dispersion:
        _draw_dispersion(panels[1], found)
    if has_shape and found.mode and found.mode_shape is not None and case.mesh:
        draw_field(
            panels[2], case.mesh, found.mode_shape.round(6), label="relative size", unit=length_unit(case)
        )
        panels[2].set_title(f"The leading mode, number {found.mode.number}", fontsize=10)
    return figure


def draw_roots(ax: Axes, found: Stability) -> None:
    roots = np.delete(found.roots, np.flatnonzero(found.roots == 0)[: found.neutral])
    kinds = {"decays": roots.real < 0, "grows": roots.real > 0, "on the axis": roots.real == 0}
    for (label, chosen), colour in zip(kinds.items(), COLOURS, strict=False):
        if chosen.any():
            ax.plot(roots[chosen].real, roots[chosen].imag, "o", color=colour, markersize=5, label=label)
    if found.neutral:
        ax.plot(0, 0, "o", color=INK, fillstyle="none", markersize=8, label=f"neutral ({found.neutral})")
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.locator_params(axis="x", nbins=6)
    ax.set_title(
        f"Rightmost roots: {found.verdict if found.is_equilibrium else 'no steady state'}", fontsize=10
    )
    boxed_legend(ax)


def _draw_dispersion(ax: Axes, found: Stability) -> None:
    assert found.dispersion is not None
    wavenumbers, growth, bands = found.dispersion
    ax.plot(wavenumbers, growth, label="any wave")
    modes = np.array([(max(mode.eigenvalue, 0) ** 0.5, mode.root.real) for mode in found.modes])
    ax.plot(*modes.T, "o", markersize=4, label="listed modes of the mesh")
    for low, high in bands:
        ax.axvspan(low, min(high, wavenumbers[-1]), color=COLOURS[1], alpha=0.1, linewidth=0)
    ax.axhline(0, color=INK, linewidth=0.8)
    unit = length_unit(found.case)
    ax.set(xlabel=plain(with_unit("wavenumber", unit and f"1/{unit}")), ylabel=_GROWTH)
    ax.set_title("Growth by wavenumber", fontsize=10)
    boxed_legend(ax)


def plot_floquet(found: Floquet) -> Figure:
    case = found.case
    moving = {name: fields for name, fields in found.states.items() if np.ptp(fields, axis=0).any()}
    figure, (ax, *others) = new_figure(1, 1 + bool(moving), title=case.title)
    circle, values = np.exp(2j * np.pi * np.linspace(0, 1, 200)), found.multipliers
    ax.plot(circle.real, circle.imag, color=INK, linewidth=0.8)
    kinds = {"decays": np.abs(values) < 1, "grows": np.abs(values) > 1, "neutral": np.abs(values) == 1}
    for (label, chosen), colour in zip(kinds.items(), COLOURS, strict=False):
        if chosen.any():
            ax.plot(values[chosen].real, values[chosen].imag, "o", color=colour, markersize=5, label=label)
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_title(f"Floquet multipliers: {found.verdict}", fontsize=10)
    boxed_legend(ax)
    for other in others:
        for name, fields in moving.items():
            other.plot(
                found.times, fields @ case.mesh.node_sizes if case.mesh else fields[:, 0], label=plain(name)
            )
        label_time(other, case)
        other.set_title(f"The {'totals' if case.mesh else 'solution'} over a period", fontsize=10)
        add_legend(other)
    return figure


def plot_critical(found: CriticalValue) -> Figure:
    figure, (ax,) = new_figure(title=found.case.title, panel=(6, 3.6))
    name = _short(found.key)
    ax.plot(found.values, found.growth, marker=".")
    ax.axhline(0, color=INK, linewidth=0.8)
    if found.value is not None:
        ax.plot(found.value, 0, "o", label=f"{name} = {found.value:.8g} ({found.kind})")
    if 1e-9 * found.values[-1] < 50 * found.values[0] < found.values[-1]:
        ax.set_xscale("log")
    ax.set(xlabel=name, ylabel=_GROWTH)
    boxed_legend(ax)
    return figure


def plot_chart(chart: StabilityChart) -> Figure:
    figure, (ax,) = new_figure(title=chart.case.title, panel=(6, 4.4))
    draw_chart(ax, chart)
    boxed_legend(ax)
    return figure


def draw_chart(ax: Axes, chart: StabilityChart) -> None:
    from matplotlib.colors import TwoSlopeNorm

    growth = np.ma.masked_invalid(chart.growth)
    tiny = 1e-3 * np.abs(growth).max() + 1e-300
    norm = TwoSlopeNorm(0, min(growth.min(), -tiny), max(growth.max(), tiny))
    cells = ax.pcolormesh(
        chart.x, chart.y, growth, norm=norm, cmap="RdBu_r", shading="nearest", rasterized=True
    )
    ax.figure.colorbar(cells, ax=ax, label=_GROWTH, pad=0.02)
    if growth.min() < 0 < growth.max():
        ax.contour(chart.x, chart.y, growth, [0], colors=INK, linewidths=1.2)
        ax.plot([], [], "-", color=INK, linewidth=1.2, label="edge of stability")
    if chart.x[0] <= chart.own[0] <= chart.x[-1] and chart.y[0] <= chart.own[1] <= chart.y[-1]:
        ax.plot(*chart.own, "o", color=INK, markerfacecolor="white", label="the case")
    ax.set(xlabel=_short(chart.keys[0]), ylabel=_short(chart.keys[1]))
    ax.set_title("Blue is stable, red unstable", fontsize=10)
    ax.grid(False)


def boxed_legend(ax: Axes) -> None:
    """In a frame, so that its markers are not taken for roots."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=9, framealpha=0.9)


def _short(key: str) -> str:
    return plain(key.removeprefix("parameters."))
