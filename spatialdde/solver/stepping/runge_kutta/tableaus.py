"""Butcher tableaus: the Dormand-Prince 5(4) pair, the classical RK4, and Radau IIA of order 7.

k_i = f(t + c_i h, u + h sum_j a_ij k_j) with c_i = sum_j a_ij, and u_new = u + h sum_j b_j k_j with b the last row
of a. The error estimate is h sum_j error_j k_j.
"""

import numpy as np
from numpy.polynomial import legendre

from spatialdde.solver.kernels.runge_kutta.state import Tableau


def _tableau(rows: list[list[float]], error: list[float], bulge: list[float]) -> Tableau:
    a = np.array([row + [0.0] * (len(error) - len(row)) for row in [[], *rows]])
    return Tableau(a, np.round(a.sum(axis=1), 15), np.array(error), np.array(bulge), np.empty((0, 4)))


# Dormand and Prince (1980), with the dense output of Shampine (1986).
DORMAND_PRINCE = _tableau(
    [
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ],
)
RK4 = _tableau([[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]], [0.0] * 5, [0.0] * 5)


def _radau() -> Tableau:
    """Collocation at the zeros of P_4 - P_3 on the step (Hairer and Wanner 1996), after the first slope.

    The solution within a step is the collocation polynomial, of degree 4. Its error is about h / 10 times the
    difference between its slope at the start and that first slope. This is not damped for a stiff species, as the
    delays read the whole polynomial and not only its end.
    """
    c = np.r_[(legendre.legroots([0, 0, 0, -1, 1])[:3] + 1) / 2, 1.0]
    slopes = np.linalg.inv(np.vander(c, increasing=True)).T  # each stage's Lagrange polynomial, by powers
    dense = np.ascontiguousarray(np.vstack([np.zeros(4), slopes / np.arange(1, 5)]))
    c = np.r_[0.0, c]
    return Tableau(
        c[:, None] ** np.arange(1, 5) @ dense.T, c, np.r_[1.0, -slopes[:, 0]] / 10, np.zeros(5), dense
    )


RADAU = _radau()
