import numpy as np
import pytest
from problems import in_space, line, make, whole
from scipy import optimize
from scipy.special import i1, lambertw

import spatialdde as sd

STRIP = {"rectangle": [[0, 0], [50, 20]], "cells": [25, 10]}


def invading(rates, mesh=None, end=1, **tables):
    return whole(rates, mesh or line(100, 200), end, **{"initial": {"u": "x < 5"}} | tables)


def least(growth, top=5):
    return optimize.minimize_scalar(lambda s: growth(s) / s, bounds=(0.01, top), options={"xatol": 1e-10}).fun


def test_fishers_front_with_a_delay_is_pulled_at_the_speed_2():
    found = sd.front(invading("u_xx + u*(1 - u(t - 0.5))", line(200, 2000), 80), run=True)
    assert (found.speed, found.linear["left"].decay, found.warnings) == (
        pytest.approx(2, rel=1e-10),
        pytest.approx(1),
        (),
    )
    run = found.measured["right"]
    assert (run.is_faster, run.corrected, list(found.measured)) == (
        False,
        pytest.approx(2, abs=2e-3),
        ["right"],
    )
    assert run.speed == pytest.approx(2 - 1.5 / 67, abs=5e-3)


def test_a_pushed_and_a_bistable_front_have_their_exact_speeds():
    pushed = sd.front(invading("u_xx + u*(1 - u)*(1 + 8*u)", line(150, 1500), 50), run=True)
    assert (pushed.speed, pushed.measured["right"].is_faster) == (pytest.approx(2), True)
    assert pushed.measured["right"].speed == pytest.approx(2.5, rel=3e-3)
    bistable = sd.front(invading("u_xx + u*(1 - u)*(u - 0.2)", line(60, 400), 90), run=True)
    assert (bistable.speed, bistable.measured["right"].speed) == (None, pytest.approx(0.6 / 2**0.5, rel=2e-3))


def test_a_round_front_lags_more():
    found = sd.front(invading("laplace(u) + u*(1 - u)", line(200, 2000, symmetry="sphere"), 80), run=True)
    assert found.measured["right"].corrected == pytest.approx(2, abs=4e-3)


@pytest.mark.parametrize("drift", ["- 3*u_x", "- div(3*u)"])
def test_each_way_under_drift(drift):
    found = sd.front(invading(f"u_xx {drift} + u*(1 - u)"))
    assert {way: each.speed for way, each in found.linear.items()} == pytest.approx({"right": 5, "left": -1})
    assert (found.speed, any("retreat" in each for each in found.notes)) == (pytest.approx(5), True)


def test_a_tensor_and_drift_in_the_plane():
    found = sd.front(invading("div([[4, 1], [1, 1]]*grad(u)) - 0.5*u_y + u*(1 - u)", STRIP))
    assert [each.speed for each in found.linear.values()] == pytest.approx([4, 4, 2.5, 1.5])


@pytest.mark.parametrize(
    ("kernel", "mesh", "moment"),
    [
        (in_space("gaussian", sd=2), None, lambda s: np.exp(2 * s**2)),
        (in_space("exponential", scale=0.19), None, lambda s: 1 / (1 - (0.19 * s) ** 2)),
        (in_space("exponential", scale=0.19), STRIP, lambda s: (1 - (0.19 * s) ** 2) ** -1.5),
        (in_space("top-hat", radius=3), None, lambda s: np.sinh(3 * s) / (3 * s)),
        (in_space("top-hat", radius=3), STRIP, lambda s: 2 * i1(3 * s) / (3 * s)),
        (
            in_space("formula", weight="exp(-distance^2/2)"),
            None,
            lambda s: (2 * np.pi) ** 0.5 * np.exp(s**2 / 2),
        ),
        (in_space("heat", diffusivity=0.5, time=3), None, lambda s: np.exp(1.5 * s**2)),
    ],
)
def test_delayed_births_under_each_kernel(kernel, mesh, moment):
    found = sd.front(
        invading("0.1*laplace(u) - u + 3*convolve(u(t - 2)*exp(-u(t - 2)), K)", mesh, kernels={"K": kernel})
    )

    def growth(s):
        return 0.1 * s**2 - 1 + lambertw(6 * moment(s) * np.exp(2 - 0.2 * s**2)).real / 2

    assert (found.speed, found.warnings) == (pytest.approx(least(growth), rel=3e-5), ())


