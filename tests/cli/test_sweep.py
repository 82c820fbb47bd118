import math
from pathlib import Path

import pandas as pd
import pytest

CASE = '[model.reaction]\nu = "-k * u"\n[parameters]\nk = 1\n[initial]\nu = 1\n[time]\nend = 2\n'


@pytest.fixture
def sweep(cli):
    Path("decay.toml").write_text(CASE)
    return lambda *arguments: cli("sweep", "decay.toml", "--workers", 1, *arguments)


def test_a_sweep_prints_its_members_and_a_repeat_skips_them(sweep):
    first = sweep("--vary", "parameters.k=1,1/2,oops")
    assert first.code == 0 and "2 done, 1 failed" in first.out and f"{math.exp(-1):.6g}" in first.out
    assert 'unknown name "oops"' in first.err
    again = sweep("--vary", "parameters.k=1,1/2,oops", "--json").json
    assert (again["done"], again["failed"], again["reused"]) == (2, 1, 2)
    assert pd.read_csv("runs/decay-sweep/sweep.csv")["u"].iloc[-1] == pytest.approx(math.exp(-1))
    assert Path("runs/decay-sweep/sweep.png").exists()


def test_draws_print_their_quantiles(sweep):
    outcome = sweep("--vary", "parameters.k=normal(1, 0.1)", "--draws", 30, "--seed", 2, "--out", "drawn")
    rates = pd.read_csv("drawn/members.csv")["parameters.k"]
    assert outcome.code == 0 and f"{(math.e ** (-2 * rates)).median():.6g}" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ((), 2, "--vary: is missing"),
        (("--vary", "parameters.k"), 2, "must be KEY=A,B,C"),
        (("--vary", "parameters.k=1", "--vary", "parameters.k=2"), 2, "given twice"),
        (("--vary", "model.reaction.u=u^2,2*u^2"), 3, "no member finished"),
    ],
)
def test_exit_codes(sweep, arguments, code, message):
    outcome = sweep(*arguments)
    assert outcome.code == code and message in outcome.err
    assert Path("runs").exists() == (code == 3)
