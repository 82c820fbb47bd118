"""The reproduction number: at each node, with diffusion, and along a run."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialdde.analysis.reproduction.assumptions import broken_assumptions
from spatialdde.analysis.reproduction.next_generation import Generations
from spatialdde.analysis.seasons import frozen_note, season_warning
from spatialdde.analysis.states import State, state_of, time_of
from spatialdde.case.case import Case, require_solvable
from spatialdde.errors import InputError, RunWarning
from spatialdde.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionNumber:
    """Made by `reproduction_number`. Each array has one row for each of `times`.

    values    the reproduction number, with diffusion and the boundary conditions
    local     at each node as if it stood alone (Viguerie 2020, eq. 69); one column without a mesh
    profile   where the infected of a small outbreak gather, scaled to at most 1
    warnings  the assumptions of the method that do not hold
    notes     how to read the number
    """

    case: Case
    times: np.ndarray
    values: np.ndarray
    local: np.ndarray
    profile: np.ndarray
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def value(self) -> float:
        """At the first time: R0, if that is the start."""
        return float(self.values[0])

    @property
    def local_mean(self) -> np.ndarray:
        """The mean of `local` over the length or area."""
        return np.average(self.local, axis=1, weights=self.case.mesh.node_sizes if self.case.mesh else None)

    def __repr__(self) -> str:
        later = f", and {len(self.times) - 1} later times" if len(self.times) > 1 else ""
        return f"ReproductionNumber({self.value:.6g} at t = {self.times[0]:g}{later})"


def reproduction_number(
    source: Case | Result, *, at: State | None = None, t: Any = None
) -> ReproductionNumber:
    """The principal eigenvalue of F V^-1, where F holds the new infections of `[model.infections]`.

    For a case: about its initial state, with the entries of `at` in place of its own, and the parameters
    as they are at `t` (by default the start). For a result: about its state at each output time.
    `t` is a time, a date, or a list of them.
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
        for when, state in _states(source, at, t):
            generations = Generations(case, state, when)
            local = generations.local()
            value, profile = generations.spatial(local)
            rows.append((when, value, local, profile))
            for kind, text in broken_assumptions(generations, local, skip=set(notes)):
                notes[kind] = f"at {case.timeline.describe(when)}, {text}"
        moment = case.timeline.describe(rows[0][0]) if len(rows) == 1 else "each time in turn"
        problems = (*notes.values(), *season_warning(case, moment))
    for note in problems:
        warnings.warn(note, RunWarning, stacklevel=2)
    times, values, fields, profiles = map(np.array, zip(*rows, strict=True))
    return ReproductionNumber(
        case, times, values, fields, profiles, problems, tuple(frozen_note(case, moment))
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
