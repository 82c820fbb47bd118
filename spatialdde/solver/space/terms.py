"""The terms that need more than one node, which NumPy evaluates and hands to the compiled kernels as rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spatialdde.model.expressions.cancellation import without_cancellation
from spatialdde.model.expressions.evaluate import fill
from spatialdde.model.expressions.graph import DYNAMIC, STATE, Node, ordered, state
from spatialdde.model.expressions.spatial import moving_operators
from spatialdde.solver.space.problem import Problem
from spatialdde.spatial.space import Space


class SpatialTerms:
    """`known` has the value of each part, as of the last `evaluate`. So has `tied`, for each tied place."""

    def __init__(self, problem: Problem, taps: Sequence[Node]) -> None:
        self.problem, self.taps, self.values = problem, taps, problem.values
        self.nodes = tuple(moving_operators((*problem.system.terms, *taps)))
        self.totals = [each for each in self.nodes if each.value.is_uniform]
        self._ties = tuple(each.value for each in problem.boundary.ties)
        self._roots = without_cancellation((*self.nodes, *self._ties), within_operators=True)
        kinds = {
            each.value.kind for each in ordered(self._roots) if each.op == "spatial" and each.varies & DYNAMIC
        }
        self.uses_transforms = "convolution" in kinds
        self.known: dict[Node, Any] = {}
        self.tied = np.zeros(len(problem.boundary.tied_places))
        self._states = [state(row) for row in range(len(problem.system.names))]

    def __bool__(self) -> bool:
        return bool(self._roots)

    def evaluate(self, t: float, u: np.ndarray, rows: np.ndarray, past_is_the_same: bool = False) -> None:
        """`rows` has the delayed terms, and then room for the `nodes`."""
        changed = STATE if past_is_the_same else DYNAMIC
        known = self.known = {each: value for each, value in self.known.items() if not each.varies & changed}
        known.update(zip(self._states, u, strict=True))
        known.update(zip(self.taps, rows, strict=False))
        with np.errstate(all="ignore"):
            fill(self._roots, known, self.values, t)
        for row, root in enumerate(self._roots[: len(self.nodes)], len(self.taps)):
            rows[row] = known[root]
        if self._ties:
            self.tied = self.problem.boundary.at_tied_places(
                [known[each] for each in self._roots[len(self.nodes) :]]
            )

    def follow_small_values(self) -> None:
        if self.uses_transforms:
            assert self.problem.mesh is not None
            self.values = replace(self.values, space=Space(self.problem.mesh, True, by_magnitude=True))
