"""The well-mixed delayed SIRD model: Figs. 3 to 6 of Guglielmi 2022."""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
NAMES = {"s": "susceptible", "i": "infected", "r": "recovered", "d": "deceased"}
RATES = {"stable": ("1/32", "3/640"), "unstable": ("3/32", "1/80"), "near-periodic": ("28/320", "1/80")}


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def run(rates, sigma, lockdown, end=267):
    changes = {
        "parameters.phi_r": RATES[rates][0],
        "parameters.phi_d": RATES[rates][1],
        "parameters.sigma": sigma,
        "parameters.lockdown.values.1": 0.25 if lockdown else 1,
        "time.end": end,
        "output.every": 0.05,
    }
    with warnings.catch_warnings():  # negative values and broken bounds are what this study shows
        warnings.simplefilter("ignore", sd.RunWarning)
        try:
            return sd.solve(sd.load(CASE, changes))
        except sd.SolveError as blow_up:
            return blow_up.result


def draw(path, title, runs, panels):
    """Each panel is a species, with or without the lockdown."""
    figure, axes = plt.subplots(
        len(panels) // 2, 2, figsize=(9.6, 3.4 * (len(panels) // 2)), layout="constrained"
    )
    axes = axes.ravel()
    figure.suptitle(title)
    for ax, (species, lockdown) in zip(axes, panels, strict=True):
        for (sigma, locked), result in runs.items():
            if locked == lockdown:
                label = f"σ = {sigma}" + (", blows up" if result.status == "failed" else "")
                ax.plot(result.times, result.totals[species], label=label)
        ax.set(
            title="lockdown from day 30" if lockdown else "no lockdown", ylabel=NAMES[species], xlabel="day"
        )
        ax.legend()
    figure.savefig(path, dpi=150)


def maxima(result):
    i = result.totals["i"]
    return i[1:-1][(i[1:-1] > i[:-2]) & (i[1:-1] >= i[2:]) & (i[1:-1] > 0)]


def listed(numbers):
    return ", ".join(f"{number:.0f}" for number in numbers)


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    sigmas = (5, 10, 15, 20)
    stable, unstable, periodic = (
        {(sigma, lockdown): run(rates, sigma, lockdown) for sigma in delays for lockdown in (False, True)}
        for rates, delays in zip(RATES, (sigmas, sigmas[:3], sigmas[:3]), strict=True)
    )
    both = [(species, lockdown) for species in "id" for lockdown in (False, True)]
    draw(out / "fig3-4.png", "Figs. 3 and 4: φr = 1/32, φd = 3/640", stable, both)
    if not small:
        draw(out / "fig5.png", "Fig. 5: φr = 3/32, φd = 1/80", unstable, both[2:])
        draw(out / "fig6.png", "Fig. 6: φr = 28/320, φd = 1/80", periodic, [(name, True) for name in NAMES])

    peaks = {key: result.totals["i"].max() for key, result in stable.items()}
    cuts = {sigma: 1 - peaks[sigma, True] / peaks[sigma, False] for sigma in sigmas}
    least = {sigma: stable[sigma, False].totals["i"].min() for sigma in sigmas}
    blow_up = unstable[15, False].summary["time_reached"]
    late = maxima(run("near-periodic", 15, True, end=2000))[-1]
    rows = [("peak of i, sigma = 5 to 20", "rises", listed(peaks[sigma, False] for sigma in sigmas))]
    rows += [(f"lockdown's cut of the peak, sigma = {s}", "about 20%", f"{cuts[s]:.1%}") for s in sigmas]
    rows += [
        ("least i, sigma = 15", "", least[15]),
        ("least i, sigma = 20", "negative", least[20]),
        ("unstable set, sigma = 10: maxima of i", "die out", listed(maxima(unstable[10, True]))),
        ("unstable set, sigma = 15: maxima of i", "grow", listed(maxima(unstable[15, True]))),
        ("the same without lockdown", "", f"blows up at t = {blow_up:.3f}"),
        ("near-periodic set, sigma = 15: maxima of i", "periodic", listed(maxima(periodic[15, True]))),
        ("its last maximum before day 2000", "", listed([late])),
    ]
    show("Guglielmi 2022, section 4.1 (maxima with the lockdown)", rows)
    return {"peaks": peaks, "cuts": cuts, "least": least, "blow_up_time": blow_up}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
