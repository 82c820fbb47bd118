"""Fitting the weights of a kernel to observed series, at given parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError, SolveError
from spatialdde.inference.data.observations import Series
from spatialdde.inference.data.predictions import predict
from spatialdde.inference.ensembles.worker import Outcome
from spatialdde.inference.identify.simplex import Optimum, Point, gauss_newton
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.results.record import integration_weights
from spatialdde.solver.trajectory import trajectory

Inputs = Mapping[str, float]  # numbers of the case to replace, by dotted key


class WeightFit:
    """Minimises sum(c (model - observed)^2) / sum(c observed^2) over the rows of the series in `fit_to`.

    c is a row's weight, over its sd squared where that is stated. The case's weights are where it starts.
    """

    def __init__(self, case: Case, kernel: str, series: Sequence[Series], fit_to: Sequence[str]) -> None:
        self.case, self.kernel, self.series = case, kernel, tuple(series)
        count = len(case.spec.kernels[kernel].delays or ())
        self.keys = {f"kernels.{kernel}.weights.{k}": 1.0 for k in range(count)}
        self.observed = np.concatenate([each.values for each in series])
        factors = [
            np.sqrt(each.weights) / (1 if each.sd is None else each.sd) * (each.label in fit_to)
            for each in series
        ]
        self.lengths = [int(np.count_nonzero(part)) for part in factors if part.any()]  # of the fitted series
        self._rows = np.flatnonzero(np.concatenate(factors))
        self._factors = np.concatenate(factors)[self._rows]
        size = np.linalg.norm(self._factors * self.observed[self._rows])
        if not size > 0:
            raise InputError("[identify] fit_to: within the run, these series or their weights are all zero.")
        self._factors /= size
        self._times, self._at = np.unique(
            np.concatenate([each.times for each in series]), return_inverse=True
        )
        self._totals = self._totals_observed()

    @property
    def accuracy(self) -> float:
        """Of the residuals, as far as they are not a smooth function of the weights."""
        scheme = self.case.timeline.scheme
        own = {"adaptive": self.case.timeline.rtol, "rk4": 1e-11}
        return 30 * own.get(scheme, self.case.spec.solver.tolerance)

    def optimum(self, inputs: Inputs, watch: Callable[[Point], None] = lambda _: None) -> Optimum:
        def watched(point: Point) -> Point:
            watch(point)
            return point

        first = watched(self._first(inputs))
        return gauss_newton(lambda weights: watched(self.point(inputs, weights)), first, self.accuracy)

    def __call__(self, inputs: Inputs) -> Outcome:
        """One draw, as a member of an ensemble."""
        if min(inputs.values(), default=1.0) <= 0:
            raise SolveError("a drawn parameter has changed its sign. Lower [identify] spread.")
        point, _, converged = self.optimum(inputs)
        if not converged:
            raise SolveError("its fit did not converge.")
        arrays = {"weights": point.weights, "values": point.values, "delays": self.delays(inputs)}
        return Outcome(arrays | {"objective": np.array(point.objective)}, tuple(point.warnings))

    def point(self, inputs: Inputs, weights: np.ndarray) -> Point:
        values, derivatives, warnings = self._predicted(
            {**inputs, **dict(zip(self.keys, weights.tolist(), strict=True))}
        )
        residuals = (values - self.observed)[self._rows] * self._factors
        jacobian = derivatives[self._rows] * self._factors[:, None]
        if not (np.abs(residuals).max() < 1e100 and np.abs(jacobian).max() < 1e100):
            raise SolveError("an observed quantity or its derivative is not finite.")
        return Point(weights, residuals, jacobian, values, warnings)

    def delays(self, inputs: Inputs) -> np.ndarray:
        """NaN for one that varies with the time, the place or the state."""
        scope, values = self.case.equations.scope, self.case.equations.values
        values = replace(values, inputs={**values.inputs, **inputs})
        lags = [
            scope.expression(("kernels", self.kernel, "delays"), formula)
            for formula in self.case.spec.kernels[self.kernel].delays or ()
        ]
        return np.array([np.nan if lag.varies else float(evaluate([lag], values)[0]) for lag in lags])

    def by_series(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split along the last axis, which runs over every observation."""
        return np.split(rows, np.cumsum([len(each.times) for each in self.series])[:-1], axis=-1)

    def _first(self, inputs: Inputs) -> Point:
        failures = []
        for weights in self._starts(inputs):
            try:
                return self.point(inputs, weights)
            except SolveError as error:
                failures.append(error)
        raise SolveError(
            f"no weights were found for which the case can be solved. At the start: {failures[0]}"
        )

    def _starts(self, inputs: Inputs) -> Iterator[np.ndarray]:
        """Where the given weights blow up, a single delay may not: the shortest, the longest, the middle."""
        given = np.array([self.case.equations.values.inputs[key] for key in self.keys])
        yield given / given.sum()
        order = np.argsort(self.delays(inputs))
        yield from np.eye(len(given))[list(dict.fromkeys(order[[0, -1, len(order) // 2]]))]

    def _totals_observed(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The species and the region of each row, if all series observe a species as it is."""
        species, places = self.case.species, [None, *(self.case.mesh.regions if self.case.mesh else ())]
        if any(each.model not in species for each in self.series):
            return None
        pairs = [(species.index(each.model), places.index(each.region)) for each in self.series]
        rows, regions = np.repeat(pairs, [len(each.times) for each in self.series], axis=0).T
        return rows, regions

    def _predicted(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray, list[str]]:
        if self._totals is None:
            found = predict(self.case.set(inputs), self.series, self.keys)
            return np.concatenate(found.values), np.concatenate(found.derivatives), found.warnings
        # The same, without building and checking the case again, which takes longer than a well-mixed solve.
        observe = integration_weights(self.case.mesh)
        run = trajectory(self.case, self._times, self.keys, inputs=inputs, observe=observe)
        return run.values[self._at, *self._totals], run.derivatives[self._at, *self._totals], run.warnings
