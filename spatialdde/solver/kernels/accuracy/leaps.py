"""Whether a delayed term has passed over a pulse in the past, within one step."""

import numpy as np

from spatialdde.model.compile.jit import helper, kernel, routine
from spatialdde.solver.kernels.history import PIECES, Store, Taps, find_piece, is_spread
from spatialdde.solver.kernels.reference import refer

_NOTABLE = 100  # times rtol
_BENT, _MANY = 0.2, 16


@helper
def _last_knot(store: Store, piece: int) -> int:
    return store.first[piece] + store.span[piece] - 1


@helper
def _at_end(store: Store, taps: Taps, tap: int, piece: int, node: int) -> float:
    """What the tap reads there: the value, or the slope between the last two knots."""
    knot, channel = _last_knot(store, piece), taps.channel[tap]
    if not taps.slope[tap]:
        return store.values[knot, channel, node]
    if store.span[piece] < 2:
        return 0.0
    rise = store.values[knot, channel, node] - store.values[knot - 1, channel, node]
    return rise / (store.times[knot] - store.times[knot - 1])


@helper
def _may_miss_a_pulse(taps: Taps, tap: int, since: float, until: float) -> bool:
    """A kernel spreads any pulse over its own width. The slope at a single delay comes with a tap of the value."""
    return abs(until - since) > taps.bulk[tap, 1] and (is_spread(taps, tap) or not taps.slope[tap])


@routine
def passes_a_pulse(
    store: Store,
    taps: Taps,
    tap: int,
    since: float,
    until: float,
    fewest: int,
    first: int,
    last: int,
    rtol: float,
) -> bool:
    """Whether the columns from `first` to `last` are far from straight between the times that the tap read.

    That takes at least `fewest` pieces, and a departure of a fifth of the change between the ends, which the step
    does see; or less, over 16 pieces. A sharp rise counts too, as two delayed terms can make a pulse of it.
    """
    if not _may_miss_a_pulse(taps, tap, since, until):
        return False
    since, until = min(since, until) - taps.bulk[tap, 0], max(since, until) - taps.bulk[tap, 0]
    early = find_piece(store, since)
    if early + fewest >= store.used[PIECES] or not store.ends[early + fewest - 1] < until:
        return False
    late = find_piece(store, until)
    opening, closing = store.times[_last_knot(store, early)], store.times[_last_knot(store, late)]
    height, change, size = 0.0, 0.0, 0.0
    for piece in range(early, late + 1):
        share = (store.times[_last_knot(store, piece)] - opening) / (closing - opening)
        for node in range(first, last):
            start, value = _at_end(store, taps, tap, early, node), _at_end(store, taps, tap, piece, node)
            rise = _at_end(store, taps, tap, late, node) - start
            height = max(height, abs(value - start - share * rise))
            change, size = max(change, abs(rise)), max(size, abs(value))
    return height > max(_NOTABLE * rtol * size, _BENT * change * (late - early < _MANY))


@kernel
def any_passes_a_pulse(
    store: Store, taps: Taps, old_lags: np.ndarray, start: float, end: float, rtol: float
) -> bool:
    """On a mesh. The lags that move were `old_lags` at the `start`.

    A pulse between two jumps has two pieces. Steps land on those jumps, if the tap has one lag for all nodes.
    """
    width, shared = store.values.shape[2], (refer(store), refer(taps))
    for tap in range(len(taps.lag)):
        row, by_node = taps.lag_row[tap], taps.by_node[tap]
        for node in range(width if by_node else 1):
            before, after = (
                (old_lags[row, node], taps.lags[row, node]) if row >= 0 else (taps.lag[tap], taps.lag[tap])
            )
            fewest, last = 2 if by_node or is_spread(taps, tap) else 3, node + 1 if by_node else width
            if passes_a_pulse(*shared, tap, start - before, end - after, fewest, node, last, rtol):
                return True
    return False
