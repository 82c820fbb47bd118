"""A kernel that depends on the distance alone, and its weight on each pixel of a grid.

A kernel is given by B(r), its weight beyond the distance r. On a line, a pixel from a to b has (B(a) - B(b)) / 2.
In the plane, by Gauss's theorem, it has the integral of -B(r) d(angle) / (2 pi) round its rim. Each rim is
shared, so the weights add up to B(0) however narrow or rough the kernel is.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import evaluate_formula
from spatialdde.model.expressions.spatial import Radial

Beyond = Callable[[np.ndarray], np.ndarray]
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_PER_PIXEL, _HALVINGS, _MOST_PIECES = 8, 500, 2_000_000  # of a formula's table


def reach_of(kernel: Radial, width: float, lost: float) -> float:
    """The distance beyond which at most the weight `lost` lies. A formula's width is its radius, or infinite."""
    folds = -math.log(lost)
    return width * {"gaussian": math.sqrt(2 * folds), "exponential": folds + math.log(2 * folds)}.get(
        kernel.type, 1
    )


def typical_distance(kernel: Radial, parameters: Sequence[float], dimension: int, diameter: float) -> float:
    """Its width; for a formula, the distance within which two thirds of the size of its weight lie."""
    if kernel.formula is None:
        return parameters[0]
    r = min(parameters[0], diameter) * np.geomspace(1e-9, 1, 2000)
    shares = np.cumsum(
        np.nan_to_num(np.abs(evaluate_formula(kernel.formula, parameters[1:], "distance", r))) * r**dimension
    )
    return float(r[np.searchsorted(shares, shares[-1] * 2 / 3)] if shares[-1] else diameter)


def beyond_of(
    kernel: Radial, parameters: Sequence[float], dimension: int, reach: float, pixel: float
) -> Beyond:
    """Less 1 if the kernel is wider than `reach`: only differences count, and so they keep their digits."""
    from scipy.special import gammainc, gammaincc

    width, is_wide = parameters[0], parameters[0] > reach
    if kernel.type == "top-hat":
        return lambda r: (not is_wide) - np.minimum(r / width, 1.0) ** dimension
    if kernel.type != "formula":
        power = 2 if kernel.type == "gaussian" else 1
        tail = (lambda *each: -gammainc(*each)) if is_wide else gammaincc
        return lambda r: tail(dimension / power, (r / width) ** power / power)

    def density(r: np.ndarray) -> np.ndarray:
        assert kernel.formula is not None
        found = evaluate_formula(kernel.formula, parameters[1:], "distance", r)
        for bad in r[~np.isfinite(found)][:1]:
            raise InputError(
                f"the weight is not a finite number at the distance {bad:.6g}. Correct it, or the radius."
            )
        return found * (2 if dimension == 1 else 2 * np.pi * r)

    edges, pieces = _integrated(density, np.append(np.arange(0, reach, pixel / _PER_PIXEL), reach))
    tails = np.append(np.cumsum(pieces[::-1])[::-1], 0.0)
    return lambda r: np.interp(r, edges, tails)


def _integrated(density: Beyond, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of some pieces, and the integral over each. They are halved toward a jump, a peak or a pole."""

    def gauss(low: np.ndarray, width: np.ndarray) -> np.ndarray:
        return density(low[:, None] + width[:, None] * (1 + _POINTS) / 2) @ _WEIGHTS * width / 2

    end, edges = edges[-1], np.union1d(edges, edges[1] / 2.0 ** np.arange(40))
    low, width, done = edges[:-1], np.diff(edges), []
    size = np.abs(gauss(low, width)).sum()
    for _ in range(_HALVINGS):
        # Unequal parts, whose points leave no gap in which a jump could hide from both rules.
        parts = gauss(low, 0.02 * width) + gauss(low + 0.02 * width, 0.96 * width)
        parts += gauss(low + 0.98 * width, 0.02 * width)
        is_rough = np.abs(parts - gauss(low, width)) > 1e-13 * size
        done.append((low[~is_rough], parts[~is_rough]))
        low, width = np.r_[low[is_rough], (low + width / 2)[is_rough]], np.tile(width[is_rough] / 2, 2)
        if not len(low):
            starts, pieces = map(np.concatenate, zip(*done, strict=True))
            return np.append(np.sort(starts), end), pieces[np.argsort(starts)]
        if len(low) > _MOST_PIECES:
            break
    raise InputError(
        f"the weight cannot be integrated near the distance {low.min():.3g}. If it is infinite there, soften it."
    )


def pixel_weights(beyond: Beyond, pixel: np.ndarray, counts: Sequence[int], rim: float) -> np.ndarray:
    """For the pixels of the first quadrant, which has a corner at the kernel's centre. B is 0 from `rim` on."""
    lines = [size * np.arange(count + 1) for size, count in zip(pixel, counts, strict=True)]
    if len(lines) == 1:
        return -np.diff(beyond(lines[0])) / 2
    along_x, along_y = (np.diff(_through(beyond, rim, *each), axis=0) for each in (lines, lines[::-1]))
    weights = -(along_x + along_y.T)
    weights[0, 0] += beyond(np.zeros(1))[0] * np.pi / 2
    return weights / (2 * np.pi)


def _through(beyond: Beyond, rim: float, levels: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The integral of B d(angle) over each stretch of each line that crosses an axis at one of `levels`."""
    angles = np.minimum(np.arctan2(along, levels[1:, None]), np.arccos(np.minimum(levels[1:, None] / rim, 1)))
    halves, found = np.diff(angles) / 2, np.zeros((len(levels), len(along) - 1))
    for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
        found[1:] += (
            weight * halves * beyond(levels[1:, None] / np.cos(angles[:, :-1] + halves * (1 + point)))
        )
    return found
