"""`floquet`: the stability of a state under rates that repeat."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.analysis.periodic.grid import checked_period
from spatialdde.analysis.periodic.monodromy import Monodromy
from spatialdde.analysis.periodic.orbit import (
    IN_DOUBT,
    SETTLED,
    Orbit,
    finer_and_finer,
    rates_over,
    unsettled_warnings,
)
from spatialdde.analysis.stability.caveats import corner_warnings
from spatialdde.analysis.stability.steady.search import (
    describe_fields,
    drift_warnings,
    loss_warnings,
    rest_of,
)
from spatialdde.analysis.stability.verdict import checked_count
from spatialdde.analysis.states import State, state_of, time_of
from spatialdde.case.case import Case, require_solvable
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import RunWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEUTRAL, _SMALLEST = 1e-9, 1e-11  # a multiplier's distance from 1, and its size over the largest
_STEPS_FOR_MORE = 64  # beyond these, only the largest multiplier is waited for


@dataclass(frozen=True, eq=False, repr=False)
class Floquet(Shown):
    """Made by `floquet`. Over each period, a small disturbance is multiplied by its Floquet multipliers.

    multipliers  the largest first, with the neutral ones
    leading      the largest that is not neutral, or None
    neutral      how many of those listed are 1, as for a conserved quantity or a family of solutions
    verdict      "stable", "unstable", or "marginal" if `leading` has the size 1 to within its error
    times        over one period; `states` has each species at them, as (times, nodes)
    """

    case: Case
    period: float
    verdict: str
    multipliers: np.ndarray
    leading: complex | None
    neutral: int
    times: np.ndarray
    states: dict[str, np.ndarray]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def stable(self) -> bool:
        """Whether that is the verdict."""
        return self.verdict == "stable"

    @through_pyplot()
    def plot(self) -> Figure:
        """The multipliers beside the unit circle, and the solution over a period."""
        from spatialdde.plots.stability import plot_floquet

        return plot_floquet(self)

    def _parts(self) -> Parts:
        yield self.case.title
        about = describe_fields(self.states)
        yield f"{self.verdict.capitalize()} over the period {self.period:g}, about {about}.\n"
        rows = [
            (
                f"{z.real:.7g}",
                f"±{z.imag:.7g}" if z.imag else "0",
                f"{abs(z):.7g}",
                math.log(abs(z)) / self.period,
            )
            for z in self.multipliers
            if z.imag >= 0 and z
        ]
        yield Table(["multiplier: real part", "imaginary part", "size", "growth rate"], rows)
        yield from (f"\n{note}" for note in self.notes)

    def __repr__(self) -> str:
        return f"Floquet({self.verdict}{'' if self.leading is None else f', multiplier {self.leading:.6g}'})"


def floquet(
    case: Case, period: float, *, at: State | None = None, t: Any = None, multipliers: int = 8
) -> Floquet:
    """The largest Floquet multipliers, for rates and delays that repeat with `period` from `t` on.

    They are about the initial state, with the entries of `at` in place of its own, if that is at rest all through
    the period. Otherwise they are about the solution of that period which is found near it.
    """
    require_solvable(case, "floquet")
    checked_count("multipliers", multipliers)
    with case.named_errors():
        start = time_of(case, t)
        rest = rest_of(case, state_of(case, at, start), start, is_frozen=False)
        period, every = checked_period(rest.equations, period), np.arange(len(rest.state))
        is_at_rest, before, change = not rates_over(rest, period).any(), np.empty(0), math.inf
        for orbit in finer_and_finer(rest, period, None if is_at_rest else every):
            linears = orbit.linearised(every)
            for linear in linears:
                linear.require_finite()
            values = Monodromy(orbit.grid, [linears], every).multipliers(multipliers + 2)[0]
            values = np.where(np.abs(values - 1) < _NEUTRAL, 1.0, values)
            changes = np.abs(values[:, None] - before).min(axis=1, initial=math.inf) / (
                np.abs(values) + 1e-300
            )
            first = int(np.argmax(values != 1))
            change, before = changes[first], values
            is_listed = (changes < IN_DOUBT)[:multipliers].all() or len(orbit.grid.widths) >= _STEPS_FOR_MORE
            if (change < SETTLED and is_listed) or abs(values[first]) < _SMALLEST:
                break
        reached = rest.moved(orbit.states[np.abs(orbit.states).max(axis=(1, 2)).argmax()])
        rest.equations.check_diffusion(reached.state)
        problems = [
            *corner_warnings(reached),
            *drift_warnings(reached),
            *([] if is_at_rest else loss_warnings(rest, reached)),
        ]
    problems += (
        unsettled_warnings("the largest multiplier", change, orbit) if abs(values[first]) > _SMALLEST else []
    )
    for problem in problems:
        warnings.warn(problem, RunWarning, stacklevel=2)
    is_sound = (changes < IN_DOUBT) & (np.abs(values) > _SMALLEST * abs(values[0]))
    count = max(first + 1, min(int(np.cumprod(is_sound).sum()), multipliers))
    listed = values[: count + (count < len(values) and values[count - 1].imag > 0)]
    return _result(orbit, period, listed, min(change, IN_DOUBT), is_at_rest, problems)


def _result(
    orbit: Orbit, period: float, values: np.ndarray, error: float, is_at_rest: bool, problems: list[str]
) -> Floquet:
    equations, others = orbit.rest.equations, values[values != 1]
    size, neutral = abs(others[0]) if len(others) else 0.0, len(values) - len(others)
    verdict = "marginal" if abs(size - 1) <= max(error, _NEUTRAL) else "stable" if size < 1 else "unstable"
    notes = [f"This solution was found from {describe_fields(orbit.rest.by_name)}."] * (not is_at_rest)
    notes += [
        f"Multipliers of 1 ({neutral}) are left out of the verdict. They come from conserved quantities or "
        "families of solutions, unless the case is exactly at a threshold."
    ] * bool(neutral)
    times, fields = orbit.grid.edges, equations.fields_of(orbit.states)
    fields = (
        np.broadcast_to(fields, (len(times), *fields.shape[1:]))
        if is_at_rest
        else fields[[-1, *range(2, len(fields), 3)]]
    )
    states = dict(zip(equations.case.species, fields.transpose(1, 0, 2), strict=True))
    leading = complex(others[0]) if len(others) else None
    return Floquet(
        equations.case,
        period,
        verdict,
        values,
        leading,
        neutral,
        times,
        states,
        tuple(notes),
        tuple(problems),
    )
