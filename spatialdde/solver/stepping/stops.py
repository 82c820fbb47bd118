"""The times that steps must land on, because the equations jump there."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spatialdde.model.expressions.derivatives import partials, tangents
from spatialdde.model.expressions.evaluate import evaluate_rows
from spatialdde.model.expressions.graph import SOLUTION, SPACE, TIME, ZERO, Node, T, ordered
from spatialdde.model.switches import Switch, at_node, crossings, missed_by_grid, peaks, switches, thresholds
from spatialdde.model.tangent import along
from spatialdde.solver.history.past import Past
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.idle import changes

_MISSED_SHAPE, _MISSED_MEAN = 0.3, 0.03
_PLACES, _MOST_LOCAL = 9, 100  # more switches than that keep the steps short by themselves


class Stop(NamedTuple):
    time: float
    jumps: bool  # the equations do; the scheme starts afresh
    drift: np.ndarray | None = None  # how fast the time moves along each direction of a derivative


def plan_stops(
    problem: Problem, past: Past, notes: list[str], event_times: Iterable[float] = ()
) -> list[Stop]:
    """In order, ending with the end. All but the fixed implicit schemes also stop at corners."""
    timeline, system = problem.timeline, problem.system
    found = [
        each for each in find_switches(problem, past, notes) if each.jumps or not timeline.is_fixed_implicit
    ]
    # As the user wrote them: the solver's own guard on fractional powers is no switch.
    kinds = _switches_depend_on(problem.case.equations.system.terms)
    if timeline.scheme == "bdf2" and TIME | SPACE in kinds:
        notes.append(
            "the equations switch at a time that depends on the place, so steps cannot land on it. BDF2 is only of "
            "first order across such a switch; check with a shorter step."
        )
    if not timeline.is_adaptive and _steps_miss_a_forcing(problem):
        notes.append(
            f"the step is too long for {timeline.scheme}: a function of time in the equations changes between "
            "the steps, unseen. Remove [time] step and scheme, so that the error is controlled, or shorten it."
        )
    stops = [Stop(each.time, True, _drift(problem, each) if each.jumps else None) for each in found]
    if system.keys:
        derivative_rows = list(range(system.base_rows, len(system.names)))
        kicks = [(stop.time, derivative_rows) for stop in stops if stop.drift is not None]
        stops += [Stop(each.time, True) for each in _echoes(problem, past, kicks, notes)]
    stops += [Stop(t, False) for t in timeline.checkpoints] + [Stop(t, True) for t in event_times]
    if timeline.scheme == "adaptive":
        tops = peaks((*system.terms, *system.conditions), problem.values, timeline.start, timeline.end)
        stops += [Stop(each.time, False) for each in tops] + [Stop(t, False) for t in _local_times(problem)]
        stops += [Stop(t, True) for t in _boundary_jumps(problem)]
    margin = 32 * timeline.resolution
    merged: list[Stop] = []
    for stop in sorted(stops, key=lambda stop: stop.time):
        if merged and stop.time - merged[-1].time <= margin:
            last = merged.pop()
            stop = Stop(last.time, last.jumps or stop.jumps, stop.drift if last.drift is None else last.drift)
        if timeline.start + margin < stop.time < timeline.end - margin:
            merged.append(stop)
    return [*merged, Stop(timeline.end, False)]


def _steps_miss_a_forcing(problem: Problem) -> bool:
    timeline = problem.timeline
    grid = timeline.start, timeline.end, timeline.step or 0.0, timeline.scheme == "rk4"
    found = (
        missed_by_grid(each, problem.values, *grid) for each in (problem.system.terms, *_at_places(problem))
    )
    return any(shape > _MISSED_SHAPE or mean > _MISSED_MEAN for shape, mean in found)


def _local_times(problem: Problem) -> Iterator[float]:
    """Switches and peaks whose time depends on the place. A step cannot then leap over them all."""
    timeline = problem.timeline
    for here in _at_places(problem):
        for find in (switches, peaks):
            found = find(here, problem.values, timeline.start, timeline.end)
            yield from (each.time for each in found if len(found) <= _MOST_LOCAL)


def _boundary_jumps(problem: Problem) -> Iterator[float]:
    """Of Dirichlet values, at times that differ by node. No step is short enough to follow one."""
    timeline, parts = problem.timeline, _local_parts(tuple(each.value for each in problem.system.dirichlet))
    can_jump = any(each.jumps for each in thresholds(parts))
    for column in np.unique(problem.boundary.places % problem.width) if can_jump else ():
        found = switches(at_node(parts, problem.values, column), problem.values, timeline.start, timeline.end)
        yield from (each.time for each in found if each.jumps)


def _at_places(problem: Problem) -> Iterator[tuple[Node, ...]]:
    """What mixes the time and the place, as it is at a few nodes."""
    parts = _local_parts(problem.system.terms)
    for column in np.unique(np.linspace(0, problem.width - 1, _PLACES).astype(int)) if parts else ():
        yield at_node(parts, problem.values, column)


@lru_cache(maxsize=64)
def _local_parts(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    """The comparisons, schedules and functions that mix the time and the place, and hold no species."""

    def mixes(each: Node) -> bool:
        whole = each.args[0] if each.op == "table" else each
        return whole.varies == TIME | SPACE and each.op not in ("add", "sub", "mul", "neg", "named", "where")

    return tuple(each for each in ordered(roots, lambda inner: not mixes(inner)) if mixes(each))


def add_echoes(stops: list[Stop], past: Past, t: float, rows: list[int], notes: list[str]) -> None:
    """Of a jump that those rows have just made."""
    timeline, margin = past.problem.timeline, 32 * past.problem.timeline.resolution
    for echo in _echoes(past.problem, past, [(t, rows)], notes):
        if t + margin < echo.time < timeline.end - margin:
            k = bisect_left(stops, echo.time - margin, key=lambda stop: stop.time)
            if stops[k].time > echo.time + margin:
                stops.insert(k, Stop(echo.time, True))
            stops[k] = stops[k]._replace(jumps=True)


def find_switches(problem: Problem, past: Past, notes: list[str]) -> list[Switch]:
    """The jumps and corners of the equations in time: their own, and those that their delays meet."""
    own = changes((*problem.system.terms, *problem.system.conditions), problem)
    return [*own, *_echoes(problem, past, jumps_of_rows(problem, past), notes)]


def jumps_of_rows(problem: Problem, past: Past) -> list[tuple[float, list[int]]]:
    """When the solution itself jumps, in the history or on the boundary, and in which rows."""
    jumps = [(t, np.array(past.rows)[channels].tolist()) for t, channels in past.jumps]
    for condition in problem.system.dirichlet:
        steps = changes([condition.value], problem)
        jumps += [(each.time, [condition.row]) for each in steps if each.jumps]
    return jumps


def _echoes(
    problem: Problem, past: Past, jumps: list[tuple[float, list[int]]], notes: list[str]
) -> Iterator[Switch]:
    """When a delayed term meets a jump in the row that it reads."""
    timeline = problem.timeline
    for tap in past.nodes if jumps else ():
        levels = sorted({t for t, rows in jumps if tap.value.row in rows})
        lag = tap.args[0]
        if tap.value.kernel or not levels:
            continue
        if not lag.varies & (SOLUTION | SPACE):
            times = crossings(T - lag, levels, problem.values, timeline.start, timeline.end)
            yield from (Switch(t, True, T - lag) for t in times)
        elif timeline.scheme == "bdf2":
            notes.append(
                f"{problem.system.label(tap)} meets a jump of the history between steps, as its delay depends on "
                "the place or the state. BDF2 is only of first order across it; check with a shorter step."
            )


@lru_cache(maxsize=64)
def _switches_depend_on(roots: tuple[Node, ...]) -> frozenset[int]:
    """The bits of `Node.varies` for each comparison, and for each time at which a schedule is read."""
    tests = (each for each in ordered(roots) if each.op in ("lt", "le", "table"))
    return frozenset((each.args[0] if each.op == "table" else each).varies for each in tests)


def _change(problem: Problem, expression: Node) -> Node:
    return tangents([expression], along(problem.system.keys, problem.system.base_rows))[0]


def _drift(problem: Problem, switch: Switch) -> np.ndarray | None:
    change = _change(problem, switch.clock - switch.level) if problem.system.keys else ZERO
    if change is ZERO:
        return None
    moved, speed = evaluate_rows(
        [change, *partials([switch.clock], T)], problem.values, problem.width, switch.time
    )
    return -moved / speed if moved.any() and speed.all() else None
