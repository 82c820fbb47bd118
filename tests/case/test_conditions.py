import numpy as np
import pytest
from problems import sird

import spatialdde as sd
from spatialdde.case.conditions import conditions


def well_mixed(sigma, **changes):
    return sird(mesh=None, initial={"i": 1e-3}, parameters__sigma=sigma, **changes)


def verdicts(case):
    return {condition.name: condition.holds for condition in conditions(case)}


def distributed(**kernel):
    parameters = {"beta": 0.1, "phi_r": 0.09, "phi_d": 0.01}
    tables = {"model": {"name": "distributed-sird"}, "time": {"end": 1}}
    return sd.load(tables | {"parameters": parameters, "kernels": {"w": kernel}})


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_the_bounds_agree_with_the_roots(factor):
    found = sd.stability(well_mixed(factor * np.pi / 2 / 0.06), at={"i": 0})
    assert verdicts(found.case)["stability bound"] == found.stable == (factor < 1)
    found = sd.stability(well_mixed(factor / np.e / 0.06), at={"i": 0})
    assert verdicts(found.case)["no oscillation"] == (found.leading.imag == 0) == (factor < 1)
    found = sd.stability(well_mixed(5000, parameters__mu=0.06 / factor), at={"i": 0})
    assert verdicts(found.case)["contractivity"] == found.stable == (factor < 1)
    found = sd.stability(well_mixed(1, parameters__mu=0.1, parameters__alpha=0.1 * factor), at={"i": 0})
    assert verdicts(found.case)["bounded population"] == found.stable == (factor < 1)


def test_a_run_warns_of_the_broken_bound():
    with pytest.warns(sd.RunWarning, match="Theorem 3.1"):
        sd.solve(well_mixed(30))
    assert not any("Theorem" in text for text in sd.solve(well_mixed(20)).warnings)


def test_the_worst_moment_and_place_count():
    spell = {"at": [0, 3.01, 3.02], "values": [0.05, 1, 0.05]}
    assert not verdicts(well_mixed(2, parameters__phi_r=spell))["stability bound"]
    assert conditions(sird(parameters__phi_r="x"))[0].left == pytest.approx(1.01 * 2.3)


def test_changed_equations_have_no_conditions():
    assert conditions(well_mixed(2, model__reaction={"d": "0"})) == []


@pytest.mark.parametrize(
    "kernel",
    [
        {"type": "weights", "delays": [6, 18], "weights": [0.2, 0.8]},
        {"type": "uniform", "low": 14.6, "high": 16.6},
        {"type": "gamma", "mean": 15.6, "sd": 1},
        {"type": "lognormal", "mean": 15.6, "sd": 4},
    ],
)
def test_the_mean_delay_bound_suffices_for_any_kernel(kernel):
    found = sd.stability(distributed(**kernel))
    assert found.conditions[0].left == pytest.approx(1.56)
    assert found.conditions[0].holds
    assert found.stable
