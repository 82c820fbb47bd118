"""The equations, with every name resolved: what the solvers and the analyses work from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from spatialdde.model.delays import taps_in
from spatialdde.model.events import Event
from spatialdde.model.expressions.graph import DYNAMIC, OPERATOR, SOLUTION, Node


class Flux(NamedTuple):
    """The term div(coefficient grad u[of]) in the equation of u[row]."""

    row: int
    coefficient: Node
    of: int


class Transport(NamedTuple):
    """The term factor div(vector) in the equation of u[row], where that is more than its own diffusion."""

    row: int
    factor: Node
    vector: tuple[Node, ...]


class Dirichlet(NamedTuple):
    """u[row] = value, on the nodes where `mask` is not zero."""

    row: int
    mask: Node
    value: Node

    @property
    def is_tied(self) -> bool:
        """Whether its value must be found with the solution."""
        return bool(
            self.value.varies & SOLUTION or (self.value.varies & OPERATOR and self.value.varies & DYNAMIC)
        )


@dataclass(frozen=True)
class System:
    """du[row]/dt = its fluxes + its transports + rates[row].

    The first rows are the case's species. A definition that is averaged by a continuous kernel, or by one with a
    speed, adds a row in `integrals`, which accumulates it: the kernel then reads that row's slope, and `history`
    holds the slope too. A parameter that events set is a row with no rate, and so is a comparison of totals.
    Boundary fluxes are part of the rates.
    """

    names: tuple[str, ...]
    rates: tuple[Node, ...]
    fluxes: tuple[Flux, ...]
    dirichlet: tuple[Dirichlet, ...]
    initial: tuple[Node, ...]
    history: tuple[Node, ...]
    integrals: frozenset[int] = frozenset()
    labels: Mapping[Node, str] = field(default_factory=dict, compare=False)  # `past` nodes as typed
    keys: frozenset[str] = frozenset()  # if any, the second half of the rows is the first half's derivative
    events: tuple[Event, ...] = ()
    transports: tuple[Transport, ...] = ()

    @property
    def base_rows(self) -> int:
        return len(self.names) // 2 if self.keys else len(self.names)

    @property
    def terms(self) -> tuple[Node, ...]:
        """All that a scheme evaluates as it steps, but for the events."""
        return (
            *self.rates,
            *(flux.coefficient for flux in self.fluxes),
            *(each.value for each in self.dirichlet),
            *(part for each in self.transports for part in (each.factor, *each.vector)),
        )

    def with_terms(self, change: Callable[[Sequence[Node]], Sequence[Node]]) -> System:
        """With the `terms` that `change` makes of its own."""
        new = iter(change(self.terms))
        return replace(
            self,
            rates=tuple(next(new) for _ in self.rates),
            fluxes=tuple(flux._replace(coefficient=next(new)) for flux in self.fluxes),
            dirichlet=tuple(each._replace(value=next(new)) for each in self.dirichlet),
            transports=tuple(
                Transport(each.row, next(new), tuple(next(new) for _ in each.vector))
                for each in self.transports
            ),
        )

    @property
    def expressions(self) -> tuple[Node, ...]:
        """All that the solution depends on."""
        return (*self.terms, *self.initial, *self.history, *self.of_events)

    @property
    def of_events(self) -> tuple[Node, ...]:
        return tuple(each for event in self.events for each in event.expressions)

    @property
    def conditions(self) -> tuple[Node, ...]:
        return tuple(event.condition for event in self.events if event.condition)

    @cached_property
    def taps(self) -> tuple[Node, ...]:
        return tuple(taps_in((*self.terms, *self.of_events)))

    def label(self, tap: Node) -> str:
        return self.labels.get(tap, f"the delayed {self.names[tap.value.row]}")
