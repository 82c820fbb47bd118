"""The implicit schemes with a fixed step, with or without a mesh: a formula and a step controller, joined.

After the start and after each stop BDF2 takes one Backward Euler step. A fixed number of those keeps the
second order.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialdde.errors import SolveError
from spatialdde.solver.algebra.failure import Failure
from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.history import value_at
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.bdf import Bdf
from spatialdde.solver.stepping.control import control_for
from spatialdde.solver.stepping.diagnosis import explain
from spatialdde.solver.stepping.implicit import Implicit


class FixedBdf(Implicit):
    REMEMBERED = ("knots",)
    formula: Bdf

    def __init__(self, problem: Problem, past: Past) -> None:
        super().__init__(problem, past)
        timeline, shape = problem.timeline, (len(problem.system.names), problem.width)
        self.formula = Bdf(2 if timeline.scheme == "bdf2" else 1, shape, timeline.start)
        self.control = control_for(timeline, self.counts)
        self.longest = self.control.step

    @property
    def t(self) -> float:
        return self.formula.times[0]

    def restart(self, jumped: bool = False) -> None:
        """The history's stencil goes on across a kink, from a knot one step back.

        A stencil that keeps its shape makes the error at the kink independent of where the delay puts it.
        """
        self.formula.forget()
        self.control.restart(self.t)
        history, behind = self.past.history, self.t - self.control.step
        self.past.make_room(2, self.t, 2 * self.control.step)
        jumped = jumped or self._boundary_jumps()
        smooth = (
            not jumped
            and behind >= history.earliest
            and all(t <= behind for t, _ in reversed(self.past.jumps))
        )
        self.knots = 2 if self.formula.order == 2 and smooth else 1
        if self.knots == 2:
            value_at(history.store, behind, history.add_knot(behind))
        history.add_knot(self.t)[:] = self._just_after()[self.past.rows]

    def speeds(self) -> np.ndarray | None:
        times = self.formula.times
        return (self.state - self.formula.state(1)) / (times[0] - times[1]) if len(times) > 1 else None

    def remarks(self) -> list[str]:
        return self.control.remarks() + super().remarks()

    def memory(self) -> dict[str, np.ndarray]:
        return super().memory() | {"times": np.array(self.formula.times)}

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        self.formula.times = memory["times"].tolist()
        super().recall(memory)

    def _parts(self) -> tuple[Any, ...]:
        return *super()._parts(), self.control

    def _step(self, stop: float) -> float:
        formula, control, resolution = self.formula, self.control, self.problem.timeline.resolution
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
                raise SolveError(explain(self, failure, f"even with the step halved {control.cuts} times"))
        length = end - self.t
        self._keep(length)
        formula.accept(end)
        self.knots = 2
        self._lower_integrals()
        return length

    def _solve_step(self, end: float, nudge: float) -> Failure | None:
        """A step that ends on a stop is evaluated `nudge` before it, and so sees the old side of a switch."""
        equations = self.equations
        self._open_piece(end, end, min(self.knots, self.formula.order) + 1)
        # The first steps smooth sharp initial data, and say little about the next.
        trusted = self.counts["steps"] - 1
        a = self.formula.predict(end, trusted, self.extremes, 1e3 * equations.tolerance, equations.known)
        failure = self._solve(end - nudge, a, self.control.cuts)
        if not failure and (negative := equations.negative_diffusivity()):
            self.past.history.withdraw()
            raise SolveError(negative)
        return failure

    def _interpolate(self, t: float, ago: float = 0.0) -> np.ndarray:
        return self.formula.interpolate(t - ago)

    def _go_back(self, t: float) -> None:
        self.formula.times = [t]
