"""Events, against exact solutions, under every scheme."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import spatialdde as sd

LINE = {"interval": [0, 2], "cells": 4}
# The tables that choose a scheme, and the error that it may have.
SCHEMES = {
    "adaptive": ({}, {}, 1e-7),
    "rk4": ({}, {"scheme": "rk4", "step": 0.013}, 1e-7),
    "bdf2": ({}, {"scheme": "bdf2", "step": 0.0013}, 1e-4),
    "adaptive on a mesh": ({"mesh": LINE}, {"rtol": 1e-8}, 2e-6),
    "bdf2 on a mesh": ({"mesh": LINE}, {"step": 0.0013}, 1e-4),
}
every_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def make(scheme, reaction, initial, end, events, **tables):
    space, time, _ = SCHEMES[scheme]
    model = {"reaction": reaction, "diffusion": {next(iter(reaction)): 0.1}, "signed": list(reaction)}
    own = {"model": model, "initial": initial, "events": events, "time": {"end": end, **time}}
    return sd.load(own | space | tables)


def coarse(case):
    """For a test whose bounds do not rest on a short step."""
    return case.set({"time.step": 0.013}) if case.timeline.step else case


def means(result, name):
    return result.totals[name] / (2 if result.case.mesh else 1)


def close(scheme, wanted):
    return pytest.approx(wanted, rel=SCHEMES[scheme][2], abs=SCHEMES[scheme][2])


def fired(result):
    return [event["t"] for event in result.summary["events"]]


@every_scheme
def test_a_dose_passes_through_the_delays(scheme):
    """u is 2 from t = 0.5 on, so v' = 2 from 1.5, and w' = v(t - 1) from 2.5."""
    rates = {"u": "0", "v": "u(t - 1)", "w": "v(t - 1)"}
    result = sd.solve(make(scheme, rates, {}, 4, [{"at": 0.5, "set": {"u": "u + 2"}, "name": "dose"}]))
    t = result.times
    assert means(result, "u") == close(scheme, 2.0 * (t >= 0.5))
    assert means(result, "v") == close(scheme, 2 * np.maximum(t - 1.5, 0))
    assert means(result, "w") == close(scheme, np.maximum(t - 2.5, 0) ** 2)
    assert result.summary["events"] == [{"t": 0.5, "name": "dose", "stop": False}]


@every_scheme
def test_doses_at_the_start_and_the_end_count_once_when_the_run_is_extended(scheme, tmp_path):
    events = [{"at": [0], "set": {"u": "u + 1"}}, {"every": 1, "set": {"u": "u + 1"}}]
    sd.solve(make(scheme, {"u": "-u"}, {}, 2, events), tmp_path)
    result = sd.resume(tmp_path, {"time.end": 3})
    exact = sum(np.exp(k - result.times) * (result.times >= k) for k in range(4))
    assert means(result, "u") == close(scheme, exact)
    assert fired(result) == [0, 1, 2, 3]


@every_scheme
def test_a_harvest_at_a_threshold_repeats_at_its_exact_times(scheme):
    result = sd.solve(make(scheme, {"u": "u"}, {"u": 1}, 3, [{"when": "mean(u) > 2", "set": {"u": "u/2"}}]))
    assert fired(result) == close(scheme, math.log(2) * np.arange(1, 5))
    assert means(result, "u")[-1] == close(scheme, math.exp(3) / 16)


@every_scheme
def test_a_lockdown_sets_a_parameter_on_a_delayed_total(scheme):
    lockdown = {"when": "mean(u(t - 0.5)) > 2", "set": {"r": "-r"}}
    case = make(scheme, {"u": "r*u", "v": "r(t - 1)"}, {"u": "r"}, 3, [lockdown], parameters={"r": 1})
    result, turn = sd.solve(case), math.log(2) + 0.5
    assert fired(result) == close(scheme, [turn])
    assert [means(result, name)[-1] for name in "uv"] == close(scheme, [math.exp(2 * turn - 3), 2 * turn - 1])


@every_scheme
def test_an_event_sets_the_strength_of_a_season(scheme):
    case = make(scheme, {"u": "k*cos(t)"}, {}, 3, [{"at": 1, "set": {"k": "k/2"}}], parameters={"k": 2})
    assert means(sd.solve(case), "u")[-1] == close(scheme, math.sin(1) + math.sin(3))


@every_scheme
def test_a_stop_ends_the_run_with_a_last_output(scheme, tmp_path):
    case = make(scheme, {"u": "-u"}, {"u": 1}, 5, [{"when": "mean(u) < 0.25", "stop": True}])
    for result in (sd.solve(case, tmp_path), sd.open_run(tmp_path), sd.resume(tmp_path, {"time.end": 6})):
        assert result.status == "done" and "stopped the run" in str(result)
        assert [result.times[-1], means(result, "u")[-1]] == close(scheme, [math.log(4), 0.25])
        assert np.diff(result.times).min() > 0.01
    with pytest.raises(sd.SolveError, match="an event stops the run"):
        sd.sensitivity(case, ["initial.u"])


@every_scheme
@pytest.mark.parametrize("kept", [0.8, 0.05])
def test_a_bouncing_ball_never_falls_through_its_floor(scheme, kept):
    bounce = {"when": "mean(h) < 0", "set": {"v": f"-{kept}*v"}, "name": "bounce"}
    with pytest.raises(sd.SolveError, match=r"pile up without end .* bounce") as failure:
        sd.solve(make(scheme, {"h": "v", "v": "-2"}, {"h": 1}, 10, [bounce]))
    times = fired(failure.value.result)
    assert times[:2] == pytest.approx([1, 1 + 2 * kept], rel=1e-3)
    assert times[-1] == pytest.approx((1 + kept) / (1 - kept), rel=0.01)


@every_scheme
def test_one_event_sets_off_another_and_changes_are_made_together(scheme):
    events = [{"when": "mean(a) > 1.5", "set": {"b": "10*b"}}, {"at": [1], "set": {"a": "b", "b": "a"}}]
    result = sd.solve(coarse(make(scheme, {"a": "0", "b": "0"}, {"a": 1, "b": 2}, 2, events)))
    assert [means(result, name)[-1] for name in "ab"] == close(scheme, [2, 10])
    assert [event["name"] for event in result.summary["events"]] == ["event 2", "event 1"]


@every_scheme
def test_a_run_with_events_resumes_exactly(scheme, tmp_path):
    events = [{"when": "mean(u) > 2", "set": {"u": "u/2"}}, {"at": [1, 1.6], "set": {"u": "u + 0.1"}}]
    case = make(scheme, {"u": "u(t - 0.7)"}, {"u": 1}, 3, events, output={"checkpoints": [1, 1.3]})
    whole = sd.solve(coarse(case), tmp_path / "whole")
    for at in (1, 1.3):
        again = sd.resume(tmp_path / "whole", at=at, out=tmp_path / str(at))
        assert again.totals["u"] == pytest.approx(whole.totals["u"], rel=1e-12)
        assert fired(again) == pytest.approx(fired(whole), rel=1e-12)


@every_scheme
@pytest.mark.parametrize("at", [1, 1.25])
def test_a_branch_fires_at_once_and_is_the_run_of_its_own_case(scheme, at, tmp_path):
    events = [{"every": 1, "set": {"u": "u + dose"}}, {"when": "mean(a) > level", "set": {"u": "u + t"}}]
    tables = {"parameters": {"dose": 1, "level": 2.5}, "output": {"checkpoints": [at]}}
    sd.solve(coarse(make(scheme, {"a": "1", "u": "0"}, {}, 3, events, **tables)), tmp_path / "first")
    changes = {"parameters.dose": 10, "parameters.level": 0.5}
    branch = sd.resume(tmp_path / "first", changes, at=at, out=tmp_path / "branch")
    for result in (branch, sd.solve(branch.case)):
        assert means(result, "u")[-1] == close(scheme, 21 + at) and not result.warnings


@pytest.mark.parametrize("space", [{}, {"mesh": LINE}])
def test_a_narrow_dose_needs_no_step_and_a_bad_one_warns(space):
    """The blood has b' = 150 exp(-1.5 t) - b/30 for the day after the dose."""
    model = {"reaction": {"gut": "-1.5 * gut", "blood": "1.5*gut - blood/30 - 0.1*blood(t - 1)"}}
    case = sd.load(
        {"model": model, "time": {"end": 11}, "events": [{"at": 10, "set": {"gut": "gut + 100"}}]} | space
    )
    exact = 150 * (math.exp(-1 / 30) - math.exp(-1.5)) / (1.5 - 1 / 30)
    assert means(sd.solve(case), "blood")[-1] == pytest.approx(exact, rel=2e-5)
    with pytest.warns(sd.RunWarning, match="step is too long"):
        sd.solve(case.set({"time.scheme": "bdf2", "time.step": 0.5}))


