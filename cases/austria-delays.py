"""Austria's delays, its contact rate, and 7, 12 and 34 weights: Figures 10 to 21 of Guglielmi 2023."""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer
from scipy.optimize import minimize_scalar

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
TARGETS = (["i", "d"], ["i"], ["r"], ["d"])
GRIDS = {7: range(2, 35, 5), 12: range(2, 36, 3), 34: range(2, 36)}
PUBLISHED = {"i, d": 14, "i": 14, "r": 14, "d": 20}  # the delay of the greatest mean weight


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


def fitted_contact(result):
    """The least squares rate with all weight on 14 days."""
    held = result.case.set({"kernels.w.weights": 1.0 * (result.delays == 14)})
    observed = {name: result.curves.query(f"series == '{name}'")["observed"] for name in "id"}

    def misfit(contact):
        totals = sd.solve(held.set({"parameters.contact": contact})).totals
        return sum(np.sum((totals[name] - values) ** 2) for name, values in observed.items())

    return minimize_scalar(misfit, bounds=(0.1, 0.2)).x


def draw_profile(single, data, out, contacts):
    """With the weights free too, the rate and the delay trade off, and the best fits lie at the ends."""
    fits = [sd.identify(single.set({"parameters.contact": contact}), data) for contact in contacts]
    figure, (error, delay) = plt.subplots(1, 2, figsize=(9.6, 3.4), layout="constrained")
    figure.suptitle("Austria: the best weights for each contact rate")
    error.plot(contacts, [fit.relative_l2["i"] for fit in fits], "o-")
    error.set(xlabel="contact rate (per day)", ylabel="relative error in i", ylim=(0, None))
    delay.plot(contacts, [fit.mean_delay for fit in fits], "o-")
    delay.set(xlabel="contact rate (per day)", ylabel="mean delay (days)")
    figure.savefig(out / "contact.png", dpi=150)


def main(out: Path = OUT, small: bool = False, data: Path | None = None, draws: int = 1000):
    """Write the figures to --out. With --small, a quick and coarse version.

    --data is CovidFaelle_Timeline.csv of AGES, as released on 31 August 2021.
    --draws is the number of draws.
    """
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    warnings.simplefilter("ignore", sd.RunWarning)  # dozens of fits would say the same; printed once below
    case = sd.load(CASE, {"identify.draws": 0 if small else draws})
    single = case.set({"identify.draws": 0})
    printed = sd.identify(single.set({"parameters.contact": 0.6}), data)
    results = by_target(case, data, out, TARGETS[:1] if small else TARGETS)
    contact, means = fitted_contact(results["i, d"]), by_resolution(case, data, out)
    if not small:
        draw_profile(single, data, out, np.linspace(0.12, 0.25, 14))
    rows = [
        ("contact rate", 0.6, contact),
        ("error in i at the printed rate", "", printed.relative_l2["i"]),
        ("error in i at the fitted rate", "", results["i, d"].relative_l2["i"]),
        *(
            (f"dominant delay, fitted to {key}", PUBLISHED[key], each.delays[each.weights.argmax()])
            for key, each in results.items()
        ),
        *((f"mean delay with {size} weights", "", mean) for size, mean in means.items()),
    ]
    show("Austria", rows)
    print("", *results["i, d"].warnings, *results["i, d"].findings, sep="\n")
    return {"contact": contact, "printed_error": printed.relative_l2["i"], "mean_delays": means}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
