"""A sample of the cross-check, and proof that its checks can fail. scripts/cross_check.py runs many models."""

import re
import signal
import tomllib
from pathlib import Path

import numpy as np
import pytest
from crosscheck import analyses, budget, reference, variants
from crosscheck.checks import CHECKS, fired, outcome_of, run
from crosscheck.draw import draw
from crosscheck.shrink import shrink

import spatialdde as sd
from spatialdde.analysis.fronts.linear_speed import Invader
from spatialdde.analysis.stability.roots.characteristic import Characteristic
from spatialdde.solver import trajectory
from spatialdde.solver.events import Events
from spatialdde.solver.stepping.implicit import Implicit

# Chosen to be quick, and to hold every addition.
SAMPLE = (43, 46, 115, 151, 176, 289, 334, 353, 404, 560, 1000, 1001, 1006)


@pytest.mark.parametrize("seed", SAMPLE)
def test_a_drawn_model(seed):
    tables = draw(seed)
    outcomes = [
        outcome_of(name, budget.shortened(name, tables) if name == "fit" else tables) for name in CHECKS
    ]
    assert [each for each in outcomes if each.verdict == "disagrees"] == []
    assert sum(each.verdict == "agrees" for each in outcomes) >= 5


def test_the_sample_has_every_addition_and_its_events_fire():
    drawn = [draw(seed) for seed in SAMPLE]
    for is_on_mesh in (False, True):
        adaptive = [e for e in drawn if e["time"]["scheme"] == "adaptive" and ("mesh" in e) == is_on_mesh]
        assert any(fired(run(each)) for each in adaptive)
    assert any(map(variants.is_stiff, drawn))
    switch, short_delay = r"where\((mean|integral)", r"t - tau\d+\*\(1 \+ amp\d+\*sin\(k"
    assert re.search(switch, str(drawn)) and re.search(short_delay, str(drawn))
    events = [
        event
        for each in drawn
        for event in each.get("events", ())
        if event["name"] in [name for _, name in fired(run(each))]
    ]
    kinds = ("'at'", "'every'", "'stop'", r"'when': '[^']*\(t - ", r"'when': 'mean\(\w\)", r"'set': {'[kD]")
    assert [kind for kind in kinds if not re.search(kind, str(events))] == []


def test_the_generator_draws_every_feature_and_follows_its_seed():
    drawn = [draw(seed) for seed in range(800)]
    assert drawn[7] == draw(7) != draw(8)
    assert {len(sd.load(each).species) for each in drawn} == {1, 2, 3, 4, 5, 6}
    features = (
        "weights uniform gamma lognormal interval rectangle consistent amg flux noise node domain linear rk4"
    )
    assert [word for word in (*features.split(), "adaptive") if f"'{word}'" not in str(drawn)] == []
    in_space = ["shape", "formula", "periodic", "cylinder", "sphere", "heat", "gaussian", "top-hat", "speed"]
    terms = ("div(q", "*dx(", "*grad(", "[[1, 0.3]", "(W", "mod(", "'type': 'normal'")
    assert [each for each in (*map(repr, in_space), *terms) if each not in str(drawn)] == []


def case(rate, scheme="adaptive", keys=("k0",), **tables):
    return {
        "title": rate,
        "model": {"reaction": {"u": rate}},
        "parameters": {"U_u": 1.0, "k0": 1.0, "k1": 0.5, "T2": 1.3, "tau3": 1.0},
        "initial": {"u": "0.5*U_u"},
        "time": {"end": 4.0, "scheme": scheme, "step": 0.04},
        "output": {"every": 0.5},
        "fit": {"parameters": list(keys)},
    } | tables


def test_the_reference_solves_a_delay_equation_with_a_known_solution():
    found = reference.solve(case("-u(t - tau3)"), None, None, np.array([0, 1, 2, 3]))
    assert found.fields.ravel() == pytest.approx(0.5 * np.array([1, 0, -1 / 2, -1 / 6]), abs=1e-7)


def test_the_reference_fires_events_with_a_known_solution():
    """u = e^t / 2 is halved whenever it was 1 a time 0.5 before, and stands still once it has been refilled."""
    events = [
        {"name": "cull", "when": "mean(u(t - tau3)) > 1", "set": {"u": "u/2"}},
        {"name": "refill", "at": [2.0], "set": {"u": "0.3", "k0": "0*k0"}},
    ]
    tables = case("k0*u", events=events)
    tables["parameters"]["tau3"] = 0.5
    found = reference.solve(tables, None, None, np.array([0, 1, 1.5, 2, 3]))
    assert [t for t, _ in found.fired] == pytest.approx([np.log(2) + 0.5, np.log(4) + 0.5, 2], abs=1e-7)
    assert found.fields.ravel() == pytest.approx([0.5, np.e / 2, np.exp(1.5) / 4, 0.3, 0.3], abs=1e-7)


def test_an_event_that_is_reported_late_is_found(monkeypatch):
    events = [{"name": "cull", "when": "mean(u) > 1", "set": {"u": "0.5*u"}}]
    tables, listed = case("k0*u", events=events), Events.listed
    assert outcome_of("reference", tables).verdict == "agrees"
    monkeypatch.setattr(Events, "listed", lambda self: [e | {"t": e["t"] + 0.002} for e in listed(self)])
    assert outcome_of("reference", tables | {"title": "late"}).verdict == "disagrees"


