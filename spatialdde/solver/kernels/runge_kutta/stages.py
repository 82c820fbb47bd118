"""One Runge-Kutta step of a well-mixed delay equation."""

import numpy as np

from spatialdde.model.compile.intrinsics import call_model
from spatialdde.model.compile.jit import helper, kernel, routine
from spatialdde.solver.kernels.history import (
    FINE,
    KNOTS,
    PIECES,
    Store,
    Taps,
    add_piece,
)
from spatialdde.solver.kernels.lanes import flattened
from spatialdde.solver.kernels.reference import refer, typed
from spatialdde.solver.kernels.runge_kutta.reading import inside, is_in_layer, read_past
from spatialdde.solver.kernels.runge_kutta.state import (
    CULPRIT,
    EVALUATIONS,
    INSTANT,
    KNOT_PLACES,
    NOT_FINITE,
    NOT_SETTLED,
    NOW,
    OVERLAPS,
    PASSES,
    SLOPE_KNOWN,
    Run,
)


@helper
def changed_test(run: Run, taps: Taps, t: float, u: np.ndarray) -> bool:
    """Whether a comparison comes out otherwise than the rates assume. `run.past` is read already."""
    tests, changed = run.tests, False
    if tests.address:
        call_model(
            tests.address,
            inside(run, taps, t),
            u,
            run.past,
            u,
            u,
            tests.constants,
            tests.fields,
            run.outcomes,
        )
    for test in range(len(run.verdicts)):
        changed |= run.outcomes[test, 0] == 1 - run.verdicts[test]
    for test in range(len(run.verdicts) if changed else 0):
        run.new_verdicts[test] = run.outcomes[test, 0] == 1
    return changed


@helper
def take_verdicts(run: Run) -> None:
    for test in range(len(run.verdicts)):
        run.verdicts[test] = run.new_verdicts[test]


@kernel
def first_slope(run: Run, store: Store, taps: Taps) -> int:
    """After a stop, where lags and comparisons may have jumped."""
    return compute_stages(refer(run), refer(store), refer(taps), 0.0, typed(0), typed(1), typed(True))


@routine
def compute_stages(
    run: Run, store: Store, taps: Taps, h: float, first: int, last: int, relocate: bool
) -> int:
    """Fill `run.slopes[first:last]`, leaving the last one's state in `run.trial`.

    k_i = f(t + c_i h, u + h sum over j < i of a_ij k_j), with the delayed terms as of t + c_i h.
    """
    u, reads_stage = run.trial, run.lags.address != 0
    for lag in taps.lag:
        reads_stage |= lag <= 4 * taps.limits[0]
    for stage in range(first, last):
        t = run.clock[NOW] + run.tableau.c[stage] * h
        mix(run, run.tableau.a[stage], stage, h, 0, u)
        if stage == first or reads_stage or run.tableau.c[stage] != run.tableau.c[stage - 1]:
            status = read_past(run, store, taps, t, u, relocate)
            if status != FINE:
                return status
        if relocate and changed_test(run, taps, t, u):
            take_verdicts(run)
        status = evaluate(run, taps, t, run.slopes[stage])
        if status != FINE:
            return status
        run.counts[SLOPE_KNOWN] = 1
    return FINE


@helper
def evaluate(run: Run, taps: Taps, t: float, out: np.ndarray) -> int:
    """The rates at the state `run.trial`. `run.past` is read already."""
    rates, u = run.rates, run.trial
    call_model(
        rates.address, inside(run, taps, t), u, run.past, u, run.verdicts, rates.constants, rates.fields, out
    )
    run.counts[EVALUATIONS] += 1
    for entry in range(u.size):
        if not abs(flattened(out)[entry]) + abs(flattened(u)[entry]) < np.inf:
            run.counts[CULPRIT] = entry // u.shape[1]
            return NOT_FINITE
    return FINE


@helper
def mix(run: Run, weights: np.ndarray, stages: int, h: float, row: int, out: np.ndarray) -> None:
    """u + h sum(weights k), for as many rows from `row` on as `out` holds."""
    start, slopes, result = flattened(run.u[row]), flattened(run.slopes[0, row]), flattened(out)
    for entry in range(out.size):
        change = 0.0
        for stage in range(stages):
            change += weights[stage] * slopes[stage * run.u.size + entry]
        result[entry] = start[entry] + h * change


@helper
def dense_weights(run: Run, theta: float) -> int:
    """Set `run.weights` for the state at the fraction `theta` of the step; returns the number of stages.

    w_i = theta^2 ((3 - 2 theta) b_i + (1 - theta)^2 bulge_i), with b the last row of the tableau's a.
    The first stage gains theta (1 - theta)^2, and the last loses theta^2 (1 - theta).
    """
    last, rest, powers = len(run.weights) - 1, 1 - theta, run.tableau.collocation
    for stage in range(len(powers)):
        by = powers[stage]
        run.weights[stage] = theta * (by[0] + theta * (by[1] + theta * (by[2] + theta * by[3])))
    if len(powers):
        return last + 1
    for stage in range(last + 1):
        run.weights[stage] = (
            theta
            * theta
            * ((3 - 2 * theta) * run.tableau.a[last, stage] + rest * rest * run.tableau.bulge[stage])
        )
    run.weights[0] += theta * rest * rest
    run.weights[last] -= theta * theta * rest
    return last + 1


