"""The delayed model in Lombardy with the published parameters: Figs. 14 to 17 of Guglielmi 2022."""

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
NAMES = {"i": "infected", "d": "deceased"}
ALLEE = (1000, 0)
DOUBLED = {"parameters.factor_s": 2, "parameters.factor_eir": 2, "output.fields": False}
UNSTABLE = {
    "parameters.beta_e": {"at": ["2020-02-27", "2020-03-04"], "values": [3.75e-4, 3.11e-5]},
    "parameters.phi_r": "1/8",
    "parameters.phi_d": "1/80",
    "parameters.sigma": 12,
}


def coarse_mesh():
    """That of the bundled case `region`."""
    return {"mesh.file": sd.load("region").to_dict()["mesh"]["file"]}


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


def draw_maps(panels, mesh, fields, label):
    """The titled fields, on one scale."""
    size = max(np.abs(values).max() for values in fields.values())
    signed = min(values.min() for values in fields.values()) < -1e-3 * size
    scale = {"vmin": -size if signed else 0, "vmax": size, "cmap": "coolwarm" if signed else "viridis"}
    for ax, (title, values) in zip(panels, fields.items(), strict=True):
        colours = ax.tripcolor(*mesh.points.T, values, triangles=mesh.cells, shading="gouraud", **scale)
        ax.set(title=title, aspect="equal", xticks=[], yticks=[])
    ax.figure.colorbar(colours, ax=list(panels), label=label, shrink=0.8)


def runs_with(allee, small):
    delayed, seird = (
        sd.load(source, {"parameters.A": allee} | (coarse_mesh() if small else {}))
        for source in (CASE, "lombardy-seird")
    )
    return {
        "delayed": attempt(delayed),
        "SEIRD": attempt(seird.set({"output.fields": False})),
        "SEIRD, double diffusion": attempt(seird.set(DOUBLED)),
        "unstable": attempt(delayed.set(UNSTABLE)),
    }


def numbers(runs):
    deaths, swings = runs["delayed"].totals["d"], runs["unstable"].totals["i"]
    return {
        "deaths": deaths[-1],
        "seird_deaths": runs["SEIRD"].totals["d"][-1],
        "r_squared": np.corrcoef(deaths, runs["SEIRD"].totals["d"])[0, 1] ** 2,
        "least_infected": runs["delayed"].totals["i"].min(),
        "unstable_sign_changes": int(np.count_nonzero(np.diff(np.sign(swings)))),
        "unstable_least": swings.min(),
        "unstable_end": runs["unstable"].summary["time_reached"],
    }


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    studies = {allee: runs_with(allee, small) for allee in ALLEE}
    figure, panels = plt.subplots(2, 2, figsize=(9.6, 6.8), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("Lombardy with the published parameters (Figs. 14 and 16)")
    for k, (allee, runs) in enumerate(studies.items()):
        draw_totals(panels[k], {name: runs[name] for name in runs if name != "unstable"}, "d", f"A = {allee}")
        draw_totals(panels[k + 2], {"stable": runs["delayed"], "unstable": runs["unstable"]}, "i")
    figure.savefig(out / "totals.png", dpi=150)
    for name, run, days in (
        ("spread", "delayed", (1, 5, 10, 20)),
        ("unstable", "unstable", (15, 40, 65, 90)),
    ):
        figure, panels = plt.subplots(2, 4, figsize=(12, 5.4), layout="constrained")
        panels = panels.ravel()
        figure.suptitle(f"The infected in the {run} run")
        for row, (allee, runs) in zip((panels[:4], panels[4:]), studies.items(), strict=True):
            fields = {f"A = {allee}, day {day}": runs[run].field("i", day) for day in days}
            draw_maps(row, runs[run].case.mesh, fields, "people/km²")
        figure.savefig(out / f"{name}.png", dpi=150)

    found = {allee: numbers(runs) for allee, runs in studies.items()}
    published = {
        "deaths": ("deaths by 31 May, delayed", "16,112 observed"),
        "seird_deaths": ("deaths by 31 May, SEIRD", "similar"),
        "r_squared": ("squared correlation of the two", 0.998),
        "least_infected": ("least total of infected", "positive"),
        "unstable_sign_changes": ("unstable: sign changes of that total", "oscillates"),
        "unstable_least": ("unstable: least total of infected", "negative"),
        "unstable_end": ("unstable: last day", ""),
    }
    rows = [(*words, *(found[allee][key] for allee in ALLEE)) for key, words in published.items()]
    table = pd.DataFrame(rows, columns=["quantity", "published", *(f"A = {allee}" for allee in ALLEE)])
    print(table.to_string(index=False, float_format="{:.6g}".format))
    return found


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
