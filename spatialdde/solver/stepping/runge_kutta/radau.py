"""When to take implicit Runge-Kutta steps, and what they need: the Jacobian, and room for Newton's method."""

from functools import lru_cache

import numpy as np

from spatialdde.model.compile.binding import compiled
from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.runge_kutta.state import NOW, STEP, STEPS, STIFF, Newton, Run
from spatialdde.solver.space.linearisation import partials_by_row
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.runge_kutta.tableaus import RADAU

_AT_BATCH, _STIFF_AT_BATCH, _IMPLICIT, _NOT_BEFORE = range(4)


class Stiffness:
    """`counts` are of steps: all and the stiff ones at the last batch, the implicit ones, and when to try again."""

    def __init__(self, problem: Problem) -> None:
        self.end, self.counts = problem.timeline.end, np.zeros(4, dtype=np.int64)
        self.cost = 4 + problem.system.base_rows**2 // 200  # of an implicit step, in explicit ones

    def implicit_steps(self, run: Run) -> int:
        return int(
            self.counts[_IMPLICIT] + (run.tableau is RADAU) * (run.counts[STEPS] - self.counts[_AT_BATCH])
        )

    def close_batch(self, run: Run) -> None:
        self.counts[:_NOT_BEFORE] = run.counts[STEPS], run.counts[STIFF], self.implicit_steps(run)

    def calls_for_implicit(self, run: Run, batch: int) -> bool:
        """From when a quarter of the steps look stiff and enough are left, until under a twentieth are."""
        steps, own = run.counts[STEPS], self.counts
        share = (run.counts[STIFF] - own[_STIFF_AT_BATCH]) / max(steps - own[_AT_BATCH], 1)
        self.close_batch(run)
        if run.tableau is not RADAU:
            left = (self.end - run.clock[NOW]) / run.clock[STEP]
            return bool(share > 0.25 and left > self.cost * batch and steps >= own[_NOT_BEFORE])
        own[_NOT_BEFORE] = steps + (self.cost - 3) * batch
        return bool(share >= 0.05)


def newton_for(past: Past, is_used: bool) -> Newton:
    """One that is not used compiles nothing, and is as small as its types allow."""
    problem, taps = past.problem, past.nodes if is_used else ()
    system, size = problem.system, problem.system.base_rows if is_used else 0
    by_row = partials_by_row(system.rates[:size], taps, size) if is_used else {}
    entries = {(row, leaf.value): entry for leaf, column in by_row.items() for row, entry in column.items()}
    return Newton(
        compiled(tuple(entries.values()), taps, problem.values, problem.width),
        np.array(list(entries), dtype=np.int64).reshape(-1, 2),
        np.zeros((len(entries), problem.width)),
        np.zeros(1 + len(taps)),
        past.taps.bulk[: len(taps), 0].copy(),
        *_diagonalised(),
        np.zeros((2, size, size), dtype=complex),
        np.zeros((2, size), dtype=complex),
        np.zeros((4, len(system.names), problem.width)),
        np.zeros(len(system.names)),
        np.zeros(2),
    )


@lru_cache(maxsize=1)
def _diagonalised() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With a = V diag(lambda) V^-1, for one of each conjugate pair: lambda, its row of V^-1 and column of 2 V."""
    values, vectors = np.linalg.eig(RADAU.a[1:, 1:])
    upper = values.imag > 0
    return values[upper], np.linalg.inv(vectors)[upper], np.ascontiguousarray(2 * vectors[:, upper])
