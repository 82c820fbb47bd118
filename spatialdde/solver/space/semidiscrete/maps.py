"""Linear maps of a flat state that are sparse but for their nonlocal terms, and solves with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialdde.errors import SolveError
from spatialdde.solver.space.elements import diagonal, factorised

Product = Callable[[np.ndarray], np.ndarray]
_DENSE = 0.05  # the share of entries from which LAPACK is quicker
_BACKWARD_ERROR, _RESTART, _MOST_RESTARTS = 1e-13, 150, 8


class Singular(SolveError):
    """Its caller can mostly try another shift, or a shorter step."""


@dataclass(frozen=True)
class Map:
    """v -> sparse @ v + rest(v). `scales` are typical sizes of the unknowns, on which no pivot should depend."""

    sparse: Any
    scales: np.ndarray
    rest: Product | None = None

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self.sparse @ vector + self.rest(vector) if self.rest else self.sparse @ vector

    def plus(self, other: Map, factor: complex = 1.0) -> Map:
        parts = [(weight, each.rest) for weight, each in ((1.0, self), (factor, other)) if each.rest]

        def rest(vector: np.ndarray) -> Any:
            return sum(weight * part(vector) for weight, part in parts)

        return Map(self.sparse + factor * other.sparse, self.scales, rest if parts else None)

    def within(self, kept: np.ndarray) -> Map:
        """Between the unknowns `kept`, with the others at zero."""

        def rest(vector: np.ndarray) -> np.ndarray:
            assert self.rest is not None
            whole = np.zeros(len(self.scales), vector.dtype)
            whole[kept] = vector
            return self.rest(whole)[kept]

        return Map(self.sparse.tocsr()[kept][:, kept], self.scales[kept], rest if self.rest else None)

    def inverse(self) -> Product:
        """By LU of the sparse part. That preconditions GMRES if there is a rest."""
        scaled = (self.sparse @ diagonal(self.scales)).tocsr()
        largest = abs(scaled).max(axis=1).toarray().ravel()
        if not (np.isfinite(largest).all() and largest.all()):
            raise Singular("the linearised equations are singular at this state.")
        solve, is_real = _solver(diagonal(1 / largest) @ scaled), not np.iscomplexobj(scaled.data)

        def rough(right: np.ndarray) -> np.ndarray:
            right = right / largest
            return (
                solve(right.real) + 1j * solve(right.imag)
                if is_real and right.dtype.kind == "c"
                else solve(right)
            )

        if (rest := self.rest) is None:
            return lambda right: self.scales * rough(right)
        return lambda right: self.scales * krylov(lambda v: v + rough(rest(self.scales * v)), rough(right))


def _solver(matrix: Any) -> Product:
    from scipy.linalg import get_lapack_funcs

    if matrix.nnz > _DENSE * matrix.shape[0] ** 2:
        factorise, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix.data,))
        factors, pivots, zero_at = factorise(matrix.toarray())
        if not zero_at:
            return lambda right: substitute(factors, pivots, right)[0]
    else:
        try:
            return factorised(matrix, 0.01).solve
        except RuntimeError:
            pass
    raise Singular("the linearised equations are singular at this state.")


def krylov(product: Product, right: np.ndarray, goal: float = _BACKWARD_ERROR) -> np.ndarray:
    """GMRES, for a map near the identity. It ends at a backward error, as one near a root is almost singular."""
    from scipy.sparse.linalg import LinearOperator, gmres

    size = np.abs(right).max()
    if not 0 < size < np.inf:
        return right
    right = right / size
    right = right.astype(np.result_type(right, product(right)))
    operator, found = LinearOperator((len(right),) * 2, product, dtype=right.dtype), None
    for _ in range(_MOST_RESTARTS):
        found = gmres(operator, right, found, rtol=goal, restart=_RESTART, maxiter=1)[0]
        if np.linalg.norm(product(found) - right) <= 100 * goal * np.linalg.norm([found, right]):
            return size * found
    raise Singular("a linear solve with the nonlocal terms did not converge. Use a coarser mesh.")
