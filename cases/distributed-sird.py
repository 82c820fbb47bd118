"""The SIRD model of Guglielmi 2023 under several distributions of the delay, and its stability bound."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer
from scipy.optimize import brentq

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
DELAYS = np.arange(2, 36, 3)


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def critical_rate(delays, weights):
    """The phi_r + phi_d above which i' = -phi sum(w i(t - sigma)) oscillates ever more widely.

    A root crosses the imaginary axis at a frequency f with sum(w cos(f sigma)) = 0; this takes the lowest.
    """
    frequencies = np.linspace(0, np.pi / min(delays), 2001)
    first = np.argmax(np.cos(np.outer(frequencies, delays)) @ weights < 0)
    frequency = brentq(lambda f: np.cos(f * delays) @ weights, *frequencies[first - 1 : first + 1])
    return frequency / (np.sin(frequency * delays) @ weights)


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE)
    bell, even = np.array(case.to_dict()["kernels"]["w"]["weights"]), np.full(12, 1 / 12)
    mean = bell @ DELAYS
    kernels = {
        "twelve weights, a bell": {"type": "weights", "delays": DELAYS, "weights": bell},
        "gamma, same mean and sd": {
            "type": "gamma",
            "mean": mean,
            "sd": np.sqrt(bell @ (DELAYS - mean) ** 2),
        },
        "one delay, same mean": {"type": "weights", "delays": [mean], "weights": [1]},
        "twelve equal weights": {"type": "weights", "delays": DELAYS, "weights": even},
    }
    runs = {label: sd.solve(case.set({"kernels.w": kernel})) for label, kernel in kernels.items()}
    figure, panels = plt.subplots(1, 3, figsize=(14.4, 3.4), layout="constrained")
    figure.suptitle("The contact rate falls to a third on day 73")
    for ax, species, name in zip(panels, "ird", ("infected", "recovered", "deceased"), strict=True):
        for (label, result), line in zip(runs.items(), ("-", "--", ":", "-"), strict=True):
            ax.plot(result.times, result.totals[species], line, label=label)
        ax.set(xlabel="day", ylabel=f"{name} (people)")
    panels[1].legend()
    figure.savefig(out / "kernels.png", dpi=150)

    deaths = {label: result.totals["d"][-1] for label, result in runs.items()}
    bound = critical_rate(DELAYS, even)
    rows = [("largest stable phi_r + phi_d, equal weights", f"at least {np.pi / 2 / 35:.4f} (eq. 27)", bound)]
    rows += [(f"deceased on day 149, {label}", "", round(total)) for label, total in deaths.items()]
    show("Guglielmi 2023", rows)
    return {"deaths": deaths, "critical_rate": bound}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
