"""`floquet`: the stability of a state under rates that repeat."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spatialdde.analysis.periodic.grid import checked_period, later_change_warnings
from spatialdde.analysis.periodic.monodromy import Monodromy
from spatialdde.analysis.periodic.orbit import (
    IN_DOUBT,
    SETTLED,
    Orbit,
    finer_and_finer,
    rates_over,
    unsettled_warnings,
)
from spatialdde.analysis.periodic.swings import frozen_roots, steps_for
from spatialdde.analysis.stability.caveats import corner_warnings
from spatialdde.analysis.stability.steady.newton import Rest
from spatialdde.analysis.stability.steady.search import (
    describe_fields,
    rest_of,
    smearing_warnings,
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
    """The largest Floquet `multipliers`, for rates and delays that repeat with `period` from `t` on.

    They are about the initial state, with the entries of `at` in place of its own, if that is at rest all through
    the period. Otherwise they are about the solution of that period which is found near it.
    """
    require_solvable(case, "floquet")
    checked_count("multipliers", multipliers)
    with case.named_errors():
        start = time_of(case, t)
        rest = rest_of(case, state_of(case, at, start), start, is_frozen=False)
        period = checked_period(rest.equations, period)
        found = _settled(rest, period, multipliers)
        rest.equations.check_diffusion(found.orbit.highest.state)
        problems = _warnings(found, period)
    for problem in problems:
        warnings.warn(problem, RunWarning, stacklevel=2)
    return _result(found, period, multipliers, problems)


class _Spectrum(NamedTuple):
    """`changes` are those of `values` from the grid before, over their sizes."""

    orbit: Orbit
    values: np.ndarray
    changes: np.ndarray
    steps_needed: int = 0

    @property
    def first(self) -> int:
        """Which is the largest that is not neutral."""
        return int(np.argmax(self.values != 1))

    @property
    def change(self) -> float:
        return float(self.changes[self.first]) if abs(self.values[self.first]) > _SMALLEST else 0.0

    @property
    def steps(self) -> int:
        return len(self.orbit.grid.widths)

    @property
    def is_at_rest(self) -> bool:
        return len(self.orbit.states) == 1


def _settled(rest: Rest, period: float, count: int) -> _Spectrum:
    every, before, needed = np.arange(len(rest.state)), np.empty(0), None
    for orbit in finer_and_finer(rest, period, every if rates_over(rest, period).any() else None):
        linears = orbit.linearised(every)
        for linear in linears:
            linear.require_finite()
        values = Monodromy(orbit.grid, [linears], every).multipliers(count + 2)[0]
        values = np.where(np.abs(values - 1) < _NEUTRAL, 1.0, values)
        changes = np.abs(values[:, None] - before).min(axis=1, initial=math.inf) / (np.abs(values) + 1e-300)
        found, before = _Spectrum(orbit, values, changes), values
        if needed is None:
            size = np.clip(abs(values[found.first]), _SMALLEST, 1)
            needed = steps_for(frozen_roots(linears, (math.log(size) - 3) / period), period)
        is_listed = (changes < IN_DOUBT)[:count].all() or found.steps >= _STEPS_FOR_MORE or not found.change
        if found.change < SETTLED and is_listed and found.steps >= needed:
            break
    return found._replace(steps_needed=needed or 0)


def _warnings(found: _Spectrum, period: float) -> list[str]:
    orbit, equations = found.orbit, found.orbit.rest.equations
    moments = range(0, len(orbit.grid.times), len(orbit.grid.times) // 24)
    smeared = {
        name
        for k in moments
        for name in equations.smeared(orbit.states[k % len(orbit.states)], orbit.grid.times[k])
    }
    problems = [
        *corner_warnings(orbit.highest),
        *smearing_warnings(sorted(smeared)),
        *orbit.loss_warnings(),
        *later_change_warnings(equations, period),
        *unsettled_warnings("the largest multiplier", found.change, orbit),
    ]
    if found.steps < found.steps_needed:
        problems.append(
            f"disturbances swing so often in a period that they need {found.steps_needed:,} steps, and only "
            f"{found.steps:,} fit. A larger multiplier may be missed. Use `stability` at several times, or a run."
        )
    return problems


def _result(found: _Spectrum, period: float, wanted: int, problems: list[str]) -> Floquet:
    orbit, values, equations = found.orbit, found.values, found.orbit.rest.equations
    is_sound = (found.changes < IN_DOUBT) & (np.abs(values) > _SMALLEST * abs(values[0]))
    count = max(found.first + 1, min(int(np.cumprod(is_sound).sum()), wanted))
    values = values[: count + (count < len(values) and values[count - 1].imag > 0)]
    leading = next((complex(each) for each in values if each != 1), None)
    size, neutral = abs(leading or 0), int((values == 1).sum())
    error = np.clip(found.change, _NEUTRAL, IN_DOUBT)
    verdict = "marginal" if abs(size - 1) <= error else "stable" if size < 1 else "unstable"
    notes = [f"This solution was found from {describe_fields(orbit.rest.by_name)}."] * (not found.is_at_rest)
    notes += [
        f"Multipliers of 1 ({neutral}) are left out of the verdict. They come from conserved quantities or "
        "families of solutions, unless the case is exactly at a threshold."
    ] * bool(neutral)
    case, times = equations.case, orbit.grid.edges
    ends = (3 * np.arange(len(times)) - 1) % len(orbit.states)
    states = dict(zip(case.species, equations.fields_of(orbit.states[ends]).transpose(1, 0, 2), strict=True))
    return Floquet(
        case, period, verdict, values, leading, neutral, times, states, tuple(notes), tuple(problems)
    )
