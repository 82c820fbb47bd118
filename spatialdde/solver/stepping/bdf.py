"""The backward differentiation formulas of order 1 (Backward Euler) and 2, for steps of any length.

With h the new step and w its ratio to the one before (w = 0 for order 1), du/dt at the new time is

    ((1 + 2w) / (1 + w) u_new - (1 + w) u_now + w^2 / (1 + w) u_before) / h  =  a u_new - known.

Both are A-stable at a fixed step. Between steps, the solution is the polynomial through the same states.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from spatialdde.solver.kernels import rows
from spatialdde.solver.kernels.memory import aligned

_REMEMBERED = 4  # states, for the predictor
_LONGEST_RATIO = 2.01  # BDF2 is unstable beyond w = 1 + sqrt(2)
_HIGHEST_LEVEL = 100  # of an integral row, over its last steps' change


class States:
    """The last few states of a multistep formula, and room for the next."""

    def __init__(self, remembered: int, shape: tuple[int, int]) -> None:
        self.states = aligned((remembered + 1, *shape))
        self.slots = np.arange(remembered + 1)  # of the states, newest first; the last is free
        self._rotated = np.arange(-1, remembered)

    @property
    def count(self) -> int:
        """Of the states that lie on one smooth stretch of the solution."""
        raise NotImplementedError

    def state(self, age: int = 0) -> np.ndarray:
        """The state of `age` steps ago. At -1 is the room for the next."""
        return self.states[self.slots[age]]

    def rotate(self) -> None:
        self.slots = self.slots[self._rotated]

    def lower_level(self, row: int) -> np.ndarray | None:
        """Only an integral's slope is read. Beside a level that kept growing, a small one would be rounded off.

        Returns the level that was taken off, if any.
        """
        level = self.state(self.count - 1)[row].copy()
        if not (np.abs(level) > _HIGHEST_LEVEL * np.abs(self.state()[row] - level)).any():
            return None
        self.states[self.slots[: self.count], row] -= level
        return level


class Bdf(States):
    """`times` are those of the states, newest first."""

    def __init__(self, order: int, shape: tuple[int, int], start: float) -> None:
        super().__init__(_REMEMBERED, shape)
        self.order, self.times = order, [start]

    @property
    def count(self) -> int:
        return len(self.times)

    def forget(self) -> None:
        """The next step is one of Backward Euler."""
        self.times = self.times[:1]

    def predict(
        self, end: float, trusted: int, extremes: np.ndarray, unseen: float, known: np.ndarray
    ) -> float:
        """Fill `known`, and guess the next state from at most `trusted` earlier ones. Returns a."""
        if len(self.times) > 1 and end - self.times[0] > _LONGEST_RATIO * (self.times[0] - self.times[1]):
            self.forget()
        points = max(1, min(len(self.times), trusted))
        a, weights = _step_weights(tuple([t - end for t in self.times]), self.order, points)
        rows.predict(self.states, self.slots, weights, extremes, unseen, known, self.state(-1))
        return a

    def accept(self, end: float) -> None:
        self.times = [end, *self.times[: _REMEMBERED - 1]]
        self.rotate()

    def interpolate(self, t: float) -> np.ndarray:
        weights = lagrange(self.times[: self.order + 1], t)
        return np.tensordot(weights, self.states[self.slots[: len(weights)]], axes=1)


def lagrange(times: Sequence[float], t: float) -> list[float]:
    """The weights that give the value at `t` of the polynomial through values at `times`."""
    return [math.prod((t - other) / (own - other) for other in times if other != own) for own in times]


@lru_cache(maxsize=64)
def _step_weights(times: tuple[float, ...], order: int, points: int) -> tuple[float, np.ndarray]:
    """For a step to the time 0: the weight of the new state, and those that `rows.predict` takes."""
    h, weights = -times[0], np.zeros((3, _REMEMBERED))
    ratio = h / (times[0] - times[1]) if order == 2 and len(times) > 1 else 0.0
    a = (1 + 2 * ratio) / (1 + ratio) / h
    weights[0, :2] = a, -(ratio**2) / (1 + ratio) / h
    weights[1:, :points] = lagrange(times[:points], 0.0)
    weights[2, : points - 1] -= lagrange(times[: points - 1], 0.0)
    return a, weights
