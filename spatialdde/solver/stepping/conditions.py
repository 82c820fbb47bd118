"""The conditions of the events, as a scheme follows them."""

from collections.abc import Sequence

import numpy as np

from spatialdde.model.expressions.graph import PAST, Node
from spatialdde.solver.space.present import Present


class Conditions:
    """`truths` are as of the last look. `risen` marks those that have turned true, until the events clear it."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = tuple(nodes)
        self.read_the_past = any(each.varies & PAST for each in nodes)
        self.truths = np.ones(len(nodes), dtype=bool)  # so one that holds from the start has not turned true
        self.risen = np.zeros(len(nodes), dtype=bool)

    def __len__(self) -> int:
        return len(self.nodes)

    def at(self, present: Present) -> np.ndarray:
        return present.rows(self.nodes)[:, 0] == 1

    def would_rise(self, truths: np.ndarray) -> bool:
        return bool((truths & ~self.truths).any())

    def note(self, truths: np.ndarray) -> None:
        self.risen |= truths & ~self.truths
        self.truths = truths
