"""Derivatives as difference quotients of whole runs, for the keys that `moving_jumps` names.

The quotients from below and from above are both taken. Where they disagree there is no derivative, and the
user is told.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError, SolveError
from spatialdde.solver.derivatives.moving_jumps import Move
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem

_TOLERANCE = 1e-10  # of the runs, whose errors a quotient magnifies
# By whether the scheme has fixed implicit steps, with corners of their own.
_AGREED = {False: 0.01, True: 0.1}
_SMALLER, _RESCALINGS = 16, 4
_WIDER = (2.3, 4.7, 8)  # no multiples of each other, which would round to whole steps alike
_JUMP = 1e-2  # of a species' size: a smaller one is the scheme's own, as when a step is halved
_NEAR = 1e-4  # of the run: more than a difference moves a stop


class _Run(NamedTuple):
    values: np.ndarray  # (times, species, points)
    just_passed: np.ndarray  # for each time, whether a stop lies just before it


class _Sides(NamedTuple):
    below: np.ndarray
    above: np.ndarray
    across: np.ndarray
    gap: float  # between the first two, relative to their size, for the species where it is largest
    failed: int  # of the two runs


class Quotients:
    """`states` runs a simulation, and returns its rows at `times`."""

    def __init__(
        self,
        case: Case,
        times: np.ndarray,
        inputs: Mapping[str, float] | None,
        states: Callable[[Simulation], np.ndarray],
    ) -> None:
        self.given, self.times, self.inputs, self.states = case, times, inputs, states
        self.agreed = _AGREED[case.timeline.is_fixed_implicit]
        self.warnings: list[str] = []
        self._bases: dict[tuple[float, ...], _Run] = {}  # by their stops

    def derivative(self, key: str, move: Move) -> np.ndarray:
        self._base = self._base_for(key)
        name, (move, sides) = key.removeprefix("parameters."), self._calibrated(key, move)
        if move.kind in ("exact", "grid"):
            return sides.across if sides.gap <= self.agreed else self._closer(key, move, sides)
        if move.kind == "state":
            sides = self._wide_enough(key, move, sides)
        if move.kind == "space":
            self.warnings.append(
                f"{name} moves a jump in space, which passes the mesh node by node. Its derivative is the slope "
                f"over a change of {move.up - move.down:.3g}, and is only as accurate as the mesh is fine there."
            )
        else:
            self.warnings.append(
                f"the model has a switch that falls between steps. The derivative by {name} is a rough slope, "
                f"and may be off by {max(sides.gap, 0.01):.0%} or more; check it with a shorter [time] "
                'step. The scheme "adaptive" locates it.'
            )
        return sides.across

    def _wide_enough(self, key: str, move: Move, narrow: _Sides) -> _Sides:
        """A change that moves the switch by less than a step shows nothing of it, however well its sides agree.

        Of 1, 2.3, 4.7 and 8 times the change, take the one with the least max(gap, relative difference from the
        next one's quotient). One that shows a species under 1/100 of the widest one's quotient comes last.
        """
        found = [narrow, *(self._sides(key, each * move.down, each * move.up) for each in _WIDER)]
        scale = _sizes(found[-1].across) + self._noise(move.up) + 1e-300
        doubts = [
            max(each.gap, float((_sizes(each.across - other.across) / scale).max()))
            for each, other in zip(found, [*found[1:], found[-2]], strict=True)
        ]
        is_blind = [
            (_sizes(each.across) < scale / 100)[_sizes(found[-1].across) > scale / 2].any() for each in found
        ]
        best = min(range(len(found)), key=lambda k: (is_blind[k], doubts[k]))
        return found[best]._replace(gap=doubts[best])

    def _calibrated(self, key: str, move: Move) -> tuple[Move, _Sides]:
        """A value at or near zero says nothing of its units, so the change is fitted to its effect.

        The effect should be from 1e-7 to 1e-2, or from 1e-5 to 0.3 for the kind `state`. Up to 4 times, too
        small a change is multiplied by min(100 least / effect, 1e4), and too large a one by 1e-3.
        """
        first = tried, sides = self._feasible(key, move)
        if move.kind not in ("exact", "state"):
            return first
        least, most = (1e-7, 1e-2) if move.kind == "exact" else (1e-5, 0.3)
        is_too_small = self._effect(tried, sides) < least
        for _ in range(_RESCALINGS):
            effect = self._effect(tried, sides)
            if effect >= least if is_too_small else effect <= most:
                return (
                    (tried, sides)
                    if sides.gap <= max(self.agreed, first[1].gap) or not is_too_small
                    else first
                )
            factor = min(100 * least / (effect + 1e-300), 1e4) if is_too_small else 1e-3
            tried = tried._replace(down=factor * tried.down, up=factor * tried.up)
            try:
                sides = self._sides(key, tried.down, tried.up)
            except SolveError:
                break
            if sides.failed > first[1].failed:
                break
        return first

    def _feasible(self, key: str, move: Move) -> tuple[Move, _Sides]:
        """To move a jump by whole steps may take a change so large that the case fails on both sides."""
        for _ in range(_RESCALINGS if move.kind == "steps" else 0):
            with suppress(SolveError):
                return move, self._sides(key, move.down, move.up)
            move = move._replace(down=move.down / _SMALLER, up=move.up / _SMALLER)
        return move, self._sides(key, move.down, move.up)

    def _effect(self, move: Move, sides: _Sides) -> float:
        """The largest share by which a species changed, on the side where that is larger.

        up max(|below|, |above|) / |u|, each in the maximum norm over times and points.
        """
        changes, sizes = (
            move.up * np.maximum(_sizes(sides.below), _sizes(sides.above)),
            _sizes(self._base.values),
        )
        if changes[sizes == 0].any():  # it is all that this species has, whatever its size
            return 1e-4
        return float((changes[sizes > 0] / sizes[sizes > 0]).max(initial=0.0))

    def _closer(self, key: str, move: Move, wide: _Sides) -> np.ndarray:
        """Over a smaller change, the sides of a curve agree, those of a corner stay, and those of a jump grow."""
        name, change = key.removeprefix("parameters."), move.up / _SMALLER
        sides = self._sides(key, -change, change)
        if sides.gap <= self.agreed:
            return sides.across
        if sides.gap < wide.gap / 4:
            return self._closer(key, Move("exact", -change, change), sides)
        for side, before, other in (
            (sides.below, wide.below, wide.above),
            (sides.above, wide.above, wide.below),
        ):
            leaps = _sizes(side) > np.maximum(_SMALLER / 2 * _sizes(before), self._noise(change))
            if (leaps & (_sizes(side) * change > _JUMP * _sizes(self._base.values))).any():
                raise InputError(
                    f'the solution has no derivative by "{name}" at this value: it jumps there, as a comparison '
                    "changes its verdict. Move the value to either side, or leave it out."
                )
            if leaps.any():
                return other
        rising = (
            _sizes(sides.above) > np.maximum(0.01 * _sizes(sides.below), self._noise(change) / 100)
        ).any()
        self.warnings.append(
            f"the solution has no derivative by {name} at this value, but a corner: its slopes from below and from "
            f"above differ by {sides.gap:.0%}. The one from {'above' if rising else 'below'} is given."
        )
        return sides.above if rising else sides.below

    def _sides(self, key: str, down: float, up: float) -> _Sides:
        """A side on which the case fails takes the other's value, as does one that a stop has just passed.

        below = (u(p + down) - u(p)) / down, above = (u(p + up) - u(p)) / up, and
        across = (up above - down below) / (up - down), the central difference if down = -up.
        """
        base, lower, upper = self._base, self._tried(key, down), self._tried(key, up)
        if lower is None and upper is None:
            raise SolveError(
                f'the derivative by "{key}" needs runs on either side of its value, and both fail.'
            )
        below, above = (
            np.zeros_like(base.values) if run is None else (run.values - base.values) / change
            for run, change in ((lower, down), (upper, up))
        )
        bad_below, bad_above = (
            np.full(len(self.times), 2) if run is None else 1 * (run.just_passed != base.just_passed)
            for run in (lower, upper)
        )
        below[bad_below > bad_above] = above[bad_below > bad_above]
        above[bad_above > bad_below] = below[bad_above > bad_below]
        if self.given.spec.events:  # one at the start can only move later, and so out of the first output
            below[bad_below * bad_above == 2] = above[bad_below * bad_above == 2] = 0.0
        scale = np.maximum(_sizes(above), _sizes(below)) + self._noise(up) + 1e-300
        gaps, lower_size, upper_size = (
            (np.abs(each).max(axis=2) / scale).max(axis=1) for each in (above - below, below, above)
        )
        # A switch on the state may fall on an output time. It then counts as not yet passed, like a stop.
        passing = (gaps > self.agreed) & np.append(gaps[1:] < np.minimum(gaps[:-1] / 10, self.agreed), False)
        for k in np.flatnonzero(passing):
            above[k] = below[k] = below[k] if lower_size[k] < upper_size[k] else above[k]
        gaps[passing] = 0.0
        return _Sides(
            below,
            above,
            (up * above - down * below) / (up - down),
            float(gaps.max()),
            (lower is None) + (upper is None),
        )

    def _noise(self, change: float) -> np.ndarray:
        """For each species, a quotient that the runs' own errors cannot reach: 1e-7 max |u| / change."""
        return 1e3 * _TOLERANCE * _sizes(self._base.values) / change

    @cached_property
    def _case(self) -> Case:
        case, timeline = self.given, self.given.timeline
        tighter = min(_TOLERANCE / timeline.rtol, 1.0)
        return case.set(
            {
                "time.rtol": tighter * timeline.rtol,
                "time.atol": timeline.atol and tighter * timeline.atol,
                "solver.tolerance": min(_TOLERANCE, case.spec.solver.tolerance),
            }
        )

    def _base_for(self, key: str) -> _Run:
        """It restarts where the changed runs will, also between two values of a schedule that are now equal."""
        simulation = self._simulation(key, 0.0)
        stops = tuple(stop.time for stop in simulation.stops)
        if stops not in self._bases:
            self._bases[stops] = self._run(simulation)
        return self._bases[stops]

    def _simulation(self, key: str, change: float) -> Simulation:
        return Simulation(Problem(self._case, None, self.inputs, (key, change)))

    def _tried(self, key: str, change: float) -> _Run | None:
        try:
            return self._run(self._simulation(key, change))
        except (ValueError, ZeroDivisionError, SolveError):  # a kernel's changed mean may be 0 or less
            return None

    def _run(self, simulation: Simulation) -> _Run:
        timeline = self.given.timeline
        values = self.states(simulation)[:, : len(self.given.species)]
        # An output at the time of an event has passed it.
        stops = sorted(
            [
                *(stop.time for stop in simulation.stops),
                *(t - 64 * timeline.resolution for t, _ in simulation.events.log),
            ]
        )
        whole_step = 0.0 if not timeline.is_fixed_implicit else 1.001 * (timeline.step or 0.0)
        spans = (32 * timeline.resolution, max(_NEAR * (timeline.end - timeline.start), whole_step))
        passed, long_passed = (np.searchsorted(stops, self.times - span) for span in spans)
        return _Run(values, passed > long_passed)


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.abs(values).max(axis=(0, 2))
