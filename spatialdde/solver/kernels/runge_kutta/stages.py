"""One Runge-Kutta step of a well-mixed delay equation.

The state has one column, or one per direction of a derivative; the first column decides the delays.
"""

from typing import NamedTuple

import numpy as np

from spatialdde.model.compile.binding import Compiled
from spatialdde.model.compile.intrinsics import call_model
from spatialdde.model.compile.jit import helper, kernel, routine
from spatialdde.solver.kernels.history import (
    FINE,
    KNOTS,
    PIECES,
    Store,
    Taps,
    add_piece,
    check,
    combine,
    fill_basis,
    find_piece,
    is_spread,
    read_spread,
)
from spatialdde.solver.kernels.lanes import flattened
from spatialdde.solver.kernels.reference import refer, typed

KNOT_PLACES = np.array([0.0, 0.2, 0.5, 0.8, 1.0])  # where in a step its dense output is stored
INSTANT = 1e4  # times the resolution: a span too short for anything in it to matter
NOT_FINITE, NOT_SETTLED = 4, 5  # further to the outcomes of a look-up
# Entries of `Run.clock`: the time, the next step, and the stops on either side.
NOW, STEP, LEFT, RIGHT = range(4)
HELD, WITHIN = 2, 3  # entries of `Taps.limits` in a layer: the time, and the longest lag that counts as none
# Entries of `Run.counts`.
STEPS, REJECTED, EVALUATIONS, STIFF, BREAKS, SLOPE_KNOWN, OVERLAPS, CULPRIT, WRITTEN, TURNS, PASSES = range(
    11
)


class Tableau(NamedTuple):
    """The last stage is the slope at the step's end, and serves as the next step's first."""

    a: np.ndarray
    c: np.ndarray
    error: np.ndarray
    bulge: np.ndarray  # dense output: Hermite's cubic + (theta (1 - theta))^2 h sum(bulge k)
    collocation: (
        np.ndarray
    )  # of an implicit method, its dense output instead: each weight, by theta to theta^4


class Newton(NamedTuple):
    """For the stages of the implicit method: see radau.py."""

    jacobian: Compiled
    places: np.ndarray  # the row and the column of each of its `entries`
    entries: np.ndarray
    scalars: np.ndarray  # the taps' weights in it, from the second on
    means: np.ndarray  # of each tap's kernel
    eigenvalues: np.ndarray
    into: np.ndarray  # from stages to eigenvectors
    out_of: np.ndarray
    matrices: np.ndarray  # factored, one for each eigenvalue
    solutions: np.ndarray
    rates: np.ndarray  # (stages, rows, columns)
    damping: np.ndarray  # by row: how fast it forgets a disturbance
    span: np.ndarray  # the start and the length of the step that `Run.slopes` solve; a length of 0 if none


class Run(NamedTuple):
    rates: Compiled
    lags: Compiled
    tests: Compiled  # the comparisons of the solution that the rates hold
    verdicts: np.ndarray  # theirs as the rates see them: fixed during a step, so that no stage sees a jump
    outcomes: np.ndarray  # scratch, for the tests
    new_verdicts: np.ndarray  # as of the last change found
    watched: np.ndarray  # whether each test is the condition of an event
    tableau: Tableau
    newton: Newton
    rtol: float
    atol: np.ndarray  # by row
    noise: np.ndarray  # by row: the rounding error of the rate, where its terms cancel
    spent: np.ndarray  # by row: the size below which a plunging species has a looser tolerance
    born: np.ndarray  # by entry: the end of the last step that it began at rest on zero
    integrals: np.ndarray  # by row: whether it accumulates a definition for a kernel
    delayed_rows: np.ndarray  # the row of each channel of the store
    partner: np.ndarray  # the row whose size also counts in a row's error
    clock: np.ndarray
    counts: np.ndarray
    u: np.ndarray
    trial: np.ndarray
    slopes: np.ndarray  # (stages, rows, columns)
    past: np.ndarray
    weights: np.ndarray  # scratch, per stage
    # The times at which the solution is not smooth, the lowest derivative that jumps at each, and how many
    # of them each tap has passed. A tap reads only the stretch that it is in, so no stage sees a jump.
    break_times: np.ndarray
    break_orders: np.ndarray
    passed: np.ndarray
    began: np.ndarray  # scratch: the time that each tap reads at the start of the step


@helper
def is_in_layer(taps: Taps) -> bool:
    """The step then has a clock of its own, and the model's is held: see stepping/runge_kutta/layers.py."""
    return taps.limits[HELD] == taps.limits[HELD]


