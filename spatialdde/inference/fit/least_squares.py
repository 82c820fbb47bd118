"""Bounded least squares on the observations of a case.

Minimises the sum of r^2 over all rows, r = sqrt(weight) (model - observed) / sd, by SciPy's trust-region
reflective method. Without a stated sd, that of a series is the root mean square of its values.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError, SolveError
from spatialdde.inference.data.observations import Series
from spatialdde.inference.data.predictions import observed, predict
from spatialdde.inference.ensembles.executors import execute
from spatialdde.inference.ensembles.worker import Outcome
from spatialdde.inference.fit.unknowns import Unknown
from spatialdde.model.expressions.graph import keys_in
from spatialdde.model.switches import thresholds

_RECENT = 4  # trials
_UNMOVED = 1e-6  # of each unknown's size
_EXACT = 1e-5  # of the observations: a misfit that is only the solver's error
_WORTH_A_STEP = 0.01  # of the cost
_WORTH_SHARING = 6.0  # seconds for one run per key: starting a process takes about two


class Point(NamedTuple):
    values: np.ndarray  # of the unknowns
    residuals: np.ndarray
    jacobian: np.ndarray  # (rows, unknowns)
    warnings: tuple[str, ...] = ()  # of the runs that gave the Jacobian

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


def row_factors(series: Sequence[Series]) -> np.ndarray:
    """sqrt(weight) / sd for every row. The regions of one series share a default sd."""
    factors = []
    for each in series:
        alike = np.concatenate([other.values for other in series if other.name == each.name])
        sd = each.sd if each.sd is not None else float(np.sqrt(np.mean(alike**2))) or 1.0
        factors.append(np.sqrt(each.weights) / sd)
    return np.concatenate(factors)


def holding_bounds(point: Point, unknowns: Sequence[Unknown]) -> np.ndarray:
    """For each unknown, the bound that a Newton step in it alone would reach, or NaN.

    The step is Gauss-Newton's, to p_k - J_k . r / |J_k|^2, with J_k the unknown's column of the Jacobian.
    """
    low, high, start = np.array([(each.low, each.high, each.start) for each in unknowns]).T
    with np.errstate(all="ignore"):
        target = point.values - point.residuals @ point.jacobian / np.sum(point.jacobian**2, axis=0)
    margin = 1e-8 * np.maximum(np.abs(start), np.abs(point.values))
    return np.where(target <= low + margin, low, np.where(target >= high - margin, high, np.nan))


class Search:
    """One minimisation. `best` is the best point so far, also after an interrupt."""

    def __init__(
        self,
        case: Case,
        series: Sequence[Series],
        unknowns: Sequence[Unknown],
        tell: Callable[[str], None],
        workers: int = 1,
    ) -> None:
        self.workers = workers
        self.case, self.series, self.unknowns, self.tell = case, series, unknowns, tell
        self.factors = row_factors(series)
        self.observed = np.concatenate([each.values for each in series])
        self.best: Point | None = None
        self.trials = self.rejected = self.iterations = 0
        self.shortfall = ""  # why the search has not converged
        self._last_rejected = (-_RECENT, "")  # the trial's number, and why it failed
        self._run_seconds = 0.0

    def run(self, start: np.ndarray, tolerance: float, max_trials: int) -> Point:
        from scipy.optimize import least_squares

        first = self._first(start)
        sizes = self._sizes(first)
        low, high = (np.array([getattr(each, end) for each in self.unknowns]) for end in ("low", "high"))
        # Each unknown starts at 1 in units of its size, so that the first trust region is of that size too.
        unit = np.sqrt(first.cost) or 1.0

        def values(scaled: np.ndarray) -> np.ndarray:
            if np.abs(scaled - 1).max() < 1e-9:  # SciPy nudges a start off its bound: not worth a Jacobian
                return start
            return np.clip(start + (scaled - 1) * sizes, low, high)

        def jacobian(scaled: np.ndarray) -> np.ndarray:
            assert self.best is not None
            return self.best.jacobian * sizes / unit

        with np.errstate(all="ignore"):
            outcome = least_squares(
                lambda scaled: self._trial(values(scaled)) / unit,
                np.ones(len(start)),
                jacobian,
                bounds=(1 + (low - start) / sizes, 1 + (high - start) / sizes),
                ftol=tolerance,
                xtol=tolerance,
                gtol=1e-15,
                max_nfev=max_trials,
            )
        assert self.best is not None
        trial, cause = self._last_rejected
        if outcome.status == 0:
            self.shortfall = f"it reached [fit] max_trials = {max_trials}. Fit the fitted case to carry on."
        elif self.trials - trial < _RECENT:
            self.shortfall = f"it is held up beside values at which the model fails ({cause}) Set bounds."
        else:
            self.best = self._onto_bounds(self.best)
            if (np.abs(self.best.values - start) <= _UNMOVED * sizes).all():
                self.shortfall = self._why_unmoved(self.best, sizes, tolerance)
            self.shortfall = self.shortfall or self._why_a_switch_stays(self.best)
        return self.best

    def _why_a_switch_stays(self, point: Point) -> str:
        """That the fit does not feel a small shift of a switch says nothing of a large one."""
        system = self.case.equations.system
        roots = (*system.expressions, *(observed(self.case, each) for each in self.series))
        parts = (part for each in thresholds(roots) if each.jumps for part in (each.clock, *each.levels))
        keys = keys_in(parts)
        idle = [
            each.name
            for each, slopes in zip(self.unknowns, point.jacobian.T, strict=True)
            if each.key in keys and not slopes.any()
        ]
        if not idle or np.sqrt(point.cost) <= _EXACT * np.linalg.norm(self.observed * self.factors):
            return ""
        return (
            f"it cannot move {', '.join(idle)}, as a small shift of that switch changes no observation. Start it "
            "from other values, or smooth the switch with a tanh that takes several steps."
        )

    def _why_unmoved(self, point: Point, sizes: np.ndarray, tolerance: float) -> str:
        """Nothing, if the start is the optimum: the slopes are there, and promise no gain.

        The promise is |J J^+ r|^2, over the unknowns that no bound holds. It is no gain up to
        max(0.01 |r|^2, 10 tolerance |r|^2, (1e-5 |y|)^2), with y the observations, scaled like r.
        """
        scale, slopes = np.linalg.norm(self.observed * self.factors), point.jacobian * sizes
        if np.linalg.norm(slopes) <= 1e-10 * max(scale, np.sqrt(point.cost)):
            return (
                "it cannot leave its start, as small changes there move no observation. Start from other values, "
                "or smooth a switch with a tanh that takes several steps."
            )
        free = np.isnan(holding_bounds(point, self.unknowns))
        step = np.linalg.lstsq(slopes[:, free], point.residuals, rcond=1e-5)[0]
        promised = np.sum((slopes[:, free] @ step) ** 2)
        if promised <= max(max(_WORTH_A_STEP, 10 * tolerance) * point.cost, (_EXACT * scale) ** 2):
            return ""
        return (
            "it cannot leave its start: the derivatives promise a better fit, but no step gives one. The model "
            "may jump or have a corner there. Start from other values."
        )

    def _onto_bounds(self, point: Point) -> Point:
        """The method stays strictly inside the bounds, and would leave 1e-17 where 0 is meant."""
        bounds = holding_bounds(point, self.unknowns)
        values = np.where(np.isnan(bounds), point.values, bounds)
        if not np.array_equal(values, point.values):
            with suppress(InputError, SolveError):
                moved = point._replace(values=values, residuals=self.residuals(values))
                return moved if moved.cost <= (1 + 1e-6) * point.cost else point
        return point

    def _first(self, start: np.ndarray) -> Point:
        try:
            self.best = Point(start, self.residuals(start), *self._jacobian(start))
        except SolveError as error:
            raise SolveError(f"the fit cannot start: {error} Start it from other values.") from None
        self.tell(f"start: misfit {self._misfit():.6g}")
        return self.best

    def _sizes(self, first: Point) -> np.ndarray:
        """An unknown that starts at 0 takes the change that would alter the residuals by their own size.

        That is |r| / |J_k|, or 1 if either is 0. The others take |start|, and none takes more than high - low.
        """
        slopes = np.linalg.norm(first.jacobian, axis=0)
        guess = np.divide(np.sqrt(first.cost), slopes, out=np.zeros(len(slopes)), where=slopes > 0)
        widths = np.array([each.high - each.low for each in self.unknowns])
        return np.minimum(
            np.where(first.values != 0, np.abs(first.values), np.where(guess > 0, guess, 1)), widths
        )

    def _trial(self, values: np.ndarray) -> np.ndarray:
        """A point that fails gives NaN, on which SciPy shrinks its trust region.

        It accepts just the points that are better, so their Jacobian is found here, where it may still fail.
        """
        assert self.best is not None
        if np.array_equal(values, self.best.values):
            return self.best.residuals
        self.trials += 1
        try:
            residuals = self.residuals(values)
            if residuals @ residuals < self.best.cost:
                self.best = Point(values, residuals, *self._jacobian(values))
                self.iterations += 1
                self.tell(f"iteration {self.iterations}: misfit {self._misfit():.6g}")
            return residuals
        except (InputError, SolveError) as error:
            self.rejected += 1
            self._last_rejected = (self.trials, str(error))
            self.tell(f"a trial is rejected: {error}")
            return np.full(len(self.observed), np.nan)

    def _misfit(self) -> float:
        assert self.best is not None
        return float(np.sqrt(self.best.cost / len(self.observed)))

    def case_at(self, values: np.ndarray) -> Case:
        return self.case.set(dict(zip((each.key for each in self.unknowns), values.tolist(), strict=True)))

    def residuals(self, values: np.ndarray) -> np.ndarray:
        began = time.monotonic()
        predicted = np.concatenate(predict(self.case_at(values), self.series).values)
        seconds = time.monotonic() - began
        self._run_seconds = min(self._run_seconds, seconds) if self.best else seconds
        return self._finite((predicted - self.observed) * self.factors, "value")

    def _jacobian(self, values: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
        keys = {
            each.key: max(abs(value), abs(each.start) or 1.0)
            for each, value in zip(self.unknowns, values.tolist(), strict=True)
        }
        is_slow = self.case.mesh is not None and self._run_seconds * len(keys) > _WORTH_SHARING
        found = _derivatives(self.case_at(values), self.series, keys, self.workers if is_slow else 1)
        return self._finite(found.arrays["columns"] * self.factors[:, None], "derivative"), found.warnings

    def _finite(self, rows: np.ndarray, what: str) -> np.ndarray:
        good = (np.abs(rows) < 1e100).reshape(len(rows), -1).all(axis=1)
        if not good.all():
            label, t = [(each.label, t) for each in self.series for t in each.times][int(good.argmin())]
            raise SolveError(
                f'the model\'s {what} of "{label}" is not finite at {self.case.timeline.describe(t)}.'
            )
        return rows


def _derivatives(case: Case, series: Sequence[Series], keys: Mapping[str, float], workers: int) -> Outcome:
    """On a mesh each key takes a run of its own, so processes can share the keys."""
    count = min(workers, len(keys))
    if count == 1:
        return _columns(case, series, keys)
    shares = {first: dict(list(keys.items())[first::count]) for first in range(count)}
    derivatives = np.empty((sum(len(each.times) for each in series), len(keys)))
    warnings: list[str] = []
    with closing(execute(partial(_columns, case, series), shares, count, None)) as outcomes:
        for first, outcome in outcomes:
            if outcome.error:
                raise SolveError(outcome.error)
            derivatives[:, first::count] = outcome.arrays["columns"]
            warnings += outcome.warnings
    return Outcome({"columns": derivatives}, tuple(sorted(set(warnings))))


def _columns(case: Case, series: Sequence[Series], keys: Mapping[str, float]) -> Outcome:
    found = predict(case, series, keys)
    return Outcome({"columns": np.concatenate(found.derivatives)}, tuple(found.derivative_warnings))
