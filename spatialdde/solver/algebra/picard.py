"""The Picard iteration, judged by the nonlinear residual.

Each pass freezes the diffusivities and corrects the state in two parts, as an approximate factorisation of
a M + K - M J: the reactions node by node, and then the diffusion species by species. Other spatial terms
are left to the iteration, until it is slow: then `Coupled` makes the corrections.
"""

from collections import Counter

import numpy as np

from spatialdde.model.compile.binding import compiled
from spatialdde.model.expressions.spatial import has_travel_times
from spatialdde.solver.algebra.linear import LinearSolver, linear_solver
from spatialdde.solver.algebra.local import local_corrections
from spatialdde.solver.algebra.step_equations import Group, StepEquations
from spatialdde.solver.algebra.whole.coupled import Coupled
from spatialdde.solver.kernels import rows
from spatialdde.solver.kernels.lanes import LANES
from spatialdde.solver.kernels.memory import aligned
from spatialdde.solver.kernels.model import run_model

_MOST_PASSES = 40
_SLOW = 0.4  # a pass that leaves more of the residual than this turns the acceleration on
_STILL_IMPROVING = 0.7
_PATIENCE = 6  # passes, after which a new Jacobian is worth its cost
_ADAPTIVE_DRIFT = 0.2  # or nearly every step of a new length would refill the matrix
# The aim of a linear solve whose errors the residual cannot show. They would pass for a step's.
_DEEPEST_BLIND = 0.01
_DEPTH = 6  # passes that the acceleration remembers, and over which the residual must halve