@routine
def dense_state(run: Run, h: float, theta: float, out: np.ndarray) -> None:
    mix(run, run.weights, dense_weights(run, theta), h, 0, out)


@helper
def allowance(run: Run, row: int, column: int, new: float, h: float) -> float:
    """The tolerance of one entry: atol + rtol max(|u|, |new|, 1e-3 |u of the partner row|) + rounding.

    The last is h noise / (1 + h damping). While a species falls below `spent`, rtol is 1000 times as large.
    """
    size = max(abs(run.u[row, column]), abs(new), 1e-3 * abs(run.u[run.partner[row], column]))
    is_spent = size < run.spent[row] and abs(new) < abs(run.u[row, column])
    rtol = min(1e3 * run.rtol, max(run.rtol, 1e-4)) if is_spent else run.rtol
    return run.atol[row] + rtol * size + h * run.noise[row] / (1 + h * run.newton.damping[row])


@helper
def is_at_rest(run: Run, row: int, column: int) -> bool:
    return run.u[row, column] == 0 and run.slopes[0, row, column] == 0


@helper
def is_newborn(run: Run, row: int, column: int, h: float, resolution: float) -> bool:
    """A value that leaves zero as a high power of the time has the same relative error for any step."""
    now = run.clock[NOW]
    return now + h <= (now if is_at_rest(run, row, column) else run.born[row, column]) + INSTANT * resolution


@routine
def open_piece(run: Run, store: Store, taps: Taps, end: float) -> None:
    """Add the step to the store, as Euler's u + theta h k_1; or as u, if k_1 is not known."""
    t = run.clock[NOW]
    h, first = end - t, store.used[KNOTS]
    for knot in range(len(KNOT_PLACES)):
        store.times[first + knot] = t + KNOT_PLACES[knot] * h
        run.weights[0] = KNOT_PLACES[knot]
        for channel in range(len(run.delayed_rows)):
            mix(
                run,
                run.weights,
                run.counts[SLOPE_KNOWN],
                h,
                run.delayed_rows[channel],
                store.values[first + knot, channel],
            )
    store.used[KNOTS] += len(KNOT_PLACES)
    add_piece(store, np.inf if is_in_layer(taps) else end, len(KNOT_PLACES))


@routine
def attempt(run: Run, store: Store, taps: Taps, end: float, most_passes: int) -> int:
    """Compute the stages to `end`, and add the step to the store as its newest piece.

    A delay shorter than the step reads that piece, so the stages are then repeated until it settles: a fixed-point
    iteration, until no knot moves by over 0.01 `allowance`.
    """
    h = end - run.clock[NOW]
    open_piece(run, store, taps, end)
    for repeat in range(most_passes):
        run.counts[OVERLAPS], run.counts[PASSES] = 0, repeat + 1
        known = 0 if repeat else run.counts[SLOPE_KNOWN]
        status = compute_stages(run, store, taps, h, known, len(run.weights), typed(False))
        if status != FINE:
            return status
        if store_dense_output(run, store, h, taps.limits[0]) <= 0.01 or not run.counts[OVERLAPS]:
            return FINE
    return NOT_SETTLED


@routine
def store_dense_output(run: Run, store: Store, h: float, resolution: float) -> float:
    """Returns how far that moved the newest piece, in units of the tolerance."""
    first, moved, new = store.used[KNOTS] - len(KNOT_PLACES), 0.0, run.past[-1]
    for knot in range(1, len(KNOT_PLACES)):
        stages = dense_weights(run, KNOT_PLACES[knot])
        for channel in range(len(run.delayed_rows)):
            row, stored = run.delayed_rows[channel], store.values[first + knot, channel]
            mix(run, run.weights, stages, h, row, new)
            for column in range(len(new)):
                if run.counts[OVERLAPS] and not is_newborn(run, row, column, h, resolution):
                    size = max(abs(new[column]), abs(run.trial[row, column]))
                    limit = max(allowance(run, row, column, size, h), 1e-13 * size)
                    moved = max(moved, abs(new[column] - stored[column]) / limit)
                stored[column] = new[column]
    return moved


@helper
def withdraw(store: Store) -> None:
    store.used[PIECES] -= 1
    store.used[KNOTS] -= len(KNOT_PLACES)


@routine
def error_of(run: Run, h: float, resolution: float) -> float:
    """The estimated error of the step just attempted, in units of the tolerance.

    The largest |h sum(e_i k_i)| / `allowance` of an entry that is not newborn, with e the tableau's `error`.
    """
    worst = 0.0
    for row in range(run.u.shape[0]):
        for column in range(run.u.shape[1]):
            error = 0.0
            for stage in range(len(run.weights)):
                error += run.tableau.error[stage] * run.slopes[stage, row, column]
            error = abs(h * error) / allowance(run, row, column, run.trial[row, column], h)
            if error > worst and not is_newborn(run, row, column, h, resolution):
                worst, run.counts[CULPRIT] = error, row
    return worst
