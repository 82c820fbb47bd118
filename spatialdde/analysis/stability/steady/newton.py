"""Solving F(u) = 0 on the whole mesh.

Each step solves (shift M - J) d = F. With any shift above zero, such a step keeps every total that the equations
conserve, without knowing them. A small shift gives Newton's method, and a large one a step in time.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spatialdde.solver.space.semidiscrete.equations import Semidiscrete
from spatialdde.solver.space.semidiscrete.linear import Linear
from spatialdde.solver.space.semidiscrete.maps import Singular

_EXACT, _CLOSE_ENOUGH = 2e-14, 1e-6  # of the size of a rate's terms; a state typed with six digits passes
_FIRST_SHIFT, _LEAST_SHIFT = 1e-2, 1e-6  # of the typical rate. A smaller one lets rounding move the totals.
_MOST_STEPS, _MOST_IN_TIME = 60, 600
_VANISHED = 1e-7


class Rest:
    """A state that has always been so, steady or not. `units` has a size for each row that is zero."""

    def __init__(self, equations: Semidiscrete, state: np.ndarray, units: np.ndarray) -> None:
        self.equations, self.state, self.units = equations, state, units

    @classmethod
    def of(cls, equations: Semidiscrete, fields: np.ndarray, units: np.ndarray) -> Rest:
        """From the species in the mesh's numbering."""
        state = equations.state_from(fields)
        others = np.nan_to_num(
            np.abs(equations.state_from(np.ones_like(fields) * units[:, None])[len(units) :]), posinf=0.0
        )
        return cls(equations, state, np.append(units, [each.max() or units.max() for each in others]))

    def moved(self, state: np.ndarray, equations: Semidiscrete | None = None) -> Rest:
        return Rest(equations or self.equations, state, self.units)

    @cached_property
    def scales(self) -> np.ndarray:
        sizes = np.abs(self.state).max(axis=1)
        return np.where(sizes > _VANISHED * self.units, sizes, self.units)

    @cached_property
    def linear(self) -> Linear:
        return Linear.at_rest(self.equations, self.state, self.scales)

    @cached_property
    def jacobian(self) -> Linear:
        """The linearisation, with any infinite slope as zero."""
        if np.isfinite(self.linear.local.data).all() and not self.linear.has_rest:
            return self.linear
        return Linear.at_rest(self.equations, self.state, self.scales).without_infinite_slopes()

    @cached_property
    def residual(self) -> np.ndarray:
        return self.equations.residual(self.state)

    @property
    def fields(self) -> np.ndarray:
        return self.equations.fields_of(self.state)

    @property
    def by_name(self) -> dict[str, np.ndarray]:
        return dict(zip(self.equations.case.species, self.fields, strict=True))

    @property
    def is_uniform(self) -> bool:
        return bool((np.ptp(self.state, axis=1) <= 1e-9 * np.abs(self.state).max(axis=1)).all())

    def size_of(self, change: np.ndarray) -> float:
        return float(np.abs(change.reshape(self.state.shape) / self.scales[:, None]).max())

    @cached_property
    def _terms(self) -> np.ndarray:
        """For each row, the size of the terms that cancel in its rate: those of the linear part, and the rest."""
        linear, reads = self.jacobian, self.state[self.jacobian.rows]
        constant = self.residual.ravel() - linear.change(reads)
        sizes = (abs(linear.local) @ np.abs(reads).ravel() + np.abs(constant)).reshape(self.state.shape)
        return np.maximum(sizes.max(axis=1), self.equations.reaction_sizes(self.state))

    @property
    def rounding(self) -> np.ndarray:
        """For each row, a rate that is zero but for rounding."""
        return _EXACT * self._terms

    @property
    def noise(self) -> np.ndarray:
        """For each row, a rate that would hardly move the state."""
        return np.maximum(self.rounding, 1e-7 * self.jacobian.rate * np.abs(self.state).max(axis=1))

    @property
    def is_solved(self) -> bool:
        return bool((np.abs(self.residual).max(axis=1) <= self.rounding).all())

    @property
    def least_shift(self) -> float:
        """Below the slow rates too, if a reaction is fast."""
        timeline = self.equations.case.timeline
        return _LEAST_SHIFT * min(self.jacobian.rate, 1e3 / (timeline.end - timeline.start))

    def polished(self) -> Rest | None:
        """The steady state that this is to six digits, if it is one."""
        if not (np.abs(self.residual).max(axis=1) <= 10 * _CLOSE_ENOUGH * self._terms).all():
            return None
        found = self.newton(steps=8)
        return found if found and self.size_of(found.state - self.state) < 100 * _CLOSE_ENOUGH else None

    def has_neighbour(self, direction: np.ndarray) -> bool:
        """Whether other steady states lie that way."""
        step = 0.01 * direction.real.reshape(self.state.shape) / self.size_of(direction.real)
        # One may be out of bounds.
        found = (self.moved(self.state + sign * step).newton(steps=25) for sign in (1, -1))
        return any(each and 3e-3 < self.size_of(each.state - self.state) < 0.1 for each in found)

    def newton(self, steps: int = _MOST_STEPS, first: float = _FIRST_SHIFT) -> Rest | None:
        """With Deuflhard's test of each step: the next correction must be shorter. `first` is the first shift."""
        now, share, least = self, first, min(first, _LEAST_SHIFT)
        for count in range(steps):
            if not np.isfinite(now.residual).all():
                return None
            if not now.residual.any():
                return now
            shift = share * now.jacobian.rate
            try:
                solve = now.jacobian.undelayed(shift).inverse()
                step = solve(now.residual.ravel()).reshape(now.state.shape)
                size = now.size_of(step)
                if now.is_solved and size < 1e-7 and share <= _LEAST_SHIFT:
                    return now.moved(now.state + step).without_dust() if size > 1e-10 else now.without_dust()
                for length in 0.5 ** np.arange(8):
                    trial = now.moved(now.state + length * step)
                    left = now.size_of(solve(trial.residual.ravel()))
                    if left < max(size * (1 + 1e-3 * (share > 1e-5)), 1e-7):
                        break
                else:
                    return None
            except Singular:
                share *= 1.7
                continue
            least = least / 3 if count > 10 else least
            most = max(share / 10, least) if count > 5 else first
            now, share = trial, float(np.clip(first * min(size, 1.0), least, most))
            if size < 1e-4 and (clean := now.without_dust()) is not now:
                now = clean
        return None

    def without_dust(self) -> Rest:
        """With the rows that have all but vanished at zero, if they can stay there."""
        sizes = np.abs(self.state).max(axis=1)
        gone = (sizes > 0) & (sizes < _VANISHED * self.units)
        if not gone.any():
            return self
        clean = self.moved(self.state * ~gone[:, None])
        return self if clean.residual[gone].any() else clean

    def relaxed(self) -> Rest | None:
        """Pseudo-transient continuation: implicit steps in time without the delays, longer as it settles."""
        now, shift = self, 10 * self.jacobian.rate
        for _ in range(_MOST_IN_TIME):
            try:
                step = now.jacobian.undelayed(shift).inverse()(now.residual.ravel()).reshape(now.state.shape)
            except Singular:
                step = np.full(now.state.shape, np.nan)
            trial, weights = now.moved(now.state + step), now.equations.has_mass / now.scales[:, None] ** 2
            size = now.size_of(step * now.equations.has_mass)
            # A step that is too long for a growing disturbance goes against it.
            is_forward = (
                weights * now.equations.sizes * step * now.residual
            ).sum() >= 0 or shift > now.jacobian.rate
            if not (size < 0.5 and is_forward and np.isfinite(trial.residual).all()):
                shift *= 4
                continue
            now, shift = trial, shift * float(np.clip(size / 0.2, 0.5, 2))
            if shift < 1e-3 * now.jacobian.rate or not now.residual.any():
                return now.newton()
            if (now.scales > 1e12 * np.maximum(self.scales, self.units)).any():
                break
        return None
