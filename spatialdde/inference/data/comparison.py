"""Observed series beside a case's model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError
from spatialdde.inference.data.observations import Observations, Series
from spatialdde.inference.data.predictions import predict

_CURVE_POINTS = 301


class Comparison(NamedTuple):
    series: Series
    model: np.ndarray  # at its times
    fitted: np.ndarray  # which rows a fit uses
    held_out: np.ndarray  # which rows come after `until`
    curve: np.ndarray  # the model's times and values, close enough to draw


def within_run(case: Case, observations: Observations) -> list[Series]:
    """The rows from the start to the end, of the series that have any."""
    timeline, kept = case.timeline, []
    for each in observations:
        times = np.clip(each.times, timeline.start, timeline.end)
        inside = np.abs(times - each.times) <= timeline.resolution
        if inside.any():
            kept.append(replace(each, times=times).take(inside))
    if not kept:
        times = np.concatenate([each.times for each in observations])
        raise InputError(
            f"[data]: the observations run from {times.min():g} to {times.max():g}, and none lies within the "
            f"run, t = {timeline.start:g} to {timeline.end:g}. Check [time] and the time column."
        )
    return kept


def split(case: Case, series: Series, until: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are fitted, and which are held out. Those of weight 0 are neither."""
    later = series.times > (np.inf if until is None else until + case.timeline.resolution)
    return ~later & (series.weights > 0), later & (series.weights > 0)


def compare(
    case: Case, series: Sequence[Series], until: float | None = None
) -> tuple[tuple[Comparison, ...], list[str]]:
    """The comparisons, and the warnings of their one run."""
    grid = np.linspace(case.timeline.start, case.timeline.end, _CURVE_POINTS)
    dense = [replace(each, times=np.union1d(grid[grid < each.times[-1]], each.times)) for each in series]
    found = predict(case, dense)
    return tuple(
        Comparison(
            each,
            values[fine.times.searchsorted(each.times)],
            *split(case, each, until),
            np.stack([fine.times, values]),
        )
        for each, fine, values in zip(series, dense, found.values, strict=True)
    ), found.warnings


def relative_l2(parts: Iterable[tuple[str, Comparison, np.ndarray]]) -> dict[str, float]:
    """|model - observed| / |observed| over the chosen rows of all the parts with one name."""
    squares: dict[str, np.ndarray] = {}
    for name, each, rows in parts:
        if rows.any():
            observed = each.series.values[rows]
            sums = np.array([np.sum((each.model[rows] - observed) ** 2), np.sum(observed**2)])
            squares[name] = squares.get(name, 0) + sums
    return {name: float(np.sqrt(miss / size)) if size else np.nan for name, (miss, size) in squares.items()}
