"""A sample of the cross-check, and proof that its checks can fail. scripts/cross_check.py runs many models."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from crosscheck import reference, variants
from crosscheck.checks import CHECKS, outcome_of
from crosscheck.draw import draw
from crosscheck.shrink import shrink

import spatialdde as sd
from spatialdde.analysis.stability.roots.characteristic import Characteristic
from spatialdde.solver import trajectory
from spatialdde.solver.stepping.implicit import Implicit


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_a_drawn_model(seed):
    outcomes = [outcome_of(name, draw(seed)) for name in CHECKS]
    assert [each for each in outcomes if each.verdict == "disagrees"] == []
    assert sum(each.verdict == "agrees" for each in outcomes) >= 5


def test_the_generator_draws_every_feature_and_follows_its_seed():
    drawn = [draw(seed) for seed in range(300)]
    assert drawn[7] == draw(7) != draw(8)
    assert {len(sd.load(each).species) for each in drawn} == {1, 2, 3, 4, 5, 6}
    features = (
        "weights uniform gamma lognormal interval rectangle consistent amg flux noise node domain linear rk4"
    )
    assert [word for word in (*features.split(), "adaptive") if f"'{word}'" not in str(drawn)] == []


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


def test_overwritten_states_are_found_and_shrunk(monkeypatch):
    advance = Implicit.advance

    def without_copies(self, stop, times):
        for t, batch in zip(times, list(advance(self, stop, times)), strict=False):
            yield self.state[None] if abs(t - self.t) < 1e-9 else batch

    monkeypatch.setattr(Implicit, "advance", without_copies)
    tables = case("k0*U_u - k1*u(t - tau3) - where(t < T2, k1, k0)*u", "bdf2")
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
