"""Reproduce the fitted values of the case `lombardy`, or its forecast, from a start that knows no fit.

python scripts/calibrate_lombardy.py [--data FOLDER] [--forecast] [--store] [--out FOLDER]
"""

from __future__ import annotations

import argparse
import datetime
import warnings
from pathlib import Path

import tomlkit

import spatialdde as sd
from spatialdde.cli.output import print_table
from spatialdde.files import write_text
from spatialdde.plots.canvas import save_figure
from spatialdde.plots.fit import plot_comparisons

CASE = Path(__file__).resolve().parents[1] / "cases" / "lombardy.toml"
START = {"crowding": 0, "nu_i": 2, "sigma": 5, "case_fatality": 0.2, "reported": 0.1}
START |= {"beta.values": [0.3, 0.2, 0.1, 0.1, 0.1]}
SEED = 100
LAST_FITTED, LAST_FORECAST = datetime.date(2020, 4, 15), datetime.date(2020, 5, 3)


def unfitted(case: sd.Case) -> sd.Case:
    seeds = {f"cases_{province}": SEED for province in case.mesh.regions}
    return case.set({f"parameters.{name}": value for name, value in (START | seeds).items()})


def for_forecast(case: sd.Case) -> sd.Case:
    """The last contact rate begins on 3 May, so the forecast does without it."""
    beta = {key: entries[:-1] for key, entries in case.to_dict()["parameters"]["beta"].items()}
    return case.set({"parameters.beta": beta, "time.end": LAST_FORECAST, "fit.until": LAST_FITTED})


def store(values: dict[str, float], path: Path) -> None:
    """Change only the numbers of the file, to four digits."""
    document = tomlkit.parse(path.read_text(encoding="utf-8"))
    for name, value in values.items():
        name, _, index = name.partition(".values.")
        holder, key = (
            (document["parameters"][name]["values"], int(index)) if index else (document["parameters"], name)
        )
        holder[key] = float(f"{value:.4g}")
    write_text(path, tomlkit.dumps(document))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--data", type=Path, help="a folder with the two files; by default they are downloaded"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/lombardy-calibration"))
    parser.add_argument("--workers", type=int, help="at most this many processes")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--forecast", action="store_true", help="fit to 15 April, and forecast to 3 May")
    choice.add_argument("--store", action="store_true", help="write the values into cases/lombardy.toml")
    options = parser.parse_args()
    stored = sd.load(CASE)
    case = for_forecast(unfitted(stored)) if options.forecast else unfitted(stored)
    warnings.simplefilter("ignore", sd.RunWarning)  # printed below
    try:
        found = sd.fit(case, data=options.data, out=options.out, workers=options.workers, progress=True)
    except (sd.InputError, sd.SolveError) as error:
        parser.exit(2 if isinstance(error, sd.InputError) else 3, f"error: {error}\n")
    save_figure(plot_comparisons(found.case, found.comparisons), options.out / "fit.png")
    before = stored.equations.values.inputs
    print_table(
        ["parameter", "stored", "fitted", "standard error"],
        (
            (name, before[f"parameters.{name}"], f"{value:.4g}", f"{found.standard_errors[name]:.2g}")
            for name, value in found.parameters.items()
        ),
    )
    for what, errors in (("fitted", found.relative_l2), ("forecast", found.holdout_relative_l2)):
        for name, error in errors.items():
            print(f"{name}, {what}: relative L2 error {error:.2%}")
    deaths = found.comparisons[0]
    print(f"Deaths at the end: {deaths.model[-1]:,.0f}, against {deaths.series.values[-1]:,.0f} reported.")
    for warning in found.warnings:
        print(f"Warning: {warning}")
    if found.status != "done":
        parser.exit(3)
    if options.store:
        store(found.parameters, CASE)


if __name__ == "__main__":
    main()
