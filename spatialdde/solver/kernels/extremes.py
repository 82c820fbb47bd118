"""Following how far each species goes below zero."""

import numpy as np

from spatialdde.model.compile.jit import helper

HIGHEST, LOWEST, LOWEST_AT, NEGATIVE_FROM = range(4)  # the columns of `extremes`
NEAR_FLOOR = 100.0  # within this factor of its absolute tolerance, a value may be a percent off


def no_extremes(rows: int) -> np.ndarray:
    return np.tile([0.0, 0.0, np.nan, np.nan], (rows, 1))


@helper
def note_extremes(extremes: np.ndarray, low: float, high: float, t: float, rtol: float, atol: float) -> None:
    """A value counts as negative once it is further below zero than the solver's own error.

    That is, once low < -10 (atol + rtol highest), with the highest value so far.
    """
    extremes[HIGHEST] = max(extremes[HIGHEST], high)
    if low < extremes[LOWEST] and low < -10 * (atol + rtol * extremes[HIGHEST]):
        if extremes[LOWEST] == 0:
            extremes[NEGATIVE_FROM] = t
        extremes[LOWEST], extremes[LOWEST_AT] = low, t
