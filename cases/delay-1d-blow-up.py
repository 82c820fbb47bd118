"""The runs of Guglielmi 2022, 4.2.3 in which n reaches zero: their solutions end before day 267.

The delayed removal drives i below zero. The infection term then feeds s, with s + i nearly fixed, so that
i' = beta_e s i is about -beta_e i². Where n <= 0 nothing diffuses, and |i| grows as 1 / (beta_e (T - t)).
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer

import spatialdde as sd

OUT = Path("figures") / Path(__file__).stem
# The sets (phi_r, phi_d) of Guglielmi 2022, 4.2.3.
REMOVAL = {"medium": ("3/56", "3/320"), "fast": ("3/32", "1/80")}
RUNS = [("medium", 15), ("medium", 20), ("fast", 10), ("fast", 15)]
BETA_E = 9 / 40


def delay_1d(removal, sigma, changes):
    phi_r, phi_d = REMOVAL[removal]
    rates = {"parameters.phi_r": phi_r, "parameters.phi_d": phi_d, "parameters.sigma": sigma}
    return sd.load("delay-1d", rates | changes)


def attempt(case):
    """The result, as far as it gets. Negative values and blow-ups are what this study reports."""
    with warnings.catch_warnings(action="ignore", category=sd.RunWarning):
        try:
            return sd.solve(case)
        except sd.SolveError as failure:
            if "blows up" not in str(failure):
                raise
            return failure.result


def last_days(removal, sigma, levels):
    """The day of the blow-up on each level, and the largest |i| before it on the finest."""
    ends, output = [], {"output.fields": False}
    for cells, step in levels:
        size = {"mesh.cells": cells, "time.step": step, "solver.linear": "auto"}
        result = attempt(delay_1d(removal, sigma, size | output))
        ends.append(result.summary["time_reached"])
        output = {"output.times": np.arange(int(ends[0]) - 4, min(int(ends[0]) + 3, 267), levels[-1][1])}
    times = result.times[1:]
    return ends, times, np.array([np.abs(result.field("i", t)).max() for t in times])


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    levels = [(250, 1 / 4), (500, 1 / 16)] if small else [(1000, 1 / 8), (2000, 1 / 16), (4000, 1 / 32)]
    figure, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    figure.suptitle("The solution ends in a blow-up")
    found, rows = {}, []
    for removal, sigma in RUNS[-1:] if small else RUNS:
        ends, times, sizes = last_days(removal, sigma, levels)
        left, rates = ends[-1] - times, ", ".join(REMOVAL[removal])
        near = (left > 0.15) & (left < 0.4)  # close to the end, and still resolved by the step
        slope = -np.polyfit(times[near], 1 / sizes[near], 1)[0]
        ax.loglog(left[left > 0.05], sizes[left > 0.05], label=f"φ = {rates}; σ = {sigma}")
        found[removal, sigma] = {"ends": ends, "slope": slope}
        rows.append((rates, sigma, *(f"{end:.2f}" for end in ends), f"{slope:.3f}"))
    ax.loglog([0.05, 4], 1 / (BETA_E * np.array([0.05, 4])), "k--", linewidth=0.9, label="1 / (β_e (T - t))")
    ax.set(xlabel="days before the end, T - t", ylabel="largest |i|")
    ax.legend()
    figure.savefig(out / "blow-up.png", dpi=150)
    print(
        f"The day T on which the solution ends. Just before it, 1/|i| should fall at the rate β_e = {BETA_E}.\n"
    )
    table = pd.DataFrame(
        rows, columns=["φ_r, φ_d", "σ", *(f"{cells} cells, step {step:g}" for cells, step in levels), "rate"]
    )
    print(table.to_string(index=False, float_format="{:.6g}".format))
    return found


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
