import pickle

import numpy as np
import pytest
from problems import make, sird
from pytest import approx

import spatialdde as sd

ROD = {"interval": [0, 2], "cells": 400}
ADAPTIVE = {"time.scheme": "adaptive", "time.step": None}


def mixed_values(reaction, **tables):
    case = sd.well_mixed(make(reaction, 2, diffusion=1, step=0.1, **{"mesh": ROD} | tables))
    result = sd.solve(case.set(ADAPTIVE))
    return result.times, result.totals["u"]


def test_uniform_data_give_the_same_totals_on_any_domain():
    case = sird(initial={"s": 1, "i": 0.01}, mesh={"rectangle": [[0, 0], [3, 2]], "cells": [4, 3]})
    comparison = sd.compare_well_mixed(sd.solve(case))
    assert comparison.well_mixed["s"][0] == approx(6)
    assert max(comparison.differences.values()) < 1e-5


def test_with_one_coefficient_a_term_it_is_the_limit_of_fast_diffusion():
    tables = {
        "mesh": {"rectangle": [[0, 0], [2, 1]], "cells": [8, 4]},
        "parameters": {"nu": 1, "K": "1 + x*y", "r": {"at": [0, 1], "values": ["1 + x", 0.5]}},
        "initial": {"u": "0.2 + x^2/10"},
        "boundary": {"right": {"u": {"flux": "K * (1 - u) / 5"}}, "all": {"u": {"flux": "0.02 * t * x"}}},
    }
    case = make("r*u - u^2/K - 0.3 * u(t - 0.5)", 3, diffusion="nu", step=0.02, **tables)
    gaps = [
        sd.compare_well_mixed(sd.solve(case.set({"parameters.nu": nu}))).differences["u"]
        for nu in (10, 100, 1000)
    ]
    assert np.log10(np.divide(gaps[:-1], gaps[1:])) == approx([1, 1], abs=0.1)  # the gap falls as 1/nu


@pytest.mark.parametrize(
    ("reaction", "tables", "exact"),
    [
        ("a * b", {"parameters": {"a": "x", "b": "3*x"}}, lambda t: 4 * t),
        ("-x + cos(t) / (1 + x)", {}, lambda t: np.sin(t) * np.log(3) / 2 - t),
        ("where(t < 1, x^2, 0)", {}, lambda t: 4 / 3 * np.minimum(t, 1)),
        ("x * cos(x*t)", {}, lambda t: np.sin(t) * np.sinc(t / np.pi)),
        (
            "a(t - 1)",
            {"parameters": {"a": {"at": [0, 0.3], "values": ["x", 0]}}},
            lambda t: np.minimum(t, 1.3),
        ),
        (
            "a",
            {"parameters": {"a": np.linspace(0, 6, 401)}, "initial": {"u": lambda x: x}},
            lambda t: 1 + 3 * t,
        ),
        (
            "u(t - 2 - x)",
            {"initial": {"u": "2*x"}, "history": {"u": "u * exp(t)"}},
            lambda t: 2 + 2 * (np.exp(t - 3) - np.exp(-3)),
        ),
        ("u(t - 2)", {"history": {"u": lambda t, x: x * t}}, lambda t: t**2 / 2 - 2 * t),
        (
            "u(t - 2)",
            {"history": {"u": "x * cos(x * (t + 2))"}, "initial": {"u": 0}},
            lambda t: np.sin(t) * np.sinc(t / np.pi),
        ),
        (
            "0",
            {"boundary": {"right": {"u": {"flux": "a - u"}}}, "parameters": {"a": "x"}},
            lambda t: 2 - 2 * np.exp(-t / 2),
        ),
    ],
)
def test_coefficients_become_their_means(reaction, tables, exact):
    times, values = mixed_values(reaction, **tables)
    assert values == approx(exact(times), abs=5e-5)  # the error of the mesh's quadrature


def test_the_counterpart_is_an_ordinary_case(tmp_path):
    mixed = sd.well_mixed(sird())
    assert mixed.mesh is None
    assert mixed.timeline.scheme == "bdf2"
    mixed.save(tmp_path / "mixed.toml")
    changed = pickle.loads(pickle.dumps(sd.load(tmp_path / "mixed.toml", {"parameters.sigma": 1})))
    afresh = sd.solve(sd.well_mixed(sird(parameters__sigma=1)))
    assert sd.solve(changed).totals["d"] == approx(afresh.totals["d"], rel=1e-12)
    assert not afresh.warnings


def test_mesh_fields_keep_the_population():
    case = sd.load("region", {"time.end": 1, "output.fields": False})
    comparison = sd.compare_well_mixed(sd.solve(case))
    for name, totals in comparison.spatial.items():
        assert comparison.well_mixed[name][0] == approx(totals[0])


def test_held_values_are_left_out_with_a_warning():
    with pytest.warns(sd.RunWarning, match="boundary holds for u"):
        _, values = mixed_values("0", initial={"u": 1}, boundary={"left": {"u": 0}})
    assert values == approx(1)


def test_wrong_arguments_are_refused():
    with pytest.raises(sd.InputError, match="well mixed already"):
        sd.well_mixed(make("-u"))
    with pytest.raises(sd.InputError, match="takes a case, not str"):
        sd.well_mixed("delay-1d")
    with pytest.raises(sd.InputError, match="takes a result, not Case"):
        sd.compare_well_mixed(sird())
    with pytest.raises(sd.InputError, match=r"\[model.reaction\] u: the mean of .* is inf"):
        mixed_values("u / x")
