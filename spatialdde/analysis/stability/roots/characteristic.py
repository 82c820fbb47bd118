"""The characteristic equation det(z I - A - sum_j B_j exp(-z lag_j) K_j(z)) = 0, and bounds on its roots."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialdde.model.transforms import LARGEST_EXPONENT, Spread
from spatialdde.solver.space.linearisation import Term

_LONGEST_CHAIN = 25
_LADDER = np.cumprod([1.0] + [0.7] * 20 + [0.3] * 20 + [1e-2] * 15)
_NUMBERS_AT_ONCE = 200_000


class Delay(NamedTuple):
    lag: float
    spread: Spread | None

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """exp(-z lag) K(z) and its derivative, with K = 1 for a single delay."""
        shift = np.exp(-self.lag * z)
        value, slope = self.spread.transform(z) if self.spread else (1, 0)
        return shift * value, shift * (slope - self.lag * value)

    def bound(self, real: float, imag: np.ndarray) -> np.ndarray:
        """exp(-real lag) times the bound on |K|: a bound on the transform where Re z >= real and |Im z| >= imag."""
        return np.exp(-self.lag * real) * (
            self.spread.bound(real, imag) if self.spread else np.ones(len(imag))
        )


class Characteristic:
    """Of the linear system du/dt = instant u + the sum of `delayed[delay]` times u at that delay."""

    def __init__(self, instant: np.ndarray, delayed: Mapping[Delay, np.ndarray]) -> None:
        self.instant, self.size = instant, len(instant)
        self.delayed = {delay: matrix for delay, matrix in delayed.items() if matrix.any()}
        self._stack = np.array(list(self.delayed.values())).reshape(-1, self.size**2)

    @classmethod
    def from_terms(cls, terms: Iterable[Term], size: int, node: int = 0) -> Characteristic:
        matrices: dict[Delay, np.ndarray] = {}
        for term in terms:
            matrix = matrices.setdefault(Delay(float(term.lag[node]), term.spread), np.zeros((size, size)))
            matrix[:, term.column] += term.slopes[:, node]
        return cls(matrices.pop(Delay(0.0, None), np.zeros((size, size))), matrices)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.abs(self.instant) + np.abs(self._stack).sum(axis=0).reshape(self.instant.shape)

    @cached_property
    def rate(self) -> float:
        """The fastest rate in the system, whatever the units of its species.

        The spectral radius of |A| + sum_j |B_j|, with absolute values entry by entry.
        """
        return float(np.abs(np.linalg.eigvals(self.sizes)).max())

    @cached_property
    def reach(self) -> float:
        """The longest delay that matters."""
        return max((lag + (spread.reach if spread else 0) for lag, spread in self.delayed), default=0.0)

    @cached_property
    def unit(self) -> float:
        """A typical distance between roots: min(rate, 1 / reach)."""
        return min(self.rate, 1 / self.reach) if self.delayed else self.rate

    @cached_property
    def floor(self) -> float:
        """Roots are sought to the right of this real part."""
        floors = [-LARGEST_EXPONENT / lag for lag, _ in self.delayed if lag]
        return max([-math.inf, *floors, *(spread.floor for _, spread in self.delayed if spread)])

    def blocks(self) -> list[np.ndarray]:
        """The groups of species that feed back on each other. The determinant is the product of theirs."""
        from scipy.sparse.csgraph import connected_components

        if (self.sizes + np.eye(self.size)).all():
            return [np.arange(self.size)]
        count, labels = connected_components(self.sizes != 0, connection="strong")
        return [np.flatnonzero(labels == label) for label in range(count)]

    def part(self, rows: np.ndarray) -> Characteristic:
        pick = np.ix_(rows, rows)
        return Characteristic(self.instant[pick], {delay: each[pick] for delay, each in self.delayed.items()})

    def damped(self, rates: np.ndarray) -> Characteristic:
        return Characteristic(self.instant - np.diag(rates), self.delayed)

    def times(self, factor: float) -> Characteristic:
        return Characteristic(
            factor * self.instant, {delay: factor * each for delay, each in self.delayed.items()}
        )

    def plus(self, other: Characteristic, factor: float) -> Characteristic:
        added = other.times(factor)
        delays = dict.fromkeys([*self.delayed, *added.delayed])
        none = np.zeros_like(self.instant)
        summed = {delay: self.delayed.get(delay, none) + added.delayed.get(delay, none) for delay in delays}
        return Characteristic(self.instant + added.instant, summed)

    def chained(self) -> Characteristic:
        """With each short gamma kernel of whole shape as a chain of stages, whose roots have no floor.

        The linear chain trick: dy_k/dt = rate (y_(k-1) - y_k) from y_0 = u, and y_shape is the kernel's integral.
        """
        equation = self
        for delay in self.delayed:
            if delay.spread and delay.spread.kind == "gamma":
                shape, rate = delay.spread.shape_and_rate
                if abs(shape - round(shape)) < 1e-9 * shape and shape < _LONGEST_CHAIN + 0.5:
                    equation = equation._with_chain(delay, round(shape), rate)
        return equation

    def matrices(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The characteristic matrix and its derivative at each z.

        M(z) = z I - A - sum_j B_j T_j(z) and M'(z) = I - sum_j B_j T_j'(z), where T_j = exp(-z lag_j) K_j(z).
        """
        factors = np.array([delay.transform(z) for delay in self.delayed]).reshape(-1, 2, len(z))
        value, slope = (factors.transpose(1, 2, 0) @ self._stack).reshape(2, len(z), self.size, self.size)
        identity = np.eye(self.size)
        return z[:, None, None] * identity - self.instant - value, identity - slope

    def logarithm(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The determinant's logarithm, up to 2 pi i, and the derivative of that; infinite at a root.

        By Jacobi's formula, (log det M)' = trace(M^-1 M').
        """
        if len(z) > 1 and len(z) * (self.size**2 + len(self.delayed)) > _NUMBERS_AT_ONCE:
            logs, slopes = zip(*map(self.logarithm, np.array_split(z, 2)), strict=True)
            return np.concatenate(logs), np.concatenate(slopes)
        value, slope = self.matrices(z)
        if self.size == 1:
            return np.log(value.ravel()), np.where(value == 0, np.inf, slope / value).ravel()
        phase, size = np.linalg.slogdet(value)
        regular = np.isfinite(size)
        traces = np.where(phase == 0, np.inf, np.nan).astype(complex)
        traces[regular] = np.einsum("kii->k", np.linalg.solve(value[regular], slope[regular]))
        return size + 1j * np.angle(phase), traces

    def right_bound(self, real: float) -> float:
        """No root with Re z >= real has a real part above this.

        It is the rightmost eigenvalue of diag(A) + C, with C from `_couplings` at imag = 0.
        """
        couplings = self._couplings(real, np.zeros(1))[0]
        return float(np.linalg.eigvals(couplings + np.diag(self.instant.diagonal())).real.max())

    def height_bound(self, real: float) -> float:
        """No root with Re z >= real has |Im z| above this, nor has one after `damped`.

        A root needs spectral radius(C / |z - diagonal|) >= 1, where C bounds the other entries' sizes.
        """
        heights = 1.01 * np.abs(np.linalg.eigvals(self._couplings(real, np.zeros(1))[0])).max() * _LADDER
        if not heights[0]:
            return 0.0
        distances = np.hypot(np.maximum(real - self.instant.diagonal(), 0), heights[:, None])
        radii = np.abs(np.linalg.eigvals(self._couplings(real, heights) / distances[:, :, None])).max(axis=1)
        return float(heights[radii < 1].min(initial=heights[0]))

    def _couplings(self, real: float, imag: np.ndarray) -> np.ndarray:
        """C = |A| off its diagonal + sum_j |B_j| times the bound on the transform of delay j, for each `imag`."""
        factors = np.array([delay.bound(real, imag) for delay in self.delayed]).reshape(-1, len(imag))
        delayed = (factors.T @ np.abs(self._stack)).reshape(len(imag), self.size, self.size)
        return delayed + np.abs(self.instant) * (1 - np.eye(self.size))

    def _with_chain(self, delay: Delay, stages: int, rate: float) -> Characteristic:
        columns = np.flatnonzero(self.delayed[delay].any(axis=0))
        extra = stages * len(columns)
        instant = np.pad(self.instant, (0, extra))
        delayed = {each: np.pad(matrix, (0, extra)) for each, matrix in self.delayed.items()}
        slopes = delayed.pop(delay)
        target = delayed.setdefault(Delay(delay.lag, None), np.zeros_like(instant)) if delay.lag else instant
        for column, chain in zip(columns, self.size + np.arange(extra).reshape(-1, stages), strict=True):
            instant[chain, chain] = -rate
            instant[chain, [column, *chain[:-1]]] = rate
            target[:, chain[-1]] += slopes[:, column]
        return Characteristic(instant, delayed)
