"""Differences by a parameter that moves a jump in space.

On a mesh the jump passes one node at a time, so the solution is a staircase in the parameter. A difference
gives the slope of the true solution if the nodes that change sides weigh as much as the area that does.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialdde.model.expressions.evaluate import evaluate_rows
from spatialdde.model.expressions.graph import Node
from spatialdde.model.tangent import OFFSET, offset_in
from spatialdde.solver.space.problem import Problem

# The changes that are tried, in cells. The odd phase keeps the jump off the nodes of a regular mesh.
_TRIED = (np.arange(-24, 24) + 0.537) / 8
_OFF_CENTRE, _WIDE = 0.02, 0.001  # what each costs, in cells and cells squared, beside a relative mismatch


def cell_change(problem: Problem, gap: np.ndarray, slope: np.ndarray) -> float:
    """The change that moves the zero of `gap` by a typical cell, or 0 if the mesh holds no zero that moves.

    The median of (max gap - min gap) / mean |slope|, at the corners of each cell that the zero cuts.
    """
    assert problem.operators is not None
    gaps, speeds = gap[problem.operators.cells], np.abs(slope[problem.operators.cells]).mean(axis=1)
    spread = np.ptp(gaps, axis=1)
    moves = (speeds > 0) & (spread > 0)
    cut = moves & (gaps.min(axis=1) <= 0) & (gaps.max(axis=1) >= 0)
    if not cut.any():  # a patch may lie between the nodes
        reach = np.median(spread[moves] / speeds[moves]) if moves.any() else 0.0
        return float(reach) if (np.abs(gap) < reach * np.abs(slope)).any() else 0.0
    return float(np.median(spread[cut] / speeds[cut]))


def window(
    problem: Problem, key: str, gaps: Sequence[Node], slopes: Sequence[Node]
) -> tuple[float, float] | None:
    """The changes of `key`, down and up, to take a difference over. Each of `gaps` is zero on a jump.

    In cells, they minimise |E(up) - E(down)| / (up - down) + 0.02 (C + |up + down| / 10) + 0.001 (up - down)^2.
    E is the measure of gap > 0 by nodes less the exact one, and C = |the mean of that by nodes at down and up, less
    the exact one at 0|. Both are in units of the measure that a change of one cell sweeps.
    """
    assert problem.mesh is not None
    numbers = evaluate_rows([*gaps, *slopes], problem.values, problem.width)
    cells = [cell_change(problem, *pair) for pair in zip(numbers, numbers[len(gaps) :], strict=False)]
    if not any(cells):
        return None
    changes = max(cells) * np.r_[_TRIED, 0.0]
    moving = offset_in([gap for gap, cell in zip(gaps, cells, strict=True) if cell], key)
    lumped, exact = np.concatenate([_measures(problem, gap, changes) for gap in moving], axis=1)
    per_cell = np.abs(exact[:, -2] - exact[:, 0]).sum() / np.ptp(_TRIED) or 1.0
    narrowest = 0.4 * problem.mesh.dimension
    down, up = np.flatnonzero(-narrowest > _TRIED)[:, None], np.flatnonzero(narrowest < _TRIED)[None]
    errors, width = lumped - exact, _TRIED[up] - _TRIED[down]
    mismatch = np.abs(errors[:, up] - errors[:, down]).sum(axis=0) / (per_cell * width)
    off_centre = (
        np.abs((lumped[:, up] + lumped[:, down]) / 2 - exact[:, -1, None, None]).sum(axis=0) / per_cell
    )
    cost = mismatch + _OFF_CENTRE * (off_centre + np.abs(_TRIED[up] + _TRIED[down]) / 10) + _WIDE * width**2
    row, column = np.unravel_index(cost.argmin(), cost.shape)
    return float(changes[down[row, 0]]), float(changes[up[0, column]])


def _measures(problem: Problem, gap: Node, changes: np.ndarray) -> np.ndarray:
    """Of the set where `gap` is positive, by nodes and exactly, as (2, where it grows and shrinks, changes)."""
    assert problem.mesh is not None and problem.operators is not None
    values, operators = problem.values, problem.operators

    def at(change: float) -> np.ndarray:
        return evaluate_rows([gap], replace(values, inputs={**values.inputs, OFFSET: change}), problem.width)[
            0
        ]

    first, last = at(changes.min()), at(changes.max())
    corners = np.hstack([first[operators.cells], last[operators.cells]])
    swept = (corners.min(axis=1) <= 0) & (corners.max(axis=1) > 0)
    cells, shares = operators.cells[swept], problem.mesh.cell_sizes[swept]
    rising = (last - first)[cells].mean(axis=1) > 0
    sizes = np.array([shares * rising, shares * ~rising])
    found = np.empty((2, 2, len(changes)))
    for k, change in enumerate(changes):
        gaps = np.nan_to_num(at(change)[cells])
        found[:, :, k] = sizes @ (gaps > 0).mean(axis=1), sizes @ _positive_share(gaps)
    return found


def _positive_share(gaps: np.ndarray) -> np.ndarray:
    """Of each interval or triangle, for the linear function with those values at its corners.

    With the values a <= b <= c and a <= 0 < c: c / (c - a) of an interval. Of a triangle, c^2 / ((c - a) (c - b))
    if b <= 0, and else 1 - a^2 / ((c - a) (b - a)).
    """
    ordered = np.sort(gaps, axis=1)
    low, high = ordered[:, 0], ordered[:, -1]
    with np.errstate(all="ignore"):
        if gaps.shape[1] == 2:
            share = high / (high - low)
        else:
            middle = ordered[:, 1]
            tip, base = high**2 / (high - middle), high - low - low**2 / (middle - low)
            share = np.where(middle <= 0, tip, base) / (high - low)
    return np.where(high <= 0, 0.0, np.where(low > 0, 1.0, share))
