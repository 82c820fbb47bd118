import numpy as np
import pytest
from problems import HELD, held_logistic, in_space, last, line, make, orders, unstructured, whole
from scipy.special import i0

import spatialdde as sd


def test_the_profile_between_zero_ends_converges_on_its_known_height():
    tops = np.array([sd.steady(held_logistic(cells)).largest["u"] for cells in (50, 100, 200, 800)])
    assert orders(tops[:3] - 0.581269) == pytest.approx(2, abs=0.05)
    assert tops[-1] == pytest.approx(0.581269, abs=1e-6)


def test_an_unstable_spike_is_found():
    """u'' - u + u^2 = 0 has the solution 1.5 / cosh(x / 2)^2, which no run stays at."""
    case = whole("u_xx - u + u*u(t - 1)", line(25, 1000), initial={"u": "1.3*exp(-x^2/5)"})
    found = sd.steady(case)
    assert found.fields["u"] == pytest.approx(1.5 / np.cosh(case.mesh.points[:, 0] / 2) ** 2, abs=1e-4)
    assert (found.warnings, found.totals["u"]) == ((), pytest.approx(3, rel=1e-4))
    assert sd.stability(case, at=found.fields).verdict == "unstable"


@pytest.mark.parametrize(
    ("equation", "mesh", "tables", "exact"),
    [
        (
            "laplace(u) - u",
            line(2, 200, symmetry="cylinder"),
            {"boundary": {"right": {"u": 1}}},
            lambda x: i0(x) / i0(2),
        ),
        ("div(grad(u) - u)", line(1, 200), {}, lambda x: np.exp(x) / (np.e - 1)),
        (
            "u_xx - u_x + cos(x) - u(t - 1)",
            line("2*pi", 400, periodic=True),
            {},
            lambda x: (2 * np.cos(x) + np.sin(x)) / 5,
        ),
        (
            "u_xx - 1",
            line(1, 200),
            {"boundary": {"left": {"u": "2*mean(u(t - 1))"}}},
            lambda x: x * x / 2 - x + 2 / 3,
        ),
        (
            "cos(x) - u - delayed(convolve(u, K), w)",
            line("2*pi", 800, periodic=True),
            {"kernels": {"K": in_space("gaussian", sd=1), "w": {"type": "normal", "mean": 1, "sd": 0.3}}},
            lambda x: np.cos(x) / (1 + np.exp(-0.5)),
        ),
        (
            "cos(x) - u - convolve(u, K)",
            line("2*pi", 200, periodic=True),
            {"kernels": {"K": in_space("top-hat", radius=1, speed=2)}},
            lambda x: np.cos(x) / (1 + np.sin(1)),
        ),
    ],
)
def test_exact_profiles_with_terms_in_space(equation, mesh, tables, exact):
    case = whole(equation, mesh, initial={"u": 1}, **tables)
    assert sd.steady(case).fields["u"] == pytest.approx(exact(case.mesh.points[:, 0]), abs=1e-4)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_totals_are_kept_over_the_mesh_and_at_each_node(unit):
    """e + c stays put, and s + c is shared out."""
    binding = f"(1 + x)*s*e/{unit} - c(t - 0.1)"
    rates = {"s": f"0.1*laplace(s) - ({binding})", "e": f"-({binding})", "c": binding}
    case = whole(rates, unstructured(), initial={"s": f"{3 * unit}*y", "e": f"{unit}*(1 + x)"})
    found, x = sd.steady(case), case.mesh.points[:, 0]
    s, e, c = (found.fields[name] / unit for name in "sec")
    assert e + c == pytest.approx(1 + x, rel=1e-9)
    assert case.mesh.node_sizes @ (s + c) == pytest.approx(1.5, rel=1e-9)
    assert np.ptp(s) < 1e-10 and (1 + x) * s * e == pytest.approx(c, rel=1e-10)


def test_a_search_that_ends_where_the_user_hardly_meant_says_so():
    assert "ended at zero" in sd.steady(held_logistic(parameters__r=0.5)).warnings[0]
    assert "v is zero" in sd.steady(make({"u": "1 - u", "v": "-u*v"}, initial={"u": 1, "v": 1})).warnings[0]
    assert "negative" in sd.steady(make("-1 - u - u^3", initial={"u": 1})).warnings[0]
    assert "uniform" in sd.steady(whole("u_xx + 1 - u^2", line(1, 20), initial={"u": "1 + x"})).warnings[0]
    assert sd.steady(whole("u_xx - u", line(1, 20), initial={"u": "x"})).warnings == ()
    small = sd.steady(held_logistic(initial__u="0.01*sin(x)"))
    assert (small.largest["u"], "steps in time" in small.notes[0]) == (pytest.approx(0.58127, abs=2e-5), True)


@pytest.mark.parametrize("rates", [{"u": "1 + u^2"}, {"u": "1 - u", "dead": "u"}])
def test_no_steady_state_is_an_error(rates):
    with pytest.raises(sd.SolveError, match="no steady state was found"):
        sd.steady(make(rates, initial={"u": 1}))


def test_backward_diffusion_and_events_are_refused():
    with pytest.raises(sd.InputError, match="is negative"):
        sd.steady(whole("div((1 - u)*grad(u)) + 2 - u", line(1, 20), initial={"u": 2}))
    with pytest.raises(sd.InputError, match=r"\[\[events\]\]"):
        sd.steady(make("-u", events=[{"at": [0.5], "set": {"u": "1"}}]))


def test_the_command_writes_the_state_and_a_case_that_stays_there(cli):
    held_logistic(50, history={"u": 0}, time__end=5).save("held.toml")
    summary = cli("steady", "held.toml", "--json").json
    state = sd.read_mesh("runs/held-steady/steady.vtu").point_data["u"]
    assert (summary["largest"], summary["totals"]) == (
        {"u": state.max()},
        {"u": pytest.approx(1.1987, abs=1e-3)},
    )
    assert last(sd.solve(sd.load("runs/held-steady/from-steady.toml"))) == pytest.approx(state, abs=1e-9)
    assert cli("steady", "held.toml", "--run", "--json").json["largest"]["u"] == pytest.approx(
        state.max(), rel=1e-9
    )
    assert cli("steady", "runs/held-steady/from-steady.toml", "--out", "runs/held-steady").code == 2


def test_drift_that_the_mesh_smears_is_warned_of():
    found = sd.steady(whole("0.001*u_xx - u_x + 1", line(1, 50), boundary=HELD))
    assert "outweighs its diffusion" in found.warnings[0]
    assert found.fields["u"][:35] == pytest.approx(np.arange(35) / 50, abs=1e-3)
