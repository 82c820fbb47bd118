import pickle

import numpy as np
import pytest
from problems import LINE, make
from pytest import approx

import spatialdde as sd


def gap(case, modes):
    full, reduced = sd.solve(case), sd.solve(sd.galerkin(case, modes=modes))
    assert not reduced.case.equations.system.taps
    return max(np.abs(reduced.totals[name] - totals).max() for name, totals in full.totals.items())


def lagging(a=1, tau=1, **tables):
    return make("-a * u(t - tau)", 5, rtol=1e-12, parameters={"a": a, "tau": tau}, initial={"u": 1}, **tables)


def test_two_modes_give_the_pade_approximation_of_the_delay():
    """exp(-z) becomes (2 - z)/(2 + z), so u'' + u' + 2u = 0, and u'(0) = -1."""
    result, frequency = sd.solve(sd.galerkin(lagging(), modes=2)), np.sqrt(7) / 2
    t = result.times
    assert result.case.species == ("u", "u_0")
    assert result.totals["u"] == approx(
        np.exp(-t / 2) * (np.cos(frequency * t) - np.sin(frequency * t) / (2 * frequency)), abs=1e-9
    )


def test_one_mode_or_a_delay_of_zero_leaves_the_equation_undelayed():
    for reduced in (sd.galerkin(lagging(), modes=1), sd.galerkin(lagging(tau=0))):
        result = sd.solve(reduced)
        assert reduced.species == ("u",)
        assert result.totals["u"] == approx(np.exp(-result.times), abs=1e-9)


def test_a_smooth_solution_is_reached_faster_than_any_power():
    case = lagging(a="pi/2", history={"u": "cos(pi*t/2)"})
    for modes, error in ((3, 0.1), (6, 1e-4), (12, 1e-10)):
        result = sd.solve(sd.galerkin(case, modes=modes))
        assert result.totals["u"] == approx(np.cos(np.pi * result.times / 2), abs=error)


def test_delayed_definitions_parameters_times_and_weights_are_all_reduced():
    case = make(
        {"u": "g(t - a) - u + delayed(v*b, w)", "v": "-h(t - 0.2) - v(-0.5 + t) + b(t - 1)", "u_0": "u"},
        4,
        define={"g": "sin(t) * b * v + k", "h": "-g(t - a + 0.1)^2 / 4", "spare": "u(t/2)"},
        parameters={
            "a": 0.6,
            "b": {"at": [0, 2], "values": [1, 0.5], "between": "linear"},
            "k": "u(t - 0.3)/3",
        },
        kernels={"w": {"type": "weights", "delays": [0, "a/2", 1], "weights": [1, 2, 1]}},
        initial={"u": 1, "v": 0.5},
        history={"v": lambda t: 0.5 + np.sin(t)},
    )
    coarse, fine = gap(case, 2), gap(case, 7)
    assert fine < 1e-3 < coarse / 20


def test_a_jump_at_the_start_is_kept():
    case = lagging(history={"u": 0})
    assert sd.solve(sd.galerkin(case)).totals["u"][0] == 1
    assert gap(case, 12) < 0.02


def test_the_reduced_case_keeps_its_parameters_and_can_be_stored(tmp_path):
    sd.galerkin(lagging(), modes=2).save(tmp_path / "reduced.toml")
    changed = pickle.loads(pickle.dumps(sd.load(tmp_path / "reduced.toml", {"parameters.tau": 0.5})))
    afresh = sd.galerkin(lagging(tau=0.5), modes=2)
    assert sd.solve(changed).totals["u"] == approx(sd.solve(afresh).totals["u"], abs=1e-14)


def test_on_a_mesh_with_a_delay_that_varies_in_space_and_a_delayed_flux():
    tables = {
        "mesh": LINE,
        "history": {"u": "1 + cos(pi*x) * exp(t)"},
        "boundary": {"left": {"u": {"flux": "-0.1 * u(t - 0.25)"}}, "right": {"u": "1 - exp(-t)"}},
    }
    case = make("-u(t - 0.5 - x/2)", 3, diffusion="0.1 + 0.01 * u(t - 0.5)^2", step=0.01, **tables)
    full, reduced = sd.solve(case), sd.solve(sd.galerkin(case, modes=7))
    assert reduced.field("u") == approx(full.field("u"), abs=1e-4)


@pytest.mark.parametrize(
    ("reaction", "tables", "modes", "message"),
    [
        ("-u(t/2)", {}, 3, r'"u\(t/2\)" changes with the time'),
        ("-u(t - u)", {}, 3, "needs constant delays"),
        ("-delayed(u, w)", {"kernels": {"w": {"type": "gamma", "mean": 1, "sd": 1}}}, 3, "kernels.w"),
        ("-u(t - x)", {"mesh": LINE, "step": 0.1}, 3, "zero in some places"),
        ("-u(t - 1)", {"history": {"u": "sqrt(t + 0.5)"}}, 3, r"\[history\] u: is not finite"),
        ("-u(t - 1)", {}, 0, "at least 1"),
        ("-u(t - 1)", {}, 2.5, "whole number"),
        ("-u(t - 1)", {}, 10**9, "over the limit"),
    ],
)
def test_what_cannot_be_reduced_is_refused(reaction, tables, modes, message):
    case = make(reaction, **tables)
    with pytest.raises(sd.InputError, match=message):
        sd.galerkin(case, modes=modes)
