import numpy as np
import pytest
from problems import HELD, in_space, last, line, make, whole
from scipy import integrate, optimize
from scipy.special import lambertw

import spatialdde as sd

SEASON = "(2 + 1.5*sin(2*pi*t))"


def infection(gains, rest, mesh=None, **tables):
    return whole(f"{gains} + {rest}", mesh, model={"infections": {"u": gains}}, **tables)


def test_a_delay_of_one_period():
    """A multiplier m has m = exp(2 / m - 1), whatever the seasons."""
    case = infection(f"{SEASON}*u(t - 1)", "-u")
    assert sd.reproduction_number(case, period=1).value == pytest.approx(2, rel=1e-7)
    found = sd.floquet(case, 1, multipliers=5)
    wanted = [2 / lambertw(2 * np.e, k) for k in (0, -1, 1, -2, 2)]
    assert found.multipliers == pytest.approx(wanted, rel=1e-3)
    assert (found.leading, found.verdict, found.warnings) == (
        pytest.approx(wanted[0], rel=1e-7),
        "unstable",
        (),
    )


@pytest.mark.parametrize(
    ("delayed", "kernel"),
    [
        ("u(t - 0.01)", None),
        ("u(t - 3.3)", None),
        ("delayed(u, w)", {"type": "gamma", "mean": 1.2, "sd": 0.7}),
        ("delayed(sin(u), w)", {"type": "uniform", "low": 0, "high": 2.5}),
        ("delayed(u, w)", {"type": "formula", "weight": "delay", "high": 1.7}),
    ],
)
def test_constant_rates_have_the_exponentials_of_their_roots(delayed, kernel):
    case = make(f"-0.2*u - 1.1*{delayed}", kernels=kernel and {"w": kernel})
    assert sd.floquet(case, 0.9).leading == pytest.approx(np.exp(0.9 * sd.stability(case).leading), rel=2e-6)


def growth_of_a_run(case, periods=30):
    result = sd.solve(case.set({"initial.u": 1, "time.end": periods, "output.every": 1, "time.rtol": 1e-9}))
    return result.totals["u"][-1] / result.totals["u"][-2]


@pytest.mark.parametrize(
    ("gains", "rest", "mesh", "tables"),
    [
        (f"{SEASON}*u(t - 0.4 - 0.1*cos(2*pi*t))", "-2*u", None, {}),
        ("where(mod(t, 1) < 0.3, 5, 0.5)*u(t - 0.45)", "-(1 + cos(2*pi*t))*u", None, {}),
        (
            "delayed(where(mod(t, 1) < 0.3, 5, 0.5)*u, w)",
            "-u",
            None,
            {"kernels": {"w": {"type": "uniform", "low": 0.2, "high": 0.7}}},
        ),
        (
            f"{SEASON}*x*u(t - 0.3 - x/5)",
            "0.2*u_xx - u_x*sin(2*pi*t)/2 - u",
            line(2, 20),
            {"boundary": {"left": {"u": 0}}},
        ),
        (
            f"{SEASON}*convolve(u(t - 0.3), K)",
            "-(1 + x)*u",
            line(2, 20),
            {"kernels": {"K": in_space("gaussian", sd=0.7)}},
        ),
    ],
    ids=["a periodic delay", "terms", "an averaged jump", "tides", "nonlocal"],
)
def test_runs_either_side_of_the_threshold(gains, rest, mesh, tables):
    case = infection(f"k*{gains}", rest, mesh, parameters={"k": 1}, **tables)
    number = sd.reproduction_number(case, period=1)
    assert number.warnings == ()
    for share in (0.98, 1.02):
        near = case.set({"parameters.k": share / number.value})
        growth = growth_of_a_run(near)
        assert (growth > 1, sd.floquet(near, 1).leading) == (share > 1, pytest.approx(growth, rel=2e-5))


def test_diffusion_with_zero_ends_and_a_large_mesh_with_transforms():
    case = infection(f"{SEASON}*u", "u_xx - u", line("pi", 100), boundary=HELD)
    found, removal = sd.reproduction_number(case, period=1), 1 + (200 / np.pi * np.sin(np.pi / 200)) ** 2
    assert (found.value, found.local.max()) == pytest.approx((2 / removal, 2), rel=1e-7)
    assert found.profile[0] == pytest.approx(np.sin(case.mesh.points[:, 0]), abs=1e-6)
    ring = infection(
        f"{SEASON}*convolve(u, K)",
        "-u",
        line(6, 800, periodic=True),
        kernels={"K": in_space("gaussian", sd=1)},
    )
    assert sd.floquet(ring, 1, multipliers=1).leading == pytest.approx(np.e, rel=1e-6)


def test_a_periodic_solution_is_found_and_its_multiplier_is_exact():
    """1 / u follows a linear equation, so the multiplier is exp(-mean growth)."""
    case = make("u*(1 + 0.9*sin(2*pi*t) - u)", 30, initial={"u": 0.7})
    found = sd.floquet(case, 1)
    assert (found.stable, found.leading) == (True, pytest.approx(np.exp(-1), rel=1e-7))
    assert found.states["u"][0] == pytest.approx(last(sd.solve(case)), rel=1e-6)


def test_a_periodic_solution_with_a_delay_and_a_conserved_total():
    flow = "3*(1 + 0.5*cos(2*pi*t))*s*i - i(t - 0.2)"
    case = make({"s": f"-({flow})", "i": flow}, 40, initial={"s": 0.4, "i": 0.6})
    found = sd.floquet(case, 1)
    assert (found.neutral, found.stable) == (1, True)
    assert found.states["i"][0] == pytest.approx(last(sd.solve(case), "i"), rel=1e-6)


