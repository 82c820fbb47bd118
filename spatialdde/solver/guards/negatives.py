"""The warning for species that go negative."""

import numpy as np

from spatialdde.model.expressions.graph import PAST, ordered
from spatialdde.solver.kernels.extremes import LOWEST, LOWEST_AT, NEGATIVE_FROM
from spatialdde.solver.stepping.scheme import Scheme


def negative_species(scheme: Scheme) -> list[str]:
    problem, extremes = scheme.problem, scheme.extremes
    case, signed = problem.case, problem.case.equations.scope.model.signed
    rows = [
        row
        for row, name in enumerate(case.species)
        if extremes[row, LOWEST] < 0 and name not in signed and problem.initial[row].min() >= 0
    ]
    if rows:  # a species that is the difference of equal terms is their rounding error, of either sign
        noise = scheme.present().rounding() * (scheme.t - problem.timeline.start) + 1e-12 * scheme.largest()
        rows = [row for row in rows if -extremes[row, LOWEST] > noise[row]]
    if not rows:
        return []
    parts = [
        f"{case.species[row]} goes negative at t = {extremes[row, NEGATIVE_FROM]:.6g} and reaches "
        f"{extremes[row, LOWEST]:.4g} at t = {extremes[row, LOWEST_AT]:.6g}"
        for row in rows
    ]
    first = min(rows, key=lambda row: extremes[row, NEGATIVE_FROM])
    if _has_delayed_loss(scheme, first):
        cause = "A delayed loss can do that to the true solution"
    else:
        cause = f"Check the equation of {case.species[first]}"
    cause += "" if problem.timeline.scheme == "adaptive" else ", but a step that is too long can do it too"
    return [
        f"{'; '.join(parts)}. {cause}; nothing was clipped. "
        "If a species may change sign, list it in [model] signed."
    ]


def _has_delayed_loss(scheme: Scheme, row: int) -> bool:
    """Whether the row's rate falls as one of its delayed terms rises, for some positive state."""
    rate = scheme.problem.system.rates[row]
    if not rate.varies & PAST:
        return False
    present, read = scheme.present(), set(ordered([rate]))
    sizes = scheme.largest()
    sizes = np.where(sizes > 0, sizes, 1.0)
    present.u = np.ones_like(present.u) * sizes[:, None] / 3
    present.delayed = (
        np.ones((1, present.u.shape[1])) * sizes[[tap.value.row for tap in scheme.past.nodes], None] / 3
    )
    before = present.rows([rate])
    for k, tap in enumerate(scheme.past.nodes):
        if tap not in read or not (scheme.past.taps.lag[k] or tap.value.kernel):
            continue
        present.delayed[k] *= 2
        if (present.rows([rate]) < before).any():
            return True
        present.delayed[k] /= 2
    return False
