"""Finding the table in a file: its header below any title, and its rows above any footnote."""

import os
import re
import statistics
from pathlib import Path

from spatialdde.errors import InputError
from spatialdde.files import read_bytes, read_noted_text
from spatialdde.tables import dates
from spatialdde.tables.names import TOTALS
from spatialdde.tables.numbers import is_gap, is_number
from spatialdde.tables.rows import Row, sheet_rows, text_rows
from spatialdde.tables.table import Conventions, Table

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header_line: int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a CSV, TSV or xlsx file. Its content shows the encoding, delimiter, header and conventions.

    The options settle what the content leaves open, and an error names the one that is needed: the `sheet`
    of a workbook, the `header_line` (from 1), the `decimal` mark ("." or ","), the `date_order`
    ("dmy", "mdy" or "ymd"), and the `encoding` of text that is not Unicode.
    """
    path = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'{path}: decimal = "{decimal}" is no decimal mark. Use "." or ",".')
    if date_order not in (None, *dates.ORDERS):
        raise InputError(f'{path}: date_order = "{date_order}" is unknown. Use "dmy", "mdy" or "ymd".')
    start = read_bytes(path)[:8]
    if start.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() == ".ods":
        raise InputError(
            f"{path}: is an xls, ods or encrypted workbook, which is not read. Save it as xlsx or CSV."
        )
    if start.startswith(b"PK\3\4"):
        rows, sheet = sheet_rows(path, sheet)
        name, unit, delimiter = f"{path}, sheet {sheet}", "row", ""
        notes: list[str] = []
    else:
        text, notes = read_noted_text(path, encoding)
        (rows, delimiter), name, unit = text_rows(path, text), str(path), "line"
    if not rows:
        raise InputError(f"{name}: is empty. It needs a header and rows below it.")
    at = _header_index(rows) if header_line is None else _stated_index(name, rows, header_line)
    header, body = rows[at], _body(rows[at], rows[at + 1 :])
    if not body:
        raise InputError(f"{name}: has no rows below its header, in {unit} {header.line}. Check the file.")
    if header_line is None and _is_data(header, body):
        raise InputError(
            f"{name}: {unit} {header.line} holds values where the names of the columns belong. Add a header "
            f"above it. Only if these are the names, and no data, set the option header_line = {header.line}."
        )
    for row in body:
        if len(row.cells) > len(header.cells) and delimiter:
            raise InputError(
                f"{name}: line {row.line} has {len(row.cells)} cells, but the header in line {header.line} "
                f'has {len(header.cells)}. Name every column, quote the values that hold "{delimiter}", '
                "or choose another header with the option header_line."
            )
    width = len(header.cells)
    columns = zip(*((row.cells + ("",) * width)[:width] for row in body), strict=True)
    conventions = Conventions(decimal, date_order, delimiter)
    table = Table(name, header.cells, list(columns), [row.line for row in body], conventions, unit)
    table.notes += notes
    return table


def _stated_index(name: str, rows: list[Row], line: int) -> int:
    for index, row in enumerate(rows):
        if row.line == line:
            return index
    raise InputError(
        f"{name}: header_line = {line} is empty or past the end. Give the line that names the columns."
    )


def _is_value(text: str) -> bool:
    return is_number(text) or bool(dates.readings(text))


def _only_names(row: Row) -> bool:
    return not any(_is_value(cell) and not dates.is_year(cell) for cell in row.cells)


def _header_index(rows: list[Row]) -> int:
    """The first row about as wide as the table, unless it is a title or comment above a better one."""
    head = rows[:200]
    width = statistics.median_high(row.filled for row in head[len(head) // 2 :])
    if width == 1 and sum(row.filled > 1 for row in head) > 1:  # many gaps, or footnotes
        width = 2
    wide = [index for index, row in enumerate(head) if 2 * row.filled > width] or [0]
    chosen = wide[0]
    for index in wide[1:30]:
        row, later = head[chosen], head[index]
        if not _only_names(later) or later.filled < row.filled or all(map(_only_names, head[index + 1 :])):
            if _only_names(row) and not row.cells[0].endswith(":"):
                break
        elif (
            later.filled > row.filled + (row.cells[0] == "")
            or later.line > row.line + index - chosen
            or row.cells[0].startswith("#")
            or row.cells[0].endswith(":")
            or (row.spaced and not later.spaced)
            or width == 1
        ) and later.filled >= width:
            chosen = index
        else:
            break
    return chosen - 1 if chosen and _lacks_only_its_first_name(head[chosen - 1], head[chosen:]) else chosen


def _lacks_only_its_first_name(row: Row, below: list[Row]) -> bool:
    """As pandas writes the header of a Series, which is too empty to count as wide."""
    is_over_values = any(_is_value(cell) or is_gap(cell) for cell in (*below[0].cells, "")[1:2])
    is_as_wide = len(row.cells) == max(len(each.cells) for each in below[:10]) == 2
    return is_as_wide and not row.cells[0] and is_over_values and below[0].line == row.line + 1


def _body(header: Row, rows: list[Row]) -> list[Row]:
    """Without repeats of the header, comments, a row of units, and a total or notes below the table."""
    body = [row for row in rows if row.cells != header.cells and not _is_comment(row)]
    if len(body) > 1 and all(is_gap(cell) or re.fullmatch(r"[(\[]\D*[)\]]", cell) for cell in body[0].cells):
        body = body[1:]
    if len(header.cells) > 1:
        body = body[: _first_note(body)]
    totals = [row for row in body if next(filter(None, row.cells)).casefold() in TOTALS]
    return body[:-1] if len(body) > 1 and totals == body[-1:] else body


def _first_note(body: list[Row]) -> int:
    """Notes are the rows of words at the end, from the first that follows an empty line or is a phrase."""
    first = len(body)
    for at in range(len(body) - 1, 0, -1):
        row = body[at]
        if not _only_names(row) or _is_value(row.cells[0]) or (len(row.cells) > 1 and not row.spaced):
            break
        apart = row.line > body[at - 1].line + 1 and body[1].line == body[0].line + 1
        if (apart or re.search("[ :]", row.cells[0])) and (len(row.cells) == 1 or not body[0].spaced):
            first = at
    return first


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("# ") or (row.cells[0].startswith(("#", "```")) and len(row.cells) == 1)


def _is_data(header: Row, body: list[Row]) -> bool:
    """Whether every column of values has a value for its name. Years are names, as are dates over numbers."""
    pairs = [(name, cell) for name, cell in zip(header.cells, body[0].cells, strict=False) if _is_value(cell)]
    names = [name for name, cell in pairs]
    are_dates_across = any(not is_number(name) and is_number(cell) for name, cell in pairs)
    is_unnamed_first = not header.cells[0] and all(row.cells[0] for row in body)
    is_name = all(map(dates.is_year, names)) or are_dates_across or is_unnamed_first
    return all(map(_is_value, names)) and not is_name
