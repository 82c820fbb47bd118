"""Rabbits and wolves with diffusion: the example in 2.1 of Viguerie 2020, which gives no numbers."""

import numpy as np
from spatial_runs import draw_maps, load
from study import launch

import spatialdde as sd
from spatialdde.cli.common import print_table
from spatialdde.plots.canvas import add_legend, label_time, new_figure, save_figure


def invariant(result):
    """The mean of V = alpha_w r - mu_w log r + gamma w - (alpha_r - mu_r) log w, above its least value.

    The reactions keep V constant, and as V is convex diffusion can only lower it.
    """
    p, mesh = result.case.spec.parameters, result.case.mesh
    net = p["alpha_r"] - p["mu_r"]

    def excess(t):
        r, w = result.field("r", t) * p["alpha_w"] / p["mu_w"], result.field("w", t) * p["gamma"] / net
        return p["mu_w"] * (r - 1 - np.log(r)) + net * (w - 1 - np.log(w))

    return np.array([np.average(excess(t), weights=mesh and mesh.node_sizes) for t in result.times])


def main(out, small):
    case = load("lotka-volterra", {"mesh.cells": [16, 16], "time.step": 0.05} if small else None)
    result = sd.solve(case)
    mixed = sd.solve(sd.well_mixed(case).set({"time.scheme": "adaptive"}))
    falling, constant = invariant(result), invariant(mixed)

    figure, (totals, decay) = new_figure(1, 2, title=case.title)
    for name, label in (("r", "rabbits"), ("w", "wolves")):
        (line,) = totals.plot(result.times, result.totals[name] / case.mesh.node_sizes.sum(), label=label)
        totals.plot(
            mixed.times, mixed.totals[name], ":", color=line.get_color(), label=f"{label}, well mixed"
        )
    decay.plot(result.times, falling, label="with diffusion")
    decay.plot(mixed.times, constant, ":", label="well mixed")
    for ax, label in ((totals, "mean density"), (decay, "invariant V, above its least")):
        ax.set(ylabel=label, ylim=(0, None))
        label_time(ax, case)
        add_legend(ax, outside=ax is totals)
    save_figure(figure, out / "totals.png")
    figure, panels = new_figure(2, 4, title=case.title, panel=(2.8, 2.6))
    for row, name, label in ((panels[:4], "r", "rabbits"), (panels[4:], "w", "wolves")):
        draw_maps(row, case.mesh, {f"t = {t}": result.field(name, t) for t in (0, 3, 10, 30)}, label)
    save_figure(figure, out / "maps.png")

    drift, rise = np.ptp(constant) / constant[0], np.diff(falling).max()
    print_table(
        ["quantity", "theory", "computed"],
        [
            ("well mixed: relative drift of V", 0, f"{drift:.1e}"),
            ("with diffusion: V at the start and the end", "falls", f"{falling[0]:.4f}, {falling[-1]:.4f}"),
            ("with diffusion: largest change of V between outputs", "below 0", f"{rise:.1e}"),
        ],
    )
    return {"drift": drift, "largest_rise": rise, "fall": falling[-1] / falling[0]}


if __name__ == "__main__":
    launch(main)
