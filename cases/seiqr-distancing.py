"""The six-state reduced model and the distancing policies: Figs. 7 to 9 of Vyasarayani 2020."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
# The paper does not list the parameters of Fig. 7. title: beta, tau, end
REDUCED = {
    "β = 1, τ = 1.25": (1, 1.25, 200),
    "β = 2, τ = 1": (2, 1, 80),
    "β = 1.5, 1, 1.5, τ = 1": ({"at": [0, 25, 100], "values": [1.5, 1, 1.5]}, 1, 240),
    "β = 1.3 + 0.3 sin(t/4), τ = 1": ("1.3 + 0.3*sin(t/4)", 1, 160),
}


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def draw_reduced(path, small):
    """Returns the largest error in S of each example."""
    examples = dict(list(REDUCED.items())[: 2 if small else None])
    figure, panels = plt.subplots(2, len(examples), figsize=(3.8 * len(examples), 6), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("Fig. 7: the six-state model")
    errors = {}
    for column, (title, (beta, tau, end)) in enumerate(examples.items()):
        changes = {"parameters.beta": beta, "parameters.tau": tau, "parameters.a": 1e-5}
        case = sd.load(CASE, changes | {"time.end": end, "output.every": end / 4000})
        full, reduced = sd.solve(case), sd.solve(sd.galerkin(case, modes=3))
        errors[title] = np.abs(full.totals["S"] - reduced.totals["S"]).max()
        for ax, species in zip(panels[column :: len(examples)], "SI", strict=True):
            ax.plot(full.times, full.totals[species], label="delay equations")
            ax.plot(full.times, reduced.totals[species], "--", label="Galerkin")
            ax.set(xlabel="t", ylabel=species)
        panels[column].set_title(title)
    panels[0].legend()
    figure.savefig(path, dpi=150)
    return errors


def policy(normal, lowered, closing, opening, end=4000):
    beta = {"at": [0, closing, opening], "values": [normal, lowered, normal]}
    return sd.solve(sd.load(CASE, {"parameters.beta": beta, "time.end": end}))


def affected(result):
    """In percent of the population."""
    return 100 * (1 - result.totals["S"][-1])


def draw_policies(path, runs, small):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.6, 3.4), layout="constrained")
    figure.suptitle("Figs. 8 and 9: β = 1.02 from Tc to To, and else 1.04")
    for label, result in runs.items():
        left.plot(result.times, result.totals["S"], label=label)
    left.set(title="Fig. 8: To = 2500", xlabel="t", ylabel="S")
    closings = np.linspace(100, 900, 2 if small else 17)
    for opening in (2500,) if small else (1000, 1250, 1500, 2000, 2500):
        # A second wave, where distancing ends too soon, can take thousands of time units.
        shares = [affected(policy(1.04, 1.02, closing, opening, end=10_000)) for closing in closings]
        right.plot(closings, shares, label=f"To = {opening}")
    right.set(title="Fig. 9", xlabel="Tc", ylabel="affected by t = 10,000 (%)")
    left.legend()
    right.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=150)


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    errors = draw_reduced(out / "fig7.png", small)
    runs = {"no distancing": policy(1.04, 1.04, 300, 2500)}
    runs |= {f"Tc = {closing}": policy(1.04, 1.02, closing, 2500) for closing in (300, 500)}
    draw_policies(out / "fig8-9.png", runs, small)
    shares = {label: affected(result) for label, result in runs.items()}
    free, early, late = (
        affected(policy(1.1, lowered, closing, 1250, end=1600))
        for lowered, closing in ((1.1, 150), (1.05, 150), (1.05, 275))
    )
    rows = [(f"Fig. 7, {title}: error in S", "", f"{error:.2g}") for title, error in errors.items()]
    for (label, share), published in zip(shares.items(), ("7.6%", "3.9%", "slightly more"), strict=True):
        rows.append((f"affected, beta = 1.04, {label}", published, f"{share:.3f}%"))
    rows += [
        ("unaffected, beta = 1.1", "82.4%", f"{100 - free:.3f}%"),
        ("the same, with 1.05 from Tc = 150 or 275", "90.2%", f"{100 - early:.2f}% or {100 - late:.2f}%"),
        ("fewer infected", "46%", f"{1 - early / free:.1%} or {1 - late / free:.1%}"),
    ]
    show("Vyasarayani 2020, section 5", rows)
    return {"errors": errors, "affected": shares, "unaffected": 100 - free}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
