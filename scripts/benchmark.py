"""Speed, as ratios measured in one run. Needs the extra `bench`.

Contenders alternate and each time is a median, as machines are noisy. No time is compared before all
agree on the answer.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would take NGSolve's second core

import numpy as np
from peers import lombardy

import spatialdde as sd
from spatialdde.cli.output import print_table
from spatialdde.solver.space.operators import operators_of

BENCH_MESH = Path(__file__).resolve().parents[2] / "shared" / "reference" / "lombardy-bench.vtu"


def ours(case):
    result = sd.solve(case)
    return np.array([values[-1] for values in result.totals.values()]), result.summary["timing"]["solve_s"]


def medians(contenders, repeats):
    """Each contender is a function that returns its seconds."""
    rounds = [[run() for run in contenders.values()] for _ in range(repeats)]
    return dict(zip(contenders, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def checked(name, solve, wanted, tolerance):
    totals, seconds = solve()
    error = np.abs(totals / wanted - 1).max()
    if not error <= tolerance:
        raise SystemExit(f"{name} is {error:.1e} from the reference totals, so its time does not count.")
    return seconds


def benchmark_mesh(options):
    """The reference mesh if it is at hand; else the bundled one, on which the contenders check each other."""
    if options.mesh.exists():
        return sd.read_mesh(options.mesh)
    case = sd.load("lombardy-published")
    start = sd.solve(case.set({"time.end": 0.25}))
    return replace(case.mesh, point_data={"s0": start.field("s", 0), "i0": start.field("i", 0)})


def peers(options):
    """The benchmark problem, beside NGSolve and the textbook script."""
    from peers import textbook, with_ngsolve

    mesh, days = benchmark_mesh(options), options.days
    solvers = {name: partial(ours, lombardy.case(mesh, days, name)) for name in ("auto", "gmres-jacobi")}
    warm = [solve() for solve in solvers.values()]
    wanted = lombardy.REFERENCE if options.mesh.exists() and days == 94 else warm[0][0]
    solvers |= {
        "NGSolve": partial(with_ngsolve.solve, mesh, days),
        "textbook": partial(textbook.solve, mesh, days),
    }
    times = medians(
        {name: partial(checked, name, solve, wanted, 1e-4) for name, solve in solvers.items()},
        options.repeats,
    )
    rows = [(name, t, times["NGSolve"] / t, times["textbook"] / t) for name, t in times.items()]
    print_table(["solver", "seconds", "times NGSolve", "times textbook"], rows)
    operators = operators_of(mesh)
    matrix, vector = operators.consistent_mass, np.ones(len(mesh.points))
    bare = min(timed(lambda: matrix @ vector) for _ in range(200))
    summary = sd.solve(lombardy.case(mesh, days)).summary
    passes, cycles = summary["picard_iterations"], summary["linear_iterations"]
    # One per species, for each residual and each iteration.
    products = 3 * (summary["steps"] + passes + cycles)
    print(f"auto: {passes} Picard and {cycles} CG iterations, {times['auto'] / (products * bare):.1f} times")
    print(f"the cost of their {products} bare products in SciPy's CSR ({bare * 1e6:.0f} µs each).")


def seird_line(steps_a_day):
    """Cells and steps grow together, which balances their errors."""
    changes = {"mesh.cells": 125 * steps_a_day, "time.step": 1 / steps_a_day, "output.fields": False}
    return partial(ours, sd.load("seird-1d", changes | {"solver.linear": "auto"}))


def line(options):
    """The 1D SEIRD case beside py-pde: ours on the coarsest grid that is at least as accurate."""
    from peers import with_py_pde

    coarse, fine = (seird_line(steps)()[0] for steps in (16, 32))
    limit = fine + (fine - coarse) / 3
    checked("the extrapolated solution", lambda: (limit, 0), with_py_pde.REFERENCE, 1e-4)

    def error(solve):
        return np.abs(solve()[0] / limit - 1).max()

    rows = []
    for cells in (250, 500, 1000):
        began, peer = time.perf_counter(), with_py_pde.prepare(cells)
        compiling, wanted = time.perf_counter() - began, error(peer)
        own = next(
            solve
            for solve in map(seird_line, (4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40))
            if error(solve) <= wanted
        )
        theirs, mine = medians(
            {solve: lambda solve=solve: solve()[1] for solve in (peer, own)}, options.repeats
        ).values()
        rows.append((cells, wanted, compiling, theirs, error(own), mine, theirs / mine))
    print_table(["py-pde cells", "error", "compiling", "seconds", "our error", "seconds", "ratio"], rows)


def peak_memory():
    """In GB, on Linux. `getrusage` would report the parent's peak."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20


