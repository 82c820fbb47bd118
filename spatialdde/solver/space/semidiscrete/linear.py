"""The linearisation of a semidiscrete system: M dv/dt = sum_j B_j (what leaf j reads of v).

A disturbance v exp(z t) is read as K_j(z) times itself, so the roots are those of T(z) = z M - sum_j B_j K_j(z).
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, ZERO, Node, ordered, row_of
from spatialdde.model.transforms import Spread, spread_of
from spatialdde.solver.space.frozen import checked_lag
from spatialdde.solver.space.semidiscrete.equations import Known, Semidiscrete
from spatialdde.solver.space.semidiscrete.maps import Map
from spatialdde.solver.space.through import ChainRule
from spatialdde.spatial.space import NONLOCAL, Space

_WRITTEN_OUT = 700  # nodes, up to which a nonlocal term gets a matrix


class Reading(NamedTuple):
    """How a leaf reads its row. `lag` has one number, or one for each node."""

    row: int
    lag: np.ndarray
    spread: Spread | None

    @property
    def is_delayed(self) -> bool:
        return bool(self.spread or self.lag.any())

    @property
    def reach(self) -> float:
        return float(self.lag.max()) + (self.spread.reach if self.spread else 0.0)

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K(z) and K'(z), each as (z, lags)."""
        shift = np.exp(-z[:, None] * self.lag)
        value, slope = (each[:, None] for each in self.spread.transform(z + 0j)) if self.spread else (1, 0)
        both = shift * value, shift * (slope - self.lag * value)
        return both if z.dtype.kind == "c" else (both[0].real, both[1].real)


def reading_of(leaf: Node, equations: Semidiscrete, known: Known, t: float) -> Reading:
    lag, *shape = evaluate(leaf.args or [ZERO], equations.values, t, known)
    lag = checked_lag(equations.case, leaf, np.ravel(lag))
    return Reading(row_of(leaf), lag if np.ptp(lag) else lag[:1], spread_of(leaf, shape))


