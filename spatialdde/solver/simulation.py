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
from spatialdde.solver.guards.negatives import negative_species
from spatialdde.solver.guards.ripples import look_for_ripples
from spatialdde.solver.guards.step_error import step_error_for
from spatialdde.solver.guards.troughs import Troughs
from spatialdde.solver.history.past import Past
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.scheme import Scheme
from spatialdde.solver.stepping.stops import Stop, plan_stops


def is_explicit(scheme: str) -> bool:
    return scheme in ("adaptive", "rk4")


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
        self.can_replay = True  # whether the case, run from its start, leads to the present state
        self.pauses_each_step = False
        self._notes: list[str] = []
        self._failure: SolveError | None = None
        with problem.case.named_errors():
            if saved is None:
                self.past.begin()
                self._begin()
            else:
                self.past.restore(saved)
                self.scheme.recall(
                    {k.removeprefix("scheme_"): saved[k] for k in saved if k.startswith("scheme_")}
                )
                self.scheme.extremes[:] = saved["extremes"]
                self.scheme.notes.update(saved["notes"].tolist() if "notes" in saved else ())
                self.can_replay = bool(saved.get("can_replay", True))
                self.troughs.restore(saved)
            self.stops = plan_stops(problem, self.past, is_explicit(problem.timeline.scheme), self._notes)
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
            if twin.t >= caught_up:
                self.past, self.scheme, self.troughs = twin.past, twin.scheme, twin.troughs
                self.step_error = twin.step_error
                yield batch

    def _states(self, times: np.ndarray) -> Iterator[np.ndarray]:
        scheme, margin = self.scheme, 32 * self.problem.timeline.resolution
        pause = np.empty((0, *scheme.state.shape))
        done = int(np.searchsorted(times, self.t + margin / 32, side="right"))
        if done:
            yield self.problem.in_mesh_order(np.repeat(scheme.state[None], done, axis=0))
        if self._failure:
            raise self._failure
        yield pause
        is_driven = _change_between_stops(self.problem.system.rates)
        try:
            for stop in self.stops:
                if stop.time < self.t - margin:
                    continue
                due = self.t  # for a look at what may grow: after each stop, and each tenth of the run
                while self.t < stop.time - margin:
                    if self.t >= due and scheme.speeds() is not None:
                        self.troughs.look_at_rests(scheme, self._next_jump(stop))
                        self.troughs.look_at_rounding(scheme)
                        look_for_ripples(scheme, stop.time)
                        due = self.t + (self.problem.timeline.end - self.problem.timeline.start) / 10
                    look = self.troughs.next_look(self.t)
                    wanted = look if self.troughs.are_in_sight else due if is_driven else math.inf
                    scheme.pause_at = self.t if self.pauses_each_step else wanted
                    if self.step_error:
                        self.step_error.before()
                    for batch in scheme.advance(stop.time, times[done:]):
                        done += len(batch)
                        if len(batch):
                            yield self.problem.in_mesh_order(batch)
                    if self.step_error:
                        self.step_error.after()
                    if self.t >= look - margin / 32 or scheme.has_sunk:
                        self.troughs.look(scheme)
                    yield pause
                self._cross(stop)
        except InputError as error:
            raise SolveError(str(error)) from None
        if done < len(times):  # the last step ended within rounding of the end
            yield self.problem.in_mesh_order(np.repeat(scheme.state[None], len(times) - done, axis=0))

    def saved(self) -> dict[str, np.ndarray]:
        memory = {f"scheme_{name}": array for name, array in self.scheme.memory().items()}
        own = {
            "t": np.array(self.t),
            "extremes": self.scheme.extremes,
            "notes": np.array(list(self.scheme.notes.items()), dtype=str),
            "can_replay": np.array(self.can_replay),
        }
        own |= self.step_error.saved() if self.step_error else {}
        return own | memory | self.past.saved() | self.troughs.saved()

    def warnings(self) -> list[str]:
        scheme = self.scheme
        notes = [*self._notes, *scheme.notes.values(), *scheme.remarks(), *negative_species(scheme)]
        notes += self.step_error.warnings() if self.step_error else []
        return list(dict.fromkeys(notes))

    def _scheme(self) -> Scheme:
        if is_explicit(self.problem.timeline.scheme):
            from spatialdde.solver.stepping.explicit import RungeKutta

            return RungeKutta(self.problem, self.past)
        from spatialdde.solver.stepping.implicit import Implicit

        return Implicit(self.problem, self.past)

    def _begin(self) -> None:
        try:
            self.scheme.begin()
            self.troughs.look(self.scheme)
        except SolveError as failure:  # reported like any later one, after the initial state
            self._failure = failure

    def _next_jump(self, stop: Stop) -> float:
        """From `stop` on; the other stops leave the equations as they are."""
        later = self.stops[bisect_left(self.stops, stop.time, key=lambda each: each.time) :]
        return next((each.time for each in later if each.jumps), self.problem.timeline.end)

    def _cross(self, stop: Stop) -> None:
        """Moving a jump of the rates moves the solution by the jump times the shift."""
        if stop.drift is not None:
            size = self.problem.system.base_rows
            self.scheme.state[size:] += (self.scheme.rate(-1) - self.scheme.rate(+1))[:size] * stop.drift
        if stop.jumps:
            self.scheme.restart(jumped=stop.drift is not None)
