"""Driving a scheme from stop to stop. What becomes of the states is the caller's business."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np

from spatialdde.errors import InputError, SolveError
from spatialdde.model.expressions.graph import Node, T, ordered
from spatialdde.solver.events import Events
from spatialdde.solver.guards.drift import Smearing
from spatialdde.solver.guards.negatives import negative_species
from spatialdde.solver.guards.ripples import look_for_ripples
from spatialdde.solver.guards.step_error import step_error_for
from spatialdde.solver.guards.troughs import Troughs
from spatialdde.solver.guards.well_posed import ill_posedness, is_a_look_due
from spatialdde.solver.history.past import Past
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.scheme import Scheme
from spatialdde.solver.stepping.stops import Stop, add_echoes, plan_stops


@lru_cache(maxsize=64)
def _change_between_stops(rates: tuple[Node, ...]) -> bool:
    """Whether they hold the time other than as the clock of a schedule or a comparison.

    If so, a level may turn unstable between two stops.
    """
    operands = (each.args[each.op == "table" :] for each in ordered(rates) if each.op not in ("lt", "le"))
    return any(T in each for each in operands)


class Simulation:
    """Setting one up finds all the bad input that can be found; stepping raises SolveError alone."""

    def __init__(
        self, problem: Problem, saved: Mapping[str, np.ndarray] | None = None, estimates: bool = False
    ) -> None:
        self.problem, self.past = problem, Past(problem)
        self.scheme = self._scheme()
        self.troughs = Troughs(self.scheme)
        self.events, self.smearing = Events(problem), Smearing(self.scheme)
        self.may_stop = False  # whether the caller can do without the states after a stop
        self._due, self._is_driven = -math.inf, _change_between_stops(problem.system.rates)
        self.can_replay = True  # whether the case, run from its start, leads to the present state
        self.pauses_each_step = False
        self._notes: list[str] = []
        self._failure: SolveError | None = None
        with problem.case.named_errors():
            if saved is None:
                self.past.begin()
            else:
                self.past.restore(saved)
                self.scheme.recall(
                    {k.removeprefix("scheme_"): saved[k] for k in saved if k.startswith("scheme_")}
                )
                self.scheme.extremes[:] = saved["extremes"]
                self.scheme.notes.update(saved["notes"].tolist() if "notes" in saved else ())
                self.can_replay = bool(saved.get("can_replay", True))
                self.troughs.restore(saved)
                self.smearing.restore(saved)
                self.events.restore(self.scheme, saved)
            times = [t for t, _ in self.events.timed]
            self.stops = plan_stops(problem, self.past, self._notes, times)
            if saved is None:
                self._begin()
        self.step_error = step_error_for(self.scheme, saved) if estimates else None

    @property
    def t(self) -> float:
        return self.scheme.t

    def states(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """Run to the end, yielding the states at `times` in batches of shape (times, rows, columns).

        An empty batch marks a moment between steps, at which `saved` is complete.
        """
        times, done = np.ascontiguousarray(times, dtype=float), 0
        for batch in self._states(times):
            done += len(batch)
            yield batch
            if not len(batch) and self.scheme.needs_direct_solves and (twin := self._direct_twin()):
                yield from self._replayed(twin, times[done:])
                return

    def _direct_twin(self) -> Simulation | None:
        """The same run at its start, with direct solves. If there can be none, this one changes over."""
        with suppress(InputError):  # a stored case lacks its Python functions
            if self.can_replay:
                twin = Simulation(self.problem, estimates=self.step_error is not None)
                twin.scheme.solve_directly()
                twin.may_stop = self.may_stop
                return twin
        self.scheme.solve_directly()
        self.scheme.note_once(
            "far field",
            f"by {self.problem.timeline.describe(self.t)} the iterative linear solver's errors have grown ahead "
            'of a front, which may come too early. Run the case from its start with [solver] linear = "direct".',
        )
        return None

    def _replayed(self, twin: Simulation, times: np.ndarray) -> Iterator[np.ndarray]:
        """The output so far stands, as the errors were still too small to see. The twin takes over from here."""
        caught_up = self.t - 32 * self.problem.timeline.resolution
        for batch in twin._states(times):
            if twin.t >= caught_up or twin.events.have_stopped:
                self.events, self.stops = twin.events, twin.stops
                self.past, self.scheme, self.troughs = twin.past, twin.scheme, twin.troughs
                self.step_error, self.smearing = twin.step_error, twin.smearing
                yield batch

    def _states(self, times: np.ndarray) -> Iterator[np.ndarray]:
        scheme, events, margin = self.scheme, self.events, 32 * self.problem.timeline.resolution
        pause, done = np.empty((0, *scheme.state.shape)), 0

        def states_until(t: float) -> Iterator[np.ndarray]:
            nonlocal done
            before, done = done, max(done, int(np.searchsorted(times, t, side="right")))
            if done > before:
                yield self.problem.in_mesh_order(np.repeat(scheme.state[None], done - before, axis=0))

        yield from states_until(self.t + margin / 32)
        if self._failure:
            raise self._failure
        yield pause
        next_stop = bisect_left(self.stops, self.t - margin, key=lambda stop: stop.time)
        try:
            while next_stop < len(self.stops) and not events.have_stopped:
                stop = self.stops[next_stop]
                if self.t >= stop.time - margin:
                    self._cross(stop)
                    next_stop += 1
                    continue
                # An output at the time of an event has the state after it.
                before_events = int(np.searchsorted(times, stop.time - margin)) if events else None
                for batch in self._advance(stop, times[done:before_events]):
                    done += len(batch)
                    yield self.problem.in_mesh_order(batch)
                if events:
                    self._fire(stop if self.t >= stop.time - margin else None)
                    yield from states_until(self.t + margin)
                yield pause
        except InputError as error:
            raise SolveError(str(error)) from None
        if not events.have_stopped:
            yield from states_until(math.inf)  # the last step ended within rounding of the end
        elif done < len(times) and not self.may_stop:
            raise SolveError(
                f"an event stops the run at {self.problem.timeline.describe(self.t)}, but its values are needed "
                f"up to t = {times[-1]:g}. Remove the event with stop = true, or end before it."
            )

    def _advance(self, stop: Stop, times: np.ndarray) -> Iterator[np.ndarray]:
        """Step for a moment. The guards look at what may grow after each stop, and each tenth of the run."""
        scheme, timeline = self.scheme, self.problem.timeline
        if self.t >= self._due and scheme.speeds() is not None:
            self.troughs.look_at_rests(scheme, self._next_jump(stop))
            self.troughs.look_at_rounding(scheme)
            look_for_ripples(scheme, stop.time)
            self._due = self.t + (timeline.end - timeline.start) / 10
        began, look = self.t, self.troughs.next_look(self.t)
        wanted = look if self.troughs.are_in_sight else self._due if self._is_driven else math.inf
        scheme.pause_at = self.t if self.pauses_each_step else wanted
        if self.step_error:
            self.step_error.before()
        try:
            yield from filter(len, scheme.advance(stop.time, times))
        except SolveError:
            self._require_well_posed(is_thorough=True)
            raise
        self.smearing.look(scheme)
        if self.step_error:
            self.step_error.after()
        if self.t >= look - timeline.resolution or scheme.has_sunk:
            self.troughs.look(scheme)
        if is_a_look_due(scheme, began):
            self._require_well_posed()

    def _require_well_posed(self, is_thorough: bool = False) -> None:
        if fault := ill_posedness(self.scheme, is_thorough):
            raise SolveError(fault) from None

    def _fire(self, reached: Stop | None) -> None:
        """The schemes with error control pass a jump through the delays by themselves. The others need stops."""
        is_due = reached is not None and (reached.jumps or reached is self.stops[-1])
        rows = self.events.fire(self.scheme) if is_due or self.scheme.conditions.risen.any() else []
        channels = np.isin(self.past.rows, rows)
        if channels.any() and self.problem.timeline.is_fixed_implicit:
            self.past.jumps.append((self.t, channels))
            add_echoes(self.stops, self.past, self.t, rows, self._notes)

    def change_course(self) -> None:
        """The equations are others from now on, and so may be the verdicts of the events' conditions."""
        self.scheme.restart()
        try:
            if self.events:
                self._fire(Stop(self.t, True))
        except SolveError as failure:
            self._failure = failure

    def saved(self) -> dict[str, np.ndarray]:
        memory = {f"scheme_{name}": array for name, array in self.scheme.memory().items()}
        own = {
            "t": np.array(self.t),
            "extremes": self.scheme.extremes,
            "notes": np.array(list(self.scheme.notes.items()), dtype=str),
            "can_replay": np.array(self.can_replay),
        }
        own |= self.step_error.saved() if self.step_error else {}
        own |= self.smearing.saved()
        return own | memory | self.past.saved() | self.troughs.saved() | self.events.saved(self.scheme)

    def warnings(self) -> list[str]:
        scheme = self.scheme
        notes = [*self._notes, *scheme.notes.values(), *scheme.remarks(), *negative_species(scheme)]
        notes += self.step_error.warnings() if self.step_error else []
        return list(dict.fromkeys(notes))

    def _scheme(self) -> Scheme:
        if self.problem.timeline.is_runge_kutta:
            from spatialdde.solver.stepping.runge_kutta.scheme import RungeKutta

            return RungeKutta(self.problem, self.past)
        if self.problem.timeline.is_adaptive:
            from spatialdde.solver.stepping.adaptive.scheme import AdaptiveBdf

            return AdaptiveBdf(self.problem, self.past)
        from spatialdde.solver.stepping.fixed import FixedBdf

        return FixedBdf(self.problem, self.past)

    def _begin(self) -> None:
        try:
            self.scheme.begin()
            if self.events:
                self.events.begin(self.scheme)
                self._fire(Stop(self.t, True))
            if fault := ill_posedness(self.scheme, is_thorough=True):
                raise InputError(fault)
            self.troughs.look(self.scheme)
        except SolveError as failure:  # reported like any later one, after the initial state
            self._failure = failure

    def _next_jump(self, stop: Stop) -> float:
        """From `stop` on; the other stops leave the equations as they are."""
        later = self.stops[bisect_left(self.stops, stop.time, key=lambda each: each.time) :]
        return next((each.time for each in later if each.jumps), self.problem.timeline.end)

    def _cross(self, stop: Stop) -> None:
        """Moving a jump of the rates moves the solution by the jump times the shift."""
        self._due = -math.inf
        if stop.drift is not None:
            size = self.problem.system.base_rows
            self.scheme.state[size:] += (self.scheme.rate(-1) - self.scheme.rate(+1))[:size] * stop.drift
        if stop.jumps:
            self.scheme.restart(jumped=stop.drift is not None)
