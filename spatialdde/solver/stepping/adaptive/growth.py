"""How fast the reactions amplify small values, as ahead of a front.

A value far ahead of a front is too small for any norm, yet decides when the front arrives. Only the part of that
edge matters which changes at up to twice the reactions' rate of growth: that is the rate of a pulled front, and
what changes faster is overtaken. So the error control follows small values at such places, and to that rate.
"""

import math
from collections.abc import Iterable

import numpy as np

from spatialdde.solver.algebra.picard import Picard
from spatialdde.solver.kernels.accuracy.multistep import STRETCH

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
