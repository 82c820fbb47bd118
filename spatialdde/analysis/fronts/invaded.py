"""The state that a front runs into, and the species that invade it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from spatialdde.analysis.fronts.linear_speed import Invader, characteristic
from spatialdde.analysis.fronts.open_space import OpenSpace
from spatialdde.analysis.stability.equilibrium import describe, least_change
from spatialdde.analysis.stability.roots.characteristic import Characteristic
from spatialdde.case.case import Case
from spatialdde.errors import InputError

_NEAR = 5e-3  # of a species' size: so little is the tail of an invader
_UNEVEN = 0.02  # of a species' size, and of the nodes


def far_states(case: Case, fields: np.ndarray) -> list[np.ndarray]:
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


def invaded(
    case: Case, fields: np.ndarray, initial: np.ndarray, t: float
) -> tuple[OpenSpace, list[np.ndarray]]:
    """An equilibrium far from the invader, and the groups of species that grow in it.

    Of two states with as many species absent, such as those of two competitors, the unstable one is invaded.
    """
    sizes, candidates = np.abs([fields, initial]).max(axis=(0, 2)), far_states(case, fields)
    sizes, found = np.where(sizes > 0, sizes, 1.0), list[tuple[OpenSpace, list[np.ndarray]]]()
    for levels in candidates:
        if found and np.count_nonzero(levels) > np.count_nonzero(found[0][0].levels):
            break
        if (space := _polished(case, levels, sizes, t)) is not None:
            groups, is_present = _growing(space), _present(space, initial, sizes)
            if seeded := [rows for rows in groups if is_present[rows].any()]:
                return space, seeded
            found.append((space, groups))
    if not found:
        raise InputError(
            f"the initial state is no equilibrium far from the invader ({describe(case, candidates[0])}). Give "
            "the state that is invaded with --at, as in --at u=0."
        )
    return found[0]


def uneven_warnings(space: OpenSpace, fields: np.ndarray) -> list[str]:
    """Where the others are not at their levels ahead of the invader, as with more susceptibles on one side."""
    levels, sizes = space.levels, np.abs(fields).max(axis=1, keepdims=True)
    is_ahead = (np.abs(fields) <= _NEAR * sizes)[levels == 0].all(axis=0) & (levels == 0).any()
    is_off = np.abs(fields - levels[:, None])[:, is_ahead] > _UNEVEN * sizes
    return [
        f"{space.case.species[row]} ranges from {fields[row, is_ahead].min():.4g} to "
        f"{fields[row, is_ahead].max():.4g} ahead of the invader, and the linear result holds only where it is "
        f"{levels[row]:.4g}. Give another level with --at, or measure the speed with --run."
        for row in np.flatnonzero(is_off.sum(axis=1) > _UNEVEN * is_ahead.sum())
    ]


def _growing(space: OpenSpace) -> list[np.ndarray]:
    """The groups of species that feed back on each other, and grow."""
    assert space.case.mesh is not None
    axes, count = np.eye(space.dimension), len(space.levels)
    any_wave = np.full(space.dimension, 14.62j / np.ptp(space.case.mesh.points))
    coupled = characteristic(space, any_wave)
    assert coupled is not None
    folded = coupled.sizes.reshape(-1, count, coupled.size // count, count).sum(axis=(0, 2))
    return [
        rows
        for rows in Characteristic(folded, {}).blocks()
        if max(Invader(space, rows, axis).fastest_wave(0.0)[0] for axis in axes) > 1e-9 * coupled.unit
    ]


def _present(space: OpenSpace, initial: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Which species depart from their levels at the start, or are made by those that do."""
    is_present = (initial != space.levels[:, None]).any(axis=1)
    for _ in sizes:
        pushed = OpenSpace(space.case, space.levels + 0.137 * sizes * is_present, space.t)
        with suppress(InputError):
            is_present = is_present | (pushed.rates() != space.rates())
    return is_present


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
