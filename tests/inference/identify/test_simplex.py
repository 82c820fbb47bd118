import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spatialdde.errors import SolveError
from spatialdde.inference.identify.simplex import Point, gauss_newton, least_on_simplex
from spatialdde.inference.identify.weight_ranges import Region


def linear(matrix, observed, weights):
    return Point(weights, matrix @ weights - observed, matrix, matrix @ weights, [])


def best_linear(matrix, observed):
    return linear(matrix, observed, least_on_simplex(matrix - observed[:, None]))


@given(st.integers(1, 30), st.integers(1, 12), st.integers(-8, 8), st.integers(0, 1000))
def test_the_least_point_meets_the_conditions_of_optimality(rows, count, exponent, seed):
    matrix = np.random.default_rng(seed).normal(size=(rows, count))
    weights = least_on_simplex(matrix * 10.0**exponent)
    gradient = matrix.T @ matrix @ weights
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert gradient.min() >= gradient @ weights - 1e-9  # no corner lies downhill


def test_a_trial_that_blows_up_is_a_step_too_long():
    def evaluate(weights):
        if weights[0] > 0.7:
            raise SolveError("blows up")
        value = np.exp(8 * weights[:1]) / np.exp(8 * 0.6)
        return Point(weights, value - 1, np.array([[8 * value[0], 0]]), value, [])

    optimum = gauss_newton(evaluate, evaluate(np.array([0.1, 0.9])), 1e-12)
    assert optimum.converged and optimum.point.weights == pytest.approx([0.6, 0.4])


def test_a_stalled_search_says_so():
    def wrong_slope(weights):
        return Point(weights, weights[:1], np.array([[-1.0, 0]]), weights[:1], [])

    assert not gauss_newton(wrong_slope, wrong_slope(np.array([0.5, 0.5])), 1e-12).converged


def test_inside_the_simplex_the_range_is_that_of_linear_regression():
    x = np.resize([1.0, -1.0], 40)
    noise = np.resize([0.02, -0.01, 0.01, -0.03, 0.0], 40)  # negatively correlated, so not discounted
    best = best_linear(np.column_stack([x, 0 * x]), 0.4 * x + noise)
    half = stats.t.ppf(0.975, 39) * np.sqrt(best.objective / 39 / 40)
    low, high = Region(best, [40], 1e-12).range_of(np.array([1.0, 0.0]))
    assert (best.weights[0] - low, high - best.weights[0]) == pytest.approx((half, half), rel=5e-3)


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_interval_of_the_mean_covers_the_truth(correlation):
    from scipy.signal import lfilter

    t, delays = np.linspace(0, 40, 200)[:, None], np.arange(1.0, 7)
    matrix, true = np.exp(-(((t - 15 - delays) / 8) ** 2)), np.array([0, 0.2, 0.4, 0.3, 0.1, 0])
    random, covered, widths = np.random.default_rng(0), 0, []
    for _ in range(200):
        noise = 0.01 * lfilter([1], [1, -correlation], random.normal(size=200))
        low, high = Region(best_linear(matrix, matrix @ true + noise), [200], 1e-12).range_of(delays)
        covered += low <= true @ delays <= high
        widths.append(high - low)
    assert 180 <= covered < 200 and np.mean(widths) < 0.4
