"""The well-mixed delayed SIRD model: Figs. 3 to 6 of Guglielmi 2022."""

import warnings

from study import compare, launch

import spatialdde as sd
from spatialdde.plots.canvas import add_legend, label_time, new_figure, save_figure

NAMES = {"s": "susceptible", "i": "infected", "r": "recovered", "d": "deceased"}
RATES = {"stable": ("1/32", "3/640"), "unstable": ("3/32", "1/80"), "near-periodic": ("28/320", "1/80")}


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
            return sd.solve(sd.load("delayed-sird", changes))
        except sd.SolveError as blow_up:
            return blow_up.result


def draw(path, title, runs, panels):
    """Each panel is a species, with or without the lockdown."""
    figure, axes = new_figure(len(panels) // 2, 2, title=title)
    for ax, (species, lockdown) in zip(axes, panels, strict=True):
        for (sigma, locked), result in runs.items():
            if locked == lockdown:
                label = f"σ = {sigma}" + (", blows up" if result.status == "failed" else "")
                ax.plot(result.times, result.totals[species], label=label)
        ax.set(title="lockdown from day 30" if lockdown else "no lockdown", ylabel=NAMES[species])
        label_time(ax, result.case)
        add_legend(ax)
    save_figure(figure, path)


def maxima(result):
    i = result.totals["i"]
    return i[1:-1][(i[1:-1] > i[:-2]) & (i[1:-1] >= i[2:]) & (i[1:-1] > 0)]


def listed(numbers):
    return ", ".join(f"{number:.0f}" for number in numbers)


def main(out, small):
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
    compare("Guglielmi 2022, section 4.1 (maxima with the lockdown)", rows)
    return {"peaks": peaks, "cuts": cuts, "least": least, "blow_up_time": blow_up}


if __name__ == "__main__":
    launch(main)
