"""Reading the past: a piecewise polynomial in time, each piece through a few stored knots."""

import math
from typing import NamedTuple

import numpy as np

from spatialdde.model.compile.jit import helper, kernel, routine
from spatialdde.solver.kernels.reference import refer

MOST_KNOTS = 8  # of one piece
PIECES, KNOTS = 0, 1  # entries of `Store.used`
FINE, FUTURE, TOO_EARLY, TOO_LONG = 0, 1, 2, 3  # how a look-up went
# Gauss's rules of 6, 4 and 3 points, one after the other. A sliver of a panel needs fewer for the same error.
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(count) for count in (6, 4, 3)])
_NARROW, _SLIVER = 0.2, 0.03


class Store(NamedTuple):
    """Piece p ends at `ends[p]` and passes through `span[p]` knots from `first[p]`. Pieces may share knots."""

    ends: np.ndarray
    first: np.ndarray
    span: np.ndarray
    scales: np.ndarray  # (pieces, MOST_KNOTS): the Lagrange denominators, inverted
    times: np.ndarray
    values: np.ndarray  # (knots, channels, nodes)
    used: np.ndarray
    earliest: np.ndarray  # one number: where the first piece starts
    basis: np.ndarray  # scratch, per knot of a piece
    weights: np.ndarray  # scratch, per knot


class Taps(NamedTuple):
    """One entry for each delayed term."""

    channel: np.ndarray
    slope: np.ndarray
    level: np.ndarray  # a lag at level n needs the taps below n
    lag_row: np.ndarray  # the lag's row in `lags`, or -1 where it is fixed
    by_node: np.ndarray
    lag: np.ndarray  # now, where all nodes share it
    lags: np.ndarray
    panels: np.ndarray  # (taps, 2): a kernel's range in `edges`; empty for a single delay
    edges: np.ndarray
    density: np.ndarray  # (taps, 9): shape, score and head; see model.kernels.Density
    series: np.ndarray  # for each of `edges`, that of the panel after it; NaN unless the kernel is a formula
    bulk: np.ndarray  # (taps, 2): see model.kernels.bulk; zero for a single delay
    scored: np.ndarray  # whether the score multiplies the density
    limits: np.ndarray  # the time resolution, the longest delay allowed, and two numbers for a layer or NaN
    fault: np.ndarray  # of the last look-up that failed: tap, node, time, lag


@kernel
def close_piece(store: Store, end: float, count: int) -> None:
    add_piece(refer(store), end, count)


@routine
def add_piece(store: Store, end: float, count: int) -> None:
    """Add a piece through the last `count` knots, with the scales 1 / prod over b != a of (t_a - t_b)."""
    piece, first = store.used[PIECES], store.used[KNOTS] - count
    store.ends[piece], store.first[piece], store.span[piece] = end, first, count
    for a in range(count):
        product = 1.0
        for b in range(count):
            if b != a:
                product *= store.times[first + a] - store.times[first + b]
        store.scales[piece, a] = 1 / product
    store.used[PIECES] = piece + 1


@helper
def find_piece(store: Store, when: float) -> int:
    low, high = 0, store.used[PIECES] - 1
    while low < high:
        middle = (low + high) // 2
        if store.ends[middle] < when:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def fill_basis(store: Store, piece: int, when: float, slope: bool) -> None:
    """Each Lagrange polynomial, as the product of the factors before its knot and those after it.

    l_a(t) = prod over b != a of (t - t_b) / (t_a - t_b). With `slope`, its derivative by t, plus those of the
    later knots: the weight of its rise from the knot before. Rises lose no digits over short or level pieces.
    """
    first, count, basis = store.first[piece], store.span[piece], store.basis
    product, rate = 1.0, 0.0
    for a in range(count):
        basis[a], basis[MOST_KNOTS + a] = product, rate
        gap = when - store.times[first + a]
        product, rate = product * gap, rate * gap + product
    product, rate = 1.0, 0.0
    for a in range(count - 1, -1, -1):
        both = basis[a] * rate + basis[MOST_KNOTS + a] * product if slope else basis[a] * product
        basis[a] = both * store.scales[piece, a]
        gap = when - store.times[first + a]
        product, rate = product * gap, rate * gap + product
    for a in range(count - 2 if slope else -1, -1, -1):
        basis[a] = basis[a] + basis[a + 1] if a else 0.0


@helper
def combine(
    store: Store, weights: np.ndarray, first: int, count: int, channel: int, slope: bool, out: np.ndarray
) -> None:
    row = store.values[first, channel]
    for node in range(len(out)):
        out[node] = weights[0] * row[node]
    for a in range(1, count):
        weight, before, row = weights[a], row, store.values[first + a, channel]
        for node in range(len(out) if weight else 0):  # on a knot, all weights but one are zero
            out[node] += weight * (row[node] - before[node] if slope else row[node])


@kernel
def value_at(whole: Store, when: float, out: np.ndarray) -> None:
    """Lagrange interpolation: u(t) = sum of l_a(t) u_a over the knots of the piece that holds t."""
    store = refer(whole)
    piece = find_piece(store, when)
    fill_basis(store, piece, when, False)
    for channel in range(len(out)):
        combine(store, store.basis, store.first[piece], store.span[piece], channel, False, out[channel])


@helper
def check(store: Store, taps: Taps, tap: int, node: int, t: float, lag: float) -> int:
    resolution = taps.limits[0]
    if not lag >= -4 * resolution:
        status = FUTURE
    elif lag > taps.limits[1] + 4 * resolution:
        status = TOO_LONG
    elif t - lag < store.earliest[0] - 4 * resolution:
        status = TOO_EARLY
    else:
        return FINE
    taps.fault[0], taps.fault[1], taps.fault[2], taps.fault[3] = tap, node, t, lag
    return status


