"""The Runge-Kutta time loop: step control, and the tracking of discontinuities through the delays."""

import math
from typing import NamedTuple

import numpy as np

from spatialdde.model.compile.intrinsics import call_model
from spatialdde.model.compile.jit import helper, kernel, routine
from spatialdde.solver.kernels.accuracy.leaps import passes_a_pulse
from spatialdde.solver.kernels.extremes import LOWEST, NEAR_FLOOR, note_extremes
from spatialdde.solver.kernels.history import FINE, KNOTS, PIECES, TOO_EARLY, Store, Taps
from spatialdde.solver.kernels.reference import refer, typed
from spatialdde.solver.kernels.runge_kutta.radau import attempt_implicitly
from spatialdde.solver.kernels.runge_kutta.reading import inside, is_in_layer, is_tracked, read_past, stretch
from spatialdde.solver.kernels.runge_kutta.stages import (
    allowance,
    attempt,
    changed_test,
    dense_state,
    error_of,
    is_at_rest,
    take_verdicts,
    withdraw,
)
from spatialdde.solver.kernels.runge_kutta.state import (
    BREAKS,
    INSTANT,
    KNOT_PLACES,
    LEFT,
    NOT_FINITE,
    NOT_SETTLED,
    NOW,
    PASSES,
    REJECTED,
    RIGHT,
    SLOPE_KNOWN,
    STEP,
    STEPS,
    STIFF,
    TURNS,
    WRITTEN,
    Run,
)

# Further outcomes of `advance`.
NO_ROOM, STEP_VANISHED, STUCK, SUNK, SWITCHED = 6, 7, 8, 9, 10
TOO_THIN = (STEP_VANISHED, NOT_FINITE, NOT_SETTLED)  # what the shortest step may meet in a thinner layer
_ROUGHEST_IGNORED = 5  # a jump in this derivative no longer lowers the order of a step
_A_TEST = 2**30
_PULSE_PIECES = 4  # the stages see a pulse in the past that has fewer
_LEAP_ERROR = 100.0  # what a step over a pulse counts as
_AFTER_A_SWITCH = 1e-4  # of the longest step
_MOST_TURNS = 1000  # back and forth over a discontinuity, with no free step between
_CROWD = 400  # with this many breaks pending, only jumps in the slope are still added


class Control(NamedTuple):
    adaptive: bool
    start: float
    step: float  # the fixed step, or the longest
    may_extend: bool  # whether more history can be had on request
    budget: int  # steps before returning
    pause_at: float  # or the time
    memory: float  # over which a row of `Run.integrals` forgets its level
    extremes: np.ndarray
    # Of the last fixed steps, for the estimate of their error; see `note_rk4`.
    traced_times: np.ndarray
    traced_stages: np.ndarray


@kernel
def note_break(run: Run, t: float, order: int, resolution: float) -> None:
    add_break(refer(run), t, order, resolution)


@routine
def add_break(run: Run, t: float, order: int, resolution: float) -> None:
    count = run.counts[BREAKS]
    if count and t - run.break_times[count - 1] <= 4 * resolution:
        run.break_orders[count - 1] = min(order, run.break_orders[count - 1])
        return
    if order >= _ROUGHEST_IGNORED:
        return
    oldest = count
    for passed in run.passed:
        oldest = min(oldest, passed) if passed else oldest
    if order <= 1 or count - oldest < _CROWD:
        run.break_times[count], run.break_orders[count] = t, order
        run.counts[BREAKS] = count + 1


@routine
def _pass_break(run: Run, taps: Taps, tap: int, forward: bool) -> None:
    order = run.break_orders[run.passed[tap] if forward else run.passed[tap] - 1]
    run.passed[tap] += 1 if forward else -1
    add_break(run, run.clock[NOW], order + 1, taps.limits[0])
    run.counts[SLOPE_KNOWN] = 0
    if order <= 1:
        run.newton.span[1] = 0.0


@routine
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


