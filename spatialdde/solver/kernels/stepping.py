"""The Runge-Kutta time loop: step control, and the tracking of discontinuities through the delays."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spatialdde.model.jit import helper, kernel
from spatialdde.solver.kernels.extremes import HIGHEST, note_extremes
from spatialdde.solver.kernels.history import FINE, KNOTS, PIECES, TOO_EARLY, Store, Taps
from spatialdde.solver.kernels.stages import (
    BREAKS,
    KNOT_PLACES,
    NOW,
    REJECTED,
    RIGHT,
    SLOPE_KNOWN,
    STEP,
    STEPS,
    STIFF,
    TURNS,
    WRITTEN,
    Run,
    attempt,
    dense_state,
    error_of,
    is_tracked,
    read_past,
    slope_at,
    stretch,
    withdraw,
)

# Further outcomes of `advance`.
NO_ROOM, STEP_VANISHED, STUCK = 6, 7, 8
_ROUGHEST_IGNORED = 5  # a jump in this derivative no longer lowers the order of a step
_MOST_TURNS = 1000
_CROWD = 400  # with this many breaks pending, only jumps in the slope are still added


class Control(NamedTuple):
    adaptive: bool
    start: float
    step: float  # the fixed step, or the longest
    may_extend: bool  # whether more history can be had on request
    budget: int  # steps before returning
    extremes: np.ndarray
    roughness: np.ndarray  # of fixed steps: the largest error estimate relative to the solution, and when


@kernel
def add_break(run: Run, t: float, order: int, resolution: float) -> None:
    count = run.counts[BREAKS]
    if count and t - run.break_times[count - 1] <= 4 * resolution:
        run.break_orders[count - 1] = min(order, run.break_orders[count - 1])
        return
    oldest = count
    for passed in run.passed:
        oldest = min(oldest, passed) if passed else oldest
    if order < _ROUGHEST_IGNORED and (order <= 1 or count - oldest < _CROWD):
        run.break_times[count], run.break_orders[count] = t, order
        run.counts[BREAKS] = count + 1


@helper
def _pass_break(run: Run, taps: Taps, tap: int, forward: bool) -> None:
    order = run.break_orders[run.passed[tap] if forward else run.passed[tap] - 1]
    run.passed[tap] += 1 if forward else -1
    add_break(run, run.clock[NOW], order + 1, taps.limits[0])
    run.counts[SLOPE_KNOWN] = 0


@helper
def _next_fixed_crossing(run: Run, taps: Taps) -> float:
    """Let the taps with a fixed lag pass the breaks that they have reached; when is the next reached?"""
    for tap in range(len(taps.lag)):
        if is_tracked(taps, tap) and taps.lag_row[tap] < 0:
            while stretch(run, tap)[1] + taps.lag[tap] <= run.clock[NOW] + 4 * taps.limits[0]:
                _pass_break(run, taps, tap, True)
    soonest = np.inf
    for tap in range(len(taps.lag)):
        if is_tracked(taps, tap) and taps.lag_row[tap] < 0:
            soonest = min(soonest, stretch(run, tap)[1] + taps.lag[tap])
    return soonest


@helper
def _stray_tap(run: Run, store: Store, taps: Taps, h: float, theta: float) -> int:
    """A tap with a moving lag that is outside its stretch at that point of the step: +-(tap + 1), or 0."""
    t = run.clock[NOW] + theta * h
    dense_state(run, h, theta, run.trial)
    read_past(run, store, taps, t, run.trial, False)
    for tap in range(len(taps.lag)):
        if is_tracked(taps, tap) and taps.lag_row[tap] >= 0:
            low, high = stretch(run, tap)
            if t - taps.lag[tap] > high + 4 * taps.limits[0]:
                return tap + 1
            if t - taps.lag[tap] < low - 4 * taps.limits[0]:
                return -(tap + 1)
    return 0


@helper
def _moving_crossing(run: Run, store: Store, taps: Taps, h: float) -> tuple[float, int]:
    """How far into the step a moving lag first meets a break, by bisection on the dense output."""
    for knot in range(1, len(KNOT_PLACES)):
        stray = _stray_tap(run, store, taps, h, KNOT_PLACES[knot])
        if stray:
            low, high = KNOT_PLACES[knot - 1], KNOT_PLACES[knot]
            while (high - low) * h > taps.limits[0]:
                middle = (low + high) / 2
                found = _stray_tap(run, store, taps, h, middle)
                if found:
                    high, stray = middle, found
                else:
                    low = middle
            return high * h, stray
    return h, 0


@helper
def _planned_end(run: Run, control: Control, limit: float, resolution: float) -> float:
    t = run.clock[NOW]
    if control.adaptive:
        end = t + min(run.clock[STEP], control.step)
    else:
        end = (
            control.start
            + (math.floor((t + 8 * resolution - control.start) / control.step) + 1) * control.step
        )
    if end > limit - 8 * resolution:
        end = limit
    return run.clock[RIGHT] if end > run.clock[RIGHT] - 8 * resolution else end


@helper
def _looks_stiff(run: Run) -> bool:
    """Whether h times the slope's change between the last two stages nears the stability limit."""
    last, slope_change, state_change = len(run.mix) - 1, 0.0, 0.0
    for row in range(len(run.u)):
        gap = 0.0
        for stage in range(last):
            gap += (run.tableau.a[last, stage] - run.tableau.a[last - 1, stage]) * run.slopes[stage, row, 0]
        state_change += gap * gap
        slope_change += (run.slopes[last, row, 0] - run.slopes[last - 1, row, 0]) ** 2
    return slope_change > state_change


