"""The web page. Its template escapes every name, and its policy lets only its own script run."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from spatialdde.case.conditions import conditions
from spatialdde.plots.canvas import time_text, total_unit, with_unit
from spatialdde.plots.report import description, payload
from spatialdde.plots.report.contents import Contents
from spatialdde.plots.ticks import amount_text

if TYPE_CHECKING:
    from spatialdde.results.result import Result

_FOLDER = Path(__file__).parent
_SCRIPTS = ("charts.js", "fields.js", "page.js")
_STATES = {
    "failed": "The solve failed",
    "interrupted": "The run was interrupted",
    "running": "The run was still going when this page was written",
}


def render_page(contents: Contents) -> str:
    result, film = contents.result, contents.film
    case = result.case
    curves = [*contents.totals, *(curve for group in contents.regions.values() for curve in group)]
    numbers: dict[str, Any] = {
        "time": payload.time_axis(case, result.times[-1] if len(result.times) else case.timeline.end),
        "curves": payload.curve_entries(case, result.times, curves),
        "wellMixed": case.mesh is None,
        "film": film and payload.film_entry(case, film, contents.spacing),
        "opening": {"species": contents.species[0], "time": _opening_time(result, contents.species[0])},
    }
    field_notes = list(contents.field_notes)
    if numbers["film"] and len(numbers["film"]["times"]) < len(result.times):
        field_notes.append(
            f"{len(numbers['film']['times']):,} of {len(result.times):,} output times are shown."
        )
    script = "\n".join((_FOLDER / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html").render(
        case=case,
        result=result,
        contents=contents,
        subtitle=_subtitle(result),
        state=_state(result),
        field_notes=field_notes,
        extremes=_extremes(result),
        equations=description.equation_tables(case),
        conditions=conditions(case),
        parameters=description.parameter_table(case),
        solver=description.solver_table(result),
        numbers=numbers,
        style=(_FOLDER / "page.css").read_text(encoding="utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _subtitle(result: Result) -> str:
    case = result.case
    space = "well mixed" if case.mesh is None else f"{case.mesh.dimension}D, {len(case.mesh.points):,} nodes"
    span = f"{time_text(case, case.timeline.start)} to {time_text(case, case.timeline.end)}"
    model = case.spec.model.name and f"model {case.spec.model.name}"
    return " · ".join(filter(None, [span, model, space]))


def _state(result: Result) -> str:
    """Nothing for a run that is done."""
    if result.status == "done":
        return ""
    state = _STATES.get(result.status, f"The run is {result.status}")
    if not len(result.times):
        return f"{state}, and has no output."
    return f"{state}. Its output ends at {time_text(result.case, result.times[-1])}."


def _opening_time(result: Result, species: str) -> float:
    """The peak, or the end where the start is the peak; counted from the start."""
    if not len(result.times):
        return 0.0
    totals = result.totals[species]
    peak = int(np.nan_to_num(totals).argmax())
    return float(
        result.times[peak if totals[peak] > totals[0] + 1e-3 * abs(totals[0]) else -1] - result.times[0]
    )


def _extremes(result: Result) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = []
    for name, values in result.totals.items() if len(result.times) else ():
        first, peak, last = (amount_text(value, 5) for value in (values[0], values.max(), values[-1]))
        moment = time_text(result.case, result.times[values.argmax()])
        rows.append((with_unit(name, total_unit(result.case, name)), first, peak, moment, last))
    return rows
