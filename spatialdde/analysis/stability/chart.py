"""The stability of an equilibrium over a grid of two parameters."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.analysis.stability.following import Branch, Point, checked_range, followed
from spatialdde.analysis.states import State
from spatialdde.case.case import Case, require_solvable
from spatialdde.display import Parts, Shown, Table, spread_over, through_pyplot
from spatialdde.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 400


@dataclass(frozen=True, eq=False, repr=False)
class StabilityChart(Shown):
    """Made by `stability_chart`. The arrays have a row for each of `y` and a column for each of `x`.

    x, y       the values of the two parameters, whose dotted keys are `keys`
    growth     the largest real part of a root that is not neutral; NaN where there is no equilibrium
    frequency  that root's imaginary part
    mode       the number of its Laplacian mode
    own        the case's own values of the two parameters
    """

    case: Case
    keys: tuple[str, ...]
    x: np.ndarray
    y: np.ndarray
    growth: np.ndarray
    frequency: np.ndarray
    mode: np.ndarray
    own: np.ndarray
    warnings: tuple[str, ...]

    @property
    def stable(self) -> np.ndarray:
        """Where `growth` is negative."""
        return self.growth < 0

    @through_pyplot()
    def plot(self) -> Figure:
        """The largest real part of a root over both parameters, with the edge of stability."""
        from spatialdde.plots.stability import plot_chart

        return plot_chart(self)

    def _parts(self) -> Parts:
        yield f"Chart over {' and '.join(self.keys)}: stable at {self.stable.sum()} of {self.growth.size} points."
        rows = []
        for k in spread_over(len(self.y), 25):
            ends = np.flatnonzero(np.diff(self.stable[k], prepend=False, append=False)).reshape(-1, 2)
            rows.append(
                (self.y[k], ", ".join(f"{self.x[a]:.4g} to {self.x[b - 1]:.4g}" for a, b in ends) or "none")
            )
        yield from ("", Table([self.keys[1], f"stable points of {self.keys[0]}"], rows))

    def __repr__(self) -> str:
        return f"StabilityChart({', '.join(self.keys)}: stable at {self.stable.sum()} of {self.growth.size})"


def stability_chart(
    case: Case,
    ranges: Mapping[str, tuple[float, float]],
    *,
    points: int = 25,
    at: State | None = None,
    t: Any = None,
    steady: bool = False,
) -> StabilityChart:
    """The rightmost root at `points` by `points` values of two parameters.

    `ranges` names them, as in `{"a": (-2, 2), "b": (0, 1)}`. The equilibrium is followed as it moves.
    `at`, `t` and `steady` are as for `stability`.
    """
    require_solvable(case, "stability_chart")
    if not isinstance(points, int | np.integer) or not 2 <= points <= _MOST_POINTS:
        raise InputError(f"points: must be a whole number from 2 to {_MOST_POINTS}, not {points!r}.")
    if not isinstance(ranges, Mapping) or len({name.removeprefix("parameters.") for name in ranges}) != 2:
        raise InputError("a chart needs two different parameters, each with its range.")
    with case.named_errors():
        x, y = (np.linspace(*checked_range(name, ends), points) for name, ends in ranges.items())
        found, branch = followed(lambda each: _charted(each, x, y), case, list(ranges), at, t, steady)
    return StabilityChart(case, tuple(branch.keys), x, y, *found, branch.own, tuple(branch.warnings))


def _charted(
    branch: Branch[Point], x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    growth, frequency = np.full((2, len(y), len(x)), np.nan)
    mode, neutral = np.zeros((2, len(y), len(x)), int)
    negative: Counter[str] = Counter()
    for place, point in _flood(branch, x, y):
        negative.update(branch.turned_negative(point))
        spectral = branch.roots(point)
        growth[place], neutral[place], frequency[place] = spectral.growth, spectral.neutral, 0
        if spectral.roots:
            frequency[place], mode[place] = abs(spectral.roots[0].value.imag), spectral.roots[0].mode
    missing = np.isnan(growth)
    if missing.all():
        branch.changed(np.array([x[0], y[0]]))
        raise InputError(
            "the equilibrium reaches no point of the chart. Move the ranges, or start elsewhere."
        )
    # A zero root that most of the chart lacks is a threshold that happens to lie on the grid.
    on_edge = (neutral > np.median(neutral[~missing])) & (growth < 0)
    growth[on_edge] = frequency[on_edge] = 0
    if missing.any():
        branch.warn(
            f"at {missing.sum()} points of the chart the equilibrium is lost, or the case is invalid."
        )
    for name, count in negative.items():
        branch.warn(
            f"at {count} points of the chart the equilibrium that is followed has a negative {name}. There the "
            f"chart says nothing about a state with {name} = 0: give that with --at, and chart it too."
        )
    return growth, frequency, mode


def _flood(branch: Branch[Point], x: np.ndarray, y: np.ndarray) -> Iterator[tuple[tuple[int, int], Point]]:
    """Each grid point that the equilibrium can be followed to, from a neighbour or from the start."""
    own = branch.start.values
    distance = np.hypot((x - own[0]) / np.ptp(x), (y[:, None] - own[1]) / np.ptp(y))
    nearest = [divmod(int(k), len(x)) for k in np.argsort(distance, axis=None)[:4]]
    pending, done = deque((place, branch.start, 14) for place in nearest), set()
    while pending:
        (row, column), neighbour, halvings = pending.popleft()
        if (row, column) in done or not (0 <= row < len(y) and 0 <= column < len(x)):
            continue
        values = np.array([x[column], y[row]])
        point = branch.towards(neighbour, values, halvings)
        if np.array_equal(point.values, values):
            done.add((row, column))
            yield (row, column), point
            # Where a species passes through zero two branches may cross, and from there either might be taken.
            source = neighbour if branch.has_lost_a_species(point) else point
            pending += [((row + i, column + j), source, 6) for i, j in ((0, 1), (0, -1), (1, 0), (-1, 0))]
