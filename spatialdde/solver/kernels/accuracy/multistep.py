"""Passes over the last seven states, for a backward differentiation formula of any order up to 5.

Each sum is of differences from the newest state, so that a state at rest stays there to the last digit.
"""

import math
from typing import Any

import numpy as np

from spatialdde.model.compile.jit import helper, kernel, summing_kernel
from spatialdde.solver.kernels.extremes import HIGHEST, LOWEST

STATES = 7
STRETCH = 16  # neighbouring nodes that share a rate of growth


@helper
def _rows(states: np.ndarray, slots: np.ndarray, row: int) -> Any:
    s = slots
    first = states[s[0], row], states[s[1], row], states[s[2], row], states[s[3], row]
    return first + (states[s[4], row], states[s[5], row], states[s[6], row])  # noqa: RUF005, as Numba needs


@helper
def _six(w: np.ndarray) -> Any:
    return w[1], w[2], w[3], w[4], w[5], w[6]


@helper
def _differences(u: Any, node: int) -> Any:
    last = u[0][node]
    return (
        u[1][node] - last,
        u[2][node] - last,
        u[3][node] - last,
        u[4][node] - last,
        u[5][node] - last,
        u[6][node] - last,
    )


@helper
def _dot(w: Any, d: Any) -> Any:
    return w[0] * d[0] + w[1] * d[1] + w[2] * d[2] + w[3] * d[3] + w[4] * d[4] + w[5] * d[5]


@summing_kernel
def predict(
    states: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    extremes: np.ndarray,
    unseen: float,
    known: np.ndarray,
    out: np.ndarray,
) -> None:
    """As `rows.predict`. With d_k = u_k - u_0: known = w_00 u_0 + sum w_0k d_k, and guess = u_0 + sum w_1k d_k,
    or u_0 where |sum w_2k d_k| > 0.1 |u_0| and |u_0| <= unseen (highest - lowest).
    """
    a, past, ahead, last_term = weights[0, 0], _six(weights[0]), _six(weights[1]), _six(weights[2])
    for row in range(out.shape[0]):
        u, known_row, guess = _rows(states, slots, row), known[row], out[row]
        small = unseen * (extremes[row, HIGHEST] - extremes[row, LOWEST])
        for node in range(len(guess)):
            known_row[node] = a * u[0][node] + _dot(past, _differences(u, node))
        for node in range(len(guess)):
            d, last = _differences(u, node), u[0][node]
            rough = (abs(_dot(last_term, d)) > 0.1 * abs(last)) & (abs(last) <= small)
            guess[node] = last if rough else last + _dot(ahead, d)


@summing_kernel
def interpolate(states: np.ndarray, slots: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """out = u_0 + sum w_k (u_k - u_0)."""
    w = _six(weights)
    for row in range(len(out)):
        u, values = _rows(states, slots, row), out[row]
        for node in range(len(values)):
            values[node] = u[0][node] + _dot(w, _differences(u, node))


@summing_kernel
def estimate(
    states: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    new: np.ndarray,
    mass: np.ndarray,
    sizes: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each row, out = the L2 norms of c = new - u_0 and of three local errors, w_q0 c + sum w_qk (u_k - u_0);
    the integral of max(|new|, |u_0|); and the integrals of those errors.

    Norms are summed in units of the row's `sizes`, as the square of a small value underflows.
    """
    lower, own, higher = _six(weights[0]), _six(weights[1]), _six(weights[2])
    by_lower, by_own, by_higher = weights[0, 0], weights[1, 0], weights[2, 0]
    for row in range(len(new)):
        u, values, unit = _rows(states, slots, row), new[row], 1 / (sizes[row] + 1e-300)
        changes, first, second, third = 0.0, 0.0, 0.0, 0.0
        amount, first_net, second_net, third_net = 0.0, 0.0, 0.0, 0.0
        for node in range(len(mass)):
            d, change, m = _differences(u, node), values[node] - u[0][node], mass[node]
            below = by_lower * change + _dot(lower, d)
            error = by_own * change + _dot(own, d)
            above = by_higher * change + _dot(higher, d)
            changes += m * _squared(change, unit)
            first += m * _squared(below, unit)
            second += m * _squared(error, unit)
            third += m * _squared(above, unit)
            amount += m * max(abs(values[node]), abs(u[0][node]))
            first_net, second_net, third_net = (
                first_net + m * below,
                second_net + m * error,
                third_net + m * above,
            )
        for k, squares in enumerate((changes, first, second, third)):
            out[row, k] = math.sqrt(squares) * sizes[row]
        for k, integral in enumerate((amount, first_net, second_net, third_net)):
            out[row, 4 + k] = abs(integral)


@helper
def _squared(value: float, unit: float) -> float:
    scaled = max(abs(value * unit), 1e-100)  # the bound also keeps the compiler from regrouping the product
    return scaled * scaled


@kernel
def estimate_where_growing(
    states: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    new: np.ndarray,
    stretches: np.ndarray,
    rates: np.ndarray,
    h: float,
    order: int,
    out: np.ndarray,
) -> None:
    """The same three errors, each relative to the value at its own node, and the worst of those.

    A stretch counts for no more than the error of exp(rate t), which at the order q is (rate h)^(q + 1) / (q + 1).
    `rates` must fall.
    """
    for k in range(3):
        q, w, by_change, worst = order - 1 + k, _six(weights[k]), weights[k, 0], 0.0
        for entry in range(len(stretches) if by_change else 0):
            most, first = (rates[entry] * h) ** (q + 1) / (q + 1), STRETCH * stretches[entry]
            if most <= worst:
                break
            for row in range(len(new)):
                u = _rows(states, slots, row)
                for node in range(first, min(first + STRETCH, new.shape[1])):
                    error = abs(by_change * (new[row, node] - u[0][node]) + _dot(w, _differences(u, node)))
                    size = max(abs(new[row, node]), abs(u[0][node]), abs(u[1][node]), 1e-290)
                    worst = max(worst, min(error / size, most))
        out[k] = worst


@kernel
def fastest_decay(
    states: np.ndarray, slots: np.ndarray, steps: Any, floors: np.ndarray, spent: np.ndarray, plunge: float
) -> float:
    """The largest rate at which a species has fallen exponentially at some node, over the last three `steps`.

    The rate must be steady, also beside the e-folds that it brought: on the way to a zero it rises as fast as the
    value falls. Values below their `floors` do not count, nor those below `spent` that fall faster than `plunge`.
    """
    fastest, least_ratio, between = 0.0, 1.0, (steps[0] + steps[2]) / 2 + steps[1]
    for row in range(len(floors)):
        u = _rows(states, slots, row)
        for node in range(states.shape[2]):
            size = abs(u[0][node])
            if not (size > floors[row] and u[1][node] / u[0][node] > least_ratio):
                continue
            ratios = u[1][node] / u[0][node], u[2][node] / u[1][node], u[3][node] / u[2][node]
            if not (ratios[1] > 1 and ratios[2] > 1):
                continue
            rates = (
                math.log(ratios[0]) / steps[0],
                math.log(ratios[1]) / steps[1],
                math.log(ratios[2]) / steps[2],
            )
            slowest = min(rates)
            is_steady = max(rates) - slowest < slowest * min(0.2, 0.4 * slowest * between)
            if is_steady and (size > spent[row] or slowest < plunge):
                fastest, least_ratio = rates[0], ratios[0]
    return fastest
