import json

import numpy as np
import pytest
from problems import make
from scipy import integrate, optimize, special, stats

import spatialdde as sd
from spatialdde.analysis.stability.roots import rightmost as roots
from spatialdde.model.transforms import Spread


def scalar(a, b, tau):
    return make("a*u + b*u(t - tau)", parameters={"a": a, "b": b, "tau": tau})


def averaged(b, **kernel):
    return make("b * delayed(u, w)", parameters={"b": b}, kernels={"w": kernel})


def lambert(a, b, tau):
    exact = a + special.lambertw(b * tau * np.exp(-a * tau), np.arange(-20, 21)) / tau
    return exact[roots.rightmost_first(exact.round(11))]


def test_reference_roots_and_thresholds(shared):
    entries = json.loads((shared / "reference" / "lumped.json").read_text())
    entries = entries.get("cases", entries)
    names = [name for name in entries if name.startswith(("root_", "weighted_stability_"))]
    assert len(names) > 15
    for name in names:
        given, values = entries[name]["setup"]["parameters"], entries[name]["values"]
        if "tau" in given:
            case = scalar(**given)
        else:
            case = averaged(-given["phi"], type="weights", delays=given["sigmas"], weights=given["weights"])
            assert -sd.critical_value(case, "b").value == pytest.approx(values["phi_critical"], rel=1e-11)
        root = sd.stability(case).roots[0]
        assert [root.real, root.imag] == pytest.approx([values["real"], values["imag"]], rel=1e-10, abs=1e-14)


def test_published_roots():
    assert sd.stability(scalar(0.5, -1, 1)).leading == pytest.approx(
        -0.16290924310601 + 0.97247892270594j, 1e-12
    )
    found = sd.stability(scalar(0, -0.10625, 15))
    assert found.leading == pytest.approx(0.00068843395274343 + 0.10515620053073j, 1e-12)
    assert not found.stable
    two = averaged(-0.07324675324675324, type="weights", delays=[2, 35], weights=[0.4, 0.6])
    assert sd.stability(two).leading == pytest.approx(-0.0075444024188876 + 0.056160245241439j, 1e-12)
    assert sd.critical_value(two, "b").value == pytest.approx(-0.13036604756310596, 1e-11)


@pytest.mark.parametrize("given", [(0.5, -1, 1), (0, -1e6, 1), (-3, 2, 100), (2, 1e-9, 3), (0, -1e-7, 1e7)])
def test_no_root_is_left_out(given):
    found = sd.stability(scalar(*given), roots=12).roots
    assert len(found) >= 12
    assert found == pytest.approx(lambert(*given)[: len(found)], rel=1e-10)


def test_counting_finds_what_collocation_does_not(monkeypatch):
    monkeypatch.setattr(roots, "collocated_roots", lambda *_: np.array([-3 + 20j]))
    assert sd.stability(scalar(0.5, -1, 1), roots=2).roots == pytest.approx(
        lambert(0.5, -1, 1)[:2], rel=1e-11
    )


def test_a_fast_oscillation_under_a_long_delay():
    """The rightmost root turns 800 times over the delay, far beyond what the collocation resolves."""
    case = make({"u": "-u - 500*v + 2*u(t - 10)", "v": "500*u - v + 2*v(t - 10)"})
    exact = lambert(-1 + 500j, 2, 10)[0]
    assert sd.stability(case).leading == pytest.approx(exact, abs=1e-10)


def test_widely_different_delays():
    root = sd.stability(make("-100*u(t - 0.015) + 5*u(t - 100)"), roots=1).leading
    assert abs(root + 100 * np.exp(-0.015 * root) - 5 * np.exp(-100 * root)) < 1e-8
    # Under so long a delay the roots crowd along this curve, whose highest point bounds them.
    z = root.real + 1j * np.linspace(90, 120, 30_001)
    assert root.real == pytest.approx(np.log(5 / np.abs(z + 100 * np.exp(-0.015 * z)).min()) / 100, abs=2e-6)
    assert root.real > 0


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("-u(t - 1) / exp(1)", [-1, -1]),
        ("1.5*u - 2*u(t - 1) + 0.5*u(t - 2)", [0, 0, 0]),
        ({"u": "-u + u(t - 1) + v(t - 1)", "v": "-v - u(t - 1) - v(t - 1)"}, [-1, -1]),
        ({"u": "2*u + 9*v", "v": "-u - 4*v"}, [-1, -1]),
        ({"u": "-u + v(t - 5)", "v": "-2*v"}, [-1, -2]),
        ("-u(t - 1e-9)", [-1.000000001]),
    ],
)
def test_multiple_roots_and_finite_spectra(reaction, expected):
    assert sd.stability(make(reaction)).roots[: len(expected)] == pytest.approx(expected, abs=1e-10)


def test_a_zero_delay_is_no_delay():
    assert sd.stability(scalar(0.5, -2, 0)).roots.tolist() == [-1.5]


