"""The rightmost roots of one block, and a check that none further right was missed.

`Bounds` gives a box that holds them. Each Arnoldi run finds the roots near its shift, and clears a part of the box.
Shifts are added until all of it is cleared. A run from another start must find the same roots, and shows which are
multiple.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.roots.winding import Box, Unresolved
from spatialdde.analysis.stability.sparse.arnoldi import Arnoldi, Shift
from spatialdde.analysis.stability.sparse.blocks import Block
from spatialdde.analysis.stability.sparse.bounds import Bounds, Extent
from spatialdde.model.transforms import LARGEST_EXPONENT
from spatialdde.solver.space.semidiscrete.maps import Singular

_LEFT_EDGES = (1.0, 2.5, 5.0, 9.0, 14.0)  # over the longest delay
_TURNS, _MOST_TURNS = (
    14.0,
    400.0,
)  # radians over the longest delay: of half a run's box, and of the whole search
_RUNS, _RUNS_FOR_MORE = 30, 8  # for the rightmost root; further ones are a courtesy
_FAR = 40.0  # e-folds over the longest delay
_ACCURACY, _SAME = 1e-10, 1e-5
_EDGE, _ACROSS = np.union1d(np.linspace(0, 1, 120), np.geomspace(1e-5, 1, 40)), np.geomspace(1e-6, 1, 25)


class Found(NamedTuple):
    """`roots` has conjugates and copies. To the right of `complete` they are all there are."""

    roots: np.ndarray
    complete: float


@dataclass
class _Root:
    """On or above the real axis."""

    value: complex
    noise: float
    shapes: list[np.ndarray]  # one for each copy


class _Run:
    def __init__(self, shift: Shift, search: Search, seed: int) -> None:
        self.arnoldi, self.shift, self.search = Arnoldi(shift, seed), shift, search
        self.doubtful, self.own = np.empty(0, complex), list[_Root]()

    def advance(self, accuracy: float) -> list[tuple[complex, float, np.ndarray]]:
        """The roots that have converged, each with its noise and its Ritz vector."""
        ritz, search = self.arnoldi.advance(), self.search
        distances = np.abs(ritz.roots - self.shift.at)
        allowed = accuracy * np.minimum(np.abs(ritz.roots) + search.rate, distances) + 1e-15 * distances
        noise = 100 * allowed + search.rounding
        is_inside = (
            self.shift.box.holds(ritz.roots)
            & (ritz.roots.imag > -noise)
            & (np.abs(ritz.roots) < search.farthest)
        )
        has_converged = ritz.errors <= allowed
        self.doubtful = ritz.roots[is_inside & ~has_converged & ritz.is_significant]
        chosen = np.flatnonzero(is_inside & has_converged)
        values = np.where(np.abs(ritz.roots.imag) <= noise, ritz.roots.real, ritz.roots)
        return [(complex(values[k]), noise[k], ritz.coefficients[:, k]) for k in chosen]

    def clears(self, z: np.ndarray) -> np.ndarray:
        near = np.array([root.value for root in self.own], complex)
        is_found = (np.abs(z[:, None] - near) < 10 * _SAME * np.abs(near - self.shift.at)).any(axis=1)
        return is_found | self.arnoldi.clears(z)


class Search:
    def __init__(self, block: Block, wanted: int, beyond: float) -> None:
        self.block, self.bounds, self.rate, self.wanted = block, Bounds(block), block.unit, wanted
        self.rounding, self.runs, self.roots = 4e-16 * self.bounds.stiffness, list[_Run](), list[_Root]()
        delays = [delay for k in block.delayed for delay in block.delays[k]]
        floors = [
            0.9 * each.spread.floor if each.spread else -LARGEST_EXPONENT / (each.lag or 1e-300)
            for each in delays
        ]
        size = 8 * (self.bounds.stiffness + self.rate)
        self.farthest = math.inf if delays else 1e3 * size  # an unknown without mass has a root at infinity
        self.highest = _MOST_TURNS / block.reach if block.reach else 100 * size
        lefts = [-each / block.reach for each in _LEFT_EDGES] if block.reach else []
        lefts = lefts or [max(self.bounds.top - self.rate * 10.0**k, -size) for k in range(1, 12)]
        self.lefts = sorted({max(each, beyond, *floors) for each in lefts}, reverse=True)

    def run(self) -> Found:
        complete, spent = math.inf, 0
        for left in self.lefts:
            reachable = self._reachable(left)
            is_first = (
                not any(root.value.real > complete for root in self.roots) and complete > -self._clearance
            )
            complete = min(complete, self._cover(reachable, _RUNS if is_first else _RUNS_FOR_MORE - spent))
            spent = 0 if is_first else len(self.runs) - 1
            if complete > left or (self._values().real > complete).sum() >= self.wanted:
                break
        complete = max(complete, self._confirmed(complete))
        return Found(self._values(), complete)

    @property
    def _clearance(self) -> float:
        return 1e-6 * self.rate

    def _values(self) -> np.ndarray:
        found: list[complex] = []
        for root in self.roots:
            value = 0j if abs(root.value) <= root.noise else root.value
            value = complex(0, value.imag) if abs(value.real) <= 0.03 * root.noise else value
            found += len(root.shapes) * ([value, value.conjugate()] if value.imag else [value])
        return np.array(found, complex)

    def _reachable(self, left: float) -> float:
        """The leftmost line, from `left` on, beyond which the roots are not too high to be searched."""
        if self._extent(left).height < math.inf:
            return left
        low, high = left, max(left, 0.0) + 1 / (self.block.reach or 1 / self.rate)
        if self._extent(min(left * 1e-3, left + abs(left))).height < math.inf:
            high = left * 1e-3
        elif self._extent(high).height == math.inf:
            return left
        for _ in range(5):
            middle = (low + high) / 2
            low, high = (low, middle) if self._extent(middle).height < math.inf else (middle, high)
        return high if high < 0 else left

    def _extent(self, line: float) -> Extent:
        return self.bounds.right_of(line, self.highest)

    def _lines(self, left: float) -> list[float]:
        """Between the real parts of the roots, from the left of the last wanted one to the left of the first."""
        values = self._values()
        reals = np.sort(values.real[(values.real > left) & (values != 0)])[::-1]
        gaps = -np.diff(reals, append=left)
        lines = reals - np.minimum(0.3 * gaps, 0.01 * (np.abs(reals) + self.rate))
        clear = np.flatnonzero(gaps > 1e-8 * (np.abs(reals) + self.rate))
        enough = clear[clear >= self.wanted - 1][:1]
        return [*(lines[enough] if len(enough) else [left]), *lines[clear[clear < self.wanted - 1]][::-1]]

    def _cover(self, left: float, budget: int) -> float:
        """The line beyond which all is cleared, or infinity."""
        right, height = self._extent(left)
        if right <= left:
            return left
        is_bounded = height < math.inf
        self._left, self._right = left, min(right, 1e3 * (self.bounds.stiffness + self.rate + self.highest))
        self._height = (
            height if is_bounded else 2 * _TURNS / self.block.reach if self.block.reach else self.highest
        )
        first = len(self.runs)
        while len(open_points := self._open(self._lines(left)[0])) and len(self.runs) - first < budget:
            has_leading = len(lines := self._lines(left)) > 1 and not len(self._open(lines[-1]))
            if has_leading and len(self.runs) - first >= _RUNS_FOR_MORE:
                break
            if not self._add_run(open_points):
                break
        last_resort = [-self._clearance] * (left < -self._clearance)
        lines = sorted([*self._lines(left), *last_resort]) if is_bounded else []
        return next((line for line in lines if not len(self._open(line))), math.inf)

    def _open(self, line: float) -> np.ndarray:
        """Points of the box beyond the line that no run has cleared."""
        height = min(self._height, self._extent_by(line))
        inner = line + (self._right - line) * _ACROSS[:, None] + 1j * height * _EDGE[::8]
        edge = line + 1j * np.union1d(
            height * _EDGE, np.linspace(0, height, int(4 * height * self.block.reach) + 2)
        )
        z = np.concatenate([edge, inner.ravel(), *(run.doubtful for run in self.runs)])
        z = z[(z.real >= line) & (z.real <= self._right) & (z.imag <= height)]
        for run in self.runs:
            z = z[~run.clears(z)]
        return z

    def _extent_by(self, line: float) -> float:
        """The height for one of a few lines at or left of this, as each costs a bound of its own."""
        if not self.block.reach or self._height * self.block.reach < _TURNS:
            return self._height
        return self._extent(
            max(self._left, min(0.0, math.floor(4 * line * self.block.reach) / (4 * self.block.reach)))
        ).height

    def _add_run(self, open_points: np.ndarray) -> bool:
        shift = self._shift(open_points)
        if shift is None or not shift.box.holds(open_points).any():
            return False
        run = _Run(shift, self, len(self.runs))
        self.runs.append(run)
        earlier = list(self.roots)
        while run.arnoldi.can_advance:
            converged = run.advance(_ACCURACY)
            self.roots, run.own, matched = list(earlier), [], list[_Root]()
            for value, noise, coefficients in converged:
                own = next((each for each in run.own if abs(each.value - value) <= noise), None)
                if own is None:
                    run.own.append(own := _Root(value, noise, [coefficients]))
                    near = _SAME * abs(value - shift.at) + noise
                    twins = (each for each in earlier if abs(each.value - value) < near + each.noise)
                    twin = min(
                        (each for each in twins if all(each is not other for other in matched)),
                        key=lambda each: abs(each.value - value),
                        default=None,
                    )
                    (self.roots if twin is None else matched).append(twin or own)
            if not shift.box.holds(self._open(self._lines(self._left)[0])).any():
                break
        for root in run.own:
            root.shapes = (
                [run.arnoldi.shape(root.shapes[0])]
                if root.value.real > self._lines(self._left)[0] - self.rate
                else [np.empty(0)]
            )
        return True

    def _shift(self, open_points: np.ndarray) -> Shift | None:
        """At first on the real axis. Then above the boxes so far, or beside the rightmost point that is open."""
        left, scale = self._left, 1 / self.block.reach if self.block.reach else math.inf
        beside = max(self._right, left + min(self._height, 3 * self.rate))
        beside = min(beside, max(self.bounds.top, left, 0.0) + 5 * scale) + 0.0437 * self.rate
        unseen = open_points[open_points.real < _FAR * scale]
        for run in self.runs:
            unseen = unseen[~run.shift.box.holds(unseen)]
        if len(unseen):
            low = unseen.imag.min()
            at = complex(beside, min(low + 0.9 * _TURNS * scale, (low + self._height) / 2) if low else 0.0)
        else:
            point = open_points[np.lexsort((open_points.imag, -open_points.real))[0]]
            offset = 0.0213 * min((abs(point - run.shift.at) for run in self.runs), default=self.rate)
            at = complex(
                point.real + offset + 1e-7 * self.rate, point.imag if point.imag > 3 * offset else 0.0
            )
        is_far = at.real > _FAR * scale  # there the delays count for little
        edge = max(left, 0.03 * at.real, 0.5 * _FAR * scale) if is_far else left - 1e-3 * abs(left)
        right = max(self._right, at.real) + 0.3 * (at.real - left) + 0.1 * self.rate
        right = right if is_far else min(right, max(1.2 * _FAR * scale, at.real + 5 * scale))
        half = max(1.05 * self._height + 0.1 * self.rate, min((right - left) / 2, 3 * scale))
        half = half if is_far else min(half, _TURNS * scale)
        for _ in range(4):
            with suppress(Unresolved, Singular):
                return Shift(self.block, at, Box(edge, right, at.imag - half, at.imag + half))
            half, right, at = half / 2, min(right, at.real + 2 * half), at + 1e-3 * (at.real - left)
        return None

    def _confirmed(self, complete: float) -> float:
        """The real part beyond which a second run has found each root again. It also adds the copies."""
        line, doubted = (
            max(complete if complete < math.inf else -math.inf, self._lines(self.lefts[-1])[0]),
            -math.inf,
        )
        for run in self.runs:
            pending = [
                root
                for root in run.own
                if root.value.real > line and any(root is each for each in self.roots)
            ]
            for seed in range(100, 101 + self.wanted):
                if not pending:
                    break
                again, shapes = _Run(run.shift, self, seed), dict[int, np.ndarray]()
                while len(shapes) < len(pending) and again.arnoldi.can_advance:
                    converged = again.advance(0.03 * _SAME)
                    shapes = {
                        k: shape
                        for k, root in enumerate(pending)
                        if (shape := _nearest(root, converged, run)) is not None
                    }
                doubted = max(
                    [doubted, *(root.value.real for k, root in enumerate(pending) if k not in shapes)]
                )
                pending = [
                    pending[k]
                    for k, each in shapes.items()
                    if _is_a_copy(pending[k], again.arnoldi.shape(each), run)
                ]
        return doubted


def _nearest(root: _Root, converged: list[tuple[complex, float, np.ndarray]], run: _Run) -> np.ndarray | None:
    gap, k = min(
        ((abs(value - root.value), k) for k, (value, _, _) in enumerate(converged)), default=(math.inf, 0)
    )
    return converged[k][2] if gap < 10 * _SAME * abs(root.value - run.shift.at) else None


def _is_a_copy(root: _Root, shape: np.ndarray, run: _Run) -> bool:
    """If so, it is added. A rough eigenvector may mix those of the roots close by."""
    near = (each for each in run.own if abs(each.value - root.value) < 1e-3 * abs(root.value - run.shift.at))
    known = np.array([vector for each in near for vector in each.shapes if len(vector)]).T
    is_new = bool(np.linalg.norm(shape - known @ np.linalg.lstsq(known, shape, rcond=1e-8)[0]) > 3e-3)
    if is_new:
        root.shapes.append(shape)
    return is_new
