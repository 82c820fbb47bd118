"""The linear solves inside a Picard iteration: (a M + K(D)) x = a M y, for up to four species at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from spatialdde.solver.aggregation import single_level
from spatialdde.solver.kernels import diffusion, krylov
from spatialdde.solver.kernels.lanes import LANES
from spatialdde.solver.operators import Operators

_PENALTY = 1e10  # on the diagonal of a node whose value is held
_SINGLE_PRECISION_STIFFNESS = 1e5  # beyond it, the mass would be lost in the rounding of the diagonal
_GMRES_RESTART = 30
_WORTH_COARSENING = 4.0  # the stiffness of a level from which smoothing alone no longer does


def chosen_solver(name: str, operators: Operators) -> str:
    """On an interval elimination is fastest. Elsewhere `auto` is CG with as many levels as the step needs."""
    return name if name != "auto" else "direct" if operators.is_chain else "multigrid-cg"


class LinearSolver:
    """`held` lists the (node, lane) pairs whose values are held."""

    def __init__(
        self, name: str, operators: Operators, consistent: bool, held: np.ndarray, lanes: int
    ) -> None:
        self.name, self.operators, self.held, self.lanes = name, operators, tuple(held.T), lanes
        self.hierarchy = operators.hierarchy if name == "multigrid-cg" else single_level(operators.pattern)
        self.mass_edges = operators.mass_edges if consistent else np.empty(0)
        self.unit = 1 / operators.mass.mean()  # brings the matrix near 1, whatever the unit of length
        self.mass = operators.mass * self.unit
        self.fastest = float(operators.rates.max())
        self.compiled = name in ("multigrid-cg", "gmres-jacobi")
        self.precision: type = type(None)
        self.depth = 1
        self.factored: list[tuple[np.ndarray, Callable[..., Any]] | None] = [None] * lanes

    def refill(self, diffusivity: np.ndarray, largest: float, a: float) -> None:
        single = (
            self.compiled
            and not self.operators.is_chain
            and largest * self.fastest < _SINGLE_PRECISION_STIFFNESS * a
        )
        self._allocate(np.float32 if single else np.float64)
        matrix, factors = self.matrix, np.array([self.unit, self.unit / a])
        diffusion.refill(
            self.operators.edges, diffusivity, self.operators.mass, self.mass_edges, factors, *matrix[5:8]
        )
        if len(self.held[0]):
            penalty = _PENALTY * matrix.diagonal[self.held]
            matrix.shift[self.held] += penalty
            matrix.diagonal[self.held] += penalty
        if self.compiled:
            self.depth = 1 + int((self.hierarchy.rates[:-1] * largest > _WORTH_COARSENING * a).sum())
            krylov.coarsen(matrix, self.depth)

    def solve(self, rows: np.ndarray, picks: np.ndarray, sizes: np.ndarray, goal: np.ndarray) -> int:
        """Turn the rows `picks` from y into x, until each residual has fallen by its `goal`.

        `sizes` are those of y, roughly. Returns the number of iterations, or -1 for a failure.
        """
        matrix, scale = self.matrix, 1 / sizes
        diffusion.pack_right_side(rows, picks, self.mass, scale, self.right)
        if self.name == "multigrid-cg":
            count = krylov.multigrid_cg(matrix, self.depth, goal**2, self.right, self.solution, self.work)
        elif self.name == "gmres-jacobi":
            count = krylov.jacobi_gmres(matrix, goal**2, self.right, self.solution, self.work, self.small)
        elif self.name == "direct" and self.operators.is_chain:
            diffusion.solve_chain(
                matrix.start, matrix.weights, matrix.shift, self.work[0], self.right, self.solution
            )
            count = 1
        else:
            counts = [self._solve_with_library(k, goal[k]) for k in range(self.lanes)]
            count = max(counts) if min(counts) >= 0 else -1
        diffusion.unpack_solution(self.solution, scale, rows, picks[: self.lanes])
        if count < 0:
            self.precision = type(None)  # no NaN may linger in the work arrays
        return count

    def _allocate(self, precision: type) -> None:
        if precision is self.precision:
            return
        self.precision, hierarchy = precision, self.hierarchy
        shape = (hierarchy.levels[-1] + 3, LANES)  # the kernels work in blocks of four nodes
        weights: np.ndarray = np.zeros((len(hierarchy.lower) + 1, LANES), precision)
        shift, diagonal, inverse, inverse_mass = np.ones((4, *shape), precision)
        inverse_mass[: len(self.mass)] = 1 / self.mass[:, None]
        self.matrix = krylov.Matrix(*hierarchy[:5], weights, shift, diagonal, inverse, inverse_mass)
        self.right, self.solution = np.zeros((2, *shape), precision)
        self.work = np.zeros((_GMRES_RESTART + 2 if self.name == "gmres-jacobi" else 3, *shape), precision)
        self.small = np.zeros((_GMRES_RESTART + 3, _GMRES_RESTART + 1, LANES))

    def _solve_with_library(self, lane: int, goal: float) -> int:
        nodes = len(self.mass)
        weights, shift = self.matrix.weights[:-1, lane], self.matrix.shift[:nodes, lane]
        entries, known = np.concatenate([weights, shift]), self.factored[lane]
        if known is None or not np.array_equal(known[0], entries):
            matrix = self.operators.pattern.matrix(np.ascontiguousarray(weights), shift)
            known = self.factored[lane] = (
                entries,
                (_with_pyamg if self.name == "amg" else _with_superlu)(matrix),
            )
        self.solution[:nodes, lane], count = known[1](np.ascontiguousarray(self.right[:nodes, lane]), goal)
        return count


def _with_superlu(matrix: Any) -> Callable[[np.ndarray, float], tuple[np.ndarray, int]]:
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    return lambda right, goal: (factors.solve(right), 1)


def _with_pyamg(matrix: Any) -> Callable[[np.ndarray, float], tuple[np.ndarray, int]]:
    from pyamg import ruge_stuben_solver  # unlike smoothed aggregation, it draws no random numbers
    from scipy.sparse.linalg import cg

    cycle = ruge_stuben_solver(matrix, max_coarse=50, coarse_solver="splu").aspreconditioner()

    def solve(right: np.ndarray, goal: float) -> tuple[np.ndarray, int]:
        steps: list[None] = []
        result, failed = cg(
            matrix, right, rtol=goal / 10, maxiter=200, M=cycle, callback=lambda _: steps.append(None)
        )
        return result, -1 if failed else len(steps)

    return solve
