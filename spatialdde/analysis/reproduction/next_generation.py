"""The next-generation matrix F V^-1 at each node, and the next-generation operator with diffusion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spatialdde.analysis.reproduction.head_counts import HeadCounts
from spatialdde.analysis.stability.sparse.blocks import Block, block_of
from spatialdde.case.case import Case
from spatialdde.errors import InputError, SolveError
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import TIME, ZERO, Node, ordered, row_of, where
from spatialdde.solver.space.frozen import TRACE, Frozen, check_finite
from spatialdde.solver.space.linearisation import Term, summed
from spatialdde.solver.space.semidiscrete.equations import Known, Semidiscrete, leaves_in
from spatialdde.solver.space.semidiscrete.linear import Linear
from spatialdde.solver.space.semidiscrete.maps import Map, Product, Singular

_SINGULAR = 1e-13
_DENSE = 150  # unknowns
_MOST_ROUNDS = 60  # of about ten solves each


class OnTheMesh(NamedTuple):
    """The linearised rates of the infected, their new infections alone, and the state that these are about."""

    whole: Linear
    new: Linear
    block: Block
    healthy: np.ndarray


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
        """The principal eigenvalue of F V^-1, with all terms in space, and where its infected are (at most 1)."""
        if self.case.mesh is None:
            return self._largest(local)
        whole, new, block, _ = self.on_the_mesh
        equations = whole.equations
        if not equations.has_mass[self.rows].any():
            raise InputError("[mesh]: the boundary holds the infected at every node. Use more cells.")
        if not (self.f.any() or new.has_rest or new.local.count_nonzero()) or block.is_local:
            is_free = equations.fields_of(equations.has_mass)[self.rows].all(axis=0)
            return self._largest(np.where(is_free, local, -np.inf))
        gains, rates = (block.scaled(each.summed(each.factors(0.0))) for each in (new, whole))
        value, shape = self._principal(gains, gains.plus(rates, -1.0), block)
        infected = np.zeros(whole.shape)
        infected.put(block.kept, shape * block.scales)
        profile = equations.fields_of(infected).sum(axis=0)
        return value, profile / profile.max()

    @cached_property
    def on_the_mesh(self) -> OnTheMesh:
        equations = Semidiscrete(self.case, self.t)
        equations.check_diffusion(equations.state_from(self.state))
        fixed, rows = self.fixed(equations), self.rows_of(equations)
        healthy = equations.state_from(self.counts.base, fixed)
        known = equations.at_rest(self.with_a_trace(equations, healthy)) | fixed
        whole, new = (
            Linear(equations, known, np.ones(len(healthy)), roots, disturbed=rows)
            for roots in (None, self.gains_of(equations))
        )
        whole.require_finite()
        return OnTheMesh(whole, new, block_of(whole, rows), healthy)

    def rows_of(self, equations: Semidiscrete) -> np.ndarray:
        """Those that a small outbreak disturbs: the infected, and the averaged definitions."""
        return np.array([*sorted(self.rows), *range(equations.count, equations.shape[0])])

    def gains_of(self, equations: Semidiscrete) -> list[Node]:
        """The new infections in each row, but for the nodes that have a given value."""
        gains = [ZERO] * equations.shape[0]
        for row, gain in zip(self.rows, equations.prepared(self.gains), strict=True):
            gains[row] = gain
        for row, mask, _ in equations.problem.system.dirichlet:
            gains[row] = where(mask, ZERO, gains[row])
        return gains

    def fixed(self, equations: Semidiscrete) -> Known:
        """What keeps the value that it has with the infected: head counts, and the diffusivities."""

        def values_at(parts: list[Node], state: np.ndarray) -> list[Any]:
            return evaluate(parts, equations.values, self.t, equations.at_rest(equations.state_from(state)))

        of_species = {leaf for leaf in equations.leaves if row_of(leaf) < equations.count}
        terms = ordered(equations.prepared([*self.gains, *self.rates]))
        kept = self.counts.kept_among(
            [each for each in terms if set(leaves_in((each,))) <= of_species], values_at
        )
        spreading = [
            each
            for each in ordered(equations.rates)
            if each.op == "spatial" and each.value.kind == "conductance"
        ]
        parts = [each for each in (*kept, *spreading) if not (each.varies & TIME and not equations.is_frozen)]
        return dict(zip(parts, values_at(parts, self.state), strict=True))

    def with_a_trace(self, equations: Semidiscrete, states: np.ndarray) -> np.ndarray:
        """Of the infected, so that each comparison has its verdict from above."""
        return states + TRACE * np.isin(np.arange(equations.shape[0]), self.rows)[:, None]

    def _largest(self, numbers: np.ndarray) -> tuple[float, np.ndarray]:
        """Where each node is on its own."""
        if not np.isfinite(numbers.max()) or self._grows_unaided():
            raise self.never_removed()
        return float(numbers.max()), (numbers == numbers.max()).astype(float)

    def _terms(self, expressions: Sequence[Node]) -> list[Term]:
        terms = self.counts.terms(Frozen(self.case, expressions, self.t))
        return [each for each in terms if each.column in self.rows]

    def _grows_unaided(self) -> bool:
        return bool(np.linalg.eigvals(self.v).real.min() < -_SINGULAR * np.abs(self.v).max())

    def _principal(self, gains: Map, losses: Map, block: Block) -> tuple[float, np.ndarray]:
        """The rightmost R with gains u = R losses u, and |u|."""
        from scipy.sparse.linalg import ArpackError

        try:
            solve = losses.inverse()
            stay = solve(block.has_mass / block.scales)  # how long one infected person stays so
        except Singular:
            raise self.never_removed() from None
        longest = (abs(losses.sparse) @ np.abs(stay) * block.scales)[block.has_mass].max()
        if not (stay[block.has_mass].min() > 0 and longest < 0.1 / _SINGULAR):
            raise self.never_removed()
        if len(stay) <= _DENSE:
            values, vectors = np.linalg.eig(np.array([solve(gains @ each) for each in np.eye(len(stay))]).T)
            return float(values.real.max()), np.abs(vectors[:, values.real.argmax()])
        try:
            start = np.abs(solve(1.0 * block.has_mass))
            value, shape = _rightmost(gains, losses, solve, start)
            if self._may_be_rounding(shape[block.has_mass]):
                other = start * np.random.default_rng(0).uniform(0.5, 1.5, len(start))
                self._require_the_same(value, _rightmost(gains, losses, solve, other)[0])
            return value, shape
        except ArpackError:
            raise SolveError(
                f"at {self.case.timeline.describe(self.t)} the reproduction number cannot be told from the next "
                "eigenvalues, as when new infections are negative almost everywhere, or drift carries the infected "
                "over hundreds of diffusion lengths. Use a coarser mesh, or a shorter domain."
            ) from None

    def _may_be_rounding(self, shape: np.ndarray) -> bool:
        """Transport one way makes an eigenvalue sensitive, and its eigenvector then spans many decades."""
        has_transport = any(each.op == "spatial" for each in ordered(self.case.equations.system.rates))
        return has_transport and bool(shape.min() < 1e-6 * shape.max())

    def _require_the_same(self, value: float, again: float) -> None:
        if abs(value - again) > 1e-6 * max(abs(value), 1e-3):
            raise SolveError(
                f"at {self.case.timeline.describe(self.t)} rounding decides the reproduction number ({value:.7g} "
                f"or {again:.7g}), as when drift carries the infected over hundreds of diffusion lengths. Shorten "
                "the domain, or run the case from a small outbreak."
            )

    def _matrix(self, expressions: Sequence[Node]) -> np.ndarray:
        total = summed(self.terms(expressions), (self.state.shape[1], len(self.rows), len(self.rows)))
        check_finite(self.case, self.names, total)
        return total

    def never_removed(self) -> InputError:
        return InputError(
            f"[model.infections]: at {self.case.timeline.describe(self.t)} the infected ({', '.join(self.names)}) "
            "do not die out without new infections: V is singular or has a negative inverse, so there is no "
            "reproduction number. Give each a removal, list every source of infection, or use `stability`."
        )


def _rightmost(gains: Map, losses: Map, solve: Product, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Arnoldi's method on V^-1 F, for the gains F and the losses V.

    Slow diffusion crowds the eigenvalues; a shift to just beyond a rough value then parts them, and the result is
    shift + 1 / theta, with theta the eigenvalue of (F - shift V)^-1 V of the largest size. The rough value leaves
    out negative gains, beside whose eigenvalues a small positive one is lost.
    """
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    def quotient(below: Product, above: Map) -> Any:
        return LinearOperator(above.sparse.shape, lambda u: below(above @ u), dtype=float)

    try:
        (value,), vectors = eigs(quotient(solve, gains), 1, which="LR", v0=start, tol=1e-11, maxiter=6)
    except ArpackNoConvergence:
        positive = replace(gains, sparse=gains.sparse.maximum(0))
        size = solve(positive @ start).max() / start.max()
        if size <= 0:  # the eigenvalues are negative, and tend to zero in the finest modes
            return 0.0, start
        # Lifted, since the test of convergence is relative and the eigenvalue may be zero.
        lifted = quotient(solve, positive.plus(losses, size))
        (rough,), vectors = eigs(lifted, 1, which="LR", v0=start, tol=3e-4, maxiter=_MOST_ROUNDS)
        shift = 1.003 * rough.real - size
        inverse = quotient(gains.plus(losses, -shift).inverse(), losses)
        (value,), vectors = eigs(inverse, 1, v0=np.abs(vectors[:, 0]), tol=1e-8, maxiter=_MOST_ROUNDS)
        value = shift + 1 / value
    return float(value.real), np.abs(vectors[:, 0])
