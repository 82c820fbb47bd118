"""The sensitivity equations against differences of whole runs."""

import numpy as np
import pytest
from problems import LINE, make, sird

from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.trajectory import differentiable_keys, trajectory

TIGHT = {"solver": {"tolerance": 1e-12}}
PARAMETERS = {"a": 0.8, "tau": 0.737, "b": {"at": [0, 0.6], "values": [1, -0.5]}}
WEIGHTS = {"type": "weights", "delays": [0.21, 0.83], "weights": [0.4, 0.6]}
# name: (equation, tables, keys)
PROBLEMS = {
    "constant delay": (
        "-a * b * u(t - tau)",
        {},
        ["parameters.a", "parameters.tau", "parameters.b.values.1", "initial.u"],
    ),
    "state-dependent": (
        "-u(t - a * u^2)",
        {"history": {"u": "1 + tau * t"}},
        ["parameters.a", "parameters.tau"],
    ),
    "weights": ("-delayed(u, w)", {"kernels": {"w": WEIGHTS}}, ["kernels.w.weights.0", "kernels.w.delays.1"]),
    "uniform": (
        "-delayed(u^2, w)",
        {"kernels": {"w": {"type": "uniform", "low": 0.21, "high": 0.93}}},
        ["kernels.w.low", "kernels.w.high"],
    ),
    "gamma": (
        "-delayed(u, w)",
        {"kernels": {"w": {"type": "gamma", "mean": 0.5, "sd": 0.6}}},
        ["kernels.w.mean", "kernels.w.sd"],
    ),
    "lognormal": (
        "-delayed(u, w)",
        {"kernels": {"w": {"type": "lognormal", "mean": 0.8, "sd": 0.3}}},
        ["kernels.w.mean", "kernels.w.sd"],
    ),
}
MOVING_JUMPS = {
    "jump": ("-u(t - tau)", {"history": {"u": 0.3}}, ["parameters.tau"]),
    "delayed schedule": ("b(t - tau) * u(t - 0.3)", {}, ["parameters.tau"]),
    "switch time": ("where(t < a, u, -u(t - 0.4))", {}, ["parameters.a"]),
}


def worst_mismatch(case, keys, times):
    sizes = differentiable_keys(case)
    found = trajectory(case, times, {key: sizes[key] for key in keys}).derivatives
    worst = 0.0
    for k, key in enumerate(keys):
        value, change = case.equations.values.inputs[key], 1e-4 * sizes[key]
        above, below = (trajectory(case, times, inputs={key: value + d}).values for d in (change, -change))
        wanted = (above - below) / (2 * change)
        worst = max(worst, np.abs(found[..., k] - wanted).max() / np.abs(wanted).max())
    return worst


@pytest.mark.parametrize(
    "settings", [{"rtol": 1e-12}, {"mesh": LINE, "diffusion": "0.1", "step": 0.05}], ids=["adaptive", "line"]
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_derivatives(name, settings):
    equation, tables, keys = PROBLEMS[name]
    case = make(equation, 2, parameters=PARAMETERS, initial={"u": 1}, **tables, **settings, **TIGHT)
    assert worst_mismatch(case, keys, np.array([1.0, 2.0])) < 1e-5


@pytest.mark.parametrize(
    ("settings", "limit"),
    [({"rtol": 1e-12}, 1e-6), ({"mesh": LINE, "step": 0.005}, 2e-3)],
    ids=["adaptive", "line"],
)
@pytest.mark.parametrize("name", MOVING_JUMPS)
def test_a_moving_jump_kicks_the_derivative(name, settings, limit):
    """With fixed steps the grid moves with the jump, so the two agree only to the scheme's error."""
    equation, tables, keys = MOVING_JUMPS[name]
    case = make(equation, 2, parameters=PARAMETERS, initial={"u": 1}, **tables, **settings, **TIGHT)
    assert worst_mismatch(case, keys, np.array([1.0, 2.0])) < limit


def test_a_derivative_that_starts_at_zero_needs_no_newton_step():
    case = sird(time__end=0.5, initial__s="where(x < 0.5, 2, 0.1)")
    simulation = Simulation(Problem(case, {"parameters.nu_s": 1.0}))
    assert sum(map(len, simulation.states(np.array([0.5])))) == 1
    assert simulation.scheme.statistics()["newton_iterations"] == 0


def test_nonlinear_diffusion():
    case = sird(solver__tolerance=1e-12, time__end=5, boundary__left__s=0.3)
    keys = ["parameters.nu_i", "parameters.sigma", "parameters.A", "boundary.left.s"]
    assert worst_mismatch(case, keys, np.array([5.0])) < 1e-5


@pytest.mark.parametrize(
    ("scheme", "mesh"),
    [("adaptive", None), ("rk4", None), ("bdf2", None), ("backward-euler", None), ("bdf2", LINE)],
)
def test_states_that_were_handed_out_stay_as_they_are(scheme, mesh):
    case = make("-0.3 * u", 10, scheme=scheme, step=0.1, mesh=mesh, initial={"u": 1})
    pairs = [(batch, batch.copy()) for batch in Simulation(Problem(case)).states(np.arange(11.0))]
    assert all(np.array_equal(kept, copy) for kept, copy in pairs)
