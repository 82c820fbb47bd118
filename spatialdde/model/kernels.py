"""Continuous delay kernels: where each lives, and into what panels its quadrature is cut."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import Values, evaluate, evaluate_formula
from spatialdde.model.expressions.graph import Node

TERMS = 12  # of the Chebyshev series on each panel of a formula
_ENDS = np.array([-1, 1]) * (1 - 1e-7)  # of a panel, where a jump could hide from its points
_LOOKS, _MOST_PANELS, _THINNEST = 20_000, 2000, 1e-12
_NEGLIGIBLE = 1e-15


class Density(NamedTuple):
    """The density at the lag s is exp(shape[0] + shape[1] log s + shape[2] s + shape[3] log(s)^2).

    `score[k]` has the same form without the exponential: the derivative of the density's logarithm by the
    parameter k + 1. A formula has a Chebyshev `series` on each panel instead.
    """

    edges: np.ndarray  # of the panels, over each of which the density is smooth
    shape: np.ndarray
    score: np.ndarray
    head: float  # the weight of the lags below the first edge, where a gamma density may be infinite
    series: np.ndarray = np.empty((0, TERMS))


def density_of(tap: Node, values: Values) -> Density:
    first, second, *others = map(float, evaluate(tap.args[1:], values))
    if tap.value.formula is not None:
        return tabulated(tap.value.formula, first, second, tuple(others))
    return density(tap.value.kernel, first, second, tap.value.tail)


@lru_cache(maxsize=64)
def density(kind: str, first: float, second: float, tail: float) -> Density:
    """The parameters are low and high, or mean and sd. The longest lags, of weight `tail`, are cut off."""
    if kind == "uniform":
        shape = np.array([-math.log(second - first), 0, 0, 0])
        return Density(np.array([first, second]), shape, np.zeros((2, 4)), 0.0)
    return (_gamma if kind == "gamma" else _lognormal)(first, second, tail)


@lru_cache(maxsize=64)
def tabulated(formula: Node, low: float, high: float, parameters: tuple[float, ...]) -> Density:
    """Panels are halved until their series have converged, and pass through 20,000 samples of the formula."""

    def heights(lags: np.ndarray) -> np.ndarray:
        found = evaluate_formula(formula, parameters, "delay", lags)
        for bad in np.flatnonzero(~((found >= 0) & (found < np.inf)))[:1]:
            raise InputError(
                f"the weight is {found[bad]:.4g} at the delay {lags[bad]:.6g}. Keep it finite, and 0 or more."
            )
        return found

    looks = low + (high - low) * (np.arange(_LOOKS) + 0.5) / _LOOKS
    seen, points = heights(looks), chebyshev.chebpts1(TERMS)
    if not seen.any():
        raise InputError(
            f"the weight is zero from low = {low:g} to high = {high:g}. Correct it, or those ends."
        )
    pending, edges, series = [(low, high)], [low], []
    while pending:
        left, right = pending.pop()
        middle, half = (left + right) / 2, (right - left) / 2
        fit = chebyshev.chebfit(points, heights(middle + half * points), TERMS - 1)
        inside = slice(*np.searchsorted(looks, [left, right]))
        missed = np.abs(chebyshev.chebval((looks[inside] - middle) / half, fit) - seen[inside]).max(
            initial=0.0
        )
        at_ends = np.abs(chebyshev.chebval(_ENDS, fit) - heights(middle + half * _ENDS)).max()
        error = max(np.abs(fit[TERMS - 4 :]).max(), missed, at_ends)
        if error > 1e-7 * max(abs(fit[0]), 1e-4 * seen.mean()) and half > _THINNEST * (high - low):
            pending += [(middle, right), (left, middle)]
        else:
            edges.append(right)
            series.append(fit)
        if len(series) > _MOST_PANELS:
            raise InputError("the weight varies too quickly, or jumps too often, to integrate. Smooth it.")
    return Density(np.array(edges), np.zeros(4), np.zeros((2, 4)), 0.0, np.array(series))


def moments(kernel: Density) -> tuple[float, float, float]:
    """Of a formula: its total weight, and the mean and the sd of the lags."""
    points, weights = np.polynomial.legendre.leggauss(TERMS)
    halves = np.diff(kernel.edges)[:, None] / 2
    lags = kernel.edges[:-1, None] + halves * (1 + points)
    shares = halves * weights * chebyshev.chebval(points, kernel.series.T)
    mean = np.average(lags, weights=shares)
    return shares.sum(), mean, math.sqrt(abs(np.average((lags - mean) ** 2, weights=shares)))


def bulk(tap: Node, values: Values) -> tuple[float, float]:
    """The mean lag, and how long a short pulse is plainly seen through the kernel."""
    first, second = map(float, evaluate(tap.args[1:3], values))
    if tap.value.kernel == "uniform":
        return (first + second) / 2, (second - first) / 2
    if tap.value.formula is not None:
        kernel = density_of(tap, values)
        whole, mean, sd = moments(kernel)
        return mean, min(2 * sd, whole / kernel.series[:, 0].max())
    return first, min(2 * second, first)


def weight_beyond(kind: str, mean: float, sd: float, lags: np.ndarray) -> np.ndarray:
    """Of the whole gamma or lognormal kernel, before its tail is cut off.

    For gamma, Q((mean / sd)^2, s mean / sd^2), with Q the regularised upper incomplete gamma function.
    For lognormal, Phi((mu - log s) / sqrt(v)), with mu and v the mean and the variance of log s.
    """
    from scipy import special

    if kind == "gamma":
        return special.gammaincc((mean / sd) ** 2, lags * mean / sd**2)
    centre, variance = _of_the_logarithm(mean, sd)
    return special.ndtr((centre - np.log(lags)) / math.sqrt(variance))


def _of_the_logarithm(mean: float, sd: float) -> tuple[float, float]:
    """The mean and the variance of the logarithm of a lognormal lag.

    mu = log(mean) - v / 2, and v = log(1 + (sd / mean)^2).
    """
    variance = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance / 2, variance


def _gamma(mean: float, sd: float, tail: float) -> Density:
    """p(s) = rate^k s^(k - 1) exp(-rate s) / Gamma(k), with k = (mean / sd)^2 and rate = mean / sd^2."""
    from scipy import special

    k, rate = (mean / sd) ** 2, mean / sd**2
    start = max(special.gammaincinv(k, _NEGLIGIBLE), 1e-9 * k) / rate
    end = special.gammainccinv(k, tail) / rate
    by_k = np.array([math.log(rate) - special.digamma(k), 1, 0, 0])
    by_rate = np.array([k / rate, 0, -1, 0])
    return Density(
        _panels(start, end, widest=max(sd, 1 / rate), growth=2.0),
        np.array([k * math.log(rate) - math.lgamma(k), k - 1, -rate, 0]),
        np.array([(2 * k * by_k + rate * by_rate) / mean, -2 * (k * by_k + rate * by_rate) / sd]),
        float(special.gammainc(k, start * rate)),
    )


def _lognormal(mean: float, sd: float, tail: float) -> Density:
    """p(s) = exp(-(log s - mu)^2 / (2 v)) / (s sqrt(2 pi v)), with mu and v from `_of_the_logarithm`."""
    from scipy import special

    centre, variance = _of_the_logarithm(mean, sd)
    width = math.sqrt(variance)
    start, end = (math.exp(centre + width * z) for z in (special.ndtri(_NEGLIGIBLE), -special.ndtri(tail)))
    square = np.array([centre**2, -2 * centre, 0, 1]) / (2 * variance)  # (log s - centre)^2 / (2 variance)
    by_centre = np.array([-centre, 1, 0, 0]) / variance
    by_variance = (square - np.array([0.5, 0, 0, 0])) / variance - by_centre / 2
    share = 2 * sd**2 / (mean**2 + sd**2)
    return Density(
        _panels(start, end, widest=math.inf, growth=min(2.0, math.exp(width))),
        np.array([-math.log(width * math.sqrt(2 * math.pi)), -1, 0, 0]) - square,
        np.array([(by_centre - share * by_variance) / mean, share * by_variance / sd]),
        0.0,
    )


def _panels(start: float, end: float, widest: float, growth: float) -> np.ndarray:
    """A graded mesh: s_(k+1) = min(growth s_k, s_k + widest, end)."""
    edges = [start]
    while edges[-1] < end:
        edges.append(min(edges[-1] * growth, edges[-1] + widest, end))
    return np.array(edges)
