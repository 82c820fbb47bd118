"""What the implicit schemes share: the solve of one step, its piece of the history, and the search for events."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spatialdde.errors import InputError, SolveError
from spatialdde.solver.algebra.failure import Failure
from spatialdde.solver.algebra.far_field import FarField
from spatialdde.solver.algebra.nonlinear import NonlinearSolver
from spatialdde.solver.algebra.step_equations import StepEquations
from spatialdde.solver.history.past import LookupFailed, Past, jumping_rows
from spatialdde.solver.kernels import rows
from spatialdde.solver.kernels.extremes import HIGHEST
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.bdf import States
from spatialdde.solver.stepping.layout import COUNTS, packed, unpacked
from spatialdde.solver.stepping.scheme import Scheme

_LOOKS = (0.75, 0.5, 0.25, 0.0)  # at the events' conditions, in steps before the end of one
_BISECTIONS = 44
_MOST_TIES = 300  # passes


class Implicit(Scheme):
    REMEMBERED: tuple[str, ...]
    COUNTS: tuple[str, ...] = COUNTS
    formula: States
    longest: float  # no step is over twice as long

    def __init__(self, problem: Problem, past: Past) -> None:
        super().__init__(problem, past)
        self.counts: Counter[str] = Counter()
        self.equations = StepEquations(problem, past)
        self.solver = NonlinearSolver(self.equations, self.counts)
        self.far_field = None if self.solver.picard.is_direct else FarField(self.solver.picard)
        self.knots = 0  # of the history that the next piece can share

    @abstractmethod
    def _step(self, stop: float) -> float:
        """Take one step toward `stop`, and return its length."""

    @abstractmethod
    def _interpolate(self, t: float, ago: float = 0.0) -> np.ndarray:
        """The state `ago` before `t`, within the last step."""

    @abstractmethod
    def _go_back(self, t: float) -> None:
        """Set the clock to a time within the last step. A restart follows."""

    @property
    def state(self) -> np.ndarray:  # type: ignore[override]
        return self.formula.state()

    def begin(self) -> None:
        self.state[:] = self.problem.initial
        self.restart(jumped=any(t == self.t for t, _ in self.past.jumps))
        self.extremes[:, HIGHEST] = self.state.max(axis=1)
        try:
            self.rate(+1)
        except LookupFailed:  # the first step meets it again, and reports it
            return
        if negative := self.equations.negative_diffusivity():
            raise InputError(negative)

    def rate(self, side: int) -> np.ndarray:
        self._evaluate_at(self.state.copy(), self.t + side * self.problem.timeline.resolution)
        return -self.equations.residual

    def _evaluate_at(self, u: np.ndarray, t: float) -> None:
        self._open_piece(self.t, self.t + self.longest, 1)
        try:
            self.equations.known[:] = u
            self.equations.prepare(t, 1.0)
            self.equations.evaluate(u)
        finally:
            self.past.history.withdraw()

    def look_ahead(self) -> Present:
        with self.past.explained():
            self.rate(+1)
        now = Present(self.problem, self.past, self.t + self.problem.timeline.resolution, self.state).afresh()
        self.conditions.note(self.conditions.at(now))
        return now

    def advance(self, stop: float, times: np.ndarray) -> Iterator[np.ndarray]:
        resolution = self.problem.timeline.resolution
        if self.formula.count == 1:  # a Dirichlet value may have jumped; the state at the stop is already out
            self.state[:] = self._just_after()
        with np.errstate(all="ignore"):
            began, length = self.t, self._step(stop)
            ago = self._first_event(began, length) if self.conditions else None
        end, u = (
            (self.t, self.state)
            if ago is None
            else (max(self.t - ago, began), self._interpolate(self.t, ago))
        )
        rows.watch(u, end, self.equations.tolerance, self.extremes)
        for t in times:
            if t > end + resolution:
                break
            yield (u.copy() if abs(t - end) <= resolution else self._interpolate(t))[None]
        if ago is not None:
            self.state[:] = u
            self.past.history.end_at(end)
            self._go_back(end)

    def solve_directly(self) -> None:
        super().solve_directly()
        self.solver.solve_directly()
        self.far_field, self.counts["turned_direct"] = None, 1

    def statistics(self) -> dict[str, int]:
        return {name: self.counts[name] for name in (*self.COUNTS, "turned_direct")}

    def remarks(self) -> list[str]:
        return [
            f"the linear solver did not converge {self.counts['failed_linear_solves']} times, and a direct solve "
            "took its place. Another [solver] linear may be faster."
        ] * bool(self.counts["failed_linear_solves"])

    def memory(self) -> dict[str, np.ndarray]:
        formula, far_field = self.formula, self.far_field
        fields = {
            "probe": far_field.probe if far_field and far_field.probe.any() else self.state[:0],
            "states": formula.states[formula.slots[: formula.count]],
            "matrices": self.solver.picard.memory(),
        }
        numbers = {name: getattr(part, name) for part, name in self._remembered()}
        own = packed(numbers | {"needs_direct_solves": self.needs_direct_solves} | self.statistics())
        own |= self.solver.picard.coupled.memory()
        return own | {name: self.problem.in_mesh_order(array) for name, array in fields.items()}

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        numbers, in_order = unpacked(memory), self.problem.in_solver_order
        self.formula.states[: self.formula.count] = in_order(memory["states"])
        if numbers["turned_direct"]:
            self.solve_directly()
        if len(memory.get("probe", ())):  # the errors so far go on growing, whatever solves from now on
            self.far_field = FarField(self.solver.picard)
            self.far_field.probe[:] = in_order(memory["probe"])
            self.needs_direct_solves = bool(numbers["needs_direct_solves"])
        self.solver.picard.recall(in_order(memory["matrices"]))
        self.solver.picard.coupled.recall(memory)
        for part, name in self._remembered():
            setattr(part, name, numbers[name])
        self.counts.update({name: numbers[name] for name in self.COUNTS})

    def _parts(self) -> tuple[Any, ...]:
        """Those whose `REMEMBERED` names numbers for the checkpoint."""
        return self, self.solver

    def _remembered(self) -> list[tuple[object, str]]:
        return [(part, name) for part in self._parts() for name in part.REMEMBERED]

    def _just_after(self, instants: int = 1) -> np.ndarray:
        t = self.t + instants * self.problem.timeline.resolution
        u = self.problem.boundary.impose(self.state.copy(), t)
        return self._tied(u, t) if self.problem.boundary.ties else u

    def _tied(self, u: np.ndarray, t: float) -> np.ndarray:
        """With the Dirichlet values that depend on the solution, and perhaps a little on themselves."""
        places, spatial = self.problem.boundary.tied_places, self.past.spatial
        for _ in range(_MOST_TIES):
            with self.past.explained():
                self._evaluate_at(u, t)
            change = np.abs(spatial.tied - u.take(places))
            u.put(places, spatial.tied)
            if (change <= 1e-14 * np.abs(u).max(axis=1)[places // u.shape[1]]).all():
                return u
        raise SolveError(
            f"[boundary] {self.problem.system.names[places[change.argmax()] // u.shape[1]]}: has no finite "
            f"value at {self.problem.timeline.describe(t)}, or one that mostly depends on itself. Correct it, "
            "or give a flux."
        )

    def _boundary_jumps(self) -> bool:
        """Whether a Dirichlet value of a delayed row jumps now."""
        if not self.problem.system.dirichlet:
            return False
        after = self._just_after()
        return bool(jumping_rows(self.state, after, self._just_after(10) - after)[self.past.rows].any())

    def _open_piece(self, knot: float, end: float, knots: int) -> None:
        """Add a piece to the history whose newest knot stands for the state being solved for."""
        self.past.make_room(1, self.t, 2 * self.longest)
        self.past.history.add_knot(knot)
        self.past.history.close_piece(end, knots)

    def _solve(self, t: float, a: float, cuts: int) -> Failure | None:
        """Turn the formula's guess into the next state, with the equations as they are at `t`."""
        u = self.formula.state(-1)
        self.equations.prepare(t, a)
        self.equations.impose_dirichlet(u)
        return self.solver.solve(u, self.state, cuts)

    def _keep(self, length: float) -> None:
        """Before the formula accepts the solved step."""
        past, u = self.past, self.formula.state(-1)
        self.equations.balance(u, self.state)
        u.take(past.rows, axis=0, out=past.history.newest, mode="clip")
        self.counts["steps"] += 1
        if self.far_field and self.far_field.amplifies(u, self.state, length, self.counts["steps"]):
            self.needs_direct_solves = True

    def _lower_integrals(self) -> None:
        for row in self.problem.system.integrals:
            level = self.formula.lower_level(row)
            if level is not None and row in self.past.rows:
                self.past.history.lower(self.past.rows.index(row), level)

    def _first_event(self, began: float, length: float) -> float | None:
        """How long ago a condition turned true in the last step, by looks at four times and then by bisection."""
        early = length
        for late in (share * length for share in _LOOKS):
            truths = self._truths(began, late)
            if self.conditions.would_rise(truths):
                break
            self.conditions.note(truths)
            early = late
        else:
            return None
        for _ in range(_BISECTIONS):
            middle = (early + late) / 2
            if self.conditions.would_rise(found := self._truths(began, middle)):
                late, truths = middle, found
            else:
                early = middle
        self.conditions.note(truths)
        return late

    def _truths(self, began: float, ago: float) -> np.ndarray:
        """Seen from within the step, as it may lie between two stops."""
        resolution, u = (
            self.problem.timeline.resolution,
            self._interpolate(self.t, ago) if ago else self.state,
        )
        t = max(min(self.t - ago, self.t - resolution), began + resolution)
        if self.conditions.read_the_past:
            with self.past.explained():
                self.past.read(t, u, np.empty(len(self.past.nodes)))
        return self.conditions.at(Present(self.problem, self.past, t, u).afresh())
