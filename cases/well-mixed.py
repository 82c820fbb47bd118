"""The delayed SIRD model on a line against its well-mixed counterpart (Guglielmi 2022, 4.2.4)."""

import warnings

from study import compare, launch

import spatialdde as sd
from spatialdde.plots.canvas import add_legend, label_time, new_figure, save_figure

NAMES = {"s": "susceptible", "i": "infected", "r": "recovered", "d": "deceased"}
MOBILE = {f"parameters.nu_{species}": 0.01 for species in "sir"} | {"boundary": None, "solver": None}


def main(out, small):
    case = sd.load("delay-1d", {"mesh.cells": 200 if small else 2000, "output.fields": False})
    cases = {"as published": case, "every ν = 0.01, closed ends": case.set(MOBILE)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the well-mixed case leaves out")
        pairs = {label: sd.compare_well_mixed(sd.solve(each)) for label, each in cases.items()}
    published, mobile = pairs.values()

    figure, panels = new_figure(2, 2, title="Totals on the line and well mixed, σ = 10")
    for ax, (species, name) in zip(panels, NAMES.items(), strict=True):
        for label, pair in pairs.items():
            ax.plot(pair.times, pair.spatial[species], label=label)
        ax.plot(mobile.times, mobile.well_mixed[species], "k--", label="well mixed")
        ax.set_ylabel(name)
        label_time(ax, case)
    add_legend(panels[0])
    save_figure(figure, out / "totals.png")

    rows = [
        (f"largest gap in {species}, {label}", "a good approximation" * (pair is published), f"{gap:.1%}")
        for label, pair in pairs.items()
        for species, gap in pair.differences.items()
    ]
    peaks = [published.times[totals["i"].argmax()] for totals in (published.spatial, published.well_mixed)]
    rows.append(("day of the peak, on the line and well mixed", "", f"{peaks[0]:g} and {peaks[1]:g}"))
    compare("Guglielmi 2022, section 4.2.4", rows)
    return {"published": published.differences, "mobile": mobile.differences, "peak_days": peaks}


if __name__ == "__main__":
    launch(main)
