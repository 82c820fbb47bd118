"""The stability of delay equations: Fig. 2 of Guglielmi 2022, and the diffusive Hutchinson equation."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def figure_2(out, small):
    """The roots of y' = a y + b y(t - 1), and its stable region beside the paper's formula for the edge."""
    equation = {"reaction": {"y": "a*y + b*y(t - 1)"}}
    case = sd.load(
        {
            "title": "Guglielmi 2022, Fig. 2",
            "model": equation,
            "parameters": {"a": 0.5, "b": -1},
            "time": {"end": 1},
        }
    )
    found = sd.stability(case, roots=30)
    chart = sd.stability_chart(case, {"a": (-4, 2), "b": (-5, 4)}, points=9 if small else 41)
    found.plot().savefig(out / "figure-2-roots.png", dpi=150)
    figure, angle = chart.plot(), np.linspace(1e-3, 2.55, 25)
    figure.axes[0].plot(angle / np.tan(angle), -angle / np.sin(angle), "k.", label="(φ cot φ, -φ / sin φ)")
    figure.axes[0].legend()
    figure.savefig(out / "figure-2.png", dpi=150)
    return found.leading, sd.critical_value(case.set({"parameters.a": 0}), "b").value


def hutchinson(out, small):
    """The predicted threshold, and a run 2% to either side of it. The delay is the unit of time."""
    case = sd.load(CASE, {"parameters.tau": 1} | ({"mesh.cells": [8, 4]} if small else {}))
    critical = sd.critical_value(case, "r", at={"u": 1}).value
    figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
    figure.suptitle(case.title)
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
    ax.legend()
    figure.savefig(out / "hutchinson.png", dpi=150)
    return critical, growth


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    root, critical_b = figure_2(out, small)
    critical_r, growth = hutchinson(out, small)
    rows = [
        ("rightmost root for (a, b) = (0.5, -1)", "left of the axis", f"{root:.6f}"),
        ("critical b for a = 0", -np.pi / 2, critical_b),
        ("critical r tau of Hutchinson's equation", np.pi / 2, critical_r),
        ("amplitude after 100 delays, 2% below", "decays", growth[0.98]),
        ("amplitude after 100 delays, 2% above", "grows", growth[1.02]),
    ]
    show("Stability", rows)
    return {"root": root, "critical_b": critical_b, "critical_r": critical_r, "growth": growth}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
