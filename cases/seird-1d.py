"""SEIRD on a line: Tables 2 and 3 and Figs. 3 to 10 of Viguerie 2020."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
NAMES = {"s": "susceptible", "e": "exposed", "i": "infected", "d": "deceased"}
# The peak's day, the peak of I, and D(200).
TABLE_2 = {
    500: (122, 0.038401, 0.01265),
    1000: (119, 0.038556, 0.012804),
    2000: (119, 0.038667, 0.012875),
    4000: (118, 0.038738, 0.012910),
}
TABLE_3 = {
    ("backward-euler", 0.25): (116, 0.0384732, 0.0129437),
    ("backward-euler", 0.125): (118, 0.0385545, 0.0129038),
    ("backward-euler", 0.0625): (118, 0.0386006, 0.0128836),
    ("bdf2", 0.25): (119, 0.0386668, 0.0128755),
    ("bdf2", 0.125): (119, 0.0386587, 0.0128688),
    ("bdf2", 0.0625): (119, 0.0386536, 0.0128658),
}


def draw_space_time(ax, case, times, fields, label):
    colours = ax.pcolormesh(times, case.mesh.points[:, 0], fields.T, cmap="magma_r")
    ax.set(xlabel="day", ylabel="x")
    ax.figure.colorbar(colours, ax=ax, label=label)


def relative_difference(times, totals, finest):
    """Eq. 74, for each species."""
    return np.sqrt(
        np.trapezoid((totals - finest) ** 2, times, axis=0) / np.trapezoid(finest**2, times, axis=0)
    )


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def entry(numbers):
    return "not published" if numbers is None else "{:g}  {:.6f}  {:.6f}".format(*numbers)


def row(name, published, level):
    return (
        name,
        entry(published),
        entry((level.peak_times["i"], level.peak_totals["i"], level.final_totals["d"])),
    )


def mesh_study(case, out, small):
    study = sd.converge(
        case.set({"mesh.cells": 125 if small else 500}), refine="mesh", levels=3 if small else 4
    )
    rows = [row(f"{level.cells} cells", TABLE_2.get(level.cells), level) for level in study.levels]
    show("Table 2: the peak's day, the peak of I, and D(200)", [*rows, ("order", 1, f"{study.order:.2f}")])
    study.plot().savefig(out / "mesh.png", dpi=150)
    return study


def time_studies(case, out):
    studies = {name: sd.converge(case.set({"time.scheme": name})) for name in ("backward-euler", "bdf2")}
    levels = {(name, level.step): level for name, study in studies.items() for level in study.levels}
    show("Table 3", [row("{}, {:g}".format(*key), TABLE_3.get(key), level) for key, level in levels.items()])
    totals = {key: np.column_stack(list(level.totals.values())) for key, level in levels.items()}
    *coarser, finest = totals
    times = studies["bdf2"].times
    print("\nEq. 74: the relative difference from the finest BDF2 run")
    gaps = {key: relative_difference(times, totals[key], totals[finest]) for key in coarser}
    rows = [(*key, *map("{:.1e}".format, gaps[key])) for key in gaps]
    table = pd.DataFrame(rows, columns=["scheme", "step", *case.species])
    print(table.to_string(index=False, float_format="{:.6g}".format))
    for name, study in studies.items():
        print(f"{name}: order {study.order:.2f}")
        study.plot().savefig(out / f"{name}.png", dpi=150)
    return studies


def dynamics(case, out):
    result = sd.solve(case)
    found = sd.reproduction_number(result, t=result.times[::2])
    figure, panels = plt.subplots(2, 3, figsize=(14.4, 6.8), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("The outbreak reaches the large town (Figs. 9 and 10)")
    for ax, name in zip(panels, "seid", strict=False):
        fields = np.array([result.field(name, t) for t in result.times])
        draw_space_time(ax, case, result.times, fields, label=NAMES[name])
    draw_space_time(panels[4], case, found.times, found.local, label="local R0 (eq. 69)")
    panels[4].contour(found.times, case.mesh.points[:, 0], found.local.T, [1], colors="k", linewidths=0.8)
    panels[5].plot(found.times, found.local.max(axis=1), label="largest local R0")
    panels[5].plot(found.times, found.values, label="R0 with diffusion")
    panels[5].axhline(1, color="k", linewidth=0.8)
    panels[5].set(xlabel="day")
    panels[5].legend()
    figure.savefig(out / "dynamics.png", dpi=150)

    town = np.abs(case.mesh.points[:, 0] - 0.35).argmin()
    exposed, infected = (np.array([result.field(name, t)[town] for t in result.times]) for name in "ei")
    arrivals = [f"{result.times[(exposed > exposed.max() / part).argmax()]:g}" for part in (1000, 100, 10)]
    days = {
        "exposed_peak": result.times[exposed.argmax()],
        "infected_peak": result.times[infected.argmax()],
        "local_r0_below_1": found.times[(found.local[:, town] < 1).argmax()],
    }
    show(
        "At the large town, x = 0.35",
        [
            ("days on which e reaches 0.1%, 1% and 10% of its peak", "about 60", ", ".join(arrivals)),
            ("day on which R0 falls below 1", "as exposures decline", days["local_r0_below_1"]),
            ("days on which e and i peak", "", f"{days['exposed_peak']:g}, {days['infected_peak']:g}"),
            (
                "R0 at the start: local, and with diffusion",
                "",
                f"{found.local[0, town]:.2f}, {found.value:.2f}",
            ),
        ],
    )
    return days


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE, {"mesh.cells": 125, "time.step": 0.5} if small else None)
    by_mesh, by_time = mesh_study(case, out, small), time_studies(case, out)
    printed = sd.solve(case.set({"parameters.scale": 1, "output.fields": False}))
    numbers = printed.times[printed.totals["i"].argmax()], printed.totals["i"].max(), printed.totals["d"][-1]
    show("With Table 1 as printed, not times 3/4", [("bdf2", entry(TABLE_2[2000]), entry(numbers))])
    return {
        "orders": [by_mesh.order, by_time["bdf2"].order, by_time["backward-euler"].order],
        "deaths": by_mesh.extrapolated["d"][-1],
        "peak_day": by_mesh.levels[-1].peak_times["i"],
        "peak_day_as_printed": numbers[0],
        **dynamics(case.set({"time.step": case.to_dict()["time"]["step"] / (1 if small else 4)}), out),
    }


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
