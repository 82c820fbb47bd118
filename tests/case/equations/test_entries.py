"""Random fields, schedules whose times are parameters, and features that are not offered."""

import datetime
import re
import warnings

import numpy as np
import pytest
from problems import LINE, make

import spatialdde as sd

PER_NODE = {"noise": "normal", "seed": 1, "per": "node"}


def turing(noise):
    return make(
        {"u": "200*(0.1 - u + u^2*v)", "v": "200*(0.9 - u^2*v)"},
        0.1,
        diffusion={"u": 1, "v": 40},
        step=0.0005,
        parameters={"z": noise},
        mesh={"interval": [0, 1], "cells": 100},
        initial={"u": "1 + 0.01*z", "v": 0.9},
    )


def test_a_draw_at_each_node_seeds_a_pattern():
    result = sd.solve(turing(PER_NODE))
    assert (result.field("u").std(), result.warnings) == (pytest.approx(0.8, abs=0.1), [])


def test_one_draw_for_all_nodes_is_warned_of_unless_it_is_meant():
    same = {"noise": "normal", "seed": 1, "every": 1}
    with pytest.warns(sd.RunWarning, match='same at every node.*per = "node"'):
        sd.solve(turing(same))
    assert sd.solve(turing(same | {"per": "domain"})).warnings == []
    assert sd.solve(turing(same).set({"mesh": None})).warnings == []


@pytest.mark.parametrize(("law", "mean", "sd_"), [("normal", 0, 1), ("uniform", 0.5, 12**-0.5)])
def test_the_draws_have_their_law_and_follow_the_seed(law, mean, sd_):
    def draws(seed):
        start = {"u": PER_NODE | {"noise": law, "seed": seed}}
        return sd.solve(make("0", step=1, mesh={"interval": [0, 1], "cells": 9999}, initial=start)).field("u")

    assert (draws(1).mean(), draws(1).std()) == pytest.approx((mean, sd_), abs=0.03)
    assert np.array_equal(draws(1), draws(1))
    assert abs(np.corrcoef(draws(1), draws(2))[0, 1]) < 0.04


def test_draws_in_space_and_time_survive_a_stored_and_extended_run(tmp_path):
    case = make(
        "z", 4, step=0.5, mesh={"interval": [0, 1], "cells": 4000}, parameters={"z": PER_NODE | {"every": 1}}
    )
    whole = sd.solve(case)
    assert whole.field("u").var() == pytest.approx(4, rel=0.1)
    sd.solve(case.set({"time.end": 2}), tmp_path / "run")
    assert sd.resume(tmp_path / "run", {"time.end": 4}).field("u") == pytest.approx(
        whole.field("u"), abs=1e-12
    )
    assert sd.solve(sd.well_mixed(case)).totals["u"] == pytest.approx(whole.totals["u"], abs=1e-12)
    assert "at each node" in sd.report(tmp_path / "run").page.read_text(encoding="utf-8")
    with pytest.raises(sd.InputError, match="every mesh poses another problem"):
        sd.converge(case, refine="mesh")


def test_a_finer_mesh_keeps_the_random_field():
    case = make("z - u", diffusion=0.1, step=0.1, mesh=LINE, parameters={"z": PER_NODE})
    assert sd.converge(case, refine="mesh", levels=4).order == pytest.approx(2, abs=0.2)


def timed(at, **parameters):
    return make("b", 10, parameters={"b": {"at": at, "values": [1, 0, 2]}} | parameters)


def test_the_times_of_a_schedule_may_be_expressions(tmp_path):
    result = sd.solve(timed([0, "T0", "T0 + length"], T0=2.5, length=4), tmp_path / "run")
    assert (result.totals["u"][-1], result.warnings) == (pytest.approx(2.5 + 2 * 3.5), [])
    assert "T0 + length" in sd.report(tmp_path / "run").page.read_text(encoding="utf-8")


