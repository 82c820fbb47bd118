"""Figures in the project's style. They need no display or OpenGL, and only a `plot()` goes through pyplot.

figure, (left, right) = new_figure(1, 2, title=case.title)
left.plot(result.times, result.totals["i"], label=plain("i"))
label_time(left, case)
save_figure(figure, folder / "totals.png")
"""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from matplotlib.figure import Figure

from spatialdde.display import IN_PYPLOT
from spatialdde.errors import InputError
from spatialdde.files import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spatialdde.case.case import Case

# The first six are from Okabe and Ito (2008), which colour-blind readers can tell apart.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#5b3a9b", "#8c510a", "#444444", "#9aa61c", "#b2182b", "#999999",
)  # fmt: skip
INK, GRID = "#333333", "#e6e6e6"
PANEL = (4.8, 3.4)  # inches
DPI = 150
FORMATS = ("png", "svg", "pdf")
_LONGEST_LABEL = 90
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    title: str = "",
    panel: tuple[float, float] = PANEL,
    share_x: bool = False,
    share_y: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `panel` is the size of each in inches; `title` stays text."""
    figure = _blank()
    figure.set_size_inches(columns * panel[0], rows * panel[1] + 0.3 * bool(title))
    figure.set_layout_engine("constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, sharex=share_x, sharey=share_y).flat)
    for ax in panels:
        style_panel(ax)
    if title:
        size = min(12, 105 * figure.get_figwidth() / len(plain(title)))  # so that a long one fits
        figure.suptitle(plain(title), fontsize=size, fontweight="bold", color=INK)
    return figure, panels


class _ShownOnce(Figure):
    """A notebook shows both a cell's open figures and its value, which would be this figure twice."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, Any]:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def _blank() -> Figure:
    if not IN_PYPLOT.get():
        return Figure()
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=_ShownOnce)


def new_panels(
    count: int, *, title: str = "", panel: tuple[float, float] = PANEL, columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """`count` panels in even rows of at most `columns`."""
    rows = math.ceil(count / columns)
    figure, panels = new_figure(rows, math.ceil(count / rows), title=title, panel=panel)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def style_panel(ax: Axes) -> None:
    ax.set_prop_cycle(color=COLOURS * 3, linestyle=[line for line in ("-", "--", ":") for _ in COLOURS])
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color("#888888")
    ax.tick_params(color="#888888", labelcolor=INK, labelsize=9)
    ax.grid(color=GRID, linewidth=0.7)
    ax.set_axisbelow(True)


def save_figure(figure: Figure, path: Path, *, dpi: int = DPI) -> Path:
    """Write a PNG, SVG or PDF, whole or not at all, and make its folder if need be."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: is no known kind of figure. End the name with .png, .svg or .pdf.")
    with writing(path) as partial:
        figure.savefig(partial, format=kind, dpi=dpi, facecolor="white")
    return path


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Like `files.replacing`, with an error for the user where the place cannot be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # drawn as a box, which says enough
            yield partial
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Choose another folder with --out."
        ) from None


def plain(text: object) -> str:
    """A user's words as a Matplotlib label: never mathtext, and never left out of a legend."""
    words = _UNPRINTABLE.sub(" ", str(text))
    if len(words) > _LONGEST_LABEL:
        words = words[: _LONGEST_LABEL - 1] + "…"
    return ("\u200b" if words.startswith("_") else "") + words.replace("$", r"\$")


def with_unit(name: str, unit: str | None) -> str:
    """`name (unit)`, not yet made `plain`."""
    return f"{name} ({unit})" if unit else name


def time_unit(case: Case) -> str:
    return case.spec.output.units.get("t") or ("days" if case.timeline.start_date else "")


def total_unit(case: Case, species: str) -> str:
    """What `[output] units` gives for a species is the unit of its total."""
    return case.spec.output.units.get(species, "")


def length_unit(case: Case) -> str:
    return case.spec.output.units.get("x") or (case.mesh and case.mesh.unit) or ""


def field_unit(case: Case, species: str) -> str:
    """The unit of the total, per length or area."""
    total, length = total_unit(case, species), length_unit(case)
    if not total or case.mesh is None:
        return total
    if case.mesh.dimension == 1:
        return f"{total}/{length}" if length else f"{total} per unit length"
    return f"{total}/{length}²" if length else f"{total} per unit area"


def time_text(case: Case, t: float) -> str:
    """A moment for a title: `9 Mar 2020`, or `t = 11 days`. Not yet made `plain`."""
    if case.timeline.start_date is None:
        return f"t = {t:.8g} {time_unit(case)}".strip()
    date = case.timeline.date_of(t)
    clock = f", {date:%H:%M}" if date.hour or date.minute else ""
    return f"{date.day} {date:%b %Y}{clock}"


def label_time(ax: Axes, case: Case, axis: Literal["x", "y"] = "x") -> None:
    """Mark an axis, whose data are times as numbers, with the case's dates or else its unit of time."""
    target = ax.xaxis if axis == "x" else ax.yaxis
    if case.timeline.start_date is None:
        target.set_label_text(plain(with_unit("t", time_unit(case))))
        return
    from spatialdde.plots.ticks import mark_dates

    mark_dates(target, case.timeline.start, case.timeline.start_date)


def label_amount(ax: Axes, name: str, unit: str | None = None) -> None:
    """Label the y axis, and write its numbers in full (12,000 and 3.5M) instead of under a common factor."""
    from spatialdde.plots.ticks import AmountFormatter

    ax.set_ylabel(plain(with_unit(name, unit)))
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_formatter(AmountFormatter())
        low, high = ax.dataLim.intervaly
        if 0 < high - low < 1e-10 * abs(high):  # a conserved total, whose rounding would fill the panel
            ax.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))


def add_legend(ax: Axes, *, outside: bool = False) -> None:
    """A legend of the labelled lines, where it hides least or else to the right of the panel."""
    handles = ax.get_legend_handles_labels()[0]
    if handles and outside:
        columns = math.ceil(len(handles) / 14)
        ax.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    elif handles:
        ax.legend(frameon=False, fontsize=9, loc="best")
