"""The reproduction number: at each node, with diffusion, and along a run."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.analysis.reproduction.assumptions import (
    broken_assumptions,
    fixed_assumptions,
    growth_on_the_mesh,
)
from spatialdde.analysis.reproduction.next_generation import Generations
from spatialdde.analysis.reproduction.seasonal import seasonal_number
from spatialdde.analysis.seasons import frozen_note, season_warning
from spatialdde.analysis.states import State, state_of, time_of
from spatialdde.case.case import Case, require_solvable
from spatialdde.display import Parts, Shown, Table, spread_over, through_pyplot
from spatialdde.errors import InputError, RunWarning
from spatialdde.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = 21  # of the printed table
_SEASONS = 48  # moments of a period, for the local numbers
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionNumber(Shown):
    """Made by `reproduction_number`. Each array has one row for each of `times`.

    values    the reproduction number, with diffusion and the boundary conditions
    local     at each node as if it stood alone (Viguerie 2020, eq. 69); one column without a mesh
    profile   where the infected of a small outbreak gather, scaled to at most 1
    warnings  the assumptions of the method that do not hold
    notes     how to read the number
    period    that of the rates, if one was given
    """

    case: Case
    times: np.ndarray
    values: np.ndarray
    local: np.ndarray
    profile: np.ndarray
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    period: float | None = None

    @property
    def value(self) -> float:
        """At the first time: R0, if that is the start."""
        return float(self.values[0])

    @property
    def local_mean(self) -> np.ndarray:
        """The mean of `local` over the length or area."""
        return np.average(self.local, axis=1, weights=self.case.mesh.node_sizes if self.case.mesh else None)

    @through_pyplot()
    def plot(self) -> Figure:
        """The number over time; on a mesh also the local number, and where a small outbreak gathers."""
        from spatialdde.plots.reproduction import plot_reproduction

        return plot_reproduction(self)

    def _columns(self) -> dict[str, np.ndarray]:
        local = {
            "local_min": self.local.min(1),
            "local_mean": self.local_mean,
            "local_max": self.local.max(1),
        }
        return {"times": self.times, "values": self.values} | (local if self.case.mesh else {})

    def _parts(self) -> Parts:
        case, when, columns = self.case, self.case.timeline.describe, self._columns().values()
        above = self.values > 1 + _ROUNDING
        fate = "grows" if above[0] else "dies out" if self.value < 1 - _ROUNDING else "is at its threshold"
        meaning = "see the warnings" if self.warnings else f"a small outbreak {fate}"
        moment = f"over the period {self.period:g}" if self.period else f"at {when(self.times[0])}"
        yield f"{case.title}\nReproduction number {self.value:.6g} {moment}: {meaning}.\n"
        header = ["t", "with diffusion", "local: least", "mean", "largest"] if case.mesh else ["t", "number"]
        yield Table(
            header, [[float(each[k]) for each in columns] for k in spread_over(len(self.times), _ROWS)]
        )
        for k in np.flatnonzero(np.diff(above))[:_ROWS]:
            way = "falls below" if above[k] else "rises above"
            yield f"It {way} 1 between t = {self.times[k]:g} and {when(self.times[k + 1])}."
        yield from (f"\n{note}" for note in self.notes)

    def __repr__(self) -> str:
        later = f", and {len(self.times) - 1} later times" if len(self.times) > 1 else ""
        return f"ReproductionNumber({self.value:.6g} at t = {self.times[0]:g}{later})"


def reproduction_number(
    source: Case | Result, *, at: State | None = None, t: Any = None, period: float | None = None
) -> ReproductionNumber:
    """The principal eigenvalue of F V^-1, where F holds the new infections of `[model.infections]`.

    If `source` is a case: about its initial state, with the entries of `at` in place of its own, and the
    parameters as they are at `t` (by default the start). If it is a result: about its state at each output time.
    `t` is a time, a date, or a list of them. With `period`, the rates of a case repeat from `t` on, and the
    number is that of the whole cycle.
    """
    case = source.case if isinstance(source, Result) else source
    require_solvable(case, "reproduction_number")
    rows = []
    notes: dict[str, str] = {}
    with case.named_errors():
        if not case.equations.infections:
            raise InputError(
                "[model.infections]: is missing. List each infected species with its rate of new infections, "
                'as in e = "beta * s * i" and i = 0.'
            )
        if period is not None:
            return _over_a_period(source, at, t, period)
        is_tested = case.mesh is None
        for when, state in _states(source, at, t):
            generations = Generations(case, state, when)
            local = generations.local()
            value, profile = generations.spatial(local)
            rows.append((when, value, local, profile))
            for kind, text in broken_assumptions(generations, local, skip=set(notes)):
                notes[kind] = f"at {case.timeline.describe(when)}, {text}"
            if value < 1 and not (is_tested or notes):  # once, as it takes a search for roots
                is_tested = True
                if growth := growth_on_the_mesh(generations):
                    notes["growth"] = f"at {case.timeline.describe(when)}, {growth}"
        moment = case.timeline.describe(rows[0][0]) if len(rows) == 1 else "each time in turn"
        problems = (*notes.values(), *season_warning(case, moment))
    for note in problems:
        warnings.warn(note, RunWarning, stacklevel=2)
    times, values, fields, profiles = map(np.array, zip(*rows, strict=True))
    return ReproductionNumber(
        case, times, values, fields, profiles, problems, tuple(frozen_note(case, moment))
    )


def _over_a_period(source: Case | Result, at: State | None, t: Any, period: float) -> ReproductionNumber:
    if isinstance(source, Result) or np.size(t) > 1:
        raise InputError(
            "period: the number is that of a case, from one time on. Leave out the run, or the other times."
        )
    ((start, state),) = _states(source, at, t)
    generations = Generations(source, state, start)
    value, profile, problems, notes = seasonal_number(generations, period)
    seasons = [Generations(source, state, start + period * (k + 0.5) / _SEASONS) for k in range(_SEASONS)]
    for each in seasons:
        problems += [text for text in fixed_assumptions(each) if text not in problems]
    generations.f, generations.v = (np.mean([getattr(each, key) for each in seasons], axis=0) for key in "fv")
    for problem in problems:
        warnings.warn(problem, RunWarning, stacklevel=3)
    times, values, local, profiles = (
        np.array([each]) for each in (start, value, generations.local(), profile)
    )
    return ReproductionNumber(
        source, times, values, local, profiles, tuple(problems), tuple(notes), float(period)
    )


def _states(source: Case | Result, at: State | None, t: Any) -> Iterator[tuple[float, np.ndarray]]:
    moments = list(t) if np.ndim(t) else [t]
    if isinstance(source, Result) and t is None:
        moments = list(source.times)
    if not moments:
        raise InputError("t: there is no time to evaluate. Give at least one.")
    if isinstance(source, Result) and at:
        raise InputError("at: a run has its own states. Give a case instead, or leave `at` out.")
    for moment in moments:
        if isinstance(source, Result):
            fields = [source.field(name, moment) for name in source.case.species]
            yield time_of(source.case, moment), np.array(fields)
        else:
            when = time_of(source, moment)
            yield when, state_of(source, at, when)