def in_own_process(side, days):
    """Seconds in the loop, steps, and peak GB, for a smooth epidemic on a square as large as Lombardy."""
    square = {"rectangle": [[0, 0], [150, 150]], "cells": [side, side]}
    town = "exp(-((x - 60)^2 + (y - 70)^2) / 200)"
    case = lombardy.case(square, days, s=f"300 + 3000 * {town}", i=f"0.1 * {town}")
    warnings.simplefilter("ignore", sd.RunWarning)
    summary = sd.solve(case).summary
    return (
        summary["timing"]["solve_s"],
        summary["steps"],
        peak_memory(),
    )


def growth(options):
    """Ten times the nodes, and ten times the duration."""
    sizes = [(99, 20), (315, 20), (999, 20), (149, 94), (149, 940)]
    with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rounds = [pool.starmap(in_own_process, sizes, chunksize=1) for _ in range(options.repeats)]
    seconds, steps, memory = np.median(rounds, axis=0).T
    rows = [
        (
            (side + 1) ** 2,
            days,
            seconds[k],
            1e3 * seconds[k] / steps[k],
            seconds[k] / seconds[k - 1] if k % 3 else None,
            memory[k],
        )
        for k, (side, days) in enumerate(sizes)
    ]
    print_table(["nodes", "days", "seconds", "ms per step", "times the row above", "peak GB"], rows)


def timed(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def command(*arguments, cache=None):
    environment = os.environ | ({"SPATIALDDE_CACHE": cache} if cache else {})
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)
        return timed(lambda: run(cwd=folder, env=environment))


def overheads(options):
    """Whole commands: snapshots, starting up, and compiling."""
    run = partial(command, "-m", "spatialdde", "run")
    small = ("seird-1d", "--set", "mesh.cells=100", "--set", "time.end=10")
    contenders = {
        "lombardy without snapshots": partial(run, "lombardy", "--set", "output.fields=false"),
        "lombardy": partial(run, "lombardy"),
        "the four imports": partial(command, "-c", "import numba, scipy.sparse, skfem, pyvista"),
        "a small 1D case": partial(run, *small),
    }
    medians(contenders, 1)  # fills the cache
    times = list(medians(contenders, 3 * options.repeats).items())
    rows = [(name, t, t / times[k - 1][1] if k % 2 else None) for k, (name, t) in enumerate(times)]
    with tempfile.TemporaryDirectory() as cache:
        rows.append(("the very first run: lombardy", run("lombardy", cache=cache), None))
        new_model = ("--set", "model.reaction.d=dying * exp(-d)")
        rows.append(("then a new model on it", run("lombardy", *new_model, cache=cache), None))
        rows.append(("then the first well-mixed run", run("delayed-sird", cache=cache), None))
        rows.append(("then a new well-mixed model", run("sirdc", cache=cache), None))
    print_table(["command", "seconds", "times the row above"], rows)


def main():
    parts = {part.__name__: part for part in (peers, line, growth, overheads)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--days", type=int, default=94, help="of the benchmark problem")
    parser.add_argument(
        "--mesh", type=Path, default=BENCH_MESH, help="the reference mesh of the benchmark problem"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", sd.RunWarning)
    for name in options.parts or parts:
        if name not in parts:
            parser.error(f"there is no part {name}")
        print(f"\n{parts[name].__doc__}", flush=True)
        parts[name](options)


if __name__ == "__main__":
    main()
