"""Counting characteristic roots by the argument principle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.roots.characteristic import Characteristic

_FIRST_SAMPLES = np.arange(24) / 24
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


class Unresolved(Exception):
    """A count that cannot be trusted: a root lies on the path, or the path needs too many points."""


class Box(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    def holds(self, z: np.ndarray) -> np.ndarray:
        return (self.left < z.real) & (z.real < self.right) & (self.bottom < z.imag) & (z.imag < self.top)

    def halves(self) -> tuple[Box, Box]:
        """Cut off centre, so that the cut misses the real axis and other round numbers."""
        left, right, bottom, top = self
        if top - bottom > right - left:
            cut = bottom + 0.4871 * (top - bottom)
            return self._replace(bottom=cut), self._replace(top=cut)
        cut = left + 0.4871 * (right - left)
        return self._replace(left=cut), self._replace(right=cut)


def count_in(equation: Characteristic, box: Box, budget: int) -> tuple[int, complex]:
    """The number of roots in the box, and roughly their mean.

    Around the box, with f the determinant: N = integral of d log f / (2 pi i), and the mean is the integral of
    z d log f / (2 pi i N).
    """
    left, right, bottom, top = box
    mirrored = bottom == -top  # the coefficients are real, so the upper half says it all
    start, end = complex(right, 0 if mirrored else bottom), complex(left, 0 if mirrored else bottom)
    corners = [start, complex(right, top), complex(left, top), end] + [start] * (not mirrored)
    turn, moment = _along(equation, np.array(corners), budget)
    if mirrored:
        turn, moment = 2j * turn.imag, 2j * moment.imag
    count = round(turn.imag / (2 * np.pi))
    if count < 0:
        raise Unresolved
    return count, moment / (2j * np.pi * max(count, 1))


def _along(equation: Characteristic, corners: np.ndarray, budget: int) -> tuple[complex, complex]:
    """The integrals of d log f and z d log f, as sums over pieces dz, with z at the middle of each.

    A piece counts once log f changes slowly at both its ends, |dz f' / f| < 1, and by what those slopes predict:
    |d log f - dz mean(f' / f)| < 0.1. Otherwise it is cut in four.
    """
    z = np.append(corners[:-1, None] + np.diff(corners)[:, None] * _FIRST_SAMPLES, corners[-1])
    samples = np.array([z, *equation.logarithm(z)])
    first, last = samples[:, :-1], samples[:, 1:]
    turn = moment = 0j
    while True:
        step, change = last[0] - first[0], last[1] - first[1]
        change = change.real + 1j * ((change.imag + np.pi) % (2 * np.pi) - np.pi)
        slow = np.abs(step) * np.maximum(np.abs(first[2]), np.abs(last[2])) < 1
        good = slow & (np.abs(change - step * (first[2] + last[2]) / 2) < 0.1)
        turn, moment = turn + change[good].sum(), moment + (first[0] + step / 2)[good] @ change[good]
        first, last, step = first[:, ~good], last[:, ~good], step[~good]
        if not len(step):
            return turn, moment
        budget -= 3 * len(step)
        if budget < 0 or (np.abs(step) < 1e-14 * np.abs(first[0]) + 1e-16 * equation.unit).any():
            raise Unresolved
        z = (first[0] + step * np.array([[0.25], [0.5], [0.75]])).ravel()
        inner = np.array([z, *equation.logarithm(z)])
        first, last = np.hstack([first, inner]), np.hstack([inner, last])


def count_around(
    equation: Characteristic, centres: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The number of roots in each circle (0 where rounding blurs it), and their mean.

    By the trapezoidal rule on 16 points c + d of the circle, with f the determinant: N = mean(d f' / f), which must
    be within 3e-3 of a whole number, and the roots' mean is c + mean(d^2 f' / f) / N.
    """
    offsets = radii[:, None] * _CIRCLE
    slopes = equation.logarithm((centres[:, None] + offsets).ravel())[1].reshape(offsets.shape)
    counts = (slopes * offsets).mean(axis=1)
    whole = np.where(np.abs(counts - counts.real.round()) < 3e-3, counts.real.round(), 0).astype(int)
    return whole, centres + (slopes * offsets**2).mean(axis=1) / np.maximum(whole, 1)
