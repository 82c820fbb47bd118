"""First values for the characteristic roots: the eigenvalues of the system, collocated along its history."""

import numpy as np

from spatialdde.analysis.stability.roots.characteristic import Characteristic

_LARGEST = 160  # unknowns along the history; what these do not resolve, counting finds


def collocated_roots(equation: Characteristic, wanted: int) -> np.ndarray:
    """The history of each delayed species is a polynomial on Chebyshev points.

    Its values u_k at the lags s_k = reach (1 - cos(pi k / n)) / 2 follow du_k/dt = -sum_j D_kj u_j for k > 0, with
    D the differentiation matrix, and u_0 follows the equation itself.

    About one point per radian that a root turns through over the delay resolves it, and the bound on the
    roots of the right half-plane says how many radians that can be: n = 10 + 2 wanted + height_bound(0) reach,
    but at most 160 over the number of delayed species, and at least 6.
    """
    size, reach = equation.size, equation.reach
    read = np.flatnonzero(np.any(list(equation.delayed.values()), axis=(0, 1)))
    needed = 10 + 2 * wanted + equation.height_bound(0.0) * reach
    degree = int(max(6, min(needed, _LARGEST / len(read))))
    lags = reach * (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]

    # The unknowns: all species now, then the delayed ones at each later point.
    places = np.vstack([read, size + np.arange(degree * len(read)).reshape(degree, -1)]).ravel()
    generator = np.zeros((size + degree * len(read),) * 2)
    generator[:size, :size] = equation.instant
    generator[size:, places] = np.kron(-_differentiation(lags, weights)[1:], np.eye(len(read)))
    for (lag, spread), matrix in equation.delayed.items():
        offsets, shares = spread.quadrature() if spread else (np.zeros(1), np.ones(1))
        average = shares @ _interpolation(lags, weights, np.minimum(lag + offsets, reach))
        generator[:size, places] += np.kron(average, matrix[:, read])
    return np.linalg.eigvals(generator).astype(complex)


def _differentiation(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The barycentric differentiation matrix: D_ij = (w_j / w_i) / (x_i - x_j), and each row adds up to 0."""
    matrix = weights / weights[:, None] / (points[:, None] - points + np.diag(np.full(len(points), np.inf)))
    return matrix - np.diag(matrix.sum(axis=1))


def _interpolation(points: np.ndarray, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The barycentric formula, one row per target x: l_j = (w_j / (x - x_j)) / sum_k (w_k / (x - x_k))."""
    distances = (targets[:, None] - points) / points[-1]
    terms = weights / np.where(distances == 0, 1e-200, distances)
    return terms / terms.sum(axis=1, keepdims=True)
