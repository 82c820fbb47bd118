"""Backward Euler and BDF2, with or without a mesh.

After the start and after each stop BDF2 takes one Backward Euler step. A fixed number of those keeps the
second order.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from spatialdde.errors import InputError, SolveError
from spatialdde.solver.algebra.false_roots import Barriers
from spatialdde.solver.algebra.far_field import FarField
from spatialdde.solver.algebra.picard import Picard
from spatialdde.solver.algebra.step_equations import LookupFailed, StepEquations
from spatialdde.solver.history.past import Past, jumping_rows
from spatialdde.solver.kernels import rows
from spatialdde.solver.kernels.extremes import HIGHEST
from spatialdde.solver.kernels.history import value_at
from spatialdde.solver.kernels.memory import aligned
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.scheme import Scheme

if TYPE_CHECKING:
    from spatialdde.solver.algebra.newton import Newton

_REMEMBERED = 4  # states, for the predictor
_ROTATED = np.arange(-1, _REMEMBERED)
_MOST_HALVINGS = 12
_LARGE = 300_000  # unknowns
_HIGHEST_LEVEL = 100  # of an integral row, over its last steps' change
_LONGEST_RATIO = 2.01  # of a step to the one before; BDF2 is unstable beyond 1 + sqrt(2)
_COUNTS = (
    "steps",
    "picard_iterations",
    "linear_iterations",
    "newton_iterations",
    "halved_steps",
    "failed_linear_solves",
)


def lagrange(times: Sequence[float], t: float) -> list[float]:
    """The weights that give the value at `t` of the polynomial through values at `times`."""
    return [math.prod((t - other) / (own - other) for other in times if other != own) for own in times]


@lru_cache(maxsize=64)
def _step_weights(times: tuple[float, ...], order: int, points: int) -> tuple[float, np.ndarray]:
    """For a step to the time 0: the weight of the new state, and those that `rows.predict` takes."""
    h, weights = -times[0], np.zeros((3, _REMEMBERED))
    ratio = h / (times[0] - times[1]) if order == 2 and len(times) > 1 else 0.0
    a = (1 + 2 * ratio) / (1 + ratio) / h
    weights[0, :2] = a, -(ratio**2) / (1 + ratio) / h
    weights[1:, :points] = lagrange(times[:points], 0.0)
    weights[2, : points - 1] -= lagrange(times[: points - 1], 0.0)
    return a, weights


class Implicit(Scheme):
    def __init__(self, problem: Problem, past: Past) -> None:
        super().__init__(problem, past)
        self.order = 2 if problem.timeline.scheme == "bdf2" else 1
        self.step = problem.timeline.step or 0.0
        self.counts: Counter[str] = Counter()
        self.equations = StepEquations(problem, past)
        self.picard = Picard(self.equations, self.counts)
        self.states = aligned((_REMEMBERED + 1, len(problem.system.names), problem.width))
        self.slots = np.arange(_REMEMBERED + 1)  # newest first; the last is free
        self.times = [problem.timeline.start]  # of the states since the last restart, newest first
        self.origin, self.position = problem.timeline.start, 0.0  # the grid: whole steps from the last stop
        self.halvings = 0
        self.knots = 0  # of the history that the next piece can share
        self.newton_steps = self.newton_streak = 0  # to take before Picard is tried again; and last time
        self.first_halved = math.nan
        self.failure = ""
        self.strayed = False  # whether the last try failed by finding only a false root
        self.barriers = Barriers(self.equations)
        self.far_field = None if self.picard.is_direct else FarField(self.picard)

    @property
    def t(self) -> float:
        return self.times[0]

    @property
    def state(self) -> np.ndarray:  # type: ignore[override]
        return self.states[self.slots[0]]

    @cached_property
    def newton(self) -> Newton:
        from spatialdde.solver.algebra.newton import Newton

        return Newton(self.equations, self.counts)

    def begin(self) -> None:
        self.state[:] = self.problem.initial
        self.restart(jumped=any(t == self.t for t, _ in self.past.jumps))
        self.extremes[:, HIGHEST] = self.state.max(axis=1)
        try:
            self.rate(+1)
        except LookupFailed:  # the first step meets it again, and reports it
            return
        negative = self.equations.negative_diffusivity()
        if negative:
            raise InputError(negative)

    def restart(self, jumped: bool = False) -> None:
        """The history's stencil goes on across a kink, from a knot one step back.

        A stencil that keeps its shape makes the error at the kink independent of where the delay puts it.
        """
        self.times, self.origin, self.position, self.halvings = [self.t], self.t, 0.0, 0
        history, behind = self.past.history, self.t - self.step
        self.past.make_room(2, self.t, 2 * self.step)
        held = self._held_state()
        if self.problem.system.held:
            jumping = jumping_rows(self.state, held, self._held_state(10) - held)
            jumped = jumped or bool(jumping[self.past.rows].any())
        smooth = not jumped and behind >= history.earliest and all(t <= behind for t, _ in self.past.jumps)
        self.knots = 2 if self.order == 2 and smooth else 1
        if self.knots == 2:
            value_at(history.store, behind, history.add_knot(behind))
        history.add_knot(self.t)[:] = held[self.past.rows]

    def rate(self, side: int) -> np.ndarray:
        u, history = self.state.copy(), self.past.history
        self.past.make_room(1, self.t, 2 * self.step)
        history.add_knot(self.t)
        history.close_piece(self.t + self.step, 1)
        try:
            self.equations.known[:] = u
            self.equations.prepare(self.t + side * self.problem.timeline.resolution, 1.0)
            self.equations.evaluate(u)
        finally:
            history.withdraw()
        return -self.equations.residual

    def advance(self, stop: float, times: np.ndarray) -> Iterator[np.ndarray]:
        resolution = self.problem.timeline.resolution
        if len(self.times) == 1:  # a held value may have jumped; the state at the stop itself is already out
            self.state[:] = self._held_state()
        with np.errstate(all="ignore"):
            while True:
                position = self.position + 0.5**self.halvings
                end = self.origin + position * self.step
                lands = end > stop - max(32 * resolution, 1e-9 * self.step)
                if self._try_step(stop if lands else end, resolution if lands else 0.0):
                    break
                if self.strayed and self.order == 2 and len(self.times) > 1:
                    self.times = [self.t]  # Backward Euler keeps a species positive where BDF2 cannot
                else:
                    self._halve()
        self.origin, self.position = (stop, 0.0) if lands else (self.origin, position)
        if self.halvings and (self.position * 2 ** (self.halvings - 1)).is_integer():
            self.halvings -= 1
        for t in times:
            if t > self.t + resolution:
                break
            yield self._state_at(t)[None]

    def speeds(self) -> np.ndarray | None:
        if len(self.times) < 2:
            return None
        return (self.state - self.states[self.slots[1]]) / (self.t - self.times[1])

    def solve_directly(self) -> None:
        super().solve_directly()
        self.picard.use("direct")
        self.far_field, self.counts["turned_direct"] = None, 1

    def statistics(self) -> dict[str, int]:
        return {name: self.counts[name] for name in (*_COUNTS, "turned_direct")}

    def remarks(self) -> list[str]:
        remarks = []
        if self.counts["halved_steps"]:
            remarks.append(
                f"the step was halved {self.counts['halved_steps']} times, first "
                f"at t = {self.first_halved:.6g}, as "
                "it was too long for the equations there. Check the result with a shorter [time] step."
            )
        if self.counts["failed_linear_solves"]:
            remarks.append(
                "the linear solver did not converge "
                f"{self.counts['failed_linear_solves']} times, and a direct solve "
                "took its place. Another [solver] linear may be faster."
            )
        return remarks

    def memory(self) -> dict[str, np.ndarray]:
        probe = np.empty((0, self.problem.width))
        if self.far_field and self.far_field.probe.any():
            probe = self.far_field.probe
        return {
            "probe": self.problem.in_mesh_order(probe),
            "direct": np.array([self.counts["turned_direct"], self.needs_direct_solves]),
            "states": self.problem.in_mesh_order(self.states[self.slots[: len(self.times)]]),
            "matrices": self.problem.in_mesh_order(self.picard.memory()),
            "times": np.array(self.times),
            "grid": np.array([self.origin, self.position, self.first_halved]),
            "control": np.array([self.halvings, self.knots, self.newton_steps, self.newton_streak]),
            "counts": np.array([self.counts[name] for name in _COUNTS]),
        }

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        self.times = memory["times"].tolist()
        self.states[: len(self.times)] = self.problem.in_solver_order(memory["states"])
        turned, needs = memory.get("direct", (0, 0))
        if turned:
            self.solve_directly()
        if len(memory.get("probe", ())):  # the errors so far go on growing, whatever solves from now on
            self.far_field, self.needs_direct_solves = FarField(self.picard), bool(needs)
            self.far_field.probe[:] = self.problem.in_solver_order(memory["probe"])
        self.picard.recall(self.problem.in_solver_order(memory["matrices"]))
        self.origin, self.position, self.first_halved = memory["grid"].tolist()
        self.halvings, self.knots, self.newton_steps, self.newton_streak = memory["control"].tolist()
        self.counts.update(dict(zip(_COUNTS, memory["counts"].tolist(), strict=True)))

    def _held_state(self, instants: int = 1) -> np.ndarray:
        just_after = self.t + instants * self.problem.timeline.resolution
        return self.problem.boundary.impose(self.state.copy(), just_after)

    def _try_step(self, end: float, nudge: float) -> bool:
        """A step that ends on a stop is evaluated `nudge` before it, and so sees the old side of a switch."""
        equations, history, u = self.equations, self.past.history, self.states[self.slots[-1]]
        if len(self.times) > 1 and end - self.t > _LONGEST_RATIO * (self.t - self.times[1]):
            self.times = [self.t]
        self.past.make_room(1, self.t, 2 * self.step)
        history.add_knot(end)
        history.close_piece(end, min(self.knots, self.order) + 1)
        equations.prepare(end - nudge, self._predict(end, u))
        equations.hold(u)
        self.strayed = False
        try:
            self.failure = self._solve(u)
        except LookupFailed as failed:
            self.failure = self.past.explain(failed.status)
        negative = None if self.failure else equations.negative_diffusivity()
        if self.failure or negative:
            history.withdraw()
            if negative:
                raise SolveError(negative)
            return False
        equations.balance(u, self.state)
        rows.watch(u, end, equations.tolerance, self.extremes)
        u.take(self.past.rows, axis=0, out=history.newest, mode="clip")
        self.counts["steps"] += 1
        if self.far_field and self.far_field.amplifies(u, self.state, end - self.t, self.counts["steps"]):
            self.needs_direct_solves = True
        self.times, self.slots = [end, *self.times[: _REMEMBERED - 1]], self.slots[_ROTATED]
        self.knots = 2
        for row in self.problem.system.integrals:
            self._lower_level(row)
        return True

    def _lower_level(self, row: int) -> None:
        """Only an integral's slope is read. Beside a level that kept growing, a small one would be rounded off."""
        level = self.states[self.slots[len(self.times) - 1], row].copy()
        if (np.abs(level) > _HIGHEST_LEVEL * np.abs(self.state[row] - level)).any():
            self.states[self.slots[: len(self.times)], row] -= level
            if row in self.past.rows:
                self.past.history.lower(self.past.rows.index(row), level)

    def _predict(self, end: float, u: np.ndarray) -> float:
        """Set the known part of the time derivative and a first guess; returns the weight of the new state."""
        # The first steps smooth sharp initial data, and say little about the next.
        points = max(1, min(len(self.times), self.counts["steps"] - 1))
        a, weights = _step_weights(tuple([t - end for t in self.times]), self.order, points)
        unseen = 1e3 * self.equations.tolerance
        rows.predict(self.states, self.slots, weights, self.extremes, unseen, self.equations.known, u)
        return a

    def _solve(self, u: np.ndarray) -> str:
        """Picard, then Newton from the last state, then Newton behind barriers. Returns what went wrong."""
        barriers, picard_failed = self.barriers, False
        barriers.start_from(self.state)
        if self.newton_steps:
            self.newton_steps -= 1
        elif not self.picard.solve(u):
            picard_failed = True
        elif barriers.crossed_by(u):
            self.strayed = True
        else:
            self.newton_streak = 0
            return self._too_fast(u)
        if u.size > _LARGE and self.halvings < 3:
            return "a shorter step is cheaper than a direct solve of this size"
        solved = not self.strayed and self._newton(u)
        if solved and barriers.crossed_by(u):
            solved, self.strayed = False, True
        if not solved:
            failure = self._stalled()
            is_worth_it = self.strayed or not self.halvings  # on the way to a blow-up it only costs time
            if not (is_worth_it and barriers and self._newton(u, barriers) and not barriers.crossed_by(u)):
                return self._stalled() if self.strayed else failure
        self.strayed = False
        if picard_failed:
            self.newton_steps, self.newton_streak = self.newton_streak, min(2 * self.newton_streak + 1, 31)
        self.picard.find_local_correction(u)
        return self._too_fast(u)

    def _newton(self, u: np.ndarray, barriers: Barriers | None = None) -> bool:
        u[:] = self.state
        self.equations.hold(u)
        return self.newton.solve(u, barriers)

    def _too_fast(self, u: np.ndarray) -> str:
        """An implicit step across growth faster than itself has a solution, but of the wrong sign."""
        if not (self.picard.margin.min() <= 0 and self.equations.runs_backward(u, self.state)):
            return ""
        column = int(self.picard.margin.argmin())
        return self._trouble(
            int(np.abs(self.state[:, column]).argmax()), column, "grows faster than any step can follow"
        )

    def _stalled(self) -> str:
        residual = self.equations.residual
        if self.newton.undefined or not np.isfinite(residual).all():
            return self.not_finite(*(self.newton.undefined or np.argwhere(~np.isfinite(residual))[0]))
        row = int(self.equations.errors.argmax())
        return self._trouble(row, int(np.abs(residual[row]).argmax()), "does not converge")

    def _trouble(self, row: int, column: int, what: str) -> str:
        problem, value = self.problem, self.state[row, column]
        if abs(value) > 10 * (np.abs(problem.initial[row]).max() or np.abs(problem.initial).max() or 1.0):
            cause = (
                "The solution likely blows up here: check the model's signs and parameters, or end earlier."
            )
        else:
            cause = "The likely cause is a blow-up, or a term that jumps or is singular at this state."
        return (
            f"the solve stopped at {problem.timeline.describe(self.t)}: {problem.system.names[row]} = {value:.4g}"
            f"{problem.place(column)} {what}, even with the step halved {_MOST_HALVINGS} times. {cause}"
        )

    def _halve(self) -> None:
        if self.halvings == _MOST_HALVINGS:
            is_lookup = "asks for" in self.failure
            raise SolveError((None if is_lookup else self.blow_up()) or self.failure)
        self.halvings += 1
        self.counts["halved_steps"] += 1
        self.first_halved = np.fmin(self.first_halved, self.t)

    def _state_at(self, t: float) -> np.ndarray:
        if abs(t - self.t) <= self.problem.timeline.resolution:
            return self.state.copy()
        times = self.times[: self.order + 1]
        return np.tensordot(lagrange(times, t), self.states[self.slots[: len(times)]], axes=1)
