"""The figures of a sensitivity study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.analysis.sensitivity.files import array_name
from spatialdde.analysis.sensitivity.keys import key_label, key_value
from spatialdde.plots import canvas
from spatialdde.plots.canvas import length_unit, plain, time_text, total_unit
from spatialdde.plots.fields import Scale, draw_field

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spatialdde.analysis.sensitivity.study import Sensitivity

_MOST_SPECIES, _MOST_LINES, _MOST_MAPS = 6, 24, 6


def plot_sensitivity(found: Sensitivity) -> Figure:
    """Each total's response over time. So that keys compare, it is the response to a rise of 1%."""
    case, keys = found.solution.case, list(found.derivatives)[:_MOST_LINES]
    species = case.species[:_MOST_SPECIES]
    title = _title(case.title, len(keys), len(species), found)
    figure, panels = canvas.new_panels(len(species), title=title)
    for key in keys:
        value = key_value(case, key)
        rise, words = (value / 100, "+1%") if value else (1.0, "per unit")
        for ax, name in zip(panels, species, strict=True):
            change = rise * found.derivatives[key].totals[name]
            ax.plot(found.solution.times, change, label=plain(f"{key_label(case, key)} {words}"))
    for ax, name in zip(panels, species, strict=True):
        canvas.label_time(ax, case)
        canvas.label_amount(ax, f"change of {'total ' if case.mesh else ''}{name}", total_unit(case, name))
    canvas.add_legend(panels[-1], outside=len(keys) > 3)
    return figure


def plot_sensitivity_fields(found: Sensitivity, t: Any = None) -> Figure:
    """The derivative of each species (across) by each key (down), at an output time; by default the last."""
    case, keys = found.solution.case, list(found.derivatives)[:_MOST_MAPS]
    assert case.mesh is not None
    species = case.species[:_MOST_SPECIES]
    when = time_text(case, found.solution.times[-1] if t is None else case.timeline.moment(t))
    title = _title(f"{case.title}, {when}", len(keys), len(species), found)
    figure, panels = canvas.new_figure(len(keys), len(species), title=title, panel=(4.2, 3.2))
    for ax, (key, name) in zip(panels, ((key, name) for key in keys for name in species), strict=True):
        values = found.derivatives[key].field(name, t)
        size = float(np.abs(values).max()) or 1.0
        scale = Scale(-size, size) if case.mesh.dimension == 2 else None
        draw_field(ax, case.mesh, values, scale=scale, unit=length_unit(case))
        ax.set_title(plain(array_name(name, key)), fontsize=10)
    return figure


def _title(title: str, keys: int, species: int, found: Sensitivity) -> str:
    shown = {"keys": (keys, len(found.derivatives)), "species": (species, len(found.solution.totals))}
    cuts = [f"first {some} of {whole} {what}" for what, (some, whole) in shown.items() if some < whole]
    return f"{title} ({', '.join(cuts)})" if cuts else title
