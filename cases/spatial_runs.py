"""What the scripts of the published spatial studies share."""

import warnings
from pathlib import Path

import numpy as np

import spatialdde as sd
from spatialdde.plots.canvas import add_legend, label_amount, label_time, plain
from spatialdde.plots.fields import add_colour_bar, draw_field, scale_of

HERE = Path(__file__).resolve().parent
NAMES = {"s": "susceptible", "e": "exposed", "i": "infected", "r": "recovered", "d": "deceased"}
# The three sets (phi_r, phi_d) of Guglielmi 2022, 4.2.3.
REMOVAL = {"slow": ("1/32", "3/640"), "medium": ("3/56", "3/320"), "fast": ("3/32", "1/80")}


def load(name, changes=None):
    return sd.load(HERE / f"{name}.toml", changes)


def lombardy(name, small):
    coarse = {"mesh.file": str(HERE.parent / "meshes" / "lombardy-coarse.vtu")}
    return load(name, coarse if small else None)


def delay_1d(removal, sigma, changes):
    rates = dict(zip(("parameters.phi_r", "parameters.phi_d"), REMOVAL[removal], strict=True))
    return load("delay-1d", {**rates, "parameters.sigma": sigma, **changes})


def attempt(case):
    """The result, as far as it gets. Negative values and blow-ups are what these studies report."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.RunWarning)
        try:
            return sd.solve(case)
        except sd.SolveError as failure:
            if "blows up" not in str(failure):
                raise
            return failure.result


def draw_totals(ax, runs, species, title=""):
    """One line for each of the labelled runs. A cross marks a blow-up."""
    for label, result in runs.items():
        (line,) = ax.plot(result.times, result.totals[species], label=label)
        if result.status == "failed":
            ax.plot(result.times[-1], result.totals[species][-1], "x", color=line.get_color())
    label_time(ax, result.case)
    label_amount(ax, NAMES[species], result.case.spec.output.units.get(species))
    ax.set_title(title)
    add_legend(ax)


def draw_maps(panels, mesh, fields, label):
    """The titled fields, on one scale."""
    scale = scale_of(np.array(list(fields.values())))
    for ax, (title, values) in zip(panels, fields.items(), strict=True):
        draw_field(ax, mesh, values, scale=scale, colour_bar=False)
        ax.set_title(plain(title))
        ax.set_axis_off()
    add_colour_bar(panels, scale, label)
