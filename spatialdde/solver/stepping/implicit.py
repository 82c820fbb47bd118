"""The implicit schemes, with or without a mesh: a formula, a step controller and a nonlinear solver, joined.

After the start and after each stop BDF2 takes one Backward Euler step. A fixed number of those keeps the
second order.
"""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from spatialdde.errors import InputError, SolveError
from spatialdde.solver.algebra.failure import Failure
from spatialdde.solver.algebra.far_field import FarField
from spatialdde.solver.algebra.nonlinear import NonlinearSolver
from spatialdde.solver.algebra.step_equations import LookupFailed, StepEquations
from spatialdde.solver.history.past import Past, jumping_rows
from spatialdde.solver.kernels import rows
from spatialdde.solver.kernels.extremes import HIGHEST
from spatialdde.solver.kernels.history import value_at
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.bdf import Bdf
from spatialdde.solver.stepping.control import control_for
from spatialdde.solver.stepping.diagnosis import explain
from spatialdde.solver.stepping.layout import COUNTS, packed, unpacked
from spatialdde.solver.stepping.scheme import Scheme


class Implicit(Scheme):
    REMEMBERED = ("knots",)

    def __init__(self, problem: Problem, past: Past) -> None:
        super().__init__(problem, past)
        timeline, shape = problem.timeline, (len(problem.system.names), problem.width)
        self.counts: Counter[str] = Counter()
        self.formula = Bdf(2 if timeline.scheme == "bdf2" else 1, shape, timeline.start)
        self.control = control_for(timeline, self.counts)
        self.equations = StepEquations(problem, past)
        self.solver = NonlinearSolver(self.equations, self.counts)
        self.far_field = None if self.solver.picard.is_direct else FarField(self.solver.picard)
        self.knots = 0  # of the history that the next piece can share

    @property
    def t(self) -> float:
        return self.formula.times[0]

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

    def restart(self, jumped: bool = False) -> None:
        """The history's stencil goes on across a kink, from a knot one step back.

        A stencil that keeps its shape makes the error at the kink independent of where the delay puts it.
        """
        self.formula.forget()
        self.control.restart(self.t)
        history, behind = self.past.history, self.t - self.control.step
        self.past.make_room(2, self.t, 2 * self.control.step)
        after = self._just_after()
        if self.problem.system.dirichlet:
            jumping = jumping_rows(self.state, after, self._just_after(10) - after)
            jumped = jumped or bool(jumping[self.past.rows].any())
        smooth = not jumped and behind >= history.earliest and all(t <= behind for t, _ in self.past.jumps)
        self.knots = 2 if self.formula.order == 2 and smooth else 1
        if self.knots == 2:
            value_at(history.store, behind, history.add_knot(behind))
        history.add_knot(self.t)[:] = after[self.past.rows]

    def rate(self, side: int) -> np.ndarray:
        u = self.state.copy()
        self._open_piece(self.t, self.t + self.control.step, 1)
        try:
            self.equations.known[:] = u
            self.equations.prepare(self.t + side * self.problem.timeline.resolution, 1.0)
            self.equations.evaluate(u)
        finally:
            self.past.history.withdraw()
        return -self.equations.residual

    def advance(self, stop: float, times: np.ndarray) -> Iterator[np.ndarray]:
        formula, control, resolution = self.formula, self.control, self.problem.timeline.resolution
        if len(formula.times) == 1:  # a Dirichlet value may have jumped; the state at the stop is already out
            self.state[:] = self._just_after()
        with np.errstate(all="ignore"):
            while True:
                end = control.propose(self.t)
                lands = end > stop - max(32 * resolution, 1e-9 * control.step)
                end = stop if lands else end
                failure = self._solve_step(end, resolution if lands else 0.0)
                if not failure and control.accept(formula, end, lands):
                    break
                self.past.history.withdraw()
                if failure and failure.met_false_root and formula.order == 2 and len(formula.times) > 1:
                    formula.forget()  # Backward Euler keeps a species positive where BDF2 cannot
                elif failure and not control.shorten(self.t):
                    raise SolveError(explain(self, failure, control.cuts))
            self._keep_step(end)
        for t in times:
            if t > self.t + resolution:
                break
            yield self._state_at(t)[None]

    def speeds(self) -> np.ndarray | None:
        times = self.formula.times
        return (self.state - self.formula.state(1)) / (times[0] - times[1]) if len(times) > 1 else None

    def solve_directly(self) -> None:
        super().solve_directly()
        self.solver.picard.use("direct")
        self.far_field, self.counts["turned_direct"] = None, 1

    def statistics(self) -> dict[str, int]:
        return {name: self.counts[name] for name in (*COUNTS, "turned_direct")}

    def remarks(self) -> list[str]:
        return self.control.remarks() + [
            f"the linear solver did not converge {self.counts['failed_linear_solves']} times, and a direct solve "
            "took its place. Another [solver] linear may be faster."
        ] * bool(self.counts["failed_linear_solves"])

    def memory(self) -> dict[str, np.ndarray]:
        formula, far_field = self.formula, self.far_field
        fields = {
            "probe": far_field.probe if far_field and far_field.probe.any() else self.state[:0],
            "states": formula.states[formula.slots[: len(formula.times)]],
            "matrices": self.solver.picard.memory(),
        }
        numbers = {name: getattr(part, name) for part, name in self._remembered()}
        numbers |= {"times": formula.times, "needs_direct_solves": self.needs_direct_solves}
        own = packed(numbers | self.statistics())
        return own | {name: self.problem.in_mesh_order(array) for name, array in fields.items()}

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        numbers, in_order = unpacked(memory), self.problem.in_solver_order
        self.formula.times = memory["times"].tolist()
        self.formula.states[: len(self.formula.times)] = in_order(memory["states"])
        if numbers["turned_direct"]:
            self.solve_directly()
        if len(memory.get("probe", ())):  # the errors so far go on growing, whatever solves from now on
            self.far_field = FarField(self.solver.picard)
            self.far_field.probe[:] = in_order(memory["probe"])
            self.needs_direct_solves = bool(numbers["needs_direct_solves"])
        self.solver.picard.recall(in_order(memory["matrices"]))
        for part, name in self._remembered():
            setattr(part, name, numbers[name])
        self.counts.update({name: numbers[name] for name in COUNTS})

    def _remembered(self) -> list[tuple[object, str]]:
        return [(part, name) for part in (self, self.control, self.solver) for name in part.REMEMBERED]

    def _just_after(self, instants: int = 1) -> np.ndarray:
        t = self.t + instants * self.problem.timeline.resolution
        return self.problem.boundary.impose(self.state.copy(), t)

    def _open_piece(self, knot: float, end: float, knots: int) -> None:
        """Add a piece to the history whose newest knot stands for the state being solved for."""
        self.past.make_room(1, self.t, 2 * self.control.step)
        self.past.history.add_knot(knot)
        self.past.history.close_piece(end, knots)

    def _solve_step(self, end: float, nudge: float) -> Failure | None:
        """A step that ends on a stop is evaluated `nudge` before it, and so sees the old side of a switch."""
        equations, u = self.equations, self.formula.state(-1)
        self._open_piece(end, end, min(self.knots, self.formula.order) + 1)
        # The first steps smooth sharp initial data, and say little about the next.
        trusted = self.counts["steps"] - 1
        a = self.formula.predict(end, trusted, self.extremes, 1e3 * equations.tolerance, equations.known)
        equations.prepare(end - nudge, a)
        equations.impose_dirichlet(u)
        failure = self.solver.solve(u, self.state, self.control.cuts)
        if not failure and (negative := equations.negative_diffusivity()):
            self.past.history.withdraw()
            raise SolveError(negative)
        return failure

    def _keep_step(self, end: float) -> None:
        past, u = self.past, self.formula.state(-1)
        self.equations.balance(u, self.state)
        rows.watch(u, end, self.equations.tolerance, self.extremes)
        u.take(past.rows, axis=0, out=past.history.newest, mode="clip")
        self.counts["steps"] += 1
        if self.far_field and self.far_field.amplifies(u, self.state, end - self.t, self.counts["steps"]):
            self.needs_direct_solves = True
        self.formula.accept(end)
        self.knots = 2
        for row in self.problem.system.integrals:
            level = self.formula.lower_level(row)
            if level is not None and row in past.rows:
                past.history.lower(past.rows.index(row), level)

    def _state_at(self, t: float) -> np.ndarray:
        is_now = abs(t - self.t) <= self.problem.timeline.resolution
        return self.state.copy() if is_now else self.formula.interpolate(t)
