"""`spatialdde.report`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from spatialdde.errors import InputError, suggest
from spatialdde.plots.canvas import FORMATS, save_figure, writing
from spatialdde.plots.report.contents import MOST_SPECIES, Contents, choose_contents
from spatialdde.plots.report.figures import curves_figure, field_figure, write_gif
from spatialdde.plots.report.page import render_page
from spatialdde.plots.results import check_species
from spatialdde.results.folder import FIGURES
from spatialdde.results.result import Result, open_run

if TYPE_CHECKING:
    from spatialdde.inference.data.download import DataPaths


@dataclass(frozen=True)
class Report:
    """Made by `report`: the paths of the `page` and the `figures`, and `notes` on what they leave out."""

    page: Path
    figures: tuple[Path, ...]
    notes: tuple[str, ...]


def report(
    run: Result | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    data: DataPaths = None,
    species: str | Sequence[str] = (),
    scale: Literal["auto", "linear", "log"] = "auto",
    figures: Literal["png", "svg", "pdf", "none"] = "png",
    gif: bool = False,
    download: bool = False,
) -> Report:
    """Write report.html and report-figures/ for `run`, a result or a run folder.

    out       the folder to write to; by default the run's own
    data      observations, instead of the file that the case names
    species   those to draw figures of; the page opens on the first. By default the infected, or the first.
    scale     of the colours: "auto", "linear" or "log"
    figures   their format: "png", "svg", "pdf" or "none"
    gif       also write an animation of each of `species`
    download  fetch the case's data from their addresses; otherwise nothing is downloaded
    """
    _check_choice("scale", scale, ("auto", "linear", "log"))
    _check_choice("figures", figures, (*FORMATS, "none"))
    result = run if isinstance(run, Result) else open_run(Path(run))
    folder = result.folder if out is None else Path(out)
    if folder is None:
        raise InputError('out: this result is in memory only. Name a folder, as in report(result, "report").')
    wanted = list(dict.fromkeys([species] if isinstance(species, str) else species))
    check_species(result, wanted)
    if len(wanted) > MOST_SPECIES:
        raise InputError(f"species: a report draws at most {MOST_SPECIES}, not {len(wanted)}. Name fewer.")
    contents = choose_contents(result, wanted, None if scale == "auto" else scale, data, download)
    if gif and contents.film is None:
        cause = contents.field_notes[0] if contents.field_notes else "This run has no mesh."
        raise InputError(f"gif: there are no fields to animate, so leave it out. {cause}")
    page, text = folder / "report.html", render_page(contents)
    with writing(page) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace", newline="")
    files = tuple(_write_figures(contents, wanted or contents.species[:1], folder / FIGURES, figures, gif))
    return Report(page, files, (*contents.data_notes, *contents.field_notes))


def _check_choice(option: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f'{option}: cannot be "{value}". {suggest(str(value), choices)}')


def _write_figures(
    contents: Contents, species: list[str], folder: Path, suffix: str, gif: bool
) -> Iterator[Path]:
    result, film, stills = contents.result, contents.film, suffix != "none"
    case = result.case
    if stills and contents.totals:
        yield save_figure(curves_figure(case, result.times, contents.totals), folder / f"totals.{suffix}")
    compared = [
        curves for name, curves in contents.regions.items() if curves[0].observed and name not in species
    ]
    for number, curves in enumerate(compared if stills else (), 1):
        yield save_figure(
            curves_figure(case, result.times, curves), folder / f"regions-data-{number}.{suffix}"
        )
    for name in species:
        stem = _file_stem(name, case.species)
        if stills and name in contents.regions:
            figure = curves_figure(case, result.times, contents.regions[name])
            yield save_figure(figure, folder / f"regions-{stem}.{suffix}")
        if film is None:
            continue
        spacing = contents.spacing or film.spacings[name]
        if stills:
            yield save_figure(field_figure(case, film, name, spacing), folder / f"field-{stem}.{suffix}")
        if gif:
            yield write_gif(folder / f"field-{stem}.gif", case, film, name, spacing)


def _file_stem(name: str, species: Sequence[str]) -> str:
    """Numbered where a disk that ignores case would mix up `i` and `I`, or the name is too long for one."""
    stem = name[:40]
    alike = sum(other[:40].casefold() == stem.casefold() for other in species)
    return stem if alike == 1 else f"{stem}-{species.index(name) + 1}"
