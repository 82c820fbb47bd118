"""The delayed model in Lombardy with the published parameters: Figs. 14 to 17 of Guglielmi 2022."""

import numpy as np
from spatial_runs import attempt, draw_maps, draw_totals, lombardy
from study import launch

from spatialdde.cli.common import print_table
from spatialdde.plots.canvas import new_figure, save_figure

ALLEE = (1000, 0)
DOUBLED = {"parameters.factor_s": 2, "parameters.factor_eir": 2, "output.fields": False}
UNSTABLE = {
    "parameters.beta_e": {"at": ["2020-02-27", "2020-03-04"], "values": [3.75e-4, 3.11e-5]},
    "parameters.phi_r": "1/8",
    "parameters.phi_d": "1/80",
    "parameters.sigma": 12,
}


def runs_with(allee, small):
    delayed, seird = (
        lombardy(name, small).set({"parameters.A": allee})
        for name in ("lombardy-published", "lombardy-seird")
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


def main(out, small):
    studies = {allee: runs_with(allee, small) for allee in ALLEE}
    figure, panels = new_figure(2, 2, title="Lombardy with the published parameters (Figs. 14 and 16)")
    for k, (allee, runs) in enumerate(studies.items()):
        draw_totals(panels[k], {name: runs[name] for name in runs if name != "unstable"}, "d", f"A = {allee}")
        draw_totals(panels[k + 2], {"stable": runs["delayed"], "unstable": runs["unstable"]}, "i")
    save_figure(figure, out / "totals.png")
    for name, run, days in (
        ("spread", "delayed", (1, 5, 10, 20)),
        ("unstable", "unstable", (15, 40, 65, 90)),
    ):
        figure, panels = new_figure(2, 4, title=f"The infected in the {run} run", panel=(3, 2.7))
        for row, (allee, runs) in zip((panels[:4], panels[4:]), studies.items(), strict=True):
            fields = {f"A = {allee}, day {day}": runs[run].field("i", day) for day in days}
            draw_maps(row, runs[run].case.mesh, fields, "people/km²")
        save_figure(figure, out / f"{name}.png")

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
    print_table(["quantity", "published", *(f"A = {allee}" for allee in ALLEE)], rows)
    return found


if __name__ == "__main__":
    launch(main)
