"""Noticing when the errors of an iterative linear solver would grow into the answer.

Such a solver is accurate in a norm. Far ahead of a front, where next to nothing happens, it can be wrong by
any factor, and if the state there is unstable, those errors start fronts of their own. Elimination is
accurate node by node.
"""

import numpy as np

from spatialdde.model.expressions.graph import OPERATOR
from spatialdde.solver.algebra.picard import Picard

_QUIET = 1e-6  # of a species' largest change in a step: a node that changes less is in the far field
_MOST_GROWTH = 1e5  # so errors below 1e-11 of a species never reach the tolerance
_STRIDE, _PARTS = 8, 2  # steps between looks, and the Backward Euler steps of the probe that cover them
_FAST = 20.0  # the growth that is assumed where it outruns a step of the probe


class FarField:
    """`probe` is a disturbance as large as each species. It follows the linearised reactions in the far field."""

    def __init__(self, picard: Picard) -> None:
        self.picard, equations = picard, picard.equations
        system, width = equations.problem.system, equations.problem.width
        self.species = len(equations.problem.case.species)
        moving = {flux.row for flux in equations.fluxes} | {
            k for k, rate in enumerate(system.rates) if rate.varies & OPERATOR
        }
        self.moving = sorted(row for row in moving if row < self.species)
        self.probe = np.zeros((len(system.names), width))

    def amplifies(self, u: np.ndarray, before: np.ndarray, step: float, count: int) -> bool:
        """Called after the step number `count`, which led from `before` to `u`."""
        if count % _STRIDE:
            return False
        species, probe = slice(self.species), self.probe[: self.species]
        change = np.abs(u[species] - before[species])
        quiet = change < _QUIET * change.max(axis=1, keepdims=True)
        places = self.picard.equations.dirichlet
        quiet.put(places[places < quiet.size], False)
        if not quiet[self.moving].any():
            probe.fill(0.0)
            return False
        sizes = np.abs(u[species]).max(axis=1, keepdims=True)
        for _ in range(_PARTS):
            np.maximum(probe, sizes, out=probe)
            probe *= quiet
            self._grow(u, _STRIDE * step / _PARTS)
        probe *= quiet
        return bool((probe[self.moving] > _MOST_GROWTH * sizes[self.moving]).any())

    def _grow(self, u: np.ndarray, span: float) -> None:
        """p = |(1 - span J)^-1 p|, where J sums the Jacobians of all delays.

        That overstates growth, as 1 / (1 - x) for exp(x), so a factor g above 1.1 is corrected to exp(1 - 1 / g).
        """
        picard, equations, probe = self.picard, self.picard.equations, self.probe[: self.species]
        picard.factor_undelayed(equations.t, u, self.probe, 1 / span)
        grown = np.abs(picard.correction[: self.species]) / span
        rising = (probe > 0) & (grown > 1.1 * probe)
        grown[rising] = probe[rising] * np.exp(1 - probe[rising] / grown[rising])
        fast = np.flatnonzero(~(picard.margin > 0))
        grown[:, fast] = _FAST * probe[:, fast]
        probe[:] = grown
