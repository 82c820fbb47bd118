"""`delayed(expression, kernel)`: the average over the past."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from spatialdde.case.equations.scope import Scope, placed
from spatialdde.case.schema.kernels import KernelSection
from spatialdde.errors import InputError, suggest
from spatialdde.model.delays import shifted
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import DYNAMIC, OPERATOR, ZERO, Node, Tap, const, node, total
from spatialdde.model.expressions.spatial import abstracted
from spatialdde.model.expressions.vectors import number
from spatialdde.model.kernels import density, density_of, moments


class Kernels:
    def __init__(self, sections: Mapping[str, KernelSection], scope: Scope) -> None:
        self.sections, self.scope = sections, scope
        self.integrands: list[Node] = []  # each becomes a row after the species and the parameters
        self.tails: dict[str, dict[str, float]] = {}  # the lag at which each is cut, and the weight lost
        self.without_weights: set[str] = set()

    def require(self, name: str, over: str) -> None:
        if name not in self.sections:
            hint = suggest(name, self.sections) if self.sections else f"Add a table [kernels.{name}]."
            raise InputError(f'unknown kernel "{name}". {hint}')
        if self.sections[name].over != over:
            use = "convolve" if over == "time" else "delayed"
            raise InputError(
                f'"{name}" is a kernel over {self.sections[name].over}. Write {use}(e, {name}), or change it.'
            )

    def average(self, expression: Node, name: str) -> Node:
        with placed(("kernels", name)):
            if self.sections[name].type == "weights":
                return self._weighted(expression, name)
            return self._continuous(expression, name)

    def _weighted(self, expression: Node, name: str) -> Node:
        section = self.sections[name]
        delays = section.delays or []
        if section.weights is None:
            self.without_weights.add(name)
        given = section.weights or [1 / len(delays)] * len(delays)
        weights, numbers = zip(
            *(self.fixed((name, "weights", k), w) for k, w in enumerate(given)), strict=True
        )
        if min(numbers) < 0 or sum(numbers) <= 0:
            raise InputError("the weights must not be negative, nor all zero.")
        note = f"[kernels.{name}] weights: they add up to {sum(numbers):.9g}, and are scaled to add up to 1."
        if abs(sum(numbers) - 1) > 1e-6 and note not in self.scope.notes:
            self.scope.notes.append(note)
        lags = [self.scope.quantity(("kernels", name, "delays", k), delay) for k, delay in enumerate(delays)]
        whole = total(weights)
        return total(
            weight / whole * shifted(expression, lag) for weight, lag in zip(weights, lags, strict=True)
        )

    def _continuous(self, expression: Node, name: str) -> Node:
        section = self.sections[name]
        formula, shape = self._shape(name)
        if not expression.varies & DYNAMIC:
            return expression
        is_a_row = expression.op == "state"
        row = expression.value if is_a_row else self.integral_row(expression)
        return node(
            "past", ZERO, *shape, value=Tap(row, not is_a_row, section.type, section.tail, formula=formula)
        )

    def integral_row(self, expression: Node) -> int:
        """The row that accumulates it over time; see System."""
        if expression not in self.integrands:
            self.integrands.append(expression)
        return len(self.scope.species | self.scope.settable) + self.integrands.index(expression)

    def _shape(self, name: str) -> tuple[Node | None, Sequence[Node]]:
        """The kernel's formula, if it has one, and its parameters."""
        section = self.sections[name]
        if section.type in ("uniform", "formula"):
            (low, first), (high, second) = (
                self.fixed((name, k), getattr(section, k) or 0) for k in ("low", "high")
            )
            if not 0 <= first < second:
                raise InputError(f"needs 0 <= low < high, not low = {first:g} and high = {second:g}.")
            return self._scaled_formula(name, low, high) if section.type == "formula" else (None, (low, high))
        mean, sd = self._mean_and_sd(name)
        first, second = evaluate([mean, sd], self.scope.values)
        if section.type == "normal" and not (first >= 0 and second > 1e-5 * first):
            raise InputError(
                f"needs a mean of 0 or more, and an sd over 1e-5 times that, not {first:g} and {second:g}."
            )
        if section.type != "normal" and not (first > 1e-100 and 1e-5 <= second / first <= 10):
            raise InputError(
                f"needs a positive mean, and an sd from 1e-5 to 10 times that, not {first:g} and {second:g}. "
                "For no spread, write a single delay such as i(t - 5)."
            )
        if section.type != "normal":
            cut = density(section.type, first, second, section.tail).edges[-1]
            self.tails[name] = {"longest_delay": float(cut), "weight_cut_off": section.tail}
            return None, (mean, sd)
        delay, reach = node("field", value="delay"), const(math.sqrt(-2 * math.log(section.tail))) * sd
        formula, parts = abstracted(
            node("exp", const(-0.5) * node("pow", (delay - mean) / sd, const(2))), delay
        )
        return formula, (node("max", mean - reach, ZERO), mean + reach, *parts)

    def _mean_and_sd(self, name: str) -> tuple[Node, Node]:
        given = {
            key: self.fixed((name, key), formula) for key, formula in self.sections[name].formulas.items()
        }
        if "mean" in given:
            return given["mean"][0], given["sd"][0]
        (shape, k), (rate, per_time) = given["shape"], given["rate"]
        if not (0.01 <= k <= 1e10 and per_time > 0):
            raise InputError(
                f"needs a shape from 0.01 to 1e10 and a positive rate, not {k:g} and {per_time:g}."
            )
        return shape / rate, node("sqrt", shape) / rate

    def _scaled_formula(self, name: str, low: Node, high: Node) -> tuple[Node, Sequence[Node]]:
        formula, parts = self.formula(name, "delay")
        tap = node("past", ZERO, low, high, *parts, value=Tap(0, kernel="formula", formula=formula))
        whole = moments(density_of(tap, self.scope.values))[0]
        note = (
            f"[kernels.{name}] weight: its integral is {whole:.9g}, and it is scaled to 1. If that factor is "
            "meant, multiply delayed() by it."
        )
        if abs(whole - 1) > 1e-6 and note not in self.scope.notes:
            self.scope.notes.append(note)
        return formula, tap.args[1:]

    def formula(self, name: str, variable: str) -> tuple[Node, Sequence[Node]]:
        """Its `weight`, as `abstracted` gives it."""
        path, weight = ("kernels", name, "weight"), self.sections[name].weight or 0
        with placed(path):
            if self.scope.owns(variable):
                raise InputError(
                    f'"{variable}" is the variable of this formula. Rename the case\'s own "{variable}".'
                )
            root = number(self.scope.value(path, weight, variable), str(weight))
            formula, parts = abstracted(root, node("field", value=variable))
            if any(part.varies for part in parts) or formula.varies & OPERATOR:
                raise InputError(f'may hold "{variable}" and fixed numbers, but no time, place or species.')
        return formula, parts

    def fixed(self, path: tuple[Any, ...], formula: float | str) -> tuple[Node, float]:
        quantity = self.scope.quantity(("kernels", *path), formula)
        with placed(("kernels", *path)):
            if quantity.varies:
                raise InputError(
                    "must be one fixed number: it cannot vary in time or space, or with a species."
                )
            number = float(evaluate([quantity], self.scope.values)[0])
            if number - number != 0:
                raise InputError(f"is not a finite number ({number}).")
        return quantity, number
