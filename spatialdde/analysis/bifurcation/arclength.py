"""Pseudo-arclength continuation (Keller 1977): a step along the tangent, and Newton's method across it."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.following import MeshBranch, MeshPoint
from spatialdde.errors import InputError
from spatialdde.solver.space.semidiscrete.maps import Singular

_RANGE = 5.0  # the length of the parameter's range, where a species' size has the length 1
_STRAIGHT = 0.97  # the cosine of a step's bend


class Vector(NamedTuple):
    state: np.ndarray
    value: float

    def times(self, factor: float) -> Vector:
        return Vector(factor * self.state, factor * self.value)

    def plus(self, other: Vector, factor: float = 1.0) -> Vector:
        return Vector(self.state + factor * other.state, self.value + factor * other.value)


def place_of(point: MeshPoint) -> Vector:
    return Vector(point.state, float(point.values[0]))


class Arclength:
    """`scales` has each row's largest size on the branch so far."""

    def __init__(self, branch: MeshBranch, low: float, high: float) -> None:
        self.branch, self.low, self.high, self.scales = branch, low, high, branch.start.rest.scales
        equations = branch.start.rest.equations
        self._shares = (
            (np.arange(len(self.scales)) < equations.count)[:, None] * equations.sizes / equations.sizes.sum()
        )

    def start_at(self, point: MeshPoint) -> None:
        """Forget the sizes of other branches."""
        self.scales = self.branch.start.rest.scales
        self.widen(point)

    def widen(self, point: MeshPoint) -> None:
        self.scales = np.maximum(self.scales, np.abs(point.state).max(axis=1))

    def dot(self, first: Vector, second: Vector) -> float:
        of_states = (self._shares * first.state * second.state / self.scales[:, None] ** 2).sum()
        return float(of_states + first.value * second.value * (_RANGE / (self.high - self.low)) ** 2)

    def length(self, vector: Vector) -> float:
        return self.dot(vector, vector) ** 0.5

    def unit(self, vector: Vector) -> Vector:
        return vector.times(1 / self.length(vector))

    def is_straight(self, chord: Vector, first: Vector, last: Vector) -> bool:
        """Whether a step follows the tangents at its ends, also in a row that hardly moves."""
        length = self.length(chord)
        ends = [each.times(length * np.sign(self.dot(each, first))) for each in (first, last)]
        if not length or min(self.dot(chord, ends[0]), self.dot(*ends)) < _STRAIGHT * length**2:
            return False
        missed = np.abs(chord.state - (ends[0].state + ends[1].state) / 2).max(axis=1)
        moved = np.abs([each.state for each in ends]).max(axis=(0, 2))
        return bool((missed <= 0.1 * moved + 1e-5 * self.scales).all())

    def corrected(self, origin: MeshPoint, guess: Vector, across: Vector) -> tuple[MeshPoint, Vector] | None:
        """The steady state in the plane through `guess` that is normal to `across`, and its tangent either way."""
        now, totals, size = guess, origin.given, np.inf
        with suppress(InputError, Singular, ZeroDivisionError), np.errstate(all="ignore"):
            for _ in range(12):
                point = self.branch.moved(origin.rest.moved(now.state), np.array([now.value]))
                # A species that vanishes must be exactly zero to count as steady.
                point = point._replace(rest=point.rest.without_dust()) if size < 1e-4 else point
                now = now._replace(state=point.state)
                rest, (by_value, totals_by_value) = point.rest, self._slopes(point)
                if size == np.inf:  # the guess has changed the totals along the tangent already
                    totals = totals + totals_by_value * (now.value - origin.values[0])
                shift, mass = self.branch.shift_for(rest), rest.jacobian.mass
                solve = rest.jacobian.undelayed(shift).inverse()
                # The terms with the shift move only the conserved totals.
                fixed, slope = (
                    solve(rates.ravel() + shift * (mass @ added.ravel())).reshape(now.state.shape)
                    for rates, added in ((rest.residual, point.given - totals), (by_value, totals_by_value))
                )
                for _ in range(3):  # takes most of the shift's effect out of the tangent
                    slope = solve(by_value.ravel() + shift * (mass @ slope.ravel())).reshape(slope.shape)
                tangent, off = Vector(slope, 1.0), now.plus(guess, -1)
                is_level = rest.size_of(point.given - totals) < 1e-8
                if rest.is_solved and (size < 1e-6 or (size == np.inf and is_level)):
                    return point._replace(rest=rest.without_dust()), self.unit(tangent)
                change = -self.dot(off.plus(Vector(fixed, 0.0)), across) / self.dot(tangent, across)
                step = Vector(fixed, 0.0).plus(tangent, change)
                if not self.length(step) < max(size, 1e-7):
                    break
                now, totals, size = now.plus(step), point.given + totals_by_value * change, self.length(step)
        return None

    def _slopes(self, point: MeshPoint) -> tuple[np.ndarray, np.ndarray]:
        """Of the rates and of the given state, by the parameter. The difference looks into the range."""
        value = point.values[0]
        inwards = 1 if value < (self.low + self.high) / 2 else -1
        change = 1e-6 * inwards * max(abs(value), 1e-2 * (self.high - self.low))
        beside = self.branch.moved(point.rest, point.values + change)
        rates = beside.rest.residual - point.rest.residual
        rates *= (np.abs(rates).max(axis=1) > 0.1 * point.rest.rounding).any()
        return rates / change, (beside.given - point.given) / change
