"""An outbreak in a region: its totals, and the share infected before, at and after the peak."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import typer

import spatialdde as sd

CASE = Path(__file__).with_suffix(".toml")
OUT = Path("figures") / CASE.stem


def main(out: Path = OUT, small: bool = False, mesh: Path | None = None):
    """Write the figures to --out. With --small, a quick and coarse version.

    --mesh is a mesh in km with the field population; by default, Lombardy.
    """
    out.mkdir(parents=True, exist_ok=True)
    print(f"The figures go to {out}.")
    changes = {"mesh.file": str(mesh.resolve())} if mesh else {}
    case = sd.load(CASE, changes | ({"time.step": 1} if small else {}))
    result = sd.solve(case)
    result.plot().savefig(out / "totals.png", dpi=150)
    peak = int(result.totals["i"].argmax())
    days = result.times[[3 * peak // 4, peak, min(3 * peak // 2, len(result.times) - 1)]]
    draw_spread(result, days, out / "spread.png")
    print(f"{result.totals['i'][peak]:,.0f} infected at the peak, on day {result.times[peak]:g}.")
    return {name: (totals[0], totals[-1]) for name, totals in result.totals.items()}


def draw_spread(result, days, path):
    people = [sum(result.field(name, t=day) for name in result.case.species) for day in days]
    shares = [100 * result.field("i", t=day) / n.clip(1e-9) for day, n in zip(days, people, strict=True)]
    mesh, scale = result.case.mesh, {"vmin": 0, "vmax": max(share.max() for share in shares)}
    figure, panels = plt.subplots(1, len(days), figsize=(4.0 * len(days), 4.2), layout="constrained")
    figure.suptitle(result.case.title)
    for ax, day, share in zip(panels, days, shares, strict=True):
        colours = ax.tripcolor(*mesh.points.T, share, triangles=mesh.cells, shading="gouraud", **scale)
        ax.set(title=f"day {day:g}", aspect="equal", xlabel="km")
    figure.colorbar(colours, ax=panels, label="infected (%)", shrink=0.8)
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    try:
        typer.run(main)
    except (sd.InputError, sd.SolveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, sd.SolveError) else 2)
