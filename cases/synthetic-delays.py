"""Known weights from synthetic data: all of them without noise, and only their mean with 0.1% of it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case, errors = sd.load(CASE), {}
    for noise in (0, 0.001) if small else (0, 1e-5, 0.001, 0.01):
        result = sd.identify(case.set({"identify.synthetic.noise": noise}), out=out / f"noise-{noise:g}")
        for what in ("weights", "curves"):
            result.plot(what).savefig(out / f"noise-{noise:g}-{what}.png", dpi=150)
        wrong = result.weights - result.true_weights
        errors[noise] = np.abs(wrong).max(), abs(wrong @ result.delays)
    header = ["noise", "largest error of a weight", "error of the mean delay (days)"]
    rows = [(noise, *(f"{error:.2g}" for error in pair)) for noise, pair in errors.items()]
    table = pd.DataFrame(rows, columns=header)
    print(table.to_string(index=False, float_format="{:.6g}".format))
    return errors


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
