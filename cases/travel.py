"""Travel carries an epidemic to distant provinces: the day of each one's peak, with it and without."""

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
    case = sd.load(CASE, {"time.rtol": 1e-2} if small else {})
    result, at_home = (sd.solve(case.set(changes)) for changes in ({}, {"parameters.away": 0}))
    result.plot().savefig(out / "totals.png", dpi=150)
    result.plot("i", 60).savefig(out / "day-60.png", dpi=150)
    peaks = {
        name: [run.times[run.regions[name]["i"].argmax()] for run in (result, at_home)]
        for name in result.regions
    }
    print(f"province  peak with travel  without (by day {result.times[-1]:g})")
    for name, days in sorted(peaks.items(), key=lambda entry: entry[1]):
        print(f"{name:8}  {days[0]:16g}  {days[1]:7g}")
    return {"peaks": peaks, "drift": np.ptp(sum(result.totals.values())) / result.totals["s"][0]}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
