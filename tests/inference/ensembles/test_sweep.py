import numpy as np
import pandas as pd
import pytest
from problems import LINE, SINE_TOTAL, make, sine_height, sine_mode
from scipy import stats

import spatialdde as sd
from spatialdde.inference.ensembles.sampling import design, parse_variations
from spatialdde.plots.sweep import plot_sweep


def decay(**tables):
    """u = exp(-k t)"""
    return make("-k * u", 2, parameters={"k": 1}, initial={"u": 1}, output={"every": 0.5}, **tables)


def sweep(case, vary, **options):
    return sd.sweep(case, vary, workers=1, **options)


def test_a_grid_gives_one_row_for_each_member_and_time():
    result = sweep(decay(), {"parameters.k": [1, 2, 3], "initial.u": np.array([1.0, 5.0])})
    table = result.table
    assert list(table) == ["member", "parameters.k", "initial.u", "t", "u"]
    assert len(table) == 6 * 5 and len(table.drop_duplicates(["parameters.k", "initial.u"])) == 6
    exact = table["initial.u"] * np.exp(-table["parameters.k"] * table["t"])
    np.testing.assert_allclose(table["u"], exact, rtol=1e-6)
    np.testing.assert_allclose(result.bands["q25"], exact.groupby(table["t"]).quantile(0.25), rtol=1e-6)
    assert len(plot_sweep(result).axes[0].lines) == 6


def test_each_member_on_a_mesh_controls_its_own_error():
    case = sine_mode(output={"every": 0.25})
    table = sweep(case, {"parameters.tau": [0.4, 0.9], "parameters.D": [0.01, 0.5]}).table
    members = table.groupby(["parameters.tau", "parameters.D"])
    assert case.timeline.scheme == "adaptive" and members.size().tolist() == [9] * 4
    for (tau, D), rows in members:
        exact = SINE_TOTAL * sine_height(rows["t"].to_numpy(), tau=tau, D=D)
        np.testing.assert_allclose(rows["u"], exact, atol=1e-5)


def test_draws_are_crossed_with_the_grid_and_have_bands_for_each_point():
    result = sweep(decay(), {"parameters.k": "uniform(1, 2)", "initial.u": [1, 3]}, draws=20, seed=4)
    rates = result.members["parameters.k"].to_numpy()
    assert (rates[:20] == rates[20:]).all()
    last = result.bands[result.bands["t"] == 2].set_index("initial.u")
    np.testing.assert_allclose(
        last["q95"], np.quantile(np.exp(-2 * rates[:20]), 0.95) * np.array([1, 3]), 1e-6
    )
    assert last["members"].tolist() == [20, 20]
    assert [line.get_label() for line in plot_sweep(result).axes[0].lines] == [
        "initial.u = 1",
        "initial.u = 3",
    ]


@pytest.mark.parametrize(
    ("given", "exact"),
    [
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("loguniform(0.1, 10)", stats.loguniform(0.1, 10)),
        ("normal(5, .5)", stats.norm(5, 0.5)),
        ("lognormal(2, 2)", stats.lognorm(np.sqrt(np.log(2)), scale=np.sqrt(2))),  # mean 2, sd 2
        (stats.gamma(3), stats.gamma(3)),
    ],
)
def test_draws_follow_their_distribution(given, exact):
    values = [member["a"] for member in design({"a": given}, 4000, 0).members]
    assert stats.kstest(values, exact.cdf).statistic < 0.03


def test_more_draws_and_keys_leave_the_earlier_draws_alone():
    few = pd.DataFrame(design({"a": "normal(0, 1)"}, 5, 7).members)
    more = pd.DataFrame(design({"b": "normal(0, 1)", "a": "normal(0, 1)"}, 2000, 7).members)
    assert few["a"].tolist() == more["a"][:5].tolist()
    assert abs(more["a"].corr(more["b"])) < 0.08
    assert design({"a": "normal(0, 1)"}, 1, 8).members[0]["a"] != few["a"][0]


def test_values_are_split_at_the_outer_commas():
    options = [
        "a=1, .5,1/3",
        "b=[1,2],[3,4]",
        'c=max(x, 1),"p,q"',
        "d={at=[0,1],values=[1,2]}",
        "e=normal(1, 2)",
    ]
    assert parse_variations(options) == {
        "a": [1, 0.5, "1/3"],
        "b": [[1, 2], [3, 4]],
        "c": ["max(x, 1)", "p,q"],
        "d": [{"at": [0, 1], "values": [1, 2]}],
        "e": "normal(1, 2)",
    }
    assert [each["a"] for each in design({"a": "linspace(0.1, 0.5, 5)"}, 0, 0).members] == [
        0.1,
        0.2,
        0.3,
        0.4,
        0.5,
    ]