def test_overwritten_states_are_found_and_shrunk(monkeypatch):
    advance = Implicit.advance

    def without_copies(self, stop, times):
        for t, batch in zip(times, list(advance(self, stop, times)), strict=False):
            yield self.state[None] if abs(t - self.t) < 1e-9 else batch

    tables = case("k0*U_u - k1*u(t - tau3) - where(t < T2, k1, k0)*u", "bdf2")
    tables["time"] |= {
        "end": 2.0,
        "step": 0.25,
    }  # each cut that still disagrees has its step halved five times
    assert outcome_of("sensitivity", tables).verdict == "agrees"
    monkeypatch.setattr(Implicit, "advance", without_copies)
    outcome = outcome_of("sensitivity", tables)
    small, still = shrink(tables, outcome)
    assert (outcome.verdict, still.verdict) == ("disagrees", "disagrees")
    assert len(small["parameters"]) <= 3 and "(t" not in small["model"]["reaction"]["u"]


def test_a_derivative_that_leaves_out_a_moving_jump_is_found(monkeypatch):
    tables = case("-u(t - tau3)*k0", keys=["T2"], history={"u": "U_u*(t < -0.5*T2)"})
    assert outcome_of("sensitivity", tables).verdict == "agrees"
    monkeypatch.setattr(trajectory, "moving_jumps", lambda *_: {})
    assert outcome_of("sensitivity", tables).verdict == "disagrees"


def test_a_root_that_is_a_little_off_is_found(monkeypatch):
    tables = case("k0*u*(1 - u(t - tau3)/U_u)", initial={"u": "0.9*U_u"})
    assert outcome_of("root", tables).verdict == "agrees"
    exact = Characteristic.from_terms

    def longer(terms, *rest):
        return exact([each._replace(lag=1.03 * each.lag) for each in terms], *rest)

    monkeypatch.setattr(Characteristic, "from_terms", longer)
    assert outcome_of("root", tables).verdict == "disagrees"


@pytest.mark.parametrize(("check", "analysis"), [("profile", "stability"), ("seasons", "floquet")])
def test_an_analysis_with_a_delay_that_is_a_little_off_is_found(check, analysis, monkeypatch):
    tables = case("k0*U_u - k1*u(t - tau3)", "bdf2")
    tables["parameters"] |= {"tau3": 1.5, "L": 1.0}
    tables = variants.on_a_mesh(tables) if check == "profile" else tables
    assert outcome_of(check, tables).verdict == "agrees"
    exact = getattr(sd, analysis)
    monkeypatch.setattr(
        sd, analysis, lambda case, *a, **k: exact(case.set({"parameters.tau3": 1.65}), *a, **k)
    )
    assert outcome_of(check, tables).verdict == "disagrees"


def test_a_linear_speed_that_is_a_little_off_is_found(monkeypatch):
    tables = case("k0*u") | {"title": "a"}
    monkeypatch.setattr(analyses, "_INVADED", 1)
    assert outcome_of("speed", tables).verdict == "agrees"
    exact = Invader.growth
    monkeypatch.setattr(Invader, "growth", lambda *arguments: 1.04 * exact(*arguments))
    assert outcome_of("speed", tables).verdict == "disagrees"


@pytest.mark.parametrize(
    ("check", "owner", "name"),
    [
        ("reference", reference, "solve"),
        ("units", variants, "in_other_units"),
        ("brackets", variants, "rebracketed"),
        ("well-mixed", variants, "on_a_mesh"),
        ("dates", variants, "with_dates"),
    ],
)
def test_a_rate_that_is_one_percent_off_is_found(check, owner, name, monkeypatch):
    tables, original = case("k0*U_u - k1*u", "bdf2"), getattr(owner, name)
    assert outcome_of(check, tables).verdict == "agrees"
    off = tables | {"parameters": tables["parameters"] | {"k1": 0.505}}
    monkeypatch.setattr(owner, name, lambda _, *rest: original(off, *rest))
    assert outcome_of(check, tables).verdict == "disagrees"


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")
def test_a_check_that_runs_out_of_time_says_so_and_spoils_no_other():
    tables, short = case("k0*U_u - k1*u", "bdf2"), budget.Budget(0.2)
    endless = tables | {"time": tables["time"] | {"step": 1e-5}}
    assert short.judge("brackets", endless)[0].verdict == "timed out" and short.left < 0.1
    assert budget.Budget(100).judge("brackets", tables)[0].verdict == "agrees"


def test_a_part_of_a_run_is_counted_apart_varies_a_parameter_that_acts_and_can_fail(monkeypatch):
    tables = variants.on_a_mesh(case("k0*U_u - where(t < T2, k1, k0)*u", keys=["k1", "T2"]))
    tables["parameters"]["T2"] = 3.0
    assert budget.shortened("sensitivity", tables) is tables
    monkeypatch.setattr(budget, "_MOST_STEPS", 10)
    outcome, part = budget.Budget(100).judge("sensitivity", tables, may_shorten=True)
    assert (outcome.verdict, part["time"]["end"], part["fit"]["parameters"]) == ("partly agrees", 0.5, ["k1"])
    exact = sd.sensitivity
    monkeypatch.setattr(sd, "sensitivity", lambda case, keys: exact(case.set({"parameters.k1": 0.505}), keys))
    assert budget.Budget(100).judge("sensitivity", tables, may_shorten=True)[0].verdict == "disagrees"


@pytest.mark.parametrize(
    "file",
    sorted((Path(__file__).parent / "crosscheck" / "found").glob("*.toml")),
    ids=lambda file: file.stem,
)
def test_a_case_that_is_kept(file):
    """Each is named NAME.CHECK.toml."""
    assert (
        outcome_of(file.suffixes[0][1:], tomllib.loads(file.read_text(encoding="utf-8"))).verdict == "agrees"
    )
