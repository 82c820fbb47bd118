"""Reading the files of "flows" kernels into a case's tables, so that the case stands alone from then on."""

from pathlib import Path
from typing import Any

from spatialdde.case.overrides import Tables
from spatialdde.errors import InputError

COLUMNS = ("origin", "destination", "share")
_OPTIONS = ("sheet", "header_line", "decimal", "encoding")


def with_flows_read(tables: Tables, folder: Path) -> Tables:
    kernels = tables.get("kernels")
    for name, kernel in kernels.items() if isinstance(kernels, dict) else ():
        path = kernel.get("file", kernel.get("table")) if isinstance(kernel, dict) else None
        if isinstance(path, str) and kernel.get("type") == "flows":
            try:
                rows = _rows(folder / path, {key: kernel[key] for key in _OPTIONS if key in kernel})
            except InputError as error:
                raise InputError(f"[kernels.{name}] table: {error}") from None
            rest = {key: value for key, value in kernel.items() if key not in ("file", *_OPTIONS)}
            tables = tables | {"kernels": tables["kernels"] | {name: rest | {"table": rows}}}
    return tables


def _rows(path: Path, options: dict[str, Any]) -> list[list[Any]]:
    from spatialdde.tables import read_table

    table = read_table(path, **options)
    origins, destinations, shares = table.text("origin"), table.text("destination"), table.numbers("share")
    for row in (~(shares >= 0)).nonzero()[0][:1]:
        raise InputError(
            f"{table.place(row, 'share')}: is empty or negative. Give a number from 0 up, or remove it."
        )
    return [list(row) for row in zip(origins, destinations, shares.tolist(), strict=True)]
