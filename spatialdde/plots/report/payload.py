"""The numbers that the page's script draws, within a fixed budget of bytes.

A field travels as one byte per node and frame: the number of its colour on the fixed scale. Each frame is
stored as its difference from the one before, modulo 256, which deflates well.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
from matplotlib import ticker

from spatialdde.case.case import Case
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import region_numbers
from spatialdde.plots.canvas import field_unit, length_unit, time_text, time_unit, with_unit
from spatialdde.plots.fields import map_aspect, region_borders
from spatialdde.plots.report.curves import Curve, outline_of
from spatialdde.plots.report.film import Film, Reel, evenly
from spatialdde.plots.scales import Scale, Spacing
from spatialdde.plots.ticks import AmountFormatter, amount_text, date_ticks, range_text

FIELD_BYTES = 5_000_000  # of text, for all frames of all species
_CURVE_POINTS = 40_000  # for all curves


def time_axis(case: Case, last: float) -> dict[str, Any]:
    """From the start to `last`. Times on the page count from the start, which keeps their digits few."""
    timeline = case.timeline
    start, end = timeline.start, last if last > timeline.start else timeline.end
    date = timeline.start_date
    ticks = date_ticks(start, end, date) if date else _round_ticks(start, end, 5)
    return {
        "start": start,
        "span": end - start,
        "ticks": [(t - start, label) for t, label in ticks],
        "label": "" if date else with_unit("t", time_unit(case)),
        "date": date and f"{date.isoformat()}Z",
    }


def curve_entries(case: Case, times: np.ndarray, curves: Sequence[Curve]) -> list[dict[str, Any]]:
    count = sum(1 + bool(curve.observed) for curve in curves)
    most, start = min(2000, _CURVE_POINTS // max(1, count)), case.timeline.start
    entries = []
    for curve in curves:
        kept, (seen_at, seen) = outline_of(curve.values, most), curve.points
        dots = evenly(len(seen), most)
        entry = {"name": curve.name, "region": curve.region, "unit": curve.unit, "colour": curve.colour}
        line = [_short(times[kept] - start), _short(curve.values[kept])]
        entries.append(entry | {"line": line, "dots": [_short(seen_at[dots] - start), _short(seen[dots])]})
    return entries


def film_entry(case: Case, film: Film, spacing: Spacing | None) -> dict[str, Any]:
    """With as many of the film's frames as fit the budget."""
    while True:
        fields = [_field(case, film, name, spacing) for name in film.reels]
        size = sum(len(view["shades"]) for field in fields for view in field["views"].values())
        if size <= FIELD_BYTES or len(film.times) <= 2:
            break
        film = film.taking(evenly(len(film.times), int(0.9 * len(film.times) * FIELD_BYTES / size)))
    return {
        "times": _short(film.times - case.timeline.start),
        "moments": [time_text(case, t) for t in film.times],
        "fields": fields,
        "mesh": _mesh(film.mesh, length_unit(case)),
    }


def _field(case: Case, film: Film, name: str, spacing: Spacing | None) -> dict[str, Any]:
    reel = film.reels[name]
    lowest, highest = range_text(reel.lowest, reel.highest)
    return {
        "name": name,
        "unit": field_unit(case, name),
        "spacing": spacing or film.spacings[name],
        "extent": f"{name} ranges from {lowest} to {highest} over these times.",
        "negative": bool(reel.lowest < 0),
        "views": {
            each: _view(reel, each) | {"story": film.moments(name, each, 6)} for each in get_args(Spacing)
        },
    }


def _view(reel: Reel, spacing: Spacing) -> dict[str, Any]:
    scale, axis = reel.scale(spacing), reel.axis(spacing)
    places, norm = np.linspace(0, 1, 255), scale.norm()
    changes = np.diff(scale.shades(reel.values), axis=0, prepend=np.uint8(0))
    return {
        "shades": _packed(changes),
        "colours": scale.colours()(places, bytes=True).tobytes().hex(),
        "levels": _short(np.asarray(norm.inverse(places)), digits=13),
        "ticks": [(float(norm(value)), label) for value, label in _scale_ticks(scale)],
        "diverging": scale.diverging,
        "used": [float(norm(limit)) for limit in (axis.low, axis.high)],
    }


def _scale_ticks(scale: Scale) -> list[tuple[float, str]]:
    if scale.spacing == "linear":
        return _round_ticks(scale.low, scale.high, 6)
    powers = 10.0 ** np.arange(np.ceil(np.log10(scale.floor)), np.floor(np.log10(scale.high)) + 1)
    values = [*-powers[::-1], 0.0, *powers] if scale.diverging else list(powers)
    return [(value, amount_text(value)) for value in values]


def _round_ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    slack = 1e-9 * (high - low)
    offered = ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    values = [float(value) for value in offered if low - slack <= value <= high + slack]
    return list(zip(values, AmountFormatter().format_ticks(values), strict=True))


def _mesh(mesh: Mesh, unit: str) -> dict[str, Any]:
    """Coordinates run from 0 to 65535 across the mesh."""
    low, size = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    places = (mesh.points - low) / size
    axes = [
        {
            "label": with_unit(name, unit),
            "ticks": [((x - first) / span, label) for x, label in _round_ticks(first, first + span, 5)],
        }
        for name, first, span in zip("xy", low, size, strict=False)
    ]
    entry = {
        "axes": axes,
        "points": _packed(np.rint(65535 * places).astype("<u2")),
        "cells": _packed(mesh.cells.astype("<u4")),
    }
    if mesh.dimension == 1:
        return entry
    return entry | {
        "aspect": map_aspect(mesh),
        "borders": _packed(np.vstack([mesh.outline, region_borders(mesh)]).astype("<u4")),
        "regionOfCell": _packed(region_numbers(mesh).astype("<u4")),
        "regions": [name[:40] for name in list(mesh.regions)[:10_000]],
    }


def _packed(array: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(array.tobytes(), 5)).decode()


def _short(values: np.ndarray, digits: int = 9) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values]
