"""A population in a river: its cycles, and the current that washes it out."""

import sys
from pathlib import Path

import numpy as np
import typer
from scipy import optimize

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def critical_current(D, r, length):
    """A few grow at the rate r - c^2 / (4 D) - D w^2, where tan(w length / 2) = c / (2 D w)."""

    def excess(c):
        w = np.sqrt((r - c**2 / (4 * D)) / D)
        return w * length / 2 - np.arctan2(c, 2 * D * w)

    return optimize.brentq(excess, 0, 2 * np.sqrt(D * r) * (1 - 1e-12))


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE, {"time.rtol": 1e-4} if small else {})
    sd.solve(case).plot("u").savefig(out / "cycles.png", dpi=150)
    rates = case.to_dict()["parameters"]
    critical, growth = critical_current(rates["D"], rates["r"], np.ptp(case.mesh.points)), {}
    print(f"A current over {critical:.4f} washes the population out.")
    for factor in (0.98, 1.02):
        changes = {"parameters.c": factor * critical, "initial.u": 1e-30, "time.end": 400, "output.every": 50}
        totals = sd.solve(case.set(changes)).totals["u"]
        growth[factor] = np.log(totals[-1] / totals[-2]) / 50
        print(f"At {factor} times that, a few grow at the rate {growth[factor]:.4f}.")
    return {"critical": critical, "growth": growth}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
