"""The description of data that is to be put on a mesh."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from spatialdde.errors import InputError
from spatialdde.geo.fields.columns import choose_column
from spatialdde.tables import Table, read_table


@dataclass(frozen=True, kw_only=True)
class FieldSource:
    """Where a field comes from: polygons, a raster or points. The keys are those of `[mesh.fields.NAME]`.

    Counts become a density whose integral is their sum. Values are averaged around each node.
    """

    file: Any = (
        None  # a map, a raster or a table of points; in `mesh_region`, by default the region's own map
    )
    table: str | os.PathLike[str] | None = None  # rows to join to the polygons
    points: Sequence[Sequence[float]] | None = None  # (longitude, latitude, count), in place of a file
    peak_of: str | None = None  # in place of a file: one point, where this field of the mesh is densest
    column: str | None = None  # the attribute or column that holds the numbers
    kind: Literal["count", "value"] = "count"
    join: str | None = None  # "ATTRIBUTE=COLUMN", or one of the two; by default the pair that matches best
    where: Mapping[str, Any] = field(default_factory=dict)  # only the features and rows with these values
    total: float | None = None  # scale the counts to this sum; alone, spread it evenly
    fill: float | None = None  # the value where the source has none
    outside: Literal["nearest", "drop"] | None = None  # what becomes of counts that lie off the mesh
    width: float | None = None  # the standard deviation of the Gaussian round each point, in mesh units
    x: str | None = None  # the columns of a point's longitude and latitude
    y: str | None = None
    crs: str | None = None  # of the source's coordinates
    layer: str | None = None
    band: int | None = None
    sheet: str | None = None  # these three as in `read_table`
    header_line: int | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None  # of a table or a map whose text is not Unicode
    sum: bool = False  # add up the rows of the table that have one code

    def __post_init__(self) -> None:
        if self.kind not in ("count", "value"):
            raise InputError(f'kind: "{self.kind}" is unknown. Use "count" or "value".')
        if self.outside not in (None, "nearest", "drop"):
            raise InputError(f'outside: "{self.outside}" is unknown. Use "nearest" or "drop".')
        for key in ("total", "width"):
            if not 0 <= (getattr(self, key) or 0) < np.inf:
                raise InputError(f"{key}: {getattr(self, key)} is out of range. Give a number from 0 up.")
        self.refuse(
            f'kind = "{self.kind}"', *(("fill",) if self.kind == "count" else ("total", "outside", "sum"))
        )

    def refuse(self, what: str, *keys: str) -> None:
        """An option that would have no effect is more likely a misunderstanding than harmless."""
        for key in keys:
            if (value := getattr(self, key)) is not None and (key not in ("where", "sum") or value):
                raise InputError(f"{key} does not apply to {what}. Remove it.")

    def read_table(self, path: str | os.PathLike[str]) -> Table:
        return read_table(
            path, sheet=self.sheet, header_line=self.header_line, decimal=self.decimal, encoding=self.encoding
        )

    def numbers(self, table: Table, column: str) -> np.ndarray:
        values = table.numbers(column, counts=self.kind == "count")
        if self.kind == "count" and (values < 0).any():
            row = int(np.flatnonzero(values < 0)[0])
            raise InputError(
                f"{table.place(row, column)}: the count {values[row]:g} is negative. "
                'Correct it, or set kind = "value" if these are not counts.'
            )
        return values

    def choose_column(self, name: str, table: Table, besides: Sequence[str] = ()) -> str:
        if self.column is not None:
            return table.find(self.column)
        return choose_column(name, table, besides, self.kind == "count")
