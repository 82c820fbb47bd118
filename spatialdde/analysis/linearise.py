"""A case's equations about a state that has always been so, with the clock stopped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.checks import location
from spatialdde.errors import InputError, suggest
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.evaluate import evaluate, evaluate_rows
from spatialdde.model.expressions.graph import SOLUTION, TIME, ZERO, Node, ordered, rewrite, row_of
from spatialdde.model.transforms import Spread

State = Mapping[str, Any]
_TRACE = 1e-100


class Term(NamedTuple):
    """`slopes`, as (expressions, nodes), times the species `column` as it was `lag` ago, averaged by `spread`."""

    column: int
    lag: np.ndarray
    spread: Spread | None
    slopes: np.ndarray


class Frozen:
    """Expressions of a case at the time `t`, as functions of a state of shape (species, nodes).

    A delayed species equals the present one, so a state-dependent delay is a constant: its own change
    multiplies a slope of zero.
    """

    def __init__(self, case: Case, expressions: Sequence[Node], t: float) -> None:
        self.case, self.t = case, t
        self.roots = self._stopped(expressions)
        self.integrands = self._stopped(case.equations.kernels.integrands)
        self.nodes = ordered((*self.integrands, *self.roots))

    def values(self, state: np.ndarray) -> np.ndarray:
        return self._rows(self.roots, self.given(state), state.shape[1])

    def sizes(self, state: np.ndarray) -> np.ndarray:
        """What the values would be if no terms cancelled: the yardstick for calling one zero."""
        size = dict(zip(self.nodes, map(np.abs, self._evaluate(self.nodes, self.given(state))), strict=True))
        with np.errstate(all="ignore"):
            for each in self.nodes:
                if each.op in ("add", "sub", "neg", "named"):
                    size[each] = sum(size[arg] for arg in each.args)
                elif each.op == "mul":
                    size[each] = size[each.args[0]] * size[each.args[1]]
                elif each.op == "div":
                    size[each] = np.fmax(size[each], size[each.args[0]] / size[each.args[1]])
                elif each.op == "past" and each.value.slope:
                    size[each] = size[self._integrand(each)]
        return np.array([np.broadcast_to(size[root], state.shape[1]) for root in self.roots])

    def given(self, state: np.ndarray, fixed: Mapping[Node, Any] | None = None) -> dict[Node, Any]:
        """The value of each leaf that reads the solution, with `fixed` laid over them."""
        leaves = [each for each in self.nodes if each.op in ("state", "past")]
        averages = [leaf for leaf in leaves if leaf.op == "past" and leaf.value.slope]
        given = {leaf: state[row_of(leaf)] for leaf in leaves if leaf not in averages} | dict(fixed or {})
        return given | {leaf: self._evaluate([self._integrand(leaf)], given)[0] for leaf in averages}

    def terms(self, state: np.ndarray, fixed: Mapping[Node, Any] | None = None) -> list[Term]:
        """The linearisation, one term for each way in which a species is read."""
        return self._terms(self.roots, self.given(state, fixed), state.shape[1])

    def terms_from_above(
        self, state: np.ndarray, rows: Sequence[int], fixed: Mapping[Node, Any] | None = None
    ) -> list[Term]:
        """As the species `rows` rise from zero: each comparison has its verdict for a trace of them.

        Where that leaves no finite slope, a guard such as n > 0 was meant to hold, and keeps its verdict.
        """
        trace = state.copy()
        trace[list(rows)] += _TRACE
        slopes = (
            each
            for roots in (self.roots, self.integrands)
            for _, found in _derivatives(roots)
            for each in found
        )
        tests = [each for each in ordered(slopes) if each.op in ("lt", "le", "eq") and each.varies & SOLUTION]
        verdicts = dict(zip(tests, self._evaluate(tests, self.given(trace, fixed)), strict=True))
        pairs = zip(self.terms(state, verdicts | dict(fixed or {})), self.terms(state, fixed), strict=True)
        return [
            above._replace(slopes=np.where(np.isfinite(above.slopes), above.slopes, at.slopes))
            for above, at in pairs
        ]

    def jacobian(self, state: np.ndarray, fixed: Mapping[Node, Any] | None = None) -> np.ndarray:
        """The sum of the terms over all delays, as (nodes, expressions, species)."""
        total = np.zeros((state.shape[1], len(self.roots), len(state)))
        for term in self.terms(state, fixed):
            total[:, :, term.column] += term.slopes.T
        return total

    def has_corner(self, state: np.ndarray) -> bool:
        """Whether the state sits where abs, min, max or a comparison changes its mind."""
        given = self.given(state)
        for each in self.nodes:
            if each.op in ("abs", "min", "max", "lt", "le") and each.varies & SOLUTION:
                first, second = self._evaluate([*each.args, ZERO][:2], given)
                if np.any(first == second):
                    return True
        return False

    def _terms(self, roots: tuple[Node, ...], given: Mapping[Node, Any], width: int) -> list[Term]:
        terms = []
        for leaf, derivatives in _derivatives(roots):
            slopes = self._rows(derivatives, given, width)
            lag, spread = self._delay(leaf, given, width)
            if leaf.op == "past" and leaf.value.slope:
                inner = self._terms((self._integrand(leaf),), given, width)
                terms += [Term(each.column, lag + each.lag, spread, slopes * each.slopes) for each in inner]
            else:
                terms.append(Term(row_of(leaf), lag, spread, slopes))
        return terms

    def _delay(self, leaf: Node, given: Mapping[Node, Any], width: int) -> tuple[np.ndarray, Spread | None]:
        if leaf.op == "state":
            return np.zeros(width), None
        lag, *shape = self._evaluate(leaf.args, given)
        lag = np.broadcast_to(lag, width)
        if not (lag >= -self.case.timeline.resolution).all():
            raise InputError(
                f"{self.case.equations.system.label(leaf)} has the delay {lag.min():.6g} at this state. "
                "A delay cannot be negative; choose another state with --at."
            )
        tap = leaf.value
        return np.maximum(lag, 0), tap.kernel and Spread(
            tap.kernel, float(shape[0]), float(shape[1]), tap.tail
        )

    def _integrand(self, leaf: Node) -> Node:
        return self.integrands[leaf.value.row - len(self.case.species)]

    def _evaluate(self, roots: Sequence[Node], given: Mapping[Node, Any]) -> list[Any]:
        return evaluate(roots, self.case.equations.values, self.t, given)

    def _rows(self, roots: Sequence[Node], given: Mapping[Node, Any], width: int) -> np.ndarray:
        return evaluate_rows(roots, self.case.equations.values, width, self.t, given)

    def _stopped(self, expressions: Sequence[Node]) -> tuple[Node, ...]:
        """A schedule that is read in the past has its present value too."""
        scope = self.case.equations.scope

        def rule(old: Node, _: tuple[Node, ...]) -> Node | None:
            if old.op != "named" or not old.varies & TIME or old.varies & SOLUTION:
                return None
            name = old.value.removeprefix("parameters.")
            return scope.lookup(name) if name in scope.parameters else None

        return rewrite(expressions, rule)


@lru_cache(maxsize=32)
def _derivatives(roots: tuple[Node, ...]) -> list[tuple[Node, tuple[Node, ...]]]:
    leaves = [each for each in ordered(roots) if each.op in ("state", "past")]
    return [(leaf, partials(roots, leaf)) for leaf in leaves]


def state_of(case: Case, at: State | None, t: float) -> np.ndarray:
    """The initial state as (species, nodes), with the entries of `at` in place of its own."""
    equations, names = case.equations, case.species
    width = len(case.mesh.points) if case.mesh else 1
    state = evaluate_rows(
        equations.system.initial[: len(names)], equations.values, width, case.timeline.start
    )
    if not isinstance(at, Mapping | None):
        raise InputError(f'at: must map species to values, as in {{"{names[0]}": 1}}, not be {at!r}.')
    for name, value in (at or {}).items():
        if name not in names:
            raise InputError(f'at {name}: "{name}" is no species. {suggest(name, names)}')
        state[names.index(name)] = _entry(case, name, value, width, t)
    return state


def _entry(case: Case, name: str, value: Any, width: int, t: float) -> np.ndarray:
    if isinstance(value, str):
        formula = case.equations.scope.expression(("at", name), value)
        if formula.varies & SOLUTION:
            raise InputError(f'at {name}: "{value}" uses a species. Write it with numbers and parameters.')
        try:
            value = evaluate([formula], case.equations.values, t)[0]
        except KeyError:
            raise InputError(f'at {name}: "{value}" varies in space, but the case has no [mesh].') from None
    try:
        numbers = np.broadcast_to(np.asarray(value, float), width)
    except (TypeError, ValueError):
        raise InputError(f"at {name}: must be a number, an expression or one number per node.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"at {name}: is not a finite number. Correct it.")
    return numbers


def time_of(case: Case, t: Any) -> float:
    """A time or a date; by default the start."""
    when = case.timeline.start if t is None else case.timeline.moment(t)
    if not np.isfinite(when):
        raise InputError(f"t: must be a finite time, not {t}.")
    return when


def check_finite(case: Case, names: Sequence[str], numbers: np.ndarray) -> None:
    """`numbers` has the shape (nodes, names, anything)."""
    for node, row, _ in np.argwhere(~np.isfinite(numbers))[:1]:
        raise InputError(
            f"[model] {names[row]}: has no finite value or derivative at this state{location(case.mesh, node)}. "
            "Look for a division by zero or the root of zero, or choose another state with --at."
        )
