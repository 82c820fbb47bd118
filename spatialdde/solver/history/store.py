"""The history store: the delayed rows, by time, as far back as the longest delay."""

from collections.abc import Mapping

import numpy as np

from spatialdde import limits
from spatialdde.errors import SolveError
from spatialdde.solver.kernels.history import KNOTS, MOST_KNOTS, PIECES, Store, close_piece

_PIECE_ARRAYS = ("ends", "first", "span", "scales")
Piece = tuple[float, np.ndarray, np.ndarray]  # its end, the times of its knots, and their values


class History:
    def __init__(self, channels: int, width: int, earliest: float, knots: int) -> None:
        self.store = _empty_store(knots, (channels, width), earliest)
        self.whole = True  # nothing has been dropped

    @property
    def earliest(self) -> float:
        return float(self.store.earliest[0])

    @property
    def newest(self) -> np.ndarray:
        return self.store.values[self.store.used[KNOTS] - 1]

    def withdraw(self) -> None:
        """Take back the newest piece and its last knot."""
        self.store.used[:] -= 1

    def add_knot(self, t: float) -> np.ndarray:
        """Returns the knot's values, to be filled."""
        knot = self.store.used[KNOTS]
        self.store.times[knot] = t
        self.store.used[KNOTS] += 1
        return self.store.values[knot]

    def end_at(self, t: float) -> None:
        """Cut the newest piece short."""
        self.store.ends[self.store.used[PIECES] - 1] = t

    def lower(self, channel: int, level: np.ndarray) -> None:
        """Take `level` off the whole past of one channel."""
        self.store.values[: self.store.used[KNOTS], channel] -= level

    def close_piece(self, end: float, knots: int) -> None:
        close_piece(self.store, end, knots)

    def make_room(self, knots: int, needed_from: float) -> None:
        """Drop what ended before `needed_from` if the store is full, and grow it if that frees too little."""
        store = self.store
        pieces, used = store.used
        if used + knots <= len(store.times):
            return
        gone = min(int(np.searchsorted(store.ends[:pieces], needed_from)), max(pieces - 3, 0))
        first = store.first[gone] if pieces else 0
        if gone:
            store.earliest[0], self.whole = store.ends[gone - 1], False
        wanted = used - first + knots
        if wanted > 0.75 * len(store.times):
            self.store = _empty_store(int(1.5 * wanted) + 2, store.values.shape[1:], self.earliest)
        self._fill(
            {name: getattr(store, name)[gone:pieces] for name in _PIECE_ARRAYS},
            store.times[first:used],
            store.values[first:used],
        )

    def prepend(self, pieces: list[Piece], earliest: float) -> None:
        old = self.saved()
        self.store = _empty_store(
            len(self.store.times) + sum(len(piece[1]) for piece in pieces), old["values"].shape[1:], earliest
        )
        for end, times, values in pieces:
            for t, row in zip(times, values, strict=True):
                self.add_knot(t)[:] = row
            self.close_piece(end, len(times))
        self._fill(old, old["times"], old["values"], *self.store.used)

    def saved(self) -> dict[str, np.ndarray]:
        store = self.store
        pieces, knots = store.used
        arrays = {name: getattr(store, name)[:pieces] for name in _PIECE_ARRAYS}
        return arrays | {
            "times": store.times[:knots],
            "values": store.values[:knots],
            "earliest": store.earliest,
            "whole": np.array(self.whole),
        }

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        values, first, span = saved["values"], saved["first"], saved["span"]
        inside = (first >= 0) & (span > 0) & (span <= MOST_KNOTS) & (first + span <= len(values))
        if values.shape[1:] != self.store.values.shape[1:] or first[0] or not inside.all():
            raise ValueError("the history does not fit the case")  # the kernels do not check their indices
        self.store = _empty_store(len(values) + 16, values.shape[1:], saved["earliest"][0])
        self.whole = bool(saved["whole"])
        self._fill(saved, saved["times"], values)

    def _fill(
        self,
        pieces: Mapping[str, np.ndarray],
        times: np.ndarray,
        values: np.ndarray,
        piece: int = 0,
        knot: int = 0,
    ) -> None:
        """Copy pieces and their knots to the given positions, as the last in the store."""
        store, count = self.store, len(pieces["ends"])
        for name in _PIECE_ARRAYS:
            getattr(store, name)[piece : piece + count] = pieces[name]
        store.first[piece : piece + count] += knot - store.first[piece]
        store.times[knot : knot + len(times)] = times
        at_once = max(1, 2**20 // max(1, store.values[0].size))  # an overlapping copy makes a temporary
        for first in range(0, len(times), at_once):
            part = values[first : first + at_once]
            store.values[knot + first : knot + first + len(part)] = part
        store.used[PIECES], store.used[KNOTS] = piece + count, knot + len(times)


def history_bytes(knots: float, channels: int, width: int) -> float:
    return 8.0 * knots * (channels * width + MOST_KNOTS + 5)


def _empty_store(knots: int, shape: tuple[int, ...], earliest: float) -> Store:
    channels, width = shape
    if history_bytes(knots, channels, width) > 1.5 * limits.HISTORY_BYTES:
        raise SolveError(
            f"the history has outgrown its limit of {limits.HISTORY_BYTES / 2**30:g} GB. "
            "State the longest delay as [time] max_delay, or take longer steps."
        )
    first, count = np.zeros((2, knots), dtype=np.int64)
    return Store(
        np.zeros(knots),
        first,
        count,
        np.zeros((knots, MOST_KNOTS)),
        np.zeros(knots),
        np.zeros((knots, channels, width)),
        np.zeros(2, dtype=np.int64),
        np.array([earliest], dtype=float),
        np.zeros(2 * MOST_KNOTS),
        np.zeros(knots),
    )
