"""The equilibria of the well-mixed SEIRD model, and the population balance: 3.2.2 and 3.2.3 of Viguerie 2020."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer
from scipy.integrate import cumulative_simpson

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
NAMES = {"s": "susceptible", "e": "exposed", "i": "infected", "r": "recovered", "d": "deceased"}
# alpha, mu, A, and the published equilibrium. A population that dies out needs A = 0: 1 - A/n has no limit.
REGIMES = {
    "α = μ = 0.1 (Fig. 1)": (0.1, 0.1, 400, "C1, 0, 0, 0, C5"),
    "α = μ = 0": (0, 0, 400, "C1, 0, 0, C4, C5"),
    "α = 0.08 < μ = 0.1, A = 0": (0.08, 0.1, 0, "0, 0, 0, 0, C5"),
}


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def eigenvalues(s):
    """At the equilibrium of Fig. 1 with `s` susceptible: those of eq. 49, and those of the equations."""
    mu, sigma, beta, removal = 0.1, 1 / 8, 1 / 2, 1 / 24 + 1 / 160
    printed = [0, -(mu + sigma) + (1 - 400 / s) * beta * s, -(mu + removal), -mu, 0]
    return np.sort(printed)[::-1], sd.stability(sd.load(CASE), at={"s": s, "e": 0}).roots


def listed(roots):
    return ", ".join(f"{complex(z):.4g}".removesuffix("+0j") for z in np.round(roots, 12) + 0)


def population_balance(small):
    """The living N(t) on a line with closed ends, and eq. 58 for it from the infected I(t) alone."""
    alpha, mu, phi_d = 0.004, 0.001, 0.75 / 160
    changes = {"parameters.alpha": alpha, "parameters.mu": mu, "boundary": None, "output.fields": False}
    result = sd.solve(sd.load("seird-1d", {**changes, "mesh.cells": 125 if small else 2000}))
    t, living = result.times, sum(result.totals[name] for name in "seir")
    growth = np.exp((alpha - mu) * t)
    return (
        result,
        living,
        growth * (living[0] - phi_d * cumulative_simpson(result.totals["i"] / growth, x=t, initial=0)),
    )


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    figure, panels = plt.subplots(2, 2, figsize=(9.6, 6.8), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("SEIRD: equilibria and population balance")
    ends, rows = [], []
    for ax, (title, (alpha, mu, allee, published)) in zip(panels, REGIMES.items(), strict=False):
        changes = {"parameters.alpha": alpha, "parameters.mu": mu, "parameters.A": allee}
        result = sd.solve(sd.load(CASE, changes))
        for name, values in result.totals.items():
            ax.plot(result.times, values, label=NAMES[name])
        ax.set(title=title, ylabel="people", xlim=(0, 900 if alpha == 0.1 else 200), xlabel="day")
        ends.append([values[-1] for values in result.totals.values()])
        rows.append((title, published, ", ".join(f"{round(value, 1) + 0:g}" for value in ends[-1])))
    panels[1].legend()
    printed, roots = eigenvalues(ends[0][0])
    show("The equilibrium s, e, i, r, d", [*rows, ("eigenvalues in Fig. 1", listed(printed), listed(roots))])

    result, living, formula = population_balance(small)
    panels[3].plot(result.times, living, label="computed")
    panels[3].plot(result.times[::10], formula[::10], ".", label="eq. 58")
    panels[3].set(title="on a line, α = 0.004, μ = 0.001", ylabel="living population", xlabel="day")
    panels[3].legend()
    figure.savefig(out / "equilibria.png", dpi=150)
    gap = np.abs(living / formula - 1).max()
    show(
        "Population balance", [("N(200)", formula[-1], living[-1]), ("largest relative gap", 0, f"{gap:.1e}")]
    )
    return {"equilibria": ends, "roots": roots, "balance_gap": gap}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