@helper
def is_spread(taps: Taps, tap: int) -> bool:
    return taps.panels[tap, 1] > taps.panels[tap, 0]


@routine
def read_spread(store: Store, taps: Taps, tap: int, now: float, out: np.ndarray) -> float:
    """Integrate over a kernel, by Gauss's rule between the ends of its panels and of the pieces.

    With the density p, Gauss's lags s and weights w, and the first edge s0:

        out = (head u(now - s0) + sum w p(s) u(now - s)) / (head + sum w p(s))

    A scored tap has sum w p(s) score(s) (u(now - s) - u(now - s0)) as its numerator, and a slope has u' for u.
    Returns the weight of the newest knot.
    """
    edges, form, slope = (
        taps.edges[taps.panels[tap, 0] : taps.panels[tap, 1]],
        taps.density[tap],
        taps.slope[tap],
    )
    newest, piece = find_piece(store, now - edges[0]), find_piece(store, now - edges[-1])
    first = store.first[piece]
    count = store.first[newest] + store.span[newest] - first
    weights = store.weights[:count]
    weights[:] = 0.0
    series = taps.series[taps.panels[tap, 0] :]
    is_formula, level = series[0, 0] == series[0, 0], math.exp(form[0])
    is_level = form[1] == 0 and form[2] == 0 and form[3] == 0 and not is_formula
    whole, scored, far = form[8], 0.0, edges[-1]
    for panel in range(len(edges) - 2, -1, -1):
        while far > edges[panel]:
            near = edges[panel] if piece == newest else min(far, max(edges[panel], now - store.ends[piece]))
            share = 0.0 if is_level else (far - near) / (edges[panel + 1] - edges[panel])
            low, high = (
                (0, 6)
                if share > _NARROW or store.span[piece] > 5
                else (6, 10)
                if share > _SLIVER
                else (10, 13)
            )
            for point in range(low, high if near < far else low):
                lag = near + (far - near) * (1 + _GAUSS_POINTS[point]) / 2
                log = 0.0 if is_level else math.log(lag)
                weight = (far - near) / 2 * _GAUSS_WEIGHTS[point]
                if is_formula:
                    weight *= _chebyshev(series[panel], edges[panel], edges[panel + 1], lag)
                elif is_level:
                    weight *= level
                else:
                    weight *= math.exp(form[0] + form[1] * log + form[2] * lag + form[3] * log * log)
                whole += weight
                if taps.scored[tap]:
                    weight *= form[4] + form[5] * log + form[6] * lag + form[7] * log * log
                    scored += weight
                _add_point(store, piece, now - lag, slope, weight, first)
            piece += near > edges[panel]
            far = near
    # The shortest lags carry the rest: the weights add up to 1, and so their derivatives to 0.
    _add_point(store, newest, now - edges[0], slope, -scored if taps.scored[tap] else form[8], first)
    for a in range(count):
        weights[a] /= whole
    combine(store, weights, first, count, taps.channel[tap], slope, out)
    return weights[-1] if first + count == store.used[KNOTS] else 0.0


@helper
def _chebyshev(series: np.ndarray, low: float, high: float, at: float) -> float:
    """By Clenshaw's recurrence."""
    x, last, before = (2 * at - low - high) / (high - low), 0.0, 0.0
    for k in range(len(series) - 1, 0, -1):
        last, before = 2 * x * last - before + series[k], last
    return x * last - before + series[0]


@helper
def _add_point(store: Store, piece: int, when: float, slope: bool, weight: float, first: int) -> None:
    fill_basis(store, piece, when, slope)
    for a in range(store.span[piece]):
        store.weights[store.first[piece] - first + a] += weight * store.basis[a]


@kernel
def read_level(
    whole: Store, all_taps: Taps, level: int, t: float, out: np.ndarray, newest: np.ndarray
) -> int:
    """Fill the rows of `out` for one level. `newest` gets each tap's weight on the newest knot."""
    store, taps = refer(whole), refer(all_taps)
    lean = taps.limits[0] / 4  # a time on a jump has the value after it
    for tap in range(len(taps.level)):
        if taps.level[tap] != level:
            continue
        newest[tap] = 0.0
        for node in range(out.shape[1] if taps.by_node[tap] else 1):
            lag = taps.lag[tap] if taps.lag_row[tap] < 0 else taps.lags[taps.lag_row[tap], node]
            reach = taps.edges[taps.panels[tap, 1] - 1] if is_spread(taps, tap) else 0.0
            status = check(store, taps, tap, node, t, lag + reach if lag >= 0 else lag)
            if status != FINE:
                return status
            if is_spread(taps, tap):
                newest[tap] = read_spread(store, taps, tap, t - lag, out[tap])
                continue
            piece = find_piece(store, t - lag + lean)
            first, count = store.first[piece], store.span[piece]
            fill_basis(store, piece, t - lag, taps.slope[tap])
            if taps.by_node[tap]:
                value = before = 0.0
                for a in range(count):
                    knot = store.values[first + a, taps.channel[tap], node]
                    value, before = value + store.basis[a] * (knot - before), knot * taps.slope[tap]
                out[tap, node] = value
            else:
                combine(store, store.basis, first, count, taps.channel[tap], taps.slope[tap], out[tap])
                if first + count == store.used[KNOTS]:
                    newest[tap] = store.basis[count - 1]
    return FINE
