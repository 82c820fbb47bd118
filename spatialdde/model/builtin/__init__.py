"""The built-in models: one TOML file each, with a `[model]` table and default `[parameters]`."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from spatialdde.errors import InputError, suggest

_FOLDER = Path(__file__).parent


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


@cache
def builtin_model(name: str) -> dict[str, Any]:
    if name not in builtin_names():
        raise InputError(
            f'[model] name: there is no built-in model "{name}". {suggest(name, builtin_names())}'
        )
    return tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
