"""The delayed terms of a stage. Each reads only the smooth stretch of the past that it is in."""

import numpy as np

from spatialdde.model.compile.intrinsics import call_model
from spatialdde.model.compile.jit import helper, routine
from spatialdde.solver.kernels.history import (
    FINE,
    Store,
    Taps,
    check,
    combine,
    fill_basis,
    find_piece,
    is_spread,
    read_spread,
)
from spatialdde.solver.kernels.runge_kutta.state import BREAKS, HELD, LEFT, NOW, OVERLAPS, RIGHT, WITHIN, Run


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
        combine(
            store, store.basis, store.first[piece], store.span[piece], taps.channel[tap], taps.slope[tap], out
        )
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
        combine(
            store, store.basis, store.first[piece], store.span[piece], taps.channel[tap], taps.slope[tap], out
        )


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
