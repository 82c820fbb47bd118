"""Run the outbreak of region.toml and draw its totals and its spread.

python cases/region.py [--mesh region.vtu] [--out figures]
"""

from __future__ import annotations

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import spatialdde as sd


def main(arguments: list[str] | None = None) -> sd.Result:
    parser = argparse.ArgumentParser(description="Draw an outbreak in a region.")
    parser.add_argument("--mesh", type=Path, help="a mesh with the field population; by default, Lombardy")
    parser.add_argument("--out", type=Path, default=Path("figures"))
    options = parser.parse_args(arguments)
    case = sd.load(Path(__file__).with_suffix(".toml"))
    result = sd.solve(case.set({"mesh.file": str(options.mesh.resolve())}) if options.mesh else case)

    figure = Figure(figsize=(11, 8.5), layout="constrained")
    totals, *maps = figure.subplots(2, 2).flat
    for species, values in result.totals.items():
        totals.plot(result.times, values, label=species)
    totals.set(xlabel="days", ylabel="people")
    totals.legend()
    mesh = result.case.mesh
    peak = int(result.totals["i"].argmax())
    for ax, index in zip(maps, (3 * peak // 4, peak, min(3 * peak // 2, len(result.times) - 1)), strict=True):
        day = result.times[index]
        share = 100 * result.field("i", t=day) / sum(result.field(name, t=day) for name in "sird").clip(1e-9)
        colours = ax.tripcolor(*mesh.points.T, mesh.cells, share, shading="gouraud", vmin=0, vmax=60)
        ax.set(title=f"day {day:g}", xlabel="km", ylabel="km", aspect="equal")
        figure.colorbar(colours, label="infected (%)")
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "region.png", dpi=120)
    print(f"{result.totals['i'][peak]:,.0f} infected at the peak, on day {result.times[peak]:g}.")
    print(f"Wrote {options.out / 'region.png'}.")
    return result


if __name__ == "__main__":
    main()
