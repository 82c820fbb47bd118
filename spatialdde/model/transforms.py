"""Laplace transforms of the continuous kernels, K(z) = integral of p(s) exp(-z s) ds, and bounds on them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spatialdde.model.kernels import density

LARGEST_EXPONENT = 200.0
_POINTS, _WEIGHTS = legendre.leggauss(32)
_DEGREE = 17
_FAST = 20.0  # |z| times half a panel, beyond which Gauss's rule no longer follows exp(-z s)


class Spread(NamedTuple):
    """A kernel with its parameters: low and high, or mean and sd.

    The uniform and gamma transforms are exact. That of a lognormal kernel diverges left of the imaginary
    axis, so it is taken with the tail cut off, as in a run.
    """

    kind: str
    first: float
    second: float
    tail: float

    @property
    def reach(self) -> float:
        """The lag within which most of the weight lies: high, or mean + 4 sd."""
        return self.second if self.kind == "uniform" else self.first + 4 * self.second

    @property
    def shape_and_rate(self) -> tuple[float, float]:
        return (self.first / self.second) ** 2, self.first / self.second**2

    @property
    def floor(self) -> float:
        """To the right of this real part the transform exists, and does not overflow.

        Uniform: -200 / high. Lognormal: 0.8 log(tail) / the longest lag. Gamma: where K = exp(200), but at least
        1e-6 rate right of the pole at -rate.
        """
        if self.kind == "uniform":
            return -LARGEST_EXPONENT / self.second
        if self.kind == "lognormal":  # further left, the roots belong to the cut and not to the kernel
            return 0.8 * math.log(self.tail) / density(*self).edges[-1]
        shape, rate = self.shape_and_rate
        return rate * max(math.expm1(-LARGEST_EXPONENT / shape), 1e-6 - 1)

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K(z) and K'(z). For gamma, K = (1 + z / rate)^-shape; for lognormal, the sum over its panels."""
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
        edges, shape, _, head, _ = density(*self)
        half = np.diff(edges)[:, None] / 2
        lags = edges[:-1, None] + half * (1 + _POINTS)
        weights = half * _WEIGHTS * _density(shape, lags)
        return np.append(edges[0], lags), np.append(head, weights)


def _density(shape: np.ndarray, lags: np.ndarray) -> np.ndarray:
    logs = np.log(lags)
    return np.exp(shape[0] + shape[1] * logs + shape[2] * lags + shape[3] * logs**2)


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
        edges, shape, *_ = density(*spread)
        lags = np.sort(np.append(edges, spread.quadrature()[0]))
        heights = _density(shape, lags) * np.exp(-real * lags)
    mass = spread.transform(np.array([complex(real)]))[0][0].real
    return float(mass), 1.01 * float(np.abs(np.diff(heights, prepend=0, append=0)).sum())


class _Panel:
    """The integrals of p(s) exp(-z s) and of -s p(s) exp(-z s) over a range on which p is smooth."""

    def __init__(self, low: float, high: float, spread: Spread) -> None:
        self.low, self.high, self.half = low, high, (high - low) / 2
        self.lags = low + self.half * (1 + _POINTS)
        # Not from `density`, whose expanded square loses digits for a narrow kernel.
        variance = math.log1p((spread.second / spread.first) ** 2)
        distance = np.log(self.lags / spread.first) + variance / 2
        heights = np.exp(-(distance**2) / (2 * variance)) / (self.lags * math.sqrt(2 * math.pi * variance))
        both = np.column_stack([heights, -self.lags * heights]) / (1 - spread.tail)
        self.weights = self.half * _WEIGHTS[:, None] * both
        self.ends = np.tensordot(_end_derivatives(), both, 1)

    def transform(self, z: np.ndarray) -> np.ndarray:
        """Gauss's rule of 32 points, or where |z| half > 20, Filon's method.

        That is the sum over k of (q^(k)(low) exp(-z low) - q^(k)(high) exp(-z high)) / z^(k + 1), where q is the
        fit of degree 17 to p / (1 - tail), or to -s times that.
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
    edges = density(*spread).edges
    return [_Panel(edges[k], edges[k + 1], spread) for k in range(len(edges) - 1)]


@lru_cache(maxsize=1)
def _end_derivatives() -> np.ndarray:
    """From values at the Gauss points to their fit's derivatives at -1 and 1, as (2, orders, points).

    The fit is Legendre's series to degree 17, with c_n = (n + 1/2) sum_q w_q P_n(x_q) f(x_q).
    """
    fit = (np.arange(_DEGREE + 1) + 0.5)[:, None] * legendre.legvander(_POINTS, _DEGREE).T * _WEIGHTS
    orders = [legendre.legder(fit, order) for order in range(_DEGREE + 1)]
    return np.array([[legendre.legval(end, series) for series in orders] for end in (-1.0, 1.0)])
