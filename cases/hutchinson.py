"""The stability of delay equations: Fig. 2 of Guglielmi 2022, and the diffusive Hutchinson equation."""

import numpy as np
from study import compare, launch

import spatialdde as sd
from spatialdde.plots.canvas import add_legend, new_figure, save_figure
from spatialdde.plots.stability import boxed_legend, draw_chart, draw_roots


def figure_2(out, small):
    """The roots of y' = a y + b y(t - 1), and its stable region beside the paper's formula for the edge."""
    equation = {"reaction": {"y": "a*y + b*y(t - 1)"}}
    case = sd.load({"model": equation, "parameters": {"a": 0.5, "b": -1}, "time": {"end": 1}})
    found = sd.stability(case, roots=30)
    chart = sd.stability_chart(case, {"a": (-4, 2), "b": (-5, 4)}, points=9 if small else 41)
    figure, (left, right) = new_figure(1, 2, title="Guglielmi 2022, Fig. 2", panel=(5.2, 4.2))
    draw_roots(left, found)
    draw_chart(right, chart)
    angle = np.linspace(1e-3, 2.55, 25)
    right.plot(angle / np.tan(angle), -angle / np.sin(angle), "k.", label="(φ cot φ, -φ / sin φ)")
    boxed_legend(right)
    save_figure(figure, out / "figure-2.png")
    return found.leading, sd.critical_value(case.set({"parameters.a": 0}), "b").value


def hutchinson(out, small):
    """The predicted threshold, and a run 2% to either side of it."""
    case = sd.load("hutchinson", {"mesh.cells": [8, 4]} if small else {})
    critical = sd.critical_value(case, "r", at={"u": 1}).value
    figure, (ax,) = new_figure(title=case.title, panel=(8, 3.4))
    growth = {}
    for factor in (1.02, 0.98):
        changes = {"parameters.r": factor * critical, "initial.u": "1 + 0.005 * x", "time.end": 120}
        result = sd.solve(
            case.set(changes | {"time.step": 0.02, "output.every": 0.1, "output.fields": False})
        )
        excess = result.totals["u"] / 2 - 1
        ax.plot(result.times, excess, linewidth=1, label=f"r = {factor} of the critical value")
        growth[factor] = np.ptp(excess[-100:]) / np.ptp(excess[100:200])
    ax.set(xlabel="t", ylabel="mean of u - 1")
    add_legend(ax)
    save_figure(figure, out / "hutchinson.png")
    return critical, growth


def main(out, small):
    root, critical_b = figure_2(out, small)
    critical_r, growth = hutchinson(out, small)
    rows = [
        ("rightmost root for (a, b) = (0.5, -1)", "left of the axis", f"{root:.6f}"),
        ("critical b for a = 0", -np.pi / 2, critical_b),
        ("critical r tau of Hutchinson's equation", np.pi / 2, critical_r),
        ("amplitude after 100 delays, 2% below", "decays", growth[0.98]),
        ("amplitude after 100 delays, 2% above", "grows", growth[1.02]),
    ]
    compare("Stability", rows)
    return {"root": root, "critical_b": critical_b, "critical_r": critical_r, "growth": growth}


if __name__ == "__main__":
    launch(main)
