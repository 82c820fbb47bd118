"""The terms in space with resuming, derivatives, fits, reductions and the report."""

import numpy as np
import pandas as pd
import pytest
from problems import in_space, last, unstructured, whole

import spatialdde as sd
from spatialdde.plots.report.curves import curves_of, local_observations

LINE = {"interval": [0, 1], "cells": 20}
SQUARE = {"rectangle": [[0, 0], [1, 1]], "cells": [6, 6]}
EVERYTHING = {
    "u": "div(D*grad(u) - c*u - chi*u*grad(v(t - tau))) + convolve(v, K) - u*u(p, t - tau)",
    "v": "laplace(v*(0.05 + 0.05*u)) + convolve(u(t - tau), H) - v*mean(u)",
}


def everything(mesh=LINE, **time):
    return whole(
        EVERYTHING,
        mesh,
        parameters={"D": 0.004, "c": 0.4, "chi": 0.05, "tau": 0.3, "p": 0.33, "sd": 0.2, "q": 2.13, "k": 0.5},
        kernels={
            "K": in_space("gaussian", sd="sd", speed="q", edge="rescale"),
            "H": in_space("heat", diffusivity=0.1, time=0.2),
        },
        initial={"u": "1 + 0.5*sin(2*pi*x)", "v": "1 + x*(1 - x)"},
        boundary={} if "periodic" in mesh else {"left": {"u": "k*mean(v(t - tau))"}},
        time=time,
    )


@pytest.mark.parametrize("time", [{"rtol": 1e-4}, {"step": 0.05}])
@pytest.mark.parametrize("mesh", [LINE, LINE | {"periodic": True}])
def test_a_resumed_run_is_the_unbroken_one(mesh, time, tmp_path):
    unbroken = sd.solve(everything(mesh, **time).set({"output.checkpoints": [0.6]}), tmp_path / "whole")
    again = sd.resume(tmp_path / "whole", out=tmp_path / "again", at=0.6)
    assert np.array_equal(last(again), last(unbroken)) and again.warnings == unbroken.warnings


def test_derivatives_are_those_of_the_discrete_run():
    case = everything(step=0.02).set({"solver.tolerance": 1e-10})
    keys = ["D", "c", "chi", "p", "sd", "q", "k", "kernels.H.time"]
    found = sd.sensitivity(case, keys)
    for name in keys:
        key = name if "." in name else f"parameters.{name}"
        value = case.to_dict()["parameters"].get(name, 0.2)
        low, high = (last(sd.solve(case.set({key: value * factor}))) for factor in (1 - 1e-5, 1 + 1e-5))
        difference = (high - low) / (2e-5 * value)
        assert last(found[name]) == pytest.approx(difference, abs=1e-3 * np.abs(difference).max()), name


@pytest.mark.parametrize(
    "kernel", [in_space("top-hat", radius="w"), in_space("formula", weight="exp(-distance/w)", radius=0.7)]
)
def test_the_derivative_by_a_width_on_triangles(kernel):
    case = whole(
        "convolve(u(t - 0.2), K) - u",
        {"file": unstructured(8)},
        kernels={"K": kernel},
        parameters={"w": 0.3},
        initial={"u": "x*y"},
    )
    low, high = (sd.solve(case.set({"parameters.w": w})).totals["u"][-1] for w in (0.299, 0.301))
    assert sd.sensitivity(case, "w")["w"].totals["u"][-1] == pytest.approx((high - low) / 0.002, rel=2e-3)


@pytest.mark.parametrize("observed", ["u(0.25, t)", "integral(u^2*x)", "u(0.25, t - 0.1)/u + mean(u, left)"])
def test_a_fit_of_a_speed_and_a_width_to_a_sensor(observed, tmp_path):
    case = whole(
        "0.02*u_xx - c*u_x + convolve(u(t - 0.2), K) - u",
        LINE,
        parameters={"c": 0.3, "w": 0.2},
        kernels={"K": in_space("gaussian", sd="w")},
        initial={"u": "2 + cos(2*pi*x)"},
        output={"every": 0.1},
    )
    truth, x = sd.solve(case), case.mesh.points[:, 0]
    u = np.array([truth.field("u", t) for t in truth.times])
    series = {
        "u": u[1:, 5],
        "i": (u[1:] ** 2 * x) @ case.mesh.node_sizes,
        "m": u[:-1, 5] / truth.totals["u"][1:] + u[1:, 0],
    }
    pd.DataFrame({"t": truth.times[1:], "seen": series["m" if "mean" in observed else observed[0]]}).to_csv(
        tmp_path / "seen.csv", index=False
    )
    data = {"file": str(tmp_path / "seen.csv"), "series": {"seen": {"column": "seen", "model": observed}}}
    found = sd.fit(
        case.set({"data": data, "parameters.c": 0.25, "parameters.w": 0.25}), ["c", "w"], workers=1
    )
    assert found.parameters == pytest.approx({"c": 0.3, "w": 0.2}, rel=1e-3)


