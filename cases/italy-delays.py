"""Italy's delays for four choices of the fitted series: Table 2 and Figures 2 to 9 of Guglielmi 2023."""

from pathlib import Path

import numpy as np
from delay_study import TARGETS, by_resolution, by_target, dominant
from study import compare, launch

import spatialdde as sd

# Table 2: the mean, least and greatest relative error of s, i, r and d; and the delay of the greatest mean weight.
PUBLISHED = {
    "i, d": ("0.0051 0.0022 0.0104, 0.1101 0.0798 0.2757, 0.2602 0.071 0.5913, 0.0695 0.0249 0.2063", 11),
    "i": ("0.0051 0.0022 0.0108, 0.1116 0.0807 0.2681, 0.2561 0.0650 0.6054, 0.0684 0.0266 0.1659", 14),
    "r": ("0.0025 0.0016 0.0041, 0.2347 0.1580 0.4672, 0.0586 0.0394 0.1091, 0.0926 0.0362 0.1672", 17),
    "d": ("0.0035 0.0009 0.0079, 0.1464 0.0826 0.4992, 0.1903 0.0440 0.4769, 0.0430 0.0170 0.0864", 14),
}


def main(out, small, data=None, draws=None):
    case = sd.load(
        Path(__file__).with_suffix(".toml"), {"identify.draws": 20 if small else int(draws or 1000)}
    )
    results, gaps = by_target(case, data, out, TARGETS[:1] if small else TARGETS), []
    for target, result in results.items():
        errors, delay = PUBLISHED[target]
        rows = [("dominant delay", delay, dominant(result))]
        for name, text in zip("sird", errors.split(", "), strict=True):
            computed = (
                each[name] for each in (result.relative_l2, result.relative_l2_min, result.relative_l2_max)
            )
            rows.append(
                (f"error in {name}: mean, min, max", text, " ".join(f"{error:.4f}" for error in computed))
            )
            gaps.append(abs(result.relative_l2[name] / float(text.split()[0]) - 1))
        low, high = result.mean_delay_interval
        compare(
            f"Fitted to {target}",
            [*rows, ("mean delay", "", f"{result.mean_delay:.1f} ({low:.1f} to {high:.1f})")],
        )
    print(
        f"\nThe mean errors are on average within {np.mean(gaps):.1%} of Table 2.",
        *results["i, d"].findings,
        sep="\n",
    )
    means = {} if small else by_resolution(case, data, out)
    compare("Mean delay", [(f"with {size} weights", "", mean) for size, mean in means.items()])
    return {"gap_to_table_2": np.mean(gaps), "mean_delay": results["i, d"].mean_delay}


if __name__ == "__main__":
    launch(
        main,
        data="the national series of the Protezione Civile; by default it is downloaded",
        draws="the number of draws; by default 1000",
    )