@routine
def _stray(run: Run, store: Store, taps: Taps, h: float, theta: float) -> int:
    """At that point of the step: +-(tap + 1) for a moving lag outside its stretch, a changed test, or 0."""
    t = run.clock[NOW] + theta * h
    dense_state(run, h, theta, run.trial)
    read_past(run, store, taps, t, run.trial, False)
    for tap in range(len(taps.lag)):
        if is_tracked(taps, tap) and taps.lag_row[tap] >= 0:
            low, high = stretch(run, tap)
            if t - taps.lag[tap] > high + 4 * taps.limits[0]:
                return tap + 1
            # A break is passed a little early, which is no reason to turn back.
            if t - taps.lag[tap] < min(low, run.began[tap]) - 32 * taps.limits[0]:
                return -(tap + 1)
    return _A_TEST if changed_test(run, taps, t, run.trial) else 0


@routine
def _moving_crossing(run: Run, store: Store, taps: Taps, h: float) -> tuple[float, int]:
    """How far into the step something first strays: by looking at the knots, and then by bisection."""
    low, high, stray, knot = 0.0, 1.0, 0, 1
    if run.lags.address:
        read_past(run, store, taps, run.clock[NOW], run.u, typed(False))
        for tap in range(len(taps.lag)):
            run.began[tap] = run.clock[NOW] - taps.lag[tap]
    while (high - low) * h > taps.limits[0] if stray else knot < len(KNOT_PLACES):
        theta = (low + high) / 2 if stray else KNOT_PLACES[knot]
        found, knot = _stray(run, store, taps, h, theta), knot + 1
        if found:
            high, stray = theta, found
        else:
            low = theta
    if stray < 0 and run.began[-stray - 1] < stretch(run, -stray - 1)[0] - 32 * taps.limits[0]:
        return 0.0, stray  # it turns back before it has reached the break that it passed early
    return high * h, stray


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
    """Whether h times the slope's change between the last two stages nears the stability limit.

    The test is h |k_s - k_(s-1)| > |u_s - u_(s-1)|, for those stages' slopes k and states u: h |lambda| > 1.
    The norm is Euclidean, with each row in units of max(|old|, |new|) + atol.
    """
    last, slope_change, state_change = len(run.weights) - 1, 0.0, 0.0
    for row in range(len(run.u)):
        gap = 0.0
        for stage in range(last):
            gap += (run.tableau.a[last, stage] - run.tableau.a[last - 1, stage]) * run.slopes[stage, row, 0]
        unit = max(abs(run.u[row, 0]), abs(run.trial[row, 0])) + run.atol[row]
        state_change += (gap / unit) ** 2
        slope_change += ((run.slopes[last, row, 0] - run.slopes[last - 1, row, 0]) / unit) ** 2
    return slope_change > state_change


@helper
def _is_beyond_explicit(run: Run, h: float) -> bool:
    """Whether h times the fastest damping is beyond the explicit method's stability, with room to spare."""
    fastest = 0.0
    for damping in run.newton.damping:
        fastest = max(fastest, damping)
    return h * fastest > 3


@helper
def _trace(run: Run, control: Control, end: float) -> None:
    t, n = run.clock[NOW], run.counts[STEPS] % len(control.traced_times)
    times, traced = control.traced_times[n], control.traced_stages[n]
    times[0], times[1], times[2] = end, end - t, t > run.clock[LEFT]
    for row in range(traced.shape[1]):
        traced[0, row] = run.u[row, 0]
        for stage in range(len(traced) - 1):
            traced[1 + stage, row] = run.slopes[stage, row, 0]


