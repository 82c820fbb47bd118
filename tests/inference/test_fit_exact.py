"""Fits to data without noise must give back the parameters that made them, or say that they did not."""

import numpy as np
import pytest
from problems import make

import spatialdde as sd


def with_data(case, folder, times, values):
    np.savetxt(folder / "u.csv", np.c_[times, values], delimiter=",", header="t,u", comments="")
    return case.set({"data.file": str(folder / "u.csv")})


@pytest.mark.parametrize(("scheme", "step"), [("bdf2", 0.05), ("backward-euler", 0.002)])
def test_an_implicit_scheme_without_a_mesh(scheme, step, tmp_path):
    t = np.arange(11.0)
    case = make("-k*u", 10, scheme=scheme, step=step, parameters={"k": 0.3}, initial={"u": 1})
    assert sd.sensitivity(case, "k")["k"].totals["u"] == pytest.approx(-t * np.exp(-0.3 * t), abs=1e-3)
    found = sd.fit(with_data(case.set({"parameters.k": 0.5}), tmp_path, t, np.exp(-0.3 * t)), "k")
    assert (found.status, found.parameters["k"]) == ("done", pytest.approx(0.3, abs=2e-4))
