"""The derivatives of the spatial terms by the state.

Those of differential terms are sparse matrices, by the chain rule. A nonlocal term would fill its matrix, so it is
left out of those, and acts only in `changes`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from spatialdde.model.expressions.derivatives import partials, tangents
from spatialdde.model.expressions.evaluate import Values, evaluate_rows, fill
from spatialdde.model.expressions.graph import (
    ONE,
    SOLUTION,
    ZERO,
    Node,
    holding,
    node,
    ordered,
    rewrite,
    row_of,
)
from spatialdde.model.expressions.spatial import applied
from spatialdde.solver.space.linearisation import tap_weight
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.transport import LIMITER
from spatialdde.spatial.space import Space


class ChainRule:
    """The sparse derivatives of expressions, where the leaves have the values `known`.

    A subclass gives those of the leaves. With `is_tolerant`, an infinite slope counts as 0.
    """

    is_tolerant = True

    def __init__(self, known: dict[Node, Any], values: Values, t: float) -> None:
        self.known, self.values, self.t = known, values, t
        self._matrices: dict[Node, Any] = {}

    def matrix(self, leaf: Node) -> Any:
        """Of a `state`, `past` or `spatial` node, or None if it is zero."""
        if leaf not in self._matrices:
            self._matrices[leaf] = self._of_leaf(leaf)
        return self._matrices[leaf]

    def derivative(self, expression: tuple[Node], height: int) -> Any:
        """Of one that has `height` values, or None if it is zero."""
        result = None
        for leaf, (slope,) in _by_leaf(expression, self.is_tolerant).items():
            with np.errstate(all="ignore"):
                fill((slope,), self.known, self.values, self.t)
            if np.any(self.known[slope]) and (inner := self.matrix(leaf)) is not None:
                inner = inner if inner.shape[0] == height else inner[np.zeros(height, int)]  # of a total
                part = _rows_scaled(inner, self.known[slope] + np.zeros(height))
                result = part if result is None else result + part
        return result

    def _of_leaf(self, leaf: Node) -> Any:
        chain = self._chain(leaf)
        result = self.derivative((leaf.args[0],), chain[-1].shape[1]) if chain else None
        for matrix in reversed(chain) if result is not None else ():
            result = matrix @ result
        return result

    def _chain(self, operator: Node) -> Any:
        assert isinstance(self.values.space, Space)
        return self.values.space.matrices(operator.value)


def _rows_scaled(matrix: Any, factors: np.ndarray) -> Any:
    """A row whose factor is zero is empty, whatever it held."""
    scaled = matrix.tocsr(copy=True)
    each = np.repeat(factors, np.diff(scaled.indptr))
    scaled.data = np.multiply(scaled.data, each, out=np.zeros(len(each)), where=each != 0)
    scaled.eliminate_zeros()
    return scaled


class Through(ChainRule):
    """By the flat state. A delayed term moves by its weight times its row. With `upwind`, the limiter is 1."""

    def __init__(self, present: Present, weights: np.ndarray, upwind: bool) -> None:
        super().__init__(present.given(present.u, weights), present.values, present.t)
        self.present, self.upwind = present, upwind
        self.weights = dict(zip(present.past.nodes, weights, strict=False))

    def slopes(self, roots: tuple[Node, ...]) -> dict[Node, np.ndarray]:
        """Of the roots, as (roots, nodes), by each spatial term in them that depends on the solution."""
        present, found = self.present, _by_leaf(roots)
        return {
            leaf: evaluate_rows(slopes, present.values, present.u.shape[1], present.t, self.known)
            for leaf, slopes in found.items()
            if leaf.op == "spatial"
        }

    def matrix(self, leaf: Node) -> Any:
        return super().matrix(_upwind(leaf) if self.upwind else leaf)

    def changes(self, leaves: tuple[Node, ...], direction: np.ndarray) -> np.ndarray:
        """Of those terms, nonlocal ones too, along a change of the state."""
        present, roots = self.present, _changes(leaves, self.present.past.nodes)
        known = self.known | {node("row", value=row): field for row, field in enumerate(direction)}
        with np.errstate(all="ignore"):
            fill(roots, known, present.values, present.t)
        self.known = {each: value for each, value in known.items() if each not in _moved(roots)}
        return evaluate_rows(roots, present.values, direction.shape[1], present.t, known)

    def _of_leaf(self, leaf: Node) -> Any:
        from scipy import sparse

        if leaf.op == "spatial":
            return super()._of_leaf(leaf)
        weight, (rows, nodes) = self.weights.get(leaf, 1.0), self.present.u.shape
        return (
            weight * sparse.eye_array(nodes, rows * nodes, k=row_of(leaf) * nodes, format="csr")
            if weight
            else None
        )


@lru_cache(maxsize=1024)
def _by_leaf(roots: tuple[Node, ...], is_tolerant: bool = True) -> dict[Node, Sequence[Node]]:
    parts = ordered(roots, lambda each: each.op not in ("past", "spatial"))
    leaves = (each for each in parts if each.op in ("state", "past", "spatial") and each.varies & SOLUTION)
    return {
        leaf: [node("finite", slope, ZERO) if is_tolerant else slope for slope in partials(roots, leaf)]
        for leaf in leaves
    }


@lru_cache(maxsize=1024)
def _upwind(leaf: Node) -> Node:
    return rewrite([leaf], lambda old, _: ONE if old.op == "named" and old.value == LIMITER else None)[0]


@lru_cache(maxsize=64)
def _changes(leaves: tuple[Node, ...], taps: tuple[Node, ...]) -> tuple[Node, ...]:
    """With the change of row k as the `row` k."""
    weights = {tap: tap_weight(k) for k, tap in enumerate(taps)}

    def direction(current: Node, changes: tuple[Node, ...]) -> Node | None:
        if current.op == "spatial":
            count = current.value.operands
            operands = (node("finite", each, ZERO) for each in changes[:count])
            return applied(current.value, *operands, *current.args[count:])
        if current.op in ("state", "past"):
            return weights.get(current, ONE) * node("row", value=row_of(current))
        return None

    return tangents(leaves, direction)


@lru_cache(maxsize=64)
def _moved(roots: tuple[Node, ...]) -> set[Node]:
    """The parts that depend on the direction."""
    return holding(roots, lambda each: each.op == "row")
