"""Formulas with each delayed species replaced by a name, for a reduced model to define."""

from typing import Any

from spatialdde.analysis.reduction.rewriting import (
    Names,
    bracketed,
    called,
    is_delay,
    joined,
    with_operands,
)
from spatialdde.case.case import Case
from spatialdde.case.schema.tables import Schedule
from spatialdde.errors import InputError
from spatialdde.model.delays import lag_of
from spatialdde.model.expressions.graph import DYNAMIC, PAST, SOLUTION, TIME, Node, T
from spatialdde.model.expressions.syntax import Tree, parse, quoted


class Undelay:
    """A lag is passed around as the name of its definition; the present is "".

    lags      name: formula
    taps      species: {lag: the name that stands for the species so long ago}
    formulas  the definitions and parameters that were rewritten, and their copies at each lag
    """

    def __init__(self, case: Case, names: Names) -> None:
        self.spec, self.scope, self.names = case.spec, case.equations.scope, names
        self.lags: dict[str, str] = {}
        self.taps: dict[str, dict[str, str]] = {}
        self.formulas: dict[str, Any] = {}
        self._lag_names: dict[Node, str] = {}
        self._copies: dict[tuple[str, str], str] = {}

    def entry(self, value: Any, lag: str = "") -> Any:
        """A formula or a schedule, as the case's tables hold it."""
        if isinstance(value, dict) and "values" in value:
            return value | {"values": [self.entry(each) for each in value["values"]]}
        if isinstance(value, dict) and "flux" in value:
            return {"flux": self.entry(value["flux"])}
        return self._visit(parse(self.scope.as_read(value)), lag) if isinstance(value, str) else value

    def node(self, formula: float | str) -> Node:
        return self.scope.expression(("model",), formula)

    def _visit(self, tree: Tree, lag: str) -> str:
        if tree.kind == "name":
            return self._name(tree.text, lag)
        if is_delay(tree, self.scope) and self.scope.varies(tree.parts[0].text) & SOLUTION:
            return self._delayed(tree, lag)
        if called(tree, self.scope) == "delayed":
            return self._average(tree, lag)
        return with_operands(tree, self.scope, lambda part: self._visit(part, lag))

    def _delayed(self, call: Tree, outer: str) -> str:
        name, *place, when = call.parts
        is_now = when.text == "t" and bool(place)
        earlier = self._name(name.text, outer if is_now else self._lag(self._lag_text(when), outer, call))
        return f"{earlier}({', '.join(each.text for each in place)}, t)" if place else earlier

    def _name(self, name: str, lag: str) -> str:
        varies = self.scope.varies(name)
        if not lag:
            if varies & PAST and name not in self.formulas:
                self.formulas[name] = self.entry(self._formula(name))
            return name
        if name in self.scope.species:
            taps = self.taps.setdefault(name, {})
            taps[lag] = taps.get(lag) or self.names.new(f"{name}_{lag}")
            return taps[lag]
        if not varies & SOLUTION:
            return f"(t - {lag})" if name == "t" else f"{name}(t - {lag})" if varies & TIME else name
        if (name, lag) not in self._copies:
            formula = self._formula(name) or self._written_out(name)
            if not isinstance(formula, str):
                raise InputError(
                    f"[parameters] {name}: a schedule of species is read at an earlier time, which a reduced "
                    "model cannot do. Write it with where(t < ..., a, b)."
                )
            self._copies[name, lag] = self.names.new(f"{name}_{lag}")
            self.formulas[self._copies[name, lag]] = self.entry(formula, lag)
        return self._copies[name, lag]

    def _written_out(self, name: str) -> str:
        """dy(dx(u)) for u_xy."""
        formula, _, axes = name.rpartition("_")
        for axis in axes:
            formula = f"d{axis}({formula})"
        return formula

    def _formula(self, name: str) -> Any:
        formula = self.scope.model.define.get(name, self.scope.parameters.get(name))
        return formula.model_dump(exclude_defaults=True) if isinstance(formula, Schedule) else formula

    def _average(self, call: Tree, lag: str) -> str:
        _, quantity, name = call.parts
        kernel = self.spec.kernels[name.text]
        if kernel.delays is None or kernel.weights is None:
            raise InputError(
                f'[kernels.{name.text}]: a reduced model needs constant delays. Use type = "weights", '
                "with its delays and weights."
            )
        weights = [bracketed(weight) for weight in kernel.weights]
        terms = (
            f"{weight} * {bracketed(self._visit(quantity, self._lag(str(delay), lag, call)))}"
            for weight, delay in zip(weights, kernel.delays, strict=True)
        )
        return f"(({' + '.join(terms)}) / ({' + '.join(weights)}))"

    def _lag_text(self, when: Tree) -> str:
        """`sigma + tau` for `t - sigma - tau`."""
        if when.kind == "chain" and when.parts[0].text == "t" and when.signs[0] in "+-":
            signs = ("+" if sign == "-" else "-" for sign in when.signs)
            return joined(signs, (bracketed(part.text) for part in when.parts[1:]))
        return f"t - ({when.text})"

    def _lag(self, formula: str, outer: str, call: Tree) -> str:
        """The name of a lag that follows the lag `outer`."""
        formula = f"{self.lags[outer]} + {formula}" if outer else formula
        lag = lag_of(T - self.node(formula))
        if lag.varies & DYNAMIC:
            raise InputError(
                f"[model]: the delay of {quoted(call.text)} changes with the time or the solution, and a "
                "reduced model needs constant delays. Solve the case itself."
            )
        if lag not in self._lag_names:
            self._lag_names[lag] = self.names.new(f"lag{len(self.lags) + 1}")
            self.lags[self._lag_names[lag]] = formula
        return self._lag_names[lag]
