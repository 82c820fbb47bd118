"""Solutions of an implicit step that the flow cannot reach.

With a loss such as V u / (K + u), a long step has a second root beyond the pole at u = -K. With
V u^2 / (K^2 + u^2) there is no pole, but still a root far below zero, where the loss goes on; and so at any
other level in the place of zero.
"""

from functools import lru_cache

import numpy as np

from spatialdde.model.expressions.evaluate import Values, evaluate
from spatialdde.model.expressions.graph import DYNAMIC, SOLUTION, Node, is_local, node, ordered, rows_in
from spatialdde.model.expressions.spatial import is_kernel
from spatialdde.solver.algebra.step_equations import StepEquations
from spatialdde.solver.space.present import Present

_BISECTIONS = 40
_STALLED = 0.05  # of the rate at the step's end
_NEAREST = 0.1  # of its distance from a barrier: how much of it one update leaves


@lru_cache(maxsize=64)
def divisors(rates: tuple[Node, ...]) -> tuple[Node, ...]:
    """The factors that the rates may divide by, and what is squared in those, if they depend on the solution."""
    pending, parts = [], ordered(rates, is_local)
    for each in parts:
        if each.op == "div":
            pending.append(each.args[1])
        elif each.op == "tan":
            pending.append(node("cos", *each.args))
        elif each.op == "pow" and not (each.args[1].op == "const" and each.args[1].value >= 0):
            pending.append(each.args[0])
    saturating = [*pending, *(each for each in parts if each.op in ("exp", "tanh"))]
    for each in ordered(saturating, is_local):
        if each.op in ("pow", "abs") or (each.op == "mul" and each.args[0] is each.args[1]):
            pending.append(each.args[0])
    found: dict[Node, None] = {}
    while pending:
        each = pending.pop()
        if each.op in ("mul", "div", "neg", "abs", "named", "pow"):
            pending += each.args[: 2 if each.op == "mul" else 1]
        elif each.varies & SOLUTION:
            found[each] = None
    return tuple(found)


def _is_a_positive_sum(expression: Node, values: Values) -> bool:
    """If so, it changes sign only where a species does."""
    if not expression.varies & DYNAMIC:
        return bool(np.all(evaluate([expression], values)[0] >= 0))
    if expression.op == "pow" or is_kernel(expression):
        return _is_a_positive_sum(expression.args[0], values)
    is_sum = expression.op in ("add", "mul", "div", "named")
    return expression.op in ("state", "past") or (
        is_sum and all(_is_a_positive_sum(arg, values) for arg in expression.args)
    )


