"""The choice of nonlinear solver for one implicit step."""

from collections import Counter

import numpy as np

from spatialdde.solver.algebra.failure import Failure, Kind
from spatialdde.solver.algebra.false_roots import Barriers
from spatialdde.solver.algebra.newton import Newton
from spatialdde.solver.algebra.picard import Picard
from spatialdde.solver.algebra.step_equations import StepEquations
from spatialdde.solver.history.past import LookupFailed

_LARGE = 300_000  # unknowns
_LONGEST_STREAK = 31


class NonlinearSolver:
    """Picard's iteration; if that fails, Newton's from the last state; and then Newton's behind barriers.

    Each time that Picard fails again, Newton takes about twice as many of the following steps.
    """

    REMEMBERED = ("newton_steps", "newton_streak")

    def __init__(self, equations: StepEquations, counts: Counter[str]) -> None:
        self.equations, self.barriers = equations, Barriers(equations)
        self.picard = Picard(equations, counts)
        self.newton = Newton(equations, counts, self.picard.coupled.method)
        self.newton_steps = self.newton_streak = 0  # to take before Picard is tried again; and last time
        self._met_false_root = False

    def solve_directly(self) -> None:
        """And convolve so that small values keep their digits."""
        self.picard.use("direct")
        self.newton.method = "direct"
        self.equations.past.spatial.follow_small_values()

    def solve(self, u: np.ndarray, before: np.ndarray, cuts: int) -> Failure | None:
        """Turn the guess `u` into the state after `before`. The step has been shortened `cuts` times."""
        self._met_false_root = False
        try:
            failure = self._solve(u, before, cuts)
        except LookupFailed as failed:
            failure = Failure(Kind.LOOKUP, status=failed.status)
        return failure and failure._replace(met_false_root=self._met_false_root)

    def _solve(self, u: np.ndarray, before: np.ndarray, cuts: int) -> Failure | None:
        barriers, picard_failed = self.barriers, False
        barriers.start_from(before)
        if self.newton_steps:
            self.newton_steps -= 1
        elif not self.picard.solve(u):
            picard_failed = True
        elif not self._is_false(u):
            self.newton_streak = 0
            return self._too_fast(u, before, self.picard.was_slow)
        if u.size > _LARGE and cuts < 3 and not self.equations.past.spatial:
            return Failure(Kind.TOO_LARGE)
        if self._met_false_root or not self._newton(u, before) or self._is_false(u):
            failure = self._stalled()
            is_worth_it = self._met_false_root or not cuts  # on the way to a blow-up it only costs time
            if not (is_worth_it and barriers and self._newton(u, before, barriers)) or barriers.crossed_by(u):
                return self._stalled() if self._met_false_root else failure
        self._met_false_root = False
        if picard_failed:
            self.newton_steps = self.newton_streak
            self.newton_streak = min(2 * self.newton_streak + 1, _LONGEST_STREAK)
        self.picard.find_local_correction(u)
        return self._too_fast(u, before, was_slow=True)

    def _is_false(self, u: np.ndarray) -> bool:
        self._met_false_root = self.barriers.crossed_by(u)
        return self._met_false_root

    def _newton(self, u: np.ndarray, before: np.ndarray, barriers: Barriers | None = None) -> bool:
        u[:] = before
        self.equations.impose_dirichlet(u)
        return self.newton.solve(u, barriers)

    def _too_fast(self, u: np.ndarray, before: np.ndarray, was_slow: bool) -> Failure | None:
        """An implicit step across growth faster than itself has a solution, but of the wrong sign.

        The margin shows such growth at one node. That by way of other nodes makes the iteration slow.
        """
        is_suspect = self.picard.margin.min() <= 0 or (was_slow and self.equations.past.spatial)
        if not (is_suspect and self.equations.runs_backward(u, before)):
            return None
        column = int(self.picard.margin.argmin())
        return Failure(Kind.TOO_FAST, int(np.abs(before[:, column]).argmax()), column)

    def _stalled(self) -> Failure:
        residual = self.equations.residual
        if self.newton.undefined or not np.isfinite(residual).all():
            return Failure(
                Kind.NOT_FINITE, *(self.newton.undefined or np.argwhere(~np.isfinite(residual))[0])
            )
        row = int(self.equations.errors.argmax())
        return Failure(Kind.STALLED, row, int(np.abs(residual[row]).argmax()))
