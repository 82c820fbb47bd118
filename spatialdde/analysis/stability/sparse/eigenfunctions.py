"""The shape of the disturbance that goes with a root."""

import numpy as np

from spatialdde.solver.space.semidiscrete.linear import Linear
from spatialdde.solver.space.semidiscrete.maps import Product


def _beside(linear: Linear, root: complex) -> complex:
    """Where a root's matrix is inverted. GMRES cannot go as near as a factorisation."""
    return root + (1e-6 if linear.has_rest else 1e-9) * (
        min(linear.rate, 1 / (linear.reach or 1e-300)) + abs(root)
    )


def near_inverse(linear: Linear, root: complex) -> Product:
    return linear.at(_beside(linear, root if root.imag else root.real)).inverse()


def eigenfunctions(linear: Linear, root: complex, copies: int = 1) -> np.ndarray:
    """As (copies, unknowns), by inverse iteration. The largest entry of each, in its row's scale, is that scale."""
    solve, z = near_inverse(linear, root), root if root.imag else root.real
    vectors = np.random.default_rng(0).normal(size=(copies, len(linear.scales)))
    for _ in range(3):
        moved = [solve(linear.slope(z, linear.scales * each)) / linear.scales for each in vectors]
        vectors = np.linalg.qr(np.array(moved).T)[0].T
    return linear.scales * vectors / vectors[np.arange(copies), np.abs(vectors).argmax(axis=1), None]


def refined(linear: Linear, root: complex, vector: np.ndarray) -> tuple[complex, np.ndarray]:
    """Newton's method on T(z) v = 0, from a root of a problem close by."""
    weights = vector.conj() / linear.scales**2
    for _ in range(8):
        aside = _beside(linear, root)
        moved = linear.at(aside).inverse()(linear.slope(aside, vector))
        step = (weights @ vector) / (weights @ moved)
        root, vector, change = aside - step, step * moved, abs(aside - step - root)
        if change < 1e-9 * (linear.rate + abs(root)):
            break
    return root, vector
