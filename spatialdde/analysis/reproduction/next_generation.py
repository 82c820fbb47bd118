"""The next-generation matrix F V^-1 at each node, and the next-generation operator with diffusion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spatialdde.analysis.reproduction.head_counts import HeadCounts
from spatialdde.case.case import Case
from spatialdde.errors import InputError, SolveError
from spatialdde.model.expressions.graph import ZERO, Node
from spatialdde.solver.space.elements import diagonal, factorised
from spatialdde.solver.space.frozen import Frozen, check_finite, linearised
from spatialdde.solver.space.linearisation import Term, summed

_SINGULAR = 1e-13
_DENSE = 150  # unknowns
_MOST_ROUNDS = 60  # of about ten solves each


class Generations:
    """The infected species' equations as du/dt = (F - V) u, about `state` without its infected.

    Head counts such as n = s + i + r keep their values, so that beta s i / n gives beta s / (n gamma).
    A delay moves infections in time but does not change their number: F and V are sums over all delays.
    """

    def __init__(self, case: Case, state: np.ndarray, t: float) -> None:
        self.case, self.state, self.t = case, state, t
        equations = case.equations
        self.names = list(equations.infections)
        self.rows = [case.species.index(name) for name in self.names]
        self.gains = list(equations.infections.values())
        self.rates = [equations.reactions[row] for row in self.rows]
        self.counts = HeadCounts(case, state, self.rows, t, [*self.gains, *self.rates])
        self.healthy = self.counts.healthy
        self.f = self._matrix(self.gains)
        self.v = self.f - self._matrix(self.rates)

    def terms(self, expressions: Sequence[Node]) -> list[Term]:
        """The linearisation in the infected species, which are numbered as in `names`."""
        return [each._replace(column=self.rows.index(each.column)) for each in self._terms(expressions)]

    def local(self) -> np.ndarray:
        """The rightmost eigenvalue of F V^-1 at each node; infinite where the infected are never removed."""
        scale = np.abs(self.v).sum(axis=2) + 1e-2 * np.abs(self.f).sum(axis=2)
        scaled = self.v / np.where(scale, scale, 1)[:, :, None]
        removed = np.linalg.svd(scaled, compute_uv=False)[:, -1] > _SINGULAR
        numbers = np.where(self.f.any(axis=(1, 2)), np.inf, 0.0)
        # Only the species that new infections enter count, so a negative F shows as a negative number.
        entered = np.flatnonzero(self.f.any(axis=(0, 2)))
        if len(entered):
            matrices = (self.f[removed] @ np.linalg.inv(self.v[removed]))[:, entered][:, :, entered]
            numbers[removed] = np.linalg.eigvals(matrices).real.max(axis=1)
        return numbers

    def spatial(self, local: np.ndarray) -> tuple[float, np.ndarray]:
        """The principal eigenvalue of F (V - div D grad)^-1, and where its infected are (at most 1)."""
        linear = linearised(self.case, self.state, self.t).part(self.rows)
        if linear.by_cell is None or not linear.by_cell.any() or not self.f.any():
            numbers = np.where(linear.free[self.rows].all(axis=0), local, -np.inf)
            if not np.isfinite(numbers.max()) or self._grows_unaided():
                raise self._never_removed()
            return float(numbers.max()), (numbers == numbers.max()).astype(float)
        self._matrix([linear.rates[row] for row in self.rows])  # the boundary's fluxes must be finite too
        linear = replace(linear, state=self.healthy, terms_of=self._terms)
        infections = [self.case.equations.infections.get(name, ZERO) for name in self.case.species]
        gains = replace(
            linear, rates=infections, fluxes=(), diffusivities=linear.diffusivities[:0]
        ).combined()
        kept, infected = np.flatnonzero(linear.free), np.zeros(self.state.size)
        if not len(kept):
            raise InputError("[mesh]: the boundary holds the infected at every node. Use more cells.")
        per_size = diagonal(1 / linear.mass().diagonal())
        value, infected[kept] = self._principal(
            *((per_size @ each).tocsr()[kept][:, kept].tocsc() for each in (gains, gains - linear.combined()))
        )
        profile = np.abs(infected.reshape(self.state.shape)).sum(axis=0)
        return value, profile / profile.max()

    def _terms(self, expressions: Sequence[Node]) -> list[Term]:
        terms = self.counts.terms(Frozen(self.case, expressions, self.t))
        return [each for each in terms if each.column in self.rows]

    def _grows_unaided(self) -> bool:
        return bool(np.linalg.eigvals(self.v).real.min() < -_SINGULAR * np.abs(self.v).max())

    def _principal(self, gains: Any, losses: Any) -> tuple[float, np.ndarray]:
        """The rightmost R with gains u = R losses u, and |u|."""
        from scipy.sparse.linalg import ArpackError

        try:
            factors = factorised(losses)
        except RuntimeError:
            raise self._never_removed() from None
        stay = factors.solve(np.ones(gains.shape[0]))  # how long one infected person stays so
        if not (stay.min() > 0 and (abs(losses) @ stay).max() < 0.1 / _SINGULAR):
            raise self._never_removed()
        if len(stay) <= _DENSE:
            values, vectors = np.linalg.eig(factors.solve(gains.toarray()))
            return float(values.real.max()), np.abs(vectors[:, values.real.argmax()])
        try:
            return _rightmost(gains, losses, factors, stay)
        except ArpackError:
            raise SolveError(
                f"at {self.case.timeline.describe(self.t)} the reproduction number cannot be told from the next "
                "eigenvalues, as when new infections are negative almost everywhere. Use a coarser mesh."
            ) from None

    def _matrix(self, expressions: Sequence[Node]) -> np.ndarray:
        total = summed(self.terms(expressions), (self.state.shape[1], len(self.rows), len(self.rows)))
        check_finite(self.case, self.names, total)
        return total

    def _never_removed(self) -> InputError:
        return InputError(
            f"[model.infections]: at {self.case.timeline.describe(self.t)} the infected ({', '.join(self.names)}) "
            "do not die out without new infections: V is singular or has a negative inverse, so there is no "
            "reproduction number. Give each a removal, list every source of infection, or use `stability`."
        )


def _rightmost(gains: Any, losses: Any, factors: Any, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Arnoldi's method on V^-1 F, for the gains F and the losses V.

    Slow diffusion crowds the eigenvalues; a shift to just beyond a rough value then parts them, and the result is
    shift + 1 / theta, with theta the eigenvalue of (F - shift V)^-1 V of the largest size. The rough value leaves
    out negative gains, beside whose eigenvalues a small positive one is lost.
    """
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    def quotient(below: Any, above: Any) -> Any:
        return LinearOperator(above.shape, lambda u: below.solve(above @ u), dtype=float)

    try:
        (value,), vectors = eigs(quotient(factors, gains), 1, which="LR", v0=start, tol=1e-11, maxiter=6)
    except ArpackNoConvergence:
        positive = gains.maximum(0)
        size = factors.solve(positive @ start).max() / start.max()
        if size <= 0:  # the eigenvalues are negative, and tend to zero in the finest modes
            return 0.0, start
        # Lifted, since the test of convergence is relative and the eigenvalue may be zero.
        lifted = quotient(factors, positive + size * losses)
        (rough,), vectors = eigs(lifted, 1, which="LR", v0=start, tol=3e-4, maxiter=_MOST_ROUNDS)
        shift = 1.003 * rough.real - size
        inverse = quotient(factorised(gains - shift * losses), losses)
        (value,), vectors = eigs(inverse, 1, v0=np.abs(vectors[:, 0]), tol=1e-8, maxiter=_MOST_ROUNDS)
        value = shift + 1 / value
    return float(value.real), np.abs(vectors[:, 0])
