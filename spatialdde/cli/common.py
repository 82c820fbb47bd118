"""Options and printing that the commands share."""

from __future__ import annotations

import json
import math
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from spatialdde.case.case import Case

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or a bundled case's name.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the case, as in parameters.sigma=10."),
]
OutOption = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace earlier output.")]


def load_case(source: str, settings: Sequence[str] | None) -> Case:
    from spatialdde.case.load import load
    from spatialdde.case.overrides import parse_settings

    return load(source, parse_settings(settings or ()))


def out_folder(out: Path | None, case: Case, study: str = "") -> Path:
    """Where a command writes: `--out`, or else runs/NAME for a run and runs/NAME-STUDY for a study."""
    return out or Path("runs") / (f"{case.name}-{study}" if study else case.name)


def own_command() -> str:
    """What to type to start this program again, which may not be on the PATH."""
    if shutil.which("spatialdde"):
        return "spatialdde"
    is_script = Path(sys.argv[0]).stem == "spatialdde"
    program = sys.argv[0] if is_script else sys.executable
    return (f'"{program}"' if " " in program else program) + ("" if is_script else " -m spatialdde")


def say(message: str) -> None:
    """Tell the user something that is not the result."""
    print(message, file=sys.stderr)


def print_json(result: Any) -> None:
    print(json.dumps(_plain(result), indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*(_cell(value) for value in row))
    width = None if sys.stdout.isatty() else 1000  # a pipe gets whole lines
    for column in table.columns:
        column.overflow = "fold"
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.6g}"
    return "" if value is None else str(value)


def _plain(value: Any) -> Any:
    """JSON has no arrays, paths or non-finite numbers."""
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