def test_gamma_kernels():
    chain = np.roots([1, 8, 24, 32, 16, 16 * 3.0])  # z (z + 2)^4 = -3 * 2^4
    found = sd.stability(averaged(-3, type="gamma", mean=2, sd=1)).roots
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(chain))
    shape = 2.5  # on the axis, each stage turns by pi / (2 shape)
    angle = np.pi / (2 * shape)
    exact = shape * np.tan(angle) / np.cos(angle) ** shape
    case = averaged(-1, type="gamma", mean=1, sd=shape**-0.5)
    assert sd.critical_value(case, "b").value == pytest.approx(-exact, rel=1e-10)


@pytest.mark.parametrize(("shape", "sd_"), [(1, 2), (2, 1.414213562), (16, 0.5)])
def test_a_gamma_kernel_of_whole_shape_lists_roots_beyond_its_tail(shape, sd_):
    z = np.polynomial.Polynomial([0, 1])
    exact = (z * (1 + 2 * z / shape) ** shape + 0.1).roots().astype(complex)
    found = sd.stability(averaged(-0.1, type="gamma", mean=2, sd=sd_)).roots
    assert len(found) >= min(shape + 1, 8)
    assert found == pytest.approx(exact[np.lexsort((-exact.imag, -exact.real))][: len(found)], rel=1e-8)


def test_uniform_kernel():
    found = sd.critical_value(averaged(-4, type="uniform", low=0, high=1), "b")
    assert (found.value, found.root) == pytest.approx((-(np.pi**2) / 2, np.pi * 1j), rel=1e-10)


@pytest.mark.parametrize("kind", ["gamma", "lognormal"])
def test_a_narrow_kernel_is_a_single_delay(kind):
    found = sd.stability(averaged(-3, type=kind, mean=1, sd=1e-5)).roots
    assert found == pytest.approx(lambert(0, -3, 1)[: len(found)], rel=1e-7)


@pytest.mark.parametrize("sd_", [0.3, 3])
def test_lognormal_transform_against_quadrature(sd_):
    variance = np.log1p(sd_**2)
    law = stats.lognorm(variance**0.5, scale=np.exp(-variance / 2))
    scale = 1 / np.sqrt(2 * np.pi * variance)

    def damped(s):
        return scale / s * np.exp(-((np.log(s) + variance / 2) ** 2) / (2 * variance) - 0.01 * s)

    edges = np.geomspace(law.ppf(1e-15), law.isf(1e-10), 40)
    for height in (0.3, 7, 200):
        parts = [
            sum(integrate.quad(damped, *edges[k : k + 2], weight=weight, wvar=height)[0] for k in range(39))
            for weight in ("cos", "sin")
        ]
        value = Spread("lognormal", 1.0, sd_, 1e-10).transform(np.array([0.01 + 1j * height]))[0][0]
        assert value == pytest.approx(parts[0] - 1j * parts[1], abs=1e-9)


@pytest.mark.parametrize("kind", ["gamma", "lognormal"])
def test_heavy_tails(kind):
    stable = sd.stability(averaged(-0.2, type=kind, mean=1, sd=3))
    assert stable.stable
    assert "tail" in stable.notes[0]
    variance = np.log(10)
    law = stats.gamma(1 / 9, scale=9) if kind == "gamma" else stats.lognorm(variance**0.5, scale=10**-0.5)
    shares = (np.arange(20_000) + 0.5) / 20_000
    lags = law.ppf(shares)
    exact = optimize.brentq(lambda z: z - 0.2 * np.exp(-z * lags).mean(), 0, 1)
    assert sd.stability(averaged(0.2, type=kind, mean=1, sd=3)).leading == pytest.approx(exact, rel=1e-6)


def test_a_delayed_definition_under_a_kernel():
    kernel = {"w": {"type": "uniform", "low": 0.5, "high": 1}}
    nested = make("1 - delayed(g, w)", define={"g": "u * u(t - 1)"}, kernels=kernel)
    root = sd.stability(nested, at={"u": 1}).leading
    assert abs(root + (1 + np.exp(-root)) * (np.exp(-root / 2) - np.exp(-root)) / (root / 2)) < 1e-12


def test_a_state_dependent_delay_is_frozen():
    found = sd.stability(make("2 - u(t - u/4)"), at={"u": 2})
    assert found.leading == pytest.approx(lambert(0, -1, 0.5)[0])
    assert "State-dependent" in found.notes[0]
    with pytest.raises(sd.InputError, match="cannot be negative"):
        sd.stability(make("2 - u(t - u/4)"), at={"u": -2})


def test_a_schedule_is_frozen_in_the_past_too():
    case = make("-g(t - 1)", 10, define={"g": "b * u"}, parameters={"b": {"at": [0, 5], "values": [1, 2]}})
    for t, b in ((None, 1), (5.5, 2)):
        found = sd.stability(case, t=t)
        assert found.leading == pytest.approx(lambert(0, -b, 1)[0])
        assert f"frozen at t = {t or 0}" in found.notes[0]
