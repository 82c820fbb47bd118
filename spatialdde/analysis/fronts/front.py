"""`front`: how fast the initial state is invaded."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.analysis.fronts.linear_speed import Invader, Spreading, characteristic
from spatialdde.analysis.fronts.measured import Measured, measured
from spatialdde.analysis.fronts.open_space import NoOpenSpace, OpenSpace
from spatialdde.analysis.seasons import frozen_note
from spatialdde.analysis.stability.caveats import time_warnings
from spatialdde.analysis.stability.equilibrium import describe, least_change
from spatialdde.analysis.states import State, state_of, time_of
from spatialdde.case.case import Case, require_solvable
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import InputError, RunWarning
from spatialdde.solver.trajectory import trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIRECTIONS = {"right": (1.0, 0.0), "left": (-1.0, 0.0), "up": (0.0, 1.0), "down": (0.0, -1.0)}
_NEAR = 5e-3  # of a species' size: so little is the tail of the invader
_OUTPUTS = 241


@dataclass(frozen=True, eq=False, repr=False)
class Front(Shown):
    """Made by `front`. Directions are "right" and "left", and in the plane "up" and "down".

    state     the uniform state that is invaded
    invaders  the species that grow in it
    linear    direction: its `speed`, negative for a retreat; the `decay` rate ahead of the front; and any
              `wavenumber` there. Empty if a small disturbance does not spread.
    measured  direction: the `speed` in the run, that `corrected` for its logarithmic lag, whether it `is_faster`
              than the linear one, and the front's `positions` at `times`
    """

    case: Case
    state: dict[str, float]
    invaders: tuple[str, ...]
    linear: dict[str, Spreading]
    measured: dict[str, Measured]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def speed(self) -> float | None:
        """The largest linear speed, or None."""
        return max((each.speed for each in self.linear.values()), default=None)

    @through_pyplot()
    def plot(self) -> Figure:
        """The speed of each exponential tail, with the least; and the front's position in the run."""
        from spatialdde.plots.fronts import plot_front

        return plot_front(self)

    def _parts(self) -> Parts:
        state = describe(self.case, np.array(list(self.state.values())))
        yield self.case.title
        if self.speed is None:
            yield f"There is no linear spreading speed into {state}."
        else:
            names = ", ".join(self.invaders)
            yield f"{state} is invaded by {names} at the linear spreading speed {self.speed:.7g}.\n"
            rows = [
                (way, *(f"{each:.7g}" for each in found[:2]), found.wavenumber or None)
                for way, found in self.linear.items()
            ]
            has_waves = any(row[-1] for row in rows)
            yield Table(
                ["towards", "linear speed", "decay rate", "wavenumber"][: 3 + has_waves],
                [row[: 3 + has_waves] for row in rows],
            )
        if self.measured:
            kinds = {None: "", True: "faster: pushed, or led by a shallow tail", False: "no faster: pulled"}
            runs = [
                (way, each.speed, each.corrected, kinds[each.is_faster])
                for way, each in self.measured.items()
            ]
            yield from (
                "",
                Table(
                    ["towards", "measured speed", "without its logarithmic lag", "against the linear speed"],
                    runs,
                ),
            )
        yield from (f"\n{note}" for note in self.notes)

    def __repr__(self) -> str:
        return f"Front({'no linear speed' if self.speed is None else f'linear speed {self.speed:.6g}'})"


def front(case: Case, *, at: State | None = None, t: Any = None, run: bool = False) -> Front:
    """The linear spreading speed into the initial state, as that is far from any invader.

    The entries of `at` replace those of the invaded state, and whatever changes in time is frozen at `t`. With
    `run`, the case is simulated too, and its front is measured.
    """
    require_solvable(case, "front")
    with case.named_errors():
        if case.mesh is None:
            raise InputError(
                "[mesh]: is missing, and a front needs space. Add one, such as interval = [0, 100]."
            )
        when, notes, problems = time_of(case, t), list[str](), list[str]()
        ways = list(_DIRECTIONS)[: 1 if case.mesh.symmetry else 2 * case.mesh.dimension]
        directions = {way: np.array(_DIRECTIONS[way][: case.mesh.dimension]) for way in ways}
        fields, initial = state_of(case, at, when), state_of(case, None, when)
        candidates = _far_states(case, fields)
        try:
            space, groups = _invaded(case, candidates, np.abs([fields, initial]).max(axis=(0, 2)), when)
            levels = space.levels
            groups = [rows for rows in groups if (initial[rows] != levels[rows, None]).any()] or groups
            linear, rows = _linear(space, groups, directions)
            notes += [*frozen_note(case, case.timeline.describe(when)), *_notes(space, linear, run)]
            problems += time_warnings(case, when) + _doubts(space, linear)
        except NoOpenSpace as error:
            if not run:
                raise InputError(f"{error} Measure the speed with --run.") from None
            levels, linear, rows = candidates[0], {}, np.empty(0, int)
            notes.append(str(error).removeprefix("[model]: ").capitalize())
        runs = _measured(case, levels, rows, directions, linear, problems) if run else {}
    for problem in problems:
        warnings.warn(problem, RunWarning, stacklevel=2)
    state = dict(zip(case.species, levels.tolist(), strict=True))
    return Front(
        case, state, tuple(case.species[row] for row in rows), linear, runs, tuple(notes), tuple(problems)
    )


