"""Crossing a layer that is too thin for the clock of the run.

The equations are solved across a window of 1e-10 of the run on a clock of its own, with the model's time held.
A layer that is too thin for that clock too is crossed in the same way.
"""

import math

import numpy as np

from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.history import FINE, KNOTS, Store, Taps
from spatialdde.solver.kernels.runge_kutta import stages, stepping
from spatialdde.solver.kernels.runge_kutta.state import (
    BREAKS,
    EVALUATIONS,
    HELD,
    KNOT_PLACES,
    NOW,
    REJECTED,
    RIGHT,
    STEP,
    STEPS,
    STIFF,
    TURNS,
    Run,
)

_WINDOW = 1024  # times the resolution
_SHORTEST, _MOST_STEPS, _BATCH = 1e-270, 200_000, 200
_ROOM = len(KNOT_PLACES) * (_BATCH + 1)  # the free knots that the store must have
# The mean over a step of the polynomial through its knots.
_MEAN = np.linalg.solve(np.vander(KNOT_PLACES, increasing=True).T, 1 / np.arange(1, len(KNOT_PLACES) + 1))


def crosses(run: Run, past: Past, control: stepping.Control) -> bool:
    """Take an implicit `run` over one window, or leave it as it is. The past gets the mean, between jumps."""
    t, resolution = float(run.clock[NOW]), past.problem.timeline.resolution
    before = run.u.copy(), run.verdicts.copy(), run.slopes[0].copy()
    past.make_room(_ROOM, t, 0.0)
    layer = _Layer(
        run, past.history.store, past.taps, control, min(_WINDOW * resolution, run.clock[RIGHT] - t)
    )
    if not layer.cross():
        run.u[:], run.verdicts[:], run.slopes[0] = before
        run.newton.span[1] = 0.0
        return False
    stepping.note_break(run, t, 0, resolution)
    control.extremes[:] = layer.control.extremes
    for entry in (STEPS, REJECTED, EVALUATIONS, STIFF):
        run.counts[entry] = layer.run.counts[entry]
    end = t + max(layer.elapsed, 8 * resolution)
    past.history.add_knot(end)[:] = layer.integral / layer.elapsed
    past.history.close_piece(end, 1)
    run.clock[NOW], run.clock[STEP] = end, layer.window
    return True


class _Layer:
    """Works on the state of `run`. `integral` is that of the delayed rows over the time `elapsed`."""

    def __init__(self, run: Run, store: Store, taps: Taps, control: stepping.Control, window: float) -> None:
        counts = run.counts.copy()
        counts[BREAKS] = 0
        self.run = run._replace(
            counts=counts,
            clock=np.zeros(4),
            born=np.empty_like(run.born),
            passed=np.zeros_like(run.passed),
            break_times=np.zeros(2 * _BATCH),
            break_orders=np.zeros(2 * _BATCH, dtype=np.int64),
        )
        limits = np.array([0.0, math.inf, run.clock[NOW] + taps.limits[0], 4 * taps.limits[0]])
        self.taps = taps._replace(lag=taps.lag.copy(), limits=limits)
        self.control = control._replace(budget=_BATCH, pause_at=math.inf, extremes=control.extremes.copy())
        self.kept = store.used.copy()
        self.store = store._replace(used=store.used.copy())  # its pieces pass through the free room
        self.window, self.elapsed, self.integral = window, 0.0, np.zeros(self.store.values.shape[1:])
        self.most_steps = counts[STEPS] + _MOST_STEPS

    def cross(self) -> bool:
        """To the window's end, or to a change of an event's condition. False if the solution does not get there."""
        with np.errstate(all="ignore"):  # a blow-up overflows on the way
            return self._across(self.window) in (FINE, stepping.SWITCHED) and self._time_is_negligible()

    def _across(self, span: float) -> int:
        run, now, step, resolution = self.run, 0.0, 1e-11 * span, 1e-13 * span
        self._start_afresh()
        while now < span - 32 * resolution:
            run.clock[[NOW, STEP, RIGHT]], self.taps.limits[0] = (now, step, span), resolution
            self.store.used[:], run.counts[BREAKS] = self.kept, 0
            control = self.control._replace(step=span / 4)
            status = stepping.advance(
                run, self.store, self.taps, control, np.empty(0), np.empty((0, *run.u.shape))
            )
            self._add_pieces()
            now, step = run.clock[NOW], run.clock[STEP]
            if run.counts[STEPS] > self.most_steps:
                return stepping.STUCK
            if status in stepping.TOO_THIN and span > _SHORTEST:
                window = min(_WINDOW * resolution, span - now)
                status, now, step = self._across(window), now + window, window
                self._start_afresh()
            if status not in (FINE, stepping.NO_ROOM, stepping.SUNK):
                return status
        return FINE

    def _start_afresh(self) -> None:
        run = self.run
        run.born[:] = -math.inf
        run.newton.span[1] = run.counts[TURNS] = 0

    def _add_pieces(self) -> None:
        knots = slice(self.kept[KNOTS], self.store.used[KNOTS])
        lengths = np.ptp(self.store.times[knots].reshape(-1, len(_MEAN)), axis=1)
        self.integral += np.tensordot(np.kron(lengths, _MEAN), self.store.values[knots], axes=1)
        self.elapsed += lengths.sum()

    def _time_is_negligible(self) -> bool:
        """It is not beside a pole in time, which the held clock would pass unseen."""
        run, slopes = self.run._replace(verdicts=self.run.verdicts.copy()), []
        for shift in (0.0, self.elapsed):
            self.taps.limits[HELD] += shift
            if stages.first_slope(run, self.store, self.taps) != FINE:
                return False
            slopes.append(run.slopes[0].copy())
        moved = (
            np.abs(slopes[1] - slopes[0]) * self.elapsed / (1 + self.elapsed * run.newton.damping[:, None])
        )
        return bool((moved <= run.atol[:, None] + run.rtol * np.abs(run.u)).all())
