"""A schedule's time at which nothing changes is no stop."""

import numpy as np
import pytest
from problems import LINE, make

import spatialdde as sd
from spatialdde.solver.derivatives.moving_jumps import Move
from spatialdde.solver.derivatives.quotients import Quotients
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.trajectory import trajectory

TIMES = [0, 0.33, 0.71, 1.4]


def growth(b, rate="b*u*(1 - u(t - 0.5))", **tables):
    return make(rate, 2, **{"parameters": {"b": b}, "initial": {"u": 0.2}} | tables)


def stops(case):
    return [stop.time for stop in Simulation(Problem(case)).stops[:-1]]


@pytest.mark.parametrize("between", ["constant", "linear"])
@pytest.mark.parametrize(
    "settings",
    [{}, {"scheme": "rk4", "step": 0.05}, {"scheme": "bdf2", "step": 0.05}, {"mesh": LINE, "step": 0.05}],
)
def test_a_level_schedule_gives_the_numbers_of_a_constant(settings, between):
    level = {"at": TIMES, "values": [0.7] * 4, "between": between}
    first, second = (sd.solve(growth(b, **settings)).totals["u"] for b in (0.7, level))
    assert np.array_equal(first, second)


def test_only_the_changes_and_corners_are_stops():
    assert stops(growth({"at": TIMES, "values": [1, 1, 2, 2]})) == [0.71]
    assert stops(growth({"at": TIMES, "values": [1, 1, 2, 2], "between": "linear"})) == [0.33, 0.71]
    assert stops(growth({"at": TIMES, "values": TIMES, "between": "linear"})) == [1.4]
    assert stops(growth({"at": TIMES, "values": [1, 1, 2, 2]}, "b(t - 0.1)*u")) == pytest.approx([0.81])
    assert stops(growth({"at": TIMES, "values": [1] * 4}, "b*u*(t < 0.33)")) == pytest.approx([0.33])
    local = {"at": TIMES, "values": ["x", "x", "x^2", "x^2"]}
    assert stops(growth(local, mesh=LINE, step=0.1)) == [0.71]


def test_a_level_boundary_value_has_no_echo():
    tables = {"mesh": LINE, "step": 0.1, "diffusion": 1, "boundary": {"left": {"u": "b"}}}
    assert stops(growth({"at": TIMES, "values": [0.2] * 4}, **tables)) == []


@pytest.mark.parametrize("settings", [{"rtol": 1e-9}, {"scheme": "bdf2", "step": 0.02}])
def test_derivatives_by_one_of_two_equal_values_and_by_their_time(settings):
    parameters = {
        "b": {"at": [0, "when"], "values": ["early", "late"]},
        "when": 0.71,
        "early": 0.5,
        "late": 0.5,
    }
    case = make("b*u", 2, parameters=parameters, initial={"u": 1}, **settings)
    for name, exact in {"early": 0.71 * np.e, "late": 1.29 * np.e, "when": 0.0}.items():
        found = trajectory(case, np.array([2.0]), {f"parameters.{name}": 1.0}).derivatives.item()
        assert found == pytest.approx(exact, rel=1e-3 if "step" in settings else 1e-7)


def test_a_quotient_compares_runs_with_the_same_restarts():
    parameters = {"b": {"at": [0, 0.71], "values": [0.5, "late"]}, "late": 0.5}
    case, times = (
        make("b*u", 2, step=0.05, scheme="bdf2", parameters=parameters, initial={"u": 1}),
        np.array([2.0]),
    )
    quotients = Quotients(case, times, None, lambda run: np.concatenate(list(run.states(times))))
    found = quotients.derivative("parameters.late", Move("exact", -1e-5, 1e-5))
    assert found.item() == pytest.approx(1.29 * np.e, rel=5e-3)
    assert quotients.warnings == []
