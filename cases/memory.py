"""Memory-based diffusion: the delay at which the first mode starts to oscillate, and runs to either side."""

import sys
from pathlib import Path

import numpy as np
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def critical_delay(d_u, d_v, chi, b, c, k):
    """For cos(k x): z^2 + trace z + determinant + memory exp(-z tau) = 0 first has a root z = i w."""
    u = c / (b - c)
    v = (1 - u) * (1 + u) / b
    own = d_u * k**2 + u - b * u * v / (1 + u) ** 2
    trace, memory = own + d_v * k**2, c * chi * v * k**2
    determinant = own * d_v * k**2 + c * b * v / (1 + u) ** 2
    w = np.sqrt(np.roots([1, trace**2 - 2 * determinant, determinant**2 - memory**2]).real.max())
    return -np.angle((w**2 - 1j * trace * w - determinant) / memory) % (2 * np.pi) / w


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE, {"mesh.cells": 50, "time.rtol": 1e-4} if small else {})
    sd.solve(case).plot("v").savefig(out / "predators.png", dpi=150)
    rates = {name: value for name, value in case.to_dict()["parameters"].items() if name != "tau"}
    critical, growth = critical_delay(**rates, k=0.5), {}
    print(f"The mode cos(x/2) turns unstable at tau = {critical:.4f}.")
    for factor in (0.95, 1.05):
        result = sd.solve(case.set({"parameters.tau": factor * critical, "initial.u": "0.5 + 1e-3*cos(x/2)"}))
        swings = np.array([np.ptp(result.field("v", t)) for t in result.times])
        growth[factor] = swings[-50:].max() / swings[50:100].max()
        print(f"At {factor} times that delay, its swings change by the factor {growth[factor]:.3g}.")
    return {"critical": critical, "growth": growth}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
