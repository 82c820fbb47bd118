"""Observed orders and error estimates, against exact solutions."""

import json

import numpy as np
import pytest
from problems import LINE, SQUARE, make

import spatialdde as sd
from spatialdde.analysis.convergence.differences import relative_difference
from spatialdde.analysis.convergence.step_check import check_step

SWITCH = {"b": {"at": [0, 0.5], "values": [1, -0.5]}}
GROWTH = "exp(min(t, 0.5) - max(t - 0.5, 0)/2)"  # solves u' = b u
HEAT = f"{GROWTH} * (2 + exp(-0.1 * pi^2 * t) * cos(pi * x))"


def smooth(**changes):
    """Nonlinear diffusion, a delay and a switch; no exact solution is known."""
    tables = {"mesh": LINE, "parameters": SWITCH, "initial": {"u": "2 + cos(pi * x)"}}
    case = make("b * u - 0.2 * u * u(t - 0.3)", diffusion="0.05 * u", step=0.025, **tables)
    return case.set({key.replace("__", "."): value for key, value in changes.items()})


def heat(**changes):
    tables = {"mesh": LINE, "parameters": SWITCH, "initial": {"u": "2 + cos(pi * x)"}, "exact": {"u": HEAT}}
    case = make("b * u", diffusion=0.1, step=0.05, **tables)
    return case.set({key.replace("__", "."): value for key, value in changes.items()})


def growth(scheme, step=0.05, **tables):
    return make("b * u", step=step, scheme=scheme, parameters=SWITCH, initial={"u": 1}, **tables)


@pytest.mark.parametrize(
    ("refine", "scheme", "order"), [("mesh", "bdf2", 2), ("time", "bdf2", 2), ("time", "backward-euler", 1)]
)
@pytest.mark.parametrize("mesh", [LINE, {**SQUARE, "cells": [8, 4]}], ids=["line", "square"])
def test_orders_across_a_switch(mesh, refine, scheme, order):
    study = sd.converge(smooth(mesh=mesh, time__scheme=scheme), refine=refine, levels=4)
    assert study.order == pytest.approx(order, abs=0.05)
    assert "close to the expected" in str(study)


def test_a_loose_solver_tolerance_does_not_reach_the_order():
    study = sd.converge(smooth(solver__tolerance=0.01, time__step=0.004))
    assert study.order == pytest.approx(2, abs=0.03)


def test_solver_error_is_measured_and_removed(monkeypatch):
    case = smooth(mesh={**SQUARE, "cells": [12, 12]}, time__step=0.01)
    wanted = sd.converge(case)
    monkeypatch.setattr("spatialdde.analysis.convergence.study._FIRST_TOLERANCE", 1e-2)
    study = sd.converge(case.set({"solver.tolerance": 1e-2}))
    assert study.tolerance < 1e-2
    assert study.order == pytest.approx(wanted.order, abs=0.02)


@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("bdf2", 2), ("rk4", 4)])
def test_the_estimate_is_the_true_error_when_well_mixed(scheme, order):
    study = sd.converge(growth(scheme, exact={"u": GROWTH}))
    assert study.order == pytest.approx(order, abs=0.1)
    for level in study.levels:
        assert level.estimated_error == pytest.approx(level.exact_error, rel=0.1)
    finest, limit = study.levels[-1].final_totals["u"], study.extrapolated["u"][-1]
    assert abs(limit - np.exp(0.25)) < abs(finest - np.exp(0.25)) / 5


def test_the_estimate_is_the_true_error_on_a_mesh():
    study = sd.converge(heat(time__step=0.002), refine="mesh")
    assert study.order == pytest.approx(2, abs=0.05)
    assert study.levels[0].estimated_error == pytest.approx(study.levels[0].exact_error, rel=0.05)
    assert "will not remove" not in str(study)


def test_the_other_error_is_named_when_it_dominates():
    study = sd.converge(heat(time__scheme="backward-euler"), refine="mesh")
    assert study.order < 0.2
    assert "but 2.00 between the levels" in str(study)
    assert "it is the step's" in str(study)


