"""Austria's delays, its contact rate, and 7, 12 and 34 weights: Figures 10 to 21 of Guglielmi 2023."""

import warnings
from pathlib import Path

import numpy as np
from delay_study import TARGETS, by_resolution, by_target, dominant
from scipy.optimize import minimize_scalar
from study import compare, launch

import spatialdde as sd
from spatialdde.plots.canvas import new_figure, save_figure

PUBLISHED = {"i, d": 14, "i": 14, "r": 14, "d": 20}  # the delay of the greatest mean weight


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
    figure, (error, delay) = new_figure(1, 2, title="Austria: the best weights for each contact rate")
    error.plot(contacts, [fit.relative_l2["i"] for fit in fits], "o-")
    error.set(xlabel="contact rate (per day)", ylabel="relative error in i", ylim=(0, None))
    delay.plot(contacts, [fit.mean_delay for fit in fits], "o-")
    delay.set(xlabel="contact rate (per day)", ylabel="mean delay (days)")
    save_figure(figure, out / "contact.png")


def main(out, small, data=None, draws=None):
    warnings.simplefilter("ignore", sd.RunWarning)  # dozens of fits would say the same; printed once below
    case = sd.load(
        Path(__file__).with_suffix(".toml"), {"identify.draws": 0 if small else int(draws or 1000)}
    )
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
            (f"dominant delay, fitted to {key}", PUBLISHED[key], dominant(each))
            for key, each in results.items()
        ),
        *((f"mean delay with {size} weights", "", mean) for size, mean in means.items()),
    ]
    compare("Austria", rows)
    print("", *results["i, d"].warnings, *results["i, d"].findings, sep="\n")
    return {"contact": contact, "printed_error": printed.relative_l2["i"], "mean_delays": means}


if __name__ == "__main__":
    launch(
        main,
        data="CovidFaelle_Timeline.csv of AGES, as released on 31 August 2021",
        draws="the number of draws; by default 1000",
    )
