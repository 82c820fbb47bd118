"""Adding up the rows that belong together, such as the age groups of one day."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from spatialdde.errors import InputError
from spatialdde.tables.names import TOTALS
from spatialdde.tables.table import Table

_ALL = TOTALS | {
    "all",
    "all ages",
    "alle",
    "both",
    "both sexes",
    "overall",
    "00+",
    "tutti",
    "ensemble",
    "todos",
}


class Sums(Table):
    """The first row of each group, except that `numbers` are the group's sums. A gap makes its sum a gap."""

    def __init__(self, parts: Table, keys: Sequence[Hashable]) -> None:
        self.__dict__.update(parts.__dict__)
        firsts: dict[Hashable, int] = {}
        self._parts = parts
        self._group_of = np.array(
            [firsts.setdefault(key, row) for key, row in zip(keys, parts.rows.tolist(), strict=True)]
        )
        self.rows = np.array([*firsts.values()])

    def numbers(self, column: str, *, counts: bool = False) -> np.ndarray:
        is_wanted = np.isin(self._group_of, self.rows)
        parts, groups = self._parts.take(is_wanted), self._group_of[is_wanted]
        values = parts.numbers(column, counts=counts)
        sums, sizes, known = (np.bincount(groups, each) for each in (values, None, ~np.isnan(values)))
        _refuse_totals(parts, values, groups, sums, sizes)
        for row in np.flatnonzero(np.isnan(values) & (known[groups] > 0))[:1]:
            self.note(
                f"{parts.place(row, column)}: is empty, so its sum is left out, as is any other with a gap."
            )
        if np.ptp(sizes[self.rows]):
            least, most = sizes[self.rows].min(), sizes[self.rows].max()
            self.note(
                f"{self.name}: the sums have from {least} to {most} rows. A row that is missing counts as 0."
            )
        return sums[self.rows]


def _refuse_totals(
    parts: Table, values: np.ndarray, groups: np.ndarray, sums: np.ndarray, sizes: np.ndarray
) -> None:
    """A total is known by its name, or by being half of every sum that it is in."""
    has_company = sizes[groups] > 1
    is_half = (sizes[groups] > 2) & np.isclose(2 * values, sums[groups], rtol=1e-9, atol=0)
    for column in parts.distinct_columns():
        texts = np.array(parts.text(column))
        differs = texts != texts[np.searchsorted(parts.rows, groups)]
        if parts.has_numbers(column) or not differs.any():
            continue
        suspects = {text for text in set(texts[has_company]) if text.casefold() in _ALL}
        for label in sorted(suspects | set(texts[is_half & (values > 0)])):
            rows = (texts == label) & has_company & ~np.isnan(sums[groups])
            if label in suspects or (is_half[rows].all() and (values[rows] > 0).sum() >= 3):
                raise InputError(
                    f'{parts.place(int((texts == label).argmax()), column)}: "{label}" seems to be the total '
                    f'of the other rows, which would count twice. Leave it out, with where = {{ "{column}" = '
                    f'{{ not = "{label}" }} }}.'
                )
