"""No adaptive step leaps over a narrow pulse. Each adds 1 to u, long after all has come to rest."""

import math

import numpy as np
import pytest
from problems import LINE, make
from scipy.integrate import quad

import spatialdde as sd

UNIFORM = {"mesh": LINE, "diffusion": 0.01}
DOSE = [{"at": 10, "set": {"a": 10}}, {"at": 10.1, "set": {"a": 0}}]
TIMER = [{"when": "mean(a) > 20", "set": {"due": "t + 17.3"}}]
BELL = "exp(-((t - 10)/0.05)^2) / (0.05*sqrt(pi))"
# Each of z = (a - its own level) / 0.01, with its area in z.
SHAPES = {
    "exp(-z^2)": math.sqrt(math.pi),
    "exp(-abs(z))": 2,
    "1 / (1 + z^8)": math.pi / 4 / math.sin(math.pi / 8),
    "max(0, 1 - z*z)": 4 / 3,
    "abs(z) < 1": 2,
    "exp(-z*z)": math.sqrt(math.pi),
    "max(0, z * (1 - z))": 1 / 6,
    "max(z, 0) * exp(-max(z, 0))": 1,
    "min(1, max(0, z)) - min(1, max(0, z - 1))": 1,
    "(z > 0) * (z < 1)": 1,
    "max(0, min(z, 2 - z))": 1,
    "max(0, min(1, min(2*z, 4 - 2*z)))": 1.5,
    "min(z, 2 - z) > 0": 2,
    "exp(-z - exp(-max(z, -30)))": 1,
    "1 - tanh(z)^2": 2,
    "tanh(z) - tanh(z - 1)": 2,
    "1 / (1 + exp(z - 1)) - 1 / (1 + exp(z))": 1,
}


@pytest.mark.parametrize(
    ("source", "own", "events"),
    [
        ("10 * (t > 30 + x) * (t < 30.1 + x)", "0", []),
        (BELL.replace("10", "30.3 - x/10"), "0", []),
        ("a(t - 17.3 - x)", "0", DOSE),
        ("a(t - d)", "0", DOSE),
        ("a(t - 17.3)", f"100 * ({BELL} - a)", []),
        ("10 * (t > due) * (t < due + 0.1)", "1", TIMER),
        (BELL.replace("10", "due"), "1", TIMER),
    ],
)
def test_on_a_mesh(source, own, events):
    tables = {
        "initial": {"u": 1, "d": 17.3},
        "events": events,
        "parameters": {"due": -1} if "due" in source else {},
    }
    case = make({"u": source, "a": own, "d": "0"}, 100, **tables, **UNIFORM).set({"time.atol": 1e-12})
    assert sd.solve(case).totals["u"][-1] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("tables", [{}, {"mesh": {"interval": [0, 1], "cells": 2}}])
def test_every_shape_that_the_state_drives(tables):
    """One model holds them all, far apart, as each model takes a while to compile."""
    sources = {
        f"u{k}": f"({shape.replace('z', f'((a - {7.3 + 5.3 * k}) / 0.01)')}) / {0.01 * area}"
        for k, (shape, area) in enumerate(SHAPES.items())
    }
    initial = dict.fromkeys(sources, 1) | {"a": "x" if tables else 0}
    result = sd.solve(make(sources | {"a": "1"}, 100, initial=initial, **tables))
    assert [result.totals[name][-1] for name in sources] == pytest.approx([2] * len(SHAPES), rel=1e-4)
    assert not result.warnings


@pytest.mark.parametrize(
    "window", ["(a > 50) * (a(t - 1) < 50)", "(a > 50) - (a(t - 1) > 50)", "(a > 50) * (b < 102)"]
)
def test_a_window_between_different_quantities(window):
    case = make({"u": window, "a": "1", "b": "2"}, 365, initial={"u": 1}, mesh=LINE)
    assert sd.solve(case).totals["u"][-1] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("tables", [{}, {"mesh": LINE}])
