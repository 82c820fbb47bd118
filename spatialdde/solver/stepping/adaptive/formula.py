"""The backward differentiation formulas of orders 1 to 5, for steps of any length.

At the order k, du/dt at the new time is the slope of the polynomial through the new state and the last k. That
polynomial is also the solution between steps. With P_q the extrapolation of the last q + 1 states, the oldest of
them s before the new time, the local error of the order q is about (u_new - P_q) h / s.

Times count back from the newest state, so a step may be shorter than the rounding error of the clock.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from spatialdde.solver.kernels.accuracy import multistep
from spatialdde.solver.kernels.accuracy.multistep import STATES
from spatialdde.solver.stepping.bdf import States, lagrange

HIGHEST_ORDER = 5


class VariableBdf(States):
    """`steps` are the lengths between the remembered states, newest first. `order` is the last one tried."""

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(STATES, shape)
        self.order = 1
        self.steps: list[float] = []
        self.weights = np.zeros((6, STATES))  # of `multistep.predict`, and then of `multistep.estimate`
        self.used = self.slots[:STATES]

    @property
    def count(self) -> int:
        return len(self.steps) + 1

    def forget(self) -> None:
        self.order, self.steps = 1, []

    def predict(
        self, h: float, order: int, slope: np.ndarray, extremes: np.ndarray, unseen: float, known: np.ndarray
    ) -> float:
        """Fill `known`, and guess the next state. Returns a. A first step takes its second state from `slope`."""
        self.order = order
        if not self.steps:
            self.state(1)[:] = self.state() - h * slope
        ratios = tuple([step / h for step in self.steps[: self.order + 1]]) or (1.0,)
        self.weights[:] = _weights(ratios, self.order)
        self.weights[0] /= h
        self.used = self._newest(len(ratios) + 1)
        multistep.predict(self.states, self.used, self.weights, extremes, unseen, known, self.state(-1))
        return float(self.weights[0, 0])

    def accept(self, h: float) -> None:
        self.steps = [h, *self.steps[: STATES - 2]]
        self.rotate()

    def interpolate(self, ago: float) -> np.ndarray:
        """Within the last step, at its order."""
        weights, out = np.zeros(STATES), np.empty_like(self.state())
        weights[: self.order + 1] = lagrange([0.0, *accumulate(self.steps[: self.order])], ago)
        multistep.interpolate(self.states, self._newest(self.order + 1), weights, out)
        return out

    def _newest(self, count: int) -> np.ndarray:
        """Slots for a kernel, which then reads no more states than those."""
        slots = self.slots[:STATES].copy()
        slots[count:] = slots[0]
        return slots


@lru_cache(maxsize=256)
def _weights(ratios: tuple[float, ...], order: int) -> np.ndarray:
    """For a step of length 1 to the time 0, after steps of those lengths."""
    times, weights = [-1.0], np.zeros((6, STATES))
    for ratio in ratios:
        times.append(times[-1] - ratio)
    guesses = _extrapolations(times)
    weights[0, :order] = guesses[order - 1, :order] / -np.array(times[:order])
    weights[0, 0] = math.fsum(-1 / t for t in times[:order])
    weights[1], weights[2] = guesses[order], guesses[order] - guesses[order - 1]
    for row, q in enumerate(range(order - 1, order + 2), 3):
        if 0 < q < len(times) and q <= HIGHEST_ORDER:
            weights[row] = guesses[q] / times[q]
            weights[row, 0] = -1 / times[q]
    return weights


def _extrapolations(times: Sequence[float]) -> np.ndarray:
    """Row q has the Lagrange weights at 0 of the first q + 1 times."""
    rows, weights = np.zeros((len(times), STATES)), [1.0]
    rows[0, 0] = 1.0
    for q, new in enumerate(times[1:], 1):
        newest = math.prod([old / (old - new) for old in times[:q]])
        weights = [weight * new / (new - old) for weight, old in zip(weights, times, strict=False)] + [newest]
        rows[q, : q + 1] = weights
    return rows
