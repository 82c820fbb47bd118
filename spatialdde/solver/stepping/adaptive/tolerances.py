"""The error that one adaptive step on a mesh may make, and its estimate.

All sizes are L2 norms of one row. The error allowed is

    atol + boundary noise + h noise + min(rtol size, max(30 rtol activity, rounding error))

The size is the row's own, however small, so units do not matter and a trough is followed. The activity is the row's
change in a recent step. Without it, long steps would damp a small oscillation or pattern before it could grow.

The error of the row's total is held 30 times more tightly. Diffusion damps the rest, but this part adds up.
"""

import math
from collections.abc import Mapping

import numpy as np

from spatialdde.solver.algebra.step_equations import StepEquations
from spatialdde.solver.kernels import rows
from spatialdde.solver.kernels.accuracy import multistep
from spatialdde.solver.stepping.adaptive.formula import VariableBdf
from spatialdde.solver.stepping.scheme import PLUNGE, SPENT

_OF_ACTIVITY, _FADING = 30.0, 0.8
_OF_TOTALS = 1 / 30
_OF_SMALL_VALUES = 30.0  # times rtol: where the reactions amplify them
_SOLVER_SHARE = 0.2  # of the error allowed, for the residual of the nonlinear solve
_ROUNDING = 2e-13  # of a row's size
_LEAST = 1e-295
_YOUTH = 0.01  # of the run
_REMEMBERED = ("size", "activity", "born", "atol", "noise", "boundary_noise", "growth", "decay")