def test_a_kernel_with_a_speed_and_a_distributed_delay():
    def growth(s, transform):
        return optimize.brentq(lambda z: z + 1 - 2 * transform(s, z), -0.5, 200)

    def travelling(s, z):
        return sum((1 - np.exp(-each)) / each for each in (z / 2 - s, z / 2 + s)) / 2

    found = sd.front(
        invading("-u + 2*convolve(tanh(u), K)", kernels={"K": in_space("top-hat", radius=1, speed=2)})
    )
    assert found.speed == pytest.approx(least(lambda s: growth(s, travelling)), rel=1e-6)
    kernels = {"K": in_space("gaussian", sd=1), "w": {"type": "gamma", "shape": 3, "rate": 2}}
    found = sd.front(invading("-u + 2*delayed(convolve(tanh(u), K), w)", kernels=kernels))
    assert found.speed == pytest.approx(
        least(lambda s: growth(s, lambda s, z: np.exp(s * s / 2) / (1 + z / 2) ** 3), 3), rel=1e-8
    )


def test_an_epidemic_and_a_predator_invade_what_is_there_already():
    rates = {"s": "-2*s*i", "i": "0.5*i_xx + 2*s*i - i", "r": "50*r_xx + i"}
    found = sd.front(invading(rates, initial={"s": 2, "i": "0.1*exp(-x^2)"}))
    assert (found.speed, found.invaders, found.state) == (
        pytest.approx(6**0.5),
        ("i",),
        {"s": 2, "i": 0, "r": 0},
    )
    rates = {"u": "u_xx + u*(1 - u - v)", "v": "v_xx - div(5*v*grad(u)) + v*(3*u(t - 1) - 1)"}
    assert sd.front(invading(rates, initial={"u": 1, "v": "x < 5"})).speed == pytest.approx(8**0.5)
    assert sd.front(invading(rates, initial={"u": "x < 5", "v": "x < 2"})).speed == pytest.approx(2)


def test_a_pattern_that_invades_a_uniform_state_against_the_saddle_point():
    """For exp(k x), at the saddle d growth / dk is real and is growth / Re k."""
    case = invading(
        "0.1*u_xx - u + convolve(u, K) - u^3",
        line(100, 1000),
        kernels={"K": in_space("formula", weight="(1 - distance^2)*exp(-distance^2/2)", radius=9)},
    )

    def growth(k):
        return 0.1 * k**2 - 1 - (2 * np.pi) ** 0.5 * k**2 * np.exp(k**2 / 2)

    def conditions(parts):
        k = complex(*parts)
        slope = (growth(k + 1e-6) - growth(k - 1e-6)) / 2e-6
        return slope.imag, slope.real - growth(k).real / k.real

    k, found = complex(*optimize.fsolve(conditions, [0.4, 1.4])), sd.front(case).linear["right"]
    assert (found.speed, found.decay, found.wavenumber) == pytest.approx(
        (growth(k).real / k.real, k.real, k.imag), rel=1e-4
    )


