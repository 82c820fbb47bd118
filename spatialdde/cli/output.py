"""Where the commands write, and how they print."""

from __future__ import annotations

import json
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialdde.display import Shown, Table, as_json, as_text
from spatialdde.files import write_text
from spatialdde.phrases import for_shell

if TYPE_CHECKING:
    from spatialdde.case.case import Case


def out_folder(out: Path | None, case: Case, study: str = "") -> Path:
    """Where a command writes: `--out`, or else runs/NAME for a run and runs/NAME-STUDY for a study."""
    return out or Path("runs") / (f"{case.name}-{study}" if study else case.name)


def own_command() -> str:
    """What to type to start this program again, which may not be on the PATH."""
    if shutil.which("spatialdde"):
        return "spatialdde"
    is_script = Path(sys.argv[0]).stem == "spatialdde"
    program = sys.argv[0] if is_script else sys.executable
    return for_shell(program) + ("" if is_script else " -m spatialdde")


def say(message: str) -> None:
    """Tell the user something that is not the result."""
    print(message, file=sys.stderr)


def print_json(result: Any) -> None:
    print(json.dumps(as_json(result), indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(as_text([Table(header, rows)], fitted=True))


def show(result: Shown) -> None:
    """Without its warnings, which have gone to standard error."""
    print(as_text(result._parts(), fitted=True))


def finish(result: Shown, summary: Mapping[str, Any], files: Sequence[Path], as_json: bool) -> None:
    if as_json:
        print_json({"format": 1, **summary, "files": files})
    else:
        show(result)
        print("\nWritten: " + ", ".join(map(str, files)))


def write_table(path: Path, rows: Iterable[Sequence[Any]]) -> Path:
    write_text(path, "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def write_fields(case: Case, fields: Mapping[str, Any], path: Path) -> list[Path]:
    """As a VTU file, if the case has a mesh."""
    from spatialdde.mesh.write import write_mesh

    if case.mesh is None:
        return []
    write_mesh(replace(case.mesh, point_data=fields), path)
    return [path]
