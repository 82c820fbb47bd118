"""The stations within one step of a branch, however close they are to a branch point."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.bifurcation.arclength import Arclength, Vector, place_of
from spatialdde.analysis.stability.following import MeshPoint

MOST_UNSTABLE = 16  # roots that are counted


class Station(NamedTuple):
    """`roots` are the rightmost, without those at zero."""

    point: MeshPoint
    tangent: Vector
    roots: np.ndarray

    @property
    def unstable(self) -> int:
        return min(int((self.roots.real > 0).sum()), MOST_UNSTABLE)

    def is_all_but_singular(self, last: Station) -> bool:
        """Whether a step has happened to end so near a special point that its tangent is unsound."""
        here, before = (np.abs(each.roots).min(initial=np.inf) for each in (self, last))
        return bool(here < min(1e3 * self.point.rest.least_shift, 0.1 * before))

    def real_part(self, index: int) -> float:
        return self.roots[index].real if index < len(self.roots) else -1.0


class Broken(Exception):
    """No branch leads straight from one end to the other."""


class Segment:
    """Lengths are along the tangent at `first`.

    Near a branch point the corrector is singular, or slips onto the other branch. There a cubic through corrected
    points on either side takes its place.
    """

    def __init__(
        self, arc: Arclength, first: Station, last: Station, station: Callable[[MeshPoint, Vector], Station]
    ) -> None:
        self.arc, self.first, self._station = arc, first, station
        self.span = arc.dot(place_of(last.point).plus(place_of(first.point), -1), first.tangent)
        self._stations = {0.0: first, self.span: last}
        self._corrected = {length: (each.point, each.tangent) for length, each in self._stations.items()}

    def zero_of(self, function: Callable[[Station], float]) -> tuple[float, Station]:
        """It has opposite signs at the ends, or else is zero at one."""
        from scipy.optimize import brentq

        ends = {length: function(self._at(length)) for length in (0.0, self.span)}
        length = min(ends, key=lambda each: abs(ends[each]))
        if ends[0.0] * ends[self.span] < 0:
            length = brentq(
                lambda each: function(self._at(each)), 0, self.span, xtol=1e-8 * self.span, disp=False
            )
        return length, self._at(length)

    def just_beyond(self, length: float, index: int) -> Station:
        """Where the root of that index, which is zero at `length`, is clear of the neutral ones."""
        end = max((0.0, self.span), key=lambda each: self._at(each).real_part(index))
        near = (self._at(length + share * (end - length)) for share in (1e-4, 1e-2))
        return next((each for each in near if each.real_part(index) > 0), self._at(end))

    def _at(self, length: float) -> Station:
        if length not in self._stations:
            self._stations[length] = self._station(*(self._correct(length) or self._interpolated(length)))
        return self._stations[length]

    def _interpolated(self, length: float) -> tuple[MeshPoint, Vector]:
        for way in (-1, 1):
            for gap in self.span * np.array([0.02, 0.08, 0.25]):
                nearest = self._around(length)[way > 0]
                if abs(nearest - length) < 1.5 * gap or self._correct(length + way * gap):
                    break
            else:
                raise Broken
        place, tangent = self._cubic(length)
        point = self.arc.branch.moved(self.first.point.rest.moved(place.state), np.array([place.value]))
        return point, self.arc.unit(tangent)

    def _correct(self, length: float) -> tuple[MeshPoint, Vector] | None:
        arc, (guess, tangent), (low, high) = self.arc, self._cubic(length), self._around(length)
        found = arc.corrected(self.first.point, guess, self.first.tangent)
        if found is None:
            return None
        is_near = arc.length(place_of(found[0]).plus(guess, -1)) < 0.1 * (high - low)
        if not (is_near and abs(arc.dot(found[1], arc.unit(tangent))) > 0.9995):
            return None
        self._corrected[length] = found
        return found

    def _around(self, length: float) -> tuple[float, float]:
        known = self._corrected
        return max(each for each in known if each < length), min(each for each in known if each > length)

    def _cubic(self, length: float) -> tuple[Vector, Vector]:
        """Hermite's, with its slope."""
        low, high = self._around(length)
        (start, ahead), (end, behind) = self._corrected[low], self._corrected[high]
        chord, s = place_of(end).plus(place_of(start), -1), (length - low) / (high - low)
        first, second = (
            each.times((high - low) / self.arc.dot(each, self.first.tangent)).plus(chord, -1)
            for each in (ahead, behind)
        )
        place = place_of(start).plus(chord, s).plus(first, s * (1 - s) ** 2).plus(second, s**2 * (s - 1))
        return place, chord.plus(first, (1 - s) * (1 - 3 * s)).plus(second, s * (3 * s - 2))
