"""Draw docs/lombardy.png: the infected of the bundled case `lombardy`, as a row of maps over time."""

import argparse
import io
from pathlib import Path

from PIL import Image

import spatialdde as sd
from spatialdde.plots.canvas import field_unit, new_figure, time_text
from spatialdde.plots.fields import add_colour_bar, draw_field
from spatialdde.plots.report.film import read_film

MAPS = 5


def draw(result, path):
    case, film = result.case, read_film(result, ["i"])
    reel = film.reels["i"]
    scale = reel.scale("log")
    figure, panels = new_figure(1, MAPS, panel=(2.3, 2.25))
    for ax, frame in zip(panels, film.moments("i", "log", MAPS), strict=True):
        draw_field(ax, film.mesh, reel.values[frame], scale=scale, colour_bar=False)
        ax.set_title(time_text(case, film.times[frame]), fontsize=11)
        ax.set_axis_off()
    bar = add_colour_bar(panels, scale)
    bar.set_label(f"infected\n({field_unit(case, 'i')})", fontsize=9)
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=140)
    # A palette keeps the file small.
    picture = Image.open(full).convert("RGB").quantize(255, Image.Quantize.MEDIANCUT, kmeans=1)
    picture.save(path, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", type=Path, help="a finished run's folder, instead of solving again")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "lombardy.png")
    options = parser.parse_args()
    draw(sd.open_run(options.run) if options.run else sd.solve(sd.load("lombardy")), options.out)
    print(f"Wrote {options.out} ({options.out.stat().st_size / 1000:.0f} kB).")
