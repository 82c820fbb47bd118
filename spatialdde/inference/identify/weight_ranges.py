"""What the data determine: the ranges of the weights and the mean delay that fit about as well as the best."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spatialdde.inference.identify.simplex import Point, least_on_simplex

LEVEL = 0.95
# With this many the objective may about double. Residuals in long runs are a systematic miss and no noise,
# and to count them as fewer would admit weights that fit plainly worse.
_FEWEST_ROWS = 7


class Region:
    """The weights v with |A v|^2 <= the least objective + t^2 s^2: the linearised likelihood's profile.

    s^2 is the mean squared residual, each row counted by how strongly it depends on the weights. A model that
    misses the data leaves runs of like residuals, which carry less information than independent ones. With
    their lag-one correlation rho, n rows count as n (1 - rho) / (1 + rho), in s^2 and in Student's t.
    """

    def __init__(self, best: Point, lengths: Sequence[int], accuracy: float) -> None:
        """With q_i the variance of row i of J, k = sum(q)^2 / sum(q^2), and p + 1 weights that are not zero:

            s^2 = sum(q r^2) / sum(q) * n / (n - p) * n / n_eff
            rho = max(c + (p (1 + c) + 2 c) / k, 0), with c the lag-one correlation of r sqrt(q)
            n_eff = max(n (1 - rho) / (1 + rho), min(n, 7))

        t is Student's 97.5% point for min(max(n_eff k / n, 7) - 1, n - p) degrees of freedom.
        """
        from scipy.special import stdtrit

        residuals, rows = best.residuals, len(best.residuals)
        influence = best.jacobian.var(axis=1) + 1e-300
        used = np.count_nonzero(best.weights) - 1
        variance = np.average(residuals**2, weights=influence) * rows / max(rows - used, 1)
        rho = _correlation(np.split(residuals * np.sqrt(influence), np.cumsum(lengths)[:-1]))
        telling = 1 / np.sum((influence / influence.sum()) ** 2)  # the number of rows that s^2 rests on
        # The fit absorbs the smoothest part of the noise, so the residuals understate rho by about this.
        rho = max(rho + (used * (1 + rho) + 2 * rho) / telling, 0.0)
        self.independent_rows = effective = max(rows * (1 - rho) / (1 + rho), min(rows, _FEWEST_ROWS))
        freedom = min(max(effective * telling / rows, _FEWEST_ROWS) - 1, max(rows - used, 1))
        margin = stdtrit(freedom, (1 + LEVEL) / 2) ** 2 * variance * rows / effective
        self._matrix = np.linalg.qr(best.corners, mode="r")
        self._best, self._margin = best.weights, max(margin, accuracy**2) if rows > used + 1 else 1e30
        self._least = self._objective(best.weights)

    def range_of(self, coefficients: np.ndarray) -> tuple[float, float]:
        """The least and the greatest value of coefficients . v in the region."""
        if not np.isfinite(coefficients).all():
            return math.nan, math.nan
        return -self._greatest(-coefficients) + 0.0, self._greatest(coefficients)

    def _greatest(self, coefficients: np.ndarray) -> float:
        """Pull v towards the greatest coefficient by a penalty, as hard as keeps it in the region.

        v minimises |A v|^2 + margin (exp(x) g.v / g.best)^2, with g = max(coefficients) - coefficients. Brent's
        method finds the x from -1 to 12 at which |A v|^2 = the least objective + margin.
        """
        from scipy.optimize import brentq

        shortfall = coefficients.max() - coefficients
        now = shortfall @ self._best
        if now == 0:
            return float(coefficients.max())

        def pulled(strength: float) -> np.ndarray:
            row = math.exp(strength) * math.sqrt(self._margin) / now * shortfall
            return least_on_simplex(np.vstack([self._matrix, row]))

        def excess(strength: float) -> float:
            return math.log(max((self._objective(pulled(strength)) - self._least) / self._margin, 1e-9))

        low, high = -1.0, 12.0  # at the first, the whole penalty is below the margin
        if excess(high) <= 0:
            return float(coefficients @ pulled(high))
        if excess(low) >= 0:  # by rounding alone
            return float(coefficients @ pulled(low))
        return float(coefficients @ pulled(brentq(excess, low, high, xtol=2e-3)))

    def _objective(self, weights: np.ndarray) -> float:
        return float(np.sum((self._matrix @ weights) ** 2))


def _correlation(series: Sequence[np.ndarray]) -> float:
    """The lag-one autocorrelation, sum(r_i r_(i+1)) / sum(r_i^2), with the pairs taken within each series."""
    whole = sum(part @ part for part in series)
    return sum(part[1:] @ part[:-1] for part in series) / whole if whole else 0.0
