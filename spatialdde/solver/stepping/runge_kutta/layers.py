"""Crossing a layer that is too thin for the clock of the run.

The equations are solved across a window of 1e-10 of the run on a clock of its own, with the time and the delayed
terms held. A layer that is too thin for that clock too is crossed in the same way.
"""

import math

import numpy as np

from spatialdde.solver.history.store import History
from spatialdde.solver.kernels import stages, stepping
from spatialdde.solver.kernels.history import FINE, PIECES, Taps
from spatialdde.solver.kernels.stages import BREAKS, KNOT_PLACES, NOW, RIGHT, STEP, STEPS, TURNS, Run

WINDOW = 1024  # times the resolution
_SHORTEST, _MOST_STEPS, _BATCH = 1e-270, 200_000, 256
# The mean over a step of the polynomial through its knots.
_MEAN = np.linalg.solve(np.vander(KNOT_PLACES, increasing=True).T, 1 / np.arange(1, len(KNOT_PLACES) + 1))


class Layer:
    """Works on the state of `run`. `integral` is that of the delayed rows over the time `elapsed`."""

    def __init__(self, run: Run, taps: Taps, control: stepping.Control, window: float) -> None:
        counts = run.counts.copy()
        counts[BREAKS] = 0
        self.run = run._replace(
            lags=run.lags._replace(address=0),
            counts=counts,
            clock=np.zeros(4),
            born=np.empty_like(run.born),
            passed=np.zeros_like(run.passed),
            break_times=np.zeros(2 * _BATCH),
            break_orders=np.zeros(2 * _BATCH, dtype=np.int64),
        )
        is_short = (taps.lag < window / 16) & ~taps.slope & (taps.panels[:, 1] == 0)
        self.taps = taps._replace(
            lag=np.where(is_short, 0.0, np.nan),
            lag_row=np.full_like(taps.lag_row, -1),
            panels=np.zeros_like(taps.panels),
            limits=np.array([0.0, math.inf, run.clock[NOW] + taps.limits[0]]),
        )
        self.control = control._replace(budget=_BATCH, pause_at=math.inf, extremes=control.extremes.copy())
        self.store = History(len(run.delayed_rows), run.u.shape[1], -math.inf, 8 * _BATCH).store
        self.window, self.elapsed, self.integral = window, 0.0, np.zeros(self.store.values.shape[1:])
        self.most_steps = counts[STEPS] + _MOST_STEPS

    def cross(self) -> bool:
        """To the window's end, or to a change of an event's condition. False if the solution does not get there."""
        return self._across(self.window) in (FINE, stepping.SWITCHED) and self._time_is_negligible()

    def _across(self, span: float) -> int:
        run, now, step, resolution = self.run, 0.0, 1e-11 * span, 1e-13 * span
        self._start_afresh()
        while now < span - 32 * resolution:
            run.clock[[NOW, STEP, RIGHT]], self.taps.limits[0] = (now, step, span), resolution
            self.store.used[:] = run.counts[BREAKS] = 0
            control = self.control._replace(step=span / 4)
            status = stepping.advance(
                run, self.store, self.taps, control, np.empty(0), np.empty((0, *run.u.shape))
            )
            self._add_pieces(now)
            now, step = run.clock[NOW], run.clock[STEP]
            if run.counts[STEPS] > self.most_steps:
                return stepping.STUCK
            if status in stepping.TOO_THIN and span > _SHORTEST:
                window = min(WINDOW * resolution, span - now)
                status, now, step = self._across(window), now + window, window
                self._start_afresh()
            if status not in (FINE, stepping.NO_ROOM, stepping.SUNK):
                return status
        return FINE

    def _start_afresh(self) -> None:
        run = self.run
        run.born[:] = -math.inf
        run.newton.span[1] = run.counts[TURNS] = 0

    def _add_pieces(self, start: float) -> None:
        count = self.store.used[PIECES]
        lengths = np.diff(self.store.ends[:count], prepend=start)
        self.integral += np.tensordot(
            np.kron(lengths, _MEAN), self.store.values[: count * len(_MEAN)], axes=1
        )
        self.elapsed += lengths.sum()

    def _time_is_negligible(self) -> bool:
        """It is not beside a pole in time, which the held clock would pass unseen."""
        run, slopes = self.run._replace(verdicts=self.run.verdicts.copy()), []
        for shift in (0.0, self.elapsed):
            self.taps.limits[2] += shift
            if stages.first_slope(run, self.store, self.taps) != FINE:
                return False
            slopes.append(run.slopes[0].copy())
        moved = (
            np.abs(slopes[1] - slopes[0]) * self.elapsed / (1 + self.elapsed * run.newton.damping[:, None])
        )
        return bool((moved <= run.atol[:, None] + run.rtol * np.abs(run.u)).all())
