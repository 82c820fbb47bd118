"""The outbreak of region.toml: its totals, and the share infected before, at and after the peak."""

from pathlib import Path

from study import launch

import spatialdde as sd
from spatialdde.plots.canvas import new_figure, save_figure, time_text
from spatialdde.plots.fields import add_colour_bar, draw_field, scale_of


def main(out, small, mesh=None):
    changes = {"mesh.file": str(Path(mesh).resolve())} if mesh else {}
    case = sd.load(Path(__file__).with_suffix(".toml"), changes | ({"time.step": 1} if small else {}))
    result = sd.solve(case)
    save_figure(result.plot(), out / "totals.png")
    peak = int(result.totals["i"].argmax())
    days = result.times[[3 * peak // 4, peak, min(3 * peak // 2, len(result.times) - 1)]]
    draw_spread(result, days, out / "spread.png")
    print(f"{result.totals['i'][peak]:,.0f} infected at the peak, on day {result.times[peak]:g}.")
    return {name: (totals[0], totals[-1]) for name, totals in result.totals.items()}


def draw_spread(result, days, path):
    people = [sum(result.field(name, t=day) for name in result.case.species) for day in days]
    shares = [100 * result.field("i", t=day) / n.clip(1e-9) for day, n in zip(days, people, strict=True)]
    scale = scale_of(shares, "linear")
    figure, panels = new_figure(1, len(days), title=result.case.title, panel=(4.0, 4.2), share_y=True)
    for ax, day, share in zip(panels, days, shares, strict=True):
        draw_field(ax, result.case.mesh, share, scale=scale, colour_bar=False)
        ax.set_title(time_text(result.case, day))
    add_colour_bar(panels, scale, "infected (%)")
    save_figure(figure, path)


if __name__ == "__main__":
    launch(main, mesh="a mesh in km with the field population; by default, Lombardy")