def test_a_branch_may_move_a_time_that_lies_ahead(tmp_path):
    sd.solve(timed([0, "T0", 8], T0=5).set({"output.checkpoints": [3]}), tmp_path / "run")
    branch = sd.resume(tmp_path / "run", {"parameters.T0": 4}, at=3, out=tmp_path / "later")
    assert branch.totals["u"][-1] == pytest.approx(4 + 2 * 2)
    with pytest.raises(sd.InputError, match="cannot change in mid-run"):
        sd.resume(tmp_path / "run", {"parameters.T0": 2}, at=3, out=tmp_path / "earlier")


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ("2020-02-30", "must be a number, or a date"),
        ("09/03/2020", "must be a number, or a date"),
        ("u", "must be one fixed time"),
        ("t + 1", "must be one fixed time"),
        ("T1", 'unknown name "T1"'),
        ("4*5", "must increase"),
    ],
)
def test_bad_times(time, message):
    with pytest.raises(sd.InputError, match=message):
        timed([0, time, 8])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        *(
            (term, "Neutral equations")
            for term in ("u'(t - 1)", "u_t(t - 1)", "dudt", "diff(u, t)", "du/dt", "udot")
        ),
        *((term, "Write derivatives in space") for term in ("∇u", "Δu", "du_dx", "laplacian(u)")),
        ("integrate(u)", "Write an integral over space"),
        ("randn(1)", "Stochastic"),
        ("y", "only x"),
        ("heaviside(t)", "comparison"),
        ("t % 7", "remainder"),
    ],
)
def test_what_is_not_offered_is_named(term, message):
    with pytest.raises(sd.InputError, match=message) as error:
        make(term, mesh=LINE, step=0.1)
    assert "Give it a value" not in str(error.value) and "not Python" not in str(error.value)


def test_a_cases_own_names_win():
    case = make("u_x * mean(t) + du", parameters={"u_x": 2, "mean": 3, "du": 1})
    assert sd.solve(case).totals["u"][-1] == pytest.approx(7)


@pytest.mark.parametrize("day", ["2020-03-03", datetime.date(2020, 3, 3), "2020-03-01 + 2"])
@pytest.mark.parametrize("rate", ["b", "t > T0", "t > 2020-03-03"])
def test_a_date_stands_for_its_time(day, rate, tmp_path):
    tables = {
        "model": {"reaction": {"u": rate}},
        "parameters": {"T0": day, "b": {"at": [0, "T0"], "values": [0, 1]}},
    }
    sd.solve(sd.load(tables | {"time": {"start_date": "2020-03-01", "end": 5}}), tmp_path / "run")
    assert sd.open_run(tmp_path / "run").totals["u"][-1] == pytest.approx(3)


def test_a_date_needs_a_start_date():
    with pytest.raises(sd.InputError, match=r"needs \[time\] start_date"):
        make("t > T0", parameters={"T0": datetime.date(2020, 3, 3)})


@pytest.mark.parametrize(
    ("text", "value", "start_date", "remedy"),
    [
        ("2*2020-03-03", 4034, None, "set .time. start_date"),
        ("2*2020−03−03", 4034, None, "set .time. start_date"),
        ("2*2020-02-30", 4008, "2020-01-01", "no day of the calendar"),
    ],
)
def test_what_only_looks_like_a_date_is_a_subtraction(text, value, start_date, remedy):
    case = make(f"({text})*u(t - 2)", initial={"u": 1}, mesh=LINE, step=0.5).set(
        {"time.start_date": start_date}
    )
    for each in (case, sd.well_mixed(case)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert sd.solve(each).totals["u"][-1] == pytest.approx(1 + value)
        assert each is not case or re.search(f"read as a subtraction.*{remedy}", str(caught[0].message))


@pytest.mark.parametrize(("typed", "known"), [("d_u", "d_v"), ("du", "du1"), ("u_t", "u_T0")])
def test_a_misspelt_parameter_is_suggested_even_if_it_looks_like_a_derivative(typed, known):
    with pytest.raises(sd.InputError, match=f'Did you mean "{known}"'):
        make(f"{typed} + {known}", parameters={known: 1})


@pytest.mark.parametrize("text", ["2020-3-9", "2020/03/09", "09/03/2020", "9-3-2020"])
def test_a_date_in_another_spelling_is_warned_of(text):
    with pytest.warns(sd.RunWarning, match=f"{text} is read as arithmetic"):
        sd.solve(make(f"t > {text}").set({"time.start_date": "2020-03-01"}))


def test_noise_is_not_renewed_before_the_start():
    noise = {"noise": "uniform", "seed": 1, "every": 0.1}
    assert "keeps its first draw" in str(sd.solve(make("u(t - 1)", history={"u": noise})).warnings)
    assert sd.solve(make("u(t - 1)", initial={"u": noise})).warnings == []
