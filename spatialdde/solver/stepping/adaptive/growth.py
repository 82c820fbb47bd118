"""How fast small values change on a mesh: ahead of a front, and in a trough.

A value far ahead of a front is too small for any norm, yet decides when the front arrives. Only the part of that
edge matters which changes at up to twice the reactions' rate of growth: that is the rate of a pulled front, and
what changes faster is overtaken. So the error control follows small values at such places, and to that rate.
"""

import math
from collections.abc import Iterable

import numpy as np

from spatialdde.solver.algebra.picard import Picard
from spatialdde.solver.kernels.multistep import STRETCH
from spatialdde.solver.stepping.adaptive.formula import VariableBdf

_RUNG = math.sqrt(2)
_MOST_RUNGS = 60


def growth_rates(
    picard: Picard, u: np.ndarray, times: Iterable[float], slowest: float, fastest: float
) -> np.ndarray:
    """For each stretch of nodes, the fastest growth from `slowest` to `fastest` at any of `times`, or else 0.

    With J the sum of the Jacobians of all delays at the state `u`, growth is faster than a where a - J has a pivot
    that is not positive. Rates are tried on a ladder, and the result is midway to the next rung.
    """
    firsts = np.arange(0, u.shape[1], STRETCH)
    rates = np.zeros(len(firsts))
    for t in times:
        a = slowest
        for _ in range(_MOST_RUNGS):
            picard.factor_undelayed(t, u, u, a)
            growing = np.minimum.reduceat(picard.least_pivot, firsts) <= 0
            rates[growing] = np.maximum(rates[growing], a * math.sqrt(_RUNG))
            a *= _RUNG
            if a > fastest or not growing.any():
                break
    return rates


def fastest_decay(formula: VariableBdf, floors: np.ndarray, spent: np.ndarray, plunge: float) -> float:
    """The largest rate at which a species has fallen at some node, steadily over the last three steps.

    Growth may return there, and its timing then depends on the depth. Values below their `floors` do not count,
    nor those below `spent` that fall faster than `plunge`.
    """
    states = formula.states[formula.slots[:4], : len(floors)]
    rates = np.log(states[1:] / states[:-1]) / np.array(formula.steps[:3])[:, None, None]
    slowest, sizes = rates.min(axis=0), np.abs(states[0])
    steady = (rates.max(axis=0) < 1.2 * slowest) & (sizes > floors[:, None])
    return float(rates[0].max(initial=0.0, where=steady & ((sizes > spent[:, None]) | (slowest < plunge))))