class Errors:
    def __init__(self, equations: StepEquations) -> None:
        self.equations, problem = equations, equations.problem
        timeline, count = problem.timeline, len(problem.system.names)
        self.rtol, self.youth = timeline.rtol, _YOUTH * (timeline.end - timeline.start)
        self._blur = 256 * timeline.resolution  # a shift in time by less is rounding too
        self._infancy = 1e3 * timeline.resolution
        self._span = timeline.end - timeline.start
        self.root_volume = math.sqrt(equations.volume)
        self.size, self.activity = np.zeros((2, count))
        self.noise = np.zeros(count)  # of the row's rate
        self.boundary_noise = np.zeros(count)  # of its Dirichlet values
        self.born = np.zeros(count)  # how long ago the row left zero, if it did so steeply
        self.atol = np.full(count, timeline.atol or 0.0)  # at a node
        self.growth = np.zeros(0)
        self.follow(np.zeros(-(-problem.width // multistep.STRETCH)))
        self.decay = np.zeros(1)  # the fastest rate of a trough that is followed
        self.slopes = np.zeros(count)  # of du/dt at a restart
        self._is_first = False  # whether no step has followed it
        # Under a consistent mass or a Dirichlet condition, that slope is not the true one.
        self._lack_a_slope = {*equations.consistent, *problem.boundary.rows.tolist()}
        self.culprit = 0
        self._partners, self._species = problem.partners.tolist(), len(problem.case.species)
        self._integrals = problem.system.integrals
        self._norms, self._local = np.zeros((count, 8)), np.zeros(3)
        self._tried: list[tuple[float, float, float]] = []

    def follow(self, growth: np.ndarray) -> None:
        """`growth` is as `growth_rates` gives it."""
        self.growth = growth
        self._stretches = np.argsort(-growth, kind="stable")[: np.count_nonzero(growth)]
        self._rates = 2 * growth[self._stretches]

    def restart(self, u: np.ndarray, slope: np.ndarray) -> None:
        rows.norms(slope, self.equations.mass, self.slopes)
        self._is_first = True
        rows.norms(u, self.equations.mass, self.size)
        self.noise.fill(0.0)

    def set_solver_tolerances(self, first_step: float = 0.0) -> None:
        """The residual is no part of the estimate, and its noise must not pass for an error of the formula.

        The first step of a run has no activity to go by, but for what the slopes foretell.
        """
        solver = self.equations.problem.case.spec.solver
        stated = solver.tolerance if "tolerance" in solver.model_fields_set else 1.0
        self.equations.floors[:] = self.atol * self.root_volume / self.rtol
        loosest = min(stated, _SOLVER_SHARE * self.rtol)
        activities = np.fmax(self.activity, first_step * self.slopes)
        for row, (size, activity) in enumerate(zip(self.size.tolist(), activities.tolist(), strict=True)):
            share = _OF_ACTIVITY * activity / size if size and self._partners[row] == row else 1.0
            self.equations.tolerances[row] = max(
                min(loosest, _SOLVER_SHARE * self.rtol * share), _SOLVER_SHARE * _ROUNDING
            )

    def of_step(self, formula: VariableBdf, h: float) -> list[float]:
        """Of the step just solved, in units of the tolerance: at the order below, its own and the one above.

        An order that cannot be judged has an infinite error.
        """
        weights, new, measures = formula.weights[3:], formula.state(-1), self.equations.measures
        largest = np.maximum(measures[rows.SIZE], self.size)
        units = np.maximum(largest, (self.atol + self.boundary_noise) * self.root_volume)
        multistep.estimate(
            formula.states, formula.used, weights, new, self.equations.mass, units, self._norms
        )
        self._local.fill(0.0)
        if len(self._stretches):
            multistep.estimate_where_growing(
                formula.states,
                formula.used,
                weights,
                new[: self._species],
                self._stretches,
                self._rates,
                h,
                formula.order,
                self._local,
            )
        fall, small = self.decay.item() * h, _OF_SMALL_VALUES * self.rtol
        worst = [max(own, fall**p / p) / small for p, own in enumerate(self._local.tolist(), formula.order)]
        self._tried, sizes = [], largest.tolist()
        for row, (change, *norms, amount, lower, own, higher) in enumerate(self._norms.tolist()):
            size, activity = measures[rows.SIZE, row].item(), max(change, _FADING * self.activity[row].item())
            age, leeway = self._age_and_leeway(row, size, h)
            in_norm, in_total = self._allowed(row, sizes, amount, activity, h)
            errors = [
                max(norm / in_norm, total / in_total) / leeway
                for norm, total in zip(norms, (lower, own, higher), strict=True)
            ]
            self._tried.append((size, activity, age))
            if errors[1] > worst[1]:
                self.culprit = row
            worst = list(map(max, worst, errors))
        return [error if weights[k, 0] else math.inf for k, error in enumerate(worst)]

    def accept(self, h: float, largest: np.ndarray) -> None:
        """A row that plunges to 1e-30 of its `largest` gets that as its atol, so that it can reach zero."""
        for row, (size, _, _) in enumerate(self._tried):
            spent = SPENT * largest[row].item()
            if size < spent * self.root_volume and (self.size[row] - size) * self._span > PLUNGE * h * size:
                self.atol[row] = max(self.atol[row], spent)
        self.size[:], self.activity[:], self.born[:] = zip(*self._tried, strict=True)
        self._is_first = False
        self.set_solver_tolerances()

    def saved(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _REMEMBERED}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        for name in _REMEMBERED:
            getattr(self, name)[:] = saved[name]
        self.atol[:] = self.equations.problem.timeline.atol or self.atol
        self.follow(self.growth)
        self.set_solver_tolerances()

    def _allowed(
        self, row: int, sizes: list[float], amount: float, activity: float, h: float
    ) -> tuple[float, float]:
        """In the norm, and in the total, which is measured against the `amount` of the row whatever its sign.

        A derivative counts as at least 1e-3 of its partner. Of an integral, only the slope is read.
        """
        size, partner = sizes[row], self._partners[row]
        absolute = self.atol[row].item() + self.boundary_noise[row].item() + h * self.noise[row].item()
        absolute = (absolute + _LEAST) * self.root_volume
        rounding = _ROUNDING * size
        by_size, by_change, blur = self.rtol * max(size, 1e-3 * sizes[partner]), math.inf, 0.0
        if partner == row:
            by_change = (3.0 if row in self._integrals else _OF_ACTIVITY) * self.rtol * activity
            blur = self._blur * activity / h
        in_norm = min(by_size, max(by_change, rounding + blur))
        in_total = min(in_norm, max(rounding, min(_OF_TOTALS * by_size, max(_OF_TOTALS * by_change, blur))))
        extent = amount / size if size else self.root_volume
        return absolute + in_norm, absolute * self.root_volume + in_total * extent

    def _age_and_leeway(self, row: int, size: float, h: float) -> tuple[float, float]:
        """A row that leaves zero as t^p has the same relative error for any step, but soon outgrows it.

        So while p > 1.2, it is allowed the error of the size that it would have at 1/100 of the run if p were 1;
        and, whatever rtol is, a share (1e-10 of the run / age)^2 of its size. Such errors distort p, so
        at first p > 0.2 will do.
        """
        old, age = self.size[row].item(), self.born[row].item()
        if size > 100 * old:
            has_slope = self._is_first and row not in self._lack_a_slope
            age, is_steep = 0.0, not has_slope or size > 1.2 * h * self.slopes[row]
        else:
            least = 0.2 if age < 100 * self._infancy else 1.2
            is_steep = 0 < age < self.youth and size > old * (1 + h / age) ** least
        if not is_steep:
            return (age + h if age else math.inf), 1.0
        by_clock = min(self._infancy / (age + h), 1.0) ** 2 / (_OF_TOTALS * self.rtol)
        return age + h, max(1.0, self.youth / (age + h), by_clock)
