"""What a convergence study finds, in numbers and in words."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.display import Parts, Shown, Table, through_pyplot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
ORDER_SLACK = 0.3  # an observed order further than this from the expected one is remarked on


@dataclass(frozen=True, repr=False)
class Level:
    """One resolution. Differences and errors are relative, in L2 over the output times.

    Those of the fields are also over space, and are those of the species that differs most.
    """

    cells: int  # 0 without a mesh
    step: float  # for the adaptive scheme, the mean step
    steps: int
    rtol: float | None  # of the adaptive scheme
    totals: dict[str, np.ndarray]
    peak_times: dict[str, float]
    peak_totals: dict[str, float]
    final_totals: dict[str, float]
    totals_to_next: dict[str, float] | None  # eq. 72 of Viguerie 2020
    totals_to_finest: dict[str, float] | None  # eq. 74
    fields_to_next: float | None
    fields_to_finest: float | None
    exact_error: float | None  # of the fields that [exact] gives
    order: float | None  # observed on coming to this level
    estimated_error: float | None  # of the fields, by Richardson extrapolation
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "totals"}

    def __repr__(self) -> str:
        return f"Level({f'{self.cells} cells, ' if self.cells else ''}step {self.step:g})"


@dataclass(frozen=True, repr=False)
class Convergence(Shown):
    """Made by `converge`.

    levels        one for each resolution, from the case as given to the finest
    order         observed on the finest levels; None if they are too few, or agree to rounding
    extrapolated  each species' total at `times` in the limit; None if the levels do not converge
    verdict       what the study shows, in sentences
    """

    case: Case
    refine: str
    times: np.ndarray
    levels: list[Level]
    order: float | None
    expected_order: int
    extrapolated: dict[str, np.ndarray] | None
    tolerance: float | None  # that the implicit solver was held to
    verdict: list[str]

    def to_dict(self) -> dict[str, Any]:
        limit = {name: float(each[-1]) for name, each in (self.extrapolated or {}).items()}
        return {
            "format": FORMAT,
            "refine": self.refine,
            "scheme": self.case.timeline.scheme,
            "order": self.order,
            "expected_order": self.expected_order,
            "estimated_error": self.levels[0].estimated_error,
            "extrapolated_final_totals": limit or None,
            "tolerance": self.tolerance,
            "verdict": self.verdict,
            "levels": [level.to_dict() for level in self.levels],
        }

    @through_pyplot()
    def plot(self) -> Figure:
        """The differences between the levels, and each level's totals."""
        from spatialdde.plots.convergence import plot_convergence

        return plot_convergence(self)

    def _parts(self) -> Parts:
        case, levels = self.case, self.levels
        rows = [
            (
                "" if k else name,
                level_name(self, level),
                *(each[name] for each in (level.peak_totals, level.peak_times, level.final_totals)),
                *(_small(each and each[name]) for each in (level.totals_to_next, level.totals_to_finest)),
            )
            for name in case.species
            for k, level in enumerate(levels)
        ]
        yield f"{case.title}\n"
        what = "total" if case.mesh else "species"
        yield Table([what, "level", "peak", "at t", "at the end", "to next", "to finest"], rows)
        columns: dict[str, list[int] | list[str]] = {
            "level": [level_name(self, level) for level in levels],
            "steps": [level.steps for level in levels],
            "solution to next": [_small(level.fields_to_next) for level in levels],
            "to exact": [_small(level.exact_error) for level in levels],
            "order": ["" if level.order is None else f"{level.order:.2f}" for level in levels],
            "estimated error": [_small(level.estimated_error) for level in levels],
        }
        filled = {title: cells for title, cells in columns.items() if any(cells)}
        yield from ("", Table(list(filled), zip(*filled.values(), strict=True)), "")
        yield from self.verdict

    @property
    def warnings(self) -> list[str]:
        """Those of all the levels' runs."""
        return list(dict.fromkeys(text for level in self.levels for text in level.warnings))

    def __repr__(self) -> str:
        order = "no order" if self.order is None else f"order {self.order:.2f}"
        return f"Convergence({self.case.title!r}: {len(self.levels)} levels in {self.refine}, {order})"


def level_name(study: Convergence, level: Level) -> str:
    if study.refine == "mesh":
        return f"{level.cells:,} cells"
    return f"rtol {level.rtol:.2g}" if level.rtol else f"step {level.step:g}"