def test_what_has_no_linear_speed_is_refused_or_warned_of():
    for case, message in (
        (make("u*(1 - u)"), "needs space"),
        (invading("u_xx + (2 + sin(x))*u*(1 - u)"), "varies in space.*--run"),
        (invading("u_xx + mean(u) - u^2"), "everywhere at once"),
        (invading("u_xx + u*(1 - u)", initial={"u": 0.3}), "no equilibrium.*--at"),
    ):
        with pytest.raises(sd.InputError, match=message):
            sd.front(case)
    assert sd.front(invading("u_xx + u*(1 - u/mean(1 + u))")).speed == pytest.approx(2)
    fat = invading("convolve(u, K) - u^2", kernels={"K": in_space("formula", weight="1/(1 + distance^2)")})
    assert "speeds up" in sd.front(fat).warnings[0]
    assert "only" in sd.front(invading("u_xx + u*(1 - u)", end=5), run=True).warnings[0]
    assert "no front" in sd.front(invading("u_xx + u*(1 - u)", initial={"u": 0}), run=True).warnings[0]


def test_the_command(cli):
    summary = cli("front", "blowflies", "--run", "--json").json
    assert summary["speed"] == pytest.approx(0.5136, abs=1e-5)
    assert summary["measured"]["right"]["corrected"] == pytest.approx(0.5136, rel=3e-3)


def invasion(rates, initial=None, **tables):
    return whole(
        rates, {"interval": [-50, 50], "cells": 300}, initial=initial or {"u": "abs(x) < 2"}, **tables
    )


@pytest.mark.parametrize(("source", "speed"), [("1e-3*u", 4), ("0.1*u^2", 4), ("0.1*u*v", 2)])
def test_a_mutant_counts_if_the_invader_makes_it(source, speed):
    case = invasion({"u": "u_xx + u*(1 - u)", "v": f"4*v_xx + v*(1 - v) + {source}"})
    assert sd.front(case).speed == pytest.approx(speed)


def test_the_weaker_competitor_is_invaded_though_it_has_less_room():
    rates = {"u": "u_xx + u*(1 - u - 0.5*v)", "v": "v_xx + v*(1 - v - 2*u)"}
    found = sd.front(invasion(rates, {"u": "x < 20", "v": "x >= 20"}))
    assert found.speed == pytest.approx(2**0.5) and not found.warnings


@pytest.mark.parametrize(
    ("susceptible", "count"),
    [("where(x < 0, 1, 4)", 1), ("0.4 + 3*(abs(x) < 22)", 1), ("1 - 0.1*(abs(x) < 2)", 0)],
)
def test_uneven_susceptibles_are_warned_of(susceptible, count):
    case = invasion({"s": "-s*i", "i": "i_xx + s*i - 0.5*i"}, {"s": susceptible, "i": "0.1*(abs(x) < 2)"})
    assert ["ahead of the invader" in each for each in sd.front(case).warnings] == [True] * count


@pytest.mark.parametrize("rate", ["u_xx + abs(u_x) + u*(1 - u)", "u_xx + where(u > 0, u*(1 - u), 0)"])
def test_a_corner_ahead_of_the_front_is_warned_of(rate):
    assert "corner" in sd.front(invasion(rate)).warnings[0]


@pytest.mark.parametrize(("power", "count"), [(0.9, 1), (1, 0), (1.5, 0)])
def test_a_tail_just_longer_than_an_exponential_is_warned_of(power, count):
    kernels = {"k": in_space("formula", weight=f"exp(-distance^{power})/2")}
    assert len(sd.front(invasion("convolve(u, k) - u^2", kernels=kernels)).warnings) == count


def test_a_front_without_a_limit_behind_it_is_in_doubt():
    assert "keeps growing behind it" in sd.front(invasion("u_xx + u", end=20), run=True).warnings[0]


def test_the_crowded_roots_of_short_waves_do_not_stop_the_search():
    rates = {
        "u": "1.04*u_xx - 0.13*u_x - u + 2*v",
        "v": "0.55*v_xx - 2*v + 3.45*u(t - 0.26)/(1 + u(t - 0.26))",
    }
    coarse, fine = (whole(rates, line(118.9033, cells), initial={"u": "x < 3"}) for cells in (100, 900))
    assert sd.front(fine).speed == pytest.approx(sd.front(coarse).speed)
