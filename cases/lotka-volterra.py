"""Rabbits and wolves with diffusion: the example in 2.1 of Viguerie 2020, which gives no numbers."""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def invariant(result):
    """The mean of V = alpha_w r - mu_w log r + gamma w - (alpha_r - mu_r) log w, above its least value.

    The reactions keep V constant, and as V is convex diffusion can only lower it.
    """
    p, mesh = result.case.to_dict()["parameters"], result.case.mesh
    net = p["alpha_r"] - p["mu_r"]

    def excess(t):
        r, w = result.field("r", t) * p["alpha_w"] / p["mu_w"], result.field("w", t) * p["gamma"] / net
        return p["mu_w"] * (r - 1 - np.log(r)) + net * (w - 1 - np.log(w))

    return np.array([np.average(excess(t), weights=mesh and mesh.node_sizes) for t in result.times])


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE, {"mesh.cells": [16, 16], "time.step": 0.05} if small else None)
    result = sd.solve(case)
    mixed = sd.solve(sd.well_mixed(case).set({"time.scheme": "adaptive"}))
    falling, constant = invariant(result), invariant(mixed)

    figure, (totals, decay) = plt.subplots(1, 2, figsize=(9.6, 3.4), layout="constrained")
    figure.suptitle(case.title)
    for name, label in (("r", "rabbits"), ("w", "wolves")):
        (line,) = totals.plot(result.times, result.totals[name] / case.mesh.node_sizes.sum(), label=label)
        totals.plot(
            mixed.times, mixed.totals[name], ":", color=line.get_color(), label=f"{label}, well mixed"
        )
    decay.plot(result.times, falling, label="with diffusion")
    decay.plot(mixed.times, constant, ":", label="well mixed")
    for ax, label in ((totals, "mean density"), (decay, "invariant V, above its least")):
        ax.set(xlabel="t", ylabel=label, ylim=(0, None))
    totals.legend(loc="upper left", bbox_to_anchor=(1, 1))
    decay.legend()
    figure.savefig(out / "totals.png", dpi=150)
    figure, panels = plt.subplots(2, 4, figsize=(14.4, 5.8), layout="constrained")
    panels = panels.ravel()
    figure.suptitle(case.title)
    times = [result.times[int(share * len(result.times))] for share in (0, 0.075, 0.25, 0.75)]
    for ax, (name, t) in zip(panels, product("rw", times), strict=True):
        result.plot(name, t, ax=ax)
    figure.savefig(out / "maps.png", dpi=150)

    drift, rise = np.ptp(constant) / constant[0], np.diff(falling).max()
    rows = [
        ("well mixed: relative drift of V", 0, f"{drift:.1e}"),
        ("with diffusion: V at the start and the end", "falls", f"{falling[0]:.4f}, {falling[-1]:.4f}"),
        ("with diffusion: largest change of V between outputs", "below 0", f"{rise:.1e}"),
    ]
    table = pd.DataFrame(rows, columns=["quantity", "theory", "computed"])
    print(table.to_string(index=False, float_format="{:.6g}".format))
    return {"drift": drift, "largest_rise": rise, "fall": falling[-1] / falling[0]}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
