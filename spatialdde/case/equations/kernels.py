"""`delayed(expression, kernel)`: the average over the past."""

from collections.abc import Mapping
from typing import Any

from spatialdde.case.equations.scope import Scope, placed
from spatialdde.case.schema.tables import KERNEL_KEYS, KernelSection
from spatialdde.errors import InputError, suggest
from spatialdde.model.delays import shifted
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import DYNAMIC, ZERO, Node, Tap, node, total
from spatialdde.model.kernels import density


class Kernels:
    def __init__(self, sections: Mapping[str, KernelSection], scope: Scope) -> None:
        self.sections, self.scope = sections, scope
        self.integrands: list[
            Node
        ] = []  # each becomes a row after the species and the parameters; see System
        self.tails: dict[
            str, dict[str, float]
        ] = {}  # kernel: the lag at which it is cut, and the weight lost
        self.without_weights: set[str] = set()

    def average(self, expression: Node, name: str) -> Node:
        if name not in self.sections:
            hint = suggest(name, self.sections) if self.sections else f"Add a table [kernels.{name}]."
            raise InputError(f'unknown kernel "{name}". {hint}')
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
            *(self._fixed((name, "weights", k), w) for k, w in enumerate(given)), strict=True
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
        shape, (first, second) = zip(
            *(self._fixed((name, key), getattr(section, key)) for key in KERNEL_KEYS[section.type]),
            strict=True,
        )
        if section.type == "uniform":
            if not 0 <= first < second:
                raise InputError(f"needs 0 <= low < high, not low = {first:g} and high = {second:g}.")
        elif not (first > 1e-100 and 1e-5 <= second / first <= 10):
            raise InputError(
                f"needs a positive mean, and an sd from 1e-5 to 10 times that, not {first:g} and {second:g}. "
                "For no spread, write a single delay such as i(t - 5)."
            )
        else:
            cut = density(section.type, first, second, section.tail).edges[-1]
            self.tails[name] = {"longest_delay": float(cut), "weight_cut_off": section.tail}
        if not expression.varies & DYNAMIC:
            return expression
        if expression.op == "state":
            row, slope = expression.value, False
        else:
            if expression not in self.integrands:
                self.integrands.append(expression)
            row, slope = (
                len(self.scope.species | self.scope.settable) + self.integrands.index(expression),
                True,
            )
        return node("past", ZERO, *shape, value=Tap(row, slope, section.type, section.tail))

    def _fixed(self, path: tuple[Any, ...], formula: float | str) -> tuple[Node, float]:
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
