"""Splitting a linearisation into rows that feed back on each other, each part in units that make it near normal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialdde.analysis.stability.roots.characteristic import Characteristic, Delay
from spatialdde.solver.space.elements import diagonal, factorised
from spatialdde.solver.space.semidiscrete.linear import Linear
from spatialdde.solver.space.semidiscrete.maps import Map

_MILD, _WIDEST = 4.0, 600.0  # ranges of the logarithm of the drift's weights


def blocks_of(linear: Linear) -> Iterator[Block]:
    """The determinant is the product of theirs."""
    from scipy.sparse.csgraph import connected_components

    nodes = linear.shape[1]
    far = _nonlocal_sizes(linear)
    coupled = far > 0
    for reading, matrix in zip(linear.readings, linear.blocks, strict=True):
        coupled[matrix.indices[matrix.data != 0] // nodes, reading.row] = True
    count, labels = connected_components(coupled, connection="strong")
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        if linear.equations.has_mass[members].any():
            yield Block(linear, members, far[np.ix_(members, members)])


def block_of(linear: Linear, rows: np.ndarray) -> Block:
    return Block(linear, rows, _nonlocal_sizes(linear)[np.ix_(rows, rows)])


def _nonlocal_sizes(linear: Linear) -> np.ndarray:
    """Roughly, how strongly each row acts on each other through terms that have no matrix."""
    rows, nodes = linear.shape
    sizes, rng = np.zeros((rows, rows)), np.random.default_rng(0)
    for row in range(rows if linear.has_rest else 0):
        factors = linear.factors(0.37j * linear.rate) * (linear.rows == row)[:, None]
        for field in (1.0, rng.choice([-1.0, 1.0], nodes)):
            felt = np.abs(linear.nonlocal_change(factors * field)).reshape(rows, nodes).max(axis=1)
            sizes[:, row] = np.maximum(sizes[:, row], felt)
    return sizes


class Block:
    """The unknowns `kept` of some rows. Its vectors are in units of `scales`, and so are its matrices."""

    def __init__(self, linear: Linear, rows: np.ndarray, far: np.ndarray) -> None:
        self.linear, self.rows, self.nodes, self._far = linear, rows, linear.shape[1], far
        self.kept = (rows[:, None] * self.nodes + np.arange(self.nodes)).ravel()
        self.has_mass, self.has_rest = linear.equations.has_mass[rows].ravel(), bool(far.any())
        within = {k: linear.blocks[k].tocsr()[self.kept] for k, row in enumerate(linear.rows) if row in rows}
        self._parts = {k: each for k, each in within.items() if self.has_rest or each.count_nonzero()}
        self.readings = {k: linear.readings[k] for k in self._parts}
        self.delayed = [k for k, each in self.readings.items() if each.is_delayed]
        self.reach = max((self.readings[k].reach for k in self.delayed), default=0.0)
        # A typical distance between roots.
        self.unit = min(linear.rate, 1 / self.reach) if self.reach else linear.rate

    def place(self, k: int) -> int:
        """Which of its rows the leaf k reads."""
        return int(np.searchsorted(self.rows, self.readings[k].row))

    @cached_property
    def delays(self) -> dict[int, list[Delay]]:
        """For each leaf, its shortest and its longest."""
        return {
            k: [Delay(float(lag), each.spread) for lag in {each.lag.min(), each.lag.max()}]
            for k, each in self.readings.items()
        }

    @cached_property
    def is_local(self) -> bool:
        """Whether each node is on its own."""
        entries = (each.tocoo() for each in self._parts.values())
        return not self.has_rest and all((each.row % self.nodes == each.col).all() for each in entries)

    @property
    def is_pointwise(self) -> bool:
        """Whether each node has a characteristic equation of its own."""
        return self.is_local and self.has_mass.all() and not self.linear.equations.is_consistent

    def by_node(self) -> Iterator[tuple[Characteristic, int]]:
        """Each distinct equation of a pointwise block, and the number of nodes that have it."""
        size, every = len(self.rows), np.arange(self.nodes)
        numbers = [np.zeros(self.nodes)]
        for k, part in self._parts.items():
            numbers += [
                self.readings[k].lag + 0 * every,
                *(part.diagonal(-row * self.nodes) for row in range(size)),
            ]
        for column, count in zip(*np.unique(np.array(numbers).T, axis=0, return_counts=True), strict=True):
            matrices: dict[Delay, np.ndarray] = {}
            for k, (lag, *slopes) in zip(self._parts, column[1:].reshape(-1, size + 1), strict=True):
                delay = Delay(float(lag), self.readings[k].spread)
                matrices.setdefault(delay, np.zeros((size, size)))[:, self.place(k)] += slopes
            yield Characteristic(matrices.pop(Delay(0.0, None), np.zeros((size, size))), matrices), int(count)

    @cached_property
    def scales(self) -> np.ndarray:
        from scipy.linalg import matrix_balance

        sizes = self._far.copy()
        for k, part in self._parts.items():
            sizes[:, self.place(k)] += (abs(part) @ np.ones(self.nodes)).reshape(-1, self.nodes).mean(axis=1)
        np.fill_diagonal(sizes, 0.0)
        by_row = matrix_balance(sizes, permute=False, separate=True)[1][0]
        return np.outer(by_row, self._drift_weights / np.sqrt(self.linear.equations.sizes)).ravel()

    @cached_property
    def parts(self) -> dict[int, Any]:
        """The sparse part of each leaf's matrix, with a column for each unknown."""
        from scipy import sparse

        found, size = {}, len(self.kept)
        for k, part in self._parts.items():
            entries = part.tocoo()
            columns = entries.col + self.place(k) * self.nodes
            data = entries.data * self.scales[columns] / self.scales[entries.row]
            found[k] = sparse.csr_array((data, (entries.row, columns)), shape=(size, size))
        return found

    @cached_property
    def far(self) -> np.ndarray:
        by_row = self.scales[:: self.nodes]
        return self._far * by_row / by_row[:, None]

    @cached_property
    def mass(self) -> Any:
        return self.scaled(Map(self.linear.mass, self.linear.scales)).sparse

    def scaled(self, whole: Map) -> Map:
        part, scales = whole.within(self.kept), self.scales
        matrix = (diagonal(1 / scales) @ part.sparse @ diagonal(scales)).tocsr()
        own = Map(matrix, np.ones(len(scales)))
        if (rest := part.rest) is None or not self.has_rest:
            return own
        return replace(own, rest=lambda vector: rest(scales * vector) / scales)

    def change(self, reads: dict[int, np.ndarray]) -> np.ndarray:
        """For what some leaves read."""
        scales = self.scales
        fields = np.zeros((len(self.linear.readings), self.nodes), np.result_type(*reads.values()))
        for k, field in reads.items():
            fields[k] = field * scales.reshape(-1, self.nodes)[self.place(k)]
        return self.linear.change(fields)[self.kept] / scales

    @cached_property
    def _drift_weights(self) -> np.ndarray:
        """Under drift an eigenfunction goes as exp(c x / 2 D), which lets rounding move its root.

        The weights' logarithms d fit 2 (d_i - d_j) = log(m_i A_ij / m_j A_ji) by least squares, over each row's
        own edges. Each counts by its strength, as the weak links of a kernel would hide the drift.
        """
        from scipy import sparse

        masses, ends, ratios, strengths = self.linear.equations.sizes, [], [], []
        for k in (k for k in self._parts if k not in self.delayed and not self.has_rest):
            own = slice(self.place(k) * self.nodes, (self.place(k) + 1) * self.nodes)
            flows = (diagonal(masses * self.has_mass[own]) @ self._parts[k][own]).tocsr()
            edges = flows.tocoo()
            back = np.ravel(flows[edges.col, edges.row]) if edges.nnz else np.empty(0)
            both = (edges.row < edges.col) & (
                np.minimum(edges.data, back) > 1e-9 * np.maximum(edges.data, back)
            )
            kept = both | ~self.has_mass[own][edges.col]  # a given value goes with its neighbours
            ends.append(np.array([edges.row[kept], edges.col[kept]]))
            ratios.append(np.log(np.where(both, edges.data / np.where(both, back, 1), 1)[kept]) / 2)
            strength = np.sqrt(np.where(both, edges.data * back, 0.0))
            strongest = np.full(self.nodes, 1e-300)
            np.maximum.at(strongest, edges.row, strength)
            strengths.append(np.where(both, strength / strongest[edges.row], 1.0)[kept])
        if not ratios or np.abs(wanted := np.concatenate(ratios)).sum() < _MILD:
            return np.ones(self.nodes)
        pairs, signs = np.hstack(ends), np.repeat([1.0, -1.0], len(wanted))
        rises = sparse.csr_array(
            (signs, (np.tile(np.arange(len(wanted)), 2), pairs.ravel())), (len(wanted), self.nodes)
        )
        weighted = rises.T @ diagonal(np.concatenate(strengths))
        logs = factorised(weighted @ rises + diagonal(np.full(self.nodes, 1e-11))).solve(weighted @ wanted)
        logs = (logs - (logs.max() + logs.min()) / 2) * min(1.0, _WIDEST / (np.ptp(logs) or 1.0))
        entries = [each.tocoo() for each in self._parts.values() if each.nnz]
        plain = max(np.abs(each.data).max() for each in entries)
        while np.ptp(logs) > _MILD:  # a nonlocal term may forbid so steep a weight
            if all(
                np.abs(each.data * np.exp(logs[each.col] - logs[each.row % self.nodes])).max() < 3 * plain
                for each in entries
            ):
                return np.exp(logs)
            logs /= 2
        return np.ones(self.nodes)
