"""`branch`: a bifurcation diagram."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spatialdde.analysis.bifurcation.cycles import Cycle, cycles_of
from spatialdde.analysis.bifurcation.segment import MOST_UNSTABLE, Station
from spatialdde.analysis.bifurcation.tracing import Crossing, Tracer
from spatialdde.analysis.seasons import frozen_note
from spatialdde.analysis.stability.following import MeshBranch, checked_range
from spatialdde.analysis.stability.hopf import Hopf
from spatialdde.analysis.stability.steady.search import drift_warnings
from spatialdde.analysis.states import State, time_of
from spatialdde.case.case import Case, require_solvable
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import InputError, RunWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST = 200  # switches, or runs


class BranchPoint(NamedTuple):
    """A steady state on the branch of that number. `unstable` counts its roots that grow, up to 16."""

    branch: int
    value: float
    stable: bool
    unstable: int
    fields: dict[str, np.ndarray]
    totals: dict[str, float]
    smallest: dict[str, float]
    largest: dict[str, float]


class Special(NamedTuple):
    """`kind` is "fold", "branch" (another branch crosses) or "hopf". `hopf` is as in `CriticalValue`."""

    kind: str
    point: BranchPoint
    multiplicity: int
    frequency: float | None
    hopf: Hopf | None

    @property
    def value(self) -> float:
        return self.point.value


@dataclass(frozen=True, eq=False, repr=False)
class Diagram(Shown):
    """Made by `branch`.

    points   in order along each branch, each with its `branch`, `value`, `stable`, `unstable`, and by species its
             `fields`, `totals`, `smallest` and `largest`
    special  each with its `kind` ("fold", "branch" or "hopf"), `value`, `point`, `multiplicity`, and for a Hopf
             point its `frequency` and `hopf`, as in `CriticalValue`
    cycles   from runs, each with its `value`, and by species the `low` and `high` over time of its largest value
    """

    case: Case
    key: str
    points: tuple[BranchPoint, ...]
    special: tuple[Special, ...]
    cycles: tuple[Cycle, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def stretches(self) -> list[tuple[bool, list[BranchPoint]]]:
        """The parts of the branches that run one way, and are stable or not. Neighbours share their ends."""
        marks, found = [each.point for each in self.special], []
        for _, group in groupby(self.points, lambda each: each.branch):
            points = list(group)
            is_marked = [any(each.fields is mark.fields for mark in marks) for each in points]
            ways = np.sign(np.diff([each.value for each in points]))
            turns = np.cumsum([k > 0 and is_marked[k] and ways[k] != ways[k - 1] for k in range(len(ways))])
            steps = [(points[k + is_marked[k]].stable, turns[k]) for k in range(len(ways))]
            for (stable, _), run in groupby(range(len(steps)), steps.__getitem__):
                indices = list(run)
                found.append((stable, points[indices[0] : indices[-1] + 2]))
        return found

    @through_pyplot()
    def plot(self) -> Figure:
        """Each species' largest value along the branches, with the special points and the cycles."""
        from spatialdde.plots.patterns.bifurcation import plot_diagram

        return plot_diagram(self)

    def _parts(self) -> Parts:
        name, first = self.key.removeprefix("parameters."), self.case.species[0]
        size = f"largest {first}" if self.case.mesh else first
        yield f"{self.case.title}\nSteady states over {name}:\n"
        rows = [
            (
                a.branch,
                "stable" if stable else "unstable",
                a.value,
                b.value,
                a.largest[first],
                b.largest[first],
            )
            for stable, (a, *_, b) in self.stretches()
        ]
        yield from (Table(["branch", "", f"from {name}", "to", f"from {size}", "to"], rows), "")
        marks = [
            (each.point.branch, each.kind, f"{each.value:.8g}", each.point.largest[first], _remark(each))
            for each in self.special
        ]
        yield (
            Table(["branch", "special point", name, size, ""], marks)
            if marks
            else "There is no special point."
        )
        if self.cycles:
            ranges = [(each.value, each.low[first], each.high[first]) for each in self.cycles]
            yield from ("", Table([f"cycle at {name}", f"{size} from", "to"], ranges))
        yield from (f"\n{note}" for note in self.notes)

    def __repr__(self) -> str:
        return (
            f"Diagram({self.key}: {self.points[-1].branch + 1} branches, {len(self.special)} special points)"
        )


