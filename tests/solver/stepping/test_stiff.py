"""Classic stiff problems, and delays that vanish, at default settings."""

from math import exp, log, sqrt
from pathlib import Path

import pytest

import spatialdde as sd

LAYER = sqrt(4e-10 + 8 * 300) - 2e-5
# The final value of each species, in the order of its case.
FINAL = {
    # Exact solutions.
    "steep-start": [LAYER],
    "steep-switch": [LAYER],
    "neves-time": [log(10)],
    "neves-state": [log(5), 1 / 5],
    "neves-thompson": [66 * exp(-8) - 1],
    "paul": [4 - 2 * log(2 * log(2) - 0.5)],
    # SciPy's LSODA with the method of steps. The tolerances 1e-10 and 1e-12 agree to 5e-8.
    "oregonator": [2.749853e-10, 3.559049e-7],
    "robertson": [0.90554980, 2.2401174e-5, 0.094427794],
    "enzyme": [33.925795, 22.706537, 18.830577, 22.265991],
    "hepatitis": [
        *(0, 0, 8.3956002e-15, 4.8553037e-27, 9.9999668e-19),  # the virus and the infected cells are gone
        *(1.0000226e-19, 2.8089398e-11, 2.2412964e-12, 1.4170102e-17, 5.9445213e-8),
    ],
    # LSODA, with a and b as roots of the thresholds' integrals. The tolerances 1e-11 and 1e-12 agree to 1e-9.
    "waltman": [6.1353951e-16, 3.3775034e-7, 4.2218815e-7, 2.1428693e-6, 299.99999993, 299.64282],
    # LSODA, with a chain of linear stages for the delay. One stage and four agree to 3e-9.
    "robertson-long": [2.0833285e-7, 8.3333156e-13, 0.99999979],
}


@pytest.mark.parametrize("name", FINAL)
def test_a_hard_problem_needs_no_settings(name):
    result = sd.solve(sd.load(Path(__file__).with_name("stiff") / f"{name}.toml"))
    final = [values[-1] for values in result.totals.values()]
    assert final == pytest.approx(FINAL[name], rel=1e-5, abs=1e-35)
    # The spelling u(u) draws a note when the case is read, whatever the solver does.
    assert not [warning for warning in result.warnings if "For a product" not in warning]
    assert result.summary["steps"] < 20_000
