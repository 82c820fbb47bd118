"""The cost of a kernel in space, taxis beside NGSolve, and how both grow with the mesh. Needs the extra `bench`.

Times cover the time loop, after a short run that warms the caches. Each is the median of several, taken in turns.
"""

import argparse
import multiprocessing
import os
import warnings
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from benchmark import medians, peak_memory
from peers import taxis

import spatialdde as sd
from spatialdde.cli.output import print_table

TARGET = 1e-4
CONTACT = {
    "model.define.force": "beta * (population/1000)^crowding * s * convolve(i/n, contact)",
    "kernels.contact": {"over": "space", "type": "gaussian", "sd": 10, "edge": "rescale"},
}
# Close rungs near the target, so that neither is timed at more accuracy than it needs.
RTOLS = (1e-2, 3e-3, 2e-3, 1.4e-3, 1e-3, 7e-4, 5e-4, 3e-4, 1e-4)
STEPS = 1 / np.array([8, 16, 20, 23, 25, 27, 29, 32, 45])


def seconds(case):
    return sd.solve(case).summary["timing"]["solve_s"]


def kernel(options):
    """Lombardy with a Gaussian contact kernel of 10 km, and without."""
    cases = {"plain": sd.load("lombardy", {"output.fields": False})}
    cases["with the kernel"] = cases["plain"].set(CONTACT)
    for case in cases.values():
        seconds(case.set({"time.end": 1}))
    times = medians({name: partial(seconds, case) for name, case in cases.items()}, options.repeats)
    print_table(
        ["Lombardy", "seconds", "ratio"],
        [(k, f"{t:.2f}", f"{t / times['plain']:.2f}") for k, t in times.items()],
    )


def ours(mesh, rtol):
    result = sd.solve(taxis.case(mesh).set({"time.rtol": rtol}))
    return np.array([result.field("u", t) for t in result.times[1:]]), result.summary["timing"]["solve_s"]


def peer(options):
    """Each is timed at its loosest setting whose u stays within TARGET of its own converged one, in L2."""
    mesh = sd.load("lombardy").mesh

    def gap(found, wanted):
        return np.sqrt(((found - wanted) ** 2 @ mesh.node_sizes / (wanted**2 @ mesh.node_sizes)).max())

    coarse, fine = (taxis.with_ngsolve(mesh, step)[0] for step in (1 / 32, 1 / 64))
    converged = {"spatialdde": ours(mesh, 1e-8)[0], "NGSolve": (4 * fine - coarse) / 3}
    print(
        f"The two converged solutions are {gap(*converged.values()):.1e} apart, which is their error in space."
    )
    settings, rows = {}, {}
    for name, solve, ladder in (("spatialdde", ours, RTOLS), ("NGSolve", taxis.with_ngsolve, STEPS)):
        errors = ((setting, gap(solve(mesh, setting)[0], converged[name])) for setting in ladder)
        settings[name], error = next(each for each in errors if each[1] <= TARGET)
        rows[name] = f"{settings[name]:.3g}", f"{error:.1e}"
    rows["NGSolve, by its form"] = rows["NGSolve"]
    contenders = {
        "spatialdde": lambda: ours(mesh, settings["spatialdde"])[1],
        "NGSolve": lambda: taxis.with_ngsolve(mesh, settings["NGSolve"])[1],
        "NGSolve, by its form": lambda: taxis.with_ngsolve(mesh, settings["NGSolve"], is_tuned=False)[1],
    }
    times = medians(contenders, options.repeats)
    print_table(
        ["taxis", "rtol or step", "error", "seconds", "ratio"],
        [(name, *rows[name], f"{t:.2f}", f"{t / times['spatialdde']:.2f}") for name, t in times.items()],
    )


def on_a_square(model, side):
    """Of Lombardy's size, in a process of its own. Returns the nodes, the seconds, and the GB that it added."""
    warnings.simplefilter("ignore", sd.RunWarning)

    def case(cells):
        square = {"rectangle": [[0, 0], [160, 160]], "cells": [cells] * 2}
        if model == "taxis":
            mesh = sd.load("hutchinson", {"mesh": square}).mesh
            return taxis.case(mesh).set({"time.rtol": 1e-3, "output.fields": False})
        people = "100 + 3000*exp(-((x - 60)^2 + (y - 70)^2)/800)"
        changes = {"parameters.population": people, "parameters.seeds": "exp(-((x - 90)^2 + (y - 60)^2)/200)"}
        return sd.load(
            "lombardy", {"mesh": square, "time.end": 30, "output.fields": False} | changes | CONTACT
        )

    seconds(case(8))
    before, large = peak_memory(), case(side)
    return len(large.mesh.points), seconds(large), peak_memory() - before


def growth(options):
    rows = []
    for model in ("kernel", "taxis"):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            runs = [
                pool.apply(on_a_square, (model, side)) for _ in range(options.repeats) for side in (147, 467)
            ]
        small, large = np.median(np.reshape(runs, (-1, 2, 3)), axis=0)
        rows.append(
            (
                model,
                *(
                    f"{a:,.4g} to {b:,.4g}: {b / a:.1f} times"
                    for a, b in zip(small * [1, 1, 1024], large * [1, 1, 1024], strict=True)
                ),
            )
        )
    print_table(["growth", "nodes", "seconds", "MB"], rows)


def main():
    parts = {"kernel": kernel, "taxis": peer, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sd.RunWarning)
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
