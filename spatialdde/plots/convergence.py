"""The figure of a convergence study."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spatialdde.analysis.convergence.levels import level_name
from spatialdde.plots.canvas import INK, add_legend, label_amount, label_time, new_panels, plain, total_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatialdde.analysis.convergence.levels import Convergence

_MOST_SPECIES = 5


def plot_convergence(study: Convergence) -> Figure:
    """The differences against the resolution, and each level's totals for the species that move most."""
    case, moved = study.case, study.levels[0].totals_to_finest or {}
    shown = sorted(case.species, key=moved.__getitem__, reverse=True)[:_MOST_SPECIES]
    shown = [name for name in case.species if name in shown]
    figure, (first, *panels) = new_panels(1 + len(shown), title=case.title)
    _draw_differences(first, study, shown)
    for ax, name in zip(panels, shown, strict=True):
        for level in study.levels:
            ax.plot(study.times, level.totals[name], label=level_name(study, level), linewidth=1.3)
        if study.extrapolated:
            ax.plot(study.times, study.extrapolated[name], ":", color=INK, label="extrapolated")
        label_time(ax, case)
        label_amount(ax, f"total of {name}" if case.mesh else name, total_unit(case, name))
    add_legend(panels[0])
    return figure


def _draw_differences(ax: Axes, study: Convergence, species: list[str]) -> None:
    levels, mesh = study.levels, study.case.mesh
    by_mesh = mesh is not None and study.refine == "mesh"
    counts = [level.cells if by_mesh else level.steps for level in levels]
    curves = {"solution": [level.fields_to_next for level in levels]}
    if levels[0].exact_error is not None:
        curves["error against [exact]"] = [level.exact_error for level in levels]
    for name in species if len(study.case.species) > 1 or mesh else ():
        curves[f"total of {name}"] = [(level.totals_to_next or {}).get(name) for level in levels]
    for k, (label, values) in enumerate(curves.items()):
        points = [(count, value) for count, value in zip(counts, values, strict=True) if value]
        if points:
            style = "o-" if not label.startswith("total") else ".-"
            ax.loglog(*zip(*points, strict=True), style, label=plain(label), linewidth=0.9 if k else 2)
    if start := levels[0].fields_to_next:
        slope = study.expected_order / (mesh.dimension if mesh and by_mesh else 1)
        span = counts[: max(2, len(counts) - 1)]
        guide = [2 * start * (counts[0] / count) ** slope for count in span]
        ax.loglog(span, guide, "--", color=INK, linewidth=0.9, label=f"order {study.expected_order}")
    ax.set_xticks(counts, [f"{count:,}" for count in counts])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="cells" if by_mesh else "steps", ylabel="relative difference from the next level")
    add_legend(ax)