def test_the_adaptive_scheme_tightens_its_tolerance():
    study = sd.converge(
        growth("adaptive", None, exact={"u": GROWTH}).set({"time.end": 20, "time.rtol": 1e-6})
    )
    assert [level.rtol for level in study.levels] == pytest.approx([1e-6, 1e-6 / 32, 1e-6 / 1024])
    assert study.levels[0].estimated_error == pytest.approx(study.levels[0].exact_error, rel=0.05)
    assert study.order == pytest.approx(5, abs=0.7)


def test_a_tight_tolerance_is_refined_as_far_as_rounding_allows():
    case = growth("adaptive", None, exact={"u": GROWTH}).set({"time.end": 20, "time.rtol": 1e-10})
    study = sd.converge(case, levels=5)
    assert [level.rtol for level in study.levels] == pytest.approx(np.logspace(-10, -14, 5), rel=1e-9, abs=0)
    assert study.levels[0].estimated_error == pytest.approx(study.levels[0].exact_error, rel=0.05, abs=0)


def test_two_levels_assume_the_order():
    study = sd.converge(growth("backward-euler"), levels=2)
    assert study.order is None
    assert study.extrapolated["u"][-1] == pytest.approx(np.exp(0.25), rel=2e-3)


def test_levels_that_agree_show_no_order():
    study = sd.converge(heat(initial__u=2, exact=None), refine="mesh")
    assert study.order is None
    assert "show no order" in str(study)


def test_steps_that_switches_cut_short_are_no_refinement():
    case = growth("backward-euler", 1).set({"parameters.b": {"at": np.arange(10) / 10, "values": [1, 2] * 5}})
    study = sd.converge(case)
    assert "hardly changed the number of steps" in str(study)
    assert study.levels[0].estimated_error is None


def test_an_adaptive_run_that_is_exact_is_not_blamed():
    study = sd.converge(make("-u(t - 1)", 2, initial={"u": 1}))
    assert "meet it already" in str(study)


def test_chaos_is_not_given_an_estimate():
    case = make("2 * u(t - 2) / (1 + u(t - 2)^10) - u", 400, step=0.1, scheme="rk4", initial={"u": 0.5})
    study = sd.converge(case.set({"time.step": 0.4}))
    assert study.extrapolated is None
    assert "do not converge" in str(study)


def test_arrays_point_data_and_regions_are_carried_along():
    square = smooth(mesh=SQUARE).mesh
    x = square.points[:, 0]
    mesh = sd.Mesh(square.points, square.cells, regions={"first": np.arange(6)}, point_data={"ramp": 1 + x})
    by_formula, by_data, by_array = (
        sd.converge(smooth(mesh=mesh, initial__u=initial), refine="mesh", levels=2).levels[-1]
        for initial in ("1 + x", "ramp", 1 + x)
    )
    assert by_formula.cells == 4 * len(square.cells)
    assert by_data.totals["u"] == pytest.approx(by_formula.totals["u"], rel=1e-10)
    assert by_array.totals["u"] == pytest.approx(by_formula.totals["u"], rel=1e-10)


def test_comparing_in_blocks_changes_nothing(monkeypatch):
    whole = sd.converge(heat(), refine="mesh").levels[0]
    monkeypatch.setattr("spatialdde.analysis.convergence.differences._BLOCK", 100)
    parts = sd.converge(heat(), refine="mesh").levels[0]
    assert (parts.fields_to_next, parts.exact_error) == pytest.approx(
        (whole.fields_to_next, whole.exact_error)
    )
    assert parts.totals["u"] == pytest.approx(sd.solve(heat()).totals["u"], rel=1e-5)


