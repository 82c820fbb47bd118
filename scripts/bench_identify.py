"""The cost of identifying delays, as ratios of CPU time in one run.

    python scripts/bench_identify.py [--data dpc-covid19-ita-andamento-nazionale.csv]

1. A fit of 34 weights against one of 7, averaged over Monte Carlo draws as in Guglielmi 2023.
2. One fit of 12 weights against SciPy's SLSQP with finite differences around JiTCDDE (the extra `bench`).
   SLSQP is stopped as soon as it reaches the same optimum. Its cost depends much on how it is set up, so it
   runs in three ways, from SciPy's defaults to settings tuned for this one problem.

The problem is `italy-delays`. Without --data its observations are a stand-in from another model. Every fit starts
from equal weights. Compilation and the reading of the data are left out on both sides.
"""

import argparse
import os
import statistics
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would count as CPU time
from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import minimize

import spatialdde as sd
from spatialdde.cli.output import print_table
from spatialdde.inference.identify.setup import set_up

GRIDS = {7: range(2, 35, 5), 12: range(2, 36, 3), 34: range(2, 36)}
SAME_OBJECTIVE, SAME_WEIGHTS = 1e-4, 2e-3  # relative, and absolute


class Peer(NamedTuple):
    name: str
    rtol: float | None  # of JiTCDDE's adaptive steps; None for fixed steps of a day
    difference: float  # the step of the finite differences, which must stand well above the solver's noise
    scale: float  # of the objective: SLSQP's first Hessian is the identity


PEERS = (
    Peer("SciPy's defaults; rtol 1e-12, as they need", 1e-12, 1.49e-8, 1),
    Peer("differences of 1e-5, rtol 1e-10", 1e-10, 1e-5, 1),
    Peer("steps of a day, objective times 100", None, 1.49e-8, 100),
)


def stand_in(folder):
    """A wave with a single delay and a gradual lockdown, which the case's model cannot match exactly."""
    changes = {
        "kernels.w.delays": [12.5],
        "kernels.w.weights": [1],
        "parameters.beta.at": [63, 83],
        "parameters.beta.between": "linear",
    }
    table = sd.solve(sd.load("italy-delays", changes)).to_pandas()
    names = {"date": "data", "i": "totale_positivi", "r": "dimessi_guariti", "d": "deceduti"}
    table.rename(columns=names).to_csv(folder / "stand-in.csv", index=False)
    return folder / "stand-in.csv"


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def scaling(setups, rounds):
    """The sizes take turns, draw by draw, so that all meet the same noise."""
    fits, solves = {size: [] for size in setups}, {size: [] for size in setups}
    for setup in setups.values():
        setup.fit.optimum({})
    for draw in range(rounds):
        for size, setup in setups.items():
            inputs = dict(zip(setup.factor_keys.values(), setup.factors[draw].tolist(), strict=True))
            seconds, optimum = timed(setup.fit.optimum, inputs)
            assert optimum.converged
            fits[size].append(seconds)
            solves[size].append(timed(setup.fit.point, inputs, optimum.point.weights)[0])
    fit, solve = ({size: statistics.mean(times) for size, times in kind.items()} for kind in (fits, solves))
    rows = [
        (size, *(f"{n:.3g}" for n in (1e3 * fit[size], fit[size] / fit[7], 1e3 * solve[size])))
        for size in fit
    ]
    print_table(["weights", "ms per fit", "times 7 weights", "ms per solve with sensitivities"], rows)
    return fit[34] / fit[7]


def peer_objective(setup, peer):
    """The same objective through JiTCDDE, compiled once with the weights as control parameters."""
    import symengine
    from jitcdde import jitcdde, t, y
    from jitcxde_common import conditional

    observed = {each.name: each.values for each in setup.fit.series}
    weights, (u, factor) = symengine.symbols("w0:12"), symengine.symbols("u factor")
    past = sum(weight * y(1, t - delay) for weight, delay in zip(weights, GRIDS[12], strict=True))
    beta = 0.1131 / 60324403 * (conditional(t, 73, 1, 1 / 3) if peer.rtol else factor)
    rates = [-beta * y(0) * u, (beta * y(0) - 1 / 24 - 1 / 940) * u, u / 24, u / 940]
    dde = jitcdde(rates, helpers=[(u, past)], control_pars=[factor, *weights], max_delay=35, verbose=False)
    with TemporaryDirectory() as folder, chdir(folder):  # its setuptools would read our pyproject.toml
        dde.compile_C(simplify=False)
    first = [observed[name][0] for name in "sird"]
    wanted = np.column_stack([observed["i"], observed["d"]])
    steps = {"rtol": peer.rtol} if peer.rtol else {"rtol": 1e-2, "atol": 1e3}

    def objective(w):
        dde.purge_past()
        dde.constant_past(first)
        dde.set_integration_parameters(first_step=1, max_step=10 if peer.rtol else 1, **steps)
        states = [first]
        for day in range(1, 150):
            if day == 1 or (day == 74 and not peer.rtol):
                dde.set_parameters(1 if day == 1 else 1 / 3, *w)
                dde.adjust_diff(1e-8)
            states.append(dde.integrate(day))
        return peer.scale * np.sum((np.array(states)[:, [1, 3]] - wanted) ** 2) / np.sum(wanted**2)

    return objective


def slsqp(objective, peer, best, least):
    def is_there(weights, value):
        close = np.abs(weights - best.weights).max() < SAME_WEIGHTS
        return close and abs(value / least - 1) < SAME_OBJECTIVE

    def stop_when_there(intermediate_result):
        if is_there(intermediate_result.x, intermediate_result.fun):
            raise StopIteration

    found = minimize(
        objective,
        np.full(12, 1 / 12),
        method="SLSQP",
        bounds=[(0, 1)] * 12,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
        callback=stop_when_there,
        options={"ftol": 1e-14, "maxiter": 200, "eps": peer.difference},
    )
    return found, is_there(found.x, found.fun)


def against_peers(setup):
    optimum = setup.fit.optimum({})
    best, rows = optimum.point, []
    for peer in PEERS:
        objective = peer_objective(setup, peer)
        least = objective(best.weights)  # by its own solver, which must agree with ours
        assert abs(least / peer.scale / best.objective - 1) < 1e-3
        ours = [timed(setup.fit.optimum, {})[0] for _ in range(10)]
        theirs, (found, is_there) = timed(slsqp, objective, peer, best, least)
        ours = statistics.median(ours + [timed(setup.fit.optimum, {})[0] for _ in range(10)])
        ratio = (
            f"{theirs / ours:.0f}"
            if is_there
            else f"over {theirs / ours:.0f}: it stalls short of the optimum"
        )
        rows.append(
            (peer.name, found.nit, found.nfev, found.fun / peer.scale, f"{theirs:.3g}", f"{ours:.3g}", ratio)
        )
    print(
        f"12 weights: spatialdde takes {optimum.iterations} iterations to the objective {best.objective:.6g}.\n"
    )
    print_table(
        ["SLSQP around JiTCDDE", "iterations", "solves", "objective", "s", "spatialdde s", "ratio"], rows
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="Italy's national series")
    parser.add_argument("--draws", type=int, default=60)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        data = options.data or stand_in(Path(folder))
        case = sd.load("italy-delays", {"identify.draws": options.draws})
        setups = {size: set_up(case.set({"kernels.w.delays": grid}), data) for size, grid in GRIDS.items()}
    print(f"\n34 weights cost {scaling(setups, options.draws):.2f} times as much as 7.\n")
    against_peers(setups[12])


if __name__ == "__main__":
    main()
