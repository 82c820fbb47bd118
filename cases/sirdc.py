"""The SIRDC model with a delayed response: the figures of Bunkers 2020, chapter 2."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
RESPONSES = ("exponential", "linear", "cubic", "tanh_step")
# signal: X_s, the delays that are drawn, and the delay at which the responses are compared
SIGNALS = {"infected": (5e-3, (0, 2, 5, 10), 5), "death_rate": (5e-5, (0, 1, 3), 1)}
NOISE = {"noise": "uniform", "every": 0.1, "seed": 1}
PANELS = ("I", "dD/dt (1/day)", "D")


def show(title, rows):
    table = pd.DataFrame(rows, columns=["quantity", "published", "computed"])
    print(f"\n{title}", table.to_string(index=False, float_format="{:.6g}".format), sep="\n")


def run(response, signal, tau, **parameters):
    parameters |= {"tau": tau, "X_s": SIGNALS[signal][0]}
    changes = {"model.define.response": response, "model.define.signal": signal, "output.every": 0.05}
    return sd.solve(sd.load(CASE, changes | {f"parameters.{k}": v for k, v in parameters.items()}))


def series(result):
    rates = result.case.to_dict()["parameters"]
    return result.totals["I"], rates["delta"] * rates["theta"] * result.totals["R"], result.totals["D"]


def deaths(result):
    return result.totals["D"][-1]


def draw(path, title, rows):
    """`rows` holds, under each row's title, its runs by label."""
    figure, panels = plt.subplots(len(rows), 3, figsize=(12.6, 2.8 * len(rows)), layout="constrained")
    panels = panels.ravel()
    figure.suptitle(title)
    for axes, (name, runs) in zip(np.reshape(panels, (-1, 3)), rows.items(), strict=True):
        for label, result in runs.items():
            for ax, values in zip(axes, series(result), strict=True):
                ax.plot(result.times, values, label=label)
        for ax, quantity in zip(axes, PANELS, strict=True):
            ax.set(title=name, ylabel=quantity, xlabel="day")
        axes[0].legend()
    figure.savefig(path, dpi=150)


def by_delay(response, signal, **parameters):
    return {f"τ = {tau}": run(response, signal, tau, **parameters) for tau in SIGNALS[signal][1]}


def draw_responses(path):
    """The model's own formulas: with no delay, and a signal that rises as t, u' = response integrates them."""
    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    figure.suptitle("Figs. 2.23, 2.26, 2.29 and 2.32")
    shares = np.linspace(0, 2, 801)
    variants = [(name, name, {}) for name in RESPONSES]
    for label, name, changes in [*variants, ("tanh_step, F ten times", "tanh_step", {"parameters.F": 26.5})]:
        changes |= {"model.define.signal": "t", "parameters.X_s": 1, "model.reaction.u": name}
        result = sd.solve(sd.load(CASE, changes | {"time.end": 2, "output.times": shares}))
        ax.plot((shares[1:] + shares[:-1]) / 2, np.diff(result.totals["u"]) / np.diff(shares), label=label)
    ax.set(xlabel="signal / X_s", ylabel="contact rate (1/day)")
    ax.legend()
    figure.savefig(path, dpi=150)


def draw_delays_and_noise(out):
    draw_responses(out / "responses.png")
    for signal in SIGNALS:
        rows = {response: by_delay(response, signal) for response in RESPONSES}
        draw(out / f"delays-{signal}.png", f"Figs. 2.1 to 2.6 and 2.11 to 2.22: the signal is {signal}", rows)
    rows = {
        f"{signal}, {way}": by_delay("exponential", signal, **{way: NOISE})
        for signal in SIGNALS
        for way in ("added_noise", "multiplied_noise")
    }
    draw(out / "noise.png", "Figs. 2.7 to 2.10: the exponential response with noise", rows)


def main(out: Path = OUT, small: bool = False):
    """Write the figures to --out. With --small, a quick and coarse version."""
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    if not small:
        draw_delays_and_noise(out)
    compared = {}
    for signal, (threshold, _, tau) in list(SIGNALS.items())[: 1 if small else None]:
        runs = {response: run(response, signal, tau) for response in RESPONSES}
        for steepness in (1.75 / threshold, 26.5 / threshold):
            runs[f"tanh_step, F = {steepness:g}"] = run("tanh_step", signal, tau, F=steepness)
        compared[f"{signal}, τ = {tau}"] = runs
    draw(out / "comparison.png", "Figs. 2.24 to 2.34: the responses compared", compared)

    totals = {name: deaths(result) for name, result in compared["infected, τ = 5"].items()}
    peaks = {tau: series(run("exponential", "infected", tau))[1].max() for tau in (0, 5, 5.5, 10)}
    rows = [
        (f"peak death rate, tau = {tau} over tau = 0", "about 7, delay not given", peaks[tau] / peaks[0])
        for tau in (5, 5.5, 10)
    ]
    rows += [(f"D(200), tau = 5, {name}", "less if more gradual", total) for name, total in totals.items()]
    for way in () if small else ("added_noise", "multiplied_noise"):
        noisy = [deaths(run("exponential", "infected", 5, **{way: NOISE | {"seed": k}})) for k in range(1, 6)]
        rows.append((f"D(200), tau = 5, {way}, mean of 5 seeds", "modestly more", np.mean(noisy)))
    show("Bunkers 2020, with the infected as the signal", rows)
    return {"deaths": totals, "peak_death_rates": peaks}


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
