import numpy as np
import pytest
from problems import make, sird

import spatialdde as sd

SIRS = {"s": "w*r - b*s*i", "i": "b*s*i - i", "r": "i - w*r"}


def test_conserved_quantities_are_no_instability():
    found = sd.stability(sird(mesh=None, initial={"s": 0.01}))
    assert (found.verdict, found.neutral) == ("stable", 3)
    assert found.roots[:3].tolist() == [0, 0, 0]
    assert found.leading == found.roots[3] != 0
    endemic = sd.stability(make(SIRS, parameters={"b": 2, "w": 1}), at={"s": 0.5, "i": 0.25, "r": 0.25})
    assert (endemic.verdict, endemic.neutral) == ("stable", 1)
    assert endemic.leading == pytest.approx(np.roots([1, 1.5, 1])[0])


def test_a_family_of_equilibria_typed_with_six_digits():
    case = make({"u": "u * (1 - u - v)", "v": "2 * v * (1 - u - v)"})
    found = sd.stability(case, at={"u": 0.333333, "v": 0.666666})
    assert (found.verdict, found.neutral) == ("stable", 1)


def test_a_slow_root_beside_a_very_fast_one_is_not_zero():
    assert sd.stability(make({"u": "v - 1e12*u", "v": "1e-3*v + u(t - 1)"})).leading == pytest.approx(1e-3)


def test_a_root_that_only_nears_the_axis_is_no_threshold():
    assert (
        sd.critical_value(
            make("-u(t - 1)/2 - u(t - tau)/2", parameters={"tau": 900}), "tau", between=(800, 1e3)
        ).value
        is None
    )


def test_a_conserved_integral_is_neutral():
    case = make({"s": "-j", "i": "j(t - 1) - j(t - 2)"}, define={"j": "s * i"})
    below, above = (sd.stability(case, at={"s": s}) for s in (0.9, 1.1))
    assert (below.verdict, below.neutral, above.verdict) == ("stable", 2, "unstable")
    assert "drifts" in below.notes[-1]


@pytest.mark.parametrize(
    ("reaction", "at"),
    [
        ("u^3", {}),
        ("-pi/2 * u(t - 1)", {}),
        ({"s": "-s*i", "i": "s*i - i", "r": "i"}, {"s": 1}),
        ({"u": "u * (1 - v)", "v": "v * (u - 1)"}, {"u": 1, "v": 1}),
    ],
)
def test_other_roots_on_the_axis_are_marginal(reaction, at):
    found = sd.stability(make(reaction), at=at)
    assert (found.verdict, found.stable) == ("marginal", False)


@pytest.mark.parametrize("start", [0.5, 0.7, 30])
def test_no_equilibrium_warns_and_one_is_found(start):
    case = make("u * (1 - u(t - 1))", initial={"u": start})
    with pytest.warns(sd.RunWarning, match="no equilibrium.*--equilibrium"):
        assert not sd.stability(case).is_equilibrium
    found = sd.stability(case, equilibrium=True)
    assert found.state["u"] in (0, pytest.approx(1, abs=1e-11))
    assert found.is_equilibrium
    assert not found.warnings


def test_the_equilibrium_found_keeps_the_population():
    case = make(SIRS, parameters={"b": 2e-7, "w": 1}, initial={"s": 6e6, "i": 2e6, "r": 2e6})
    assert list(sd.stability(case, equilibrium=True).state.values()) == pytest.approx([5e6, 2.5e6, 2.5e6])


def test_a_corner_and_a_changing_delay_warn():
    assert "corner" in sd.stability(make("-abs(u)")).warnings[0]
    assert "changes in time" in sd.stability(make("-u(t - 1 - sin(t)/2)")).warnings[0]


