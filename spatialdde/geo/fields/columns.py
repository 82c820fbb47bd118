"""Which column of a table holds a field's numbers, where the user has not said so."""

import re
from collections.abc import Sequence

from spatialdde.errors import InputError
from spatialdde.phrases import listed
from spatialdde.tables import Table
from spatialdde.tables.names import words_of
from spatialdde.tables.numbers import is_gap

_LABELS = (
    "rank ranking rang position index column unnamed id fid gid objectid geoid key no nr code cod codice "
    "codigo fips zip postcode plz istat ags insee nuts iso year anno jahr annee ano date month week day "
    "lat latitude lon long lng longitude"
)
_NO_COUNTS = (
    "age area km sqkm ha flache superficie length leng perimeter density dens dichte densita densite densidad per "
    "rate ratio share percent pct change growth altitude elevation"
)
_SYNONYMS = {
    "population": "residents inhabitants people persons einwohner abitanti habitants habitantes poblacion"
}
_MARKED = re.compile(r"[~≈<>]? ?\d[\d.,'’ ]*(?:\[.*\]|\(.*\)|[*†‡]+|[kKM]| ?million| ?thousand| [a-z])")


def choose_column(name: str, table: Table, besides: Sequence[str], are_counts: bool) -> str:
    """The one named like the field, or else the only one with numbers, unless those look like something else."""
    if name in table:
        return table.find(name)
    others = [column for column in table.distinct_columns() if column not in besides]
    numeric = [column for column in others if table.has_numbers(column) or _has_marked_numbers(table, column)]
    unwanted = set(f"{_LABELS} {_NO_COUNTS if are_counts else ''}".split()) - set(words_of(name))
    fitting = [
        column
        for column in numeric
        if unwanted.isdisjoint(words_of(column)) and not (are_counts and "%" in column)
    ]
    alike = [column for column in fitting if _is_named_like(column, name)]
    if len(alike) == 1:
        return alike[0]
    if len(numeric) == 1 and fitting and not _looks_like_labels(table.text(numeric[0])):
        return numeric[0]
    shown = (numeric or others)[:20]
    firsts = [f'"{table.text(column)[0]}"' for column in shown]
    raise InputError(
        f'{table.name}: cannot tell which column holds "{name}". Name it with the option column '
        f"(--column); there are {listed(numeric or others, 20) or 'none'}"
        + (f", which begin with {listed(firsts, 20)}." if shown else ".")
    )


def _is_named_like(column: str, name: str) -> bool:
    synonyms = _SYNONYMS.get(name.casefold(), "").split()
    return column.casefold().startswith(name.casefold()[:3]) or not set(synonyms).isdisjoint(words_of(column))


def _has_marked_numbers(table: Table, column: str) -> bool:
    """As with a footnote: they cannot be read, but may well be the ones that are meant."""
    texts = [text for text in table.text(column) if not is_gap(text)][:500]
    return 2 * sum(bool(_MARKED.fullmatch(text)) for text in texts) >= len(texts) > 0


def _looks_like_labels(texts: list[str]) -> bool:
    """Ranks, codes or a year."""
    if not all(text.isascii() and text.isdigit() for text in texts):
        return False
    numbers = sorted(map(int, texts))
    is_padded = any(text[0] == "0" and len(text) > 1 for text in texts)
    is_a_run = len(numbers) > 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    is_a_year = len(numbers) > 1 and 1900 <= numbers[0] <= numbers[-1] <= min(numbers[0] + 10, 2100)
    are_close_codes = len(set(numbers)) == len(numbers) > 2 and numbers[-1] < 1.02 * numbers[0]
    return is_padded or is_a_run or is_a_year or are_close_codes
