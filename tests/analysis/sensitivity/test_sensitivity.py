"""Taylor tests: with the right derivative, u(p + h) - u(p) - h du/dp falls as h²."""

import csv
from functools import cache

import numpy as np
import pytest
from problems import SQUARE, make, orders

import spatialdde as sd

TABLES = {
    "parameters": {
        "nu": 0.05,
        "rate": 0.4,
        "b": {"at": [0, 0.6], "values": [1, 0.3]},
        "seed": 0.5,
        "tau": 0.437,
    },
    "kernels": {"w": {"type": "weights", "delays": [0.21, 0.83], "weights": [0.4, 0.6]}},
    "solver": {"tolerance": 1e-12},
    "output": {"every": 0.5},
}
REACTION = {"u": "b * u - u * v(t - tau)", "v": "u * delayed(u, w) - rate * v"}
KINDS = {
    "diffusivity": ("parameters.nu", 0.05),
    "rate": ("parameters.rate", 0.4),
    "schedule value": ("parameters.b.values.1", 0.3),
    "initial state": ("parameters.seed", 0.5),
    "kernel weight": ("kernels.w.weights.0", 0.4),
    "delay": ("parameters.tau", 0.437),
}


def case_on(domain):
    if domain == "well mixed":
        return make(REACTION, 2, rtol=1e-12, initial={"u": 1, "v": "seed^2"}, **TABLES)
    square = make("0", step=1, mesh=SQUARE).mesh
    regions = {"a": np.arange(10), "=b": np.arange(10, len(square.cells))}
    tables = {"mesh": sd.Mesh(square.points, square.cells, regions=regions), **TABLES}
    initial = {"u": "1 + x * y", "v": "exp(-x^2 / seed)"}
    return make(REACTION, 2, step=0.05, diffusion={"u": "nu * (u + v)", "v": "nu"}, initial=initial, **tables)


@cache
def study_on(domain):
    keys = [key for kind, (key, _) in KINDS.items() if domain == "square" or kind != "diffusivity"]
    return sd.sensitivity(case_on(domain), keys)


def fields(result):
    return np.array([[result.field(name, t) for name in "uv"] for t in result.times])


def totals(result):
    return np.array([list(sums.values()) for sums in (result.totals, *result.regions.values())])


@pytest.mark.parametrize(
    ("domain", "kind"),
    [("square", kind) for kind in KINDS] + [("well mixed", kind) for kind in KINDS if kind != "diffusivity"],
)
def test_taylor_remainder_is_of_second_order(domain, kind):
    (key, value), found = KINDS[kind], study_on(domain)
    changes = 0.02 * value / 2 ** np.arange(4)
    moved = [sd.solve(found.solution.case.set({key: value + h})) for h in changes]
    for part in (fields, totals):
        base, slope = part(found.solution), part(found[key])
        remainders = [np.linalg.norm(part(r) - base - h * slope) for r, h in zip(moved, changes, strict=True)]
        assert orders(remainders) == pytest.approx(2, abs=0.05)


def test_exact_derivative_by_a_delay():
    """For tau < t < 2 tau, u = 1 - t + (t - tau)²/2."""
    case = make("-u(t - tau)", 1.5, parameters={"tau": 1}, initial={"u": 1})
    found = sd.sensitivity(case, "tau")
    assert found["tau"].totals["u"] == pytest.approx(-np.maximum(found.solution.times - 1, 0), abs=1e-7)
    assert found.to_dict()["derivatives"]["parameters.tau"]["elasticities"]["u"] == pytest.approx(0.5 / 0.375)


def test_totals_are_the_same_without_fields():
    whole = study_on("square")
    bare = sd.sensitivity(whole.solution.case.set({"output.fields": False}), whole.derivatives)
    assert totals(bare["tau"]) == pytest.approx(totals(whole["tau"]), abs=1e-12)


