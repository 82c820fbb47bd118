"""Joining a table to polygons on a code, and saying what found no partner."""

from __future__ import annotations

import bisect
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from spatialdde.errors import InputError, suggest
from spatialdde.geo.fields.source import FieldSource
from spatialdde.geo.maps import Map
from spatialdde.phrases import counted, listed
from spatialdde.tables import Sums, Table, code_key
from spatialdde.tables.dates import is_year
from spatialdde.tables.names import words_of


@dataclass(frozen=True)
class _Match:
    attribute: str
    column: str
    rows: np.ndarray  # the table's row for each polygon, or -1
    codes: int  # how many different codes found a partner


def joined(name: str, polygons: Map, table: Table, source: FieldSource) -> tuple[np.ndarray, list[str]]:
    """The number for each polygon, or NaN. Polygons with one code share its count by area."""
    match = _best_match(polygons.attributes, table, source)
    column = source.choose_column(name, table, besides=[match.column])
    _check_repeats(name, table, match, column, source)
    if source.sum:
        parts, table = table, Sums(table, [code_key(text) for text in table.text(match.column)])
        rows = {code_key(text): row for row, text in enumerate(table.text(match.column))}
        codes = parts.text(match.column)
        match = replace(
            match, rows=np.array([rows[code_key(codes[row])] if row >= 0 else -1 for row in match.rows])
        )
    found = match.rows >= 0
    used, row_of = np.unique(match.rows[found], return_inverse=True)
    values = np.full(len(found), np.nan)
    values[found] = source.numbers(table.take(used), column)[row_of]
    if source.kind == "count":
        areas = polygons.areas()[found]
        values[found] *= areas / np.bincount(row_of, areas)[row_of]

    notes = [
        f'Took "{column}" from {table.name} for {found.sum():,} of {counted(len(found), "polygon")}, '
        f'joining "{match.column}" to "{match.attribute}".'
    ]
    codes = polygons.attributes.text(match.attribute)
    if not found.all():
        lonely = [_described(code, label) for code, label in zip(codes, polygons.labels(), strict=True)]
        notes.append(
            f"{counted((~found).sum(), 'polygon')} found no row: {listed([*np.array(lonely)[~found]], 12)}."
        )
    if len(used) < len(table):
        notes.append(
            _rows_left_over(table.take(np.setdiff1d(np.arange(len(table)), used)), match, column, codes)
        )
    return values, table.notes + notes + polygons.gaps_note(found & np.isnan(values), column)


def _check_repeats(name: str, table: Table, match: _Match, column: str, source: FieldSource) -> None:
    """Rows of one polygon may be parts of its count, but not if they are of different years."""
    if (row := _first_repeat(table, match)) is None:
        return
    code = table.text(match.column)[row]
    own = table.take(np.array([code_key(each) == code_key(code) for each in table.text(match.column)]))
    differing = [each for each in own.distinct_columns() if each != column and len(set(own.text(each))) > 1]
    times = [
        each
        for each in differing
        if own.has_dates(each) or all(map(is_year, own.text(each)))
        if not {"birth", "born"}.intersection(words_of(each))
    ]
    if source.sum and not times:
        return
    key = next(iter(times or differing), None)
    choice = f"{key}={own.text(key)[-1]}" if key else "COLUMN=VALUE"
    adding = (
        f" For parts of one count, such as age groups, set the option sum = true (--field {name}.sum=true)."
    )
    raise InputError(
        f'{table.place(row, match.column)}: "{code}" stands in an earlier row too'
        + (f", with another {listed(times or differing, 4)}." if key else ".")
        + f' Choose among the rows with the option where (--field "{name}.where.{choice}").'
        + ("" if times else adding)
    )