def test_relative_difference_is_in_l2_over_time():
    t = np.linspace(0, 1, 1001) ** 2
    assert relative_difference(t, (2 + t)[:, None], np.full((1001, 1), 2)) == pytest.approx(
        12**-0.5, rel=1e-5
    )


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (growth("bdf2"), {"refine": "mesh"}, "no mesh to refine"),
        (growth("bdf2"), {"refine": "space"}, '"time" or "mesh"'),
        (growth("bdf2"), {"levels": 1}, "from 2 to"),
        (growth("bdf2", exact={"u": "2 * u"}), {}, "uses a species"),
        (growth("bdf2", exact={"u": "1 / t"}), {}, "not a finite number"),
        (smooth(mesh=SQUARE), {"refine": "mesh", "levels": 15}, "Use --levels"),
        ("seird-1d", {}, "takes a case"),
    ],
)
def test_bad_input(case, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.converge(case, **options)


def test_command(cli, tmp_path):
    smooth().save(tmp_path / "smooth.toml")
    found = cli("converge", "smooth.toml", "--refine", "mesh", "--levels", 3, "--json", "--out", "study").json
    assert found["order"] == pytest.approx(2, abs=0.1)
    assert [level["cells"] for level in found["levels"]] == [8, 16, 32]
    assert json.loads((tmp_path / "study" / "convergence.json").read_text()) == found
    assert (tmp_path / "study" / "convergence.png").exists()
    assert "step 0.0125" in cli("converge", "smooth.toml", "--levels", 2).out


def test_a_failing_level_is_named(cli, tmp_path):
    make("u^2", 2, initial={"u": 1}).save(tmp_path / "burst.toml")
    outcome = cli("converge", "burst.toml")
    assert outcome.code == 3
    assert "level 1" in outcome.err


def test_run_check_estimates_the_true_error(cli, tmp_path):
    growth("backward-euler").save(tmp_path / "growth.toml")
    found = cli("run", "growth.toml", "--check", "--json").json
    true_error = (found["final_totals"]["u"] - np.exp(0.25)) / np.exp(0.5)
    peak_error = 0.95**-10 / np.exp(0.5) - 1
    assert found["check"]["estimated_error"] == pytest.approx(max(true_error, peak_error), rel=0.05)
    assert found["check"]["final_totals"]["u"] == pytest.approx(0.975**-20 / 1.0125**20, rel=1e-5)
    assert "Shorten [time] step" in cli("run", "growth.toml", "--check", "--force").out


def test_what_lies_between_the_coarse_nodes_counts():
    """Without diffusion every level is exact at its nodes, yet the first total is a third off."""
    case = make("exp(-((x - 0.52)/0.02)^2)", mesh={"interval": [0, 1], "cells": 20}, step=0.5)
    study = sd.converge(case, refine="mesh")
    assert study.levels[0].estimated_error > 0.05
    assert "accuracy of the arithmetic" not in str(study)


@pytest.mark.parametrize("is_flux", [True, False])
def test_noise_at_each_node_of_a_boundary_is_kept_as_the_mesh_is_refined(is_flux):
    noise = {"noise": "uniform", "seed": 1, "per": "node"}
    first_draw = np.random.Generator(np.random.PCG64(1)).random()
    studies = [
        sd.converge(
            make(
                "-u",
                diffusion=1,
                mesh=LINE,
                step=0.1,
                boundary={"left": {"u": {"flux": q} if is_flux else q}},
            ),
            refine="mesh",
        )
        for q in (noise, first_draw)
    ]
    assert studies[0].levels[-1].totals["u"] == pytest.approx(studies[1].levels[-1].totals["u"], rel=1e-9)


def test_the_check_does_not_vouch_for_a_step_that_swallowed_a_burst():
    rates = {"bloom": "-bloom * bloom(t - 1)", "grazer": "-2 * bloom * grazer"}
    case = make(rates, 0.5, scheme="bdf2", step=0.01, initial={"bloom": 1e8, "grazer": 1})
    with pytest.warns(sd.RunWarning, match="swallows"):
        check = check_step(sd.solve(case))
    assert max(check.moved.values()) < 1e-4 and "halving the step does not show" in check.verdict
    assert check.estimated_error == pytest.approx(1 / 3 - np.exp(-2), rel=1e-3)
    assert check_step(sd.solve(case.set({"time.step": None, "time.scheme": None}))).estimated_error < 1e-7


@pytest.mark.parametrize("mesh", [None, {"interval": [0, 1], "cells": 2}])
def test_the_check_reveals_a_slow_passage_through_a_hopf_point(mesh):
    """The solution lingers beside an unstable state, which amplifies every error."""
    model = {"reaction": {"u": "u - u^3/3 - v + 0.002*t", "v": "0.08*(u + 0.7 - 0.8*v)"}}
    case = sd.load({"model": model, "mesh": mesh, "initial": {"u": -1.2, "v": -0.62}, "time": {"end": 330}})
    check = check_step(sd.solve(case))
    assert check.estimated_error > 0.01
    assert "Lower [time] rtol" in check.verdict
