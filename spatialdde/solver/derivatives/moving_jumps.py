"""Which parameters move a jump of the equations in a way that the sensitivity equations do not cover.

Those equations hold between jumps. At an isolated jump of the rates in time, `Simulation` adds the missing
kick. Every other moving jump, and every event, needs differences of whole runs; see `quotients`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.model.expressions.derivatives import partials, tangents
from spatialdde.model.expressions.evaluate import evaluate, evaluate_rows
from spatialdde.model.expressions.graph import (
    ONE,
    SOLUTION,
    SPACE,
    TIME,
    ZERO,
    Node,
    T,
    const,
    keys_in,
    ordered,
    rewrite,
    row_of,
    rows_in,
)
from spatialdde.model.switches import Switch, switches, thresholds
from spatialdde.model.system import System
from spatialdde.solver.derivatives.staircase import cell_change, window
from spatialdde.solver.derivatives.state_switches import jumps_with_state
from spatialdde.solver.history.past import Past
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.stops import find_switches, jumps_of_rows

_SHIFT = 1e-5  # of the run: how far a difference moves a switch that steps land on
_STEPS = 2  # and one that they do not
_SAMPLES = 33


class Move(NamedTuple):
    """How to take the difference for one key: over the changes `down` (below 0) and `up` of its value.

    exact   the solution is as smooth in the key as the true one, so the changes are small
    grid    the same, but the steps start afresh at the jump, and keep their phase if it moves by a whole one
    space   the jump moves node by node
    steps   a jump falls between steps, so the changes move it, or the steps, by whole steps
    state   the same, where it is not known beforehand how far a change moves the jump
    """

    kind: Literal["exact", "grid", "space", "steps", "state"]
    down: float
    up: float


def moving_jumps(
    case: Case, keys: Mapping[str, float], inputs: Mapping[str, float] | None
) -> dict[str, Move]:
    """For those of `keys`, each given with its typical size, that need differences."""
    suspects = _suspects(case.equations.system)
    moves = {key: _small(size) for key, size in keys.items() if case.equations.system.events}
    moves |= {key: _small(size) for key, size in keys.items() if key in suspects.of_formulas}
    if (suspects.by_state | suspects.keys).isdisjoint(keys):
        return moves
    survey = _Survey(Problem(case, inputs=inputs), suspects)
    return moves | {key: move for key, size in keys.items() if (move := survey.move(key, size))}


def _small(size: float) -> Move:
    return Move("exact", -1e-4 * size, 1e-4 * size)


def whole_steps(case: Case, keys: Sequence[str]) -> dict[str, float]:
    """For those of `keys` that move a restart of an implicit scheme, the change that moves it by one step."""
    suspects = _suspects(case.equations.system)
    if not case.timeline.is_fixed_implicit or suspects.keys.isdisjoint(keys):
        return {}
    survey = _Survey(Problem(case), suspects)
    speeds = {key: survey.fastest_restart(key) for key in keys if key in suspects.keys}
    return {key: (case.timeline.step or 0.0) / speed for key, speed in speeds.items() if 0 < speed < np.inf}


class _Suspects(NamedTuple):
    """Each node is zero where a jump is; among the `fixed` ones, also where a corner is."""

    fixed: list[Node]
    at_the_start: list[Node]  # zero where the initial state sits on a jump or a corner
    in_space: list[Node]
    by_state: frozenset[str]  # the keys that may move a jump by way of the solution
    keys: frozenset[str]  # all that may move one, or a delay
    of_formulas: frozenset[str]  # those of the delay kernels that have no sensitivity equation


@lru_cache(maxsize=64)
def _suspects(system: System) -> _Suspects:
    roots = (
        *system.terms,
        *system.initial,
        *system.history,
        *(v for each in system.events for _, v in each.changes),
    )
    found = thresholds(roots)
    fixed = [each.clock - level for each in found if not each.clock.varies for level in each.levels]
    for each in ordered(roots, lambda inner: not _guards_a_division(inner)):
        if each.op in ("eq", "where") and not (each if each.op == "eq" else each.args[0]).varies:
            fixed.append(each.args[0] - each.args[1] if each.op == "eq" else each.args[0])
    local = [each for each in found if each.jumps and each.clock.varies & (SPACE | SOLUTION) == SPACE]
    at_the_start = _at_the_start(system, [each for each in found if each.clock.varies & SOLUTION])
    lags = [tap.args[0] for tap in system.taps]
    of_state = [*(each.clock for each in found if each.jumps), *lags]
    return _Suspects(
        fixed,
        at_the_start,
        [each.clock - level for each in local for level in each.levels],
        _keys_behind(system, [each for each in of_state if each.varies & SOLUTION]),
        keys_in(
            [*fixed, *at_the_start, *lags, *(part for each in found for part in (each.clock, *each.levels))]
        ),
        keys_in(part for tap in system.taps if tap.value.formula for part in tap.args),
    )


def _at_the_start(system: System, found: Sequence[Any]) -> list[Node]:
    """A delayed species is taken at its initial value too, as it is unless the case has a history."""
    gaps = [each.clock - level for each in found for level in each.levels]
    return [
        *rewrite(gaps, lambda old, _: system.initial[row_of(old)] if old.op in ("state", "past") else None)
    ]


def _keys_behind(system: System, roots: list[Node]) -> frozenset[str]:
    """Those in the expressions, and in the equations of every row that they read, directly or not."""
    rows: set[int] = set()
    while True:
        new = rows_in(roots) - rows
        if not new:
            return keys_in(roots)
        rows |= new
        roots = [
            *roots,
            *(part[row] for part in (system.rates, system.initial, system.history) for row in new),
            *(flux.coefficient for flux in system.fluxes if flux.row in new),
            *(each.value for each in system.dirichlet if each.row in new),
            *(part for each in system.transports if each.row in new for part in (each.factor, *each.vector)),
        ]


def _guards_a_division(each: Node) -> bool:
    return each.op == "mul" and all(arg.op == "eq" for arg in each.args) and bool(each.varies & SOLUTION)


def _by(key: str, roots: Sequence[Node]) -> tuple[Node, ...]:
    """The derivatives by one key, with the solution held fixed."""

    def direction(current: Node, changes: tuple[Node, ...]) -> Node | None:
        return sum(changes, ONE) if current.op in ("input", "named") and current.value == key else None

    return tangents(roots, direction)


class _Survey:
    def __init__(self, problem: Problem, suspects: _Suspects) -> None:
        self.problem, self.suspects, self.timeline = problem, suspects, problem.timeline
        self.system, self.values = problem.case.equations.system, problem.values
        self.past = Past(problem)
        self.past.begin()
        jumping = {row for _, rows in jumps_of_rows(problem, self.past) for row in rows}
        self.lags_on_jumps = [
            tap.args[0] for tap in self.system.taps if tap.value.row in jumping and not tap.value.kernel
        ]

    def move(self, key: str, size: float) -> Move | None:
        """Where a key moves several kinds of jump, the widest staircase decides, or else the smallest change."""
        found = (
            self._in_space(key, size),
            self._by_state(key, size),
            self._in_time(key, size),
            self._at_a_point(key, size),
        )
        moves = sorted(filter(None, found), key=lambda move: move.up - move.down)
        staircases = [move for move in moves if move.kind not in ("exact", "grid")]
        smooth = [move for move in moves if move.kind == "grid"] or moves
        return staircases[-1] if staircases else smooth[0] if smooth else None

    def fastest_restart(self, key: str) -> float:
        jumps = [each for each in self._switches if each.jumps]
        return float(np.abs(self._drifts(key, jumps)).max(initial=0.0))

    @cached_property
    def _switches(self) -> list[Switch]:
        return sorted(find_switches(self.problem, self.past, []), key=lambda each: each.time)

    @cached_property
    def _switches_without_kick(self) -> list[Switch]:
        """Those of the history and of Dirichlet values: the solution itself jumps there."""
        start, end = self.timeline.start, self.timeline.end
        earliest = start - min(self.past.reach, max(self.past.surely_needed, 10 * (end - start)))
        history = [self.system.history[row] for row in self.past.rows]
        found = switches([each.value for each in self.system.dirichlet], self.values, start, end)
        return found + (switches(history, self.values, earliest, start) if earliest < start else [])

    @cached_property
    def _state_moves_a_jump(self) -> bool:
        if any(lag.varies & SOLUTION for lag in self.lags_on_jumps):
            return True
        return jumps_with_state(self.problem)

    @cached_property
    def _jumps_between_steps(self) -> bool:
        if not self.timeline.is_fixed_implicit:
            return False
        by_place = [*self.lags_on_jumps, *(gap for gap in self.suspects.in_space if gap.varies & TIME)]
        return any(each.varies & SPACE for each in by_place) or self._state_moves_a_jump

    def _by_state(self, key: str, size: float) -> Move | None:
        if key not in self.suspects.by_state or not self._state_moves_a_jump:
            return None
        if not self.timeline.is_fixed_implicit:
            return _small(size)
        return Move("state", -0.01 * size, 0.01 * size)

    def _at_a_point(self, key: str, size: float) -> Move | None:
        gaps = self.suspects.fixed + self.suspects.at_the_start
        found = (evaluate(each, self.values, self.timeline.start) for each in (gaps, _by(key, gaps)))
        for gap, slope in zip(*found, strict=True):
            if np.any(abs(gap) < 1e-12 * abs(slope) * size):
                return _small(size)
        return None

    def _in_time(self, key: str, size: float) -> Move | None:
        """With v the fastest drift of a switch, the change is step / v for the kinds `steps` and `grid`.

        For `exact` it is min(1e-3 size, 1e-5 (end - start) / v), or 1e-3 size if v is not finite.
        """
        if key not in self.suspects.keys:
            return None
        drifts, unkicked = (self._drifts(key, each) for each in (self._switches, self._switches_without_kick))
        moving = (drifts != 0) & np.array([each.jumps for each in self._switches], dtype=bool)
        if not unkicked.any() and (not moving.any() or self._kicks_suffice(drifts, moving)):
            return None
        fastest = np.abs(np.r_[drifts, unkicked]).max()
        if not np.isfinite(fastest):
            return Move("exact", -1e-3 * size, 1e-3 * size)
        whole = (self.timeline.step or 0) / fastest
        if self._jumps_between_steps:
            return Move("steps", -whole, whole)
        if self.timeline.is_fixed_implicit and whole < 0.1 * size:
            return Move("grid", -whole, whole)
        change = min(1e-3 * size, _SHIFT * (self.timeline.end - self.timeline.start) / fastest)
        return Move("exact", -change, change)

    def _kicks_suffice(self, drifts: np.ndarray, moving: np.ndarray) -> bool:
        """A kick cannot pass through a kernel's integral, a consistent mass or a delay that steps do not follow.

        Nor can it tell apart two switches at one time, or act on the first instant. And a delay that meets a jump
        reads the slope of the layer behind it, which an implicit step may cross without resolving it.
        """
        problem, margin = self.problem, 32 * self.timeline.resolution
        times = np.array([each.time for each in self._switches])
        together = (np.diff(times) <= margin) & ~np.isclose(drifts[1:], drifts[:-1], rtol=1e-9, atol=0)
        echoes = {T - lag for lag in self.lags_on_jumps} if self.timeline.is_fixed_implicit else set()
        return not (
            self.system.integrals
            or problem.boundary.ties
            or any(each.clock in echoes for each, moves in zip(self._switches, moving, strict=True) if moves)
            or (problem.mesh is not None and problem.case.spec.solver.mass == "consistent")
            or any(tap.args[0].varies & (SOLUTION | SPACE) for tap in self.system.taps)
            or together.any()
            or not np.isfinite(drifts).all()
            or (times[moving] <= self.timeline.start + margin).any()
        )

    def _drifts(self, key: str, found: Sequence[Switch]) -> np.ndarray:
        """How fast each switch moves with the key: dt/dkey = -(d(clock - level)/dkey) / (dclock/dt)."""
        changes = _by(key, [each.clock - each.level for each in found])
        drifts = np.zeros(len(found))
        for k, (each, change) in enumerate(zip(found, changes, strict=True)):
            if change is not ZERO:
                moved, speed = evaluate([change, *partials([each.clock], T)], self.values, each.time)
                drifts[k] = 0.0 if not moved else -moved / speed if speed else np.inf
        return drifts

    def _in_space(self, key: str, size: float) -> Move | None:
        mesh = self.problem.mesh
        if mesh is None or key not in self.suspects.keys:
            return None
        local = [lag for lag in self.lags_on_jumps if lag.varies & (SPACE | SOLUTION) == SPACE]
        echoes = [T - lag - const(t) for lag in local for t, _ in jumps_of_rows(self.problem, self.past)]
        gaps = [gap for gap in (*self.suspects.in_space, *echoes) if _by(key, [gap])[0] is not ZERO]
        still = [gap for gap in gaps if not gap.varies & TIME]
        found = window(self.problem, key, still, _by(key, still)) if still else None
        if found:
            return Move("space", *found)
        change = max((self._change_for_steps(key, gap) for gap in gaps if gap.varies & TIME), default=0.0)
        if change:
            return Move("steps" if self.timeline.is_fixed_implicit else "space", -change, change)
        return _small(size) if self.timeline.is_adaptive and len(gaps) > len(still) else None

    def _change_for_steps(self, key: str, gap: Node) -> float:
        """The change of the key that moves the switch by a few steps at a typical node, or else by a cell.

        With error control the steps find the switch, and count as 0.
        The median of 2 step |(dgap/dt) / (dgap/dkey)|, over the nodes and sampled times at which gap changes sign.
        """
        start, end = self.timeline.start, self.timeline.end
        roots, changes, by_cells = [gap, *_by(key, [gap]), *partials([gap], T)], [], []
        before, step = None, (self.timeline.step or 0.0) * self.timeline.is_fixed_implicit
        for t in np.linspace(start - self.past.surely_needed, end, _SAMPLES):
            now, moved, speed = evaluate_rows(roots, self.values, self.problem.width, t)
            crossed = (moved != 0) & (speed != 0) & ((now > 0) != (now > 0 if before is None else before))
            changes += (_STEPS * step * np.abs(speed[crossed] / moved[crossed])).tolist()
            by_cells.append(cell_change(self.problem, now, moved))
            before = now > 0
        return float(np.median(changes)) if changes else max(by_cells)