class Linear:
    """Of `roots`, one for each row and by default the rates, where the leaves have the values `known`.

    `local` has the sparse part of every B_j, side by side. What passes through a nonlocal term on a large mesh is
    not in it, but is in `change` and in each `Map`. `scales` has a typical size for each row. If some rows
    are `disturbed`, the others are not.
    """

    def __init__(
        self,
        equations: Semidiscrete,
        known: Known,
        scales: np.ndarray,
        roots: Sequence[Node] | None = None,
        t: float | None = None,
        disturbed: Collection[int] | None = None,
    ) -> None:
        self.equations, self.shape, self.mass = equations, equations.shape, equations.mass
        t, nodes = equations.t if t is None else t, self.shape[1]
        self.scales = np.repeat(scales, nodes)
        self.readings = [reading_of(leaf, equations, known, t) for leaf in equations.leaves]
        roots = equations.rates if roots is None else roots
        roots = [root if disturbed is None or row in disturbed else ZERO for row, root in enumerate(roots)]
        self._rule = rule = _Rule(equations, dict(known), t, roots, disturbed)
        whole, own = rule.stacked(roots), len(self.readings) * nodes
        self.local = whole[:, :own] if rule.opaque else whole
        self._felt = whole[:, own:] if rule.opaque else whole
        self._operands = [rule.stacked(each.args[: each.value.operands], each) for each in rule.opaque]
        self.has_rest = bool(rule.opaque) and bool(self._felt.count_nonzero())
        self.rows = np.array([each.row for each in self.readings], int)
        self.reach = max((each.reach for each in self.readings), default=0.0)

    @classmethod
    def at_rest(cls, equations: Semidiscrete, u: np.ndarray, scales: np.ndarray) -> Linear:
        return cls(equations, equations.at_rest(u), scales)

    def require_finite(self) -> None:
        for matrix in (self.local, self._felt) if self.has_rest else (self.local,):
            self.equations.require_finite(abs(matrix).sum(axis=1))

    def without_infinite_slopes(self) -> Linear:
        """In place. For Newton's method, which they would only slow."""
        for matrix in (self.local, *self._operands, *[self._felt] * self.has_rest):
            matrix.data[~np.isfinite(matrix.data)] = 0.0
        return self

    @cached_property
    def blocks(self) -> list[Any]:
        """The sparse part of each B_j, from the nodes of its row."""
        columns, nodes = self.local.tocsc(), self.shape[1]
        return [columns[:, k * nodes : (k + 1) * nodes] for k in range(len(self.readings))]

    def change(self, reads: np.ndarray) -> np.ndarray:
        """Of the roots, flat, as the leaves change by `reads`, of shape (leaves, nodes)."""
        found = self.local @ reads.ravel()
        return found + self.nonlocal_change(reads) if self.has_rest else found

    def nonlocal_change(self, reads: np.ndarray) -> np.ndarray:
        if reads.dtype.kind == "c":
            return self.nonlocal_change(reads.real) + 1j * self.nonlocal_change(reads.imag)
        rule, fields = self._rule, np.zeros((len(reads) + len(self._operands), self.shape[1]))
        fields[: len(reads)] = reads
        for slot, each, matrix in zip(fields[len(reads) :], rule.opaque, self._operands, strict=True):
            operands = (matrix @ fields.ravel()).reshape(each.value.operands, -1)
            slot[:] = rule.space.apply(each.value, [*operands, *rule.parameters_of(each)])
        return self._felt @ fields[len(reads) :].ravel()

    def factors(self, z: complex, derivative: int = 0) -> np.ndarray:
        """Each K_j(z), or its derivative, as (leaves, nodes)."""
        found = np.empty((len(self.readings), self.shape[1]), np.result_type(z, float))
        for row, reading in zip(found, self.readings, strict=True):
            row[:] = reading.transform(np.array([z], found.dtype))[derivative][0]
        return found

    def reads(self, factors: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return factors * vector.reshape(self.shape)[self.rows]

    def summed(self, factors: np.ndarray) -> Map:
        """sum_j B_j factors_j."""
        from scipy import sparse

        nodes = self.shape[1]
        columns = (self.rows[:, None] * nodes + np.arange(nodes)).ravel()
        shape = len(columns), len(self.scales)
        selection = sparse.csr_array((factors.ravel(), columns, np.arange(len(columns) + 1)), shape=shape)

        def rest(vector: np.ndarray) -> np.ndarray:
            return self.nonlocal_change(self.reads(factors, vector))

        return Map(self.local @ selection, self.scales, rest if self.has_rest else None)

    def at(self, z: complex) -> Map:
        """T(z)."""
        return Map(z * self.mass, self.scales).plus(self.summed(self.factors(z)), -1.0)

    def undelayed(self, z: float) -> Map:
        """z M - sum_j B_j."""
        return Map(z * self.mass, self.scales).plus(self.summed(self.factors(0.0)), -1.0)

    def slope(self, z: complex, vector: np.ndarray) -> np.ndarray:
        """T'(z) v."""
        return self.mass @ vector - self.change(self.reads(self.factors(z, 1), vector))

    @cached_property
    def rate(self) -> float:
        """A typical rate of the reactions, and of transport across the whole domain."""
        equations, (rows, nodes) = self.equations, self.shape
        has_mass, sums, across = equations.has_mass, np.zeros((rows, rows)), 0.0
        for k, reading in enumerate(self.readings):
            reads = np.zeros((len(self.readings), nodes))
            reads[k] = 1.0
            changes = np.nan_to_num(np.abs(self.change(reads)), posinf=0.0).reshape(rows, nodes)
            sums[:, reading.row] += np.median(changes, axis=1)
            if equations.case.mesh and not reading.is_delayed and has_mass[reading.row].any():
                own = np.abs(self.blocks[k].diagonal(-reading.row * nodes)[has_mass[reading.row]])
                across = max(
                    across, np.nan_to_num(np.median(own)) / nodes ** (2 / equations.case.mesh.dimension)
                )
            if k > 4 * rows + 20:  # the shells of a kernel with a speed add nothing new
                break
        count, span = equations.count, equations.case.timeline.end - equations.case.timeline.start
        sums = sums[:count, :count] + sums[:count, count:] @ sums[count:, :count]
        return float(np.abs(np.linalg.eigvals(sums)).max() + across) or 1 / span


class _Rule(ChainRule):
    """Its matrices act on the changes of the leaves, and then of the `opaque` terms, all in a row."""

    is_tolerant = False

    def __init__(
        self,
        equations: Semidiscrete,
        known: Known,
        t: float,
        roots: Sequence[Node],
        disturbed: Collection[int] | None,
    ) -> None:
        super().__init__(known, equations.values, t)
        self._disturbed = disturbed
        self.nodes, self.cells = (
            equations.shape[1],
            len(equations.case.mesh.cells) if equations.case.mesh else 0,
        )
        self.opaque = [
            each
            for each in ordered(roots, lambda part: part.op != "past")
            if each.op == "spatial"
            and each.varies & SOLUTION
            and each.value.kind in NONLOCAL
            and (self.nodes > _WRITTEN_OUT or each.value.operands > 1)
        ]
        self._slots = {each: k for k, each in enumerate((*equations.leaves, *self.opaque))}

    @property
    def space(self) -> Space:
        assert isinstance(self.values.space, Space)
        return self.values.space

    def stacked(self, roots: Sequence[Node], operator: Node | None = None) -> Any:
        """The derivatives of the roots, or of the operands of an operator, one below the other."""
        from scipy import sparse

        height = self.cells if operator and operator.value.of_cells else self.nodes
        parts = [self.derivative((root,), height) for root in roots]
        empty = sparse.csr_array((height, len(self._slots) * self.nodes))
        parts = [empty if each is None else each.tocsr() for each in parts]
        return sparse.csr_array(sparse.vstack(parts, format="csr")) if len(parts) > 1 else parts[0].copy()

    def parameters_of(self, operator: Node) -> list[Any]:
        return evaluate(operator.args[operator.value.operands :], self.values)

    def _of_leaf(self, leaf: Node) -> Any:
        if leaf.op != "spatial" and self._disturbed is not None and row_of(leaf) not in self._disturbed:
            return None
        if leaf not in self._slots:
            return super()._of_leaf(leaf)
        return self._selection(
            1 if leaf.op == "spatial" and leaf.value.is_uniform else self.nodes, self._slots[leaf]
        )

    def _selection(self, height: int, slot: int) -> Any:
        from scipy import sparse

        parts = np.ones(height), slot * self.nodes + np.arange(height), np.arange(height + 1)
        return sparse.csr_array(parts, shape=(height, len(self._slots) * self.nodes))

    def _chain(self, operator: Node) -> Any:
        return self.space.matrices(operator.value) or (
            self.space.written_out(operator.value, self.parameters_of(operator)),
        )
