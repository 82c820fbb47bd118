"""The delayed SIRD model on a line against its well-mixed counterpart (Guglielmi 2022, 4.2.4)."""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import typer

import spatialdde as sd

OUT = Path("figures") / Path(__file__).stem
NAMES = {"s": "susceptible", "i": "infected", "r": "recovered", "d": "deceased"}
MOBILE = {f"parameters.nu_{species}": 0.01 for species in "sir"} | {"boundary": None, "solver": None}


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load("delay-1d", {"mesh.cells": 200 if small else 2000, "output.fields": False})
    cases = {"as published": case, "every ν = 0.01, closed ends": case.set(MOBILE)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the well-mixed case leaves out")
        pairs = {label: sd.compare_well_mixed(sd.solve(each)) for label, each in cases.items()}
    published, mobile = pairs.values()

    figure, panels = plt.subplots(2, 2, figsize=(9.6, 6.8), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("Totals on the line and well mixed, σ = 10")
    for ax, (species, name) in zip(panels, NAMES.items(), strict=True):
        for label, pair in pairs.items():
            ax.plot(pair.times, pair.spatial[species], label=label)
        ax.plot(mobile.times, mobile.well_mixed[species], "k--", label="well mixed")
        ax.set(xlabel="day", ylabel=name)
    panels[0].legend()
    figure.savefig(out / "totals.png", dpi=150)

    rows = [
        (f"largest gap in {species}, {label}", "a good approximation" * (pair is published), f"{gap:.1%}")
        for label, pair in pairs.items()
        for species, gap in pair.differences.items()
    ]
    peaks = [published.times[totals["i"].argmax()] for totals in (published.spatial, published.well_mixed)]
    rows.append(("day of the peak, on the line and well mixed", "", f"{peaks[0]:g} and {peaks[1]:g}"))
    show("Guglielmi 2022, section 4.2.4", rows)
    return {"published": published.differences, "mobile": mobile.differences, "peak_days": peaks}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
