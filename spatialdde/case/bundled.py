"""The cases that come with the package."""

from __future__ import annotations

import tomllib
from pathlib import Path

from spatialdde.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries cases/ and meshes/ inside the package; a clone has them beside it.
BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent


def bundled_cases() -> dict[str, str]:
    """The title of each, by name."""
    paths = sorted((BUNDLED / "cases").glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")).get("title", "") for path in paths}


def case_path(source: str | Path) -> Path:
    """A file if there is one, or else the bundled case of that name."""
    path = Path(source)
    if path.is_file() or path.suffix == ".toml":
        return path
    names = bundled_cases()
    if str(source) in names:
        return BUNDLED / "cases" / f"{source}.toml"
    if Path(f"{source}.toml").is_file():
        return Path(f"{source}.toml")
    raise InputError(f"{source}: is neither a case file nor a bundled case. {suggest(str(source), names)}")
