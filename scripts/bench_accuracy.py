"""Error against time on the benchmark problem, for our schemes and SUNDIALS CVODE. Needs the extra `bench`.

The error is the largest error of any daily total, over that series' peak. Times cover the time loop only,
after a short run that warms the caches.
"""

import argparse
import json
import os
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # one core for each contender

import numpy as np
from benchmark import BENCH_MESH, medians
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from peers import lombardy

import spatialdde as sd
from spatialdde.cli.output import print_table

TARGET = 1e-4
PEERS = {"cvode": ("ks--", "SUNDIALS CVODE, tuned"), "cvode-plain": ("k^:", "SUNDIALS CVODE, plain")}
HEADINGS = ["solver", "setting", "error", "seconds"]
FIGURE = Path(__file__).resolve().parents[1] / "docs" / "accuracy.png"


class Run(NamedTuple):
    name: str
    setting: float
    error: float
    seconds: float


def ours(changes, mesh, days):
    result = sd.solve(lombardy.case(mesh, days).set(changes))
    return np.array(list(result.totals.values())), result.summary["timing"]["solve_s"]


def fixed(scheme, mesh, days, step):
    return ours({"time.scheme": scheme, "time.step": step}, mesh, days)


def adaptive(mesh, days, rtol):
    changes = {"time.scheme": "adaptive", "time.step": None, "time.rtol": rtol, "solver.tolerance": None}
    return ours(changes, mesh, days)


def cvode(mesh, days, rtol, tuned=True):
    from peers import with_cvode

    return with_cvode.solve(mesh, days, rtol, tuned)


# Each contender's solver, the name of its setting, and the ladder of that setting.
CONTENDERS = {
    "backward-euler": (partial(fixed, "backward-euler"), "step", 0.5 ** np.arange(2, 5)),
    "bdf2": (partial(fixed, "bdf2"), "step", 0.5 ** np.arange(2, 7)),
    # Closer rungs near the target, so that neither is timed at more accuracy than it needs.
    "adaptive": (adaptive, "rtol", [3e-2, 1e-2, 5e-3, 3e-3, 2e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6]),
    "cvode-plain": (partial(cvode, tuned=False), "rtol", [1e-4, 3e-5, 1e-5, 5e-6, 3e-6, 1e-6, 1e-7]),
    "cvode": (cvode, "rtol", [1e-3, 3e-4, 1e-4, 5e-5, 3e-5, 2e-5, 1.5e-5, 1e-5, 3e-6, 1e-6, 1e-7]),
}


def measure(name, setting, mesh, reference):
    totals, seconds = CONTENDERS[name][0](mesh, reference.shape[1] - 1, float(setting))
    error = (np.abs(totals - reference).max(axis=1) / reference.max(axis=1)).max()
    return Run(name, setting, error, seconds)


def cells(run):
    return run.name, f"{CONTENDERS[run.name][1]} {run.setting:.3g}", f"{run.error:.1e}", f"{run.seconds:.2f}"


def draw(runs, path):
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for name in dict.fromkeys(run.name for run in runs):
        seconds, errors = np.transpose([(run.seconds, run.error) for run in runs if run.name == name])
        style, legend = PEERS.get(name, ("o-", f"spatialdde, {name}"))
        axes.loglog(seconds, errors, style, label=legend, markersize=4)
    axes.axhline(TARGET, color="grey", linewidth=0.8, linestyle=":")
    axes.set(xlabel="seconds in the time loop", ylabel="largest error of a daily total, over its peak")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter("{x:g}")
    figure.legend(frameon=False, loc="outside upper center", ncols=3, fontsize="small")
    figure.savefig(path, dpi=120)


def in_turns(run_at, names, repeats):
    """Every setting's error, with its median time. Each round runs them all, as a machine's speed drifts."""
    runs = {}

    def seconds(*setting):
        runs[setting] = run_at(*setting)
        return runs[setting].seconds

    settings = [(name, setting) for name in names for setting in CONTENDERS[name][2]]
    times = medians({each: partial(seconds, *each) for each in settings}, repeats)
    return [runs[each]._replace(seconds=time) for each, time in times.items()]


def compare(runs):
    fastest = {}
    for run in sorted((run for run in runs if run.error <= TARGET), key=lambda run: run.seconds):
        fastest.setdefault(run.name if run.name in PEERS else "ours", run)
    if "ours" not in fastest or len(fastest) < 2:
        print(f"No ratio: it needs a run of CVODE and one of ours that reach {TARGET:.0e}.")
        return
    rows = [(*cells(run), f"{run.seconds / fastest['ours'].seconds:.1f}") for run in fastest.values()]
    print(f"\nThe fastest settings that reach {TARGET:.0e}:")
    print_table([*HEADINGS, "times ours"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, metavar="NAME", help=", ".join(CONTENDERS))
    parser.add_argument("--figure", type=Path, default=FIGURE)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--mesh",
        type=Path,
        default=BENCH_MESH,
        help="the reference mesh, with its converged totals beside it",
    )
    options = parser.parse_args()
    converged = options.mesh.with_name(f"{options.mesh.stem}-converged.json")
    for path in (options.mesh, converged, options.figure.parent):
        if not path.exists():
            parser.error(f"{path} does not exist")
    warnings.simplefilter("ignore", sd.RunWarning)
    mesh, totals = sd.read_mesh(options.mesh), json.loads(converged.read_text())
    run_at = partial(measure, mesh=mesh, reference=np.array([totals[species] for species in "sird"]))
    names = list(dict.fromkeys(options.only or CONTENDERS))
    for solve, _, ladder in map(CONTENDERS.get, names):
        solve(mesh, 12, float(ladder[0]))  # past the delay and the first jump
    runs = in_turns(run_at, names, options.repeats)
    print_table(HEADINGS, [cells(run) for run in runs])
    draw(runs, options.figure)
    compare(runs)


if __name__ == "__main__":
    main()