@every_scheme
def test_derivatives_through_events_are_exact(scheme):
    """u = p (e^t / level) + dose e^(t - day) at t = 1.5, after one reset from `level` to p."""
    events = [{"when": "mean(u) > level", "set": {"u": "p"}}, {"at": ["day"], "set": {"u": "u + dose"}}]
    values = {"level": 3, "p": 0.5, "day": 1.25, "dose": 0.2}
    case = make(scheme, {"u": "u"}, {"u": 1}, 1.5, events, parameters=values)
    study, size = sd.sensitivity(coarse(case), list(values)), 2 if case.mesh else 1
    exact = [-0.5 * math.exp(1.5) / 9, math.exp(1.5) / 3, -0.2 * math.exp(0.25), math.exp(0.25)]
    found = [study[name].totals["u"][-1] / size for name in values]
    assert found == pytest.approx(exact, rel=max(30 * SCHEMES[scheme][2], 1e-5))


@every_scheme
def test_the_derivative_by_the_time_of_a_dose_at_the_start(scheme):
    case = make(scheme, {"u": "-u"}, {}, 2, [{"at": "day", "set": {"u": "u + 1"}}], parameters={"day": 0})
    assert means(sd.sensitivity(case, ["day"])["day"], "u")[-1] == pytest.approx(math.exp(-2), rel=3e-3)


