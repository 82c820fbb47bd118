"""Italy's delays for four choices of the fitted series: Table 2 and Figures 2 to 9 of Guglielmi 2023."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
TARGETS = (["i", "d"], ["i"], ["r"], ["d"])
GRIDS = {7: range(2, 35, 5), 12: range(2, 36, 3), 34: range(2, 36)}
# Table 2: the mean, least and greatest relative error of s, i, r and d; and the delay of the greatest mean weight.
PUBLISHED = {
    "i, d": ("0.0051 0.0022 0.0104, 0.1101 0.0798 0.2757, 0.2602 0.071 0.5913, 0.0695 0.0249 0.2063", 11),
    "i": ("0.0051 0.0022 0.0108, 0.1116 0.0807 0.2681, 0.2561 0.0650 0.6054, 0.0684 0.0266 0.1659", 14),
    "r": ("0.0025 0.0016 0.0041, 0.2347 0.1580 0.4672, 0.0586 0.0394 0.1091, 0.0926 0.0362 0.1672", 17),
    "d": ("0.0035 0.0009 0.0079, 0.1464 0.0826 0.4992, 0.1903 0.0440 0.4769, 0.0430 0.0170 0.0864", 14),
}


def identified(case, data, out, name):
    """Identify, and draw both figures. A repeated study skips the finished draws."""
    result = sd.identify(case, data, out=out / name)
    for what in ("weights", "curves"):
        result.plot(what).savefig(out / f"{name}-{what}.png", dpi=150)
        plt.close()
    return result


def by_target(case, data, out, targets):
    return {
        ", ".join(target): identified(case.set({"identify.fit_to": target}), data, out, "-".join(target))
        for target in targets
    }


def by_resolution(case, data, out):
    """The mean delay with 7, 12 and 34 weights."""
    cases = {size: case.set({"kernels.w.delays": grid}) for size, grid in GRIDS.items()}
    names = {7: "7-delays", 12: "i-d", 34: "34-delays"}  # the second was computed by `by_target`
    return {size: identified(each, data, out, names[size]).mean_delay for size, each in cases.items()}


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def main(out: Path = OUT, small: bool = False, data: Path | None = None, draws: int = 1000):
    """Write the figures to --out. With --small, a quick and coarse version.

    --data is the national series of the Protezione Civile; by default it is downloaded.
    --draws is the number of draws.
    """
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    case = sd.load(CASE, {"identify.draws": 20 if small else draws})
    results, gaps = by_target(case, data, out, TARGETS[:1] if small else TARGETS), []
    for target, result in results.items():
        errors, delay = PUBLISHED[target]
        rows = [("dominant delay", delay, result.delays[result.weights.argmax()])]
        for name, text in zip("sird", errors.split(", "), strict=True):
            computed = (
                each[name] for each in (result.relative_l2, result.relative_l2_min, result.relative_l2_max)
            )
            rows.append(
                (f"error in {name}: mean, min, max", text, " ".join(f"{error:.4f}" for error in computed))
            )
            gaps.append(abs(result.relative_l2[name] / float(text.split()[0]) - 1))
        low, high = result.mean_delay_interval
        show(
            f"Fitted to {target}",
            [*rows, ("mean delay", "", f"{result.mean_delay:.1f} ({low:.1f} to {high:.1f})")],
        )
    print(
        f"\nThe mean errors are on average within {np.mean(gaps):.1%} of Table 2.",
        *results["i, d"].findings,
        sep="\n",
    )
    for size, mean in ({} if small else by_resolution(case, data, out)).items():
        print(f"Mean delay with {size} weights: {mean:.6g}")
    return {"gap_to_table_2": np.mean(gaps), "mean_delay": results["i, d"].mean_delay}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