class Picard:
    def __init__(self, equations: StepEquations, counts: Counter[str]) -> None:
        self.equations, self.counts = equations, counts
        problem = equations.problem
        outputs = local_corrections(problem.system, equations.past.leaves)
        self.kernel = compiled(outputs, equations.past.leaves, problem.values, problem.width)
        self.outputs = aligned((len(outputs), problem.width))
        self.correction, self.margin, self.least_pivot = self.outputs[:-2], self.outputs[-2], self.outputs[-1]
        slopes = (
            each.value.slope if each.op == "past" else has_travel_times(each)
            for each in equations.past.leaves
        )
        self._slopes = np.array([True, *slopes])
        self.coupled, self.was_slow = Coupled(equations, counts), False
        self.sizes = np.zeros(len(self.correction))
        self.aims = np.zeros((2, LANES))
        self.small_errors = np.zeros(len(self.correction))
        self.use(problem.case.spec.solver.linear)

    @property
    def is_direct(self) -> bool:
        """Whether it is accurate node by node, however small the values."""
        is_exact = self.coupled.method == "direct" or not self.coupled.is_possible
        is_exact = is_exact and not self.equations.past.spatial.uses_transforms
        return is_exact and all(solver.is_direct for _, solver in self.solvers)

    def use(self, linear: str) -> None:
        self.solvers = [(group, self._solver(group, linear)) for group in self.equations.groups if group.own]
        self.coupled.use(linear)

    def solve(self, u: np.ndarray) -> bool:
        """Improve `u` in place, at least once. Returns whether it reached the tolerance.

        Once it has, passes go on for as long as they improve the small values. The edge of an epidemic is
        too small for any norm to see, yet it decides when the front arrives.
        """
        self.was_slow = False
        if not self.coupled.is_possible:
            return self._iterate(u)
        guess = u.copy()
        if self._iterate(u, _PATIENCE):
            return True
        if not self._has_improved:
            u[:] = guess
        if not self.equations.evaluate(u) < np.inf:
            return False
        self.coupled.renew(u)
        return self._iterate(u)

    def _iterate(self, u: np.ndarray, patience: int = _MOST_PASSES) -> bool:
        """It gives up if the residual is still too large after `patience` passes."""
        equations = self.equations
        error, small, slow = equations.evaluate(u), np.inf, False
        first, self._has_improved = equations.errors * equations.allowed, False
        residuals: list[np.ndarray] = []
        trail: list[tuple[np.ndarray, np.ndarray]] = []
        self.small_errors.fill(0.0)
        for _ in range(_MOST_PASSES):
            if not error < np.inf or not self._correct(u):
                return False
            u -= self.correction
            if slow:
                trail = [*trail[1 - _DEPTH :], (u.copy(), self.correction.copy())]
                _accelerate(u, trail, equations.allowed)
            equations.impose_dirichlet(u)
            self.counts["picard_iterations"] += 1
            error = equations.evaluate(u)
            if error <= 1:
                before, small, slow = small, equations.measure_small_values(u, self.small_errors), False
                if small <= 1 or small > _STILL_IMPROVING * before:
                    return True
                continue
            residuals.append(equations.errors * equations.allowed)
            errors = (np.array(residuals) / equations.allowed).max(axis=1)  # all by today's scale
            self._has_improved = errors[-1] < (first / equations.allowed).max()
            if len(errors) >= patience or (
                patience < _MOST_PASSES and not self._has_improved and len(errors) > 1
            ):
                return False
            if len(errors) > _DEPTH and errors[-_DEPTH:].min() > errors[:-_DEPTH].min() / 2:
                return False
            slow = slow or (len(errors) > 1 and errors[-1] > _SLOW * errors[-2])
            self.was_slow |= slow
        return error <= 1

    def find_local_correction(self, u: np.ndarray) -> None:
        step = self.equations
        run_model(self.kernel, step.t, u, step.past.values, step.residual, step.scalars, self.outputs)

    def factor_undelayed(self, t: float, u: np.ndarray, right: np.ndarray, a: float) -> None:
        """Solve (a - J) y = `right` for the `correction`, where J sums the Jacobians of all delays."""
        scalars = np.where(self._slopes, a, 1.0)
        run_model(self.kernel, t, u, self.equations.past.values, right, scalars, self.outputs)

    def _correct(self, u: np.ndarray) -> bool:
        """The correction x: (a - J) y = residual, and then (M + K(D / a)) x = m y, with m the lumped mass."""
        equations, a = self.equations, self.equations.scalars[0]
        self.find_local_correction(u)
        if not rows.norms(self.correction, equations.mass, self.sizes) < np.inf:
            return False
        if self.coupled.jacobian is not None:
            return self.coupled.correct(u, self.correction)
        for group, solver in self.solvers:
            solver.follow(group.diffusivity, a)
            aims, small = self.aims, self.small_errors
            rows.aim(self.sizes, a, equations.measures, small, group.sources, equations.volume, aims)
            if equations.problem.timeline.is_adaptive and not solver.is_direct:
                np.maximum(aims[1] * equations.visible_shares()[group.sources], _DEEPEST_BLIND, out=aims[1])
            iterations = solver.solve(self.correction, group.sources, aims[0], aims[1])
            if iterations < 0:
                self.counts["failed_linear_solves"] += 1
                return False
            self.counts["linear_iterations"] += iterations
        if len(tied := equations.problem.boundary.tied_places):
            self.correction.put(tied, equations.residual.take(tied) / a)
        return True

    def memory(self) -> np.ndarray:
        """The diffusivities that the matrices were filled with, of shape (solvers, lanes, nodes)."""
        nodes = len(self.equations.mass)
        return np.array([solver.diffusivity[:nodes].T for _, solver in self.solvers]).reshape(
            -1, LANES, nodes
        )

    def recall(self, memory: np.ndarray) -> None:
        for (_, solver), diffusivity in zip(self.solvers, memory, strict=False):
            solver.diffusivity[: diffusivity.shape[1]] = diffusivity.T
            solver.refill()

    def _solver(self, group: Group, name: str) -> LinearSolver:
        equations, problem = self.equations, self.equations.problem
        assert problem.operators is not None
        boundary_rows, nodes = np.divmod(equations.dirichlet, problem.width)
        entry, lane = np.nonzero(boundary_rows[:, None] == group.sources)
        dirichlet = np.column_stack([nodes[entry], lane])
        solver = linear_solver(
            name, problem.operators, bool(equations.consistent), dirichlet, len(group.rows)
        )
        if problem.timeline.is_adaptive and not solver.is_direct:
            solver.drift = _ADAPTIVE_DRIFT
        return solver


def _accelerate(u: np.ndarray, trail: list[tuple[np.ndarray, np.ndarray]], scale: np.ndarray) -> None:
    """Anderson's method: the mix of the recent results whose mixed correction is least.

    u -= dU g, where g minimises |(c - dC g) / scale|. c is the newest correction, and the columns of dU and dC are
    the differences of successive results and of successive corrections.
    """
    if len(trail) < 2:
        return
    results, corrections = (np.array(part).reshape(len(trail), -1) for part in zip(*trail, strict=True))
    corrections /= np.repeat(scale, u.shape[1])
    corrections /= np.abs(corrections).max() + 1e-300
    changes = np.diff(corrections, axis=0)
    if np.isfinite(changes).all():
        weights = np.linalg.lstsq(changes @ changes.T, changes @ corrections[-1], rcond=1e-12)[0]
        u -= (weights @ np.diff(results, axis=0)).reshape(u.shape)
