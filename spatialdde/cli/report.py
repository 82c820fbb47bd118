"""`spatialdde report`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from spatialdde.cli.options import JsonOption, OutOption
from spatialdde.cli.output import own_command, print_json, say
from spatialdde.phrases import for_shell


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    out: OutOption = None,
    data: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Observations to draw, instead of the case's own file."),
    ] = None,
    species: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Those to draw figures of. By default the infected, or the first."),
    ] = None,
    scale: Annotated[str, typer.Option(metavar="auto|linear|log", help="The scale of the colours.")] = "auto",
    figures: Annotated[str, typer.Option(metavar="png|svg|pdf|none", help="The figures' format.")] = "png",
    gif: Annotated[bool, typer.Option("--gif", help="Also animate the fields.")] = False,
    download: Annotated[
        bool, typer.Option("--download", help="Fetch the case's data, and draw them.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a run's web page and figures, by default into its folder."""
    from spatialdde.plots.report.write import report

    names = [name.strip() for entry in species or () for name in entry.split(",")]
    written = report(
        folder,
        out,
        data=data,
        species=names,
        scale=cast(Any, scale),
        figures=cast(Any, figures),
        gif=gif,
        download=download,
    )
    for note in written.notes:
        if note.endswith("--download"):
            say(f"{note.partition(':')[0]}: {own_command()} report {for_shell(folder)} --download")
        else:
            say(f"note: {note}")
    if as_json:
        print_json(asdict(written))
        return
    for path in written.figures:
        print(f"Figure: {path}")
    print(f"Report: {written.page}")
