"""Against a separate P1 code; the values are in ../shared/reference/spatial.json."""

import json
import os

import pytest
from references import spatial_case, spatial_error, spatial_tolerance

import spatialdde as sd

QUICK = [
    "seird-1d backward-euler 0.25",
    "delay-1d sigma 20 lockdown",
    "lombardy-bench",
    "lombardy-bench seird A 1000",
]


def test_spatial_references(shared):
    """All of them with SPATIALDDE_ALL_REFERENCES=1."""
    entries = json.loads((shared / "reference" / "spatial.json").read_text())
    for name in entries if os.environ.get("SPATIALDDE_ALL_REFERENCES") else QUICK:
        setup = entries[name]["setup"]
        result = sd.solve(spatial_case(name, setup, shared))
        assert spatial_error(result, entries[name]["values"]) < spatial_tolerance(setup), name


def test_seird_1d_as_bundled():
    """That code's totals on day 200, for BDF2 at the same step."""
    totals = sd.solve(sd.load("seird-1d")).totals
    wanted = [
        0.05583824425632789,
        0.0012663802094657996,
        0.007923377422626311,
        0.2296212817181041,
        0.012970467147316924,
    ]
    assert [values[-1] for values in totals.values()] == pytest.approx(wanted, rel=1e-4)


def test_delay_1d_as_bundled():
    """That code's totals on day 267, at a quarter of the step."""
    totals = sd.solve(sd.load("delay-1d")).totals
    wanted = [0.1975549833753163, 0.005029346321306758, 0.0917783727173729, 0.013766755907601267]
    assert [values[-1] for values in totals.values()] == pytest.approx(wanted, rel=5e-3)
