"""Following a state to where it meets another."""

import numpy as np
import pytest
from problems import held_logistic, line, make, whole

import spatialdde as sd


def test_a_profile_is_followed_to_where_it_dies_out():
    found = sd.critical_value(held_logistic(30, parameters__tau=0.1), "r", steady=True, between=(0.5, 3))
    assert found.value == pytest.approx(2 * (30 / np.pi) ** 2 * (1 - np.cos(np.pi / 30)), abs=1e-6)
    assert (found.kind, found.stable_below) == ("steady", False)
    assert found.state["u"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("points", [4, 5])
def test_a_chart_keeps_to_its_branch_and_says_where_that_is_negative(points):
    case = make("u*(r - u(t - tau))", parameters={"r": 1, "tau": 1}, initial={"u": 1})
    chart = sd.stability_chart(case, {"r": (-1, 3), "tau": (0, 2)}, points=points)
    assert chart.growth[0] == pytest.approx(-chart.x, abs=1e-9)
    assert (
        f"at {points} points of the chart the equilibrium that is followed has a negative u"
        in chart.warnings[0]
    )


def test_a_tiny_threshold_in_a_wide_range_has_all_its_digits():
    case = make("b*u(t - 1) - 1e-12*u", parameters={"b": 1e-13})
    assert sd.critical_value(case, "b", between=(-1, 1)).value == pytest.approx(1e-12, rel=1e-6, abs=0)


def test_a_corner_is_warned_of_in_a_flux_and_while_following():
    case = whole("u_xx - 0.1*u", line(1, 20), boundary={"left": {"u": {"flux": "-abs(u)"}}})
    assert "corner" in sd.stability(case).warnings[0]
    case = make("where(u > 0, b*u*(1 - u), 0) - u", parameters={"b": 0.5})
    assert "corner" in sd.critical_value(case, "b", between=(0.2, 3)).warnings[0]
    assert "corner" in sd.branch(case, "b", (0.2, 3)).warnings[0]


def test_a_predator_is_followed_to_where_it_starves():
    rates = {"u": "u_xx + u*(1 - u/k) - u*v/(1 + u)", "v": "v_xx + u*v/(1 + u) - 0.5*v"}
    case = whole(rates, line(1, 10), parameters={"k": 1.5}, initial={"u": 1, "v": 0.6})
    assert sd.critical_value(case, "k", between=(0.3, 5), steady=True).value == pytest.approx(1)
