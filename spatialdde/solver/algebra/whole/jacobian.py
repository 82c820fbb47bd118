"""The derivative of a step's equations by all unknowns at once, and solves with it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialdde.model.expressions.graph import ZERO
from spatialdde.solver.algebra.step_equations import StepEquations
from spatialdde.solver.algebra.whole.unsymmetric import gmres, inverse_of
from spatialdde.solver.space.elements import diagonal
from spatialdde.solver.space.linearisation import Linearisation
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.through import Through

_EXACT = 1e-6  # the aim of a solve that stands for an exact one


class Jacobian:
    """a M - A - sum_j w_j B_j, for the `scalars` a and w. A tied Dirichlet value g has the equation a m (u - g).

    `matrix` lacks the nonlocal terms. It is in units of each row's size, or the choice of pivots would depend on
    the user's. `Through` explains `upwind`, and `inverse_of` the `method`.
    """

    def __init__(
        self,
        equations: StepEquations,
        present: Present,
        scalars: np.ndarray,
        sizes: np.ndarray,
        method: str,
        upwind: bool,
    ) -> None:
        problem, self.a, self.shape, self.method = (
            equations.problem,
            float(scalars[0]),
            present.u.shape,
            method,
        )
        self.through, linear = Through(present, scalars[1:], upwind), present.linearised(scalars[1:])
        self.mass, self.sizes = equations.mass, np.repeat(np.where(sizes > 1e-290, sizes, 1.0), self.shape[1])
        free, is_tied = linear.free.ravel(), np.zeros(linear.free.size)
        is_tied[problem.boundary.tied_places] = 1.0
        self._spatial: list[tuple[Any, Any]] = []  # each term, and the matrix by which the equations feel it
        local = self._of(linear, self.a * linear.mass(equations.consistent), diagonal(1.0 * free))
        if problem.boundary.ties:
            values = {each.row: each.value for each in problem.boundary.ties}
            ties = replace(linear, rates=[values.get(row, ZERO) for row in range(self.shape[0])], fluxes=())
            ties = replace(ties, diffusivities=linear.diffusivities[:0])
            local += self._of(ties, linear.mass(), diagonal(self.a * is_tied))
        self._local, kept, given = local, free + is_tied, diagonal(1.0 - free - is_tied)
        for leaf, feels in self._spatial:
            local = local if (inner := self.through.matrix(leaf)) is None else local - feels @ inner
        self.matrix = diagonal(1 / self.sizes) @ local @ diagonal(kept * self.sizes) + given
        self._kept = kept

    def _of(self, linear: Linearisation, mass: Any, rows: Any) -> Any:
        for leaf, slopes in self.through.slopes(linear.roots).items():
            self._spatial.append((leaf, rows @ linear.by_field(slopes)))
        return rows @ (mass - linear.present())

    @cached_property
    def _inverse(self) -> Any:
        """Raises RuntimeError if the matrix is singular."""
        return inverse_of(self.matrix, self.shape[0], self.method)

    def rates(self) -> np.ndarray:
        """For each row, the root mean square of the rate at which a node's own value acts on it."""
        own = (self.matrix.diagonal() * self._kept).reshape(self.shape) / self.mass
        return np.sqrt(np.average(own**2, axis=1, weights=self.mass))

    @cached_property
    def reaction_stiffness(self) -> float:
        """By how much a species' own reaction outweighs `a` at most, or 1. Diffusion cancels in a row's sum."""
        nodes = self.shape[1]
        blocks = (slice(first, first + nodes) for first in range(0, self.sizes.size, nodes))
        sums = np.array([self._local[block, block] @ np.ones(nodes) for block in blocks])
        return max(1.0, float(np.nan_to_num(sums / (self.a * self.mass)).max()))

    def solve(self, residual: np.ndarray, goal: float) -> tuple[np.ndarray, int]:
        """With `matrix`. Also returns the number of iterations, or -1 for a failure."""
        update, count = self._inverse((residual * self.mass).ravel() / self.sizes, goal)
        return (self.sizes * update).reshape(self.shape), count

    def solve_whole(self, residual: np.ndarray) -> tuple[np.ndarray, int]:
        """With the nonlocal terms too: by GMRES, with the solves of `matrix` as its preconditioner."""
        if not self._spatial:
            return self.solve(residual, _EXACT)
        leaves, kept = tuple(leaf for leaf, _ in self._spatial), self._kept

        def product(scaled: np.ndarray) -> np.ndarray:
            direction = kept * self.sizes * scaled
            changes = self.through.changes(leaves, direction.reshape(self.shape))
            felt = sum(feels @ change for (_, feels), change in zip(self._spatial, changes, strict=True))
            return (self._local @ direction - felt) / self.sizes + (1 - kept) * scaled

        right = (residual * self.mass).ravel() / self.sizes
        update, count = gmres(product, lambda each: self._inverse(each, 0.0)[0], right, _EXACT)
        return (self.sizes * update).reshape(self.shape), count