@helper
def _note_roughness(run: Run, control: Control, h: float) -> None:
    size, error = 0.0, 0.0
    for row in range(len(run.u)):
        if run.partner[row] == row:
            size = max(size, abs(run.trial[row, 0]), control.extremes[row, HIGHEST])
            error = max(error, abs(h / 6 * (run.slopes[-1, row, 0] - run.slopes[-2, row, 0])))
    if error > control.roughness[0] * size > 0:
        control.roughness[0], control.roughness[1] = error / size, run.clock[NOW]


@helper
def _accept(run: Run, control: Control, end: float, times: np.ndarray, out: np.ndarray) -> None:
    t, counts = run.clock[NOW], run.counts
    while counts[WRITTEN] < len(times) and times[counts[WRITTEN]] <= end:
        dense_state(run, end - t, (times[counts[WRITTEN]] - t) / (end - t), out[counts[WRITTEN]])
        counts[WRITTEN] += 1
    dense_state(run, end - t, 1.0, run.trial)
    if control.adaptive:
        counts[STIFF] += _looks_stiff(run)
    else:
        _note_roughness(run, control, end - t)
    for row in range(run.u.shape[0]):
        for column in range(run.u.shape[1]):
            run.u[row, column] = run.trial[row, column]
            run.slopes[0, row, column] = run.slopes[-1, row, column]
        note_extremes(control.extremes[row], run.u[row, 0], run.u[row, 0], end, run.rtol, run.atol)
    run.clock[NOW] = end
    counts[STEPS] += 1


@helper
def _take_step(
    run: Run, store: Store, taps: Taps, control: Control, times: np.ndarray, out: np.ndarray
) -> int:
    t, resolution, limit = run.clock[NOW], taps.limits[0], np.inf
    while True:
        end = _planned_end(run, control, min(limit, _next_fixed_crossing(run, taps)), resolution)
        h = end - t
        if not run.counts[SLOPE_KNOWN]:
            status = slope_at(run, store, taps, t, run.u, 0, False)
            if status != FINE:
                return status
            run.counts[SLOPE_KNOWN] = 1
        status = attempt(run, store, taps, end, 12 if control.adaptive else 200)
        error = error_of(run, h) if status == FINE and control.adaptive else 0.0
        reached, stray = h, 0
        if status == FINE and run.lags.address and error < 1e12:
            reached, stray = _moving_crossing(run, store, taps, h)
        slack = max(16 * resolution, 0.01 * run.rtol * h)
        if status == FINE and error <= 1 and (reached > max(slack, h - slack) or not stray):
            _accept(run, control, end, times, out)
            run.counts[TURNS] *= limit < np.inf
            growth = min(6.0, 0.9 * max(error, 1e-10) ** -0.2)
            run.clock[STEP] = max(h * growth, run.clock[STEP] if growth > 1 else 0.0)
            return FINE
        withdraw(store)
        if status == TOO_EARLY and control.may_extend:
            return status
        if stray and reached <= slack:
            if (stray > 0) != (run.counts[TURNS] % 2 == 0):  # back and forth, with no free step between
                run.counts[TURNS] += 1
            if run.counts[TURNS] > _MOST_TURNS:
                taps.fault[0] = abs(stray) - 1
                return STUCK
            _pass_break(run, taps, abs(stray) - 1, stray > 0)
        elif stray and reached <= h - slack:
            limit = t + reached
        elif not control.adaptive:
            return status
        else:
            run.counts[REJECTED] += 1
            run.clock[STEP] = h * (max(0.2, 0.9 * error**-0.2) if status == FINE else 0.4)
            if run.clock[STEP] < 16 * resolution:
                return STEP_VANISHED if status == FINE else status


@kernel
def advance(run: Run, store: Store, taps: Taps, control: Control, times: np.ndarray, out: np.ndarray) -> int:
    """Step toward the next stop, and write the state at each of `times` passed into `out`."""
    for _ in range(control.budget):
        if run.clock[NOW] >= run.clock[RIGHT]:
            break
        if (
            store.used[PIECES] == len(store.ends)
            or store.used[KNOTS] + len(KNOT_PLACES) > len(store.times)
            or run.counts[BREAKS] + 2 > len(run.break_times)
        ):
            return NO_ROOM
        if control.adaptive and run.clock[STEP] < 16 * taps.limits[0]:
            return STEP_VANISHED
        status = _take_step(run, store, taps, control, times, out)
        if status != FINE:
            return status
    return FINE
