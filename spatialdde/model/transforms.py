"""Laplace transforms of the continuous kernels, K(z) = integral of p(s) exp(-z s) ds, and bounds on them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spatialdde.model.expressions.evaluate import evaluate_formula
from spatialdde.model.expressions.graph import Node
from spatialdde.model.kernels import Density, density, moments, tabulated

LARGEST_EXPONENT = 200.0
_POINTS, _WEIGHTS = legendre.leggauss(32)
_DEGREE = 17
_FAST = 20.0  # |z| times half a panel, beyond which Gauss's rule no longer follows exp(-z s)


class Spread(NamedTuple):
    """A kernel with its parameters: low and high, or mean and sd. A `formula` has `others` too.

    The uniform and gamma transforms are exact. That of a lognormal kernel diverges left of the imaginary
    axis, so it is taken with the tail cut off, as in a run.
    """

    kind: str
    first: float
    second: float
    tail: float
    formula: Node | None = None
    others: tuple[float, ...] = ()

    @property
    def density(self) -> Density:
        if self.formula is not None:
            return tabulated(self.formula, self.first, self.second, self.others)
        return density(self.kind, self.first, self.second, self.tail)

    @property
    def has_ends(self) -> bool:
        return self.kind not in ("gamma", "lognormal")

    @property
    def reach(self) -> float:
        """The lag within which most of the weight lies: high, or mean + 4 sd."""
        return self.second if self.has_ends else self.first + 4 * self.second

    @property
    def shape_and_rate(self) -> tuple[float, float]:
        return (self.first / self.second) ** 2, self.first / self.second**2

    @property
    def floor(self) -> float:
        """To the right of this real part the transform exists, and does not overflow.

        With ends: -200 / high. Lognormal: 0.8 log(tail) / the longest lag. Gamma: where K = exp(200), but at least
        1e-6 rate right of the pole at -rate.
        """
        if self.has_ends:
            return -LARGEST_EXPONENT / self.second if self.second else -math.inf
        if self.kind == "lognormal":  # further left, the roots belong to the cut and not to the kernel
            return 0.8 * math.log(self.tail) / self.density.edges[-1]
        shape, rate = self.shape_and_rate
        return rate * max(math.expm1(-LARGEST_EXPONENT / shape), 1e-6 - 1)

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K(z) and K'(z). For gamma, K = (1 + z / rate)^-shape; with no closed form, the sum over its panels."""
        if self.kind == "gamma":
            from scipy.special import log1p

            shape, rate = self.shape_and_rate
            value = np.exp(-shape * log1p(z / rate))
            return value, -shape * value / (z + rate)
        if self.kind == "uniform":
            return _uniform(self.first, self.second, z)
        both = np.sum([panel.transform(z) for panel in _panels(self)], axis=0)
        return both[:, 0], both[:, 1]

    def bound(self, real: float, imag: np.ndarray) -> np.ndarray:
        """A bound on |K(z)| where Re z >= real and |Im z| >= imag.

        For gamma, |1 + (real + i imag) / rate|^-shape. Else min(K(real), V / imag), with V the total variation
        of p(s) exp(-real s).
        """
        if self.kind == "gamma":
            shape, rate = self.shape_and_rate
            return np.hypot(1 + real / rate, imag / rate) ** -shape
        mass, variation = _mass_and_variation(self, real)
        return np.fmin(mass, variation / imag)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Lags and weights that average a smooth function.

        Gauss's rule of 32 points x, w on each panel: s = middle + half x, with the weight half w p(s).
        The first edge has the weight of all lags below it.
        """
        edges, head = self.density.edges, self.density.head
        half = np.diff(edges)[:, None] / 2
        lags = edges[:-1, None] + half * (1 + _POINTS)
        weights = half * _WEIGHTS * self.heights(lags)
        return np.append(edges[0], lags), np.append(head, weights)

    def heights(self, lags: np.ndarray) -> np.ndarray:
        """The density at lags within its panels."""
        if self.formula is not None:
            return evaluate_formula(self.formula, self.others, "delay", lags) / moments(self.density)[0]
        if (
            self.kind == "lognormal"
        ):  # not from `density`, whose expanded square loses digits for a narrow kernel
            variance = math.log1p((self.second / self.first) ** 2)
            distance = np.log(lags / self.first) + variance / 2
            return np.exp(-(distance**2) / (2 * variance)) / (
                lags * math.sqrt(2 * math.pi * variance) * (1 - self.tail)
            )
        shape = self.density.shape
        return np.exp(shape[0] + shape[1] * np.log(lags) + shape[2] * lags)


def spread_of(leaf: Node, parameters: Sequence[Any]) -> Spread | None:
    """Of a `state` or `past` node, from the values of its arguments after the lag."""
    if not len(parameters):
        return None
    first, second, *others = (np.ravel(each).item(0) for each in parameters)
    return Spread(leaf.value.kernel, first, second, leaf.value.tail, leaf.value.formula, tuple(others))


def _uniform(low: float, high: float, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """K = exp(-z low) (1 - exp(-w)) / w with w = z (high - low), and K'. By Taylor's series where |w| < 1e-4."""
    width = high - low
    w = z * width
    small = np.abs(w) < 1e-4
    safe = np.where(small, 1, w)
    value = np.where(small, 1 - w / 2 + w**2 / 6 - w**3 / 24, -np.expm1(-safe) / safe)
    slope = np.where(small, w / 3 - 1 / 2 - w**2 / 8, (np.exp(-safe) - value) / safe)
    shift = np.exp(-z * low)
    return shift * value, shift * (width * slope - low * value)


@lru_cache(maxsize=256)
def _mass_and_variation(spread: Spread, real: float) -> tuple[float, float]:
    """Of p(s) exp(-real s). Integration by parts bounds |K| by its total variation over |Im z|.

    The mass is K(real). The variation is 1.01 sum |h_(k+1) - h_k| over sampled heights h, from 0 and back to 0.
    """
    if spread.kind == "uniform":
        lags = np.array([spread.first, spread.second])
        heights = np.exp(-real * lags) / (spread.second - spread.first)
    else:
        lags = spread.quadrature()[0][1:]
        heights = spread.heights(lags) * np.exp(-real * lags)
    mass = spread.transform(np.array([complex(real)]))[0][0].real
    return float(mass), 1.01 * float(np.abs(np.diff(heights, prepend=0, append=0)).sum())


class _Panel:
    """The integrals of p(s) exp(-z s) and of -s p(s) exp(-z s) over a range on which p is smooth."""

    def __init__(self, low: float, high: float, spread: Spread) -> None:
        self.low, self.high, self.half = low, high, (high - low) / 2
        self.lags = low + self.half * (1 + _POINTS)
        heights = spread.heights(self.lags)
        both = np.column_stack([heights, -self.lags * heights])
        self.weights = self.half * _WEIGHTS[:, None] * both
        self.ends = np.tensordot(_end_derivatives(), both, 1)

    def transform(self, z: np.ndarray) -> np.ndarray:
        """Gauss's rule of 32 points, or where |z| half > 20, Filon's method.

        That is the sum over k of (q^(k)(low) exp(-z low) - q^(k)(high) exp(-z high)) / z^(k + 1), where q is the
        fit of degree 17 to p, or to -s times that.
        """
        result = np.empty((len(z), 2), complex)
        fast = np.abs(z) * self.half > _FAST
        result[~fast] = np.exp(-z[~fast, None] * self.lags) @ self.weights
        if fast.any():  # integration by parts, which is exact for the polynomial that fits p
            w = z[fast, None]
            left, right = (w * self.half) ** -np.arange(_DEGREE + 1) @ self.ends
            result[fast] = (left * np.exp(-w * self.low) - right * np.exp(-w * self.high)) / w
        return result


@lru_cache(maxsize=16)
def _panels(spread: Spread) -> list[_Panel]:
    edges = spread.density.edges
    return [_Panel(edges[k], edges[k + 1], spread) for k in range(len(edges) - 1)]


@lru_cache(maxsize=1)
def _end_derivatives() -> np.ndarray:
    """From values at the Gauss points to their fit's derivatives at -1 and 1, as (2, orders, points).

    The fit is Legendre's series to degree 17, with c_n = (n + 1/2) sum_q w_q P_n(x_q) f(x_q).
    """
    fit = (np.arange(_DEGREE + 1) + 0.5)[:, None] * legendre.legvander(_POINTS, _DEGREE).T * _WEIGHTS
    orders = [legendre.legder(fit, order) for order in range(_DEGREE + 1)]
    return np.array([[legendre.legval(end, series) for series in orders] for end in (-1.0, 1.0)])