def test_asking_for_what_is_not_there():
    found = study_on("well mixed")
    with pytest.raises(sd.InputError, match=r"b\.values\.0"):
        found["b"]
    with pytest.raises(sd.InputError, match="not asked for"):
        found["initial.u"]
    with pytest.raises(sd.InputError, match="no parameter is named"):
        sd.sensitivity(found.solution.case, [])


def test_command_writes_tables_and_a_series(cli, tmp_path):
    import pyvista

    expected, folder = study_on("square"), tmp_path / "study"
    expected.solution.case.save(tmp_path / "case.toml")
    names = ["--to", "nu", "rate", "--to", "b.values.1,seed", "w.weights.0", "parameters.tau"]
    found = cli("sensitivity", "case.toml", *names, "--at", 1, "--out", folder, "--json").json
    assert set(found["derivatives"]) == set(expected.derivatives)
    assert found["derivatives"]["parameters.nu"]["final_totals"]["v"] == pytest.approx(
        expected["nu"].totals["v"][-1]
    )

    series = pyvista.get_reader(folder / "fields.pvd")
    series.set_active_time_value(1.0)
    grid = series.read()[0]
    assert grid["d(v)/d(tau)"] == pytest.approx(expected["tau"].field("v", 1), abs=1e-9)
    assert grid["u"] == pytest.approx(expected.solution.field("u", 1))
    rows = list(csv.DictReader((folder / "sensitivity.csv").read_text().splitlines()))
    by_rate = [float(row["u"]) for row in rows if row["key"] == "parameters.rate"]
    assert by_rate == pytest.approx(expected["rate"].totals["u"])
    rows = list(csv.DictReader((folder / "sensitivity-regions.csv").read_text().splitlines()))
    by_rate = [float(row["u"]) for row in rows if (row["key"], row["region"]) == ("parameters.rate", "'=b")]
    assert by_rate == pytest.approx(expected["rate"].regions["=b"]["u"])
    assert len(list(folder.glob("*.png"))) == 2

    sd.sensitivity(expected.solution.case.set({"time.end": 1}), expected.derivatives, out=folder)
    assert len(list(folder.glob("fields/*.vtu"))) == 3


def test_command_labels_the_entries_of_a_schedule(cli, tmp_path):
    case_on("well mixed").save(tmp_path / "case.toml")
    outcome = cli("sensitivity", "case.toml", "--to", "b", "w")
    assert "b.values.1 (from t = 0.6)" in outcome.out
    assert "kernels.w.weights.1 (delay 0.83)" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--to", "raet"], 'Did you mean "rate"'),
        (["--to", "rate", "--at", 0.7], "the nearest is 0.5"),
        (["--to", "rate", "--out", "run"], "holds a run"),
        (["--to", "rate", "--out", "mine"], "not from a sensitivity study"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, arguments, message):
    case_on("square").save(tmp_path / "case.toml")
    for path in (tmp_path / "run" / "summary.json", tmp_path / "mine" / "fields.pvd"):
        path.parent.mkdir()
        path.write_text("kept")
    before = set(tmp_path.rglob("*"))
    outcome = cli("sensitivity", "case.toml", *arguments)
    assert (outcome.code, set(tmp_path.rglob("*"))) == (2, before)
    assert message in outcome.err


@pytest.mark.parametrize("start", [0.5, 0])
def test_a_hill_exponent_is_no_switch(start):
    case = make("1 / (1 + u(t - 1)^n) - u", parameters={"n": 2.5}).set({"initial.u": start, "time.end": 3})
    found = sd.sensitivity(case, "n")
    above, below = (
        sd.solve(case.set({"parameters.n": 2.5 + h, "time.rtol": 1e-12})).totals["u"][-1]
        for h in (1e-3, -1e-3)
    )
    assert found["n"].totals["u"][-1] == pytest.approx((above - below) / 2e-3, rel=1e-5)
    assert not found.solution.warnings
