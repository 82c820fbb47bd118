"""The delayed SIRD model on a line: Figs. 8 to 13 of Guglielmi 2022."""

import numpy as np
from spatial_runs import REMOVAL, attempt, delay_1d, draw_totals
from study import launch

from spatialdde.cli.common import print_table
from spatialdde.plots.canvas import new_figure, save_figure

PUBLISHED = {
    "slow": {5: "physical", 10: "physical", 15: "stable", 20: "stable, I < 0"},
    "medium": {5: "physical", 10: "physical", 15: "stable, D falls", 20: "stable"},
    "fast": {5: "physical", 10: "stable, D falls", 15: "unstable"},
}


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


def main(out, small):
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
        figure, panels = new_figure(len(shown), len(VARIANTS), title=title, panel=(4.4, 2.9))
        for ax, (species, variant) in zip(panels, ((s, v) for s in shown for v in VARIANTS), strict=True):
            lines = {f"σ = {sigma}": runs[removal, sigma, variant] for sigma in delays}
            draw_totals(ax, lines, species, variant)
        save_figure(figure, out / f"{removal}-removal.png")

    print_table(
        ["φ_r, φ_d", "σ", "published", *VARIANTS],
        [
            (", ".join(REMOVAL[removal]), sigma, words, *(outcome(runs[removal, sigma, v]) for v in VARIANTS))
            for removal, delays in PUBLISHED.items()
            for sigma, words in delays.items()
        ],
    )
    peaks = [runs["slow", sigma, "no lockdown"].totals["i"].max() for sigma in PUBLISHED["slow"]]
    print("\nPeak of I for σ = 5 to 20 (published: it rises with σ):", ", ".join(f"{p:.4f}" for p in peaks))
    return {
        "peaks": peaks,
        "deaths": {key: result.totals["d"][-1] for key, result in runs.items() if result.status == "done"},
        "outcomes": {key: outcome(result) for key, result in runs.items()},
    }


if __name__ == "__main__":
    launch(main)
