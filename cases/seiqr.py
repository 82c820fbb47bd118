"""The five compartments of the SEIQR model of Vyasarayani 2020, with lasting and with waning immunity."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seiqr_theory as theory
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE, {"time.end": 240})
    runs = {alpha: sd.solve(case.set({"parameters.alpha": alpha})) for alpha in (0, 0.02)}
    figure, panels = plt.subplots(2, 2, figsize=(9.6, 6.8), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("SEIQR with delays")
    for column, (alpha, result) in enumerate(runs.items()):
        for ax, group in zip(panels[column::2], ("SR", "EIQ"), strict=True):
            for species in group:
                ax.plot(result.times, result.totals[species], label=species)
            ax.set(title=f"α = {alpha}", xlabel="t", ylabel="share of the population")
            ax.legend()
    figure.savefig(out / "compartments.png", dpi=150)

    printed = "isolation - pbar * beta * S(t - sigma - tau - kappa) * I(t - sigma - kappa)"
    misprinted = sd.solve(case.set({"model.reaction.Q": printed, "model.signed": ["Q"]}))
    drift, misprint = (np.abs(sum(result.totals.values()) - 1).max() for result in (runs[0], misprinted))
    final = runs[0].totals["S"][-1]
    given = case.to_dict()["parameters"]
    expected = theory.final_size(*(given[name] for name in ("beta", "tau", "p", "gamma")))
    rows = [
        ("largest |S + E + I + Q + R - 1|", "0", f"{drift:.1g}"),
        ("the same with eq. 4 as printed", "0", f"{misprint:.2g}"),
        ("final S (eq. 64 is for an infinitesimal seed)", expected, final),
    ]
    show("Vyasarayani 2020, section 2", rows)
    return {"drift": drift, "misprint": misprint, "final_S": final}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
