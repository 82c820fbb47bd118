import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import spatialdde as sd

ROOT = Path(__file__).resolve().parents[2]
REPORTED_DEATHS = 16_112  # by 31 May 2020
COARSE = {"mesh.file": str(ROOT / "meshes" / "lombardy-coarse.vtu")}


@pytest.fixture(scope="module")
def result():
    return sd.solve(sd.load("lombardy"))


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "scripts" / "calibrate_lombardy.py"))


def test_it_gives_the_reported_deaths_and_keeps_its_people(result):
    assert (result.case.species, result.times.tolist()) == (tuple("sird"), list(range(95)))
    assert result.totals["d"][-1] == pytest.approx(REPORTED_DEATHS, rel=0.03)
    assert sum(result.totals.values()) == pytest.approx(9_943_004, rel=1e-6)
    assert not result.warnings
    residents = result.case.mesh.point_data["population"]
    assert sum(result.field(name) for name in "sird").max() == pytest.approx(residents.max(), rel=0.05)


def test_halving_the_step_hardly_moves_the_deaths():
    case = sd.load("lombardy", COARSE)
    whole, half = (
        sd.solve(case.set({"time.step": case.timeline.step / parts})).totals["d"][-1] for parts in (1, 2)
    )
    assert half == pytest.approx(whole, rel=0.02)


def test_the_script_draws_maps_without_data(study):
    assert study("lombardy")["deaths"] == pytest.approx(REPORTED_DEATHS, rel=0.08)  # the coarse mesh adds 5%


def test_it_is_true_to_the_data(result, shared, tmp_path):
    compare = runpy.run_path(str(ROOT / "cases" / "lombardy.py"))["against_data"]
    numbers = compare(result, shared / "data" / "lombardy", tmp_path)
    assert numbers["deaths, relative L2"] < 0.03
    assert numbers["deaths by province, R^2"] >= 0.7


def test_the_calibration_and_the_forecast_start_from_no_fitted_value(script):
    stored = sd.load("lombardy", COARSE)
    before, after = stored.spec.parameters, script["unfitted"](stored).spec.parameters
    assert {name for name in before if before[name] != after[name]} == set(stored.spec.fit.parameters)
    forecast = script["for_forecast"](stored)
    assert (forecast.timeline.moment(forecast.spec.fit.until), forecast.timeline.end) == (48, 66)


def test_storing_values_changes_only_their_numbers(script, tmp_path):
    copy = Path(shutil.copy(ROOT / "cases" / "lombardy.toml", tmp_path))
    before = copy.read_text().splitlines()
    script["store"]({"sigma": np.pi, "beta.values.4": 1 / 3}, copy)
    beta, sigma = (new for old, new in zip(before, copy.read_text().splitlines(), strict=True) if old != new)
    assert beta.endswith(", 0.3333] }")
    assert sigma.startswith("sigma = 3.142  # ")


def test_the_script_takes_no_file_that_lacks_days(result, tmp_path):
    reported = runpy.run_path(str(ROOT / "cases" / "lombardy.py"))["reported"]
    days = [f"{day:%Y-%m-%d}T17:00:00,Lombardia,{k}" for k, day in enumerate(result.to_pandas()["date"])]
    header = "data,denominazione_regione,deceduti"
    (tmp_path / "regioni-20200227.csv").write_text(f"{header}\n{days[0]}\n")
    with pytest.raises(sd.InputError, match="for every day"):
        reported(tmp_path, "regioni*.csv", "deceduti", result)
    (tmp_path / "regioni.csv").write_text("\n".join([header, *days]))
    rows = reported(tmp_path, "regioni*.csv", "deceduti", result)
    assert rows["deceduti"].tolist() == rows["output"].tolist() == list(range(95))
