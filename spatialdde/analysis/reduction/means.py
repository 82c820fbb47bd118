"""Formulas with each coefficient replaced by its mean over the domain, or over a part of its boundary."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np

from spatialdde import limits
from spatialdde.analysis.reduction.rewriting import Names, bracketed, is_delay, joined, scaled, with_operands
from spatialdde.analysis.reduction.stirring import stirred
from spatialdde.case.case import Case
from spatialdde.case.equations.spatial.regions import region_named
from spatialdde.errors import InputError
from spatialdde.model.delays import value_range
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import OPERATOR, SOLUTION, SPACE, TIME, Node, rewrite
from spatialdde.model.expressions.syntax import Tree, parse, quoted
from spatialdde.model.expressions.vectors import components
from spatialdde.model.kernels import density_of

_SAMPLES = 256  # at least, of a mean that is tabulated
_TOLERANCE = 1e-6  # of the straight lines between them, relative to the largest


class Means:
    """A coefficient is a largest part of a formula that varies in space and holds no species.

    Sums and factors that are the same everywhere stay as they were typed. A coefficient in which space and
    time do not separate so becomes a schedule, which joins the parameters in `added`.

    `weights` are those of the nodes. With `keeps_names`, a case's name stays, as its own entry is averaged
    with the same weights. With `is_history`, a species stands for its initial value.
    """

    def __init__(
        self,
        case: Case,
        weights: np.ndarray,
        names: Names,
        added: dict[str, Any],
        *,
        keeps_names: bool = True,
        is_history: bool = False,
    ) -> None:
        self.case, self.scope, self.weights = case, case.equations.scope, weights / weights.sum()
        self.names, self.added = names, added
        self.parameters = added["parameters"]
        self.keeps_names, self.is_history = keeps_names, is_history

    def entry(self, value: Any, key: str = "") -> Any:
        """A value of the case's tables. An array or a function needs its dotted `key`."""
        values = self.scope.values
        if isinstance(value, dict) and "values" in value:
            return value | {"values": [self.entry(each) for each in value["values"]]}
        if isinstance(value, dict) and "regions" in value:
            return self._by_region(value)
        if isinstance(value, list):
            return [self.entry(each) for each in value]
        if key in self.scope.node_draws:
            means = (self.scope.node_draws[key] @ self.weights).tolist()
            times = self.case.timeline.start + value.get("every", 0) * np.arange(len(means))
            return {"at": times.tolist(), "values": means} if len(means) > 1 else means[0]
        if key in values.fields:
            return float(self.weights @ values.fields[key])
        if key in values.functions:
            return partial(_mean_of_function, self.case, key, self.weights)
        return self._visit(parse(self.scope.as_read(value))) if isinstance(value, str) else value

    def _by_region(self, table: dict[str, Any]) -> str:
        mesh, terms, rest = self.case.mesh, [], 1.0
        assert mesh is not None
        for region, formula in table["regions"].items():
            share = self.weights @ (mesh.region_sizes(region_named(region, mesh)) / mesh.node_sizes)
            terms.append((share, formula))
            rest -= share
        terms += [(rest, table["elsewhere"])] if rest > 1e-12 else []
        if any(self.scope.varies(formula) & SPACE for _, formula in terms):
            raise InputError(
                "a value by region that also varies within it has no well-mixed form. Use two factors."
            )
        return " + ".join(scaled(share, str(formula)) for share, formula in terms)

    def mean(self, quantity: Node, t: float = math.nan) -> float:
        numbers = np.broadcast_to(evaluate([quantity], self.scope.values, t)[0], self.weights.shape)
        return float(self.weights[self.weights > 0] @ numbers[self.weights > 0])

    def _nodes(self, text: str) -> Sequence[Node]:
        """One for each entry of a vector."""
        found, initial = components(self.scope.value(("model",), text)), self.case.equations.system.initial
        if not self.is_history:
            return found
        return rewrite(found, lambda old, _: initial[old.value] if old.op == "state" else None)

    def node(self, text: str) -> Node:
        return self.case.equations.at_nodes(self._nodes(text))[0]

    def varies(self, tree: Tree) -> int:
        return reduce(or_, (each.varies for each in self._nodes(tree.text)))

    def _visit(self, tree: Tree) -> str:
        varies = self.varies(tree)
        if varies & OPERATOR and (found := stirred(tree, self)) is not None:
            return found
        if len(self._nodes(tree.text)) > 1 and tree.kind != "name":
            return with_operands(tree, self.scope, self._visit)
        if tree.kind == "name":
            return self._name(tree.text) if varies & SPACE else tree.text
        if tree.kind == "chain" and tree.signs[0] in "*/" and varies & SPACE:
            return self._product(tree)
        if varies & SPACE and not varies & SOLUTION and not self._is_linear(tree):
            return self._coefficient(tree.text)
        if is_delay(tree, self.scope) and not self.keeps_names and self.varies(tree.parts[0]) & SPACE:
            name = self.names.new(f"{tree.parts[0].text}_at_boundary")
            self.parameters[name] = self._name(tree.parts[0].text)
            return f"{name}({self._visit(tree.parts[-1])})"
        return with_operands(tree, self.scope, self._visit)

    def within(self, weights: np.ndarray, operand: Tree) -> str:
        """With its coefficients averaged by those weights."""
        if np.allclose(weights / weights.sum(), self.weights, rtol=1e-12, atol=0):
            return self._visit(operand)
        return Means(self.case, weights, self.names, self.added, keeps_names=False)._visit(operand)

    def _is_linear(self, tree: Tree) -> bool:
        """In its operands that vary in space."""
        if tree.kind == "call":
            return tree.parts[0].text == "where" and not self.varies(tree.parts[1]) & SPACE
        return tree.kind in ("chain", "negative")

    def _name(self, name: str) -> str:
        scope = self.scope
        formula = scope.model.define.get(name, scope.parameters.get(name))
        if self.keeps_names and (formula is not None or name in scope.species):
            return name
        if isinstance(formula, str):
            return bracketed(self._visit(parse(scope.as_read(formula))))
        if self.node(name).varies & SOLUTION:
            raise InputError(
                f"[parameters] {name}: a schedule of species cannot be averaged over a boundary. "
                "Write it with where(t < ..., a, b)."
            )
        return self._coefficient(name)

    def _product(self, tree: Tree) -> str:
        """The factors that make up the coefficient are averaged together."""
        factors = list(zip(("*", *tree.signs), tree.parts, strict=True))
        local = [each for each in factors if self.varies(each[1]) & (SPACE | SOLUTION) == SPACE]
        has_vectors = any(
            len(self._nodes(part.text)) > 1 or self.node(part.text).op == "divergence" for _, part in local
        )
        if has_vectors or not local or (len(local) == 1 and local[0][0] == "*"):
            return with_operands(tree, self.scope, self._visit)
        others = [each for each in factors if each not in local]
        coefficient = joined((sign for sign, _ in local), (bracketed(part.text) for _, part in local))
        return joined(
            ["*", *(sign for sign, _ in others)],
            [self._coefficient(coefficient), *(bracketed(self._visit(part)) for _, part in others)],
        )

    def _coefficient(self, text: str) -> str:
        quantity = self.node(text)
        if not quantity.varies & TIME:
            number = self.mean(quantity)
            if not math.isfinite(number):
                raise InputError(f"the mean of {quoted(text)} over the mesh is {number}. Keep it finite.")
            return bracketed(number)
        timeline, name = self.case.timeline, self.names.new("mean")
        times = [timeline.start - self._reach(text), timeline.start, timeline.end]
        table = _tabulated(partial(self.mean, quantity), times[:2] if self.is_history else times, text)
        self.parameters[name] = {"at": list(table), "values": list(table.values()), "between": "linear"}
        return name

    def _reach(self, text: str) -> float:
        """How far before the start the equations look."""
        timeline, values, reach = self.case.timeline, self.scope.values, 0.0
        for tap in self.case.equations.system.taps:
            longest = value_range(tap.args[0], values, (timeline.start, timeline.end))[1]
            if tap.value.kernel:
                longest += density_of(tap, values).edges[-1]
            reach = max(reach, min(longest, self.case.spec.time.max_delay or math.inf))
        if reach == math.inf:
            raise InputError(
                f"[time] max_delay: is needed to tabulate the mean of {quoted(text)} over the past. Set it."
            )
        return reach


