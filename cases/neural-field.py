"""The speed of a front of activity, for several speeds of the signals, beside that for a sharp threshold."""

import sys
from pathlib import Path

import numpy as np
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def front_speed(result):
    x, times = result.case.mesh.points[:, 0], result.times[len(result.times) // 2 :]
    ahead = x >= 0
    return np.polyfit(times, [np.interp(-0.25, -result.field("u", t)[ahead], x[ahead]) for t in times], 1)[0]


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case, found = sd.load(CASE, {"mesh.cells": 200, "time.end": 8, "time.rtol": 1e-3} if small else {}), {}
    threshold = case.to_dict()["parameters"]["threshold"]
    for v in (1,) if small else (0.5, 1, 2, 4):
        result = sd.solve(case.set({"parameters.v": v}))
        result.plot("u").savefig(out / f"front-{v}.png", dpi=150)
        # With no travel times the speed is 1 / (2 threshold) - 1, and the inverses of the two speeds add up.
        found[v] = front_speed(result), 1 / (2 * threshold / (1 - 2 * threshold) + 1 / v)
        print("v = {}: the front's speed is {:.3f}, and for a sharp threshold {:.3f}.".format(v, *found[v]))
    return found


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
