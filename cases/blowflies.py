"""Nicholson's blowflies invade: the speed of their front, beside that of the linearised equation."""

import sys
from pathlib import Path

import numpy as np
import typer
from scipy import optimize

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def linear_speed(d, delta, p, tau, d_young):
    """The least c for which exp(-k (x - c t)) solves the equation ahead of the front, and that k."""

    def speed(k):
        def excess(c):
            return d * k**2 - delta + p * np.exp(d_young * tau * k**2 - k * c * tau) - k * c

        return optimize.brentq(excess, 0, 1e3)

    least = optimize.minimize_scalar(speed, bounds=(0.1, 10))
    return least.fun, least.x


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE, {"time.rtol": 1e-4} if small else {})
    result = sd.solve(case)
    result.plot("u").savefig(out / "invasion.png", dpi=150)
    x, times = case.mesh.points[:, 0], result.times[len(result.times) // 2 :]
    fronts = [x[result.field("u", t) > 0.1].max() for t in times]
    predicted, steepness = linear_speed(**case.to_dict()["parameters"])
    # A pulled front lags by 3 log(t) / (2 k).
    measured = np.polyfit(times, fronts + 1.5 * np.log(times) / steepness, 1)[0]
    print(f"The front's speed is {measured:.4f}. That of the linearised equation is {predicted:.4f}.")
    return {"measured": measured, "predicted": predicted}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
