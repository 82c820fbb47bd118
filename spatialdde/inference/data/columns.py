"""What the columns of a table of observations mean: values and regions."""

from __future__ import annotations

import math
import re

import numpy as np

from spatialdde.case.schema.data import FileSection
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions.build import build
from spatialdde.model.expressions.evaluate import Values, evaluate
from spatialdde.model.expressions.graph import Node, const, node
from spatialdde.model.expressions.syntax import parse, with_subtractions
from spatialdde.phrases import listed
from spatialdde.tables import Table, code_key
from spatialdde.tables.numbers import is_gap

_NOWHERE = re.compile(
    r"\b(unknown|unassigned|unallocated|unspecified|not (known|stated|specified|reported|assigned|available)"
    r"|missing|unbekannt|nicht zugeordnet|sconosciut[oa]|non not[oa]|in fase di definizione|fuori regione"
    r"|inconnue?|desconocid[oa])\b|^out of ",
    re.IGNORECASE,
)


def column_values(table: Table, formula: float | str) -> np.ndarray:
    """A number, a column or an expression of columns, for each row. A gap in any of its columns gives NaN."""
    if not isinstance(formula, str):
        return np.full(len(table), float(formula))
    if formula in table:
        return table.numbers(formula)
    try:
        parse(formula)
    except InputError as error:
        raise InputError(
            f'{table.name}: has no column "{formula}". {suggest(formula, table.columns)} '
            f"As an expression: {error}"
        ) from None
    columns: dict[str, np.ndarray] = {}

    def lookup(name: str) -> Node:
        if name == "pi" and name not in table:
            return const(math.pi)
        columns[name] = table.numbers(name)
        return node("field", value=name)

    values = evaluate([build(with_subtractions(formula), lookup)], Values({}, columns))[0] + np.zeros(
        len(table)
    )
    gaps = np.isnan([np.zeros(len(table)), *columns.values()]).any(axis=0)
    for row in np.flatnonzero(~gaps & ~np.isfinite(values))[:1]:
        raise InputError(
            f'{table.place(row)}: "{formula}" is {values[row]} here. Correct the row or the expression.'
        )
    return np.where(gaps, np.nan, values)


def refuse_repeats(table: Table, choice: str, times: np.ndarray, regions: list[str | None]) -> None:
    seen: dict[tuple[str | None, float], int] = {}
    for row, place in enumerate(zip(regions, times.tolist(), strict=True)):
        if (first := seen.setdefault(place, row)) == row:
            continue
        pair = table.take(np.array([first, row]))
        names = sorted(table.distinct_columns(), key=table.has_numbers)
        differing = next((name for name in names if len(set(pair.text(name))) > 1), None)
        example = f', as in where = {{ "{differing}" = "{pair.text(differing)[0]}" }}' if differing else ""
        raise InputError(
            f"{table.place(row)}: its time in {choice} stands in an earlier row too. For parts of one count, such "
            f"as age groups, set sum = true. Or choose rows{example}; or name a column of regions with region; "
            "or, for repeated measurements of the whole, set replicates = true."
        )


def row_regions(table: Table, section: FileSection, mesh: Mesh | None) -> list[str | None]:
    """The mesh's region for each row: "" where the row names none, None where the table has no such column."""
    column = section.region
    if column is None and mesh is not None and "region" in table:
        keys = {code_key(name) for name in mesh.regions}
        column = "region" if any(code_key(text) in keys for text in table.text("region")) else None
    if column is None:
        return [None] * len(table)
    texts, known = table.text(column), {"": ""}
    if not any(texts):
        raise InputError(f'{table.name}: the column "{column}" is empty. Choose another.')
    for row, text in enumerate(texts):
        if text not in known:
            try:
                known[text] = mesh_region(text, mesh)
            except InputError as error:
                known[text] = ""
                if not (mesh and mesh.regions and (is_gap(text) or _NOWHERE.search(text))):
                    raise InputError(
                        f"{table.place(row, column)}: {error} To leave its rows out, set "
                        f'where = {{ "{column}" = {{ not = "{text}" }} }}.'
                    ) from None
    nowhere = [text for text in texts if not known[text]]
    if len(nowhere) == len(texts):
        raise InputError(f'{table.name}: no row names a region of the mesh in "{column}". Choose another.')
    if nowhere:
        names = listed([f'"{text}"' for text in dict.fromkeys(nowhere)], 4)
        table.note(f"{table.name}: {len(nowhere)} rows name no region ({names}), and are left out.")
    return [known[text] for text in texts]


def mesh_region(text: str, mesh: Mesh | None) -> str:
    """The region's name as the mesh spells it."""
    if mesh is None or not mesh.regions:
        raise InputError(f'"{text}" cannot be placed: the case has no mesh with regions. Remove region.')
    for spelling in (text, text.removeprefix("'")):  # as `files.csv_text` marks a name
        alike = [name for name in mesh.regions if code_key(name) == code_key(spelling)]
        if spelling in alike or len(alike) == 1:
            return spelling if spelling in alike else alike[0]
    raise InputError(f'the mesh has no region "{text}". {suggest(text, mesh.regions)}')
