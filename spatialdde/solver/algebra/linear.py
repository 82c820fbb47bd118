"""The linear solves inside a Picard iteration: (M + K(D / a)) x = M y, for up to four species at once.

The residual judges the iteration, so these solves may be rough: in single precision, and with a matrix that
is only refilled once the diffusivities have drifted.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from spatialdde.solver.algebra.aggregation import Hierarchy, hierarchy_of, single_level
from spatialdde.solver.kernels import diffusion, krylov, matrix
from spatialdde.solver.kernels.lanes import LANES, padded
from spatialdde.solver.kernels.memory import aligned
from spatialdde.solver.space.elements import factorised
from spatialdde.solver.space.operators import Operators

_PENALTY = 1e10  # times the diagonal, at a Dirichlet node
_SINGLE_PRECISION_STIFFNESS = 1e5  # beyond it, the mass would be lost in the rounding of the diagonal
_GMRES_RESTART = 30
_WORTH_COARSENING = 4.0  # the stiffness of a level from which smoothing alone no longer does


def linear_solver(
    name: str, operators: Operators, consistent: bool, dirichlet: np.ndarray, lanes: int
) -> LinearSolver:
    """On an interval elimination is fastest. Elsewhere `auto` is CG with as many levels as the step needs."""
    kinds: dict[str, type[LinearSolver]] = {
        "auto": MultigridCG,
        "direct": SuperLU,
        "gmres-jacobi": JacobiGMRES,
        "amg": PyAMG,
    }
    is_a_line = operators.cells.shape[1] == 2 and name in ("auto", "direct")
    kind = (
        Chain
        if is_a_line and operators.is_chain
        else SuperLU
        if is_a_line and operators.is_a_ring
        else kinds[name]
    )
    return kind(operators, consistent, dirichlet, lanes)


class LinearSolver(ABC):
    """`dirichlet` lists the (node, lane) pairs whose values the boundary gives."""

    drift = 0.05  # of the diffusivities, from which the matrix is refilled
    vectors = 0  # of work space
    single_precision = False
    is_direct = False

    def __init__(self, operators: Operators, consistent: bool, dirichlet: np.ndarray, lanes: int) -> None:
        self.operators, self.dirichlet, self.lanes = operators, tuple(dirichlet.T), lanes
        self.levels = self._levels()
        self.mass_edges = operators.mass_edges if consistent else np.empty(0)
        self.unit = 1 / operators.mass.mean()  # brings the matrix near 1, whatever the unit of length
        # In every lane, as NumPy is slow to broadcast along so short an axis.
        self.mass = np.repeat(self.unit * operators.mass[:, None], LANES, axis=1)
        self.diffusivity = aligned((padded(len(self.mass)), LANES))  # D / a, as the matrix has it
        self._precision: type | None = None

    def follow(self, diffusivity: np.ndarray, a: float) -> None:
        drift = diffusion.drift(diffusivity, 1 / a, self.diffusivity, 1 / self.operators.typical_rate)
        if self._precision is None or drift > self.drift:
            np.multiply(diffusivity, 1 / a, out=self.diffusivity)
            self.refill()

    def refill(self) -> None:
        """Dirichlet nodes are held by a penalty: their row sums are multiplied by 1e10 (1 + max(D / a) K_ii / m_i).

        K_ii is that for a diffusivity of 1, and m is the lumped mass.
        """
        self.largest = float(self.diffusivity.max())
        mild = self.largest * self.operators.fastest_rate < _SINGLE_PRECISION_STIFFNESS
        self._allocate(
            np.float32 if self.single_precision and mild and not self.operators.is_chain else np.float64
        )
        diffusion.refill(
            self.operators.edges, self.diffusivity, self.mass_edges, self.unit, self.matrix.weights
        )
        self.row_sums[: len(self.mass)], self.row_sums[len(self.mass) :] = self.mass, 1.0
        self.row_sums[self.dirichlet] *= _PENALTY * (
            1 + self.largest * self.operators.rates[self.dirichlet[0]]
        )
        self._prepare()

    def solve(self, rows: np.ndarray, sources: np.ndarray, scale: np.ndarray, goal: np.ndarray) -> int:
        """Turn the rows `sources` from y into x, until each residual has fallen by its `goal`.

        `scale` brings each y near 1. Returns the number of iterations, or -1 for a failure.
        """
        diffusion.pack_right_side(rows, sources, scale, self.into, self.right)
        count, solution = self._solve(goal)
        diffusion.unpack_solution(solution, self.out_of, scale, rows, sources[: self.lanes])
        if count < 0:  # no NaN may linger in the work space
            self._precision = None
            self.refill()
        return count

    def _levels(self) -> Hierarchy:
        return single_level(self.operators.pattern, len(self.operators.mass))

    @abstractmethod
    def _prepare(self) -> None:
        """From the weights and the row sums."""

    @abstractmethod
    def _solve(self, goal: np.ndarray) -> tuple[int, np.ndarray]: ...

    def _allocate(self, precision: type) -> None:
        if precision is not self._precision:
            self._precision, shape = precision, (self.levels.nodes[-1], LANES)
            scale, share, self.row_sums, self.right, self.solution, self.into, self.out_of = aligned(
                (7, *shape), precision
            )
            self.matrix = matrix.Matrix(
                *self.levels[:6], aligned((self.levels.edges[-1] + 1, LANES), precision), scale, share
            )
            self.work = aligned((self.vectors, *shape), precision)
            self.into[: len(self.mass)], self.out_of[:] = self.mass, 1.0

    def _scale(self, depth: int) -> None:
        matrix.scale_levels(self.matrix, depth, self.row_sums)
        self.out_of, nodes = self.matrix.scale, len(self.mass)
        np.multiply(self.mass, self.out_of[:nodes], out=self.into[:nodes], casting="same_kind")


class Chain(LinearSolver):
    drift, is_direct = 0.005, True

    def _prepare(self) -> None:
        matrix.factor_chain(self.matrix, self.row_sums)

    def _solve(self, goal: np.ndarray) -> tuple[int, np.ndarray]:
        matrix.solve_chain(self.matrix, self.right)
        return 1, self.right


class MultigridCG(LinearSolver):
    vectors, single_precision = 4, True

    def _levels(self) -> Hierarchy:
        return hierarchy_of(self.operators)

    def _prepare(self) -> None:
        """A level gets a coarser one below it if its stiffness, its rate times max(D / a), is above 4."""
        self.depth = 1 + int((self.levels.rates[:-1] * self.largest > _WORTH_COARSENING).sum())
        self._scale(self.depth)
        # The diagonal over the mass turns the scaled residual into the one that the iteration is judged by.
        self.row_sums[: len(self.mass)] /= self.mass
        self.row_sums[self.dirichlet] = 0.0

    def _solve(self, goal: np.ndarray) -> tuple[int, np.ndarray]:
        count = krylov.multigrid_cg(
            self.matrix, self.depth, self.row_sums, goal**2, self.right, self.solution, self.work
        )
        return count, self.solution


class JacobiGMRES(LinearSolver):
    vectors, single_precision = _GMRES_RESTART + 1, True

    def _prepare(self) -> None:
        self._scale(1)
        self.small = np.zeros((_GMRES_RESTART + 3, _GMRES_RESTART + 1, LANES))

    def _solve(self, goal: np.ndarray) -> tuple[int, np.ndarray]:
        # What GMRES leaves of the residual is smooth, and adds up over the steps. So go deeper; in 1D, much.
        goal = goal * (0.003 if self.operators.is_chain else 0.3)
        return krylov.jacobi_gmres(
            self.matrix, goal**2, self.right, self.solution, self.work, self.small
        ), self.solution


Inverse = Callable[[np.ndarray, float], tuple[np.ndarray, int]]


class _FromLibrary(LinearSolver):
    drift = 0.1  # their set-up costs as much as many passes

    @abstractmethod
    def _inverse(self, entries: Any) -> Inverse: ...

    def _prepare(self) -> None:
        pattern, weights, row_sums = (
            self.operators.pattern,
            self.matrix.weights[:-1],
            self.row_sums[: len(self.mass)],
        )
        self.inverses = [
            self._inverse(pattern.matrix(weights[:, k].copy(), row_sums[:, k])) for k in range(self.lanes)
        ]

    def _solve(self, goal: np.ndarray) -> tuple[int, np.ndarray]:
        counts, nodes = np.zeros(self.lanes, dtype=int), len(self.mass)
        for k, inverse in enumerate(self.inverses):
            self.solution[:nodes, k], counts[k] = inverse(self.right[:nodes, k].copy(), goal[k])
        return int(counts.max() if counts.min() >= 0 else -1), self.solution


class SuperLU(_FromLibrary):
    is_direct = True

    def _inverse(self, entries: Any) -> Inverse:
        factors = factorised(entries)
        return lambda right, goal: (factors.solve(right), 1)


class PyAMG(_FromLibrary):
    def _inverse(self, entries: Any) -> Inverse:
        from pyamg import ruge_stuben_solver  # unlike smoothed aggregation, it draws no random numbers
        from scipy.sparse.linalg import cg

        cycle = ruge_stuben_solver(entries, max_coarse=50, coarse_solver="splu").aspreconditioner()

        def solve(right: np.ndarray, goal: float) -> tuple[np.ndarray, int]:
            steps: list[None] = []
            result, failed = cg(
                entries, right, rtol=goal, maxiter=200, M=cycle, callback=lambda _: steps.append(None)
            )
            return result, -1 if failed else len(steps)

        return solve
