"""The delays' transforms on a box, as rational functions with common poles. That makes the problem linear in z.

SciPy's AAA takes one function at a time, and cannot keep the approximation real. This is the set-valued form of
Lietaert, Meerbergen, Perez and Vandereycken (2022), in theta = 1 / (z - shift):

    K(z) - K(shift) = sum_i w_i (K(z_i) - K(shift)) / (theta - theta_i) / (1 + sum_i w_i / (theta - theta_i)).
"""

from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.roots.winding import Box, Unresolved
from spatialdde.solver.space.semidiscrete.linear import Reading

_TOLERANCE, _ACCEPTED = 1e-12, 1e-8  # of each function's largest value on the box
_MOST_POINTS, _MOST_FUNCTIONS, _LAGS = 60, 16, 7


class Realisation(NamedTuple):
    """For theta y = dynamics y + inputs x, a leaf's K(z) - K(shift) times x is its `outputs` times y."""

    dynamics: np.ndarray
    inputs: np.ndarray
    outputs: list[np.ndarray]  # each as (points, lags)


def realised(readings: list[Reading], shift: complex, box: Box) -> Realisation:
    """Real, if the shift is real. The box is then symmetric."""
    if not readings:
        return Realisation(np.zeros((0, 0)), np.zeros(0), [])
    is_real = not shift.imag
    z = _outline(box, max(each.reach for each in readings), is_real)

    def changes(reading: Reading, at: np.ndarray) -> np.ndarray:
        values = reading.transform(np.append(at, shift))[0]
        return values[:-1] - values[-1]

    samples = np.hstack([changes(each, z) for each in _representatives(readings)])
    sizes = np.abs(samples).max(axis=0)
    chosen, weights = _fitted(1 / (z - shift), samples / np.maximum(sizes, 1e-3), is_real)
    points = z[chosen]
    dynamics = np.diag(1 / (points - shift)) - weights
    with np.errstate(all="ignore"):
        if box.holds(shift + 1 / np.linalg.eigvals(dynamics)).any():
            raise Unresolved
    inputs, outputs = (
        np.ones(len(points), complex),
        [weights[:, None] * changes(each, points) for each in readings],
    )
    if not is_real:
        return Realisation(dynamics, inputs, outputs)
    basis = np.eye(len(points), dtype=complex)  # the real and imaginary parts stand for a conjugate pair
    for k in np.flatnonzero(points.imag > 0):
        basis[k : k + 2, k : k + 2] = [[1, 1j], [1, -1j]]
    back = np.linalg.inv(basis)
    return Realisation(
        (back @ dynamics @ basis).real, (back @ inputs).real, [(basis.T @ each).real for each in outputs]
    )


def _representatives(readings: list[Reading]) -> list[Reading]:
    by_reach = sorted(readings, key=lambda each: each.reach)
    some = [
        by_reach[k] for k in np.unique(np.linspace(0, len(by_reach) - 1, _MOST_FUNCTIONS).round().astype(int))
    ]
    shares = (1 - np.cos(np.linspace(0, np.pi, 3 * _LAGS))) / 2
    return [each._replace(lag=np.unique(each.lag.min() + np.ptp(each.lag) * shares)) for each in some]


def _outline(box: Box, reach: float, is_real: bool) -> np.ndarray:
    """If real: the two points on the axis, and then conjugate pairs. A kernel may have a pole to the left."""
    left, right, bottom, top = box
    width, bottom = right - left, 0.0 if is_real else bottom
    up = np.linspace(bottom, top, int(40 + 4 * (top - bottom) * reach))
    near_the_axis = top * np.geomspace(1e-4, 1, 30)
    up = np.union1d(up, [each for each in (*near_the_axis, *-near_the_axis) if bottom < each < top])[1:-1]
    along = left + width * np.union1d(
        np.linspace(0, 1, 20), np.geomspace(min(0.01, 0.05 / (width * reach)), 1, 50)
    )
    z = np.concatenate([left + 1j * up, along + 1j * top, right + 1j * np.linspace(bottom, top, 16)[1:-1]])
    if is_real:
        return np.concatenate([[left, right], np.column_stack([z, z.conj()]).ravel()])
    return np.append(z, along + 1j * bottom)


def _fitted(theta: np.ndarray, samples: np.ndarray, is_real: bool) -> tuple[list[int], np.ndarray]:
    """Each new point is where the error is largest. A degree too many would bring a spurious pole."""

    def fit(chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
        others = np.setdiff1d(np.arange(len(theta)), chosen)
        cauchy = 1 / (theta[others, None] - theta[chosen])
        loewner = (samples[chosen].T[:, None] - samples[others].T[:, :, None]) * cauchy
        matrix = (loewner / np.abs(cauchy).sum(axis=1)[:, None]).reshape(-1, len(chosen))
        right = (samples[others].T / np.abs(cauchy).sum(axis=1)).ravel()
        norms = np.linalg.norm(matrix, axis=0) + 1e-300
        weights = np.linalg.lstsq(matrix / norms, right, rcond=1e-15)[0] / norms
        if is_real:
            weights = (weights + weights[[chosen.index(k if k < 2 else k ^ 1) for k in chosen]].conj()) / 2
        errors = np.zeros(len(theta))
        fitted = (cauchy * weights) @ samples[chosen] / (1 + cauchy @ weights)[:, None]
        errors[others] = np.abs(fitted - samples[others]).max(axis=1)
        return weights, np.nan_to_num(errors, nan=np.inf)

    chosen: list[int] = []
    errors, best = np.abs(samples).max(axis=1), (np.inf, chosen, np.empty(0))
    while len(chosen) < _MOST_POINTS and not (best[0] < _ACCEPTED and len(chosen) > len(best[1]) + 3):
        worst = 2 * is_real + int(errors[2 * is_real :].argmax())
        trials = [[*chosen, 0], [*chosen, worst & ~1, worst | 1]] if is_real else [[*chosen, worst]]
        for chosen in trials:
            weights, errors = fit(chosen)
            best = (errors.max(), chosen, weights) if errors.max() < best[0] / 2 else best
            if errors.max() < _TOLERANCE:
                return chosen, weights
    if not best[0] < _ACCEPTED:
        raise Unresolved
    return best[1], best[2]