def test_converge_finds_the_order_on_a_periodic_mesh():
    equation = "0.05*laplace(u) - 0.3*u_y + convolve(u(t - 0.3), K) - u^2"
    case = whole(
        equation,
        SQUARE | {"periodic": True},
        kernels={"K": in_space("gaussian", sd=0.2)},
        initial={"u": "2 + sin(2*pi*(x + y))"},
    )
    assert sd.converge(case.set({"mesh.cells": [12, 12]}), refine="mesh").order == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    "term",
    [
        "div(u*grad(u(t - 0.3)))/10 - u_x(t - 0.3) + dot(grad(u), [x]) - u",
        "-integral(x*u(t - 0.3)) + mean(f, east) - f(0.5, t - 0.3)",
        "-convolve(u(t - 0.3), K) - convolve(u, F)",
        "-convolve(u^2, S)",
        "-k*u(t - 0.3)",
    ],
)
def test_well_mixed_is_the_limit_of_fast_diffusion(term):
    kernels = {
        "K": in_space("top-hat", radius=0.7),
        "S": in_space("gaussian", sd=0.5, speed=2),
        "F": in_space("flows", table=[["east", "east", 0.4]]),
    }
    tables = {"kernels": kernels, "model": {"define": {"f": "x*u"}}, "initial": {"u": 1}}
    tables["parameters"] = {"k": {"regions": {"east": 2}, "elsewhere": 0.5}} if "k*" in term else {}
    result = sd.solve(
        whole(
            f"1e5*laplace(u) + {term}",
            {"interval": [0, 2], "cells": 60, "regions": {"east": "x > 1.5"}},
            **tables,
        )
    )
    assert sd.compare_well_mixed(result).differences["u"] < 1e-4


def test_a_reduced_model_keeps_the_terms_in_space():
    equation = (
        "0.1*u_xx + 0.02*div(u*grad(u(t - 0.3))) - 0.1*u_x(t - 0.3) - convolve(u(t - 0.3), K)*u(0.5, t - 0.3)"
    )
    case = whole(equation, LINE, 3, kernels={"K": in_space("gaussian", sd=0.2)}, initial={"u": "1 + x/2"})
    assert last(sd.solve(sd.galerkin(case, modes=7))) == pytest.approx(last(sd.solve(case)), rel=1e-3)


@pytest.mark.parametrize(
    ("gains", "rest", "mesh", "tables"),
    [
        ("x*u", "div(0.1*grad(u) - u)", {}, {"boundary": {"right": {"u": {"flux": "-u"}}}}),
        ("(1 + x)*mean(u(t - 1))", "0.1*u_xx", {}, {}),
        ("u(0.2, t)", "0.1*u_xx + 0.05*div(grad(u(t - 1)))", {}, {"boundary": {"left": {"u": "mean(u)/2"}}}),
        ("(2 + sin(2*pi*x))*u", "0.1*u_xx - u_x", {"periodic": True}, {}),
        ("x*u", "0.1*laplace(u)", {"symmetry": "sphere"}, {"solver": {"mass": "consistent"}}),
        ("x*convolve(tanh(u), K)", "0", {}, {"kernels": {"K": in_space("gaussian", sd=0.3, speed=2)}}),
        (
            "x*convolve(u, K)",
            "0",
            {"cells": 900},
            {"kernels": {"K": in_space("heat", diffusivity=1, time=0.1)}},
        ),
    ],
)
def test_r0_the_leading_root_and_a_run_agree_on_the_threshold(gains, rest, mesh, tables):
    model, mesh = {"infections": {"u": f"k*{gains}"}}, LINE | {"cells": 20} | mesh
    case = whole(f"k*{gains} - u + {rest}", mesh, 30, model=model, parameters={"k": 1}, **tables)
    threshold = 1 / sd.reproduction_number(case).value
    assert sd.stability(case.set({"parameters.k": threshold * (1 + 1e-6)}), roots=1).leading == pytest.approx(
        0, abs=1e-5
    )
    above = case.set({"parameters.k": 1.05 * threshold})
    totals = sd.solve(above.set({"initial.u": 1e-6, "output.every": 10})).totals["u"]
    assert np.log(totals[-1] / totals[-2]) / 10 == pytest.approx(
        sd.stability(above, roots=1).leading, rel=2e-3
    )


