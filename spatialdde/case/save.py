"""Writing a case as TOML."""

from __future__ import annotations

import os
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from spatialdde.case.bundled import BUNDLED
from spatialdde.case.overrides import Tables, path_entries
from spatialdde.case.schema.tables import FORMAT
from spatialdde.files import write_text

if TYPE_CHECKING:
    from spatialdde.case.case import Case


def relocated(tables: Tables, old_folder: Path, new_folder: Path | None) -> Tables:
    """Change the paths in `tables` to start from `new_folder`, or to be absolute."""
    for table, key in path_entries(tables):
        path = (old_folder / table[key].replace("\\", "/")).resolve()
        if new_folder is not None and path.anchor == new_folder.resolve().anchor:
            path = Path(os.path.relpath(path, new_folder.resolve()))
        table[key] = path.as_posix()
    return tables


def save_case(case: Case, path: Path, own_mesh: str | None = None) -> None:
    """With `own_mesh`, a mesh that came from files is stored under that name, and the case stands alone."""
    tables: Tables = {"format": FORMAT} | case.to_dict()
    fields = _take_python_values(case, tables)
    mesh_table = tables.get("mesh", {})
    sources = [Path(table[key]) for table, key in path_entries({"mesh": mesh_table})]
    from_python = bool(fields) or not isinstance(mesh_table.get("file", ""), str)
    # A path into the installed package would not outlive an upgrade.
    unsafe = any(own_mesh or source.is_relative_to(BUNDLED / "meshes") for source in sources)
    if case.mesh is not None and (from_python or unsafe):
        from spatialdde.mesh.write import write_mesh

        mesh_path = path.resolve().with_name(own_mesh or f"{path.stem}-mesh.vtu")
        write_mesh(replace(case.mesh, point_data={**case.mesh.point_data, **fields}), mesh_path)
        tables["mesh"] = {"file": str(mesh_path)}
        kind = {"periodic": ["xy"[axis] for axis in case.mesh.periodic], "symmetry": case.mesh.symmetry}
        tables["mesh"] |= {key: value for key, value in kind.items() if value}
    for table, key in path_entries({} if own_mesh else {"fit": tables.get("fit", {})}):
        if Path(table[key]).is_relative_to(BUNDLED / "meshes"):
            table[key] = str(
                shutil.copyfile(table[key], path.resolve().with_name(f"{path.stem}-coarse-mesh.vtu"))
            )
    data = tables.pop("data", None) if own_mesh else None  # stays absolute, as a run folder may move
    tables = relocated(tables, Path(), path.parent) | ({"data": data} if data else {})
    write_text(path, tomli_w.dumps(tables) if own_mesh else _with_comments(tables, case.origin.text))


def _with_comments(tables: Tables, original: str) -> str:
    """The original text, edited only where it differs from `tables`."""
    import tomlkit

    def update(old: Any, new: Tables, inline: bool) -> None:
        for key in [key for key in old if key not in new]:
            del old[key]
        for key, value in new.items():
            if isinstance(value, dict) and isinstance(old.get(key), dict):
                update(old[key], value, inline or key in ("parameters", "initial", "history"))
            elif key not in old or old[key] != value:
                old[key] = _inline(value) if inline and isinstance(value, dict) else value

    def _inline(table: Tables) -> Any:
        entry = tomlkit.inline_table()
        entry.update(table)
        return entry

    document = tomlkit.parse(original)
    update(document, tables, False)
    text = tomlkit.dumps(document)
    return text if original and tomllib.loads(text) == tables else tomli_w.dumps(tables)


def _take_python_values(case: Case, tables: Tables) -> dict[str, np.ndarray]:
    """Replace each array by the name of a mesh field, and each function of time by a note of its loss."""
    values, fields = case.equations.values, {}
    groups = {name: tables.get(name, {}) for name in ("parameters", "initial", "history")}
    for tag, conditions in tables.get("boundary", {}).items():
        groups[f"boundary.{tag}"] = conditions
        groups |= {
            f"boundary.{tag}.{name}": entry for name, entry in conditions.items() if isinstance(entry, dict)
        }
    taken = {
        *case.equations.scope.used,
        *case.equations.scope.parameters,
        *(case.mesh.point_data if case.mesh else ()),
    }
    for prefix, entries in groups.items():
        for name, entry in entries.items():
            key = f"{prefix}.{name}"
            if key in values.functions and callable(entry):
                entries[name] = {"function": getattr(entry, "__name__", type(entry).__name__)}
            elif key in values.fields:
                entries[name] = f"{prefix.partition('.')[0]}_{name}"
                while entries[name] in taken or entries[name] in fields:
                    entries[name] += "_"
                fields[entries[name]] = values.fields[key]
            elif callable(entry) or isinstance(entry, np.ndarray):
                entries[name] = values.inputs[key]
    return fields
