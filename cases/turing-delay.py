"""A gene-expression delay postpones a Turing pattern: when it appears, beside the fastest mode's growth."""

import sys
from pathlib import Path

import numpy as np
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE, {"mesh.rectangle": [[0, 0], [3, 3]], "mesh.cells": [24, 24]} if small else {})
    found = {}
    for tau in (0, 0.2) if small else (0, 0.1, 0.2, 0.4):
        result = sd.solve(case.set({"parameters.tau": tau, "output.every": 0.5}))
        spreads = np.array([result.field("u", t).std() for t in result.times])
        onset = result.times[np.argmax(spreads > spreads[-1] / 2)]
        # A long interval has modes of nearly every wavelength.
        line = case.set({"parameters.tau": tau, "mesh": {"interval": [0, 40], "cells": 800}})
        growth = sd.stability(line, at={"u": 1, "v": 0.9}).leading.real
        result.plot("u", result.times[-1]).savefig(out / f"pattern-{tau}.png", dpi=150)
        print(
            f"tau = {tau}: the fastest mode grows at {growth:.3f}, and the pattern is there by t = {onset:g}."
        )
        found[tau] = onset, growth
    return found


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
