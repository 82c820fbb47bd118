"""The five compartments of the SEIQR model of Vyasarayani 2020, with lasting and with waning immunity."""

import numpy as np
import seiqr_theory as theory
from study import compare, launch

import spatialdde as sd
from spatialdde.plots.canvas import add_legend, new_figure, save_figure


def main(out, small):
    case = sd.load("seiqr", {"time.end": 240})
    runs = {alpha: sd.solve(case.set({"parameters.alpha": alpha})) for alpha in (0, 0.02)}
    figure, panels = new_figure(2, 2, title="SEIQR with delays")
    for column, (alpha, result) in enumerate(runs.items()):
        for ax, group in zip(panels[column::2], ("SR", "EIQ"), strict=True):
            for species in group:
                ax.plot(result.times, result.totals[species], label=species)
            ax.set(title=f"α = {alpha}", xlabel="t", ylabel="share of the population")
            add_legend(ax)
    save_figure(figure, out / "compartments.png")

    printed = "isolation - pbar * beta * S(t - sigma - tau - kappa) * I(t - sigma - kappa)"
    misprinted = sd.solve(case.set({"model.reaction.Q": printed, "model.signed": ["Q"]}))
    drift, misprint = (np.abs(sum(result.totals.values()) - 1).max() for result in (runs[0], misprinted))
    final = runs[0].totals["S"][-1]
    rows = [
        ("largest |S + E + I + Q + R - 1|", "0", f"{drift:.1g}"),
        ("the same with eq. 4 as printed", "0", f"{misprint:.2g}"),
        ("final S (eq. 64 is for an infinitesimal seed)", theory.final_size(1.2, 1.25, 0.98, 0.1), final),
    ]
    compare("Vyasarayani 2020, section 2", rows)
    return {"drift": drift, "misprint": misprint, "final_S": final}


if __name__ == "__main__":
    launch(main)
