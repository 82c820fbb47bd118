"""The rightmost roots of one block, and a check that none further right was missed.

`Bounds` gives a box that holds them. Each Arnoldi run finds the roots near its shift, and clears a part of the box.
Shifts are added until all of it is cleared. If too few roots are in it, its left edge moves on.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.roots.winding import Box, Unresolved
from spatialdde.analysis.stability.sparse.arnoldi import Shift
from spatialdde.analysis.stability.sparse.blocks import Block
from spatialdde.analysis.stability.sparse.bounds import Bounds
from spatialdde.analysis.stability.sparse.runs import Root, Run
from spatialdde.model.transforms import LARGEST_EXPONENT
from spatialdde.solver.space.semidiscrete.maps import Singular

_LEFT_EDGES, _FAR = (1.0, 2.5, 5.0, 9.0, 14.0), 40.0  # e-folds over the longest delay
_TURNS, _MOST_TURNS = 14.0, 400.0  # radians over it: of half a run's box, and of the whole search
_RUNS, _RUNS_FOR_MORE = 30, 8  # for the rightmost root; further ones are a courtesy
_UP, _ACROSS = np.union1d(np.linspace(0, 1, 120), np.geomspace(1e-5, 1, 40)), np.geomspace(1e-6, 1, 25)


class Found(NamedTuple):
    """`roots` has conjugates and copies. To the right of `complete` they are all there are."""

    roots: np.ndarray
    complete: float


class Search:
    """For `wanted` roots other than zero, to the right of `beyond`."""

    def __init__(self, block: Block, wanted: int, beyond: float) -> None:
        self.block, self.bounds, self.unit, self.wanted = block, Bounds(block), block.unit, wanted
        self.runs, self.roots, self.size = list[Run](), list[Root](), 8 * (self.bounds.stiffness + self.unit)
        # The rate of one e-fold over the longest delay.
        self.fold = 1 / block.reach if block.reach else math.inf
        self.highest = _MOST_TURNS * self.fold if block.reach else 100 * self.size
        floors = [
            0.9 * each.spread.floor if each.spread else -LARGEST_EXPONENT / (each.lag or 1e-300)
            for k in block.delayed
            for each in block.delays[k]
        ]
        undelayed = [max(self.bounds.top - self.unit * 10.0**k, -self.size) for k in range(1, 12)]
        lefts = [-each * self.fold for each in _LEFT_EDGES] if block.reach else undelayed
        self.lefts = sorted({float(max(each, beyond, *floors)) for each in lefts}, reverse=True)

    def run(self) -> Found:
        complete, most_runs = math.inf, _RUNS
        for left in self.lefts:
            complete = min(complete, self._cover(self._reachable(left), most_runs))
            count = (self._values().real > complete).sum()
            if complete > left or count >= self.wanted:
                break
            most_runs = (
                min(most_runs, len(self.runs) + _RUNS_FOR_MORE) if count or complete < 0 else most_runs
            )
        line = max(complete if complete < math.inf else -math.inf, self._lines(self.lefts[-1])[0])
        for run in self.runs:
            listed = [root for root in run.roots if root.value.real > line and root in self.roots]
            complete = max(
                [complete, *(root.value.real for root in run.unconfirmed(listed, self.wanted + 1))]
            )
        return Found(self._values(), complete)

    def _values(self) -> np.ndarray:
        return np.array([value for root in self.roots for value in root.listed()], complex)

    def _height(self, line: float) -> float:
        return self.bounds.right_of(line, self.highest).height

    def _reachable(self, left: float) -> float:
        """The leftmost line, from `left` to the axis, beyond which the roots are not too high to be searched."""
        low, high = left, 1e-3 * left
        if self._height(left) < math.inf or self._height(high) == math.inf:
            return left
        for _ in range(5):
            middle = (low + high) / 2
            low, high = (low, middle) if self._height(middle) < math.inf else (middle, high)
        return high

    def _lines(self, left: float) -> list[float]:
        """Between the real parts of the roots, from the left of the last wanted one to the left of the first."""
        values = self._values()
        reals = np.sort(values.real[(values.real > left) & (values != 0)])[::-1]
        gaps = -np.diff(reals, append=left)
        lines = reals - np.minimum(0.3 * gaps, 0.01 * (np.abs(reals) + self.unit))
        clear = np.flatnonzero(gaps > 1e-8 * (np.abs(reals) + self.unit))
        enough = clear[clear >= self.wanted - 1][:1]
        return [*(lines[enough] if len(enough) else [left]), *lines[clear[clear < self.wanted - 1]][::-1]]

    def _cover(self, left: float, most_runs: int) -> float:
        """The line beyond which all is cleared, or infinity. With no bound on the height, low roots are sought."""
        right, height = self.bounds.right_of(left, self.highest)
        if right <= left:
            return left
        top = height if height < math.inf else min(2 * _TURNS * self.fold, self.highest)
        box, first = Box(left, min(right, 1e3 * (self.size + self.highest)), -top, top), len(self.runs)
        while len(self.runs) < most_runs and len(points := self._open(box, (lines := self._lines(left))[0])):
            has_leading = len(lines) > 1 and not len(self._open(box, lines[-1]))
            if (has_leading and len(self.runs) - first >= _RUNS_FOR_MORE) or not self._add_run(box, points):
                break
        lines = sorted([*self._lines(left), max(left, -1e-6 * self.unit)]) if height < math.inf else []
        return next((line for line in lines if not len(self._open(box, line))), math.inf)

    def _open(self, box: Box, line: float) -> np.ndarray:
        """Points of the box beyond the line that no run has cleared."""
        height = box.top
        if height > _TURNS * self.fold:  # one of a few lines further left, as each costs a bound of its own
            height = min(
                height,
                self._height(max(box.left, min(0.0, math.floor(4 * line / self.fold) * self.fold / 4))),
            )
        inner = line + (box.right - line) * _ACROSS[:, None] + 1j * height * _UP[::8]
        edge = line + 1j * np.union1d(height * _UP, np.linspace(0, height, int(4 * height / self.fold) + 2))
        z = np.concatenate([edge, inner.ravel(), *(run.doubtful for run in self.runs)])
        z = z[(z.real >= line) & (z.real <= box.right) & (z.imag <= height)]
        for run in self.runs:
            z = z[~run.clears(z)]
        return z

    def _add_run(self, box: Box, points: np.ndarray) -> bool:
        """Whether there was a shift for some of those open points."""
        shift = self._shift(box, self._place(box, points))
        if shift is None or not shift.box.holds(points).any():
            return False
        # An unknown without mass has a root at infinity.
        farthest = math.inf if self.block.reach else 1e3 * self.size
        run, earlier = Run(shift, len(self.runs), 4e-16 * self.bounds.stiffness, farthest), self.roots
        self.runs.append(run)
        while run.arnoldi.can_advance:
            run.advance()
            self.roots = earlier + run.beyond(earlier)
            if not shift.box.holds(self._open(box, self._lines(box.left)[0])).any():
                break
        return True

    def _place(self, box: Box, points: np.ndarray) -> complex:
        """At first on the real axis. Then above the boxes so far, or beside the rightmost point that is open."""
        unseen = points[points.real < _FAR * self.fold]
        for run in self.runs:
            unseen = unseen[~run.shift.box.holds(unseen)]
        if len(unseen):
            real, low = max(box.right, box.left + min(box.top, 3 * self.unit)), unseen.imag.min()
            real = min(real, max(self.bounds.top, box.left, 0.0) + 5 * self.fold) + 0.0437 * self.unit
            if self.runs and real > _FAR * self.fold:  # the box of that shift would not hold them
                real = 5 * self.fold
            return complex(real, min(low + 0.9 * _TURNS * self.fold, (low + box.top) / 2) if low else 0.0)
        point = points[np.lexsort((points.imag, -points.real))[0]]
        offset = 0.0213 * min((abs(point - run.shift.at) for run in self.runs), default=self.unit)
        return complex(point.real + offset + 1e-7 * self.unit, point.imag if point.imag > 3 * offset else 0.0)

    def _shift(self, box: Box, at: complex) -> Shift | None:
        """With as much of the box as a rational function can serve. Far to the right, delays count for little."""
        left, right = (
            box.left - 1e-3 * abs(box.left),
            max(box.right, at.real) + 0.3 * (at.real - box.left) + 0.1 * self.unit,
        )
        half = max(1.05 * box.top + 0.1 * self.unit, min((right - left) / 2, 3 * self.fold))
        if at.real > _FAR * self.fold:
            left = max(left, 0.03 * at.real, 0.5 * _FAR * self.fold)
        else:
            right, half = min(right, 1.2 * _FAR * self.fold), min(half, _TURNS * self.fold)
        for _ in range(4):
            with suppress(Unresolved, Singular):
                return Shift(self.block, at, Box(left, right, at.imag - half, at.imag + half))
            half, right, at = half / 2, min(right, at.real + 2 * half), at + 1e-3 * (at.real - left)
        return None
