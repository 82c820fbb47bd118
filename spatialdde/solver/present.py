"""A problem's terms at one moment of a run, with NumPy: for the checks that stand outside the time loop."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.model.derivatives import tangents
from spatialdde.model.evaluate import evaluate_rows
from spatialdde.model.graph import ONE, Node, state

if TYPE_CHECKING:
    from spatialdde.solver.past import Past
    from spatialdde.solver.problem import Problem


class Present:
    """The delayed terms have the values that the scheme last read. `columns` picks nodes of a mesh."""

    def __init__(
        self, problem: Problem, past: Past, t: float, u: np.ndarray, columns: np.ndarray | None = None
    ) -> None:
        self.problem, self.past, self.t = problem, past, t
        self.values, self.u, self.delayed = problem.values, u, past.values
        if columns is not None and problem.mesh is not None:
            self.values = problem.values.at_nodes(columns)
            self.u, self.delayed = u[:, columns], past.values[:, columns]

    def rows(self, roots: Sequence[Node], u: np.ndarray | None = None) -> np.ndarray:
        """Of shape (roots, columns); with `u`, for that state instead."""
        given: dict[Node, Any] = dict(zip(_states(len(self.u)), self.u if u is None else u, strict=True))
        given |= zip(self.past.nodes, self.delayed, strict=False)
        return evaluate_rows(roots, self.values, self.u.shape[1], self.t, given)

    def growth(self, rows: Sequence[int]) -> np.ndarray:
        """For each column, the rate at which those species would grow by themselves if no term were delayed."""
        system = self.problem.system
        averaged = sorted(row for row in system.integrals if row < system.base_rows)
        every = [*rows, *averaged]
        rates = tuple(system.rates[row] for row in every)
        slopes = np.nan_to_num([self.rows(_slopes(rates, row)) for row in every], posinf=0.0, neginf=0.0).T
        own = len(rows)  # a kernel reads the slope of an averaged row, which is that row's rate
        jacobian = slopes[:, :own, :own] + slopes[:, :own, own:] @ slopes[:, own:, :own]
        return np.linalg.eigvals(jacobian).real.max(axis=1)


@lru_cache(maxsize=16)
def _states(count: int) -> tuple[Node, ...]:
    return tuple(map(state, range(count)))


@lru_cache(maxsize=256)
def _slopes(rates: tuple[Node, ...], row: int) -> tuple[Node, ...]:
    def direction(current: Node, _: tuple[Node, ...]) -> Node | None:
        return ONE if current is state(row) or (current.op == "past" and current.value.row == row) else None

    return tangents(rates, direction)
