"""A problem's terms at one moment of a run, with NumPy: for the checks that stand outside the time loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.model.expressions.evaluate import evaluate_rows
from spatialdde.model.expressions.graph import ZERO, Node, state
from spatialdde.model.expressions.rounding import rounding_errors
from spatialdde.solver.space.elements import Elements
from spatialdde.solver.space.linearisation import (
    Linearisation,
    Term,
    partials_by_leaf,
    partials_by_row,
    tap_weight,
    terms_of,
)

if TYPE_CHECKING:
    from spatialdde.solver.history.past import Past
    from spatialdde.solver.space.problem import Problem


class Present:
    """The delayed and the spatial terms are as the scheme last read them. `columns` selects nodes of a mesh."""

    def __init__(
        self, problem: Problem, past: Past, t: float, u: np.ndarray, columns: np.ndarray | None = None
    ) -> None:
        self.problem, self.past, self.t = problem, past, t
        self._short: list[tuple[int, int, float]] = []
        self.values, self.u, self.delayed = problem.values, u, past.values
        if columns is not None and problem.mesh is not None:
            self.values = problem.values.at_nodes(columns)
            self.u, self.delayed = u[:, columns], past.values[:, columns]

    def afresh(self) -> Present:
        """With the spatial terms computed from its own state. That needs all columns."""
        self.delayed = self.delayed[: len(self.past.nodes)]
        return self

    def follow(self, weights: np.ndarray, solved: np.ndarray) -> None:
        """The delayed terms were read with the state `solved`, on which short delays have `weights`."""
        self._short = [
            (k, tap.value.row, weights[k])
            for k, tap in enumerate(self.past.nodes)
            if weights[k] and not tap.value.slope
        ]
        self._solved = solved

    def rows(self, roots: Sequence[Node], u: np.ndarray | None = None, weights: Any = None) -> np.ndarray:
        """Of shape (roots, columns); with `u`, for that state instead. `weights` give each `tap_weight`."""
        given = self.given(self.u if u is None else u, weights)
        return evaluate_rows(roots, self.values, self.u.shape[1], self.t, given)

    def given(self, u: np.ndarray, weights: Any = None) -> dict[Node, Any]:
        given: dict[Node, Any] = dict(zip(_numbered(state, len(u)), u, strict=True))
        given |= zip(self.past.leaves, self.delayed, strict=False)
        for total in self.past.spatial.totals if len(self.delayed) > len(self.past.nodes) else ():
            given[total] = given[total][:1]  # as it may meet the values of cells or edges
        given |= () if weights is None else zip(_numbered(tap_weight, len(weights)), weights, strict=True)
        for k, row, weight in self._short:
            given[self.past.nodes[k]] = self.delayed[k] + weight * (u[row] - self._solved[row])
        return given

    def linearised(self, weights: np.ndarray | None = None) -> Linearisation:
        """In the solver's numbering. With `weights`, each delayed term times its own counts as a present one."""
        problem, system, taps = self.problem, self.problem.system, self.past.leaves
        free = np.ones(self.u.shape, bool)
        free.put(problem.boundary.places, False)

        def terms(roots: tuple[Node, ...]) -> list[Term]:
            by_leaf = (
                partials_by_leaf(roots) if weights is None else partials_by_row(roots, taps, len(self.u))
            )
            return terms_of(by_leaf, len(roots), lambda each: self.rows(each, weights=weights))

        elements = Elements(problem.mesh, problem.width, in_solver_order=True)
        diffusivities = self.rows([flux.coefficient for flux in system.fluxes])
        return Linearisation(elements, system.rates, system.fluxes, self.u, diffusivities, free, terms)

    def rounding(self) -> np.ndarray:
        """For each row, the largest rounding error of its rate."""
        return self.largest(rounding_errors(self.problem.system.rates))

    def largest(self, roots: Sequence[Node]) -> np.ndarray:
        """Of each root, its largest size that is finite."""
        return np.nan_to_num(np.abs(self.rows(roots)), posinf=0.0).max(axis=1)

    def growth(self, seeds: np.ndarray, free: np.ndarray, losses: np.ndarray | None = None) -> np.ndarray:
        """For each column, the rate at which a disturbance of the `seeds` would grow if no term were delayed.

        It spreads among the `free` species alone. Both are masks of shape (species, columns), and `losses` has
        further rates of decay in that shape.
        """
        system, rows = self.problem.system, np.flatnonzero(free.any(axis=1)).tolist()
        every = [*rows, *sorted(row for row in system.integrals if row < system.base_rows)]
        rates = tuple(system.rates[row] for row in every)
        by_row = partials_by_row(rates, self.past.leaves, system.base_rows)
        entries = [by_row.get(state(row), {}).get(k, ZERO) for row in every for k in range(len(every))]
        slopes = (
            self.rows(entries, weights=np.ones(len(self.past.leaves))).reshape(len(every), len(every), -1).T
        )
        own = len(rows)  # a kernel reads the slope of an averaged row, which is that row's rate
        jacobian = slopes[:, :own, :own] + slopes[:, :own, own:] @ slopes[:, own:, :own]
        if losses is not None:
            jacobian -= losses[rows].T[:, None] * np.eye(own)
        reached = seeds[rows].T
        for _ in rows:
            reached = reached | (free[rows].T & ((jacobian != 0) & reached[:, None]).any(axis=2))
        roots = np.linalg.eigvals(jacobian * reached[:, None] * reached[:, :, None])
        return np.where(roots.imag == 0, roots.real, 0.0).max(axis=1)  # a delay may well damp an oscillation


@lru_cache(maxsize=8)
def sample_of(nodes: int) -> np.ndarray:
    """Columns that are spread over a mesh."""
    return np.unique(np.linspace(0, nodes - 1, 64).astype(int))


@lru_cache(maxsize=32)
def _numbered(leaf: Callable[[int], Node], count: int) -> tuple[Node, ...]:
    return tuple(map(leaf, range(count)))
