"""The delayed SIRD model on a line: Figs. 8 to 13 of Guglielmi 2022."""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
NAMES = {"s": "susceptible", "i": "infected", "r": "recovered", "d": "deceased"}
# The sets (phi_r, phi_d) of Guglielmi 2022, 4.2.3.
REMOVAL = {"slow": ("1/32", "3/640"), "medium": ("3/56", "3/320"), "fast": ("3/32", "1/80")}
PUBLISHED = {
    "slow": {5: "physical", 10: "physical", 15: "stable", 20: "stable, I < 0"},
    "medium": {5: "physical", 10: "physical", 15: "stable, D falls", 20: "stable"},
    "fast": {5: "physical", 10: "stable, D falls", 15: "unstable"},
}


def delay_1d(removal, sigma, changes):
    phi_r, phi_d = REMOVAL[removal]
    rates = {"parameters.phi_r": phi_r, "parameters.phi_d": phi_d, "parameters.sigma": sigma}
    return sd.load(CASE, rates | changes)


def attempt(case):
    """The result, as far as it gets. Negative values and blow-ups are what this study reports."""
    with warnings.catch_warnings(action="ignore", category=sd.RunWarning):
        try:
            return sd.solve(case)
        except sd.SolveError as failure:
            if "blows up" not in str(failure):
                raise
            return failure.result


def draw_totals(ax, runs, species, title=""):
    """One line for each of the labelled runs. A cross marks a blow-up."""
    for label, result in runs.items():
        style = {"marker": "x", "markevery": [-1]} if result.status == "failed" else {}
        ax.plot(result.times, result.totals[species], label=label, **style)
    ax.set(title=title, xlabel="day", ylabel=NAMES[species])
    ax.legend()


def from_day_140(before, factor):
    return {"at": [0, 140], "values": [before, before * factor]}


VARIANTS = {
    "no lockdown": {},
    "lockdown": {
        "parameters.beta_e": from_day_140(9 / 40, 1 / 4),
        "parameters.beta_i": from_day_140(3 / 32, 1 / 4),
        "parameters.nu_s": from_day_140(3.75e-5, 1 / 2),
        "parameters.nu_i": from_day_140(7.5e-11, 1 / 2),
        "parameters.nu_r": from_day_140(3.75e-5, 1 / 2),
    },
    # Table 1 lists this as nu_e, though the model has no e.
    "no lockdown, ν_i = 7.5e-4": {"parameters.nu_i": 7.5e-4},
}


def outcome(result):
    if result.status == "failed":
        return f"blows up on day {result.summary['time_reached']:.0f}"
    i, d = result.totals["i"], result.totals["d"]
    faults = ["I < 0"] * bool(i.min() < 0) + ["D falls"] * bool(np.diff(d).min() < 0)
    return ", ".join([f"D = {d[-1]:.5f}", *faults])


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    size = {"output.fields": False} | (
        {"mesh.cells": 200, "time.step": 1, "solver.linear": "auto"} if small else {}
    )
    runs = {
        (removal, sigma, variant): attempt(delay_1d(removal, sigma, size | changes))
        for removal, delays in PUBLISHED.items()
        for sigma in delays
        for variant, changes in VARIANTS.items()
    }
    for removal, delays in PUBLISHED.items():
        shown = "sird" if removal == "slow" else "id"
        title = "φ_r = {}, φ_d = {}; a cross marks a blow-up".format(*REMOVAL[removal])
        figure, panels = plt.subplots(
            len(shown), len(VARIANTS), figsize=(4.4 * len(VARIANTS), 2.9 * len(shown)), layout="constrained"
        )
        panels = panels.ravel()
        figure.suptitle(title)
        for ax, (species, variant) in zip(panels, ((s, v) for s in shown for v in VARIANTS), strict=True):
            lines = {f"σ = {sigma}": runs[removal, sigma, variant] for sigma in delays}
            draw_totals(ax, lines, species, variant)
        figure.savefig(out / f"{removal}-removal.png", dpi=150)

    rows = [
        (", ".join(REMOVAL[removal]), sigma, words, *(outcome(runs[removal, sigma, v]) for v in VARIANTS))
        for removal, delays in PUBLISHED.items()
        for sigma, words in delays.items()
    ]
    table = pd.DataFrame(rows, columns=["φ_r, φ_d", "σ", "published", *VARIANTS])
    print(table.to_string(index=False, float_format="{:.6g}".format))
    peaks = [runs["slow", sigma, "no lockdown"].totals["i"].max() for sigma in PUBLISHED["slow"]]
    print("\nPeak of I for σ = 5 to 20 (published: it rises with σ):", ", ".join(f"{p:.4f}" for p in peaks))
    return {
        "peaks": peaks,
        "deaths": {key: result.totals["d"][-1] for key, result in runs.items() if result.status == "done"},
        "outcomes": {key: outcome(result) for key, result in runs.items()},
    }


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
