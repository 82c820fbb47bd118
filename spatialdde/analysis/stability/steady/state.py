"""`steady`: a steady state, uniform or not."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.analysis.seasons import frozen_note, season_warning
from spatialdde.analysis.stability.steady.search import drift_warnings, rest_of, steady_near
from spatialdde.analysis.states import State, state_of, time_of
from spatialdde.case.case import Case, require_solvable
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import InputError, RunWarning
from spatialdde.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState(Shown):
    """Made by `steady`.

    fields    species: its value at each node; without a mesh, one value. `stability` takes it as `at`.
    start     the same for the state that the search began at
    warnings  where the search ended at a state that was hardly meant; `notes` say how it was found
    """

    case: Case
    t: float
    fields: dict[str, np.ndarray]
    start: dict[str, np.ndarray]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def totals(self) -> dict[str, float]:
        """Each species' integral; without a mesh, its value."""
        sizes = self.case.mesh.node_sizes if self.case.mesh else np.ones(1)
        return {name: float(sizes @ field) for name, field in self.fields.items()}

    @property
    def largest(self) -> dict[str, float]:
        """Each species' largest value."""
        return {name: float(field.max()) + 0.0 for name, field in self.fields.items()}

    @property
    def smallest(self) -> dict[str, float]:
        """Each species' smallest value."""
        return {name: float(field.min()) + 0.0 for name, field in self.fields.items()}

    def as_case(self) -> Case:
        """The case, with this state as its initial state and its history."""
        initial = {name: field if self.case.mesh else float(field[0]) for name, field in self.fields.items()}
        return self.case.set({"initial": initial, "history": None})

    @through_pyplot()
    def plot(self) -> Figure:
        """Each species; on an interval or without a mesh, beside the start."""
        from spatialdde.plots.patterns.bifurcation import plot_steady

        return plot_steady(self)

    def _parts(self) -> Parts:
        yield f"{self.case.title}\nA steady state:\n"
        columns = {"smallest": self.smallest, "largest": self.largest, "total": self.totals}
        columns = columns if self.case.mesh else {"value": self.largest}
        rows = [(name, *(f"{each[name]:.9g}" for each in columns.values())) for name in self.fields]
        yield Table(["species", *columns], rows)
        yield from (f"\n{note}" for note in self.notes)

    def __repr__(self) -> str:
        return (
            f"SteadyState(largest {', '.join(f'{name} = {top:.6g}' for name, top in self.largest.items())})"
        )


def steady(source: Case | Result, *, at: State | None = None, t: Any = None) -> SteadyState:
    """A steady state, stable or not, near the initial state of `source`, or its last state if it is a result.

    The entries of `at` replace those of the initial state. Conserved totals keep their values. Whatever changes in
    time is frozen at `t`: by default the start, or a result's end.
    """
    case = source.case if isinstance(source, Result) else source
    require_solvable(case, "steady")
    with case.named_errors():
        if isinstance(source, Result):
            if at:
                raise InputError("at: a run has its own states. Give a case instead, or leave `at` out.")
            at, t = {name: source.field(name) for name in case.species}, source.times[-1] if t is None else t
        when = time_of(case, t)
        given, moment = state_of(case, at, when), case.timeline.describe(when)
        rest, problems, notes = steady_near(rest_of(case, given, when))
        problems += [*drift_warnings(rest), *season_warning(case, moment)]
    for problem in problems:
        warnings.warn(problem, RunWarning, stacklevel=2)
    start = dict(zip(case.species, given, strict=True))
    return SteadyState(case, when, rest.by_name, start, (*notes, *frozen_note(case, moment)), tuple(problems))
