"""The equations, discretised in space and linearised about a state. A small disturbance v of it follows

    M dv/dt = A v(t) + sum_j B_j v(t - lag_j).

`Present.linearised` gives these matrices for a moment of a run, with the fast path's diffusion assembled directly.
`semidiscrete.linear` gives them about any state, with all terms in space.
Unknowns are numbered row by row: that of row k at node n is k * nodes + n.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from spatialdde.model.expressions.derivatives import partials, tangents
from spatialdde.model.expressions.graph import ONE, ZERO, Node, node, ordered, row_of, rows_in, state
from spatialdde.model.expressions.spatial import applied, has_travel_times, is_kernel
from spatialdde.model.system import Flux
from spatialdde.model.transforms import Spread, spread_of
from spatialdde.solver.space.elements import Elements, diagonal

ByLeaf = dict[Node, dict[int, Node]]  # by each leaf, the derivatives of the expressions that are not zero
Block = tuple[int, int, Any]  # a row of the state, another, and the sparse matrix between their nodes


class Term(NamedTuple):
    """`slopes`, as (expressions, nodes), times the row `column` as it was `lag` ago, averaged by `spread`.

    `leaf` is the `state` or `past` node by which the expressions were differentiated.
    """

    leaf: Node
    column: int
    lag: np.ndarray
    spread: Spread | None
    slopes: np.ndarray


@dataclass(frozen=True)
class Linearisation:
    """Of M du/dt = M_lumped f(u) - K(D(u)) u, where f are the `rates` and D the coefficients of the `fluxes`.

    state          u, as (rows, nodes)
    diffusivities  D(u), as (fluxes, nodes)
    free           as the state: false where a Dirichlet condition holds, so that no disturbance lives there
    terms_of       differentiates expressions at the state, with the operators in space held fixed
    """

    elements: Elements
    rates: Sequence[Node]
    fluxes: Sequence[Flux]
    state: np.ndarray
    diffusivities: np.ndarray
    free: np.ndarray
    terms_of: Callable[[tuple[Node, ...]], list[Term]]

    @cached_property
    def terms(self) -> list[Term]:
        """Of the rates, and then of the diffusivities. That of a row without a gradient has no effect."""
        return self.terms_of(self.roots)

    @property
    def roots(self) -> tuple[Node, ...]:
        felt = (flux.coefficient if np.ptp(self.state[flux.of]) else ZERO for flux in self.fluxes)
        return (*self.rates, *felt)

    def mass(self, consistent: Collection[int] = ()) -> Any:
        """M: lumped, except in the rows `consistent`."""
        return self._assembled((k, k, self.elements.mass(k in consistent)) for k in range(len(self.state)))

    def delayed(self, term: Term) -> Any:
        """B_j = M_lumped df/dv - dK/dD dD/dv u, where v is what the term reads."""
        return self._assembled(self._blocks(term.column, term.slopes))

    def by_field(self, slopes: np.ndarray) -> Any:
        """Like `delayed`, for any one field by which the `roots` have those slopes."""
        return self._assembled(self._blocks(0, slopes))[:, : self.state.shape[1]]

    def present(self) -> Any:
        """A = -K(D(u)), plus the matrices of the terms that are not delayed."""
        return self._sum(term for term in self.terms if term.leaf.op == "state")

    @cached_property
    def _active(self) -> list[np.ndarray]:
        """The residual of a step puts a floor of zero under a row's own diffusivity."""
        return [(d >= 0) | (f.row != f.of) for f, d in zip(self.fluxes, self.diffusivities, strict=True)]

    def _sum(self, terms: Iterable[Term]) -> Any:
        blocks = [
            (flux.row, flux.of, -self.elements.stiffness(self._in_cells(k)))
            for k, flux in enumerate(self.fluxes)
        ]
        slopes: dict[int, np.ndarray] = {}
        for term in terms:
            slopes[term.column] = slopes.get(term.column, 0) + term.slopes
        return self._assembled([*blocks, *(each for pair in slopes.items() for each in self._blocks(*pair))])

    def _in_cells(self, k: int) -> np.ndarray:
        return (self.diffusivities[k] * self._active[k])[self.elements.cells].mean(axis=1)

    def _blocks(self, column: int, slopes: np.ndarray) -> Iterator[Block]:
        for k in np.flatnonzero(slopes.any(axis=1)).tolist():
            if k < len(self.rates):
                yield k, column, diagonal(self.elements.sizes * slopes[k])
            else:
                flux, active = self.fluxes[k - len(self.rates)], self._active[k - len(self.rates)]
                flows = self.elements.flows(self.state[flux.of])
                yield flux.row, column, flows @ diagonal(-slopes[k] * active)

    def _assembled(self, blocks: Iterable[Block]) -> Any:
        from scipy import sparse

        nodes, none = self.state.shape[1], np.empty(0, dtype=int)
        parts = [(block.tocoo(), row * nodes, column * nodes) for row, column, block in blocks]
        triples = [(none * 0.0, none, none), *((p.data, p.row + r, p.col + c) for p, r, c in parts)]
        data, rows, columns = map(np.concatenate, zip(*triples, strict=True))
        return sparse.csr_array((data, (rows, columns)), shape=(self.state.size,) * 2)


