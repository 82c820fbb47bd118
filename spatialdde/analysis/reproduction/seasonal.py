"""The reproduction number of a periodic system.

It is the R for which the infected neither grow nor decay over a period once the new infections are divided by R
(Bacaer and Guernaoui 2006; Wang and Zhao 2008; with delays, Zhao 2017).
"""

import math
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.periodic.grid import checked_period, later_change_warnings
from spatialdde.analysis.periodic.monodromy import Monodromy, Overflow
from spatialdde.analysis.periodic.orbit import SETTLED, finer_and_finer, rates_over, unsettled_warnings
from spatialdde.analysis.reproduction.next_generation import Generations
from spatialdde.analysis.stability.steady.search import describe_fields, rest_of
from spatialdde.errors import SolveError

_WIDEST = 30.0  # the logarithm of the largest number that is sought


class Seasonal(NamedTuple):
    value: float
    profile: np.ndarray
    warnings: list[str]
    notes: list[str]


def seasonal_number(generations: Generations, period: float) -> Seasonal:
    """The others keep their state, unless their own rates change with the seasons. Then they follow those."""
    case, counts = generations.case, generations.counts
    rest = rest_of(case, counts.base, generations.t, is_frozen=False)
    period, infected = checked_period(rest.equations, period), generations.rows_of(rest.equations)
    others = np.setdiff1d(np.arange(len(rest.state)), generations.rows)
    rates = rates_over(rest, period)[:, others]
    follows = bool((np.ptp(rates, axis=0) > rest.noise[others, None]).any())
    fixed = {} if follows else generations.fixed(rest.equations)
    logarithm, change, vector = 0.0, math.inf, np.ones(1)
    for level, orbit in enumerate(finer_and_finer(rest, period, others if follows else None)):
        traced = orbit._replace(states=generations.with_a_trace(rest.equations, orbit.states))
        series = [
            traced.linearised(infected, roots, fixed)
            for roots in (None, generations.gains_of(rest.equations))
        ]
        monodromy = Monodromy(orbit.grid, series, infected)
        if not any(each.local.count_nonzero() or each.has_rest for each in series[1]):
            logarithm, change = -math.inf, 0.0
        if not level and _growth(monodromy, math.inf)[0] > -1e-9:
            raise generations.never_removed()
        if logarithm > -math.inf:
            found, vector = _threshold(monodromy, logarithm, min(0.5, 0.02 if level == 1 else change))
            change = 0.0 if found == -math.inf else abs(found - logarithm) if level else math.inf
            logarithm = found
        if change < SETTLED:
            break
    profile = np.zeros(rest.state.size)
    profile[monodromy.kept] = np.abs(vector[-len(monodromy.kept) :]) * monodromy.scales
    profile = rest.equations.fields_of(profile.reshape(rest.state.shape)).sum(axis=0)
    notes = ["The local numbers are for the means of the rates over a period."] * bool(case.mesh)
    if follows:
        fields = dict(
            zip(case.species, rest.equations.fields_of(orbit.states).transpose(1, 0, 2), strict=True)
        )
        notes.append(f"Without the infected, the others repeat with the seasons: {describe_fields(fields)}.")
    problems = [
        *later_change_warnings(rest.equations, period),
        *unsettled_warnings("the number", change, orbit),
    ]
    return Seasonal(math.exp(logarithm), profile / profile.max(), [*orbit.loss_warnings(), *problems], notes)


def _growth(
    monodromy: Monodromy, logarithm: float, start: np.ndarray | None = None
) -> tuple[float, np.ndarray | None]:
    """Over a period, with the new infections divided by the exponential of that."""
    monodromy.weigh([1.0, math.exp(-logarithm) - 1])
    try:
        values, vector = monodromy.multipliers(1, start)
    except Overflow:
        return 700.0, start
    return math.log(abs(values[0]) + 1e-300), vector


def _threshold(monodromy: Monodromy, guess: float, step: float) -> tuple[float, np.ndarray]:
    from scipy.optimize import brentq

    known: dict[float, float] = {}
    vector: np.ndarray | None = None

    def growth(logarithm: float) -> float:
        nonlocal vector
        if logarithm not in known:
            start = None if vector is None else vector.real + vector.imag
            known[logarithm], vector = _growth(monodromy, logarithm, start)
        return known[logarithm]

    near, way = guess, 1 if growth(guess) > 0 else -1
    while growth(near + way * step) * way > 0:
        near, step = near + way * step, min(2 * step, 1.0)
        if near < -_WIDEST:
            return -math.inf, np.ones(1)
        if near > _WIDEST:
            raise SolveError(
                "the infected grow over a period however few the new infections. Use `stability`."
            )
    found = brentq(growth, near, near + way * step, xtol=1e-10)
    assert vector is not None
    return found, vector
