"""A table whose columns are read as text, numbers or dates when they are asked for."""

from __future__ import annotations

import copy
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from spatialdde.errors import InputError, suggest
from spatialdde.tables import dates
from spatialdde.tables.numbers import (
    is_ambiguous,
    is_gap,
    is_number,
    look_like_thousands,
    marks_shown,
    parse_number,
)
from spatialdde.tables.periods import period_readings
from spatialdde.tables.rows import value_text


@dataclass(frozen=True)
class Conventions:
    """What is known of how a table was saved."""

    decimal: str | None = None
    date_order: str | None = None
    delimiter: str = ""


def code_key(text: str) -> str:
    """A form in which codes and names compare equal whatever their letter case and leading zeros."""
    if digits := re.fullmatch(r"(\d+)(?:\.0)?", text, re.ASCII):
        return digits[1].lstrip("0") or "0"
    return re.sub("[’‘`´]", "'", unicodedata.normalize("NFC", " ".join(text.split()))).casefold()


def _name_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold().removeprefix("# "))


class Table:
    """Columns are found by name, whatever the letter case, spaces and underscores.

    Every error names the file, the line, the column and the value.
    """

    def __init__(
        self,
        name: str,
        columns: Sequence[str],
        cells: Sequence[Sequence[str]],
        lines: Sequence[int],
        conventions: Conventions,
        line_word: str,
    ) -> None:
        self.name = name
        self.columns = tuple(column or f"column {at}" for at, column in enumerate(columns, 1))
        self._cells, self._lines, self._conventions, self._line_word = cells, lines, conventions, line_word
        self.rows = np.arange(len(lines))  # of the whole table; the others still show its conventions
        self.notes: list[str] = []  # on what was guessed; all parts of a table share them

    @classmethod
    def from_values(cls, name: str, columns: Mapping[str, Sequence[Any]], rows: int, row_word: str) -> Table:
        """A table of values that are already in memory, such as a map's attributes."""
        cells = [[value_text(value) for value in values] for values in columns.values()]
        return cls(name, list(columns), cells, range(1, rows + 1), Conventions(), row_word)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return _name_key(column) in map(_name_key, self.columns)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def distinct_columns(self) -> list[str]:
        return [name for name in self.columns if self.columns.count(name) == 1]

    def find(self, column: str) -> str:
        """The column's name as the file spells it."""
        return self.columns[self._index(column)]

    def place(self, row: int, column: str | None = None) -> str:
        """Where a row of this table, counted from 0, stands in the file: the start of a message."""
        line = f"{self.name}: {self._line_word} {self._lines[self.rows[row]]}"
        return line if column is None else f'{line}, column "{self.find(column)}"'

    def text(self, column: str) -> list[str]:
        """The values, trimmed. Codes keep their leading zeros."""
        cells = self._cells[self._index(column)]
        return [cells[row] for row in self.rows.tolist()]

    def has_numbers(self, column: str) -> bool:
        """Whether most of the values are numbers."""
        return self._mostly(column, is_number)

    def has_dates(self, column: str, year: int | None = None) -> bool:
        """Whether most of the values are dates; with `year`, dates that lack theirs."""
        return self._mostly(column, lambda text: dates.readings_in(text, year))

    def has_periods(self, column: str) -> bool:
        """Whether most of the values are weeks or months, and no plain numbers."""
        return self._mostly(column, lambda text: not is_number(text) and period_readings(text))

    def has_calendar_times(self, column: str) -> bool:
        return self.has_dates(column) or self.has_periods(column) or self.has_dates(column, dates.LEAP_YEAR)

    def _mostly(self, column: str, test: Callable[[str], Any]) -> bool:
        texts = list(islice((text for text in self.text(column) if not is_gap(text)), 500))
        return 2 * sum(bool(test(text)) for text in texts) > len(texts)

    def numbers(self, column: str, *, counts: bool = False) -> np.ndarray:
        """The values as floats, with NaN for a gap (an empty cell, NA, a dash).

        `counts` says that whole numbers are expected, which makes 4.323 doubtful in any file.
        """
        texts, mark = self.text(column), self._decimal_mark(column, counts)
        values = np.full(len(texts), np.nan)
        for row, text in enumerate(texts):
            if is_gap(text):
                continue
            if (value := parse_number(text, mark)) is None:
                reason = f' with the decimal mark "{mark}" of this table' if is_number(text) else ""
                raise InputError(
                    f'{self.place(row, column)}: "{text[:60]}" is not a number{reason}. '
                    "Correct it, or leave the cell empty."
                )
            values[row] = value
        return values

    def coordinates(self, column: str) -> np.ndarray:
        """`numbers` with the column's own decimal mark if it shows one: the option may be for the counts."""
        own = copy.copy(self)
        if marks_shown(self.text(column)):
            own._conventions = replace(self._conventions, decimal=None)
        return own.numbers(column)

    def dates(self, column: str, year: int | None = None) -> np.ndarray:
        """The values as datetime64[s], with NaT for a gap. `year` is for dates that lack theirs."""
        texts = self.text(column)
        known = {text: dates.readings_in(text, year) for text in set(self._cells[self._index(column)])}
        for row, text in enumerate(texts):
            if not known[text] and not is_gap(text):
                serial = " If it is a spreadsheet's day number, format it as a date there." * is_number(text)
                raise InputError(
                    f'{self.place(row, column)}: "{text[:60]}" is not a date. '
                    f"Write it as in 2020-02-27.{serial}"
                )
        order = self._date_order(column, known, "%d %B" if year else "%Y-%m-%d")
        for row, text in enumerate(texts):
            if known[text] and order not in known[text]:
                raise InputError(
                    f'{self.place(row, column)}: "{text}" is not a date in the order "{order}" '
                    "of this column. Correct it, or set the option date_order."
                )
        return np.array([known[text].get(order) for text in texts], "datetime64[s]")

    def where(self, conditions: Mapping[str, Any]) -> Table:
        """The rows in which each column has the given value, or one of a list; with {"not": ...}, the others."""
        chosen = self
        for column, wanted in conditions.items():
            is_negated = isinstance(wanted, Mapping) and list(wanted) == ["not"]
            wanted = wanted["not"] if is_negated else wanted
            values = [
                value_text(value) for value in (wanted if isinstance(wanted, list | tuple) else [wanted])
            ]
            texts = chosen.text(column)
            keep = np.zeros(len(texts), bool)
            for value in values:
                same = {text for text in set(texts) if _same(text, value)}
                if not same:
                    others = " among the rows chosen so far" * (len(chosen) < len(self))
                    raise InputError(
                        f'{self.name}: no {self._line_word} has "{value}" in the column "{self.find(column)}"'
                        f"{others}. {suggest(value, dict.fromkeys(texts))}"
                    )
                keep |= [text in same for text in texts]
            if not keep.any():
                raise InputError(
                    f'{self.name}: the list of values for "{column}" is empty. Give at least one.'
                )
            if is_negated and keep.all():
                raise InputError(
                    f'{self.name}: the condition on "{column}" leaves out every row. Correct it.'
                )
            chosen = chosen.take(keep != is_negated)
        return chosen

    def take(self, rows: np.ndarray) -> Table:
        """Some rows, by position or by mask."""
        part = copy.copy(self)
        part.rows = self.rows[rows]
        return part

    def turned(self, across: Sequence[str], names: tuple[str, str]) -> Table:
        """A row for each cell of the columns `across`. Two new columns, `names`, hold its heading and its value."""
        kept = [name for name in self.distinct_columns() if name not in across]
        cells = [self.text(name) * len(across) for name in kept]
        cells.append([name for name in across for _ in self.rows])
        cells.append([text for name in across for text in self.text(name)])
        lines = [self._lines[row] for row in self.rows.tolist()] * len(across)
        table = Table(self.name, [*kept, *names], cells, lines, self._conventions, self._line_word)
        table.notes = self.notes
        return table

    def _index(self, column: str) -> int:
        found = [at for at, name in enumerate(self.columns) if name == column]
        found = found or [at for at, name in enumerate(self.columns) if _name_key(name) == _name_key(column)]
        if not found:
            below = [
                line
                for cells in self._cells
                for line, cell in zip(self._lines[:5], cells, strict=False)
                if cell == column
            ]
            remedy = f"Set the option header_line = {below[0]}." if below else suggest(column, self.columns)
            raise InputError(f'{self.name}: has no column "{column}". {remedy}')
        if any(self._cells[at] != self._cells[found[0]] for at in found[1:]):
            raise InputError(
                f'{self.name}: columns {found[0] + 1} and {found[1] + 1} are both called "{column}". '
                "Rename one."
            )
        return found[0]

    def _decimal_mark(self, column: str, counts: bool) -> str:
        """The option decides, then the column's own values, then those of the other columns."""
        if self._conventions.decimal:
            return self._conventions.decimal
        cells = self._cells[self._index(column)]
        if shown := marks_shown(cells):
            return max(".,", key=shown.count)
        doubtful = next(
            ((row, text) for row, text in enumerate(self.text(column)) if is_ambiguous(text)), None
        )
        if doubtful is None:
            return "."
        numeric = (other for other in self._cells if all(is_gap(text) or is_number(text) for text in other))
        elsewhere = {mark for other in numeric for mark in marks_shown(other)}
        # 812 beside 4.323 looks like thousands; a column of decimals alone is what any program writes.
        like_thousands = counts or any(re.fullmatch(r"-?[1-9]\d{0,2}", text) for text in cells)
        row, text = doubtful
        if len(elsewhere) == 1:
            mark = elsewhere.pop()
            if mark not in text or not (counts or look_like_thousands(cells, mark)):
                return mark
        elif not (like_thousands or self._conventions.delimiter == ";" or any("," in text for text in cells)):
            return "."
        raise InputError(
            f'{self.place(row, column)}: "{text}" is ambiguous. Set the option decimal = "." to read it as '
            f'{parse_number(text, "."):g}, or decimal = "," to read it as {parse_number(text, ","):g}.'
        )

    def _date_order(self, column: str, known: Mapping[str, Mapping[str, Any]], form: str) -> str:
        """The order in which the most values are dates. A tie matters only if it changes one."""
        if self._conventions.date_order:
            return self._conventions.date_order
        fits = {order: sum(order in found for found in known.values()) for order in dates.ORDERS}
        orders = [order for order in fits if fits[order] == max(fits.values())]
        for row, text in enumerate(self.text(column)):
            if len({known[text].get(order) for order in orders}) > 1:
                orders = [order for order in orders if order in dates.customary_orders(text)] or orders
            meanings = {order: known[text][order] for order in orders if order in known[text]}
            if len(set(meanings.values())) > 1:
                choices = (f'date_order = "{order}" for {day:{form}}' for order, day in meanings.items())
                raise InputError(
                    f'{self.place(row, column)}: "{text}" is ambiguous. '
                    f"Set the option {', or '.join(choices)}."
                )
        return orders[0]


def _same(text: str, wanted: str) -> bool:
    if code_key(text) == code_key(wanted):
        return True
    number = parse_number(wanted, ".")
    if number is not None and not text.isdecimal() and not is_ambiguous(text):
        return number in (parse_number(text, "."), parse_number(text, ","))
    days = {day.date().isoformat() for day in dates.readings(text).values()} if "-" in wanted else set()
    return days == {wanted}
