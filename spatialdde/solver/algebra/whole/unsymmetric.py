"""Solving a coupled and unsymmetric sparse system, whose unknowns are numbered row by row."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spatialdde.solver.space.elements import factorised

Map = Callable[[np.ndarray], np.ndarray]
Inverse = Callable[[np.ndarray, float], tuple[np.ndarray, int]]
_RESTART, _MOST_RESTARTS = 40, 5
_DOMINANT = 0.7  # the sum off a row's diagonal, over that: below it, a sweep does without coarser levels


def inverse_of(matrix: Any, rows: int, method: str) -> Inverse:
    """A function of a right side and of the factor by which its residual is to fall.

    It returns the solution, and the number of iterations or -1. For a factor of 0 it applies its preconditioner
    once.

    `method` is "direct", or GMRES with Jacobi's preconditioner ("gmres-jacobi") or with multigrid ("amg").
    """
    if method == "direct":
        factors = factorised(matrix, 0.01)
        return lambda right, _: (factors.solve(right), 1)
    matrix = matrix.tocsr()
    scale = 1 / matrix.diagonal()
    if not np.isfinite(scale).all():
        raise RuntimeError("singular")
    rough: Map = scale.__mul__ if method == "gmres-jacobi" else _block_multigrid(matrix, rows)
    return lambda right, goal: gmres(matrix.dot, rough, right, goal) if goal else (rough(right), 1)


def gmres(product: Map, rough: Map, right: np.ndarray, goal: float) -> tuple[np.ndarray, int]:
    """Preconditioned from the right, so that it is the true residual that falls."""
    from scipy.sparse import linalg

    size, steps = float(np.abs(right).max()), list[float]()
    if not 0 < size < np.inf:
        return right, 0 if size == 0 else -1
    operator = linalg.LinearOperator((len(right),) * 2, lambda each: product(rough(each)), dtype=float)
    options = {
        "restart": _RESTART,
        "maxiter": _MOST_RESTARTS,
        "callback": steps.append,
        "callback_type": "pr_norm",
    }
    found, failed = linalg.gmres(operator, right / size, rtol=goal, **options)
    return size * rough(found), -1 if failed and not steps[-1] < 0.1 else len(steps)


def _block_multigrid(matrix: Any, rows: int) -> Map:
    """Gauss-Seidel over the rows of the state, with a Ruge-Stüben V-cycle for each row's own block."""
    from pyamg import ruge_stuben_solver

    nodes = matrix.shape[0] // rows
    parts = []
    for first in range(0, rows * nodes, nodes):
        own = matrix[first : first + nodes, first : first + nodes]
        own.indices, own.indptr = own.indices.astype(np.int32), own.indptr.astype(np.int32)
        sizes = np.abs(own.diagonal())
        if (abs(own).sum(axis=1) - sizes < _DOMINANT * sizes).all():
            cycle = (1 / own.diagonal()).__mul__
        else:
            cycle = ruge_stuben_solver(own, max_coarse=50, coarse_solver="splu").aspreconditioner().matvec
        parts.append((first, matrix[first : first + nodes, :first], cycle))

    def sweep(right: np.ndarray) -> np.ndarray:
        result = np.empty(len(right))
        for first, earlier, cycle in parts:
            result[first : first + nodes] = cycle(right[first : first + nodes] - earlier @ result[:first])
        return result

    return sweep
