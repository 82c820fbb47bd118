"""The Laplacian eigenvalues at which a characteristic root crosses a vertical line.

The mode with eigenvalue mu has the root z where det(M(z) + mu D) = 0. Read the other way, each z on the
line gives a few complex mu, and a root crosses wherever one of them is real. Between two crossings the
number of roots beyond the line is constant, so even a very narrow Turing band shows.
"""

import numpy as np

from spatialdde.analysis.stability.roots.characteristic import Characteristic

_MOST_POINTS = 100_000
_TURN = 0.2  # radians that the angle of a mu may change between two points


def crossings(equation: Characteristic, diffusion: np.ndarray, real: float) -> np.ndarray:
    """The positive eigenvalues at which a root has, or very nearly has, the real part `real`.

    Each dip of |arg mu(real + i y)| below 0.4 is narrowed in y, by 12 rounds on 11 points. It gives Re mu if it
    ends below 0.02.
    """
    with np.errstate(all="ignore"):
        heights, angles = _sweep(equation, diffusion, real)
        size = np.pad(np.abs(angles), ((1, 1), (0, 0)), constant_values=np.inf)
        dips = (size[1:-1] < 2 * _TURN) & (size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:])
        places, branches = np.nonzero(dips)
        if not len(places):
            return np.empty(0)
        low, high = heights[np.maximum(places - 1, 0)], heights[np.minimum(places + 1, len(heights) - 1)]
        every = np.arange(len(places))
        for _ in range(12):
            points = np.linspace(low, high, 11, axis=1)
            values = _eigenvalues(equation, diffusion, real + 1j * points.ravel())
            values = values.reshape(*points.shape, -1)[every, :, branches]
            best = np.abs(np.angle(values)).argmin(axis=1)
            low, high = points[every, np.maximum(best - 1, 0)], points[every, np.minimum(best + 1, 10)]
    found = values[every, best]
    return np.unique(found.real[(found.real > 0) & (np.abs(np.angle(found)) < 0.02)])


def _sweep(equation: Characteristic, diffusion: np.ndarray, real: float) -> tuple[np.ndarray, np.ndarray]:
    """arg mu(real + i y) for y from 0 to 1.05 height_bound, halving each interval over which one turns by > 0.2."""
    top = 1.05 * equation.height_bound(real)
    count = int(min(60 + 4 * top * equation.reach * equation.size, _MOST_POINTS))
    heights = np.unique(top * np.append(np.linspace(0, 1, count), np.geomspace(1e-8, 1, 40)))
    angles = np.angle(_eigenvalues(equation, diffusion, real + 1j * heights))
    for _ in range(10):
        (fast,) = np.nonzero((np.abs(np.diff(angles, axis=0)) > _TURN).any(axis=1))
        if not len(fast) or len(heights) > 3 * _MOST_POINTS:
            break
        middles = (heights[fast] + heights[fast + 1]) / 2
        between = np.angle(_eigenvalues(equation, diffusion, real + 1j * middles))
        heights, angles = np.insert(heights, fast + 1, middles), np.insert(angles, fast + 1, between, axis=0)
    return heights, angles


def _eigenvalues(equation: Characteristic, diffusion: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The mu for each z, in the order of their angles. Species that stay put are eliminated first.

    They are the eigenvalues of -D^-1 (M_mm - M_ms M_ss^+ M_sm): the Schur complement, for m moving and s still.
    """
    matrix, moves = equation.matrices(z)[0], diffusion > 0
    rows, still = matrix[:, moves], matrix[:, ~moves]
    reduced = rows[:, :, moves]
    if not moves.all():
        reduced = reduced - rows[:, :, ~moves] @ np.linalg.pinv(still[:, :, ~moves]) @ still[:, :, moves]
    reduced = np.nan_to_num(-reduced / diffusion[moves, None])
    values = reduced[:, 0] if moves.sum() == 1 else np.linalg.eigvals(reduced)
    return np.take_along_axis(values, np.angle(values).argsort(axis=1), axis=1)
