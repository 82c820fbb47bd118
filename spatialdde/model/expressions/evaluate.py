"""Evaluating the graph with NumPy, for all that happens outside the time loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.model.expressions.graph import OPERATIONS, Node, ordered, table_parts
from spatialdde.model.expressions.syntax import NONLOCAL


@dataclass(frozen=True)
class Values:
    """What the leaves of a graph stand for."""

    inputs: Mapping[str, float]
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)
    functions: Mapping[str, Callable[[float], np.ndarray]] = field(default_factory=dict)
    seeds: Mapping[str, float | np.ndarray] = field(default_factory=dict)

    def at_nodes(self, nodes: np.ndarray) -> Values:
        """The same values for some of the nodes, or for all in another order."""

        def picking(function: Callable[[float], np.ndarray]) -> Callable[[float], np.ndarray]:
            return lambda t: function(t)[nodes]

        fields = {name: numbers[nodes] for name, numbers in self.fields.items()}
        functions = {name: picking(function) for name, function in self.functions.items()}
        return Values(self.inputs, fields, functions, self.seeds)


def evaluate(
    roots: Sequence[Node], values: Values, t: Any = np.nan, given: Mapping[Node, Any] | None = None
) -> list[Any]:
    """The value of each root: a number, or an array broadcast from the fields and from `t`.

    `given` holds the values of the `state` and `past` nodes, where the roots have any.
    """
    known: dict[Node, Any] = dict(given or {})
    with np.errstate(all="ignore"):
        for current in _program(tuple(roots)):
            if current in known:
                continue
            operation = OPERATIONS.get(current.op)
            if operation is not None:
                known[current] = operation(*[known[arg] for arg in current.args])
            else:
                known[current] = _special(current, known, values, t)
    return [known[root] for root in roots]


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
    return ordered(roots)


def _special(current: Node, known: Mapping[Node, Any], values: Values, t: Any) -> Any:
    match current.op:
        case "const":
            return current.value
        case "input":
            return values.inputs[current.value]
        case "field":
            return values.fields[current.value]
        case "seed":
            return values.seeds[current.value]
        case "t":
            return t
        case "named":
            return known[current.args[0]]
        case "table":
            when, options, levels = table_parts([known[arg] for arg in current.args])
            return _pick(np.searchsorted(levels, when, side="right"), options)
        case "integral":
            summand, weights = (known[arg] for arg in current.args)
            if len(weights) != current.value:
                raise InputError(NONLOCAL)
            return (summand * weights).sum(axis=-1, keepdims=True)
        case "function":
            return _call(values.functions[current.value], known[current.args[0]])
    raise KeyError(f"no value is given for {current}")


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
