"""Every result prints as a table, shows as one in a notebook, and plots itself."""

import inspect
import io
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot
from problems import LINE, make

import spatialdde as sd

TITLE = "<b>Fish & chips</b> [red]$"
TABLES = {"title": TITLE, "parameters": {"r": 1.2, "tau": 1}, "output": {"every": 0.5}}
POND = make("r*u*(1 - u(t - tau))", 2, diffusion=0.1, mesh=LINE, step=0.1, initial={"u": "0.5 + x"}, **TABLES)
AT_REST = {"at": {"u": 1}}


def fitted(folder):
    (folder / "seen.csv").write_text("t,u\n" + "".join(f"{t},{np.exp(-0.7 * t)}\n" for t in (0.5, 1, 1.5, 2)))
    case = make("-r*u", 2, title=TITLE, parameters={"r": 1}, initial={"u": 1}, data={"series": {"u": "u"}})
    return sd.fit(case, "r", data=folder / "seen.csv")


def identified(_):
    return sd.identify(sd.load("synthetic-delays", {"identify.synthetic.noise": 0}))


# How each is made, and a number that its table must hold.
RESULTS = {
    "solve": (lambda _: sd.solve(POND), lambda found: found.totals["u"][-1]),
    "converge": (lambda _: sd.converge(POND), lambda found: found.levels[-1].final_totals["u"]),
    "sensitivity": (lambda _: sd.sensitivity(POND, "r"), lambda found: found["r"].totals["u"][-1]),
    "stability": (lambda _: sd.stability(POND, **AT_REST), lambda found: found.leading.real),
    "critical_value": (lambda _: sd.critical_value(POND, "r", **AT_REST), lambda found: found.growth[-1]),
    "stability_chart": (
        lambda _: sd.stability_chart(POND, {"r": (1, 2), "tau": (0.5, 1.75)}, points=3, **AT_REST),
        lambda found: 1.125,
    ),
    "steady": (lambda _: sd.steady(POND.set({"boundary.left.u": 2})), lambda found: found.totals["u"]),
    "branch": (lambda _: sd.branch(POND, "r", (1, 2), cycles=0, **AT_REST), lambda found: np.pi / 2),
    "front": (lambda _: sd.front(POND, at={"u": 0}), lambda found: 2 * 0.12**0.5),
    "floquet": (lambda _: sd.floquet(POND, 1, **AT_REST), lambda found: abs(found.leading)),
    "reproduction_number": (lambda _: sd.reproduction_number(sd.load("sirdc")), lambda found: found.value),
    "compare_well_mixed": (
        lambda _: sd.compare_well_mixed(sd.solve(POND)),
        lambda found: found.differences["u"],
    ),
    "fit": (fitted, lambda found: 0.7),
    "identify": (identified, lambda found: round(found.weights.max(), 4)),
    "sweep": (
        lambda _: sd.sweep(POND, {"parameters.r": [1, 2]}, workers=1),
        lambda found: found.table["u"].iloc[-1],
    ),
}


@pytest.fixture(autouse=True)
def no_open_figures():
    pyplot.close("all")
    yield
    pyplot.close("all")


def has(texts, number):
    numbers = re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", " ".join(texts))
    return any(float(each) == pytest.approx(number, rel=1e-5) for each in numbers)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_shows_and_plots(name, tmp_path):
    made, number = RESULTS[name]
    result = made(tmp_path)
    assert "──" in str(result) and has([str(result)], number(result))
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    assert has([cell.text or "" for row in page.iter("tr") for cell in row], number(result))
    assert page.find(".//b") is None and "\n" not in repr(result)[:60]
    figure = result.plot()
    assert pyplot.get_fignums() == [figure.number] and figure.axes[0].has_data()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_no_kind_of_result_is_left_out():
    others = {"Case", "Mesh", "Result", "Report", "tuple[str, ...]"}
    functions = {name: each for name in sd.__all__ if inspect.isfunction(each := getattr(sd, name))}
    kinds = {name: inspect.signature(each).return_annotation for name, each in functions.items()}
    names = {name: kind.__name__ if type(kind) is type else str(kind) for name, kind in kinds.items()}
    assert {name for name, kind in names.items() if kind not in others} == set(RESULTS) - {"solve"}


def test_the_second_figures(tmp_path):
    fit, derivatives = fitted(tmp_path), sd.sensitivity(POND, "r")
    assert "observed" in fit.plot("residuals").axes[0].get_ylabel()
    assert "relative error" in identified(None).plot("curves").axes[0].get_title()
    assert derivatives.plot(t=1).axes[0].lines[0].get_ydata() == pytest.approx(derivatives["r"].field("u", 1))
    with pytest.raises(sd.InputError, match='Did you mean "residuals"'):
        fit.plot("residual")
    with pytest.raises(sd.InputError, match="no fields"):
        sd.sensitivity(fit.case, "r").plot(t=1)


def test_the_plot_functions_keep_their_modules_and_leave_pyplot_alone():
    from spatialdde.plots.convergence import plot_convergence
    from spatialdde.plots.sensitivity import plot_sensitivity, plot_sensitivity_fields

    found = sd.sensitivity(POND, "r")
    figures = [
        plot_convergence(sd.converge(POND)),
        plot_sensitivity(found),
        plot_sensitivity_fields(found, 1),
    ]
    assert all(each.axes[0].has_data() for each in figures) and not pyplot.get_fignums()


def test_a_chart_lists_the_stable_points_of_each_row():
    # It is stable for r tau < pi/2.
    chart = sd.stability_chart(POND, {"r": (1, 3), "tau": (0.5, 2)}, points=3, **AT_REST)
    assert [line.split() for line in str(chart).splitlines()[-3:]] == [
        ["0.5", "1", "to", "3"],
        ["1.25", "1", "to", "1"],
        ["2", "none"],
    ]


def test_warnings_are_part_of_what_is_shown():
    result = sd.solve(make("-2", 1))
    assert result.warnings and all(text in str(result) for text in result.warnings)


def test_printing_needs_no_unicode_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    print(sd.stability(POND, **AT_REST))
    assert b"real part" in sys.stdout.buffer.getvalue()


def test_a_sweep_of_which_nothing_finished_prints_but_has_no_figure():
    with pytest.raises(sd.SolveError) as stop:
        sd.sweep(make("a*u^2", 2, parameters={"a": 1}, initial={"u": 1}), {"parameters.a": [4, 5]}, workers=1)
    assert "2 failed" in str(stop.value.result)
    with pytest.raises(sd.InputError, match="no member"):
        stop.value.result.plot()


@pytest.mark.parametrize("cells", [10, 20, 33])
def test_rounding_does_not_decide_whether_an_outbreak_grows(cells):
    model = {"reaction": {"i": "i/3 - i(t - 1)/3"}, "diffusion": {"i": 0.1}, "infections": {"i": "i/3"}}
    case = sd.load({"model": model, "mesh": LINE | {"cells": cells}, "time": {"end": 1, "step": 0.1}})
    assert "is at its threshold" in str(sd.reproduction_number(case))


def test_a_comparison_says_what_it_leaves_out_and_that_its_run_failed():
    tables = {"mesh": LINE, "initial": {"u": "2*x"}, "boundary": {"left": {"u": 0}}, "output": {"every": 0.1}}
    with pytest.raises(sd.SolveError) as stop:
        sd.solve(make("u^2", 2, diffusion=0.01, step=0.01, **tables))
    text = str(sd.compare_well_mixed(stop.value.result))
    assert "did not finish, so this ends at t = 0.5" in text and "leaves out" in text
