"""The values that Dirichlet conditions give to nodes of the boundary."""

from collections.abc import Sequence

import numpy as np

from spatialdde.model.expressions.evaluate import Values, evaluate_rows
from spatialdde.model.expressions.graph import TIME
from spatialdde.model.system import Dirichlet


class DirichletValues:
    """`places` are their flat positions in the state."""

    def __init__(self, dirichlet: Sequence[Dirichlet], values: Values, width: int) -> None:
        masks = evaluate_rows([each.mask for each in dirichlet], values, width) != 0
        nodes = np.flatnonzero(masks.any(axis=0))
        self.rows = np.array([each.row for each in dirichlet], dtype=np.int64)
        self.places = (self.rows[:, None] * width + nodes)[masks[:, nodes]]
        self._mask, self._values = masks[:, nodes], values.at_nodes(nodes)
        self._expressions = [each.value for each in dirichlet]
        self._moves = any(each.varies & TIME for each in self._expressions)
        self._known: tuple[float, np.ndarray] | None = None

    def impose(self, u: np.ndarray, t: float) -> np.ndarray:
        """In place; returns `u`."""
        if len(self.places):
            if self._known is None or (self._moves and self._known[0] != t):
                self._known = (
                    t,
                    evaluate_rows(self._expressions, self._values, self._mask.shape[1], t)[self._mask],
                )
            u.put(self.places, self._known[1])
        return u
