"""Least squares over weights that are not negative and add up to 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spatialdde.errors import SolveError

_MOST_ITERATIONS = 100
_SHORTEST_STEP = 1e-4
_SETTLED = 1e-10  # a decrease by this share of the objective moves a weight by about 1e-5


class Point(NamedTuple):
    weights: np.ndarray
    residuals: np.ndarray  # as shares of the size of the data
    jacobian: np.ndarray
    values: np.ndarray  # of the model, for every observation
    warnings: list[str]

    @property
    def objective(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def corners(self) -> np.ndarray:
        """A, such that the linearised residuals r + J (v - w) are A v for every v that adds up to 1."""
        return self.jacobian + (self.residuals - self.jacobian @ self.weights)[:, None]


class Optimum(NamedTuple):
    point: Point
    iterations: int
    converged: bool


def least_on_simplex(matrix: np.ndarray) -> np.ndarray:
    """The v on the simplex that minimises |A v|.

    For y = c v, |A y|^2 + (sum(y) - 1)^2 is least at the same v whatever c is, so one non-negative least
    squares problem gives it exactly, with exact zeros.
    """
    from scipy.optimize import nnls

    rows, count = matrix.shape
    size = np.linalg.norm(matrix, axis=0).min() or 1.0
    stacked, target = np.vstack([matrix / size, np.ones(count)]), np.zeros(rows + 1)
    target[-1] = 1.0
    found = nnls(stacked, target, maxiter=100 * count)[0]
    return found / found.sum()


def gauss_newton(evaluate: Callable[[np.ndarray], Point], first: Point, accuracy: float) -> Optimum:
    """Solve the linearised problem on the simplex, move towards its solution, and repeat.

    w += s (v - w), where v minimises |r + J (v - w)|, until |r|^2 - |r + J (v - w)|^2 <= 1e-10 |r|^2 + 1e-28.
    `accuracy` is that of the residuals. A search that stalls has converged if that explains it: if that gain is
    at most accuracy (2 |r| + accuracy).
    """
    point = first
    for iteration in range(_MOST_ITERATIONS):
        corners = point.corners
        target = least_on_simplex(corners)
        gain = point.objective - float(np.sum((corners @ target) ** 2))
        if gain <= _SETTLED * point.objective + 1e-28:
            return Optimum(point, iteration, True)
        lost_in_noise = gain <= accuracy * (2 * math.sqrt(point.objective) + accuracy)
        better = _along(evaluate, point, target, shortest=0.2 if lost_in_noise else _SHORTEST_STEP)
        if better is None:
            return Optimum(point, iteration, lost_in_noise)
        point = better
    return Optimum(point, _MOST_ITERATIONS, lost_in_noise)


def _along(
    evaluate: Callable[[np.ndarray], Point], point: Point, target: np.ndarray, shortest: float
) -> Point | None:
    """A better point on the line to `target`. A trial that blows up is a step too long.

    Backtracking from the length 1: each failure multiplies it by `_turn`, kept within 0.1 to 0.5, or by 0.25 for a
    trial that blows up.
    """
    step, length = target - point.weights, 1.0
    while length >= shortest:
        trial = _tried(evaluate, (1 - length) * point.weights + length * target)
        if trial is not None and trial.objective < point.objective:
            return trial if length < 1 else _corrected(evaluate, point, trial)
        length *= 0.25 if trial is None else min(max(_turn(point, trial, step), 0.1), 0.5)
    return None


def _corrected(evaluate: Callable[[np.ndarray], Point], point: Point, trial: Point) -> Point:
    """Where the residuals stay large, full steps zigzag or creep. Try the turning point of the line instead."""
    step = trial.weights - point.weights
    falling = step < 0
    length = min(_turn(point, trial, step), np.min(point.weights[falling] / -step[falling], initial=100.0))
    if 0.75 < length < 1.4:
        return trial
    weights = np.maximum(point.weights + length * step, 0.0)
    other = _tried(evaluate, weights / weights.sum())
    return other if other is not None and other.objective < trial.objective else trial


def _turn(point: Point, trial: Point, step: np.ndarray) -> float:
    """Where the slope along `step` would vanish, as a multiple of the way from `point` to `trial`.

    The secant rule: g0 / (g0 - g1), with g = r . J step at either point. Infinite unless g0 < min(g1, 0).
    """
    before, after = (float(each.residuals @ (each.jacobian @ step)) for each in (point, trial))
    return before / (before - after) if before < min(after, 0) else math.inf


def _tried(evaluate: Callable[[np.ndarray], Point], weights: np.ndarray) -> Point | None:
    try:
        return evaluate(weights)
    except SolveError:
        return None
