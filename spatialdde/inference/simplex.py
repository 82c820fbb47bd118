"""Least squares over weights that are not negative and add up to 1."""

from __future__ import annotations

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

    `accuracy` is that of the residuals. A search that stalls has converged if that explains it.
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
    """A better point on the line to `target`. A trial that blows up is a step too long."""
    step = target - point.weights
    slope, length = _slope(point, step), 1.0
    while length >= shortest:
        try:
            trial = evaluate((1 - length) * point.weights + length * target)
        except SolveError:
            length /= 4
            continue
        # Where the residuals are large, full steps overshoot and zigzag. The slopes locate the turn.
        after = _slope(trial, step)
        if trial.objective < point.objective and (after < -0.3 * slope or length < 1):
            return trial
        turn = slope / (slope - after) if slope < 0 < after else 0.5
        if trial.objective < point.objective:
            return min(
                trial, _tried(evaluate, point.weights + turn * step) or trial, key=lambda p: p.objective
            )
        length *= min(max(turn, 0.1), 0.6)
    return None


def _tried(evaluate: Callable[[np.ndarray], Point], weights: np.ndarray) -> Point | None:
    try:
        return evaluate(np.maximum(weights, 0.0))
    except SolveError:
        return None


def _slope(point: Point, step: np.ndarray) -> float:
    return float(2 * point.residuals @ (point.jacobian @ step))
