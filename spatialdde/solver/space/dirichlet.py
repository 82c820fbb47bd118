"""The values that Dirichlet conditions give to nodes of the boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spatialdde.model.expressions.cancellation import without_cancellation
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.evaluate import Values, evaluate_rows
from spatialdde.model.expressions.graph import TIME, T
from spatialdde.model.expressions.rounding import rounding_errors
from spatialdde.model.system import Dirichlet


class DirichletValues:
    """`places` are their flat positions in the state, and `rows` the rows that have any.

    The `ties` depend on the solution. `StepEquations` finds their values, at the `tied_places`; all else here is
    about the other conditions.
    """

    def __init__(self, dirichlet: Sequence[Dirichlet], values: Values, width: int) -> None:
        masks = evaluate_rows([each.mask for each in dirichlet], values, width) != 0
        nodes, is_tied = (
            np.flatnonzero(masks.any(axis=0)),
            np.array([each.is_tied for each in dirichlet], bool),
        )
        self.rows = np.array([each.row for each in dirichlet], dtype=np.int64)
        flat, masks = self.rows[:, None] * width + nodes, masks[:, nodes]
        self.places, self.tied_places = flat[masks], flat[is_tied][masks[is_tied]]
        self.ties = [each for each in dirichlet if each.is_tied]
        self._tied_nodes, self._width = [nodes[mask] for mask in masks[is_tied]], width
        self._is_given, self._mask, self._values = ~is_tied, masks[~is_tied], values.at_nodes(nodes)
        self._given_places = flat[~is_tied][self._mask]
        self._expressions = tuple(each.value for each in dirichlet if not each.is_tied)
        self._exact = without_cancellation(self._expressions)
        self._moves = any(each.varies & TIME for each in self._expressions)
        self._known: tuple[float, np.ndarray] | None = None

    def impose(self, u: np.ndarray, t: float) -> np.ndarray:
        """In place; returns `u`."""
        if len(self._given_places):
            if self._known is None or (self._moves and self._known[0] != t):
                self._known = (
                    t,
                    evaluate_rows(self._exact, self._values, self._mask.shape[1], t)[self._mask],
                )
            u.put(self._given_places, self._known[1])
        return u

    def at_tied_places(self, values: Sequence[Any]) -> np.ndarray:
        """From a field for each of the `ties`."""
        pairs = zip(values, self._tied_nodes, strict=True)
        return np.concatenate([np.broadcast_to(field, self._width)[nodes] for field, nodes in pairs])

    def noise(self, t: float, blur: float) -> np.ndarray:
        """For each condition, how far rounding can move its value, with a time that is off by up to `blur`."""
        noise = np.zeros(len(self.rows))
        if not (self._moves and len(self._given_places)):
            return noise
        roots = *rounding_errors(self._expressions), *partials(self._expressions, T)
        found = np.nan_to_num(np.abs(evaluate_rows(roots, self._values, self._mask.shape[1], t)), posinf=0.0)
        rounding, slopes = np.split(found, 2)
        noise[self._is_given] = (rounding + blur * slopes).max(axis=1, initial=0.0, where=self._mask)
        return noise