def _far_states(case: Case, fields: np.ndarray) -> list[np.ndarray]:
    """The median and the values at the ends: first those with the most species absent, then the commonest."""
    assert case.mesh is not None
    points, sizes = case.mesh.points, np.abs(fields).max(axis=1)
    found = np.vstack(
        [np.median(fields, axis=1), fields[:, [*points.argmax(axis=0), *points.argmin(axis=0)]].T]
    )
    found = np.unique(np.where(np.abs(found) < _NEAR * sizes, 0.0, found), axis=0)

    def rank(levels: np.ndarray) -> tuple[int, float]:
        is_near = (np.abs(fields - levels[:, None]) <= _NEAR * sizes[:, None]).all(axis=0)
        return int(np.count_nonzero(levels)), -is_near.mean()

    return sorted(found, key=rank)


def _invaded(
    case: Case, candidates: list[np.ndarray], sizes: np.ndarray, t: float
) -> tuple[OpenSpace, list[np.ndarray]]:
    """The first equilibrium among them, and its groups of species that grow."""
    for levels in candidates:
        if (space := _polished(case, levels, np.where(sizes > 0, sizes, 1.0), t)) is not None:
            axes = np.eye(space.dimension)
            coupled = characteristic(space, 0.731j * axes.sum(axis=0) / np.ptp(case.mesh.points) * 20)  # type: ignore[union-attr]
            assert coupled is not None
            count = len(levels)
            folded = coupled.sizes.reshape(-1, count, coupled.size // count, count).sum(axis=(0, 2))
            blocks = type(coupled)(folded, {}).blocks()
            grows = [
                max(Invader(space, rows, axis).fastest_wave(0.0)[0] for axis in axes) > 1e-9 * coupled.unit
                for rows in blocks
            ]
            return space, [rows for rows, is_growing in zip(blocks, grows, strict=True) if is_growing]
    raise InputError(
        f"the initial state is no equilibrium far from the invader ({describe(case, candidates[0])}). Give "
        "the state that is invaded with --at, as in --at u=0."
    )


def _polished(case: Case, given: np.ndarray, sizes: np.ndarray, t: float) -> OpenSpace | None:
    """The equilibrium that those levels are to within the tail of an invader, by Newton's method."""
    levels = given
    for _ in range(12):
        space = OpenSpace(case, levels, t)
        rates, equation = space.rates(), characteristic(space, np.zeros(space.dimension))
        if (
            equation is None
            or not np.isfinite(rates).all()
            or (np.abs(levels - given) > 2 * _NEAR * sizes).any()
        ):
            return None
        if (np.abs(rates) <= 1e-12 * equation.sizes @ sizes).all():
            return space
        jacobian = equation.instant + sum(equation.delayed.values())
        levels = levels + least_change(jacobian, -rates, np.abs(levels) + 1e-8 * sizes)[0]
    return None


def _linear(
    space: OpenSpace, groups: list[np.ndarray], directions: dict[str, np.ndarray]
) -> tuple[dict[str, Spreading], np.ndarray]:
    """In each direction the fastest group sets the speed."""
    found, leaders = {}, set[int]()
    for way, direction in directions.items() if groups else ():
        each = [Invader(space, rows, direction).spreading() for rows in groups]
        fastest = int(np.argmax([one.speed for one in each]))
        found[way], leaders = each[fastest], leaders | set(groups[fastest].tolist())
    return found, np.array(sorted(leaders), int)


def _notes(space: OpenSpace, linear: dict[str, Spreading], has_run: bool) -> list[str]:
    if not linear:
        return [
            "That state is stable, so only a large disturbance can spread."
            + " Measure it with --run." * (not has_run)
        ]
    notes = ["A front that its own bulk pushes is faster than the linear speed. Check with --run."] * (
        not has_run
    )
    if any(each.speed < 0 for each in linear.values()):
        notes.append("A negative speed is a retreat: the drift washes the invader away from any fixed place.")
    return notes


def _doubts(space: OpenSpace, linear: dict[str, Spreading]) -> list[str]:
    case, found = space.case, []
    if any(space.has_a_long_tail(each.decay) for each in linear.values()):
        found.append(
            "a kernel falls off more slowly than any exponential within this mesh. In open space such a "
            "front speeds up without end, and this speed only reflects the width of the mesh."
        )
    has_sides = (
        case.equations.system.dirichlet
        or case.equations.system.rates[: len(case.species)] != case.equations.reactions
    )
    if linear and space.dimension == 2 and has_sides:
        found.append(
            "the linear speed is that of open space. A loss across the sides of a narrow domain slows a front."
        )
    return found


def _measured(
    case: Case,
    levels: np.ndarray,
    rows: np.ndarray,
    directions: dict[str, np.ndarray],
    linear: dict[str, Spreading],
    problems: list[str],
) -> dict[str, Measured]:
    assert case.mesh is not None
    times = np.linspace(case.timeline.start, case.timeline.end, _OUTPUTS)
    run, found = trajectory(case, times), dict[str, Measured]()
    departures = np.abs(run.values - levels[:, None])
    row = (
        rows[0]
        if len(rows)
        else np.argmax(
            np.ptp(departures[0], axis=1) / (departures.max(axis=(0, 2)) + np.abs(levels) + 1e-300)
        )
    )
    problems += run.warnings
    for way, direction in directions.items():
        result, doubt = measured(case.mesh, times, departures[:, row], direction, linear.get(way))
        found |= {way: result} if result else {}
        problems += [
            f"the front towards the {way.replace('up', 'top').replace('down', 'bottom')} is in doubt: {doubt}."
        ] * bool(doubt)
    problems += [
        "the run has no front to measure. Start the invader in a small part of the domain, and choose the "
        "end so that it crosses most of the rest."
    ] * (not found)
    return found