def _small(number: object) -> str:
    return "" if number is None else f"{number:.2e}"


def is_refined(steps: int, finer_steps: int) -> bool:
    """Halving the step does little where switch times cut the steps shorter anyway."""
    return finer_steps >= 1.4 * steps


def on_same_steps(case: Case) -> str:
    if case.timeline.scheme == "adaptive":
        return "A tighter tolerance hardly changed the number of steps: they nearly meet it already."
    return (
        "Refining hardly changed the number of steps, as switch times or the end cut them short. So it shows "
        "little: start from a shorter [time] step."
    )


def share(fraction: float) -> str:
    """As a percentage, unless that would be a row of zeros."""
    if fraction >= 0.095:
        return f"{fraction:,.0%}"
    return f"{100 * fraction:.2g}%" if fraction >= 1e-5 else f"{fraction:.2g}"


def verdict(study: Convergence, noise: float, own_order: float | None) -> list[str]:
    """`noise` is the difference that solver and rounding can cause; `own_order` ignores the exact solution."""
    first, last = study.levels[0], study.levels[-1]
    what, other = ("mesh", "step") if study.refine == "mesh" else ("step", "mesh")
    if study.refine == "time" and not is_refined(study.levels[-2].steps, last.steps):
        lines = [on_same_steps(study.case), f"The levels differ by {share(first.fields_to_finest or 0.0)}."]
    elif (study.levels[-2].fields_to_next or 0.0) <= noise:
        lines = [
            f"The finest levels agree to {noise:.0e}, the accuracy of the arithmetic, so they show no order.",
            f"The case as given differs from them by {share(first.fields_to_finest or 0.0)}.",
        ]
    else:
        lines = [_on_order(study, own_order, what), *_on_error(study, what)]
    if last.exact_error is not None:
        lines.append(
            f"Against the exact solution the error is {share(first.exact_error or 0.0)} as given, and "
            f"{share(last.exact_error)} on the finest level."
        )
        if last.exact_error > 2 * (last.estimated_error or np.inf) + 10 * noise:
            rival = f"it is the {other}'s, or " if study.case.mesh else ""
            lines.append(f"Refining the {what} will not remove most of that: {rival}[exact] is no solution.")
    if study.case.mesh:
        flag = "time" if study.refine == "mesh" else "mesh"
        lines.append(f"The {other} has an error of its own: check it with --refine {flag}.")
    return lines


def _on_order(study: Convergence, own_order: float | None, what: str) -> str:
    order, expected = study.order, study.expected_order
    if order is None:
        return f"Two levels show no order; the estimates assume the expected one, {expected}."
    seen = f"The observed order is {order:.2f}"
    if study.case.timeline.is_adaptive and study.refine == "time":
        return f"{seen} in the mean step. The scheme's is {expected}, but its steps do not shrink evenly."
    if abs(order - expected) <= ORDER_SLACK:
        return f"{seen}, close to the expected {expected}."
    if own_order is not None and abs(own_order - expected) <= ORDER_SLACK:
        return f"{seen} against the exact solution, but {own_order:.2f} between the levels."
    if order > expected:
        return (
            f"{seen}, above the expected {expected}, which the estimates assume. More levels would settle it."
        )
    return (
        f"{seen}, below the expected {expected}: the {what} is still too coarse, or the solution is not smooth. "
        "Take the estimates as rough."
    )


def _on_error(study: Convergence, what: str) -> list[str]:
    first, last = study.levels[0], study.levels[-1]
    if study.extrapolated is None:
        last_gap = share(study.levels[-2].fields_to_next or 0.0)
        return [
            f"The levels do not converge: the last two still differ by {last_gap}, "
            "and no error can be estimated. Refine further, or end earlier."
        ]
    gaps = {
        name: abs(first.final_totals[name] - limit[-1]) / (np.abs(limit).max() or np.inf)
        for name, limit in study.extrapolated.items()
    }
    worst = max(gaps, key=gaps.__getitem__)
    digits = int(np.clip(2 - np.log10(gaps[worst] + 1e-300), 5, 15))
    return [
        f"The {what} as given puts an error of about {share(first.estimated_error or 0.0)} into the solution; on "
        f"the finest level {share(last.estimated_error or 0.0)} remains.",
        f"At the end the total of {worst} is furthest off: {first.final_totals[worst]:.{digits}g} as given, and "
        f"about {study.extrapolated[worst][-1]:.{digits}g} in the limit.",
    ]
