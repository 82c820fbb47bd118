"""Noticing that a step has leapt over a pulse in the past.

A step reads each delayed term at its end alone. Where all is quiet, it may be longer than the pulse that a delay
brings back, and no estimate of its error would show that.
"""

import numpy as np

from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.history import PIECES
from spatialdde.solver.space.present import sample_of

_NOTABLE = 100  # times rtol


class Leaps:
    """`lags` are those that move, at a sample of the nodes, as of the last step."""

    def __init__(self, past: Past) -> None:
        self.past, self.columns = past, sample_of(past.problem.width)
        self.single = np.flatnonzero([not (tap.value.kernel or tap.value.slope) for tap in past.nodes])
        self.lags = np.zeros((len(past.taps.lags), len(self.columns)))
        # The pieces that a step must pass for a pulse to hide. One between two jumps is located, unless by node.
        self._fewest = np.where(past.taps.by_node[self.single], 2, 3)[:, None]
        self._moving = past.taps.lag_row[self.single] >= 0
        self._fixed = np.repeat(
            past.taps.lag[self.single, None], len(self.columns) if self._moving.any() else 1, axis=1
        )

    def note(self) -> None:
        self.lags[:] = self.past.taps.lags[:, self.columns]

    def skips_a_pulse(self, start: float, end: float) -> bool:
        """Whether some past that the solved step has passed leaves the range between its ends."""
        if not len(self.single):
            return False
        taps, store = self.past.taps, self.past.history.store
        ends = store.ends[: store.used[PIECES] - 1]
        start, end = start + taps.limits[0] / 4, end + taps.limits[0] / 4  # as the history is read
        before = ends.searchsorted(start - self._of_taps(self.lags))
        after = ends.searchsorted(end - self._of_taps(taps.lags[:, self.columns]))
        for k, column in np.argwhere(abs(after - before) >= self._fewest).tolist():
            tap = self.single[k]
            if taps.by_node[tap] or not column:
                early, late = sorted((before[k, column], after[k, column]))
                knots = store.first[early : late + 1] + store.span[early : late + 1] - 1
                values = store.values[
                    knots, taps.channel[tap], self.columns[column] if taps.by_node[tap] else slice(None)
                ]
                if self._has_a_pulse(values):
                    return True
        return False

    def _of_taps(self, lags: np.ndarray) -> np.ndarray:
        if len(lags):
            self._fixed[self._moving] = lags[self.past.taps.lag_row[self.single[self._moving]]]
        return self._fixed

    def _has_a_pulse(self, values: np.ndarray) -> bool:
        """Its height must also stand out from the change between the ends, which the step does see."""
        low, high = np.minimum(values[0], values[-1]), np.maximum(values[0], values[-1])
        height = np.maximum(values.max(axis=0) - high, low - values.min(axis=0)).max()
        least = _NOTABLE * self.past.problem.timeline.rtol * np.abs(values).max()
        return bool(height > max(least, (high - low).max()))
