"""Maps of the calibrated Lombardy case. With --data, also the model against the data, fitted and not."""

from pathlib import Path

import numpy as np
from spatial_runs import draw_maps, lombardy
from study import launch

import spatialdde as sd
from spatialdde.cli.common import print_table
from spatialdde.inference.data.comparison import compare, relative_l2, within_run
from spatialdde.inference.data.observations import read_observations
from spatialdde.plots.canvas import (
    COLOURS,
    INK,
    add_legend,
    label_amount,
    label_time,
    new_figure,
    save_figure,
    time_text,
)
from spatialdde.plots.fit import plot_comparisons
from spatialdde.tables import read_table

TOWNS = "italy_comunes_covid_source_2020_03_30.csv"  # deaths by municipality: the test, which no fit has read
TEST_DAY = 32


def main(out, small, data=None):
    result = sd.solve(lombardy("lombardy", small))
    save_figure(maps(result), out / "maps.png")
    numbers = {"deaths": result.totals["d"][-1], "infections": sum(result.totals[name][-1] for name in "ird")}
    if data is None:
        print("Give --data FOLDER to compare with the data: docs/lombardy.md lists the files.")
    else:
        numbers |= against_data(result, Path(data), out)
    print_table(["quantity", "value"], numbers.items())
    return numbers


def maps(result):
    case, days = result.case, (11, 24, 45, 66)
    figure, panels = new_figure(2, len(days), title=case.title, panel=(3.4, 3.1))
    for row, (name, label) in enumerate((("i", "infectious"), ("d", "deaths"))):
        fields = {time_text(case, day): result.field(name, t=day) for day in days}
        draw_maps(panels[row * len(days) :][: len(days)], case.mesh, fields, f"{label} per km²")
    return figure


def against_data(result, folder, out):
    case = result.case
    comparisons, _ = compare(case, within_run(case, read_observations(case, folder)))
    save_figure(plot_comparisons(case, comparisons[1:]), out / "cases.png")
    errors = relative_l2((each.series.name, each, each.fitted) for each in comparisons)
    numbers = {"deaths, relative L2": errors["d"], "cases, relative L2": errors["cases"]}
    deaths, model = comparisons[0].series, comparisons[0].model
    towns = next(folder.rglob(TOWNS), None)
    figure, panels = new_figure(1, 3 if towns else 2, title="Deaths in Lombardy")
    draw_deaths(panels[0], case, deaths.times, deaths.values, model, "deaths so far")
    draw_deaths(panels[1], case, deaths.times[1:], np.diff(deaths.values), np.diff(model), "deaths per day")
    if towns:
        numbers["deaths by province, R^2"] = draw_provinces(panels[2], result, read_table(towns))
    else:
        print(f"{folder} has no {TOWNS}, so the deaths by province are not tested.")
    save_figure(figure, out / "deaths.png")
    return numbers


def draw_deaths(ax, case, times, observed, model, label):
    ax.plot(times, observed, "o", markersize=2.5, color=INK, label="reported")
    ax.plot(times, model, "-", color=COLOURS[0], label="model")
    label_time(ax, case)
    label_amount(ax, label)
    add_legend(ax)


def draw_provinces(ax, result, towns):
    """Returns R^2 of the counts themselves, with nothing rescaled."""
    counted = {
        name: np.nansum(towns.where({"SIG_PRO": name}).numbers("DECEDUTI", counts=True))
        for name in result.regions
    }
    names = sorted(counted, key=counted.get, reverse=True)
    observed = np.array([counted[name] for name in names])
    model = np.array([np.interp(TEST_DAY, result.times, result.regions[name]["d"]) for name in names])
    score = 1 - np.sum((model - observed) ** 2) / np.sum((observed - observed.mean()) ** 2)
    places = np.arange(len(names))
    ax.bar(places - 0.2, observed, 0.4, color=INK, label="reported, not fitted")
    ax.bar(places + 0.2, model, 0.4, color=COLOURS[0], label=f"model, R² = {score:.2f}")
    ax.set_xticks(places, names)
    label_amount(ax, "deaths by 30 March")
    add_legend(ax)
    return score


if __name__ == "__main__":
    launch(main, data="a folder with the public data files")
