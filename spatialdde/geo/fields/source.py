"""The description of data that is to be put on a mesh."""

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

    file         a map, a raster or a table of points; in `mesh_region`, by default the region's own map
    table        a file of rows to join to the polygons
    points       in place of a file: (longitude, latitude, count) for each point
    peak_of      in place of a file: one point, where this field of the mesh is densest
    column       the attribute or column that holds the numbers
    kind         "count" (the default) or "value"
    join         "ATTRIBUTE=COLUMN", or one of the two; by default the pair that matches best
    where        only the features and rows with these values
    total        scale the counts to this sum; alone, spread it evenly
    fill         the value where the source has none
    outside      what becomes of counts that lie off the mesh: "nearest" or "drop"
    width        the standard deviation of the Gaussian round each point, in the mesh's unit
    x, y         the columns of a point's longitude and latitude
    crs          the coordinate system of the source
    layer, band  of a map file with several layers, and of a raster with several bands
    sheet        of a workbook
    header_line  the line of a table that holds its headings
    decimal      a table's decimal mark, "." or ","
    encoding     of a table or a map whose text is not Unicode
    sum          add up the rows of the table that have one code
    """

    file: Any = None
    table: str | os.PathLike[str] | None = None
    points: Sequence[Sequence[float]] | None = None
    peak_of: str | None = None
    column: str | None = None
    kind: Literal["count", "value"] = "count"
    join: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    total: float | None = None
    fill: float | None = None
    outside: Literal["nearest", "drop"] | None = None
    width: float | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    layer: str | None = None
    band: int | None = None
    sheet: str | None = None
    header_line: int | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sum: bool = False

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
