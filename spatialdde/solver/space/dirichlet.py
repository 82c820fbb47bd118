"""The values that Dirichlet conditions give to nodes of the boundary."""

from collections.abc import Sequence

import numpy as np

from spatialdde.model.expressions.cancellation import without_cancellation
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.evaluate import Values, evaluate_rows
from spatialdde.model.expressions.graph import TIME, T
from spatialdde.model.expressions.rounding import rounding_errors
from spatialdde.model.system import Dirichlet


class DirichletValues:
    """`places` are their flat positions in the state."""

    def __init__(self, dirichlet: Sequence[Dirichlet], values: Values, width: int) -> None:
        masks = evaluate_rows([each.mask for each in dirichlet], values, width) != 0
        nodes = np.flatnonzero(masks.any(axis=0))
        self.rows = np.array([each.row for each in dirichlet], dtype=np.int64)
        self.places = (self.rows[:, None] * width + nodes)[masks[:, nodes]]
        self._mask, self._values = masks[:, nodes], values.at_nodes(nodes)
        self._expressions = tuple(each.value for each in dirichlet)
        self._exact = without_cancellation(self._expressions)
        self._moves = any(each.varies & TIME for each in self._expressions)
        self._known: tuple[float, np.ndarray] | None = None

    def impose(self, u: np.ndarray, t: float) -> np.ndarray:
        """In place; returns `u`."""
        if len(self.places):
            if self._known is None or (self._moves and self._known[0] != t):
                self._known = (
                    t,
                    evaluate_rows(self._exact, self._values, self._mask.shape[1], t)[self._mask],
                )
            u.put(self.places, self._known[1])
        return u

    def noise(self, t: float, blur: float) -> np.ndarray:
        """For each condition, how far rounding can move its value, with a time that is off by up to `blur`."""
        if not (self._moves and len(self.places)):
            return np.zeros(len(self.rows))
        roots = *rounding_errors(self._expressions), *partials(self._expressions, T)
        found = np.nan_to_num(np.abs(evaluate_rows(roots, self._values, self._mask.shape[1], t)), posinf=0.0)
        rounding, slopes = np.split(found, 2)
        return (rounding + blur * slopes).max(axis=1, initial=0.0, where=self._mask)
