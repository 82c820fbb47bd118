"""Passes over the whole state, an array of shape (rows, nodes)."""

import math

import numpy as np

from spatialdde.model.compile.jit import helper, kernel, summing_kernel
from spatialdde.solver.kernels.extremes import HIGHEST, LOWEST, note_extremes
from spatialdde.solver.kernels.lanes import flattened, lane, larger, like, load, smaller

# A linear solve aims at this share of the tolerance, but reduces its residual by no more than one pass can
# use, and always by enough to damp the predictor's noise.
_AIM, _DEEPEST, _SHALLOWEST = 0.6, 0.02, 0.3
_STRETCH = 16
_BULK = 1e-4  # of a row's typical size: below it, a value counts as small
# A sum of squares below the first is taken again, of the values times the second.
_UNDERFLOWS, _LIFT = 1e-250, 2.0**500
SIZE, NET, ALLOWED, ERROR = range(4)  # the rows of what `measure` fills


@kernel
def predict(
    states: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    extremes: np.ndarray,
    unseen: float,
    known: np.ndarray,
    out: np.ndarray,
) -> None:
    """From the last four states: the known part of the time derivative, and a first guess at the next state.

    The rows of `weights` give that known part, the extrapolation, and its last term. Where that term is large
    and the value too small for the tolerance to see, as ahead of a front, extrapolation would amplify noise
    unchecked: there the guess is the last state. Both are sums of differences from that state, so that a
    state at rest stays there to the last digit, even an unstable one.

    With u_k the state of k steps ago: known = w_00 u_0 + w_01 (u_1 - u_0), and guess = u_0 + sum w_1k (u_k - u_0),
    or u_0 where |sum w_2k u_k| > 0.1 |u_0| and |u_0| <= unseen (highest - lowest).
    """
    whole, k1 = weights[0, 0], weights[0, 1]
    g1, g2, g3 = weights[1, 1], weights[1, 2], weights[1, 3]
    r0, r1, r2, r3 = weights[2, 0], weights[2, 1], weights[2, 2], weights[2, 3]
    for row in range(out.shape[0]):
        a, b, c, d = (
            states[slots[0], row],
            states[slots[1], row],
            states[slots[2], row],
            states[slots[3], row],
        )
        known_row, guess = known[row], out[row]
        small = unseen * (extremes[row, HIGHEST] - extremes[row, LOWEST])
        for node in range(len(guess)):
            known_row[node] = whole * a[node] + k1 * (b[node] - a[node])
        for node in range(len(guess)):
            last, size = a[node], abs(a[node])
            rough = abs(r0 * last + r1 * b[node] + r2 * c[node] + r3 * d[node]) > 0.1 * size
            ahead = last + g1 * (b[node] - last) + g2 * (c[node] - last) + g3 * (d[node] - last)
            guess[node] = last if rough & (size <= small) else ahead


@helper
def _norm(squares: float, values: np.ndarray, mass: np.ndarray) -> float:
    """The root of `squares`, which is the sum of mass values^2."""
    if not squares < _UNDERFLOWS:
        return math.sqrt(squares)
    lifted = 0.0
    for node in range(len(mass)):
        lifted += mass[node] * (_LIFT * values[node]) ** 2
    return math.sqrt(lifted) / _LIFT


@summing_kernel
def measure(
    residual: np.ndarray,
    u: np.ndarray,
    mass: np.ndarray,
    limits: np.ndarray,
    floors: np.ndarray,
    partners: np.ndarray,
    out: np.ndarray,
) -> float:
    """For each row: the L2 norm of u, the residual's integral, the norm that `limits` times u's allows it, and
    its norm over that. Returns the worst of those, or NaN.

    |v| = sqrt(sum mass v^2), allowed = limit max(|u|, floor, 1e-3 |u of the partner row|), and
    error = |residual| / allowed.
    """
    worst = 0.0
    for row in range(len(u)):
        errors, values = residual[row], u[row]
        error, size, net = 0.0, 0.0, 0.0
        for node in range(len(mass)):
            error += mass[node] * errors[node] * errors[node]
            size += mass[node] * values[node] * values[node]
            net += mass[node] * errors[node]
        out[SIZE, row], out[NET, row] = _norm(size, values, mass), net
        missed = _norm(error, errors, mass)
        out[ALLOWED, row] = limits[row] * max(out[SIZE, row], floors[row], 1e-3 * out[SIZE, partners[row]])
        out[ALLOWED, row] += 1e-100 * missed + 1e-300  # so that a row of zeros has a finite error
        out[ERROR, row] = missed / out[ALLOWED, row]
        worst = max(worst, out[ERROR, row]) if error + size + worst < np.inf else np.nan
    return worst


