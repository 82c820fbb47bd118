"""Linearising in the infected while they still count as heads.

In beta s i / (s + i + r), or in beta (1 - i - r) i, the infected appear twice: as those who infect, and as
part of the population. The effective reproduction number lets only the first go to zero.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, Node, row_of
from spatialdde.solver.space.frozen import Frozen
from spatialdde.solver.space.linearisation import Term
from spatialdde.spatial.space import NONLOCAL


class HeadCounts:
    """`expressions` are all that will be linearised in the species `infected`, about `state`.

    Where it can, this goes by their values alone, so that their form does not matter: if moving the infected
    to one other species makes the linearisation exact, they count as that species does. Otherwise every sum
    that holds both kinds of species keeps its value.
    """

    def __init__(
        self, case: Case, state: np.ndarray, infected: list[int], t: float, expressions: Sequence[Node]
    ) -> None:
        self.state, self.infected = state, infected
        self.healthy = state.copy()
        self.healthy[infected] = 0
        frozen = Frozen(case, expressions, t)
        self.moved: np.ndarray | None = None
        if state[infected].any() and not self._is_exact(frozen, self.terms(frozen)):
            others = (row for row in range(len(state)) if row not in infected)
            trials = map(self._moved_to, others)
            self.moved = next(
                (each for each in trials if self._is_exact(frozen, frozen.terms_from_above(each, infected))),
                None,
            )

    @property
    def base(self) -> np.ndarray:
        """The state without the infected, about which to linearise."""
        return self.healthy if self.moved is None else self.moved

    def terms(self, frozen: Frozen) -> list[Term]:
        return frozen.terms_from_above(self.base, self.infected, self.kept(frozen))

    def kept(self, frozen: Frozen) -> dict[Node, Any]:
        """The sums that keep their values."""
        return self.kept_among(
            frozen.nodes,
            lambda sums, state: evaluate(sums, frozen.case.equations.values, frozen.t, frozen.given(state)),
        )

    def kept_among(
        self, nodes: Sequence[Node], values_at: Callable[[list[Node], np.ndarray], Sequence[Any]]
    ) -> dict[Node, Any]:
        if self.moved is not None:
            return {}
        sums = [each for each, rows in _sums(nodes).items() if rows.difference(self.infected)]
        whole, rest = (values_at(sums, each) for each in (self.state, self.healthy))
        # A sum of which nothing is left without the infected is a force of infection, not a head count.
        return {each: value for each, value, left in zip(sums, whole, rest, strict=True) if np.any(left)}

    def _moved_to(self, row: int) -> np.ndarray:
        moved = self.healthy.copy()
        moved[row] += self.state[self.infected].sum(axis=0)
        return moved

    def _is_exact(self, frozen: Frozen, terms: list[Term]) -> bool:
        linear = sum(each.slopes * self.state[each.column] for each in terms if each.column in self.infected)
        missed = frozen.values(self.state) - frozen.values(self.healthy) - linear
        return bool((np.abs(missed) <= 1e-13 * frozen.sizes(self.state)).all())


def _sums(nodes: Sequence[Node]) -> dict[Node, set[int]]:
    """The sums of species with fixed coefficients, with their rows. A sum that has other terms too is left out."""
    members: dict[Node, set[int]] = {}
    for each in nodes:
        varying = [arg for arg in each.args if arg.varies & SOLUTION]
        scales = (each.op == "mul" and len(varying) == 1) or (each.op == "div" and varying == [each.args[0]])
        scales |= each.op == "spatial" and each.value.kind in NONLOCAL and varying == [each.args[0]]
        if each.op == "state" or (each.op == "past" and not each.value.slope):
            members[each] = {row_of(each)}
        elif (scales or each.op in ("add", "sub", "neg", "named")) and all(arg in members for arg in varying):
            members[each] = set().union(*(members[arg] for arg in varying))
    return members
