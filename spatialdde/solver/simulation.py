"""Driving a scheme from stop to stop. What becomes of the states is the caller's business."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from spatialdde.errors import InputError, SolveError
from spatialdde.solver.kernels.extremes import LOWEST, LOWEST_AT, NEGATIVE_FROM
from spatialdde.solver.past import Past
from spatialdde.solver.problem import Problem
from spatialdde.solver.scheme import Scheme
from spatialdde.solver.stops import Stop, plan_stops


def is_explicit(scheme: str) -> bool:
    return scheme in ("adaptive", "rk4")


class Simulation:
    """Setting one up finds all the bad input that can be found; stepping raises SolveError alone."""

    def __init__(self, problem: Problem, saved: Mapping[str, np.ndarray] | None = None) -> None:
        self.problem, self.past = problem, Past(problem)
        self.scheme = self._scheme()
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
            self.stops = plan_stops(problem, self.past, is_explicit(problem.timeline.scheme), self._notes)

    @property
    def t(self) -> float:
        return self.scheme.t

    def states(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """Run to the end, yielding the states at `times` in batches of shape (times, rows, columns).

        An empty batch marks a moment between steps, at which `saved` is complete.
        """
        scheme, margin = self.scheme, 32 * self.problem.timeline.resolution
        times = np.ascontiguousarray(times, dtype=float)
        pause = np.empty((0, *scheme.state.shape))
        done = int(np.searchsorted(times, self.t + margin / 32, side="right"))
        if done:
            yield self.problem.in_mesh_order(np.repeat(scheme.state[None], done, axis=0))
        if self._failure:
            raise self._failure
        yield pause
        try:
            for stop in self.stops:
                if stop.time < self.t - margin:
                    continue
                while self.t < stop.time - margin:
                    for batch in scheme.advance(stop.time, times[done:]):
                        done += len(batch)
                        if len(batch):
                            yield self.problem.in_mesh_order(batch)
                    yield pause
                self._cross(stop)
        except InputError as error:
            raise SolveError(str(error)) from None
        if done < len(times):  # the last step ended within rounding of the end
            yield self.problem.in_mesh_order(np.repeat(scheme.state[None], len(times) - done, axis=0))

    def saved(self) -> dict[str, np.ndarray]:
        memory = {f"scheme_{name}": array for name, array in self.scheme.memory().items()}
        return {"t": np.array(self.t), "extremes": self.scheme.extremes} | memory | self.past.saved()

    def warnings(self) -> list[str]:
        notes = [*self._notes, *self.scheme.notes.values(), *self.scheme.remarks(), *self._negative()]
        return list(dict.fromkeys(notes))

    def _scheme(self) -> Scheme:
        if is_explicit(self.problem.timeline.scheme):
            from spatialdde.solver.explicit import RungeKutta

            return RungeKutta(self.problem, self.past)
        from spatialdde.solver.implicit import Implicit

        return Implicit(self.problem, self.past)

    def _begin(self) -> None:
        try:
            self.scheme.begin()
        except SolveError as failure:  # reported like any later one, after the initial state
            self._failure = failure

    def _cross(self, stop: Stop) -> None:
        """Moving a jump of the rates moves the solution by the jump times the shift."""
        if stop.drift is not None:
            size = self.problem.system.base_rows
            self.scheme.state[size:] += (self.scheme.rate(-1) - self.scheme.rate(+1))[:size] * stop.drift
        if stop.jumps:
            self.scheme.restart(jumped=stop.drift is not None)

    def _negative(self) -> list[str]:
        case, parts = self.problem.case, []
        for row, name in enumerate(case.species):
            extremes = self.scheme.extremes[row]
            if (
                extremes[LOWEST] < 0
                and name not in case.equations.scope.model.signed
                and self.problem.initial[row].min() >= 0
            ):
                parts.append(
                    f"{name} goes negative at t = {extremes[NEGATIVE_FROM]:.6g} and reaches "
                    f"{extremes[LOWEST]:.4g} at t = {extremes[LOWEST_AT]:.6g}"
                )
        if not parts:
            return []
        cause = (
            "A delayed loss can do that to the true solution"
            if self.past.nodes
            else "Check the model and the step"
        )
        return [
            f"{'; '.join(parts)}. {cause}; nothing was clipped. If a species may "
            "change sign, list it in [model] signed."
        ]