@pytest.mark.parametrize(
    ("pulse", "own"),
    [
        ("b", {"parameters": {"b": "(t > 100) * (t < 101)"}}),
        ("b", {"parameters": {"b": BELL.replace("10", "100").replace("0.05", "0.5")}}),
        ("a", {"events": DOSE}),
        ("a", {"history": {"a": "10 * (t > -3.1) * (t < -3)"}}),
        ("a", {"history": {"a": "exp(-((t + 23) / 0.5)^2) / (0.5*sqrt(pi))"}}),
    ],
)
def test_a_narrow_kernel_brings_a_pulse_back(pulse, own, tables):
    """All of it arrives, as a kernel's weight is 1."""
    kernels = {
        "g": {"type": "gamma", "mean": 330, "sd": 1},
        "l": {"type": "lognormal", "mean": 1270, "sd": 3},
        "w": {"type": "uniform", "low": 2100, "high": 2100.5},
    }
    rates = {f"u{name}": f"delayed({pulse}, {name})" for name in kernels}
    case = make(rates | {"a": "0"}, 3650, initial=dict.fromkeys(rates, 1), kernels=kernels, **own, **tables)
    totals = sd.solve(case).totals
    assert [totals[name][-1] for name in rates] == pytest.approx([2] * 3, rel=1e-4)


def test_a_dose_through_a_kernel_of_an_expression_starts_a_species():
    """Until it arrives the species is exactly 0, though the stored integral of the expression is lowered."""
    kernels, dose = {"w": {"type": "uniform", "low": 4, "high": 6}}, [{"at": 30, "set": {"a": 1}}]
    rates = {"a": "-2 * a", "u": "delayed(a / (1 + a), w)"}
    result = sd.solve(make(rates, 60, initial={"u": 0}, mesh=LINE, kernels=kernels, events=dose))
    assert not result.totals["u"][result.times < 34].any() and not result.warnings
    assert result.totals["u"][-1] == pytest.approx(math.log(2) / 2, rel=1e-6)


@pytest.mark.parametrize("tables", [{}, {"mesh": LINE}])
def test_a_lag_that_the_state_sets_reads_every_entry_of_a_schedule(tables):
    window = {"p": {"at": [0, 103, 104], "values": [0, 1, 0]}}
    case = make({"u": "p(t - a)", "a": "0"}, 365, initial={"u": 1, "a": 5}, parameters=window, **tables)
    assert sd.solve(case).totals["u"][-1] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("tables", [{}, {"mesh": LINE}])
def test_no_step_passes_over_a_whole_cycle(tables):
    """The longest step is just over a week."""
    case = make({"u": "max(0, sin(2*pi*a/7) - 0.8)", "a": "1"}, 364, initial={"u": 1}, **tables)
    mean = (0.6 - 0.8 * math.acos(0.8)) / math.pi
    assert sd.solve(case).totals["u"][-1] == pytest.approx(1 + 364 * mean, rel=1e-4)


@pytest.mark.parametrize(
    "history",
    [
        lambda t: 1.0 * (t > -14) * (t < -13),
        lambda t: np.exp(-(((t + 13.31) / 0.03) ** 2)) / (0.03 * math.sqrt(math.pi)),
    ],
)
def test_a_pulse_in_a_history_that_is_a_python_function(history):
    case = make({"u": "a(t - 30)", "a": "0"}, 365, initial={"u": 1}, history={"a": history})
    assert sd.solve(case).totals["u"][-1] == pytest.approx(2, rel=1e-6)


def test_a_smooth_pulse_in_a_dirichlet_value():
    """The end node, of weight 1/16, holds it."""
    pulse = {"left": {"a": "8 * (tanh((t - 100) / 0.1) - tanh((t - 101) / 0.1))"}}
    case = make({"a": "0", "u": "a"}, 365, initial={"u": 1}, mesh=LINE, boundary=pulse)
    assert sd.solve(case).totals["u"][-1] == pytest.approx(2, rel=1e-5)


def test_a_smooth_pulse_in_a_diffusivity():
    """The mode cos(pi x) falls by exp(-eigenvalue * the integral of D)."""
    case = make(
        "0", 100, initial={"u": "1 + cos(pi*x)"}, mesh=LINE, diffusion=f"0.1 * {BELL.replace('10', '30.7')}"
    )
    eigenvalue = (16 * math.sin(math.pi / 16)) ** 2
    assert sd.solve(case).field("u")[0] == pytest.approx(1 + math.exp(-0.1 * eigenvalue), rel=1e-5)


