"""The SIRD model of Guglielmi 2023 under several distributions of the delay, and its stability bound."""

import numpy as np
from scipy.optimize import brentq
from study import compare, launch

import spatialdde as sd
from spatialdde.plots.canvas import add_legend, label_amount, label_time, new_figure, save_figure

DELAYS = np.arange(2, 36, 3)


def critical_rate(delays, weights):
    """The phi_r + phi_d above which i' = -phi sum(w i(t - sigma)) oscillates ever more widely.

    A root crosses the imaginary axis at a frequency f with sum(w cos(f sigma)) = 0; this takes the lowest.
    """
    frequencies = np.linspace(0, np.pi / min(delays), 2001)
    first = np.argmax(np.cos(np.outer(frequencies, delays)) @ weights < 0)
    frequency = brentq(lambda f: np.cos(f * delays) @ weights, *frequencies[first - 1 : first + 1])
    return frequency / (np.sin(frequency * delays) @ weights)


def main(out, small):
    case = sd.load("distributed-sird")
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
    figure, panels = new_figure(1, 3, title="The contact rate falls to a third on day 73")
    for ax, species, name in zip(panels, "ird", ("infected", "recovered", "deceased"), strict=True):
        for (label, result), line in zip(runs.items(), ("-", "--", ":", "-"), strict=True):
            ax.plot(result.times, result.totals[species], line, label=label)
        label_time(ax, case)
        label_amount(ax, name, "people")
    add_legend(panels[1])
    save_figure(figure, out / "kernels.png")

    deaths = {label: result.totals["d"][-1] for label, result in runs.items()}
    bound = critical_rate(DELAYS, even)
    rows = [("largest stable phi_r + phi_d, equal weights", f"at least {np.pi / 2 / 35:.4f} (eq. 27)", bound)]
    rows += [(f"deceased on day 149, {label}", "", round(total)) for label, total in deaths.items()]
    compare("Guglielmi 2023", rows)
    return {"deaths": deaths, "critical_rate": bound}


if __name__ == "__main__":
    launch(main)
