import csv
import json
from pathlib import Path

import numpy as np
import pytest

CASE = """
[model.reaction]
u = "-a*b*u"
[parameters]
a = 0.3  # per day
b = 1
[initial]
u = 2
[time]
start_date = 2020-03-01
end = 20
"""


@pytest.fixture
def fit(cli):
    Path("decay.toml").write_text(CASE)
    rows = (f"2020-03-{1 + day:02}T18:00:00,{5 * np.exp(-0.1 * day)}" for day in range(25))
    Path("counts.csv").write_text("\n".join(["date,u", *rows]))
    return lambda *more: cli("fit", "decay.toml", "--data", "counts.csv", *more)


def test_a_fit_writes_a_case_that_runs_and_refits(fit, cli):
    found = fit("--to", "a=0:1", "initial.u", "--until", "2020-03-11", "--json").json
    assert found["parameters"] == pytest.approx({"a": 0.1, "initial.u": 5}, rel=1e-6)
    assert max(found["relative_l2"]["u"], found["holdout_relative_l2"]["u"]) < 1e-6
    folder = Path("runs/decay-fit")
    assert json.loads((folder / "fit.json").read_text()) == found
    assert {path.name for path in folder.glob("*.png")} == {"fit.png", "residuals.png"}
    rows = list(csv.DictReader((folder / "residuals.csv").read_text().splitlines()))
    assert [row["used"] for row in rows] == ["fit"] * 11 + ["holdout"] * 10
    assert (rows[-1]["date"], float(rows[-1]["model"])) == ("2020-03-21", pytest.approx(5 * np.exp(-2)))
    assert "# per day" in (folder / "fitted.toml").read_text()
    assert cli("run", folder / "fitted.toml").code == 0
    again = cli("fit", folder / "fitted.toml")
    assert again.code == 0
    assert "held out, after t = 10 (2020-03-11)" in again.out


def test_an_unconverged_fit_exits_with_3_and_keeps_its_best_point(fit):
    outcome = fit("--to", "a,initial.u", "--set", "fit.max_trials=2", "--json")
    assert (outcome.code, json.loads(outcome.out)["status"]) == (3, "unconverged")
    assert "max_trials" in outcome.err
    assert Path("runs/decay-fit/fitted.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give --to NAME"),
        (("--to", "a=1"), "LOW:HIGH"),
        (("a",), "after --to"),
        (("--to", "u"), "initial.u"),
    ],
)
def test_bad_arguments_exit_with_2(fit, arguments, message):
    outcome = fit(*arguments)
    assert outcome.code == 2
    assert message in outcome.err
    assert not Path("runs").exists()
