"""The nonlinear equations of one implicit step, and their residual.

Per unit of lumped mass m, with `a u - known` the scheme's time derivative:

    residual = a u - known - f(u) + K(D(u)) u / m

All transport but self-diffusion is within f. At a Dirichlet node whose value g is tied to the solution, it is a
(u - g).
"""

from functools import lru_cache

import numpy as np

from spatialdde.model.compile.binding import compiled
from spatialdde.model.expressions.graph import SOLUTION, ZERO, Node, node, state
from spatialdde.model.system import Flux, System
from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels import diffusion, rows
from spatialdde.solver.kernels.lanes import LANES, padded
from spatialdde.solver.kernels.memory import aligned
from spatialdde.solver.kernels.model import run_model
from spatialdde.solver.space.problem import Problem

A = node("scalar", value=0)  # the scalars after it are the taps' weights on the state being solved for
_ROUNDING = 8 * np.finfo(float).eps
_MOST_RISE, _LOOSEST = 10, 0.01  # bound the allowance for rounding: see `evaluate`


class Group:
    """Up to four fluxes that share the passes over the mesh. `terms` are their rows in the kernel's output."""

    def __init__(self, fluxes: list[Flux], terms: list[int], nodes: int) -> None:
        self.own = fluxes[0].row == fluxes[0].of  # diffusion proper, rather than a sensitivity's source
        self.rows = np.array([flux.row for flux in fluxes])
        self.sources, self.terms = (
            np.resize(sources, LANES) for sources in ([flux.of for flux in fluxes], terms)
        )
        self.diffusivity, self.span = aligned((padded(nodes), LANES)), np.zeros((2, LANES))
        self.first: list[float] = []  # the largest diffusivities of the step's first guess


@lru_cache(maxsize=64)
def _local_residuals(system: System) -> tuple[Node, ...]:
    return tuple(A * state(k) - node("row", value=k) - rate for k, rate in enumerate(system.rates))


