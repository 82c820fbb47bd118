"""`front`: how fast the initial state is invaded."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.analysis.fronts.invaded import far_states, invaded, uneven_warnings
from spatialdde.analysis.fronts.linear_speed import Invader, Spreading
from spatialdde.analysis.fronts.measured import Measured, measured
from spatialdde.analysis.fronts.open_space import NoOpenSpace, OpenSpace
from spatialdde.analysis.seasons import frozen_note
from spatialdde.analysis.stability.caveats import time_warnings
from spatialdde.analysis.stability.equilibrium import describe
from spatialdde.analysis.states import State, state_of, time_of
from spatialdde.case.case import Case, require_solvable
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import InputError, RunWarning
from spatialdde.solver.trajectory import trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIRECTIONS = {"right": (1.0, 0.0), "left": (-1.0, 0.0), "up": (0.0, 1.0), "down": (0.0, -1.0)}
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
        from spatialdde.plots.patterns.fronts import plot_front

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
        try:
            space, groups = invaded(case, fields, initial, when)
            levels = space.levels
            linear, rows = _linear(space, groups, directions)
            notes += [*frozen_note(case, case.timeline.describe(when)), *_notes(space, linear, run)]
            problems += time_warnings(case, when) + uneven_warnings(space, fields) + _doubts(space, linear)
        except NoOpenSpace as error:
            if not run:
                raise InputError(f"{error} Measure the speed with --run.") from None
            levels, linear, rows = far_states(case, fields)[0], {}, np.empty(0, int)
            notes.append(str(error).removeprefix("[model]: ").capitalize())
        runs = _measured(case, levels, rows, directions, linear, problems) if run else {}
    for problem in problems:
        warnings.warn(problem, RunWarning, stacklevel=2)
    state = dict(zip(case.species, levels.tolist(), strict=True))
    return Front(
        case, state, tuple(case.species[row] for row in rows), linear, runs, tuple(notes), tuple(problems)
    )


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
            "a kernel falls off more slowly than an exponential within this mesh. In open space such a "
            "front speeds up without end, and this speed only reflects the width of the mesh."
        )
    if space.has_corner():
        found.append(
            "the invaded state is on a corner of abs, min, max or a comparison, so the linear result holds on one "
            "side of it only. Measure the speed with --run."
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
