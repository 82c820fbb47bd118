"""Taking numbers in order from the text or the bytes of a mesh file."""

import itertools
import re

import numpy as np

from spatialdde.errors import InputError

_CUT_OFF = "The file is cut off or damaged; export it again."


class TextNumbers:
    """Words separated by white space. `line` is the line of the file on which `text` starts."""

    def __init__(self, text: str, line: int = 1) -> None:
        self.text, self.line, self.words, self.taken = text, line, text.split(), 0

    @property
    def left(self) -> int:
        return len(self.words) - self.taken

    def take(self, count: int, kind: str, what: str) -> np.ndarray:
        """The next `count` numbers. `kind` is "real", or "int" or "size" for whole numbers."""
        if not 0 <= count <= self.left:
            raise InputError(f"line {self.line_of(len(self.words) - 1)}: ends within {what}. {_CUT_OFF}")
        start, self.taken = self.taken, self.taken + count
        dtype = float if kind == "real" else np.int64
        try:
            return np.array(self.words[start : self.taken], dtype)
        except (ValueError, OverflowError):
            bad = next(at for at in range(start, self.taken) if not _is(dtype, self.words[at]))
        raise self._unexpected(bad, "a number" if kind == "real" else "a whole number", what)

    def rows(self, count: int, kinds: list[str], what: str) -> list[np.ndarray]:
        """The columns of the next `count` rows."""
        start = self.taken
        table = self.take(count * len(kinds), "real", what).reshape(count, len(kinds))
        whole = np.array([kind != "real" for kind in kinds])
        broken = whole & ~((np.abs(table) < 2**53) & (table == np.floor(table)))
        if broken.any():
            raise self._unexpected(start + int(broken.argmax()), "a whole number", what)
        return [
            column.astype(np.int64) if flag else column for column, flag in zip(table.T, whole, strict=True)
        ]

    def count(self, what: str) -> int:
        return int(self.take(1, "size", what)[0])

    def line_of(self, index: int) -> int:
        word = next(itertools.islice(re.finditer(r"\S+", self.text), max(index, 0), None), None)
        return self.line + self.text.count("\n", 0, word.start() if word else 0)

    def _unexpected(self, index: int, wanted: str, what: str) -> InputError:
        return InputError(
            f'line {self.line_of(index)}: "{self.words[index][:40]}" stands where {wanted} belongs, '
            f"in {what}. Correct it, or export the mesh again."
        )


class BinaryNumbers:
    """The same interface for packed numbers. `order` is "<" or ">", and `size` the bytes of a count."""

    def __init__(self, data: bytes, order: str, size: int) -> None:
        self.data, self.taken = data, 0
        self.types = {"int": f"{order}i4", "size": f"{order}i{size}", "real": f"{order}f8"}

    def take(self, count: int, kind: str, what: str) -> np.ndarray:
        return self.rows(count, [kind], what)[0]

    def rows(self, count: int, kinds: list[str], what: str) -> list[np.ndarray]:
        row = np.dtype([(str(index), self.types[kind]) for index, kind in enumerate(kinds)])
        if not 0 <= count * row.itemsize <= len(self.data) - self.taken:
            raise InputError(f"ends within {what}. {_CUT_OFF}")
        table = np.frombuffer(self.data, row, count, self.taken)
        self.taken += table.nbytes
        return [table[str(at)].astype(float if kind == "real" else np.int64) for at, kind in enumerate(kinds)]

    def count(self, what: str) -> int:
        return int(self.take(1, "size", what)[0])


def _is(dtype: type, word: str) -> bool:
    try:
        np.array([word], dtype)
    except (ValueError, OverflowError):
        return False
    return True
