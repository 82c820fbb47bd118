"""Whether fixed steps make the misfit too rough for a search to find its minimum.

The steps start afresh at a switch, so their error changes as the switch moves through one step. Let d be the
change of a parameter that moves it by a step. The residuals r wobble by w = r(p + c) - r(p) - J c, which is sampled
at thirds of d, and is worth a change of |w| / |J| in the parameter. A wave of that height and of period d turns
the misfit's slope round if it is higher than d / 2 pi.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from spatialdde.errors import InputError, SolveError
from spatialdde.inference.fit.least_squares import Point, Search
from spatialdde.solver.derivatives.moving_jumps import whole_steps

_EXACT = 1e-3  # of a step: a misfit that is worth less leaves no better minimum to find


def roughness_warnings(search: Search, errors: np.ndarray) -> Iterator[str]:
    """`errors` are the standard errors at the search's best point."""
    point = search.best
    assert point is not None
    steps = whole_steps(search.case_at(point.values), [each.key for each in search.unknowns])
    for k, each in enumerate(search.unknowns):
        slope = np.linalg.norm(point.jacobian[:, k])
        if each.key in steps and 0 < _EXACT * steps[each.key] * slope < np.sqrt(point.cost):
            doubt = _wobble(search, point, k, steps[each.key]) / slope
            if doubt > np.fmax(steps[each.key] / (2 * np.pi), errors[k]):
                yield (
                    f"the steps' own error hides the effect of {each.name}: they start afresh at the switch that "
                    f"it moves, so the misfit wobbles as much as for a change of {doubt:.2g}. The fit may have "
                    "ended in a false minimum, much further off than that. Fit again with a shorter [time] step."
                )


def _wobble(search: Search, point: Point, k: int, whole: float) -> float:
    """On the smoother side, as an observation just beside the switch is a true corner."""

    def size(change: float) -> float:
        values = point.values.copy()
        values[k] += change
        wobble = search.residuals(values) - point.residuals - change * point.jacobian[:, k]
        return float(np.linalg.norm(wobble))

    sides = []
    for third in (-whole / 3, whole / 3):
        with suppress(InputError, SolveError):
            sides.append(max(size(third), size(2 * third)))
    return min(sides, default=0.0)
