"""Firing the events of a run. The schemes find when a condition turns true; this makes the changes."""

from bisect import bisect_left
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from spatialdde import limits
from spatialdde.case.equations.events import times_of
from spatialdde.errors import InputError, SolveError
from spatialdde.model.events import Event
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.scheme import Scheme

_PILED, _PROBE, _FIRST_STEP = 1e-9, 1e-8, 1e-6  # of the run


class Events:
    """`log` has the time and the number of each that fired."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.all, timeline = problem, problem.system.events, problem.timeline
        self.timed = sorted(
            (t, k) for k, event in enumerate(self.all) for t in times_of(event, problem.values, timeline)
        )
        for (early, _), (late, k) in pairwise(self.timed):
            if timeline.resolution / 10 < late - early <= 32 * timeline.resolution:
                raise InputError(
                    f"[[events]]: {self.all[k].name} comes {late - early:.2g} after another, too soon to tell them "
                    "apart in so long a run. Give them one time, or end earlier."
                )
        self.log: list[tuple[float, int]] = []
        self._last: dict[int, float] = {}
        self._conditional = np.array([k for k, event in enumerate(self.all) if event.condition], dtype=int)
        self._margin, self._span = 32 * timeline.resolution, timeline.end - timeline.start

    def __bool__(self) -> bool:
        return bool(self.all)

    @property
    def have_stopped(self) -> bool:
        return any(self.all[k].stops for k in self._last)

    def listed(self) -> list[dict[str, Any]]:
        fired = ((t, self.all[k]) for t, k in self.log)
        return [
            {"t": t, "name": event.name, "stop": event.stops} for t, event in fired if not event.is_switch
        ]

    def begin(self, scheme: Scheme) -> None:
        """A switch takes its verdict at once. A user's condition that holds already has not turned true."""
        if scheme.conditions:
            scheme.look_ahead()
        for n in np.flatnonzero(scheme.conditions.truths):
            event = self.all[self._conditional[n]]
            scheme.conditions.risen[n] = event.is_switch
            if not event.is_switch:
                scheme.note_once(
                    f"true {n}",
                    f"the condition of {event.name} holds from the start, so it fires only after it has been "
                    "false. To have it at the start too, add an event with `at`.",
                )

    def fire(self, scheme: Scheme) -> list[int]:
        """Those that are due now, in order, and then those that they set off. Returns the rows changed."""
        conditions, changed, t = scheme.conditions, set(), scheme.t
        low, high = (bisect_left(self.timed, (t + side * self._margin, 0)) for side in (-1, 1))
        due = {k for _, k in self.timed[low:high] if t - self._last.get(k, -np.inf) > 2 * self._margin}
        scheme.restart()
        if not (due or conditions):
            return []
        now = scheme.look_ahead()
        fired: set[int] = set()
        while due := due | set(self._conditional[conditions.risen].tolist()):
            conditions.risen[:], before = False, scheme.state.copy()
            for k in sorted(due):
                self._apply(k, scheme, now)
            changed |= set(np.flatnonzero((scheme.state != before).any(axis=1)).tolist())
            fired, due = fired | due, set()
            if self.have_stopped:
                return sorted(changed)
            scheme.restart(jumped=not changed.isdisjoint(scheme.past.rows))
            now = scheme.look_ahead()
        if fired:  # a response may rise from nothing and be over within one long step
            scheme.limit_next_step(_FIRST_STEP * self._span)
        may_rebound = np.isin(self._conditional, [k for k in fired if not self.all[k].is_switch])
        self._expect_rebounds(scheme, now, may_rebound & conditions.truths)
        return sorted(changed)

    def saved(self, scheme: Scheme) -> dict[str, np.ndarray]:
        log = {"event_log": np.array(self.log).reshape(-1, 2), "event_truths": scheme.conditions.truths}
        return log | {"event_risen": scheme.conditions.risen} if self else {}

    def restore(self, scheme: Scheme, saved: Mapping[str, np.ndarray]) -> None:
        if self:
            self.log = [(t, int(k)) for t, k in saved["event_log"].tolist()]
            self._last = {k: t for t, k in self.log}
            scheme.conditions.truths[:], scheme.conditions.risen[:] = (
                saved["event_truths"],
                saved["event_risen"],
            )

    def _apply(self, k: int, scheme: Scheme, now: Present) -> None:
        event, problem, t = self.all[k], self.problem, scheme.t
        gap = t - self._last.get(k, -np.inf)
        if event.condition and (gap < _PILED * self._span or len(self.log) > limits.EVENTS):
            raise SolveError(self._on_pile(event, t, gap))
        values = now.rows([value for _, value in event.changes])
        for change, column in np.argwhere(~np.isfinite(values))[:1]:
            raise SolveError(
                f"{event.name} sets {problem.system.names[event.changes[change][0]]} to {values[change, column]} "
                f"at {problem.timeline.describe(t)}{problem.place(column)}. Look for a division by zero, or the "
                "root or logarithm of a negative number."
            )
        scheme.state[[row for row, _ in event.changes]] = values
        if any(row in problem.boundary.rows for row, _ in event.changes):
            problem.boundary.impose(scheme.state, now.t)
        self.log.append((float(t), k))
        self._last[k] = t

    def _on_pile(self, event: Event, t: float, gap: float) -> str:
        timeline = self.problem.timeline
        remedy = "Separate the levels that set events off, add an event with stop = true, or end earlier."
        if event.is_switch:
            remedy = "Each side of it drives the solution to the other: use two events with separate levels."
        if not timeline.is_adaptive:
            remedy += " A fixed step that is longer than the time between events does the same."
        return (
            f"events pile up without end at {timeline.describe(t)}: {event.name} fires again after {gap:.2g}, with "
            f"{len(self.log):,} events so far. {remedy}"
        )

    def _expect_rebounds(self, scheme: Scheme, now: Present, still_true: np.ndarray) -> None:
        """A condition that is about to turn false counts as false.

        A step could leap over the whole time that it is, and a bouncing ball would then fall through its floor.
        """
        if still_true.any():
            soon = scheme.state + _PROBE * self._span * scheme.rate(+1)
            ahead = Present(self.problem, scheme.past, now.t + _PROBE * self._span, soon).afresh()
            scheme.assume(scheme.conditions.truths & (~still_true | scheme.conditions.at(ahead)))
