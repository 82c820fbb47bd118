"""The solution that repeats with the rates, and grids on which what is computed about it has settled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.periodic.grid import SLOPES, Grid, breaks_of
from spatialdde.analysis.periodic.monodromy import Monodromy
from spatialdde.analysis.stability.steady.newton import Rest
from spatialdde.analysis.stability.steady.search import loss_warnings, steady_near
from spatialdde.errors import InputError, SolveError
from spatialdde.model.expressions.graph import SOLUTION, Node
from spatialdde.solver.space.semidiscrete.equations import Known
from spatialdde.solver.space.semidiscrete.linear import Linear, reading_of
from spatialdde.solver.space.semidiscrete.maps import Singular

SETTLED, IN_DOUBT = 1e-6, 1e-3  # the relative change as the steps are halved
_MOST_STEPS, _MOST_UNKNOWNS = 2048, {1: 4_000_000, 2: 700_000}  # the latter over all steps, by the dimension
_NONE = (
    "no solution with that period was found near the state. A species may grow or pile up from period to period. "
    "If there is one, start nearer to it with --at."
)


class Orbit(NamedTuple):
    """`states` has one for each point of the grid; or only one, for a state at rest."""

    rest: Rest
    grid: Grid
    states: np.ndarray

    @property
    def scales(self) -> np.ndarray:
        return self.rest.moved(np.abs(self.states).max(axis=0)).scales

    @property
    def highest(self) -> Rest:
        return self.rest.moved(self.states[np.abs(self.states).max(axis=(1, 2)).argmax()])

    def loss_warnings(self) -> list[str]:
        return loss_warnings(self.rest, self.highest)

    def known(self, point: int) -> Known:
        equations, grid = self.rest.equations, self.grid
        known = equations.at_rest(self.states[point % len(self.states)])
        for leaf in (leaf for leaf in equations.leaves if leaf.op == "past" and len(self.states) > 1):
            reading = reading_of(leaf, equations, known, grid.times[point])
            taps = grid.taps(point, reading, reading.row >= equations.count)
            known[leaf] = taps._replace(points=taps.points % len(self.states)).of(
                self.states[:, reading.row], 0
            )
        return known

    def linearised(
        self, rows: np.ndarray, roots: Sequence[Node] | None = None, fixed: Known | None = None
    ) -> list[Linear]:
        equations, scales = self.rest.equations, self.scales
        return [
            Linear(equations, self.known(point) | (fixed or {}), scales, roots, t, rows.tolist())
            for point, t in enumerate(self.grid.times)
        ]

    def residuals(self) -> np.ndarray:
        """F - M du/dt at each point, flat."""
        equations, flat = self.rest.equations, self.states.reshape(len(self.states), -1)
        rates = [
            equations.rows(equations.rates, self.known(k), t).ravel() for k, t in enumerate(self.grid.times)
        ]
        steps = np.concatenate(
            [np.roll(flat, 1, axis=0)[::3, None], flat.reshape(-1, 3, flat.shape[1])], axis=1
        )
        slopes = (SLOPES @ (steps - steps[:, :1]) / self.grid.widths[:, None, None]).reshape(flat.shape)
        return rates - (equations.mass @ slopes.T).T

    def on(self, grid: Grid) -> Orbit:
        points, weights = self.grid.interpolation(grid.exact_times, may_jump=True)
        return Orbit(
            self.rest, grid, np.einsum("kp,kprn->prn", weights, self.states[points % len(self.states)])
        )


def rates_over(rest: Rest, period: float) -> np.ndarray:
    """Those of a state at rest at some times of the period, as (times, rows, nodes), with 0 for what is as good."""
    equations, times = rest.equations, Grid(breaks_of(rest.equations, period), 32).times
    rates = np.array([equations.rows(equations.rates, equations.at_rest(rest.state), t) for t in times])
    equations.require_finite(np.abs(rates).max(axis=0))
    return np.where(np.abs(rates) > rest.noise[:, None], rates, 0.0)


def finer_and_finer(rest: Rest, period: float, moving: np.ndarray | None) -> Iterator[Orbit]:
    """About `rest`, or about the periodic solution near it in which only the rows `moving` change."""
    equations, breaks = rest.equations, breaks_of(rest.equations, period)
    mesh = equations.case.mesh
    most = min(_MOST_STEPS, _MOST_UNKNOWNS[mesh.dimension if mesh else 1] // rest.state.size)
    if len(Grid(breaks, 32).widths) > most:
        raise InputError(
            f"period: {len(Grid(breaks, 32).widths):,} steps of {rest.state.size:,} unknowns each are too "
            "many to keep factorised. Use a coarser mesh, or fewer switches in a period."
        )
    if moving is not None and any(each.varies & SOLUTION for leaf in equations.leaves for each in leaf.args):
        raise InputError(
            "period: a delay that depends on the state is offered only about a state at rest. Give one with --at."
        )
    steps = 16 * 2 ** int(np.clip(np.log2(period * rest.jacobian.rate / 40 + 1e-9), 0, np.log2(most / 32)))
    orbit: Orbit | None = None
    while len((grid := Grid(breaks, steps)).widths) <= most:
        if moving is None:
            orbit = Orbit(rest, grid, rest.state[None])
        else:
            orbit = _solved(orbit.on(grid), moving) if orbit else _first(rest, grid, moving)
        yield orbit
        steps *= 2


def _first(rest: Rest, grid: Grid, moving: np.ndarray) -> Orbit:
    """From the state. If that fails or loses a species, from the steady state of the rates as they are at first."""

    def from_rest(start: Rest) -> Orbit:
        return _solved(Orbit(rest, grid, np.repeat(start.state[None], len(grid.times), axis=0)), moving)

    found = None
    with suppress(SolveError):
        found = from_rest(rest)
    if found is None or found.loss_warnings():
        with suppress(SolveError):
            other = from_rest(steady_near(rest).rest)
            found = other if found is None or not other.loss_warnings() else found
    if found is None:
        raise SolveError(_NONE)
    return found


def _solved(orbit: Orbit, moving: np.ndarray) -> Orbit:
    """Newton's method, with steps of at most each row's size."""
    for _ in range(25):
        residuals, step = orbit.residuals(), np.zeros(orbit.states.shape)
        if not np.isfinite(residuals).all():
            break
        try:
            linears = [each.without_infinite_slopes() for each in orbit.linearised(moving)]
            step[:, moving] = (
                Monodromy(orbit.grid, [linears], moving).repeating(residuals).reshape(step[:, moving].shape)
            )
        except Singular:
            break
        size = np.abs(step / orbit.scales[:, None]).max()
        states = orbit.states + step / max(size / 1.5, 1.0)
        orbit = orbit._replace(
            states=states * (np.abs(states).max(axis=(0, 2)) > 1e-9 * orbit.rest.units)[:, None]
        )
        if size < 1e-6:
            return orbit
    raise SolveError(_NONE)


def unsettled_warnings(what: str, change: float, orbit: Orbit) -> list[str]:
    return [
        f"{what} still changed by {change:.2g} of itself as the steps were halved to "
        f"{len(orbit.grid.widths):,} in a period. Check with a run."
    ] * (not change < IN_DOUBT)