def test_the_susceptible_follow_their_own_seasons():
    """With no delay, the number is the mean of beta s over the removal."""
    beta = "2*(1 + cos(2*pi*t))"
    rates = {"s": f"3*(1 + sin(2*pi*t) - s) - {beta}*s*i", "i": f"{beta}*s*i - i"}
    case = whole(rates, None, model={"infections": {"i": f"{beta}*s*i"}}, initial={"s": 0.5, "i": 0.01})
    assert sd.reproduction_number(case, period=1).value == pytest.approx(
        2 - 6 * np.pi / (9 + 4 * np.pi**2), rel=1e-6
    )


def test_a_year_of_days_against_an_ode_solver():
    def rates(t, number):
        return np.array([[-1 / 5, 0.2 * (1 + 0.6 * np.cos(2 * np.pi * t / 365)) / number], [1 / 5, -1 / 7]])

    def growth(number):
        flow = integrate.solve_ivp(
            lambda t, y: (rates(t, number) @ y.reshape(2, 2)).ravel(),
            (0, 365),
            [1, 0, 0, 1],
            rtol=1e-10,
            atol=1e-30,
        )
        return np.log(np.abs(np.linalg.eigvals(flow.y[:, -1].reshape(2, 2))).max())

    new = "0.2*(1 + 0.6*cos(2*pi*t/365))*s*i/(s + e + i)"
    model = {"infections": {"e": new, "i": 0}}
    case = whole(
        {"s": f"-{new}", "e": f"{new} - e/5", "i": "e/5 - i/7"}, None, model=model, initial={"s": 1e6}
    )
    assert sd.reproduction_number(case, period=365).value == pytest.approx(
        optimize.brentq(growth, 1, 2), rel=1e-6
    )


def test_wrong_periods_are_refused(cli):
    case = infection("b*u(t - 1)", "-u", parameters={"b": SEASON})
    for period, message in ((0.9, "parameters.b does not repeat"), (-1, "positive"), ("1", "positive")):
        for analysis in (sd.floquet, lambda each, period: sd.reproduction_number(each, period=period)):
            with pytest.raises(sd.InputError, match=message):
                analysis(case, period)
    with pytest.raises(sd.InputError, match="do not die out"):
        sd.reproduction_number(infection("u", "sin(2*pi*t)*u"), period=1)
    with pytest.raises(sd.SolveError, match="no solution with that period"):
        sd.floquet(make(SEASON), 1)
    case.save("seasons.toml")
    assert cli("r0", "seasons.toml", "--period", "4/2", "--json").json["r0"] == pytest.approx(2, rel=1e-6)
    assert cli("stability", "seasons.toml", "--period", "1", "--json").json["multipliers"][
        0
    ] == pytest.approx([1.454733, 0])
    assert cli("stability", "seasons.toml", "--period", "1", "--critical", "b").code == 2
    assert cli("r0", "seasons.toml", "--period", "1", "--run").code == 2


def test_an_oscillation_that_coarse_steps_would_damp_is_resolved():
    found = sd.floquet(make({"u": "0.1*u + 100*v", "v": "0.1*(1 + sin(2*pi*t))*v - 100*u", "w": "-0.5*w"}), 1)
    assert abs(found.leading) == pytest.approx(np.exp(0.1), rel=1e-5) and not found.warnings


def test_an_oscillation_too_fast_for_the_most_steps_is_warned_of(monkeypatch):
    monkeypatch.setattr("spatialdde.analysis.periodic.orbit._MOST_STEPS", 64)
    found = sd.floquet(make("(1.6 + 0.01*sin(2*pi*t/365))*u*(1 - u(t - 1))", initial={"u": 1}), 365)
    assert "A larger multiplier may be missed" in found.warnings[-1]


def test_a_narrow_smooth_pulse_is_not_leapt_over():
    case = make("(b - 1)*u", parameters={"b": "2/(2e-4*sqrt(pi))*exp(-((mod(t, 1) - 0.3037)/2e-4)^2)"})
    assert sd.floquet(case, 1).leading == pytest.approx(np.e, rel=1e-6)


def test_rates_that_stop_repeating_before_the_end_are_warned_of():
    case = make("(b - 1)*u", 50, parameters={"b": "(2 + sin(2*pi*t))*where(t < 7, 1, 0.1)"})
    assert "b does not keep repeating: at t = 7." in sd.floquet(case, 1).warnings[0]
    assert not sd.floquet(make("sin(t)*u - u", 500), 6.28319).warnings


def test_vectors_that_start_low_are_not_taken_for_extinct():
    case = make({"m": "m*(1 + 3*sin(2*pi*t/10) - m)", "i": "2*m*i - i"}, initial={"m": 0.3})
    found = sd.reproduction_number(case.set({"model.infections.i": "2*m*i"}), period=10)
    assert found.value == pytest.approx(2, rel=1e-6)


def test_a_tide_that_outweighs_diffusion_only_later_in_the_period_is_warned_of():
    case = whole("0.01*u_xx - 5*sin(2*pi*t)*u_x - 0.1*u", line("2*pi", 20, periodic=True))
    assert "outweighs its diffusion" in sd.floquet(case, 1).warnings[0]


def test_a_season_may_be_read_at_a_delay_that_depends_on_the_state():
    tables = {"define": {"g": "(2 + sin(2*pi*t))*u"}}
    fixed, varying = (sd.floquet(make(f"g(t - {lag}) - u", **tables), 1) for lag in ("0.4", "(0.4 + u^2)"))
    assert varying.leading == pytest.approx(fixed.leading, rel=1e-6)
    with pytest.raises(sd.InputError, match="does not repeat"):
        sd.floquet(make("g(t - (0.4 + u^2)) - u", **tables), 0.7)
