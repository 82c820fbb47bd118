"""The equations, with every name resolved: what the solvers and the analyses work from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from spatialdde.model.delays import taps_in
from spatialdde.model.events import Event
from spatialdde.model.expressions.graph import Node


class Flux(NamedTuple):
    """The term div(coefficient grad u[of]) in the equation of u[row]."""

    row: int
    coefficient: Node
    of: int


class Dirichlet(NamedTuple):
    """u[row] = value, on the nodes where `mask` is not zero."""

    row: int
    mask: Node
    value: Node


@dataclass(frozen=True)
class System:
    """du[row]/dt = its fluxes + rates[row].

    The first rows are the case's species. A definition that is averaged by a continuous kernel adds a row
    in `integrals`, which accumulates it: the kernel then reads that row's slope, and `history` holds the
    slope too. A parameter that events set is a row with no rate, and so is a comparison of totals.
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
