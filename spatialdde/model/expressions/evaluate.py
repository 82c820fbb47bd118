"""Evaluating the graph with NumPy, for all that happens outside the time loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from spatialdde.model.expressions.graph import OPERATIONS, Node, is_local, node, ordered, table_parts
from spatialdde.model.expressions.spatial import Operator


class Applies(Protocol):
    def apply(self, operator: Operator, arguments: Sequence[Any]) -> Any: ...


@dataclass(frozen=True)
class Values:
    """What the leaves of a graph stand for. For some nodes only, `whole` has the values for all, and which."""

    inputs: Mapping[str, float]
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)
    functions: Mapping[str, Callable[[float], np.ndarray]] = field(default_factory=dict)
    seeds: Mapping[str, float | np.ndarray] = field(default_factory=dict)
    cells: Mapping[str, np.ndarray] = field(default_factory=dict)
    space: Applies | None = None
    whole: tuple[Values, np.ndarray] | None = None

    def at_nodes(self, nodes: np.ndarray) -> Values:
        """The same values for some of the nodes, or for all in another order."""

        def picking(function: Callable[[float], np.ndarray]) -> Callable[[float], np.ndarray]:
            return lambda t: function(t)[nodes]

        fields = {name: numbers[nodes] for name, numbers in self.fields.items()}
        functions = {name: picking(function) for name, function in self.functions.items()}
        return replace(self, fields=fields, functions=functions, whole=(self, nodes))


def evaluate(
    roots: Sequence[Node], values: Values, t: Any = np.nan, given: Mapping[Node, Any] | None = None
) -> list[Any]:
    """The value of each root: a number, or an array broadcast from the fields and from `t`.

    `given` holds the values of the `state` and `past` nodes, where the roots have any. It may hold others too.
    """
    known: dict[Node, Any] = dict(given or {})
    with np.errstate(all="ignore"):
        fill(tuple(roots), known, values, t)
    return [known[root] for root in roots]


def fill(roots: tuple[Node, ...], known: dict[Node, Any], values: Values, t: Any) -> None:
    """Add the roots to `known`, with all that they need."""
    for current in _program(roots):
        if current in known:
            continue
        operation = OPERATIONS.get(current.op)
        if operation is not None:
            known[current] = operation(*[known[arg] for arg in current.args])
        else:
            known[current] = _special(current, known, values, t)


def evaluate_formula(formula: Node, parameters: Sequence[float], variable: str, at: np.ndarray) -> np.ndarray:
    """Of a kernel, as `spatial.abstracted` gives it."""
    given = {node("scalar", value=k): number for k, number in enumerate(parameters)}
    return evaluate([formula], Values({}, {variable: at}), given=given)[0] + np.zeros(at.shape)


def evaluate_rows(
    roots: Sequence[Node],
    values: Values,
    width: int,
    t: float = np.nan,
    given: Mapping[Node, Any] | None = None,
) -> np.ndarray:
    """Like `evaluate`, as one array of shape (roots, width)."""
    rows = np.empty((len(roots), width))
    for index, result in enumerate(evaluate(roots, values, t, given)):
        rows[index] = result
    return rows


@lru_cache(maxsize=512)
def _program(roots: tuple[Node, ...]) -> list[Node]:
    return ordered(roots, is_local)


def _special(current: Node, known: dict[Node, Any], values: Values, t: Any) -> Any:
    match current.op:
        case "const":
            return current.value
        case "input":
            return values.inputs[current.value]
        case "field":
            return values.fields[current.value]
        case "cells":
            return values.cells[current.value]
        case "seed":
            return values.seeds[current.value]
        case "t":
            return t
        case "named":
            return known[current.args[0]]
        case "table":
            when, options, levels = table_parts([known[arg] for arg in current.args])
            return _pick(np.searchsorted(levels, when, side="right"), options)
        case "spatial":
            return _applied(current, known, values, t)
        case "gated":
            fill(current.args[:1], known, values, t)
            if np.max(known[current.args[0]]) <= 0:
                return 0.0
            fill(current.args[1:], known, values, t)
            return known[current.args[1]]
        case "function":
            return _call(values.functions[current.value], known[current.args[0]])
    raise KeyError(f"no value is given for {current}")


def _applied(current: Node, known: dict[Node, Any], values: Values, t: Any) -> Any:
    if values.whole is not None:
        whole, nodes = values.whole
        result = evaluate([current], whole, t)[0]
        return result if current.value.is_uniform else result[..., nodes]
    assert values.space is not None
    fill(current.args, known, values, t)
    return values.space.apply(current.value, [known[arg] for arg in current.args])


def _pick(index: Any, options: Sequence[Any]) -> Any:
    if np.ndim(index) == 0:
        return options[index]
    if all(isinstance(option, float) for option in options):
        return np.array(options)[index]
    result: Any = 0.0
    for chosen in np.unique(index):
        result = np.where(index == chosen, options[chosen], result)
    return result


def _call(function: Callable[[float], np.ndarray], when: Any) -> np.ndarray:
    """Users' functions take one time at once; `when` is a number, a column of times, or one per node."""
    if np.ndim(when) == 0:
        return function(float(when))
    times, index = np.unique(when, return_inverse=True)
    return _pick(index.reshape(np.shape(when)), [function(float(time)) for time in times])
