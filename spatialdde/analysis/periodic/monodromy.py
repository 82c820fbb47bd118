"""The linearised equations over one period, by the Radau IIA method of three stages."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from spatialdde.analysis.periodic.grid import SLOPES, Grid, Taps
from spatialdde.analysis.stability.sparse.blocks import block_of
from spatialdde.errors import SolveError
from spatialdde.solver.space.semidiscrete.linear import Linear
from spatialdde.solver.space.semidiscrete.maps import Map, Product, krylov

_SHIFT = 1e-6
_DENSE = 40  # unknowns in a history


class Overflow(SolveError):
    """A disturbance outgrows the floating-point numbers."""


class Monodromy:
    """Of the sum of some `series` of linearisations, each with one for every point of the grid.

    Only the `rows` are disturbed. A history has their values at the points from `first` to -1.
    """

    def __init__(self, grid: Grid, series: Sequence[Sequence[Linear]], rows: np.ndarray) -> None:
        self.grid, self.series, start = grid, series, series[0][0]
        self.shape, self.mass, count = start.shape, start.mass, start.equations.count
        block = block_of(start, rows)
        self.kept, self.scales = block.kept, block.scales
        self._taps = [
            {
                k: grid.taps(point, each, each.row >= count)
                for k, each in enumerate(linear.readings)
                if each.row in rows
            }
            for point, linear in enumerate(series[0])
        ]
        self._delayed = [
            {k: each for k, each in taps.items() if each.points.min() < point - point % 3}
            for point, taps in enumerate(self._taps)
        ]
        self.first = min([-1, *(each.points.min() for taps in self._delayed for each in taps.values())])
        self._own = [
            [self._within_the_step(linears, k) for k in range(len(grid.widths))] for linears in series
        ]
        self.weigh([1.0] + [0.0] * (len(series) - 1))

    def weigh(self, weights: Sequence[float]) -> None:
        """Set the factor of each series."""
        self._weights, self._solves = weights, []
        for step, matrix in enumerate(self._slopes):
            for weight, own in zip(weights, self._own, strict=True):
                matrix = matrix.plus(own[step], -weight) if weight else matrix
            self._solves.append(matrix.inverse())

    def period_from(self, history: np.ndarray, forces: np.ndarray | None = None) -> np.ndarray:
        """The history, and then the values at the period's points. `forces` adds to the rates at each."""
        values = np.zeros((len(history) + len(self.grid.times), *self.shape))
        flat = values.reshape(len(values), -1)
        flat[: len(history), self.kept] = history
        for step, (width, solve) in enumerate(zip(self.grid.widths, self._solves, strict=True)):
            now = 3 * step - self.first
            right = np.outer(-SLOPES[:, 0] / width, self.mass @ flat[now - 1])
            for line, point in zip(right, range(3 * step, 3 * step + 3), strict=True):
                if self._delayed[point]:
                    rows = self.series[0][point].rows
                    reads = np.zeros((len(rows), self.shape[1]))
                    for k, taps in self._delayed[point].items():
                        reads[k] = taps.of(values[:, rows[k]], self.first)
                    for weight, linears in zip(self._weights, self.series, strict=True):
                        line += weight * linears[point].change(reads)
            right = right if forces is None else right + forces[3 * step : 3 * step + 3]
            flat[now : now + 3, self.kept] = solve(right[:, self.kept].ravel()).reshape(3, -1)
        return flat[:, self.kept]

    def multipliers(self, count: int, start: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The largest first, and the history that goes with that one."""
        size = -self.first * len(self.kept)

        def product(history: np.ndarray) -> np.ndarray:
            later = (
                self.period_from(history.reshape(-self.first, -1) * self.scales)[self.first :] / self.scales
            )
            if not np.abs(later).max() < 1e150:
                raise Overflow(
                    "a disturbance grows beyond all numbers within one period. Use `stability` at one time."
                )
            return later.ravel()

        if size <= max(_DENSE, count + 2):
            values, vectors = np.linalg.eig(np.array([product(each) for each in np.eye(size)]).T)
        else:
            start = np.random.default_rng(0).normal(size=size) if start is None else start
            values, vectors = _largest(product, count, start)
        order = np.lexsort((-values.imag, -np.abs(values)))
        return values[order].astype(complex), vectors[:, order[0]]

    def repeating(self, forces: np.ndarray) -> np.ndarray:
        """The solution at the period's points that has the same history. A small shift keeps conserved totals."""
        points = len(self.grid.times)
        before = np.arange(self.first, 0) % points

        def product(scaled: np.ndarray) -> np.ndarray:
            return (1 + _SHIFT) * scaled - (
                self.period_from(scaled.reshape(points, -1)[before] * self.scales)[-points:] / self.scales
            ).ravel()

        forced = self.period_from(np.zeros((len(before), len(self.kept))), forces)[-points:] / self.scales
        return krylov(product, forced.ravel(), 1e-8).reshape(points, -1) * self.scales

    @cached_property
    def _slopes(self) -> list[Map]:
        from scipy import sparse

        whole = sparse.csr_array(sparse.kron(SLOPES[:, 1:], self.mass[self.kept][:, self.kept]))
        return [Map(whole / width, np.tile(self.scales, 3)) for width in self.grid.widths]

    def _within_the_step(self, linears: Sequence[Linear], step: int) -> Map:
        """How the rates at a step's points depend on the values at them."""
        from scipy import sparse

        points, size, blocks = range(3 * step, 3 * step + 3), len(self.kept), {}
        for i, point in enumerate(points):
            for j, other in enumerate(points):
                factors = np.zeros((len(linears[point].rows), self.shape[1]))
                for k, taps in self._taps[point].items():
                    factors[k] = _weight_of(taps, other)
                if factors.any() or i == j:
                    whole = linears[point].summed(factors)
                    blocks[i, j] = whole if size == len(whole.scales) else whole.within(self.kept)
        rests: dict[tuple[int, int], Callable[..., Any]] = {
            place: each.rest for place, each in blocks.items() if each.rest
        }

        def rest(vector: np.ndarray) -> np.ndarray:
            found = np.zeros((3, size))
            for (i, j), part in rests.items():
                found[i] += part(vector.reshape(3, size)[j])
            return found.ravel()

        matrix = sparse.bmat(
            [[blocks[i, j].sparse if (i, j) in blocks else None for j in range(3)] for i in range(3)]
        )
        return Map(sparse.csr_array(matrix), np.tile(self.scales, 3), rest if rests else None)


def _largest(product: Product, count: int, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A delay of many periods crowds the multipliers. Then fewer are sought, in a larger space."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    operator = LinearOperator((len(start),) * 2, product, dtype=float)
    for wanted, depth in ((count, 3 * count + 12), (min(count, 3), 100)):
        with suppress(ArpackError):
            values, vectors = eigs(
                operator, wanted, v0=start, ncv=min(len(start) - 1, depth), tol=1e-10, maxiter=40
            )
            return values, vectors
    raise SolveError(
        "the largest Floquet multiplier cannot be told from its neighbours. Give a multiple of the period."
    )


def _weight_of(taps: Taps, point: int) -> np.ndarray:
    return (taps.weights * (taps.points == point)).sum(axis=0)
