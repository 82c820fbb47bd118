"""`spatialdde r0`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialdde.cli.options import AtOption, JsonOption, OutOption, SetOption, load_case, parse_state
from spatialdde.cli.output import out_folder, print_json, show
from spatialdde.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from spatialdde.analysis.reproduction.number import ReproductionNumber
    from spatialdde.case.case import Case
    from spatialdde.results.result import Result


def r0(
    source: Annotated[
        str, typer.Argument(metavar="CASE", help="A case file, a bundled case's name, or a run's folder.")
    ],
    at: AtOption = None,
    times: Annotated[
        list[str] | None,
        typer.Option(
            "--time", metavar="TIME", help="A time or date; repeatable. Default: the start, or all outputs."
        ),
    ] = None,
    run: Annotated[
        bool, typer.Option("--run", help="Simulate the case, and follow the number along it.")
    ] = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """The reproduction number: local, with diffusion, and over time."""
    from spatialdde.analysis.reproduction.number import reproduction_number

    state = parse_state(at)
    if run and state:
        raise InputError("--at: a run has its own states. Leave out --at or --run.")
    found = reproduction_number(_subject(source, settings, run), at=state, t=times or None)
    columns = found._columns()
    files = _write(found, columns, out_folder(out, found.case, "r0"))
    if as_json:
        summary = {"r0": found.value, "infected": list(found.case.equations.infections)}
        remarks = {"warnings": found.warnings, "notes": found.notes, "files": files}
        print_json({"format": 1, **summary, **columns, **remarks})
    else:
        show(found)
        print("\nWritten: " + ", ".join(map(str, files)))


def _subject(source: str, settings: list[str] | None, run: bool) -> Case | Result:
    from spatialdde.results.result import open_run

    if (Path(source) / "summary.json").is_file():
        if settings:
            raise InputError(f"--set: {source} is a finished run. Give its case.toml with --run instead.")
        return open_run(source)
    case = load_case(source, settings)
    if not run or not case.equations.infections:
        return case
    from spatialdde.solver.solve import solve

    return solve(case.set({"output.fields": True}), progress=True)


def _write(found: ReproductionNumber, columns: dict[str, np.ndarray], folder: Path) -> list[Path]:
    from spatialdde.files import write_text
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.reproduction import plot_reproduction

    files = [save_figure(plot_reproduction(found), folder / "r0.png"), folder / "r0.csv"]
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    lines = [["t", "r0", *list(columns)[2:]], *(map(repr, row) for row in rows)]
    write_text(files[1], "".join(",".join(line) + "\n" for line in lines))
    if found.case.mesh is not None:
        from dataclasses import replace

        from spatialdde.mesh.write import write_mesh

        fields = {"local_r0": found.local[0], "profile": found.profile[0]}
        fields |= {
            f"local_r0 t={t:.10g}": each for t, each in zip(found.times[1:], found.local[1:], strict=True)
        }
        files.append(folder / "r0.vtu")
        write_mesh(replace(found.case.mesh, point_data=fields), files[-1])
    return files