@pytest.mark.parametrize(
    ("reaction", "options", "message"),
    [
        ("-u", {"at": {"uu": 1}}, 'Did you mean "u"'),
        ("-u", {"at": {"u": "2 * u"}}, "uses a species"),
        ("-u", {"at": {"u": "x"}}, "no .mesh"),
        ("-u", {"at": {"u": np.nan}}, "finite"),
        ("-u", {"at": [1]}, "must map"),
        ("-u", {"roots": 0}, "whole number"),
        ("-sqrt(u)", {}, "no finite value or derivative"),
        ("1 + u^2", {"equilibrium": True}, "no uniform equilibrium"),
    ],
)
def test_bad_input(reaction, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.stability(make(reaction), **options)


def test_critical_value_follows_a_moving_equilibrium():
    """Nicholson's blowflies: u* = log p, and the linearisation is -u + (1 - log p) u(t - 2)."""
    found = sd.critical_value(
        make("p * u(t - 2) * exp(-u(t - 2)) - u", parameters={"p": 5}), "p", at={"u": 1.6}
    )
    gain = np.log(found.value) - 1
    frequency = np.sqrt(gain**2 - 1)
    assert np.arccos(-1 / gain) / frequency == pytest.approx(2, rel=1e-10)
    assert (found.root, found.state["u"]) == pytest.approx((1j * frequency, gain + 1))
    assert (found.kind, found.stable_below) == ("hopf", True)


def test_folds_and_exchanges_of_stability():
    fold = sd.critical_value(make("u * (1 - u) - h", parameters={"h": 0.1}), "h", at={"u": 0.9})
    assert (fold.kind, fold.stable_below, fold.value) == ("fold", True, pytest.approx(0.25, rel=1e-9))
    bistable = sd.critical_value(make("h + u - u^3", parameters={"h": 0.1}), "h", at={"u": -1})
    assert (bistable.kind, bistable.value) == ("fold", pytest.approx(2 / 27**0.5, rel=1e-9))
    case = make(SIRS, parameters={"b": 2, "w": 1})
    for at, stable_below in (({"s": 1}, True), ({"s": 0.5, "i": 0.25, "r": 0.25}, False)):
        found = sd.critical_value(case, "b", at=at)
        assert (found.kind, found.stable_below) == ("steady", stable_below)
        assert found.value == pytest.approx(1, rel=1e-8)


def test_ranges_and_keys():
    case = make("-b * u(t - tau)", parameters={"b": 1, "tau": 0})
    assert sd.critical_value(case, "parameters.tau").value == pytest.approx(np.pi / 2, rel=1e-11)
    assert sd.critical_value(case, "tau", between=(0.1, 1)).value is None
    assert sd.critical_value(case, "b", between=(-1, 1.3)).value == pytest.approx(0, abs=1e-12)
    for name, between, message in [
        ("tua", None, '"tau"'),
        ("tau", (2, 1), "must rise"),
        ("tau", (-1, 1), "future"),
    ]:
        with pytest.raises(sd.InputError, match=message):
            sd.critical_value(case, name, between=between)


def test_chart_is_the_published_region():
    case = make("a*u + b*u(t - 1)", parameters={"a": 0.5, "b": -1})
    chart = sd.stability_chart(case, {"a": (-3, 1.5), "b": (-4, 3)}, points=8)
    angle = np.linspace(3.1, 1e-6, 2000)
    edge = np.interp(chart.x, angle / np.tan(angle), -angle / np.sin(angle), right=np.inf)
    assert (chart.stable == (chart.y[:, None] > edge) & (chart.y[:, None] < -chart.x)).all()


def test_chart_marks_where_the_equilibrium_is_lost():
    case = make("r * u * (1 - u) - h", parameters={"r": 1, "h": 0.1})
    chart = sd.stability_chart(case, {"r": (0.5, 2), "h": (0.01, 0.4)}, points=4, at={"u": 0.9})
    with np.errstate(invalid="ignore"):
        exact = -np.sqrt(chart.x**2 - 4 * chart.x * chart.y[:, None])
    assert chart.growth == pytest.approx(exact, nan_ok=True)
    assert "lost" in chart.warnings[-1]


def test_runs_decay_and_grow_either_side_of_the_threshold():
    case = make(
        "r * u * (1 - u(t - 1))", 100, parameters={"r": 1}, initial={"u": 1.001}, output={"every": 0.1}
    )
    critical = sd.critical_value(case, "r", at={"u": 1}).value
    for factor in (0.98, 1.02):
        changed = case.set({"parameters.r": factor * critical})
        u = sd.solve(changed).totals["u"]
        rate = np.log(np.ptp(u[-100:]) / np.ptp(u[-900:-800])) / 80
        assert rate == pytest.approx(sd.stability(changed, at={"u": 1}).leading.real, rel=0.05)
        assert (rate > 0) == (factor > 1)