def test_the_mesh_and_the_times_may_vary():
    mesh = sd.load(decay(mesh=LINE, step=0.1).to_dict()).mesh
    halves = sd.Mesh(mesh.points, mesh.cells, regions={"west": np.arange(2), "east": np.arange(2, 8)})
    case = decay(mesh=LINE, step=0.1).set(
        {"initial.u": "x^2", "parameters.k": 0, "time.start_date": "2020-01-01"}
    )
    result = sweep(case, {"mesh.cells": [2, 4, 0], "time.end": [1, 2]})
    assert result.members["status"].tolist() == ["done"] * 4 + ["failed"] * 2
    by_trapezoids = 1 / 3 + 1 / (6 * result.table["mesh.cells"] ** 2)
    np.testing.assert_allclose(result.table["u"], by_trapezoids)
    assert result.bands["t"].tolist() == [0, 0.5, 1]
    assert result.table["date"].max() == pd.Timestamp("2020-01-03")
    regions = sweep(case.set({"mesh": halves}), {"initial.u": [4, 8]}).regions
    np.testing.assert_allclose(
        regions["u"], regions["initial.u"] * regions["region"].map({"west": 0.25, "east": 0.75})
    )


def test_failed_members_are_recorded_and_the_rest_go_on():
    case = make("u^2", 2, initial={"u": 0.1})  # blows up at t = 1/u(0)
    with pytest.warns(sd.RunWarning, match="2 of 4 members failed"):
        result = sweep(case, {"initial.u": ["oops", 0.1, 1, 0.25]})
    assert result.members["status"].tolist() == ["failed", "done", "failed", "done"]
    assert "oops" in result.members["error"][0] and "t = 1" in result.members["error"][2]
    np.testing.assert_allclose(result.table.query("t == 2")["u"], [0.125, 0.5], rtol=1e-6)
    with pytest.raises(sd.SolveError, match="no member finished") as stop:
        sweep(case, {"initial.u": [1, 2]})
    assert stop.value.result.status == "failed"


def test_a_repeat_skips_what_is_finished_and_notices_a_changed_case(tmp_path):
    first = sweep(decay(), {"parameters.k": [1, 2]}, out=tmp_path)
    next((tmp_path / "members").glob("*.npz")).write_bytes(b"PK damaged")
    wider = sweep(decay().set({"title": "Renamed"}), {"parameters.k": [1, 2, 3]}, out=tmp_path)
    assert (first.reused, wider.reused) == (0, 1)
    pd.testing.assert_frame_equal(wider.table[:10], first.table, check_exact=True)
    stored = pd.read_csv(tmp_path / "sweep.csv")
    pd.testing.assert_frame_equal(stored, wider.table, rtol=1e-13)
    with pytest.warns(sd.RunWarning, match="the case has changed"):
        changed = sweep(decay().set({"initial.u": 2}), {"parameters.k": [1, 2]}, out=tmp_path)
    assert changed.reused == 0
    np.testing.assert_allclose(changed.table["u"], 2 * first.table["u"], rtol=1e-6)


def test_a_changed_mesh_file_or_function_is_noticed(tmp_path):
    def final(case):
        return sweep(case, {"parameters.k": [0]}, out=tmp_path / "out").table["u"].iloc[-1]

    for length in (1, 3):
        square = decay(mesh={"rectangle": [[0, 0], [length, 1]], "cells": [2, 2]}, step=0.5)
        sd.write_mesh(square.mesh, tmp_path / "mesh.vtu")
        assert final(square.set({"mesh.file": tmp_path / "mesh.vtu"})) == pytest.approx(length)
    for level in (1, 3):
        case = make(
            "u(t - 5) + k", parameters={"k": 1}, initial={"u": 0}, history={"u": lambda t, c=level: c}
        )
        assert final(case) == pytest.approx(level)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"parameters.kk": [1, 2]}, {}, 'Did you mean "k"'),
        ({"k": [1, 2]}, {}, 'Did you mean "parameters.k"'),
        ({"parameters.k": []}, {}, "needs a list"),
        ({"parameters.k": 3}, {}, "needs a list"),
        ({}, {}, "needs keys"),
        ({"parameters.k": "normal(1, 0)"}, {"draws": 2}, "sd > 0"),
        ({"parameters.k": "normal(1, 1)"}, {}, "Say how often"),
        ({"parameters.k": [1]}, {"draws": 3}, "no key is drawn"),
        ({"parameters.k": "normal(1, 1)"}, {"draws": 10**9}, "over the limit"),
        ({"parameters.k": [1]}, {"seed": -1}, "seed"),
        ({"parameters.k": [1]}, {"workers": 0}, "workers"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, vary, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.sweep(decay(), vary, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_foreign_file_is_not_overwritten(tmp_path):
    (tmp_path / "members.csv").write_text("mine")
    with pytest.raises(sd.InputError, match="would be overwritten"):
        sweep(decay(), {"parameters.k": [1]}, out=tmp_path)
    assert (tmp_path / "members.csv").read_text() == "mine"