def test_an_event_on_a_sensor_and_a_branch_that_turns_the_wind(tmp_path):
    """The peak of a narrow cloud reaches x = 0.6 after 0.3, and then blows back."""
    tables = {
        "parameters": {"w": [1]},
        "initial": {"u": "exp(-200*(x - 0.3)^2)"},
        "output": {"checkpoints": [0.3], "every": 0.3},
    }
    events = [{"when": "u_x(0.6, t) > 1e-3", "set": {"u": "u"}}]
    case = whole("div(0.003*grad(u) - u*w)", LINE | {"cells": 400}, 0.6, events=events, **tables)
    assert sd.solve(case, tmp_path / "run").summary["events"][0]["t"] == pytest.approx(0.3, abs=1e-3)
    back = sd.resume(tmp_path / "run", {"parameters.w.0": -1}, out=tmp_path / "back", at=0.3)
    assert case.mesh.points[last(back).argmax(), 0] == pytest.approx(0.3, abs=0.003)


@pytest.mark.parametrize("typed", ["convolve(u(t - 0.5), K)", "f(t - 0.5)"])
def test_travel_times_after_a_jump_of_the_history(typed):
    tables = {
        "kernels": {"K": in_space("top-hat", radius=1, speed=1)},
        "model": {"define": {"f": "convolve(u, K)"}},
    }
    mesh = {"interval": [0, 4], "cells": 40, "periodic": True}
    result = sd.solve(whole({"u": 0, "v": typed}, mesh, 2, initial={"u": 1}, history={"u": 0}, **tables))
    assert last(result, "v") == pytest.approx(1, rel=1e-5) and result.summary["steps"] < 1000


@pytest.mark.parametrize(
    "kernel", [in_space("heat", diffusivity=1e12, time=1), in_space("gaussian", sd=1e8, edge="rescale")]
)
def test_a_very_wide_kernel_is_the_mean(kernel):
    assert last(sd.solve(whole("convolve(x, K)", SQUARE, kernels={"K": kernel}))) == pytest.approx(
        0.5, rel=1e-6
    )


def test_a_stored_case_stands_alone(tmp_path):
    """With its flows from a file, an array from Python and a periodic mesh."""
    (tmp_path / "flows.csv").write_text("Origin;Destination;Share\nwest;EAST;0,5\n")
    mesh = SQUARE | {"periodic": ["y"], "regions": {"west": "x < 0.5", "east": "x > 0.5"}}
    kernels = {"F": in_space("flows", table=str(tmp_path / "flows.csv"))}
    case = whole(
        "0.05*laplace(u) - u_y/4 + convolve(u, F)",
        mesh,
        kernels=kernels,
        initial={"u": lambda x, y: x + np.sin(2 * np.pi * y) + 1},
    )
    first = sd.solve(case, tmp_path / "run")
    (tmp_path / "flows.csv").unlink()
    stored = sd.open_run(tmp_path / "run").case
    assert stored.mesh.periodic == (1,) and np.array_equal(last(sd.solve(stored)), last(first))


def test_the_report_shows_the_operators(tmp_path):
    case = everything(step=0.1).set(
        {
            "parameters.c": [0.4],
            "mesh.regions.a": "x < 0.5",
            "parameters.D": {"regions": {"a": 0.004}, "elsewhere": 0.01},
        }
    )
    sd.solve(case, tmp_path / "run")
    page = sd.report(tmp_path / "run").page.read_text(encoding="utf-8")
    assert all(text in page for text in ("∇", "∗", "over space; the weights add up to 1", "in a", "<mtable>"))


@pytest.mark.parametrize("has_fields", [True, False])
def test_the_report_draws_sensors_and_integrals_from_the_snapshots(tmp_path, has_fields):
    """u = x exp(-t)."""
    (tmp_path / "seen.csv").write_text("t,a\n0.5,1\n")
    models = {"now": "u(0.61, t)", "late": "u(0.8, t - 0.25)", "square": "integral(u^2)/u"}
    series = {name: {"column": "a", "model": model} for name, model in models.items()}
    data, output = (
        {"file": str(tmp_path / "seen.csv"), "series": series},
        {"every": 0.1, "fields": has_fields},
    )
    result = sd.solve(
        whole("-u", LINE | {"cells": 50}, initial={"u": "x"}, data=data, output=output), tmp_path / "run"
    )
    found = {each.name: each.values for each in curves_of(result, local_observations(result.case, [])[0])}
    decay = np.exp(-result.times) * (1 if has_fields else np.nan)
    late = np.where(result.times > 0.25, 0.8 * np.exp(0.25) * decay, np.nan)
    for model, exact in zip(models.values(), (0.61 * decay, late, 2 / 3 * decay), strict=True):
        assert found[model] == pytest.approx(exact, rel=2e-3, nan_ok=True)
