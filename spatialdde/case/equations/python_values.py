"""Arrays and functions from Python, as values at the nodes."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from spatialdde.case.schema.tables import LostFunction
from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh


def takes_time(function: Callable[..., Any], table: str) -> bool:
    return table == "history" or "t" in _parameters(function)


def at_nodes(value: Any, mesh: Mesh | None, what: str = "the array") -> np.ndarray:
    """An array, or a function of (x) or (x, y), as one number per node."""
    if callable(value):
        value, what = _call(value, _coordinates(mesh)), "the function's result"
    nodes = 1 if mesh is None else len(mesh.points)
    if np.asarray(value).dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {np.asarray(value).dtype}.")
    if np.shape(value) not in ((), (nodes,)):
        raise InputError(
            f"{what} has shape {np.shape(value)}. It needs one number for each of {nodes} nodes."
        )
    return np.ascontiguousarray(np.broadcast_to(np.asarray(value, dtype=float), (nodes,)))


def of_time(function: Any, mesh: Mesh | None, place: str) -> Callable[[float], np.ndarray]:
    """A function of (t), (t, x) or (t, x, y), as a function from the time to the nodal values."""

    def values(t: float) -> np.ndarray:
        if isinstance(function, LostFunction):
            raise InputError(
                f"{place}: was the Python function {function.function}, which a file cannot hold. "
                "Give it again, or write an expression."
            )
        try:
            return at_nodes(_call(function, {"t": t, **_coordinates(mesh)}), mesh, "the function's result")
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    return values


def _coordinates(mesh: Mesh | None) -> dict[str, Any]:
    return {} if mesh is None else dict(zip("xy", mesh.points.T.copy(), strict=False))


def _parameters(function: Callable[..., Any]) -> list[str]:
    if isinstance(function, np.ufunc):
        return ["?"] * function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return ["?"]
    named = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return [each.name for each in parameters if each.kind in named and each.default is each.empty]


def _call(function: Callable[..., Any], offered: dict[str, Any]) -> Any:
    """Arguments named t, x and y are passed by those names, in any order; others by position."""
    names = _parameters(function)
    if set(names) <= offered.keys():
        return function(*(offered[name] for name in names))
    if len(names) > len(offered) or set(names) & {"t", "x", "y"} - offered.keys():
        raise InputError(
            f"the function takes ({', '.join(names)}), but there is only ({', '.join(offered)})."
        )
    return function(*list(offered.values())[: len(names)])
