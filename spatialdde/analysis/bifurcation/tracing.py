"""Tracing branches of steady states, with the points at which their stability changes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.bifurcation.arclength import Arclength, Vector, place_of
from spatialdde.analysis.stability.following import MeshBranch, MeshPoint
from spatialdde.analysis.stability.hopf import Hopf
from spatialdde.analysis.stability.sparse.eigenfunctions import eigenfunctions
from spatialdde.errors import SolveError

MOST_UNSTABLE = 16  # roots that are counted
_FIRST, _LONGEST, _SHORTEST = 0.02, 0.15, 1e-6
_MOST_STEPS, _STRAIGHT, _LARGEST = 400, 0.97, 1e6


class Station(NamedTuple):
    """`roots` are the rightmost, without the neutral ones."""

    point: MeshPoint
    tangent: Vector
    roots: np.ndarray

    @property
    def unstable(self) -> int:
        return min(int((self.roots.real > 0).sum()), MOST_UNSTABLE)


@dataclass(eq=False)
class Crossing:
    """`kind` is "fold", "branch" or "hopf". At a branch point, `shape` leads onto the other branch."""

    kind: str
    station: Station
    path: int
    changes_stability: bool
    multiplicity: int = 1
    frequency: float = 0.0
    hopf: Hopf | None = None
    shape: np.ndarray | None = None


class Tracer:
    def __init__(self, branch: MeshBranch, low: float, high: float) -> None:
        self.branch, self.arc, self.name = branch, Arclength(branch, low, high), branch.keys[0]
        self.paths: list[list[Station]] = []
        self.crossings: list[Crossing] = []

    def trace_first(self, start: MeshPoint) -> None:
        up = Vector(0 * start.state, 1.0)
        found = self.arc.corrected(start, place_of(start), up)
        if found is None:
            raise SolveError(
                f"the steady state cannot be followed from {self.name} = {start.values[0]:g}. Start elsewhere."
            )
        station, path = self._station(*found, up, 0), list[Station]()
        self.paths.append(path)
        ahead, is_closed = self._walk(station, _FIRST)
        behind = (
            [] if is_closed else self._walk(station._replace(tangent=station.tangent.times(-1)), _FIRST)[0]
        )
        path += [*behind[::-1], station, *ahead]

    def switch(self, crossing: Crossing) -> bool:
        """Trace what leaves a branch point either way, unless it is drawn already. Whether there was any."""
        assert crossing.shape is not None
        arc, origin, count, has_left = self.arc, crossing.station, len(self.paths), False
        away = arc.unit(Vector(crossing.shape, 0.0))
        away = arc.unit(away.plus(origin.tangent, -arc.dot(away, origin.tangent)))
        for way in (away, away.times(-1)):
            for length in _FIRST * 0.25 ** np.arange(6):
                found = arc.corrected(origin.point, place_of(origin.point).plus(way, length), way)
                gone = arc.length(place_of(found[0]).plus(place_of(origin.point), -1)) if found else np.inf
                if found and gone < _LONGEST:
                    has_left = True
                    if arc.low < found[0].values[0] < arc.high and not self._is_drawn(found[0], gone):
                        first = self._station(*found, way, origin.unstable)
                        self.paths.append(path := [origin, first])
                        path += self._walk(first, gone)[0]
                    break
        if not has_left:
            self.branch.warn(
                f"the branch that starts at {self.name} = {origin.point.values[0]:.6g} could not be followed."
            )
        return len(self.paths) > count

    def _station(self, point: MeshPoint, tangent: Vector, way: Vector, unstable: int) -> Station:
        wanted = unstable + 2
        while True:
            roots = np.array([root.value for root in self.branch.roots(point, wanted).roots], complex)
            if len(roots) < wanted or roots[-1].real <= 0 or wanted >= MOST_UNSTABLE:
                return Station(point, tangent.times(np.sign(self.arc.dot(tangent, way)) or 1.0), roots)
            wanted = min(2 * wanted, MOST_UNSTABLE)

    def _step(self, last: Station, length: float) -> tuple[MeshPoint, Vector] | None:
        """It ends on the range's end, where it would pass that."""
        arc, start = self.arc, place_of(last.point)
        guess = start.plus(last.tangent, length)
        found = arc.corrected(last.point, guess, last.tangent) if arc.low <= guess.value <= arc.high else None
        guess = place_of(found[0]) if found else guess
        if (end := float(np.clip(guess.value, arc.low, arc.high))) != guess.value:
            share = (end - start.value) / (guess.value - start.value)
            guess = start.plus(guess.plus(start, -1), share)._replace(value=end)
            found = arc.corrected(last.point, guess, Vector(0 * start.state, 1.0))
        return found

    def _walk(self, first: Station, length: float) -> tuple[list[Station], bool]:
        """The stations after it, and whether they lead back to it."""
        arc, last, stations = self.arc, first, list[Station]()
        for _ in range(_MOST_STEPS):
            value = last.point.values[0]
            if (value <= arc.low and last.tangent.value < 0) or (
                value >= arc.high and last.tangent.value > 0
            ):
                return stations, False
            arc.widen(last.point)
            last = last._replace(tangent=arc.unit(last.tangent))
            found = self._step(last, length)
            chord = place_of(found[0]).plus(place_of(last.point), -1) if found else last.tangent
            bend = (
                min(abs(arc.dot(each, last.tangent)) / arc.length(each) for each in (chord, found[1]))
                if found and arc.length(chord)
                else 0.0
            )
            if not found or not bend > _STRAIGHT:
                length /= 2
                if length < _SHORTEST:
                    break
                continue
            station = self._station(*found, last.tangent, last.unstable)
            passed, has_ended = self._between(last, station)
            stations += passed if has_ended else [*passed, station]
            if has_ended:
                return stations, False
            if len(stations) > 5 and self._passes(last, station, first.point):
                return [*stations[:-1], first], True
            if (np.abs(station.point.state).max(axis=1) > _LARGEST * self.branch.start.rest.scales).any():
                break
            last, length = station, min(_LONGEST, length * (1.6 if bend > 0.995 else 1.0))
        self.branch.warn(
            f"a branch is left at {self.name} = {last.point.values[0]:.6g}, within the range. There it ends, "
            "has a corner or grows without bound, or the case is invalid."
        )
        return stations, False

    def _passes(self, last: Station, station: Station, point: MeshPoint) -> bool:
        start, end, place = (place_of(each) for each in (last.point, station.point, point))
        detour = self.arc.length(place.plus(start, -1)) + self.arc.length(place.plus(end, -1))
        return detour < 1.05 * self.arc.length(end.plus(start, -1))

    def _between(self, last: Station, station: Station) -> tuple[list[Station], bool]:
        """The stations of the crossings within a step, and whether the last is a branch point that is known."""
        for known in self.crossings:
            if (
                known.kind == "branch"
                and known.path != len(self.paths) - 1
                and self._passes(last, station, known.station.point)
            ):
                return [known.station], True
        span = self.arc.dot(place_of(station.point).plus(place_of(last.point), -1), last.tangent)
        (least, most), found = sorted((last.unstable, station.unstable)), list[tuple[float, Crossing]]()
        turns = last.tangent.value * station.tangent.value < 0

        @cache
        def at(length: float) -> Station:
            if length in (0, span):
                return station if length else last
            reached = self.arc.corrected(
                last.point, place_of(last.point).plus(last.tangent, length), last.tangent
            )
            if reached is None:
                raise _Lost
            return self._station(*reached, last.tangent, most - 1)

        while least < most:
            length = _zero(lambda each, k=least: _real_part(at(each), k), span)  # type: ignore[misc]
            crossing = self._crossing(
                at(length), least, max(last, station, key=lambda each: each.unstable), turns
            )
            turns = turns and crossing.kind != "fold"
            least += crossing.multiplicity * (2 if crossing.frequency else 1)
            found.append((length, crossing))
        if turns and most < MOST_UNSTABLE:  # with no root crossing, it is the tip of a pitchfork
            length = _zero(lambda each: at(each).tangent.value, span)
            found.append((length, Crossing("branch", at(length), len(self.paths) - 1, False, shape=None)))
        elif turns:
            length = _zero(lambda each: at(each).tangent.value, span)
            found.append((length, Crossing("fold", at(length), len(self.paths) - 1, False)))
        found.sort(key=lambda pair: pair[0])
        self.crossings += [crossing for _, crossing in found]
        return [crossing.station for _, crossing in found], False

    def _crossing(self, station: Station, index: int, beyond: Station, turns: bool) -> Crossing:
        """The root of that index is on the axis, and to the right of it at `beyond`."""
        unstable, rate = beyond.roots[index], station.point.rest.jacobian.rate
        near = [z for z in station.roots if abs(z.real) < 1e-3 * unstable.real + 1e-9 * rate]
        frequency = abs(min(near, key=lambda z: abs(z.real)).imag) if near else 0.0
        frequency *= frequency > 1e-5 * min(rate, unstable.real * 1e2)
        copies = sum(abs(z - 1j * frequency) < 1e-6 * (frequency or rate) for z in near)
        copies = max(int(copies), int((np.abs(beyond.roots - unstable) < 1e-7 * abs(unstable)).sum()))
        crossing = Crossing("hopf", station, len(self.paths) - 1, index == 0, copies, frequency)
        if frequency:
            crossing.hopf = self.branch.hopf(station.point, frequency, self.arc.high - self.arc.low)
        elif turns:
            crossing.kind = "fold"
        else:  # beyond it, the root is apart from any neutral one
            real = min(beyond.roots[: beyond.unstable], key=abs)
            shape = eigenfunctions(beyond.point.rest.linear, real)[0].real.reshape(station.point.state.shape)
            crossing.kind, crossing.shape = "branch", shape
        return crossing

    def _is_drawn(self, point: MeshPoint, distance: float) -> bool:
        """A mirror image has the same extremes and means, and so the same line in a diagram."""

        def summary(each: MeshPoint) -> np.ndarray:
            fields = each.state / self.arc.scales[:, None]
            value = self.arc.length(Vector(0 * fields, each.values[0] - self.arc.low))
            return np.concatenate([[value], fields.min(axis=1), fields.max(axis=1)])

        here = summary(point)
        for path in self.paths:
            line = np.array([summary(station.point) for station in path])
            steps = np.diff(line, axis=0)
            shares = np.clip(
                ((here - line[:-1]) * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-300), 0, 1
            )
            if len(steps) and np.linalg.norm(
                line[:-1] + shares[:, None] * steps - here, axis=1
            ).min() < 0.1 * min(distance, _FIRST):
                return True
        return False


class _Lost(Exception):
    """Right at a branch point, the corrector is singular."""


def _real_part(station: Station, index: int) -> float:
    return station.roots[index].real if index < len(station.roots) else -1.0


def _zero(function: Callable[[float], float], span: float) -> float:
    """Between 0 and `span`. If the corrector fails on the way, the best length so far."""
    from scipy.optimize import brentq

    tried: dict[float, float] = {}
    with suppress(_Lost, ValueError):
        return brentq(
            lambda each: tried.setdefault(each, function(each)),
            0,
            span,
            xtol=1e-8 * span,
            maxiter=60,
            disp=False,
        )
    return min(tried, key=lambda each: abs(tried[each]))
