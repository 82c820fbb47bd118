"""Damped Newton iteration for the steps on which Picard stalls. Without spatial terms its solves are direct."""

from collections import Counter

import numpy as np

from spatialdde.solver.algebra.false_roots import Barriers
from spatialdde.solver.algebra.step_equations import StepEquations
from spatialdde.solver.algebra.whole.jacobian import Jacobian
from spatialdde.solver.space.present import Present

_MOST_ITERATIONS, _MOST_BEHIND_BARRIERS = 25, 50
_MOST_HALVINGS = 8  # of one update
_MOST_GROWTH = 1e3  # of the residual, since the first guess


class Newton:
    def __init__(self, equations: StepEquations, counts: Counter[str], method: str) -> None:
        self.equations, self.counts, self.method = equations, counts, method
        self.undefined: tuple[int, int] | None = None  # where the last solve met a NaN

    def solve(self, u: np.ndarray, barriers: Barriers | None = None) -> bool:
        """u -= update / 2^k, with the first k of 0 to 7 that lowers `_merit` or reaches the tolerance."""
        self.undefined = None
        equations, error = self.equations, self._evaluate(u)
        present, first = Present(equations.problem, equations.past, equations.t, u), self._residuals()
        for _ in range(_MOST_BEHIND_BARRIERS if barriers else _MOST_ITERATIONS):
            update = self._update(present) if error < np.inf else None
            if update is None:
                return False
            self.counts["newton_iterations"] += 1
            start, scale = u.copy(), (np.abs(u) + np.abs(update)).max(axis=1)
            # Rows are weighed as at the start, or a row that grows would seem to converge.
            weights = 1 / (scale + 1e-300)
            before = self._merit(weights)
            # A direct solve cannot give up unnoticed, so an update at rounding level means the residual is too.
            rounding = 1e-13 * scale + present.rounding() / equations.scalars[0]
            is_tiny = (np.abs(update).max(axis=1) <= rounding).all()
            has_diverged = before > _MOST_GROWTH * np.linalg.norm(first * weights)
            at_rounding = is_tiny and not has_diverged and not equations.loses_the_mass()
            if barriers and (shorter := barriers.shortened(u, update)) is not update:
                update, before = shorter, np.inf  # on the way to a barrier the residual may well rise
            for halving in range(_MOST_HALVINGS):
                u[:] = start - update / 2**halving
                error = self._evaluate(u)
                if error <= 1 or (at_rounding and error < np.inf):
                    return True
                if self._merit(weights) < before:
                    break
            else:
                return False
        return False

    def _evaluate(self, u: np.ndarray) -> float:
        error = self.equations.evaluate(u)
        for row, column in np.argwhere(np.isnan(self.equations.residual))[:1] if np.isnan(error) else ():
            self.undefined = row, column
        return error

    def _merit(self, weights: np.ndarray) -> float:
        """sqrt(sum over the rows of (weight |residual|)^2), with each row's L2 norm."""
        return float(np.linalg.norm(self._residuals() * weights))

    def _residuals(self) -> np.ndarray:
        return self.equations.errors * self.equations.allowed

    def _update(self, present: Present) -> np.ndarray | None:
        """Solves (a M - A - sum_j w_j B_j) update = M_lumped residual. A delay within the step has a weight w."""
        equations, method = self.equations, self.method if self.equations.past.spatial else "direct"
        sizes = equations.sizes(present.u)
        try:
            jacobian = Jacobian(equations, present, equations.scalars, sizes, method, upwind=False)
            update, iterations = jacobian.solve_whole(equations.residual)
            if iterations < 0 and method != "direct":
                jacobian = Jacobian(equations, present, equations.scalars, sizes, "direct", upwind=False)
                update, iterations = jacobian.solve_whole(equations.residual)
        except RuntimeError:  # singular
            return None
        return update if iterations >= 0 and np.isfinite(update).all() else None
