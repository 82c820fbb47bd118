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


@routine
def passes_a_pulse(
    store: Store, channel: int, since: float, until: float, fewest: int, first: int, last: int, rtol: float
) -> bool:
    """Whether the columns from `first` to `last` are far from straight between those two times.

    That takes at least `fewest` pieces, and a departure of a fifth of the change between the ends, which the step
    does see; or less, over 16 pieces. A sharp rise counts too, as two delayed terms can make a pulse of it.
    """
    early = find_piece(store, min(since, until))
    if early + fewest >= store.used[PIECES] or not store.ends[early + fewest - 1] < max(since, until):
        return False
    late = find_piece(store, max(since, until))
    opening, closing = _last_knot(store, early), _last_knot(store, late)
    start, end = store.values[opening, channel], store.values[closing, channel]
    height, change, size = 0.0, 0.0, 0.0
    for piece in range(early, late + 1):
        knot = _last_knot(store, piece)
        values = store.values[knot, channel]
        share = (store.times[knot] - store.times[opening]) / (store.times[closing] - store.times[opening])
        for node in range(first, last):
            rise = end[node] - start[node]
            height = max(height, abs(values[node] - start[node] - share * rise))
            change, size = max(change, abs(rise)), max(size, abs(values[node]))
    return height > max(_NOTABLE * rtol * size, _BENT * change * (late - early < _MANY))


@kernel
def any_passes_a_pulse(
    store: Store, taps: Taps, old_lags: np.ndarray, start: float, end: float, rtol: float
) -> bool:
    """On a mesh. The lags that move were `old_lags` at the `start`.

    A pulse between two jumps has two pieces. Steps land on those jumps, unless the lag differs by node.
    """
    width, shared = store.values.shape[2], refer(store)
    for tap in range(len(taps.lag)):
        row, by_node = taps.lag_row[tap], taps.by_node[tap]
        for node in range(0 if is_spread(taps, tap) or taps.slope[tap] else width if by_node else 1):
            before, after = (
                (old_lags[row, node], taps.lags[row, node]) if row >= 0 else (taps.lag[tap], taps.lag[tap])
            )
            fewest, last = (2, node + 1) if by_node else (3, width)
            if passes_a_pulse(
                shared, taps.channel[tap], start - before, end - after, fewest, node, last, rtol
            ):
                return True
    return False