def _mean_of_function(case: Case, key: str, weights: np.ndarray, t: float) -> float:
    return float(weights @ case.equations.values.functions[key](t))


def _tabulated(function: Callable[[float], float], ends: list[float], text: str) -> dict[float, float]:
    """Values, in order of time, between which straight lines follow the function; jumps are closed in on."""
    times = np.unique(np.linspace(ends[:-1], ends[1:], _SAMPLES + 1)).tolist()
    table = {t: value for t in times if math.isfinite(value := function(t))}  # it may be undefined early on
    if ends[-1] not in table:
        raise InputError(f"the mean of {quoted(text)} is not finite at t = {ends[-1]:g}. Correct it.")
    tolerance, shortest = _TOLERANCE * max(map(abs, table.values())), 1e-9 * (ends[-1] - ends[0])
    pending = list(zip(table, list(table)[1:], strict=False))
    while pending:
        low, high = pending.pop()
        middle = (low + high) / 2
        if (
            high - low > shortest
            and abs((value := function(middle)) - (table[low] + table[high]) / 2) > tolerance
        ):
            table[middle] = value
            pending += [(low, middle), (middle, high)]
        if len(table) > limits.SCHEDULE_VALUES // 2:
            raise InputError(
                f"the mean of {quoted(text)} changes too often to tabulate. Write it as a product of a "
                "function of time and a function of space."
            )
    return dict(sorted(table.items()))
