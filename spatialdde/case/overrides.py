"""Changing the tables of a case by dotted keys."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from spatialdde.errors import InputError

Tables = dict[str, Any]
_WITH_PATHS = (("mesh",), ("data",), ("fit",), ("kernels",))
_NODAL_TABLES = ("parameters", "initial", "history")
# Setting a key removes the keys that would contradict it.
_REPLACES = {
    ("mesh", "file"): ("interval", "rectangle", "cells"),
    ("mesh", "interval"): ("file", "rectangle"),
    ("mesh", "rectangle"): ("file", "interval"),
    ("output", "every"): ("times",),
    ("output", "times"): ("every",),
}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE pairs, where a value is TOML or else a string."""
    changes = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f'--set {setting}: must be KEY=VALUE, as in "parameters.sigma=10".')
        changes[key] = parse_value(text)
    return changes


def parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\d+\.?|\.\d+)([eE][-+]?\d+)?", text) else text


def key_parts(key: str) -> list[str]:
    """Entries of a list are counted from 0: `parameters.beta.values.1` or `parameters.beta.values[1]`."""
    return [part.strip('"') for part in re.sub(r"\[(\d+)\]", r".\1", key).split(".")]


def plain(value: Any, path: tuple[str, ...] = ()) -> Any:
    """A private copy in the types that TOML gives. Nodal arrays, functions and meshes stay what they are."""
    if isinstance(value, np.ndarray) and value.ndim and len(path) == 2 and path[0] in _NODAL_TABLES:
        frozen = value.copy()
        frozen.flags.writeable = False
        return frozen
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist(), path)
    if isinstance(value, PurePath):
        return str(value)
    if path == ("mesh",) and value is not None and not isinstance(value, dict):
        return {"file": value}
    if isinstance(value, dict):
        return {str(key): plain(item, (*path, str(key))) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, (*path, "")) for item in value]
    return value


def changed(tables: Tables, changes: Mapping[str, Any]) -> Tables:
    """A value of None removes its key. A path that exists from the working folder is taken from there."""
    result = plain(tables)
    for key, value in changes.items():
        *parents, last = key_parts(key)
        holder: Any = result
        for part in parents:
            holder = (
                holder.setdefault(part, {}) if isinstance(holder, dict) else holder[_index(holder, part, key)]
            )
        entry = {last: plain(value, (*parents, last))}
        for table, name in path_entries(entry, tuple(parents)):
            if Path(table[name]).exists():
                table[name] = str(Path(table[name]).resolve())
        if not isinstance(holder, dict):
            holder[_index(holder, last, key)] = entry[last]
        elif value is None:
            holder.pop(last, None)
        else:
            for other in _REPLACES.get((*parents, last), ()):  # type: ignore[arg-type]
                holder.pop(other, None)
            holder[last] = entry[last]
    return result


def path_entries(tables: Tables, path: tuple[str, ...] = ()) -> Iterator[tuple[Tables, str]]:
    """The table and the key of every entry that holds a path."""
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from path_entries(value, (*path, key))
        elif key in ("file", "table") and isinstance(value, str) and path[:1] in _WITH_PATHS:
            yield tables, key


def _index(holder: Any, part: str, key: str) -> int:
    if not isinstance(holder, list):
        raise InputError(
            f'cannot set "{key}": what stands before ".{part}" is a single value. Set that instead.'
        )
    if not part.isdecimal() or int(part) >= len(holder):
        raise InputError(f'cannot set "{key}": the list has the entries 0 to {len(holder) - 1}.')
    return int(part)
