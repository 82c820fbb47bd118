"""Finding and reading cases."""

import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spatialdde.case.bundled import case_path
from spatialdde.case.case import Case, Origin
from spatialdde.case.overrides import Tables, changed, plain
from spatialdde.errors import InputError, RunWarning
from spatialdde.files import read_noted_text, read_text


def load(source: str | Path | Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Case:
    """A case from `source`: a TOML file, a bundled case's name, or a dictionary of the same tables.

    `changes` are made before the case is checked, as by `Case.set`. In a dictionary, initial values,
    histories and parameters may also be arrays or functions, and `mesh` may be a mesh object.
    """
    if isinstance(source, Mapping):
        tables, origin = plain(dict(source)), Origin("case", "case", Path.cwd())
    else:
        path = case_path(source)
        label = str(source) if path == Path(source) else path.name
        text, notes = read_noted_text(path, has_option=False)
        for note in notes:
            warnings.warn(note, RunWarning, stacklevel=2)
        origin = Origin(path.stem, label, path.resolve().parent, text)
        tables = _parsed(origin.text, path)
    with origin.named_errors():
        case = Case(changed(tables, changes) if changes else tables, origin)
    case.refuse_stray_parameters(tables)
    return case


def read_tables(path: Path) -> Tables:
    return _parsed(read_text(path), path)


def _parsed(text: str, path: Path) -> Tables:
    try:
        return plain(tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path}: tables or lists are nested too deeply to be a case.") from None
    except ValueError as error:
        remedy = 'Check that line; an expression needs straight quotes, as in "1/32".'
        if "\\" in text and ("scape" in str(error) or "hex" in str(error)):
            remedy = "Write a Windows path in single quotes, or with / for \\."
        raise InputError(f"{path}: is not valid TOML: {error}. {remedy}") from None
