"""The figures and the GIF that come with a report. Colour scales are fixed over time."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spatialdde.case.case import Case
from spatialdde.plots import canvas
from spatialdde.plots.canvas import field_unit, length_unit, plain, time_text, with_unit
from spatialdde.plots.fields import add_colour_bar, draw_field, draw_space_time, map_aspect, subdivided
from spatialdde.plots.report.curves import Curve, outline_of
from spatialdde.plots.report.film import Film
from spatialdde.plots.scales import Scale, Spacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GIF_SECONDS = 9


def curves_figure(case: Case, times: np.ndarray, curves: Sequence[Curve]) -> Figure:
    """One panel for each curve, so that each has its own scale."""
    columns = 3 if len(curves) < 10 else 4
    panel = canvas.PANEL if len(curves) <= 4 else (3.7, 2.5)
    figure, panels = canvas.new_panels(len(curves), title=case.title, panel=panel, columns=columns)
    for ax, curve in zip(panels, curves, strict=True):
        kept = outline_of(curve.values, 4000)
        marker = "o" if len(times) == 1 else None
        ax.plot(times[kept], curve.values[kept], color=curve.colour, marker=marker, label="model")
        if len(curve.points[0]):
            ax.plot(*curve.points, "o", color=canvas.INK, markersize=2.5, alpha=0.7, label="data", zorder=1.9)
            canvas.add_legend(ax)
        if curve.region is not None:
            ax.set_title(plain(curve.region), fontsize=10)
        total = case.mesh is not None and curve.region is None and curve.is_a_total
        canvas.label_amount(ax, f"total {curve.name}" if total else curve.name, curve.unit)
        canvas.label_time(ax, case)
        ax.margins(x=0)
    return figure


def field_figure(case: Case, film: Film, species: str, spacing: Spacing) -> Figure:
    """Six maps; on a line, the space-time picture and the profiles at six times."""
    from matplotlib import colormaps

    reel, label = film.reels[species], with_unit(species, field_unit(case, species))
    scale, frames, unit = reel.scale(spacing), film.moments(species, spacing, 6), length_unit(case)
    if film.mesh.dimension == 1:
        figure, (picture, profiles) = canvas.new_figure(1, 2, title=case.title, panel=(5.8, 4.0))
        draw_space_time(picture, case, film.times, reel.values, label=label, scale=scale, mesh=film.mesh)
        profiles.set_prop_cycle(color=colormaps["viridis_r"](np.linspace(0.1, 1, len(frames))))
        for frame in frames:
            draw_field(
                profiles, film.mesh, reel.values[frame], label=label, scale=reel.axis(spacing), unit=unit
            )
            profiles.lines[-1].set_label(plain(time_text(case, film.times[frame])))
        canvas.add_legend(profiles, outside=True)
        return figure
    aspect = map_aspect(film.mesh)
    columns = 2 if aspect < 0.4 else 6 if aspect > 2 else 3
    figure, panels = canvas.new_panels(
        len(frames), title=case.title, panel=_map_size(film, 3.2), columns=columns
    )
    for ax, frame in zip(panels, frames, strict=True):
        draw_field(ax, film.mesh, reel.values[frame], scale=scale, colour_bar=False, unit=unit)
        ax.set_title(plain(time_text(case, film.times[frame])), fontsize=11)
        ax.label_outer()
    add_colour_bar(panels, scale, label)
    return figure


def write_gif(path: Path, case: Case, film: Film, species: str, spacing: Spacing) -> Path:
    """The axes and the colour bar are drawn once, and only the field and its title for each frame."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    reel, mesh = film.reels[species], film.mesh
    panel = (6.4, 4.0) if mesh.dimension == 1 else np.add(_map_size(film, 4.6), (1.2, 0))
    figure, (ax,) = canvas.new_figure(title=case.title, panel=(panel[0], panel[1]))
    label = with_unit(species, field_unit(case, species))
    scale = reel.axis(spacing) if mesh.dimension == 1 else reel.scale(spacing)
    draw_field(ax, mesh, reel.values[0], label=label, scale=scale, unit=length_unit(case))
    title = ax.set_title(plain(time_text(case, film.times[0])), fontsize=11)
    moving = [*ax.collections, *ax.lines, title]
    for artist in moving:
        artist.set_animated(True)
    screen = FigureCanvasAgg(figure)
    palette, pictures = Image.new("P", (1, 1)), []
    palette.putpalette(_gif_colours(scale))
    with canvas.writing(path) as partial:
        screen.draw()
        background = screen.copy_from_bbox(figure.bbox)
        for t, values in zip(film.times, reel.values, strict=True):
            if mesh.dimension == 1:
                ax.lines[0].set_ydata(values[np.argsort(mesh.points[:, 0])])
            else:
                ax.collections[0].set_array(subdivided(mesh, values)[2])
            title.set_text(plain(time_text(case, t)))
            screen.restore_region(background)
            for artist in moving:
                ax.draw_artist(artist)
            picture = Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB")
            pictures.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
        pause = int(np.clip(round(100 * _GIF_SECONDS / len(pictures)), 3, 40)) * 10
        pauses = [pause] * (len(pictures) - 1) + [1500]
        pictures[0].save(partial, "GIF", save_all=True, append_images=pictures[1:], duration=pauses, loop=0)
    return path


def _gif_colours(scale: Scale) -> bytes:
    """One palette for all frames, so that nothing flickers: the scale, greys, and tints of a line."""
    from matplotlib.colors import to_rgb

    field = scale.colours()(np.linspace(0, 1, 210))[:, :3]
    greys = np.linspace([1, 1, 1], [0, 0, 0], 30)
    line = np.linspace(to_rgb(canvas.COLOURS[0]), [1, 1, 1], 15, endpoint=False)
    return np.rint(255 * np.vstack([greys, line, field])).astype(np.uint8).tobytes()


def _map_size(film: Film, side: float) -> tuple[float, float]:
    """A panel for a map as large as a square of that side, with room for its labels."""
    root = map_aspect(film.mesh) ** 0.5
    return min(side / root, 1.7 * side) + 0.6, min(side / root, 1.7 * side) * root**2 + 0.6
