"""The Laplacian eigenvalues at which a characteristic root crosses a vertical line.

The mode with eigenvalue mu has the root z where det(M(z) + mu D) = 0. Read the other way, each z on the
line gives a few complex mu, and a root crosses wherever one of them is real. Between two crossings the
number of roots beyond the line is constant, so even a very narrow Turing band shows.
"""

import numpy as np

from spatialdde.analysis.stability.roots.characteristic import Characteristic

Diffusion = np.ndarray | Characteristic  # each species' own, or all that there is between them, also delayed
_MOST_POINTS = 100_000
_TURN = 0.2  # radians that the angle of a mu may change between two points


def crossings(
    equation: Characteristic, diffusion: Diffusion, real: float, top: float | None = None
) -> np.ndarray:
    """The positive eigenvalues at which a root has, or very nearly has, the real part `real`.

    Each dip of |arg mu(real + i y)| below 0.4 is narrowed in y, by 12 rounds on 11 points. It gives Re mu if it
    ends below 0.02. `top` bounds the roots' heights, where `diffusion` may raise them.
    """
    with np.errstate(all="ignore"):
        heights, angles = _sweep(
            equation, diffusion, real, 1.05 * (equation.height_bound(real) if top is None else top)
        )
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


def _sweep(
    equation: Characteristic, diffusion: Diffusion, real: float, top: float
) -> tuple[np.ndarray, np.ndarray]:
    """arg mu(real + i y) for y from 0 to `top`, halving each interval over which one turns by > 0.2."""
    reach = max(equation.reach, diffusion.reach if isinstance(diffusion, Characteristic) else 0.0)
    count = int(min(60 + 4 * top * reach * equation.size, _MOST_POINTS))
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


def _eigenvalues(equation: Characteristic, diffusion: Diffusion, z: np.ndarray) -> np.ndarray:
    """The mu for each z, in the order of their angles. Species that stay put are eliminated first.

    They are the eigenvalues of -D^-1 (M_mm - M_ms M_ss^+ M_sm): the Schur complement, for m moving and s still.
    """
    matrix = equation.matrices(z)[0]
    if isinstance(diffusion, Characteristic):  # D(z) may be singular, so these are -1 / those of M^-1 D
        spreading = z[:, None, None] * np.eye(equation.size) - diffusion.matrices(z)[0]
        inverses = np.linalg.eigvals(np.nan_to_num(np.linalg.pinv(np.nan_to_num(matrix), 0.0) @ spreading))
        is_finite = np.abs(inverses) > 1e-13 * np.abs(inverses).max(axis=1, keepdims=True)
        return _by_angle(np.where(is_finite, -1 / inverses, -1.0))
    moves = diffusion > 0
    rows, still = matrix[:, moves], matrix[:, ~moves]
    reduced = rows[:, :, moves]
    if not moves.all():
        reduced = reduced - rows[:, :, ~moves] @ np.linalg.pinv(still[:, :, ~moves]) @ still[:, :, moves]
    reduced = np.nan_to_num(-reduced / diffusion[moves, None])
    return _by_angle(reduced[:, 0] if moves.sum() == 1 else np.linalg.eigvals(reduced))


def _by_angle(values: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, np.angle(values).argsort(axis=1), axis=1)