def terms_of(by_leaf: ByLeaf, count: int, rows: Callable[[Sequence[Node]], np.ndarray]) -> list[Term]:
    """The terms of `count` expressions. `rows` evaluates expressions at the state, as (expressions, nodes)."""
    wanted = [
        each for leaf, entries in by_leaf.items() for each in (*entries.values(), *(leaf.args or [ZERO]))
    ]
    terms, values = [], iter(rows(wanted))
    for leaf, entries in by_leaf.items():
        found = [next(values) for _ in entries]
        lag, *shape = (next(values) for _ in leaf.args or [ZERO])
        slopes = np.zeros((count, len(lag)))
        slopes[list(entries)] = found or 0.0
        terms.append(Term(leaf, row_of(leaf), lag, spread_of(leaf, shape), slopes))
    return terms


@lru_cache(maxsize=64)
def partials_by_leaf(roots: tuple[Node, ...]) -> ByLeaf:
    """By each `state` and `past` node, with all the others fixed."""
    return {
        leaf: {k: slope for k, slope in enumerate(partials(roots, leaf)) if slope is not ZERO}
        for leaf in ordered(roots)
        if leaf.op in ("state", "past")
    }


def summed(terms: Iterable[Term], shape: tuple[int, int, int]) -> np.ndarray:
    """The Jacobian at each node if nothing were delayed, in the `shape` (nodes, expressions, rows)."""
    total = np.zeros(shape)
    for term in terms:
        total[:, :, term.column] += term.slopes.T
    return total


def tap_weight(k: int) -> Node:
    """How much of the state being solved for the tap number `k` reads: not 0 if its delay is within the step.

    For a kernel in space it is 0, or 1 to take it as local: as it is for a disturbance that is the same everywhere.
    """
    return node("scalar", value=1 + k)


@lru_cache(maxsize=64)
def partials_by_row(roots: tuple[Node, ...], taps: tuple[Node, ...], rows: int) -> ByLeaf:
    """By each of the first `rows` of the state, with each of `taps` moving by its `tap_weight` times as much.

    That is the weighted sum of `partials_by_leaf`, at a cost that hardly grows with the number of delays.
    """
    weights = {tap: tap_weight(k) for k, tap in enumerate(taps)}

    def along(row: int) -> dict[int, Node]:
        def direction(current: Node, changes: tuple[Node, ...]) -> Node | None:
            if current.op == "past":
                return weights[current] if current.value.row == row else ZERO
            if is_kernel(current) and current in weights:
                return weights[current] * _whole_weight(current) * changes[0]
            return ONE if current is state(row) else None

        # An infinite slope, as of sqrt at 0, only slows an iteration.
        slopes = enumerate(tangents(roots, direction))
        return {k: node("finite", slope, ZERO) for k, slope in slopes if slope is not ZERO}

    return {state(row): along(row) for row in sorted(rows_in(roots)) if row < rows}


def _whole_weight(kernel: Node) -> Node:
    return ONE if has_travel_times(kernel) else applied(kernel.value, ONE, *kernel.args[1:])