@routine
def _accept(run: Run, control: Control, end: float, times: np.ndarray, out: np.ndarray) -> None:
    t, counts = run.clock[NOW], run.counts
    while counts[WRITTEN] < len(times) and times[counts[WRITTEN]] <= end:
        dense_state(run, end - t, (times[counts[WRITTEN]] - t) / (end - t), out[counts[WRITTEN]])
        counts[WRITTEN] += 1
    dense_state(run, end - t, 1.0, run.trial)
    if len(run.tableau.collocation):
        counts[STIFF] += _is_beyond_explicit(run, end - t)
    elif control.adaptive:
        counts[STIFF] += _looks_stiff(run) or counts[PASSES] > 3
    else:
        _trace(run, control, end)
    for row in range(run.u.shape[0]):
        # Only an integral's slope is read. Beside a level that kept growing, a small slope would be rounded off.
        kept = math.exp((t - end) / control.memory) if run.integrals[row] else 1.0
        for column in range(run.u.shape[1]):
            if is_at_rest(run, row, column):
                run.born[row, column] = end
            run.u[row, column] = kept * run.trial[row, column]
            run.slopes[0, row, column] = run.slopes[-1, row, column]
        note_extremes(control.extremes[row], run.u[row, 0], run.u[row, 0], end, run.rtol, run.atol[row])
    run.clock[NOW] = end
    counts[STEPS] += 1


@helper
def _next_step(run: Run, h: float, error: float) -> float:
    """h min(0.9 error^(-1/5), most), where most is 6 after up to 3 passes, 1.3 after up to 5, and else 0.8.

    A step cut short by a break does not hold back the next. One that was slow to settle does.
    """
    passes = run.counts[PASSES]
    growth = min(0.9 * max(error, 1e-10) ** -0.2, 6.0 if passes <= 3 else 1.3 if passes <= 5 else 0.8)
    return max(h * growth, run.clock[STEP] if growth > 1 else 0.0)


@helper
def _leap_over_zero(run: Run, control: Control, h: float, resolution: float) -> float:
    """An error that shortens the step, where a species would go negative for the first time.

    It is min(1 - new / old, 5)^5 + 1e-9.
    A loss such as u / (u + 1e-9) is level on both sides of zero, so no estimate sees it let up in between.
    """
    worst = 0.0
    for row in range(len(run.u) if h > INSTANT * resolution else 0):
        old, new = run.u[row, 0], run.trial[row, 0]
        is_species = run.partner[row] == row and not run.integrals[row]
        if (
            is_species
            and new < 0
            and old > allowance(run, row, 0, 0.0, h)
            and not control.extremes[row, LOWEST]
        ):
            worst = max(worst, min(1 - new / old, 5.0) ** 5 + 1e-9)
    return worst


@routine
def _leaps_over_a_pulse(run: Run, store: Store, taps: Taps, h: float) -> bool:
    """In the rates or in the past. `run.began` and the lags are as `_moving_crossing` left them."""
    t, pulses = run.clock[NOW], run.pulses
    for tap in range(0 if is_in_layer(taps) else len(taps.lag)):
        since = run.began[tap] if taps.lag_row[tap] >= 0 else t - taps.lag[tap]
        until, fewest = t + h - taps.lag[tap], 2
        if is_tracked(taps, tap):
            low, high = stretch(run, tap)
            low, high = low + taps.limits[0], high - taps.limits[0]
            since, until, fewest = min(max(since, low), high), min(max(until, low), high), _PULSE_PIECES
        if passes_a_pulse(store, taps, tap, since, until, fewest, typed(0), typed(1), run.rtol):
            return True
    for side in range(2 if pulses.address else 0):
        when, u = t + side * h, run.trial
        dense_state(run, h, float(side), u)
        read_past(run, store, taps, when, u, typed(False))
        call_model(
            pulses.address,
            inside(run, taps, when),
            u,
            run.past,
            u,
            u,
            pulses.constants,
            pulses.fields,
            run.sides[side],
        )
    for first in range(0, run.sides.shape[1], 2):
        old, new = run.sides[0], run.sides[1]
        if abs(new[first, 0] - old[first, 0]) + abs(new[first + 1, 0] - old[first + 1, 0]) >= 2:
            return True
    return False


