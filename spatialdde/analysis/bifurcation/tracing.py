"""Tracing branches of steady states, with the points at which their stability changes."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialdde.analysis.bifurcation.arclength import Arclength, Vector, place_of
from spatialdde.analysis.bifurcation.segment import MOST_UNSTABLE, Broken, Segment, Station
from spatialdde.analysis.stability.following import MeshBranch, MeshPoint
from spatialdde.analysis.stability.hopf import Hopf
from spatialdde.analysis.stability.sparse.eigenfunctions import eigenfunctions
from spatialdde.errors import SolveError

_FIRST, _LONGEST, _SHORTEST = 0.02, 0.15, 1e-9
_MOST_STEPS, _LARGEST = 400, 1e6


@dataclass(eq=False)
class Crossing:
    """`kind` is "fold", "branch" or "hopf". At a branch point, `away` leads onto the other branch."""

    kind: str
    station: Station
    path: int
    changes_stability: bool
    multiplicity: int = 1
    frequency: float = 0.0
    hopf: Hopf | None = None
    away: Vector | None = None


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
        assert crossing.away is not None
        arc, origin, count = self.arc, crossing.station, len(self.paths)
        for sign in (1, -1):
            arc.start_at(origin.point)
            away, along = arc.unit(crossing.away), arc.unit(origin.tangent)
            way = arc.unit(away.plus(along, -arc.dot(away, along))).times(sign)
            if (found := self._leave(origin.point, way)) is None:
                self.branch.warn(
                    f"a branch that starts at {self.name} = {origin.point.values[0]:.6g} could not be followed."
                )
                continue
            point, tangent, gone = found
            if arc.low < point.values[0] < arc.high and not self._is_drawn(point, gone):
                first = self._station(point, tangent, way, origin.unstable)
                self.paths.append(path := [origin, first])
                path += self._walk(first, gone)[0]
        return len(self.paths) > count

    def _leave(self, origin: MeshPoint, way: Vector) -> tuple[MeshPoint, Vector, float] | None:
        """The first point of the other branch, its tangent and its distance."""
        for length in _FIRST * 0.25 ** np.arange(6):
            found = self.arc.corrected(origin, place_of(origin).plus(way, length), way)
            if found and (gone := self.arc.length(place_of(found[0]).plus(place_of(origin), -1))) < _LONGEST:
                return *found, gone
        return None

    def _station(self, point: MeshPoint, tangent: Vector, way: Vector, unstable: int) -> Station:
        wanted, nodes = unstable + 2, min(point.state.shape[1], MOST_UNSTABLE)
        while True:
            found = self.branch.roots(point, wanted).roots
            # The modes list a root of species that stay put only once, though each node has it.
            copies = [nodes if root.group and root.group.spectrum is None else 1 for root in found]
            roots = np.repeat(np.array([root.value for root in found], complex), copies)
            if len(found) < wanted or roots[-1].real <= 0 or wanted >= MOST_UNSTABLE:
                return Station(
                    point, tangent.times(np.sign(self.arc.dot(tangent, way)) or 1.0), roots[roots != 0]
                )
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

    def _advance(self, last: Station, length: float) -> tuple[Station, list[Station], bool] | None:
        """The next station, and what `_between` finds. None if the step is too long."""
        for stretch in (1.0, 1.7):
            if (found := self._step(last, stretch * length)) is None:
                break
            point, tangent = found
            station = self._station(point, tangent, last.tangent, last.unstable)
            if station.is_all_but_singular(last) and self.arc.low < point.values[0] < self.arc.high:
                continue
            if self.arc.is_straight(place_of(point).plus(place_of(last.point), -1), last.tangent, tangent):
                with suppress(Broken):
                    return station, *self._between(last, station)
            break
        return None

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
            if (step := self._advance(last, length)) is None:
                length /= 2
                if length < _SHORTEST:
                    break
                continue
            station, passed, has_ended = step
            stations += passed if has_ended else [*passed, station]
            if has_ended:
                return stations, False
            if len(stations) > 5 and self._passes(last, station, first.point):
                return [*stations[:-1], first], True
            if (np.abs(station.point.state).max(axis=1) > _LARGEST * self.branch.start.rest.scales).any():
                break
            is_easy = arc.dot(station.tangent, last.tangent) > 0.995
            last, length = station, min(_LONGEST, length * (1.6 if is_easy else 1.0))
        self.branch.warn(
            f"a branch is left at {self.name} = {last.point.values[0]:.6g}, within the range. There it ends, "
            "has a corner or grows without bound, or the case is invalid."
        )
        return stations, False

    def _passes(self, last: Station, station: Station, point: MeshPoint) -> bool:
        start, end, place = (place_of(each) for each in (last.point, station.point, point))
        detour = self.arc.length(place.plus(start, -1)) + self.arc.length(place.plus(end, -1))
        # The length alone would overlook a species that has been far larger elsewhere.
        off, step, size = (
            np.abs(each).max(axis=1)
            for each in (place.state - start.state, end.state - start.state, start.state)
        )
        is_close = (off <= 1.5 * step + 0.05 * size + 1e-6 * self.arc.scales).all()
        return bool(is_close and detour < 1.05 * self.arc.length(end.plus(start, -1)))

    def _between(self, last: Station, station: Station) -> tuple[list[Station], bool]:
        """The stations of the crossings within a step, and whether the last is a branch point that is known."""
        for known in self.crossings:
            if (
                known.kind == "branch"
                and known.path != len(self.paths) - 1
                and self._passes(last, station, known.station.point)
            ):
                return [known.station], True
        (least, most), found = sorted((last.unstable, station.unstable)), list[tuple[float, Crossing]]()
        turns = last.tangent.value * station.tangent.value < 0
        segment = Segment(
            self.arc, last, station, partial(self._station, way=last.tangent, unstable=most - 1)
        )
        while least < most:
            length, there = segment.zero_of(partial(Station.real_part, index=least))
            crossing = self._crossing(there, least, max(last, station, key=lambda each: each.unstable), turns)
            if crossing.kind == "branch":
                crossing.away = _shape_of(segment.just_beyond(length, least))
            turns = turns and crossing.kind != "fold"
            least += crossing.multiplicity * (2 if crossing.frequency else 1)
            found.append((length, crossing))
        if turns:
            length, there = segment.zero_of(lambda each: each.tangent.value)
            crossing = Crossing("fold", there, len(self.paths) - 1, changes_stability=False)
            if most < MOST_UNSTABLE:  # with no root crossing, it is the tip of a pitchfork
                crossing.kind, crossing.away = "branch", Vector(0 * last.point.state, 1.0)
            found.append((length, crossing))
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
        # At a fold, a neutral root may pass for a copy.
        copies = max(1, min(copies, (beyond.unstable - index) // (2 if frequency else 1)))
        crossing = Crossing("hopf", station, len(self.paths) - 1, index == 0, copies, frequency)
        if frequency:
            crossing.hopf = self.branch.hopf(station.point, frequency, self.arc.high - self.arc.low)
        else:
            crossing.kind = "fold" if turns else "branch"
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


def _shape_of(station: Station) -> Vector:
    """That of the slowest root that grows."""
    root, rest = min(station.roots[: station.unstable], key=abs), station.point.rest
    return Vector(eigenfunctions(rest.linear, root)[0].real.reshape(rest.state.shape), 0.0)
