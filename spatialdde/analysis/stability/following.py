"""Following a steady state, and its stability, as parameters change."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from spatialdde.analysis.stability.caveats import (
    boundary_warnings,
    corner_warnings,
    search_warnings,
    time_warnings,
    unchecked_warnings,
    uniform_corner_warnings,
)
from spatialdde.analysis.stability.equilibrium import Balance, NoModes, describe, least_change
from spatialdde.analysis.stability.hopf import Hopf, hopf_at
from spatialdde.analysis.stability.modal.modes import Spectral
from spatialdde.analysis.stability.steady.newton import Rest
from spatialdde.analysis.stability.steady.search import (
    Reached,
    describe_fields,
    drift_warnings,
    newly_negative,
    rest_of,
    steady_near,
)
from spatialdde.analysis.stability.subject import (
    Roots,
    equilibrium_on_the_mesh,
    given_profile,
    roots_about,
    uniform_equilibrium,
    uniform_state,
)
from spatialdde.analysis.states import State, state_of, time_of
from spatialdde.case.case import Case
from spatialdde.case.overrides import key_parts
from spatialdde.errors import InputError, RunWarning, suggest
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, SPACE
from spatialdde.solver.space.semidiscrete.equations import Semidiscrete
from spatialdde.solver.space.semidiscrete.maps import Singular


class UniformPoint(NamedTuple):
    values: np.ndarray  # of the parameters
    balance: Balance
    state: np.ndarray
    given: np.ndarray  # what `at` says there, which sets the conserved totals

    @property
    def rest(self) -> Rest:
        return rest_of(self.balance.case, self.state, self.balance.t)

    def roots(self, wanted: int) -> Roots:
        return Spectral(self.balance, self.state, wanted)

    def moved(self, values: np.ndarray, state: np.ndarray) -> UniformPoint:
        return self._replace(values=values, state=state)


class MeshPoint(NamedTuple):
    values: np.ndarray
    rest: Rest
    given: np.ndarray

    @property
    def state(self) -> np.ndarray:
        return self.rest.state

    def roots(self, wanted: int) -> Roots:
        return roots_about(self.rest, wanted)

    def moved(self, values: np.ndarray, state: np.ndarray) -> MeshPoint:
        return self._replace(values=values, rest=self.rest.moved(state))


Point = TypeVar("Point", UniformPoint, MeshPoint)
Outcome = TypeVar("Outcome")


def followed(
    study: Callable[[Branch[Any]], Outcome],
    case: Case,
    names: Sequence[str],
    at: State | None,
    t: Any,
    steady: bool,
) -> tuple[Outcome, Branch[Any]]:
    """Make the study mode by mode if that holds throughout, and else on the mesh. Then give the warnings."""
    when, done = time_of(case, t), []
    if not (steady or given_profile(case, at, when)):
        with suppress(NoModes):
            branch: Branch[Any] = UniformBranch(case, names, at, when)
            done.append(study(branch))
    if not done:
        branch = MeshBranch(case, names, at, when, steady)
        done.append(study(branch))
    for text in branch.warnings:
        warnings.warn(text, RunWarning, stacklevel=3)
    return done[0], branch


class Branch(Generic[Point]):
    """Starts at the steady state that `at` gives, or else one nearby, for the case's own parameters."""

    start: Point

    def __init__(self, case: Case, names: Sequence[str], at: State | None, t: float) -> None:
        self.case, self.at, self.t = case, at, t
        self.keys = [name if "." in name else f"parameters.{name}" for name in names]
        self.own = np.array([self._value(key) for key in self.keys])
        self.warnings = time_warnings(case, t)

    def warn(self, *texts: str) -> None:
        self.warnings += [text for text in texts if text not in self.warnings]

    def roots(self, point: Point, wanted: int = 1) -> Roots:
        found = point.roots(wanted)
        self.warn(*unchecked_warnings(found))
        return found

    def hopf(self, point: Point, omega: float, span: float) -> Hopf:
        """What is born where a root is at i omega. `span` is a change of the one parameter that matters."""
        spectral = self.roots(point, 6)
        while (
            len(spectral.roots) >= spectral.wanted
            and spectral.roots[-1].value.real > -1e-2 * omega
            and spectral.wanted < 50
        ):
            spectral = self.roots(point, 2 * spectral.wanted)
        others = sorted(
            (root.value for root in spectral.roots if root.value.imag >= 0), key=lambda z: abs(z - 1j * omega)
        )

        def rest_at(each: Point) -> Rest:
            """With the mass that the roots were found for."""
            rest = each.rest
            if not (isinstance(spectral, Spectral) and rest.equations.is_consistent):
                return rest
            return rest.moved(rest.state, Semidiscrete(rest.equations.case, self.t, is_lumped=True))

        def beside() -> list[tuple[float, Rest]]:
            change = 1e-5 * max(abs(point.values[0]), 0.1 * span)
            points = (self.towards(point, point.values + each, 4) for each in (-change, change))
            return [(each.values[0], rest_at(each)) for each in points]

        found, doubts = hopf_at(rest_at(point), omega, others[1:], beside)
        self.warn(*doubts)
        return found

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

    def turned_negative(self, point: Point) -> list[str]:
        before, after, sizes = self._beside_the_start(point)
        is_negative = newly_negative(self.case, before, after, np.maximum(sizes, after.max(axis=1)))
        return list(compress(self.case.species, is_negative))

    def has_lost_a_species(self, point: Point) -> bool:
        _, after, sizes = self._beside_the_start(point)
        return bool((np.abs(after).max(axis=1) < 1e-6 * sizes).any())

    def _beside_the_start(self, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The species at the start and at the point, and their sizes at the start."""
        count = len(self.case.species)
        before, after = (each.state[:count].reshape(count, -1) for each in (self.start, point))
        return before, after, np.abs(before).max(axis=1)

    def start_within(self, between: tuple[float, float]) -> Point:
        """The start, or else the point at the nearer end."""
        for end in between:
            self.changed(np.array([end]))  # an invalid end is the user's to know
        inside = np.clip(self.own, *between)
        start = self.start if inside == self.own else self.towards(self.start, inside)
        if start.values != inside:
            raise InputError(
                f"the equilibrium ends at {self.keys[0]} = {start.values[0]:.8g}, before the range begins. "
                "Widen the range, or --set the parameter inside it."
            )
        return start

    def changed(self, values: np.ndarray) -> Case:
        return self.case.set(dict(zip(self.keys, values.tolist(), strict=True)))

    def _step(self, point: Point, values: np.ndarray, slack: float) -> Point | None:
        raise NotImplementedError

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


class UniformBranch(Branch[UniformPoint]):
    """Raises NoModes where the state can no longer be uniform."""

    def __init__(self, case: Case, names: Sequence[str], at: State | None, t: float) -> None:
        super().__init__(case, names, at, t)
        balance, (given, varying) = Balance(case, t), uniform_state(case, at, t)
        state = uniform_equilibrium(balance, given, varying)
        self.start = UniformPoint(self.own, balance, state, given)
        self.as_given = np.array_equal(given, state)
        self.warn(*search_warnings(balance, given, state), *uniform_corner_warnings(balance, state))
        if balance.unbalanced(given).any():
            self.warn(_other_start(describe(case, given), describe(case, state)))

    def _step(self, point: UniformPoint, values: np.ndarray, slack: float) -> UniformPoint | None:
        found = self._uniform_step(point, values, slack)
        if (
            found
            and self.case.mesh
            and (found.balance.unbalanced(found.state).any() or boundary_warnings(found.balance, found.state))
        ):
            raise NoModes
        return found

    def _uniform_step(self, point: UniformPoint, values: np.ndarray, slack: float) -> UniformPoint | None:
        try:
            balance = Balance(self.changed(values), self.t)
            given = uniform_state(balance.case, self.at, self.t)[0]
        except InputError:
            return None
        if self.as_given and balance.is_solved(given):
            return UniformPoint(values, balance, given, given)
        predicted = _predicted(point, balance, given)
        state = balance.with_totals(predicted, point.state + given - point.given)
        if state is None:
            return None
        reached = UniformPoint(values, balance, state, given)
        misses = np.array([predicted - state, _predicted(reached, point.balance, point.given) - point.state])
        sizes = np.maximum(self.start.balance.scales(self.start.given), np.abs(point.state))
        return reached if _is_on_track(misses / sizes, (state - point.state) / sizes, slack) else None


class MeshBranch(Branch[MeshPoint]):
    """With `steady`, it starts at the state that `steady` finds. Otherwise a uniform one is preferred."""

    def __init__(self, case: Case, names: Sequence[str], at: State | None, t: float, steady: bool) -> None:
        super().__init__(case, names, at, t)
        given = rest_of(case, state_of(case, at, t), t)
        polished = given.polished()
        if polished:
            reached = Reached(polished, [], [])
        else:
            reached = steady_near(given) if steady else equilibrium_on_the_mesh(case, at, t)
        self.start = MeshPoint(self.own, reached.rest, given.state)
        self.as_given, self.notes = bool(polished), reached.notes
        self.warn(*reached.warnings, *drift_warnings(reached.rest), *corner_warnings(reached.rest))
        if not (polished or steady):
            self.warn(_other_start(describe_fields(given.by_name), describe_fields(reached.rest.by_name)))

    def shift_for(self, rest: Rest) -> float:
        """A shift blurs the steps near a branch point, and only neutral roots need much of one."""
        return rest.least_shift * (1.0 if self._may_have_neutral_roots else 1e-5)

    @cached_property
    def _may_have_neutral_roots(self) -> bool:
        return bool(self.roots(self.start).neutral or (self.case.mesh and self.case.mesh.periodic))

    def moved(self, rest: Rest, values: np.ndarray) -> MeshPoint:
        """The same state under other values. Raises InputError if they are invalid."""
        equations = Semidiscrete(self.changed(values), self.t)
        given = equations.state_from(state_of(equations.case, self.at, self.t))
        return MeshPoint(values, rest.moved(rest.state, equations), given)

    def _step(self, point: MeshPoint, values: np.ndarray, slack: float) -> MeshPoint | None:
        with suppress(InputError, Singular):
            same = self.moved(point.rest, values)
            if self.as_given and (given := same.rest.moved(same.given)).is_solved:
                return same._replace(rest=given)
            shift = self.shift_for(point.rest)
            predicted = _along_the_tangent(point, same, shift)
            found = same.rest.moved(predicted).newton(12, shift / point.rest.jacobian.rate)
            if found is not None:
                reached = same._replace(rest=found)
                back = _along_the_tangent(reached, point._replace(rest=point.rest.moved(found.state)), shift)
                sizes = np.maximum(self.start.rest.scales, point.rest.scales)[:, None]
                misses = np.array([predicted - found.state, back - point.state]) / sizes
                return reached if _is_on_track(misses, (found.state - point.state) / sizes, slack) else None
        return None


def _other_start(given: str, found: str) -> str:
    return f"{given} is no equilibrium, so the one at {found} is followed. Choose another with --at."


def _is_on_track(misses: np.ndarray, change: np.ndarray, slack: float) -> bool:
    """Where branches cross, Newton's method may land on the other. Then its tangent does not lead back."""
    return bool(np.abs(misses).max() <= 0.3 * np.abs(change).max() + slack)


def _along_the_tangent(point: MeshPoint, same: MeshPoint, shift: float) -> np.ndarray:
    """The steady state under the values of `same`, which has the state of `point`."""
    totals, linear = same.given - point.given, point.rest.jacobian
    if same.rest.is_solved and not totals.any():
        return point.state
    right = same.rest.residual.ravel() + shift * (linear.mass @ totals.ravel())
    return point.state + linear.undelayed(shift).inverse()(right).reshape(point.state.shape)


def _predicted(point: UniformPoint, balance: Balance, given: np.ndarray) -> np.ndarray:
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