def _best_match(attributes: Table, table: Table, source: FieldSource) -> _Match:
    pairs = _candidates(attributes, table, source)
    keys = {name: [code_key(text) for text in attributes.text(name)] for name in {pair[0] for pair in pairs}}
    rows = {
        name: {code_key(text): row for row, text in enumerate(table.text(name)) if text}
        for name in {pair[1] for pair in pairs}
    }
    matches = []
    for attribute, column in pairs:
        found = np.array([rows[column].get(key, -1) for key in keys[attribute]])
        if 2 * (found >= 0).sum() >= len(found) or (source.join and (found >= 0).any()):
            matches.append(_Match(attribute, column, found, len(set(found) - {-1})))
    if not matches:
        examples = [
            listed([f'{name} ("{side.text(name)[0]}")' for name in dict.fromkeys(names)], 16) or "nothing"
            for side, names in ((attributes, [p[0] for p in pairs]), (table, [p[1] for p in pairs]))
        ]
        raise InputError(
            f"{table.name}: no column matches an attribute of {'any' if source.join else 'most'} of the "
            f"polygons. They have {examples[0]}; the table has {examples[1]}. Name the pair with the "
            "option join (--join ATTRIBUTE=COLUMN), or give the option width if the rows are points."
        )
    # Names may match a few more than codes do, but a name that stands twice settles nothing.
    most = max(match.codes for match in matches)
    close = [match for match in matches if match.codes >= 0.8 * most]
    best = max(close, key=lambda match: (_first_repeat(table, match) is None, match.codes))
    by_name = [each for each in matches if not table.has_numbers(each.column) and _is_one_to_one(table, each)]
    for rival in close + by_name:
        differ = (rival.rows != best.rows) & (rival.rows >= 0) & (best.rows >= 0)
        if differ.mean() > 0.1:
            raise InputError(
                f"{table.name}: can be joined to the polygons in two ways that disagree. Set the option join "
                f'(--join) to "{best.attribute}={best.column}" or "{rival.attribute}={rival.column}".'
            )
    return best


def _is_one_to_one(table: Table, match: _Match) -> bool:
    return match.codes == (match.rows >= 0).sum() and _first_repeat(table, match) is None


def _only_counts_rows(table: Table, column: str) -> bool:
    """A rank, an age or a row number matches small codes by chance."""
    words, texts = set(words_of(column)), table.text(column)
    is_a_run = any(texts == [str(k) for k in range(first, first + len(texts))] for first in (0, 1))
    is_index = is_a_run and words <= {"column", "unnamed", "no", "nr", "n", "index"}
    return is_index or not words.isdisjoint(
        ("rank", "rang", "ranking", "age", "eta", "alter", "sex", "sesso")
    )


def _candidates(attributes: Table, table: Table, source: FieldSource) -> list[tuple[str, str]]:
    numbers = table.find(source.column) if source.column else None
    columns = [column for column in dict.fromkeys(table.columns) if column != numbers]
    if source.join is None:
        columns = [column for column in columns if not _only_counts_rows(table, column)]
        return [(attribute, column) for attribute in attributes.columns for column in columns]
    left, equals, right = (part.strip() for part in source.join.partition("="))
    if equals or (left in attributes and left in table):
        return [(attributes.find(left), table.find(right or left))]
    if left in attributes:
        return [(attributes.find(left), column) for column in columns]
    if left in table:
        return [(attribute, table.find(left)) for attribute in attributes.columns]
    known = suggest(left, [*attributes.columns, *table.columns])
    raise InputError(
        f'join: "{left}" is neither an attribute of {attributes.name} nor a column of {table.name}. {known}'
    )


def _first_repeat(table: Table, match: _Match) -> int | None:
    """The first row that found a polygon while another row has its code too."""
    keys = [code_key(text) for text in table.text(match.column)]
    times = Counter(keys)
    return next((row for row in np.unique(match.rows) if row >= 0 and times[keys[row]] > 1), None)


def _rows_left_over(rest: Table, match: _Match, column: str, codes: list[str]) -> str:
    """A national table has thousands. Those with codes like the map's are the ones that may be missed."""
    known = sorted(codes)

    def likeness(code: str) -> int:
        at = bisect.bisect(known, code)
        neighbours = known[max(at - 1, 0) : at + 1]
        return max(
            size for size in range(len(code) + 1) for other in neighbours if other[:size] == code[:size]
        )

    names = next(
        (name for name in rest.columns if name != match.column and not rest.has_numbers(name)), match.column
    )
    rows = zip(rest.text(match.column), rest.text(names), rest.text(column), strict=True)
    ranked = sorted(rows, key=lambda row: -likeness(row[0]))
    shown = listed([f"{_described(code, name)} ({number})" for code, name, number in ranked])
    return f"{counted(len(rest), 'row')} found no polygon, those most like the map's codes first: {shown}."


def _described(code: str, name: str) -> str:
    return code if name == code else f"{code} {name}".strip()
