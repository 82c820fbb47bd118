"""The speed of a front in a run."""

from typing import NamedTuple

import numpy as np

from spatialdde.analysis.fronts.linear_speed import Spreading
from spatialdde.mesh.mesh import Mesh
from spatialdde.spatial.elements import typical_width
from spatialdde.spatial.numbering import SIDES

_LEVEL = 0.05  # of the largest departure from the invaded state
_FEWEST = 12  # outputs


class Measured(NamedTuple):
    """speed      the slope of `positions` against `times` over their last third
    corrected  with the logarithmic lag of a pulled front taken out; None for any other
    is_faster  whether it outruns the linear speed, as a pushed front does; None if there is none
    """

    speed: float
    corrected: float | None
    is_faster: bool | None
    times: np.ndarray
    positions: np.ndarray


def measured(
    mesh: Mesh, times: np.ndarray, departures: np.ndarray, direction: np.ndarray, linear: Spreading | None
) -> tuple[Measured | None, str | None]:
    """With any doubt about it. `departures` are (times, nodes). None if no front runs that way."""
    along, cell = mesh.points @ direction, typical_width(mesh)
    level = _LEVEL * departures[len(times) // 4 :].max()
    positions = np.array([_outermost(mesh, along, each, level) for each in departures])
    has_width = linear is not None and np.isfinite(linear.decay)
    width = 1 / linear.decay if linear and has_width else 2 * cell
    is_free = positions < along.max() - min(8 * width, 0.2 * np.ptp(along))
    first = int(is_free.argmax())
    count = int(np.cumprod(is_free[first:]).sum())
    if count < _FEWEST:
        return None, None
    ages, positions = (times - times[0])[first : first + count], positions[first : first + count]
    late, later = slice(count // 3, None), slice(2 * count // 3, None)
    speed, kept = float(np.polyfit(ages[later], positions[later], 1)[0]), times[first : first + count]
    if linear is None or not has_width:
        earlier = np.polyfit(ages[count // 3 : 2 * count // 3], positions[count // 3 : 2 * count // 3], 1)[0]
        is_settled = abs(earlier - speed) < 0.02 * abs(speed) + 0.2 * cell / ages[-1]
        doubt = (
            None if is_settled else f"its speed has not settled: it went from {earlier:.4g} to {speed:.4g}"
        )
        return Measured(speed, None, None, kept, positions), doubt
    # In d dimensions the lag is (d + 2) / (2 decay) log t, and then a term in 1 / sqrt(t).
    lag = (_dimensions(mesh, departures[first + count - 1] > level, direction) + 2) / 2 * width
    basis = np.column_stack([ages[late], ages[late] ** 0, ages[late] ** -0.5])
    corrected = float(np.linalg.lstsq(basis, positions[late] + lag * np.log(ages[late]))[0][0])
    decays, speeds = linear.curve
    middle = np.searchsorted(decays, linear.decay)
    scale = (
        abs(np.polyfit(decays[middle - 2 : middle + 2], (decays * speeds)[middle - 2 : middle + 2], 2)[0])
        * 2
        / width
    )
    scale = scale if np.isfinite(scale) else abs(linear.speed)  # 2 D s: the speed without any drift
    allowed = scale * (0.005 + (cell / width) ** 2 / 8)
    is_faster, doubt = bool(speed > linear.speed + allowed), None
    if departures[-1].max() > 10 * departures[2 * len(times) // 3].max():
        doubt = "the invader keeps growing behind it, so no one level marks it. Add a limit to its growth"
    elif scale * ages[-1] < 30 * width:
        doubt = (
            f"it has run only {scale * ages[-1] / width:.2g} of its widths. Lengthen the run and the domain"
        )
    elif cell > width:
        doubt = f"its edge, {width:.2g} wide, is no wider than a cell. Refine the mesh"
    elif not is_faster and abs(corrected - linear.speed) > 0.015 * scale + allowed:
        doubt = f"its corrected speed {corrected:.4g} is not the linear one. Lengthen the run, or refine it"
    return Measured(speed, None if is_faster else corrected, is_faster, kept, positions), doubt


def _outermost(mesh: Mesh, along: np.ndarray, departure: np.ndarray, level: float) -> float:
    """Where it crosses the level along an edge; NaN if it does not, or is above it at the far end."""
    ends = mesh.cells[:, SIDES[mesh.dimension + 1]].reshape(-1, 2)
    ends = ends[(departure[ends[:, 0]] > level) != (departure[ends[:, 1]] > level)]
    if not len(ends):
        return np.nan
    shares = (level - departure[ends[:, 0]]) / np.diff(departure[ends])[:, 0]
    crossing = (along[ends[:, 0]] + shares * np.diff(along[ends])[:, 0]).max()
    return crossing if crossing >= along[departure > level].max() - 1e-9 * np.ptp(along) else np.nan


def _dimensions(mesh: Mesh, is_invaded: np.ndarray, direction: np.ndarray) -> int:
    """Those in which the front spreads: 1 if it is straight."""
    if mesh.dimension == 1:
        return {None: 1, "cylinder": 2, "sphere": 3}[mesh.symmetry]
    across = mesh.points @ direction[::-1]
    return 1 if np.ptp(across[is_invaded]) > 0.98 * np.ptp(across) else 2
