"""Following an equilibrium, and its stability, as parameters change."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spatialdde.analysis.stability.caveats import boundary_warnings, search_warnings, time_warnings
from spatialdde.analysis.stability.equilibrium import Balance, describe, least_change
from spatialdde.analysis.stability.modes import Spectral
from spatialdde.analysis.stability.verdict import uniform_state
from spatialdde.analysis.states import State, time_of
from spatialdde.case.case import Case
from spatialdde.case.overrides import key_parts
from spatialdde.errors import InputError, RunWarning, suggest
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, SPACE


class Point(NamedTuple):
    values: np.ndarray  # of the parameters
    balance: Balance
    state: np.ndarray
    given: np.ndarray  # what `at` says there, which sets the conserved totals

    def spectral(self) -> Spectral:
        return Spectral(self.balance, self.state, 1)


class Branch:
    """Starts at the equilibrium that `at` gives, or else one nearby, for the case's own parameters."""

    def __init__(self, case: Case, names: Sequence[str], at: State | None, t: Any) -> None:
        self.case, self.at, self.t = case, at, time_of(case, t)
        self.keys = [name if "." in name else f"parameters.{name}" for name in names]
        values = np.array([self._value(key) for key in self.keys])
        balance, (given, varying) = Balance(case, self.t), uniform_state(case, at, self.t)
        self.start = Point(values, balance, balance.search(given), given)
        self.as_given = np.array_equal(given, self.start.state)
        self.warnings: list[str] = []
        state = self.start.state
        for text in (
            *boundary_warnings(balance, state),
            *search_warnings(balance, given, varying, state),
            *time_warnings(balance),
        ):
            self.warn(text)
        if balance.unbalanced(given).any():
            self.warn(
                f"{describe(case, given)} is no equilibrium, so the one at {describe(case, self.start.state)} "
                "is followed. Choose another with --at."
            )

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        warnings.warn(text, RunWarning, stacklevel=3)

    def towards(self, point: Point, values: np.ndarray, halvings: int = 40) -> Point:
        """The point at `values`, or the last one before the equilibrium is lost or the values become invalid."""
        origin, done, step = point.values, 0.0, 1.0
        slack = max(1e-6, 0.1 * 0.5**halvings)  # a coarse search must still leave a turning point
        for _ in range(10 * halvings):
            if done == 1 or step < 0.5**halvings:
                break
            share = min(done + step, 1.0)
            reached = self._step(point, values if share == 1 else origin + share * (values - origin), slack)
            point, done, step = (point, done, step / 2) if reached is None else (reached, share, 1.3 * step)
        return point

    def changed(self, values: np.ndarray) -> Case:
        return self.case.set(dict(zip(self.keys, values.tolist(), strict=True)))

    def _step(self, point: Point, values: np.ndarray, slack: float) -> Point | None:
        try:
            balance = Balance(self.changed(values), self.t)
            given = uniform_state(balance.case, self.at, self.t)[0]
        except InputError:
            return None
        if self.as_given and balance.is_solved(given):
            return Point(values, balance, given, given)
        predicted = _predicted(point, balance, given)
        state = balance.with_totals(predicted, point.state + given - point.given)
        if state is None:
            return None
        # Where branches cross, Newton's method may land on the other. Then its tangent does not lead back.
        reached = Point(values, balance, state, given)
        misses = np.array([predicted - state, _predicted(reached, point.balance, point.given) - point.state])
        sizes = np.maximum(self.start.balance.scales(self.start.given), np.abs(point.state))
        allowed = 0.3 * np.abs((state - point.state) / sizes).max() + slack
        return reached if np.abs(misses / sizes).max() <= allowed else None

    def _value(self, key: str) -> float:
        scope, (table, *rest) = self.case.equations.scope, key_parts(key)
        if table == "parameters" and len(rest) == 1:
            if rest[0] not in scope.parameters:
                raise InputError(f'"{rest[0]}" is no parameter. {suggest(rest[0], scope.parameters)}')
            formula = scope.lookup(rest[0])
            if formula.varies & (SPACE | SOLUTION):
                raise InputError(
                    f"[parameters] {rest[0]}: is not one number. Vary a number inside it instead."
                )
            return float(evaluate([formula], scope.values, self.t)[0])
        if key in scope.inputs:
            return scope.inputs[key]
        entry: Any = self.case.to_dict()
        try:
            for part in (table, *rest):
                entry = entry[int(part) if isinstance(entry, list) else part]
            return float(evaluate([scope.expression((table, *rest), entry)], scope.values, self.t)[0])
        except (LookupError, TypeError, ValueError):
            raise InputError(f'"{key}" is no number of the case. {suggest(key, scope.inputs)}') from None


def _predicted(point: Point, balance: Balance, given: np.ndarray) -> np.ndarray:
    """The equilibrium of `balance`, along the tangent at `point`."""
    old = point.state
    matrix = np.vstack([point.balance.jacobian(old), balance.conserved])
    wanted = np.append(-balance.rates(old), balance.conserved @ (given - point.given))
    if not (np.isfinite(matrix).all() and np.isfinite(wanted).all()):
        return np.full(len(old), np.nan)
    return old + least_change(matrix, wanted, np.abs(old) + 1e-8 * balance.scales(old))[0]


def checked_range(name: str, ends: Any) -> tuple[float, float]:
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        raise InputError(f"the range of {name} must be two numbers, not {ends!r}.") from None
    if not -np.inf < low < high < np.inf:
        raise InputError(
            f"the range of {name} must rise from one finite number to another, not {low:g} to {high:g}."
        )
    return low, high