@pytest.mark.parametrize("time", [{"rtol": 1e-8}, {"step": 0.002}])
def test_a_switch_on_a_total_is_located(time):
    """The total grows as 2 e^t until it is 4, whatever its shape, and then as 4 e^((t - log 2) / 4)."""
    model = {"reaction": {"u": "where(integral(u) > level, 0.25, 1) * u"}, "diffusion": {"u": 0.1}}
    tables = {"model": model, "mesh": LINE, "initial": {"u": "x"}, "parameters": {"level": 4}}
    case = sd.load(tables | {"time": {"end": 2, **time}})
    result, exact = sd.solve(case), 4 * math.exp((2 - math.log(2)) / 4)
    assert result.totals["u"][-1] == pytest.approx(exact, rel=1e-5) and not result.summary["events"]
    assert sd.sensitivity(case, ["level"])["level"].totals["u"][-1] == pytest.approx(
        0.75 * exact / 4, rel=2e-3
    )
    with pytest.raises(sd.SolveError, match="pile up"):
        sd.solve(case.set({"model.reaction.u": "where(integral(u) > level, -1, 1) * u"}))
    with pytest.raises(sd.InputError, match="comparison of totals"):
        sd.stability(case)


@pytest.mark.parametrize("cells", [7, 10, 13])
def test_a_switch_that_starts_on_its_level_and_leaves_the_boundary_alone(cells):
    model = {"reaction": {"u": "where(mean(u) > 1, 1, 0.2) * u", "v": "0"}, "diffusion": {"u": 0.1}}
    tables = {
        "mesh": {"interval": [0, 1], "cells": cells},
        "boundary": {"left": {"v": 2}},
        "time": {"end": 4},
    }
    result = sd.solve(sd.load(tables | {"model": model, "initial": {"u": 1}}))
    assert result.totals["u"] == pytest.approx(np.exp(result.times), rel=1e-4) and result.totals["v"][0] == 0


