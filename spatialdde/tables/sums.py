"""Adding up the rows that belong together, such as the age groups of one day."""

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
    "world",
}
_CONTINENTS = {"africa", "asia", "europe", "north america", "south america", "oceania", "european union"}
_NO_CHANCE = 200  # that counts of this size are half of their sum by chance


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
        _refuse_totals(parts, column, values, groups)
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


def _refuse_totals(parts: Table, summed: str, values: np.ndarray, groups: np.ndarray) -> None:
    """A total is known by its name, or by making up half of every sum that has room for one."""
    _, groups = np.unique(groups, return_inverse=True)
    sums = np.bincount(groups, values)
    for column in (each for each in parts.distinct_columns() if each != parts.find(summed)):
        names, labels = np.unique(parts.text(column), return_inverse=True)
        pairs = np.unique(groups * len(names) + labels)
        kinds = np.bincount(pairs // len(names))  # how many labels each group has
        mixed = {str(names[k]) for k in np.unique(pairs[kinds[pairs // len(names)] > 1] % len(names))}
        has_countries = not {each.casefold() for each in mixed} <= _CONTINENTS
        totals = [
            each
            for each in sorted(mixed)
            if each.casefold() in (_ALL | _CONTINENTS if has_countries else _ALL)
        ]
        roomy = (kinds > 2) & (sums > 0)
        everywhere = (
            np.bincount(pairs[roomy[pairs // len(names)]] % len(names), minlength=len(names)) == roomy.sum()
        )
        if roomy.sum() >= 3 or sums[roomy].sum() >= 2 * _NO_CHANCE:
            for label in np.flatnonzero(everywhere):
                own = np.bincount(groups, values * (labels == label))
                totals += [str(names[label])] * np.allclose(2 * own[roomy], sums[roomy], rtol=1e-6, atol=0)
        if totals:
            shown = ", ".join(f'"{each}"' for each in dict.fromkeys(totals))
            raise InputError(
                f"{parts.place(parts.text(column).index(totals[0]), column)}: {shown} seems to be a total of other "
                f'rows, which would count twice. Leave it out, with where = {{ "{column}" = {{ not = '
                f"{f'[{shown}]' if len(set(totals)) > 1 else shown} }} }}."
            )