def _remark(special: Special) -> str:
    if special.frequency and special.hopf:
        return (
            f"period {2 * np.pi / special.frequency:.6g}; {special.hopf.direction or special.hopf.degeneracy}"
        )
    return f"{special.multiplicity} roots at once" * (special.multiplicity > 1)


def branch(
    case: Case,
    parameter: str,
    between: tuple[float, float],
    *,
    at: State | None = None,
    t: Any = None,
    switches: int = 3,
    cycles: int = 12,
) -> Diagram:
    """The steady states as `parameter`, a name or a dotted key, runs over `between`.

    The first branch passes through the state that `steady` finds for `at` and `t`. Other branches are followed from
    at most `switches` branch points, first those where the stability changes. Where an oscillation grows, the
    case is run at up to `cycles` evenly spaced values.
    """
    require_solvable(case, "branch")
    for name, count in (("switches", switches), ("cycles", cycles)):
        if not isinstance(count, int | np.integer) or not 0 <= count <= _MOST:
            raise InputError(f"{name}: must be a whole number from 0 to {_MOST}, not {count!r}.")
    with case.named_errors():
        (low, high), when = checked_range(parameter, between), time_of(case, t)
        follower = MeshBranch(case, [parameter], at, when, steady=True)
        tracer = Tracer(follower, low, high)
        tracer.trace_first(follower.start_within((low, high)))
        notes = [
            *follower.notes,
            *(frozen := frozen_note(case, case.timeline.describe(when))),
            *_switched(tracer, switches),
        ]
        stations = [station for path in tracer.paths for station in path]
        follower.warn(*(text for each in stations for text in drift_warnings(each.point.rest)))
        values = low + (high - low) * np.arange(1, cycles + 1) / max(cycles, 1)
        found = [] if frozen else cycles_of(follower, tracer.paths, values)
    notes += ["No cycles are drawn, as a run would not freeze them."] * bool(frozen and cycles)
    notes += [f"Where {MOST_UNSTABLE} or more roots grow, only folds are marked."] * any(
        each.unstable >= MOST_UNSTABLE for each in stations
    )
    for problem in follower.warnings:
        warnings.warn(problem, RunWarning, stacklevel=2)
    marks = {id(each.station): each for each in tracer.crossings}
    made = {id(each): _point(each, id(each) in marks) for each in stations}
    points = [made[id(each)]._replace(branch=k) for k, path in enumerate(tracer.paths) for each in path]
    special = [
        _special(each, made[id(each.station)])
        for each in sorted(tracer.crossings, key=lambda each: (each.path, each.station.point.values[0]))
    ]
    return Diagram(
        case,
        follower.keys[0],
        tuple(points),
        tuple(special),
        tuple(found),
        tuple(notes),
        tuple(follower.warnings),
    )


def _switched(tracer: Tracer, most: int) -> list[str]:
    done: list[Crossing] = []
    while waiting := [each for each in tracer.crossings if each.away is not None and each not in done]:
        if most <= 0:
            return [
                f"Branches were not followed from {len(waiting)} of the branch points. Raise --switches for those."
            ]
        done.append(
            min(waiting, key=lambda each: (each.station.unstable * (not each.changes_stability), each.path))
        )
        most -= tracer.switch(done[-1])
    return ["Where several roots cross at once, one branch is followed, and there may be others."] * any(
        each.multiplicity > 1 for each in done
    )


def _point(station: Station, is_special: bool) -> BranchPoint:
    """At a special point, the root on the axis counts as neither stable nor growing."""
    rest, mesh = station.point.rest, station.point.rest.equations.case.mesh
    fields, sizes = rest.by_name, mesh.node_sizes if mesh else np.ones(1)
    unstable = int((station.roots.real > 1e-6 * rest.jacobian.rate).sum()) if is_special else station.unstable
    by_name = (
        {name: float(measure(field)) + 0.0 for name, field in fields.items()}
        for measure in (sizes.dot, np.min, np.max)
    )
    return BranchPoint(
        0, float(station.point.values[0]), not (unstable or is_special), unstable, fields, *by_name
    )


def _special(crossing: Crossing, point: BranchPoint) -> Special:
    return Special(
        crossing.kind,
        point._replace(branch=crossing.path),
        crossing.multiplicity,
        crossing.frequency or None,
        crossing.hopf,
    )