@pytest.mark.parametrize("tables", [{}, UNIFORM])
def test_an_oscillator_fires_once_in_each_cycle(tables):
    area = quad(lambda phase: math.exp(1e6 * (math.cos(phase) - 1)), -0.02, 0.02)[0]
    rates = {"u": f"exp(1e6 * (cos(a) - 1)) / {area}", "a": "1"}
    result = sd.solve(make(rates, 20, initial={"u": 1, "a": 1}, **tables))
    assert result.totals["u"][-1] == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize("lag", ["17.3", "d"])
def test_a_delay_brings_a_smooth_spike_back_without_a_mesh(lag):
    rates = {"u": f"a(t - {lag})", "a": f"-2 * (t - 10) / 0.05^2 * {BELL}", "d": "0"}
    result = sd.solve(make(rates, 100, initial={"u": 1, "d": 17.3}).set({"time.atol": 1e-12}))
    assert result.totals["u"][-1] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("tables", [{}, UNIFORM])
def test_two_delays_make_a_pulse_of_a_sharp_rise(tables):
    rates = {"u": "(a(t - 47.3) - a(t - 47.5)) / 0.2", "a": BELL}
    result = sd.solve(make(rates, 100, initial={"u": 1}, **tables).set({"time.atol": 1e-12}))
    assert result.totals["u"][-1] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("tables", [{}, UNIFORM])
def test_a_response_rises_from_nothing_at_an_event(tables):
    rate = "where(t > due, 20 * (exp(10*(due - t)) - exp(20*(due - t))), 0)"
    own = {"parameters": {"due": 1000}, "events": [{"at": 20, "set": {"due": "t"}}], "initial": {"u": 1}}
    assert sd.solve(make(rate, 3650, **own, **tables)).totals["u"][-1] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("tables", [{}, UNIFORM])
def test_an_event_fires_in_a_narrow_window(tables):
    events = [{"when": "abs(mean(a) - 30.25) < 0.05", "set": {"u": "t"}}]
    result = sd.solve(make({"u": "0", "a": "1"}, 100, events=events, **tables))
    assert result.totals["u"][-1] == pytest.approx(30.2)


def test_a_box_moves_along_the_boundary():
    """Five nodes with a weight of 1/16 in all hold the value 10 for a time of 0.1."""
    square, box = (
        {"rectangle": [[0, 0], [1, 1]], "cells": [8, 4]},
        "10 * (t > 30.3 + 20*y) * (t < 30.4 + 20*y)",
    )
    case = make({"a": "0", "u": "a"}, 100, initial={"u": 1}, mesh=square, boundary={"left": {"a": box}})
    assert sd.solve(case).totals["u"][-1] == pytest.approx(1 + 1 / 16, rel=1e-5)


@pytest.mark.parametrize("tables", [{}, {"mesh": LINE}])
def test_one_threshold_in_two_forms_is_no_pulse(tables):
    initial = {"u": 1, "a": "x" if tables else 0.5}
    result = sd.solve(make({"u": "min(a, 2) + max(a/2 - 1, 0)", "a": "1"}, 4, initial=initial, **tables))
    starts, weights = (np.linspace(0, 1, 9), np.r_[1, [2] * 7, 1] / 16) if tables else (0.5, 1)
    exact = 1 + (4 - starts**2) / 2 + 2 * (2 + starts) + (2 + starts) ** 2 / 4
    assert result.totals["u"][-1] == pytest.approx(np.sum(weights * exact), rel=1e-5)
    assert result.summary["steps"] < 600 and not result.warnings


def test_a_run_resumes_exactly_beside_a_pulse(tmp_path):
    rates = {"u": "exp(-((a - 7.3) / 0.01)^2)", "a": "1"}
    case = make(rates, 100, initial={"u": 1, "a": "x"}, mesh=LINE, output={"checkpoints": [6.75]})
    whole = sd.solve(case, out=tmp_path / "whole")
    again = sd.resume(tmp_path / "whole", at=6.75, out=tmp_path / "again")
    assert whole.totals["u"][-1] == pytest.approx(1 + 0.01 * math.sqrt(math.pi), rel=1e-6)
    assert np.array_equal(again.totals["u"], whole.totals["u"])
