"""Passes over the whole state, an array of shape (rows, nodes)."""

from __future__ import annotations

import numpy as np

from spatialdde.model.jit import summing_kernel
from spatialdde.solver.kernels.extremes import note_extremes
from spatialdde.solver.kernels.lanes import lane, larger, like, load, smaller

RESIDUAL, SIZE, NET, GROSS = range(4)  # the columns of what `measure` fills


@summing_kernel
def predict(
    states: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    unseen: np.ndarray,
    known: np.ndarray,
    out: np.ndarray,
) -> None:
    """From the last four states: the known part of the time derivative, and a first guess at the next state.

    The rows of `weights` give that known part, the extrapolation, and its last term. Where that term is large
    and the value too small for the tolerance to see, as ahead of a front, extrapolation would amplify noise
    unchecked: there the guess is the last state.
    """
    k0, k1 = weights[0, 0], weights[0, 1]
    g0, g1, g2, g3 = weights[1, 0], weights[1, 1], weights[1, 2], weights[1, 3]
    r0, r1, r2, r3 = weights[2, 0], weights[2, 1], weights[2, 2], weights[2, 3]
    for row in range(out.shape[0]):
        a, b, c, d = (
            states[slots[0], row],
            states[slots[1], row],
            states[slots[2], row],
            states[slots[3], row],
        )
        known_row, guess, small = known[row], out[row], unseen[row]
        for node in range(len(guess)):
            known_row[node] = k0 * a[node] + k1 * b[node]
        for node in range(len(guess)):
            last, size = a[node], abs(a[node])
            rough = abs(r0 * last + r1 * b[node] + r2 * c[node] + r3 * d[node]) > 0.1 * size
            ahead = g0 * last + g1 * b[node] + g2 * c[node] + g3 * d[node]
            guess[node] = last if rough & (size <= small) else ahead


@summing_kernel
def measure(residual: np.ndarray, u: np.ndarray, mass: np.ndarray, out: np.ndarray) -> None:
    """For each row: the squared L2 norms of the residual and of u, and the integrals of it and of |u|."""
    for row in range(len(u)):
        errors, values = residual[row], u[row]
        error, size, net, gross = 0.0, 0.0, 0.0, 0.0
        for node in range(len(mass)):
            weighted, amount = mass[node] * errors[node], mass[node] * abs(values[node])
            error += weighted * errors[node]
            size += amount * abs(values[node])
            net += weighted
            gross += amount
        out[row, RESIDUAL], out[row, SIZE], out[row, NET], out[row, GROSS] = error, size, net, gross


@summing_kernel
def settle(u: np.ndarray, excess: np.ndarray, t: float, tolerance: float, extremes: np.ndarray) -> None:
    """Take `excess` times |u| off each row, and note its extremes."""
    for row in range(len(u)):
        values, share = u[row], excess[row]
        for node in range(len(values)):
            values[node] -= share * abs(values[node])
        lows, highs = like(u, values[0]), like(u, values[0])
        for block in range(len(values) // 4):
            lows, highs = smaller(load(values, block), lows), larger(load(values, block), highs)
        low, high = values[0], values[0]
        for k in range(4):
            tail = values[max(0, len(values) - 1 - k)]
            low, high = min(low, lane(lows, k), tail), max(high, lane(highs, k), tail)
        note_extremes(extremes[row], low, high, t, tolerance, 0.0)