@summing_kernel
def measure_small_values(
    residual: np.ndarray,
    u: np.ndarray,
    limits: np.ndarray,
    measures: np.ndarray,
    volume: float,
    out: np.ndarray,
) -> float:
    """Like `measure`, but stricter wherever a row is far below its typical size.

    Where u is a share s of that size, the error relative to u may be the tolerance over sqrt(s), or below
    s = 1e-8 the tolerance times 100 over s^(1/4). Stretches of nodes count as one, so zero crossings do not.

    out = sqrt(mean of min(e, 1e6 limit s)^2 / (s min(1, 1e4 sqrt(s)))) / limit. Here e and s are the root mean
    squares of the residual and of u over 16 nodes, in units of the typical size, allowed / (limit sqrt(volume)).
    """
    stretches, worst = u.shape[1] // _STRETCH, 0.0
    for row in range(len(u)):
        errors, values, total = flattened(residual[row]), flattened(u[row]), 0.0
        unit = 1 / (measures[ALLOWED, row] / limits[row] * math.sqrt(_STRETCH / volume) + 1e-300)
        for stretch in range(stretches):
            error, size = 0.0, 0.0
            for node in range(_STRETCH):
                error += (unit * errors[_STRETCH * stretch + node]) ** 2
                size += (unit * values[_STRETCH * stretch + node]) ** 2
            share = math.sqrt(size) + 1e-40
            error = min(error, size * (1e6 * limits[row]) ** 2)  # or one stretch would hide the rest
            total += error / (share * min(1.0, 1e4 * math.sqrt(share)))
        out[row] = math.sqrt(total / max(stretches, 1)) / limits[row]
        worst = max(worst, out[row])
    return worst


@summing_kernel
def norms(rows: np.ndarray, mass: np.ndarray, out: np.ndarray) -> float:
    """The L2 norm of each row, sqrt(sum mass row^2). Returns their sum."""
    for row in range(len(rows)):
        values, size = rows[row], 0.0
        for node in range(len(mass)):
            size += mass[node] * values[node] * values[node]
        out[row] = _norm(size, values, mass)
    return out.sum()


@summing_kernel
def aim(
    sizes: np.ndarray,
    a: float,
    measures: np.ndarray,
    small_errors: np.ndarray,
    sources: np.ndarray,
    volume: float,
    out: np.ndarray,
) -> None:
    """For the linear solve of the rows `sources`: the scale of each right side, and the reduction to reach.

    scale = sqrt(volume) / size, and reduction = 0.6 / max(a size / allowed, small error), kept within 0.02 to 0.3.
    """
    for k, row in enumerate(sources):
        excess = max(a * sizes[row] / measures[ALLOWED, row], small_errors[row])
        out[0, k] = 1 / (sizes[row] / math.sqrt(volume) + 1e-300)
        out[1, k] = min(max(_AIM / excess, _DEEPEST), _SHALLOWEST)


@helper
def _room(value: float, old: float, per_bulk: float) -> float:
    return min(abs(value), abs(value - old)) * min(1.0, abs(value) * per_bulk)


@summing_kernel
def balance(
    u: np.ndarray,
    before: np.ndarray,
    mass: np.ndarray,
    measures: np.ndarray,
    a: float,
    volume: float,
    closed: np.ndarray,
) -> None:
    """Take the residual's integral off each `closed` row, where the step changed it, and keeping signs.

    u -= c room, with room = min(|u|, |u - before|) min(1, |u| / (1e-4 times u's root mean square)) and
    c = sum(mass residual) / (a sum(mass room)), kept within -0.5 to 0.5.

    Small values are spared: beside a bulk at rest, they would pay for its rounding errors with their growth.
    """
    for row in range(len(u)):
        values, old, room = u[row], before[row], 0.0
        excess = measures[NET, row] / a if closed[row] else 0.0
        per_bulk = 1 / (_BULK * measures[SIZE, row] / math.sqrt(volume) + 1e-300)
        for node in range(len(mass) if excess else 0):
            room += mass[node] * _room(values[node], old[node], per_bulk)
        if room > 0:
            share = max(-0.5, min(0.5, excess / room))
            for node in range(len(mass)):
                values[node] -= share * _room(values[node], old[node], per_bulk)


@summing_kernel
def watch(u: np.ndarray, t: float, tolerance: float, extremes: np.ndarray) -> None:
    for row in range(len(u)):
        values = u[row]
        lows, highs = like(u, values[0]), like(u, values[0])
        for block in range(len(values) // 4):
            lows, highs = smaller(load(values, block), lows), larger(load(values, block), highs)
        low, high = values[0], values[0]
        for k in range(4):
            leftover = values[max(0, len(values) - 1 - k)]
            low, high = min(low, lane(lows, k), leftover), max(high, lane(highs, k), leftover)
        note_extremes(extremes[row], low, high, t, tolerance, 0.0)