class Barriers:
    """What a step from the state `before` must not cross: the poles of the rates, and for some species zero."""

    before: np.ndarray

    def __init__(self, equations: StepEquations) -> None:
        self.equations, problem = equations, equations.problem
        self.rates = problem.system.rates[: problem.system.base_rows]
        self.divisors = divisors(self.rates)
        self.positive: list[int] = []
        self.unseen = 10 * equations.tolerance
        self._species = len(problem.case.species)
        self._need_a_negative = all(_is_a_positive_sum(each, problem.values) for each in self.divisors)
        self._had_a_negative = True

    def start_from(self, before: np.ndarray) -> None:
        self.before, self.positive = before, []

    def __bool__(self) -> bool:
        return bool(self.divisors or self.positive)

    def crossed_by(self, u: np.ndarray) -> bool:
        """A species that is found below zero joins the barriers."""
        species = u[: self._species]
        lowest = species.min(axis=1)
        negative = (
            np.flatnonzero(lowest < -self.unseen * species.max(axis=1)).tolist() if lowest.min() < 0 else []
        )
        had, self._had_a_negative = self._had_a_negative, bool(negative)
        if self._need_a_negative and not (negative or had):
            return False
        dragged = [row for row in negative if self._drags_down(row, u)]
        self.positive = sorted({*self.positive, *dragged})
        return bool(dragged) or (bool(self.divisors) and self._passes_a_divisor(u))

    def shortened(self, u: np.ndarray, update: np.ndarray) -> np.ndarray:
        """`update`, cut at each node so that `u - update` stays short of the barriers.

        Bisection finds the share s up to which g(u - s update) / g(u) >= 0.1, for the height g of each barrier.
        """
        here = self._heights(self._present(), u)
        columns = np.flatnonzero(~_stays(here, self._heights(self._present(), u - update)))
        if not len(columns):
            return update
        present, low, high = self._present(columns), np.zeros(len(columns)), np.ones(len(columns))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            fine = _stays(
                here[:, columns], self._heights(present, u[:, columns] - middle * update[:, columns])
            )
            low, high = np.where(fine, middle, low), np.where(fine, high, middle)
        share = np.ones(u.shape[1])
        share[columns] = low
        return share * update

    def _present(self, columns: np.ndarray | None = None) -> Present:
        equations = self.equations
        present = Present(equations.problem, equations.past, equations.t, self.before, columns)
        if equations.scalars[1:].any():
            solved = np.zeros_like(self.before)
            solved[equations.past.rows] = equations.past.history.newest
            present.follow(equations.scalars[1:], solved if columns is None else solved[:, columns])
        return present

    def _heights(self, present: Present, u: np.ndarray) -> np.ndarray:
        slack = self.unseen**2 * self.before[self.positive].max(axis=1, keepdims=True, initial=0.0)
        return np.vstack([present.rows(self.divisors, u), u[self.positive] + slack])

    def _drags_down(self, row: int, u: np.ndarray) -> bool:
        """Whether the row is negative only through a loss that its own negative value keeps up.

        That is, whether at some negative node its rate is below a u / 2, yet is 0 or more with the row set to 0.
        """
        equations, values = self.equations, u[row]
        small = self.unseen * np.abs(values).max()
        if self.before[row].min() < -self.unseen * self.before[row].max():
            return False
        columns = np.flatnonzero(values < -small)
        if np.isin(row * len(values) + columns, equations.dirichlet).any():
            return False
        present, emptied = self._present(columns), u[:, columns]
        below = present.rows([self.rates[row]], emptied)[0]
        emptied[row] = 0.0
        at_zero = present.rows([self.rates[row]], emptied)[0]
        return bool(((at_zero >= 0) & (below < 0.5 * equations.scalars[0] * values[columns])).any())

    def _passes_a_divisor(self, u: np.ndarray) -> bool:
        present = self._present()
        old, new = present.rows(self.divisors), present.rows(self.divisors, u)
        flipped = np.signbit(old) != np.signbit(new)
        for k in np.flatnonzero(flipped.any(axis=1)):
            seen = np.abs(new[k] - old[k]) > self.unseen * np.abs(old[k]).max()
            columns = np.flatnonzero(flipped[k] & seen & (old[k] != 0) & (new[k] != 0))
            if len(columns) and self._bars_the_way(self.divisors[k], columns, u[:, columns]):
                return True
        return False

    def _bars_the_way(self, divisor: Node, columns: np.ndarray, end: np.ndarray) -> bool:
        """Whether the rates have a pole where the divisor is zero, or the flow stalls there.

        40 bisections bracket the zero to a width w, ending at u.
        It is a pole if |f(u + 10 w)| > 100 |f(u + 1e4 w)|.
        """
        present = self._present(columns)
        near, far, side = present.u, end, np.signbit(present.rows([divisor])[0])
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            same = np.signbit(present.rows([divisor], middle)[0]) == side
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        width = far - near
        close, further = (np.abs(present.rows(self.rates, far + k * width)) for k in (10, 1e4))
        return bool((close > 100 * further).any()) or self._stalls(divisor, columns, far, end)

    def _stalls(self, divisor: Node, columns: np.ndarray, level: np.ndarray, end: np.ndarray) -> bool:
        """Whether a rate drives its species on beyond `level`, yet nearly vanishes there, unaided by diffusion.

        With signs taken along end - level: f(end) > 0, f(level) < 0.05 f(end), and the diffusion,
        a end - known - f(end), is below a |end - level| / 2.
        """
        rows = sorted(rows_in([divisor]))
        rates, present = [self.equations.problem.system.rates[row] for row in rows], self._present(columns)
        beyond, a = (end - level)[rows], self.equations.scalars[0]
        there, at_end = (present.rows(rates, each) * np.sign(beyond) for each in (level, end))
        diffusion = (a * end[rows] - self.equations.known[rows][:, columns]) * np.sign(beyond) - at_end
        return bool(
            ((at_end > 0) & (there < _STALLED * at_end) & (diffusion < 0.5 * a * np.abs(beyond))).any()
        )


def _stays(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return ~(new * np.sign(old) < _NEAREST * np.abs(old)).any(axis=0)