def test_a_dose_in_a_patch_diffuses_as_its_modes_say():
    dose = {"at": [0.5], "set": {"u": "u + sin(pi*x)"}}
    tables = {"mesh": {"interval": [0, 1], "cells": 200}, "boundary": {"all": {"u": 0}}, "events": [dose]}
    result = sd.solve(
        sd.load(tables | {"model": {"reaction": {"u": "0"}, "diffusion": {"u": 0.2}}, "time": {"end": 1}})
    )
    assert result.field("u").max() == pytest.approx(math.exp(-0.1 * math.pi**2), rel=1e-4)


def test_an_event_ends_a_blow_up_within_its_layer():
    """v' = exp(v) from 0 reaches 60 at t = 1 - exp(-60)."""
    case = make("adaptive", {"v": "exp(v)"}, {}, 2.5, [{"when": "v > 60", "set": {"v": 0}}])
    result = sd.solve(case)
    assert fired(result) == pytest.approx([1, 2], rel=1e-7)
    assert result.totals["v"][-1] == pytest.approx(math.log(2), rel=1e-6)


def test_a_jump_under_a_kernel_is_averaged():
    kernel = {"w": {"type": "uniform", "low": 1, "high": 2}}
    events = [{"at": [0.5], "set": {"u": 3}}, {"when": "mean(delayed(u^2, w)) > 4", "stop": True}]
    for scheme in SCHEMES:
        result = sd.solve(make(scheme, {"u": "0"}, {"u": 0}, 4, events, kernels=kernel))
        assert result.times[-1] == close(scheme, brentq(lambda t: 9 * (t - 1.5) - 4, 0, 4))


def test_a_condition_that_holds_from_the_start_is_pointed_out():
    with pytest.warns(sd.RunWarning, match="holds from the start"):
        result = sd.solve(make("adaptive", {"u": "u"}, {"u": 3}, 1, [{"when": "u > 2", "stop": True}]))
    assert result.times[-1] == 1


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"u": 1}}, r"\[\[events\]\] number 1: needs exactly one of"),
        ({"at": [1], "every": 2, "stop": True}, "exactly one of"),
        ({"at": [1]}, "does nothing"),
        ({"at": [-1], "stop": True}, "not before the start"),
        ({"at": [1, 1], "stop": True}, "twice"),
        ({"at": ["u"], "stop": True}, "one fixed time"),
        ({"every": 0, "stop": True}, "must be positive"),
        ({"every": "u", "stop": True}, "one fixed length"),
        ({"when": "mean(u)", "stop": True}, "must be an inequality"),
        ({"when": "mean(u) == 2", "stop": True}, "must be an inequality"),
        ({"when": "k > 2", "stop": True}, "never changes"),
        ({"when": "u > 2", "stop": True}, r"number 1, when: .* integral\(i\)"),
        ({"when": "integral(u, north) > 2", "stop": True}, "no region"),
        ({"at": [1], "set": {"uu": 1}}, 'set.uu: "uu" is no species or parameter'),
        ({"at": [1], "set": {"season": 1}}, "Multiply it by a new parameter"),
    ],
)
def test_a_bad_event_is_refused(event, message):
    with pytest.raises(sd.InputError, match=message):
        make("adaptive on a mesh", {"u": "k*season"}, {}, 2, [event], parameters={"k": 1, "season": "sin(t)"})


def test_a_change_that_is_no_number_stops_the_run():
    with pytest.raises(sd.SolveError, match="event 1 sets u to inf at t = 1"):
        sd.solve(make("adaptive", {"u": "0"}, {}, 2, [{"at": [1], "set": {"u": "1/u"}}]))