class StepEquations:
    def __init__(self, problem: Problem, past: Past) -> None:
        self.problem, self.past, self.operators = problem, past, problem.operators
        system, width, count = problem.system, problem.width, len(problem.system.names)
        self.tolerance = problem.case.spec.solver.tolerance  # a value this far below its row's size is noise
        self.tolerances = np.full(count, max(self.tolerance, _ROUNDING))  # of each row's residual
        self.floors = np.zeros(count)  # the least size that a row counts as
        self.mass = np.ones(width) if self.operators is None else self.operators.mass
        self.inverse_mass, self.volume = 1 / self.mass, float(self.mass.sum())
        consistent = self.operators is not None and problem.case.spec.solver.mass == "consistent"
        self.consistent = [k for k in range(count) if consistent and k not in system.integrals]
        self.fluxes = list(system.fluxes)
        self.fluxes += [
            Flux(k, ZERO, k) for k in self.consistent if all(flux.row != k for flux in system.fluxes)
        ]
        outputs = (*_local_residuals(system), *(flux.coefficient for flux in self.fluxes))
        self.kernel = compiled(outputs, past.leaves, problem.values, width)
        self.outputs = aligned((len(outputs), width))
        self.residual = self.outputs[:count]
        self.groups = self._groups()
        self.work = aligned((2, padded(width) if self.groups else 0, LANES))
        self.known, self.scalars = aligned((count, width)), np.zeros(1 + len(past.leaves))
        self.measures = np.zeros((4, count))
        self.allowed, self.errors = self.measures[rows.ALLOWED], self.measures[rows.ERROR]
        self._limits = np.zeros(count)  # the tolerance, or else the rounding error of the residual
        self.stiffness = np.zeros(
            count
        )  # a typical rate of each row's transport, where it is known to be stiff
        self.t = 0.0
        self._at_guess: list[tuple[int, int, np.ndarray, np.ndarray]] | None = None
        self._is_first = True  # whether the step has yet to be evaluated
        self._lags_move = any(lag.varies & SOLUTION for lag in past.layout.moving)
        self.dirichlet = problem.boundary.places
        self._balanced = ~np.isin(np.arange(count), problem.boundary.rows)  # those let any amount in

    def prepare(self, t: float, a: float) -> None:
        """`known` is set, and the newest knot of the history stands for the state being solved for."""
        self.t, self.scalars[0], self._at_guess, self._is_first = t, a, None, True
        for group in self.groups:
            group.first = []

    def impose_dirichlet(self, u: np.ndarray) -> None:
        self.problem.boundary.impose(u, self.t)

    def evaluate(self, u: np.ndarray) -> float:
        """Fill `residual`; returns its size in units of the tolerance, for the worst row.

        A consistent mass M puts M (a u - known) / m in the place of a u - known. A row's limit in `rows.measure` is
        max(a tolerance, 8 eps a, 8 eps typical_rate max(D)), where max(D) counts as at most 10 times the first
        guess's, and that term as at most 0.01 a.
        """
        if self.past.nodes:
            self._read_past(u)
        if self.past.spatial:
            is_the_same = not self._is_first and (not self.past.nodes or self._at_guess == [])
            self.past.spatial.evaluate(self.t, u, self.past.values, is_the_same)
        self._is_first = False
        run_model(self.kernel, self.t, u, self.past.values, self.known, self.scalars, self.outputs)
        a = self.scalars[0]
        np.multiply(self.tolerances, a, out=self._limits)
        if self.past.spatial:
            np.maximum(self._limits, np.minimum(_ROUNDING * self.stiffness, _LOOSEST * a), out=self._limits)
        for group in self.groups:
            self._add_diffusion(group, u)
        for k in self.consistent:
            assert self.operators is not None
            change = a * u[k] - self.known[k]
            self.residual[k] += self.operators.consistent_mass @ change * self.inverse_mass - change
        if len(self.dirichlet):
            self.residual.put(self.dirichlet, 0.0)
        if len(tied := self.problem.boundary.tied_places):
            self.residual.put(tied, a * (u.take(tied) - self.past.spatial.tied))
        return rows.measure(
            self.residual, u, self.mass, self._limits, self.floors, self.problem.partners, self.measures
        )

    def sizes(self, u: np.ndarray) -> np.ndarray:
        """Of each row, or of its correction if that is larger."""
        return np.maximum(np.abs(u), np.abs(self.residual) / self.scalars[0]).max(axis=1)

    def visible_shares(self) -> np.ndarray:
        """Each row's tolerance over its limit. It is below 1 where the rounding of the diffusion hides more."""
        return self.tolerances * self.scalars[0] / self._limits

    def loses_the_mass(self) -> bool:
        """Whether a M is below the rounding error of K, so that the step's matrix is as good as singular."""
        largest = max((group.span[1].max() for group in self.groups if group.own), default=0.0)
        return bool(self.operators and _ROUNDING * self.operators.typical_rate * largest > self.scalars[0])

    def runs_backward(self, u: np.ndarray, before: np.ndarray) -> bool:
        """Whether the step's matrix is negative along the step, for some row: it then went against the flow.

        With d = before - u: sum(m d residual(before)) < 0, and the L2 norm of d is above 10 allowed / a.
        """
        start, allowed = before.copy(), self.allowed / self.scalars[0]
        self.impose_dirichlet(start)
        self.evaluate(start)
        change = start - u
        backward = ((change * self.residual) @ self.mass < 0) & (
            np.sqrt(change**2 @ self.mass) > 10 * allowed
        )
        self.evaluate(u)
        return bool(backward[: self.problem.system.base_rows].any())

    def measure_small_values(self, u: np.ndarray, out: np.ndarray) -> float:
        if not (self.groups or self.past.spatial):
            return 0.0
        return rows.measure_small_values(self.residual, u, self._limits, self.measures, self.volume, out)

    def balance(self, u: np.ndarray, before: np.ndarray) -> None:
        """Make each total what its budget says, so that errors within the tolerance do not add up in it."""
        if self.groups or self.past.spatial:
            rows.balance(u, before, self.mass, self.measures, self.scalars[0], self.volume, self._balanced)

    def _add_diffusion(self, group: Group, u: np.ndarray) -> None:
        operators = self.operators
        assert operators is not None
        # An iterate may stray below zero; `negative_diffusivity` judges the converged state.
        diffusion.pack_diffusivity(
            self.outputs, group.terms, 0.0 if group.own else -np.inf, group.diffusivity, group.span
        )
        diffusion.add_diffusion(
            operators.edges,
            group.diffusivity,
            u,
            group.sources,
            self.inverse_mass,
            self.work,
            self.residual,
            group.rows,
        )
        if group.own:
            # A diverging iterate would raise its own allowance without end, and so pass for a solution.
            group.first = group.first or group.span[1].tolist()
            for row, now, first in zip(
                group.sources.tolist(), group.span[1].tolist(), group.first, strict=True
            ):
                rounding = _ROUNDING * operators.typical_rate * min(now, _MOST_RISE * first)
                self._limits[row] = max(self._limits[row], min(rounding, _LOOSEST * self.scalars[0]))

    def negative_diffusivity(self) -> str | None:
        """Names a diffusivity that is further below zero than the solver's own error."""
        for group in self.groups:
            least, greatest = group.span
            if not group.own or min(least.tolist()) >= 0:
                continue
            for lane in np.flatnonzero(least < -10 * self.tolerance * np.maximum(greatest, 0.0)):
                column = int(self.outputs[group.terms[lane]].argmin())
                return (
                    f"{self.problem.system.labels[state(self.problem.partners[group.sources[lane]].item())]}: "
                    "the diffusivity is negative, "
                    f"{least[lane]:.3g}{self.problem.place(column)} and {self.problem.timeline.describe(self.t)}. "
                    "Backward diffusion has no solution: correct it, or give it a floor as in max(n, 0)."
                )
        return None

    def _read_past(self, u: np.ndarray) -> None:
        """A tap is linear in the newest knot: v = v_guess + weight (u - u_guess), with one weight for all nodes.

        It is read again instead if its lag depends on the state, or on the place and is within the step.
        """
        past, own = self.past, self.scalars[1 : 1 + len(self.past.nodes)]
        if self._at_guess is not None:
            # Not from the last iterate, which may have diverged and so would leave its rounding error behind.
            for tap, row, value, guess in self._at_guess:
                past.values[tap] = value + own[tap] * (u[row] - guess)
            if self._at_guess:
                past.history.newest[:] = u[past.rows]
            return
        u.take(past.rows, axis=0, out=past.history.newest, mode="clip")
        past.read(self.t, u, own)
        local = past.taps.lag_row[past.taps.by_node]
        if not (self._lags_move or (len(local) and past.taps.lags[local].min() * self.scalars[0] < 2)):
            short = ((tap, past.nodes[tap].value.row) for tap in np.flatnonzero(own).tolist())
            self._at_guess = [(tap, row, past.values[tap].copy(), u[row].copy()) for tap, row in short]

    def _groups(self) -> list[Group]:
        groups, first = [], len(self.residual)
        for own in (True, False):
            chosen = [k for k, flux in enumerate(self.fluxes) if (flux.row == flux.of) == own]
            for part in (chosen[k : k + LANES] for k in range(0, len(chosen), LANES)):
                groups.append(
                    Group([self.fluxes[k] for k in part], [first + k for k in part], self.problem.width)
                )
        return groups
