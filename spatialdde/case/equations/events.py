"""The tables [[events]]."""

import math
from collections.abc import Sequence

import numpy as np

from spatialdde import limits
from spatialdde.case.equations.scope import Scope, placed
from spatialdde.case.schema.tables import EventSection
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError, suggest
from spatialdde.model.events import Event, is_a_truth
from spatialdde.model.expressions.evaluate import Values, evaluate
from spatialdde.model.expressions.graph import DYNAMIC, SPACE, Node
from spatialdde.model.expressions.spatial import is_uniform
from spatialdde.model.expressions.syntax import quoted


def events_of(sections: Sequence[EventSection], scope: Scope) -> tuple[list[Event], set[int]]:
    """Also returns the rows of the parameters that they set which keep one value for the whole mesh."""
    events = [_event(section, k, scope) for k, section in enumerate(sections)]
    uniform = {row for name, row in scope.settable.items() if not scope.first_value(name).varies & SPACE}
    changes = [change for event in events for change in event.changes]
    for _ in scope.settable:
        uniform -= {row for row, value in changes if not is_uniform(value, uniform)}
    for k, event in enumerate(events):
        with placed(("events", k, "when")):
            if event.condition and scope.mesh is not None and not is_uniform(event.condition, uniform):
                raise InputError(
                    f"{quoted(sections[k].when or '')} differs from place to place, and an event needs one verdict "
                    "for the whole mesh. Compare a total or a mean, as in integral(i) > 100 or mean(i) > 0.1."
                )
        with placed(("events", k)):
            times_of(event, scope.values, scope.timeline)
    return events, uniform


def times_of(event: Event, values: Values, timeline: Timeline) -> list[float]:
    """Those up to the end of the run."""
    margin, span = 32 * timeline.resolution, timeline.end - timeline.start
    times = np.sort(np.array(evaluate(event.times, values), dtype=float))
    if event.every is not None:
        every = float(evaluate([event.every], values)[0])
        if not span / limits.EVENTS <= every < math.inf:
            raise InputError(
                f"every = {every:g} must be positive, and give at most {limits.EVENTS:,} events. Raise it."
            )
        times = timeline.start + every * np.arange(1, span // every + 2)
    if not (np.isfinite(times) & (times >= timeline.start - margin)).all():
        raise InputError(
            f"the times in `at` must be finite, and not before the start ({timeline.start:g}). Put what happened "
            "earlier into [initial] and [history]."
        )
    for twice in times[1:][np.diff(times) <= margin]:
        raise InputError(f"`at` has the time {twice:g} twice. Remove one, or write two events.")
    return times[times <= timeline.end + margin].tolist()


def _event(section: EventSection, k: int, scope: Scope) -> Event:
    path, rows = ("events", k), scope.species | scope.settable
    for name in section.set:
        with placed((*path, "set", name)):
            if name not in rows:
                raise InputError(
                    f'"{name}" is no species or parameter. {suggest(name, [*scope.species, *scope.parameters])}'
                )
    return Event(
        section.name or f"event {k + 1}",
        tuple(scope.time((*path, "at", n), moment) for n, moment in enumerate(section.at or ())),
        None if section.every is None else _period(section.every, (*path, "every"), scope),
        None if section.when is None else _condition(section.when, (*path, "when"), scope),
        tuple(
            (rows[name], scope.quantity((*path, "set", name), value)) for name, value in section.set.items()
        ),
        section.stop,
    )


def _period(formula: float | str, path: tuple[str | int, ...], scope: Scope) -> Node:
    period = scope.quantity(path, formula)
    with placed(path):
        if period.varies:
            raise InputError(
                "must be one fixed length of time. For a rule that depends on the state, use `when`."
            )
    return period


def _condition(text: str, path: tuple[str | int, ...], scope: Scope) -> Node:
    condition = scope.expression(path, text)
    with placed(path):
        if not is_a_truth(condition):
            raise InputError(
                f"{quoted(text)} must be an inequality, such as i > 100. Join several as (a > 1) * (b > 1) for "
                '"and", or as max(a > 1, b > 1) for "or".'
            )
        if not condition.varies & DYNAMIC:
            raise InputError(
                f"{quoted(text)} never changes, so it cannot turn true. Compare a species or the time."
            )
    return condition