@helper
def is_tracked(taps: Taps, tap: int) -> bool:
    return not (is_spread(taps, tap) or is_in_layer(taps)) and (
        taps.lag_row[tap] >= 0 or taps.lag[tap] > 4 * taps.limits[0]
    )


@helper
def stretch(run: Run, tap: int) -> tuple[float, float]:
    passed = run.passed[tap]
    low = run.break_times[passed - 1] if passed else -np.inf
    return low, run.break_times[passed] if passed < run.counts[BREAKS] else np.inf


@helper
def inside(run: Run, taps: Taps, t: float) -> float:
    """A time just off the stops, so that a switch there is seen from the step's own side."""
    if is_in_layer(taps):
        return taps.limits[HELD]
    return min(max(t, run.clock[LEFT] + taps.limits[0]), run.clock[RIGHT] - taps.limits[0])


@routine
def read_past(run: Run, store: Store, taps: Taps, t: float, u: np.ndarray, relocate: bool) -> int:
    """Fill `run.past`. With `relocate`, taps move to whatever stretch they are in."""
    resolution, lags, piece, when = taps.limits[0], run.lags, -1, np.nan
    for tap in range(len(taps.level)):
        if lags.address and (tap == 0 or taps.level[tap] != taps.level[tap - 1]):
            call_model(
                lags.address, inside(run, taps, t), u, run.past, u, u, lags.constants, lags.fields, taps.lags
            )
        if taps.lag_row[tap] >= 0:
            taps.lag[tap] = taps.lags[taps.lag_row[tap], 0]
        if is_in_layer(taps):
            _read_in_layer(run, store, taps, tap, u)
            continue
        lag, out, spread = taps.lag[tap], run.past[tap], is_spread(taps, tap)
        reach = taps.edges[taps.panels[tap, 1] - 1] if spread and lag >= 0 else 0.0
        status = check(store, taps, tap, 0, t, lag + reach)
        if status != FINE:
            return status
        if spread:
            run.counts[OVERLAPS] += read_spread(store, taps, tap, t - lag, out) != 0
            continue
        if relocate:
            run.passed[tap] = 0
            while stretch(run, tap)[1] <= t - lag + 4 * resolution:
                run.passed[tap] += 1
        if (
            lag <= 4 * resolution
            and not taps.slope[tap]
            and not (is_tracked(taps, tap) and stretch(run, tap)[1] <= t)
        ):
            for column in range(len(out)):
                out[column] = u[run.delayed_rows[taps.channel[tap]], column]
            continue
        # Taps with one lag follow each other, and share the piece and its basis.
        if (
            t - lag != when
            or taps.slope[tap] != taps.slope[tap - 1]
            or run.passed[tap] != run.passed[tap - 1]
        ):
            when = t - lag
            piece = _prepare_piece(run, store, taps, tap, when)
        combine(store, store.basis, store.first[piece], store.span[piece], taps.channel[tap], out)
        if tap + 1 < len(taps.level) and is_spread(taps, tap + 1):
            when = np.nan
    return FINE


@helper
def _read_in_layer(run: Run, store: Store, taps: Taps, tap: int, u: np.ndarray) -> None:
    """A tap keeps its value, unless its lag is within the layer or moves with the state."""
    out, when = run.past[tap], taps.limits[HELD] - taps.lag[tap]
    if is_spread(taps, tap) or taps.slope[tap]:
        return
    if taps.lag[tap] <= taps.limits[WITHIN]:
        for column in range(len(out)):
            out[column] = u[run.delayed_rows[taps.channel[tap]], column]
    elif taps.lag_row[tap] >= 0:
        piece = find_piece(store, when)
        fill_basis(store, piece, when if when >= store.earliest[0] else np.nan, False)
        combine(store, store.basis, store.first[piece], store.span[piece], taps.channel[tap], out)


@helper
def _prepare_piece(run: Run, store: Store, taps: Taps, tap: int, when: float) -> int:
    low, high = stretch(run, tap) if is_tracked(taps, tap) else (run.clock[NOW], np.inf)
    nearest = min(max(when, low + taps.limits[0] / 4), high)
    piece = find_piece(store, nearest)
    first = store.first[piece]
    # Stages may look a little beyond the stretch, and continue its polynomial; but not far.
    width = store.times[first + store.span[piece] - 1] - store.times[first]
    fill_basis(store, piece, min(max(when, nearest - width), nearest + width), taps.slope[tap])
    run.counts[OVERLAPS] += store.ends[piece] > run.clock[NOW]
    return piece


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
