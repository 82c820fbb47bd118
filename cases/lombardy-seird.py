"""SEIRD in Lombardy: the diffusion scenarios, sensitivity maps and R0 of Viguerie 2020, Figs. 11 to 15."""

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
ALLEE = (1000, 0)
# The factors on nu_s, and on the other diffusivities.
SCENARIOS = {"baseline": (1, 1), "double": (2, 2), "half": (0.5, 0.5), "ν_s half, others double": (0.5, 2)}
DAY = 20  # of the sensitivity maps and of R0


def coarse_mesh():
    """That of the bundled case `region`."""
    return {"mesh.file": sd.load("region").to_dict()["mesh"]["file"]}


def quietly(case):
    """Solve without the warning of negative values, which the Allee term causes."""
    with warnings.catch_warnings(action="ignore", category=sd.RunWarning):
        return sd.solve(case)


def draw_maps(panels, mesh, fields, label):
    """The titled fields, on one scale."""
    size = max(np.abs(values).max() for values in fields.values())
    signed = min(values.min() for values in fields.values()) < -1e-3 * size
    scale = {"vmin": -size if signed else 0, "vmax": size, "cmap": "coolwarm" if signed else "viridis"}
    for ax, (title, values) in zip(panels, fields.items(), strict=True):
        colours = ax.tripcolor(*mesh.points.T, values, triangles=mesh.cells, shading="gouraud", **scale)
        ax.set(title=title, aspect="equal", xticks=[], yticks=[])
    ax.figure.colorbar(colours, ax=list(panels), label=label, shrink=0.8)


def scenarios(case):
    return {
        name: quietly(case.set({"parameters.factor_s": on_s, "parameters.factor_eir": on_others}))
        for name, (on_s, on_others) in SCENARIOS.items()
    }


def sensitivities(case, panels):
    with warnings.catch_warnings():  # with A = 1000 the model removes infections, and e goes negative
        warnings.simplefilter("ignore", sd.RunWarning)
        found = sd.sensitivity(case.set({"time.end": DAY}), ["nu_e", "nu_s"])
    numbers = {}
    for ax, name in zip(panels, ("nu_e", "nu_s"), strict=True):
        title = f"A = {case.to_dict()['parameters']['A']}: d(i)/d({name})"
        draw_maps([ax], case.mesh, {title: found[name].field("i")}, "")
        by_province = {province: sums["i"][-1] for province, sums in found[name].regions.items()}
        numbers[f"dI/d({name})"] = found[name].totals["i"][-1]
        numbers[f"province most sensitive to {name}"] = max(by_province, key=lambda p: abs(by_province[p]))
    return numbers


def reproduction(result, out):
    r0, mesh = sd.reproduction_number(result, t=DAY), result.case.mesh
    growth = result.field("i", DAY + 1) - result.field("i", DAY)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.6, 3.4), layout="constrained")
    figure.suptitle(f"A = 0, day {DAY} (Fig. 15)")
    draw_maps([left], mesh, {"local R0": r0.local[0]}, "")
    draw_maps([right], mesh, {"the day's change of the infected": growth}, "people/km²")
    figure.savefig(out / "r0.png", dpi=150)
    return {
        "largest local R0": r0.local.max(),
        "R0 with diffusion": r0.value,
        "km² where i grows though local R0 < 1": mesh.node_sizes[(growth > 0) & (r0.local[0] < 1)].sum(),
    }


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    base = sd.load(CASE, coarse_mesh() | {"time.end": 30} if small else {})
    cases = {allee: base.set({"parameters.A": allee}) for allee in ALLEE}
    totals, curves = plt.subplots(1, 2, figsize=(9.6, 3.4), layout="constrained")
    totals.suptitle("The four diffusion scenarios (Fig. 13)")
    maps, panels = plt.subplots(2, 2, figsize=(7.8, 6), layout="constrained")
    panels = panels.ravel()
    maps.suptitle(f"Day {DAY} (Fig. 14)")
    found = {}
    for k, (allee, case) in enumerate(cases.items()):
        runs = scenarios(case)
        for name, result in runs.items():
            curves[k].plot(result.times, result.totals["i"], label=name)
        curves[k].set(title=f"A = {allee}", xlabel="day", ylabel="infected")
        curves[k].legend()
        figure, grid = plt.subplots(2, 4, figsize=(12.8, 5.4), layout="constrained")
        grid = grid.ravel()
        figure.suptitle(f"The infected, A = {allee} (Figs. 11 and 12)")
        for row, day in ((grid[:4], 14), (grid[4:], 30)):
            fields = {f"{name}, day {day}": result.field("i", day) for name, result in runs.items()}
            draw_maps(row, case.mesh, fields, "people/km²")
        figure.savefig(out / f"scenarios-A{allee}.png", dpi=150)
        found[allee] = {f"peak of I, {name}": result.totals["i"].max() for name, result in runs.items()}
        found[allee] |= {
            f"last week's change of I, {name}": r.totals["i"][-1] - r.totals["i"][-8]
            for name, r in runs.items()
        }
        found[allee] |= sensitivities(case, panels[2 * k : 2 * k + 2])
        if allee == 0:  # as eq. 69 assumes
            found[allee] |= reproduction(runs["baseline"], out)
    totals.savefig(out / "totals.png", dpi=150)
    maps.savefig(out / "sensitivity.png", dpi=150)

    published = {
        "peak of I, ν_s half, others double": "above the baseline",
        "last week's change of I, baseline": "grows",
        "last week's change of I, double": "does not grow",
        "last week's change of I, half": "grows",
        "province most sensitive to nu_e": "those of the outbreak",
        "province most sensitive to nu_s": "MI",
        "km² where i grows though local R0 < 1": "around Milan",
    }
    rows = [
        (key, published.get(key, ""), *(found[allee].get(key, "") for allee in ALLEE)) for key in found[0]
    ]
    table = pd.DataFrame(rows, columns=["quantity", "published", *(f"A = {allee}" for allee in ALLEE)])
    print(table.to_string(index=False, float_format="{:.6g}".format))
    return found


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
