"""What a least-squares optimum says about its parameters.

With the Jacobian J of the m scaled residuals r by p free parameters, the covariance is s^2 (J'J)^-1, where
s^2 = r'r / (m - p), or 1 if every sd is stated. It comes from the singular values of J with unit columns:
a small one belongs to a combination of parameters whose effects cancel.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spatialdde.inference.data.observations import Series
from spatialdde.inference.fit.least_squares import Point, holding_bounds
from spatialdde.inference.fit.unknowns import Unknown

_SINGULAR = 1e-5  # about the accuracy of a sensitivity
_COLLINEAR = 0.1
_VAGUE = 0.5  # a standard error, as a share of the value
_PART = 0.1  # of a unit vector: a smaller component takes no part in it


class Uncertainty(NamedTuple):
    errors: np.ndarray  # NaN at a bound, infinite where the data say nothing
    correlation: np.ndarray
    inseparable: list[list[str]]
    warnings: list[str]


def uncertainty(point: Point, unknowns: Sequence[Unknown], series: Sequence[Series]) -> Uncertainty:
    names, count = np.array([each.name for each in unknowns]), len(unknowns)
    slopes = np.linalg.norm(point.jacobian, axis=0)
    sizes = np.array(
        [max(abs(each.start), abs(value)) or 1 for each, value in zip(unknowns, point.values, strict=True)]
    )
    idle = slopes * sizes <= 1e-10 * (slopes * sizes).max()
    held = ~np.isnan(holding_bounds(point, unknowns)) & ~idle
    free = np.flatnonzero(~idle & ~held)
    result = Uncertainty(np.where(held, np.nan, np.inf), np.full((count, count), np.nan), [], [])
    if len(free):
        _add_errors(result, point, free, names, series)
    result.warnings.extend(_remarks(point, unknowns, result, idle, held))
    if _runs_in_streaks(point, series):
        result.warnings.append(
            "successive residuals are alike, as for cumulative counts or a model that misses something. "
            "The standard errors assume independent errors, and so are too small."
        )
    return result


def _add_errors(
    result: Uncertainty, point: Point, free: np.ndarray, names: np.ndarray, series: Sequence[Series]
) -> None:
    """With U S V' the SVD of J with unit columns: error_k = s sqrt(sum_j (V_kj / S_j)^2) / |J_k|.

    Only the S_j above 1e-5 count, in the sum and as p in s^2.
    """
    slopes = np.linalg.norm(point.jacobian[:, free], axis=0)
    _, singular, directions = np.linalg.svd(point.jacobian[:, free] / slopes, full_matrices=False)
    seen = singular > _SINGULAR
    spare = len(point.residuals) - seen.sum()
    is_stated = all(each.sd is not None for each in series)
    noise = 1.0 if is_stated else np.sqrt(point.cost / spare) if spare else np.nan
    spreads = directions[seen] / singular[seen, None]
    inverse = spreads.T @ spreads
    scales = np.sqrt(np.diag(inverse))
    lost = np.linalg.norm(directions[~seen], axis=0) > 1e-3
    result.errors[free] = np.where(lost, np.inf, noise * scales / slopes)
    known = np.ix_(free[~lost], free[~lost])
    result.correlation[known] = (inverse / np.outer(scales, scales))[np.ix_(~lost, ~lost)]
    groups = [lost]
    for value, direction in zip(singular[seen], np.abs(directions[seen]), strict=True):
        is_vague = noise * direction / value > _VAGUE * slopes * np.abs(point.values[free])
        if value < _COLLINEAR and (is_vague & (direction > _PART)).sum() > 1:
            groups.append(direction > _PART)
    result.inseparable.extend(names[free[group]].tolist() for group in groups if group.any())


def _remarks(
    point: Point, unknowns: Sequence[Unknown], result: Uncertainty, idle: np.ndarray, held: np.ndarray
) -> Iterator[str]:
    for group in result.inseparable:
        yield (
            f"the data cannot separate {_listed(group)}: a change in one is made up for by the rest. "
            "Fix one of them, or observe more."
        )
    explained = {name for group in result.inseparable for name in group}
    for each, value, error, is_idle, is_held in zip(
        unknowns, point.values, result.errors, idle, held, strict=True
    ):
        if is_idle:
            yield f"the fitted observations do not depend on {each.name}, so its value says nothing."
        elif is_held:
            bound = min(each.low, each.high, key=lambda end: abs(end - value))
            yield (
                f"{each.name} ends at its bound {bound:g}, and has no standard error. "
                "Bounds are set under [fit.parameters]."
            )
        elif error > abs(value) and each.name not in explained:
            yield f"the data hardly determine {each.name}: its standard error is larger than its value."


def _runs_in_streaks(point: Point, series: Sequence[Series]) -> bool:
    """Whether the residuals' lag-one autocorrelation is high, unless they are only the solver's error.

    High is sum(r_i r_(i+1)) / sum(r_i^2) > max(0.5, 3 / sqrt(m)), with the pairs taken within each series.
    """
    parts = np.split(point.residuals, np.cumsum([len(each.times) for each in series])[:-1])
    effect = np.linalg.norm(point.jacobian * point.values)
    alike = sum(part[1:] @ part[:-1] for part in parts)
    threshold = max(0.5, 3 / np.sqrt(len(point.residuals)))
    return bool(np.sqrt(point.cost) > 1e-4 * effect and alike > threshold * point.cost)


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
