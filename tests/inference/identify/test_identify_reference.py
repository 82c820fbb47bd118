"""The identify_* entries of lumped.json, through the bundled cases and the publishers' own files."""

import json

import pytest

import spatialdde as sd

FILES = {"italy": "dpc-covid19-ita-andamento-nazionale.csv", "austria": "CovidFaelle_Timeline_2021-08-31.csv"}
ENTRIES = [f"italy_{history}_{target}" for history in ("data", "constant") for target in ("id", "r", "d")]


@pytest.mark.parametrize(
    ("name", "scheme"),
    [*((name, "rk4") for name in [*ENTRIES, "austria_data_id"]), ("italy_data_id", "adaptive")],
)
def test_the_reference_fits_are_matched(shared, name, scheme):
    entry = json.loads((shared / "reference" / "lumped.json").read_text())[f"identify_{name}"]
    setup, values, rtol = entry["setup"], entry["values"], entry["tolerance"]["rtol"]
    changes = {
        "identify.draws": 0,
        "identify.fit_to": setup["target"],
        "identify.history": setup["history"]["type"],
    }
    case = sd.load(f"{setup['country']}-delays", changes | {"time.scheme": scheme, "data.url": None})
    result = sd.identify(case, shared / "data" / setup["country"] / FILES[setup["country"]])
    assert result.weights == pytest.approx(values["weights"], abs=entry["tolerance"]["weights_atol"])
    assert result.mean_delay == pytest.approx(values["mean_delay"], rel=rtol)
    assert result.single.objective == pytest.approx(values["objective"], rel=rtol)
    assert result.relative_l2 == pytest.approx(values["relative_l2"], rel=rtol)
    assert result.single.converged and result.single.iterations < 10
