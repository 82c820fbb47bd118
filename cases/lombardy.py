"""Maps of the calibrated Lombardy case. With --data, also the model against the data, fitted and not."""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import typer
from matplotlib.dates import DateFormatter, MonthLocator

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem
REGION, PROVINCES = "dpc-covid19-ita-regioni*.csv", "dpc-covid19-ita-province*.csv"
TOWNS = "italy_comunes_covid_source_2020_03_30.csv"  # deaths by municipality: the test, which no fit has read
TEST_DAY = 32


def draw_spread(result, path):
    figure, panels = plt.subplots(2, 4, figsize=(16.8, 6.6), layout="constrained")
    panels = panels.ravel()
    figure.suptitle(result.case.title)
    for ax, (species, day) in zip(panels, product("id", (11, 24, 45, 66)), strict=True):
        result.plot(species, day, ax=ax)
    figure.savefig(path, dpi=150)


def reported(folder, pattern, column, result):
    """Lombardy's rows of a file of the Protezione Civile, each with its date and the number of that output."""
    outputs = result.to_pandas()["date"].rename_axis("output").reset_index()
    for path in sorted(folder.rglob(pattern)):  # the publisher also has a file for each day
        rows = pd.read_csv(path)
        if {"data", "denominazione_regione", column} <= set(rows):
            rows = rows[(rows["denominazione_regione"] == "Lombardia") & rows[column].notna()]
            rows = rows.assign(date=pd.to_datetime(rows["data"]).dt.normalize()).merge(outputs, on="date")
            if rows["output"].nunique() == len(outputs):
                return rows
    raise sd.InputError(
        f"{folder}: has no file {pattern} with {column} for every day of the run. "
        "The manual's page on Lombardy says where to get it."
    )


def draw_series(ax, dates, observed, model, title):
    ax.plot(dates, observed, "k.", markersize=4, label="reported")
    ax.plot(dates, model, label="model")
    ax.set_title(title)
    ax.xaxis.set(major_locator=MonthLocator(), major_formatter=DateFormatter("%b"))


def relative_l2(model, observed):
    return np.linalg.norm(model - observed) / np.linalg.norm(observed)


def draw_cases(result, rows, path):
    """Returns the relative error over all provinces. The reported cases are a share of the removed."""
    share, pairs = result.case.to_dict()["parameters"]["reported"], []
    figure, panels = plt.subplots(3, 4, figsize=(13.2, 7.5), layout="constrained")
    panels = panels.ravel()
    figure.suptitle("Reported cases by province")
    for ax, (name, totals) in zip(panels, result.regions.items(), strict=True):
        own = rows[rows["sigla_provincia"] == name]
        pairs.append([share * (totals["r"] + totals["d"])[own["output"]], own["totale_casi"]])
        draw_series(ax, own["date"], pairs[-1][1], pairs[-1][0], name)
    panels[0].legend()
    figure.savefig(path, dpi=150)
    return relative_l2(*np.hstack(pairs))


def draw_provinces(ax, result, towns):
    """Returns R^2 of the counts themselves, with nothing rescaled."""
    counted = towns.groupby("SIG_PRO")["DECEDUTI"].sum()[list(result.regions)].sort_values(ascending=False)
    model = np.array([np.interp(TEST_DAY, result.times, result.regions[name]["d"]) for name in counted.index])
    score = 1 - np.sum((model - counted) ** 2) / np.sum((counted - counted.mean()) ** 2)
    places = np.arange(len(counted))
    ax.bar(places - 0.2, counted, 0.4, color="k", label="reported, not fitted")
    ax.bar(places + 0.2, model, 0.4, color="C0", label=f"model, R² = {score:.2f}")
    ax.set_xticks(places, counted.index)
    ax.set_title("by 30 March")
    ax.legend()
    return score


def against_data(result, folder, out):
    rows, towns = reported(folder, REGION, "deceduti", result), next(folder.rglob(TOWNS), None)
    dates, deaths, model = rows["date"], rows["deceduti"], result.totals["d"][rows["output"]]
    numbers = {"deaths, relative L2": relative_l2(model, deaths)}
    cases = reported(folder, PROVINCES, "totale_casi", result)
    numbers["cases, relative L2"] = draw_cases(result, cases, out / "cases.png")
    figure, panels = plt.subplots(1, 3 if towns else 2, figsize=(14.4, 3.4), layout="constrained")
    figure.suptitle("Deaths in Lombardy")
    draw_series(panels[0], dates, deaths, model, "so far")
    draw_series(panels[1], dates[1:], np.diff(deaths), np.diff(model), "per day")
    panels[0].legend()
    if towns:
        numbers["deaths by province, R^2"] = draw_provinces(panels[2], result, pd.read_csv(towns))
    else:
        print(f"{folder} has no {TOWNS}, so the deaths by province are not tested.")
    figure.savefig(out / "deaths.png", dpi=150)
    return numbers


def main(out: Path = OUT, small: bool = False, data: Path | None = None):
    """Write the figures to --out. With --small, a quick and coarse version.

    --data is a folder with the public data files.
    """
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    result = sd.solve(
        sd.load(CASE, {"mesh.file": sd.load("region").to_dict()["mesh"]["file"]} if small else {})
    )
    draw_spread(result, out / "maps.png")
    numbers = {"deaths": result.totals["d"][-1], "infections": sum(result.totals[name][-1] for name in "ird")}
    if data is None:
        print("Give --data FOLDER to compare with the data: the manual's page on Lombardy lists the files.")
    else:
        numbers |= against_data(result, data, out)
    table = pd.DataFrame(numbers.items(), columns=["quantity", "value"])
    print(table.to_string(index=False, float_format="{:.6g}".format))
    return numbers


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
