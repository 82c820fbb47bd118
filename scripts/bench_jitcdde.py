"""The warm solve of the delayed SIRD (sigma = 10) against JiTCDDE's integration, at equal error.

Each solver gets the loosest tolerance that meets the error. The reference is the method of steps with SciPy's
DOP853. JiTCDDE is timed without compilation and without setting its past; spatialdde over its time loop, which
is the like of that, and over the whole of `solve`. Needs the extra `bench` and a C compiler.
"""

import argparse
import time
import warnings
from contextlib import chdir
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
from scipy.integrate import solve_ivp

import spatialdde as sd
from spatialdde.cli.output import print_table

SIGMA, END, INITIAL = 10.0, 267.0, np.array([999.0, 1, 0, 0])


def rates(s, i, past_i):
    force = s * (9 / 40 * i + 3 / 32 * past_i) / 1000
    return [-force, force - (1 / 32 + 3 / 640) * past_i, past_i / 32, 3 / 640 * past_i]


def reference(times):
    values, state, before = np.empty((len(times), 4)), INITIAL, lambda t: INITIAL
    for start in np.arange(0, END, SIGMA):
        before = solve_ivp(
            lambda t, u, before=before: rates(u[0], u[1], before(t - SIGMA)[1]),
            (start, start + SIGMA),
            state,
            "DOP853",
            dense_output=True,
            rtol=1e-13,
            atol=1e-15,
            max_step=0.5,
        ).sol
        state, inside = before(start + SIGMA), (times >= start) & (times <= start + SIGMA)
        if inside.any():
            values[inside] = before(times[inside]).T
    return values


def run_spatialdde(case):
    """Returns the seconds in all and in the time loop, and the values at the output times."""
    started = time.perf_counter()
    result = sd.solve(case)
    seconds = time.perf_counter() - started, result.summary["timing"]["solve_s"]
    return seconds, np.column_stack(list(result.totals.values()))


def spatialdde_runner(times, rtol):
    changes = {"parameters.sigma": SIGMA, "time.rtol": rtol, "output.times": times}
    # The published problem has no lockdown, and JiTCDDE is given no switch either.
    return partial(run_spatialdde, sd.load("delayed-sird", changes | {"parameters.lockdown": 1}))


def compile_jitcdde():
    from jitcdde import jitcdde, t, y

    solver = jitcdde(rates(y(0), y(1), y(1, t - SIGMA)), max_delay=SIGMA, verbose=False)
    with TemporaryDirectory() as folder, chdir(folder):  # its setuptools would read our pyproject.toml
        solver.compile_C(simplify=False)
    return solver


def run_jitcdde(solver, times, rtol):
    solver.purge_past()
    solver.constant_past(INITIAL)
    solver.set_integration_parameters(rtol=rtol, atol=rtol * 1e-4, first_step=1e-3, min_step=1e-14)
    solver.adjust_diff(shift_ratio=1e-10)
    started = time.perf_counter()
    values = [solver.integrate(t) for t in times[1:]]
    return (time.perf_counter() - started,), np.array([INITIAL, *values])


def loosest(runner, exact, wanted):
    """The run at the loosest tolerance whose error, relative to each species' peak, is within `wanted`."""
    for rtol in np.logspace(-5, -14, 73):
        run = runner(rtol)
        error = (np.abs(run()[1] - exact) / np.abs(exact).max(axis=0)).max()
        if error <= wanted:
            return run, rtol, error
    raise SystemExit(f"no tolerance reaches the error {wanted:g}.")


def measure(runners, exact, wanted, repeats):
    """A row of the table: the two alternate, and each time is a median."""
    runs, rtols, errors = zip(*(loosest(runner, exact, wanted) for runner in runners), strict=True)
    whole, loop, theirs = 1e3 * np.median(
        [[t for run in runs for t in run()[0]] for _ in range(repeats)], axis=0
    )
    pairs = [" / ".join(f"{number:.2g}" for number in pair) for pair in (rtols, errors)]
    return [
        f"{wanted:g}",
        *pairs,
        *(f"{number:.3g}" for number in (theirs, loop, theirs / loop, whole, theirs / whole)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--errors", type=float, nargs="+", default=[1e-8, 1e-11], help="relative to each peak"
    )
    parser.add_argument("--every", type=float, default=1.0, help="days between the outputs")
    parser.add_argument("--repeats", type=int, default=200)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The target time is smaller")  # JiTCDDE then interpolates, as it should
    times = np.append(np.arange(0, END, options.every), END)
    exact, solver = reference(times), compile_jitcdde()
    runners = (partial(spatialdde_runner, times), lambda rtol: partial(run_jitcdde, solver, times, rtol))
    print_table(
        [
            "error wanted",
            "rtol (ours / JiTCDDE)",
            "error",
            "JiTCDDE (ms)",
            "loop (ms)",
            "ratio",
            "solve (ms)",
            "ratio",
        ],
        [measure(runners, exact, wanted, options.repeats) for wanted in options.errors],
    )


if __name__ == "__main__":
    main()
