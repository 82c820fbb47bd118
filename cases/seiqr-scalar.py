"""The scalar SEIQR equation and its approximations: Figs. 2 to 6 and Table 1 of Vyasarayani 2020."""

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
# panel: its end, and the (beta, tau, a) of each curve
SATURATION = {
    "2a": (80, [(1, 0.8, 1e-4), (1, 0.8, 1e-5)]),
    "2b": (200, [(1, 1.2, 1e-4), (1, 1.2, 1e-5)]),
    "3a": (200, [(1, 1.2, 1e-4), (2, 0.6, 1e-4)]),
    "3b": (60, [(1, 2, 1e-4), (2, 1, 1e-4)]),
}
# panel: tau, end, the centre c1 of the multiple-scales solution, and P(0) of the first long wave
PERFECT = {
    "4a": (1.025, 800, 310, None),
    "4b": (1.05, 480, 200.5, None),
    "5a": (1.15, 240, 93, 0.87e-4),
    "5b": (1.25, 160, 66, 0.78e-4),
}
# panel: tau, and P(0) of the second long wave as printed and as it lines up with a = 1e-5
IMPERFECT = {"6a": (1.15, 16.9e-7, 4.41e-5), "6b": (1.25, 4e-7, 5.52e-5)}


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def susceptible(end, **parameters):
    changes = {f"parameters.{name}": value for name, value in parameters.items()}
    result = sd.solve(sd.load(CASE, changes | {"time.end": end, "output.every": end / 4000}))
    return result.times, np.exp(-parameters["beta"] * result.totals["P"])


def draw_saturation(path):
    figure, panels = plt.subplots(2, 2, figsize=(9.6, 6.8), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("Figs. 2 and 3: the final size depends on βτ alone")
    for ax, (panel, (end, curves)) in zip(panels, SATURATION.items(), strict=True):
        for beta, tau, a in curves:
            ax.plot(*susceptible(end, beta=beta, tau=tau, a=a), label=f"β = {beta}, τ = {tau}, a = {a:g}")
        ax.axhline(theory.final_size(beta, tau), color="grey", linestyle=":", label="final size")
        ax.set(title=f"Fig. {panel}", xlabel="t", ylabel="S")
        ax.ticklabel_format(useOffset=False)
        ax.legend()
    figure.savefig(path, dpi=150)


def approximations():
    """For each panel: its title, the times, S, and the approximations of S by name."""
    for panel, (tau, end, centre, start) in PERFECT.items():
        times, exact = susceptible(end, beta=1, tau=tau, a=1e-5)
        curves = {"multiple scales": theory.multiple_scales(times, 1, tau, centre)}
        if start:
            curves["long wave"] = theory.first_long_wave(times, 1, tau, start)
        yield panel, f"τ = {tau}", times, exact, curves
    for panel, (tau, *starts) in IMPERFECT.items():
        times, exact = susceptible(200, beta=1, tau=tau, p=0.98, gamma=0.1, a=1e-5)
        curves = {
            name: theory.second_long_wave(times, 1, tau, 0.98, 0.1, start)
            for name, start in zip(("long wave, printed P(0)", "long wave"), starts, strict=True)
        }
        yield panel, f"τ = {tau}, p = 0.98, γ = 0.1", times, exact, curves


def draw_approximations(path):
    """Returns the largest error in S of each."""
    figure, panels = plt.subplots(3, 2, figsize=(9.6, 10.2), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("Figs. 4 to 6: approximations, for β = 1")
    errors = {}
    for ax, (panel, title, times, exact, curves) in zip(panels, approximations(), strict=True):
        ax.plot(times, exact, label="delay equation")
        for name, curve in curves.items():
            ax.plot(times, curve, "--", label=name)
            errors[panel, name] = np.abs(curve - exact).max()
        ax.set(title=f"Fig. {panel}: {title}", xlabel="t", ylabel="S")
        ax.legend()
    figure.savefig(path, dpi=150)
    return errors


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    if not small:
        draw_saturation(out / "fig2-3.png")
    errors = draw_approximations(out / "fig4-6.png")
    table = {tau: theory.final_size(1, tau, 0.98, 0.1) for tau in (0.8516, 0.8716, 0.8916)}
    rows = [
        ("final S, beta tau = 1.2", "0.687", theory.final_size(1, 1.2)),
        ("final S, beta tau = 2", "0.203", theory.final_size(1, 2)),
        *zip(
            map("Table 1, tau = {}".format, table), ("1.000", "0.965", "0.931"), table.values(), strict=True
        ),
        ("threshold of tau, p = 0.92", "0.22", theory.critical_tau(1, 0.92, 0.1)),
    ]
    rows += [
        (f"Fig. {panel}, {name}: error in S", "", f"{error:.2g}") for (panel, name), error in errors.items()
    ]
    show("Vyasarayani 2020, sections 3 and 4", rows)
    return {"table": table, "errors": errors}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
