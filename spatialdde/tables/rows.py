"""The rows of a text file or a workbook, as they stand."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spatialdde.errors import InputError, suggest
from spatialdde.files import read_bytes
from spatialdde.tables.dates import is_year
from spatialdde.tables.numbers import Typed

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_PROTECTED = re.compile(r'="(.*)"|\'(\d+)')  # how spreadsheets are made to keep leading zeros


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]  # trimmed, and without the empty ones at the end
    spaced: bool = False  # whether a space follows a delimiter, as in a sentence

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def tidy(text: str) -> str:
    if text.isalnum() or not text:  # most cells
        return text
    text = " ".join(text.translate(_INVISIBLE).split())
    protected = _PROTECTED.fullmatch(text)
    return protected[1] or protected[2] or "" if protected else text


def _row(line: int, cells: list[str], spaced: bool = False) -> Row:
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, tuple(cells), spaced)


def text_rows(path: Path, text: str) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter(text)
    reader, rows, line = _reader(text, delimiter, strict=False), [], 1
    lines = text.split("\n")
    try:
        for cells in reader:
            if "\n" in "".join(cells) and any("\n" in cell and delimiter in cell for cell in cells):
                # A missing quote swallows the rows that follow, which only the strict reader notices.
                list(_reader("\n".join(lines[line - 1 : reader.line_num]), delimiter, strict=True))
            spaced = f"{delimiter} " in lines[line - 1]
            row = _row(line, list(map(tidy, cells)), spaced)
            rows += [row] if row.cells else []
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: a quotation is not closed ({error}). Close it.") from None
    return rows, delimiter


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str) -> str:
    """The one that cuts the most rows into equally many cells. A comma may be decimal, so it loses ties."""
    sample = "\n".join([line for line in text[:200_000].split("\n") if line.strip()][:200])
    agreeing = {}
    for delimiter in "\t;|, ":
        try:
            widths = Counter(len(cells) for cells in _reader(sample, delimiter, strict=False))
        except csv.Error:
            continue
        agreeing[delimiter] = max((rows for width, rows in widths.items() if width > 1), default=0)
    spaces = agreeing.pop(" ", 0)
    best = max(agreeing, key=agreeing.__getitem__, default=",")
    return " " if spaces > max(2 * agreeing.get(best, 0), 0.8 * (sample.count("\n") + 1)) else best


def sheet_rows(path: Path, sheet: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the name of the sheet."""
    values = _sheets(path, formulas=False)
    if sheet is None:
        sheet = _only_table(path, values)
    name = next((name for name in values if tidy(name).casefold() == tidy(sheet).casefold()), None)
    if name is None:
        raise InputError(f'{path}: has no sheet "{sheet}". {suggest(sheet, values)}')
    if any(not all(row.cells) or len(row.cells) < len(values[name][0].cells) for row in values[name]):
        _check_computed(path, values[name], _sheets(path, formulas=True)[name])
    return values[name], name


def _only_table(path: Path, sheets: dict[str, list[Row]]) -> str:
    tables = [name for name, rows in sheets.items() if sum(row.filled > 1 for row in rows) > 1]
    if len(tables) > 1:
        raise InputError(
            f"{path}: has tables on the sheets {', '.join(tables)}. "
            f'Choose one with the option sheet = "{tables[0]}".'
        )
    return tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]), default="")


def _check_computed(path: Path, values: list[Row], formulas: list[Row]) -> None:
    """A workbook written by a script holds formulas without results, which would pass for gaps."""
    results = {(row.line, at) for row in values for at, cell in enumerate(row.cells) if cell}
    cells = [(row.line, at, cell) for row in formulas for at, cell in enumerate(row.cells) if cell[:1] == "="]
    if cells and not any((line, at) in results for line, at, _ in cells):
        raise InputError(
            f'{path}: row {cells[0][0]}: the formula "{cells[0][2]}" has no stored result. '
            "Open the file in a spreadsheet program and save it."
        )


def _sheets(path: Path, formulas: bool) -> dict[str, list[Row]]:
    import openpyxl

    data, sheets = read_bytes(path), {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            has_merges = _has_merged_cells(path, data)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=not has_merges, data_only=not formulas)
            for page in book.worksheets:
                if has_merges:
                    _fill_labels_down(page)
                else:
                    page.reset_dimensions()  # some programs state them wrongly
                rows = (
                    _row(at, list(map(_cell_text, cells))) for at, cells in enumerate(page.iter_rows(), 1)
                )
                sheets[page.title] = [row for row in rows if row.cells]
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    return sheets


def _has_merged_cells(path: Path, data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" not in names:
            raise InputError(f"{path}: is a zip archive, and no xlsx workbook. Unpack the table from it.")
        return any(b"mergeCell " in archive.read(name) for name in names if "worksheets/" in name)


def _fill_labels_down(page: Any) -> None:
    """A label that is merged over several rows belongs to each. With a count merged alike, they are one record."""
    tall = [each for each in page.merged_cells.ranges if each.max_row > each.min_row]
    columns = {each.min_col for each in tall}
    by_span: dict[tuple[int, int], list[Any]] = {}
    for each in sorted(tall, key=lambda each: each.min_col):
        by_span.setdefault((each.min_row, each.max_row), []).append(
            page.cell(each.min_row, each.min_col).value
        )
    records = {span for span, values in by_span.items() if any(map(_is_a_count, values[1:]))}
    for each in (each for each in tall if (each.min_row, each.max_row) not in records):
        top = page.cell(each.min_row, each.min_col)
        if isinstance(top.value, str) or columns >= set(range(1, each.min_col)):
            page.unmerge_cells(each.coord)
            for row in range(each.min_row + 1, each.max_row + 1):
                page.cell(row, each.min_col, top.value).number_format = top.number_format


def _is_a_count(value: Any) -> bool:
    return isinstance(value, int | float) and not is_year(str(value))


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value_text(value)


def value_text(value: Any) -> str:
    """A typed value as it would stand in a clean CSV file."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return Typed(int(value) if value.is_integer() and abs(value) < 1e15 else float(value))
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return tidy(str(value))