@routine
def _take_step(
    run: Run, store: Store, taps: Taps, control: Control, times: np.ndarray, out: np.ndarray
) -> int:
    """An adaptive step with error > 1 is tried again with h max(0.2, 0.9 error^(-1/5)); a failed one with 0.4 h."""
    t, resolution, limit = run.clock[NOW], taps.limits[0], np.inf
    while run.counts[TURNS] < _MOST_TURNS:
        end = _planned_end(run, control, min(limit, _next_fixed_crossing(run, taps)), resolution)
        h = end - t
        if len(run.tableau.collocation):
            status = attempt_implicitly(run, store, taps, end)
        else:
            status = attempt(run, store, taps, end, 12 if control.adaptive else 200)
        error = 0.0
        if status == FINE and control.adaptive:
            error = max(error_of(run, h, resolution), _leap_over_zero(run, control, h, resolution))
        reached, stray = h, 0
        if status == FINE and (run.lags.address or run.tests.address):
            reached, stray = _moving_crossing(run, store, taps, h)
        slack = max(16 * resolution, 0.01 * run.rtol * h)
        at_start = stray != 0 and stray != _A_TEST and reached <= slack
        is_good = status == FINE and error <= 1 and reached > h - 2 * slack and not at_start
        if (
            is_good
            and control.adaptive
            and h > INSTANT * resolution
            and _leaps_over_a_pulse(run, store, taps, h)
        ):
            is_good, error = False, _LEAP_ERROR
        if is_good:
            _accept(run, control, end, times, out)
            run.clock[STEP] = _next_step(run, h, error)
            run.counts[TURNS] *= limit < np.inf
            return _switch(run, taps, control) if stray == _A_TEST else FINE
        withdraw(store)
        if status == TOO_EARLY and control.may_extend:
            return status
        if at_start:
            run.counts[TURNS] += (stray > 0) != (run.counts[TURNS] % 2 == 0)
            taps.fault[0] = abs(stray) - 1
            _pass_break(run, taps, abs(stray) - 1, stray > 0)
        elif reached <= h - 2 * slack:
            limit = t + max(reached, 16 * resolution)
        elif not control.adaptive:
            return status
        else:
            run.counts[REJECTED] += 1
            # A step that was stretched to a break would be stretched to it again, for ever.
            tried = run.clock[STEP] if h > 1.01 * run.clock[STEP] else h
            run.clock[STEP] = tried * (max(0.2, 0.9 * error**-0.2) if status == FINE else 0.4)
            if run.clock[STEP] < 16 * resolution:
                return STEP_VANISHED if status == FINE else status
    return STUCK


@helper
def _switch(run: Run, taps: Taps, control: Control) -> int:
    """A comparison changed at the end of the step just taken.

    What it sets off may rise from nothing and be over within one long step, so the steps start short again.
    """
    run.clock[STEP] = min(run.clock[STEP], max(_AFTER_A_SWITCH * control.step, INSTANT * taps.limits[0]))
    status = FINE
    for test in range(len(run.verdicts)):
        if run.watched[test] and run.verdicts[test] != run.new_verdicts[test]:
            status = SWITCHED
    take_verdicts(run)
    add_break(run, run.clock[NOW], typed(1), taps.limits[0])
    run.counts[SLOPE_KNOWN], taps.fault[0], run.newton.span[1] = 0, -1, 0.0
    run.counts[TURNS] += status == FINE  # events have their own guard
    return status


@helper
def _rows_afloat(run: Run) -> int:
    count = 0
    for row in range(len(run.u)):
        count += run.partner[row] == row and abs(run.u[row, 0]) >= NEAR_FLOOR * run.atol[row]
    return count


@kernel
def advance(run: Run, store: Store, taps: Taps, control: Control, times: np.ndarray, out: np.ndarray) -> int:
    """Step toward the next stop, and write the state at each of `times` passed into `out`."""
    shared = refer(run), refer(store), refer(taps), refer(control)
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
        afloat = _rows_afloat(shared[0])
        status = _take_step(*shared, times, out)
        if status == FINE and _rows_afloat(shared[0]) < afloat:
            return SUNK
        if status != FINE or run.clock[NOW] >= control.pause_at:
            return status
    return FINE
