"""Numbers with either decimal mark, with or without thousands separators."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise

_GAPS = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "...", ":"}
_GROUPED_ALIKE = " '’"  # separators of thousands that are never a decimal mark
_OTHER = {".": ",", ",": "."}
_AMBIGUOUS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}([eE].*)?")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:([{other}{_GROUPED_ALIKE}])\d{{3}})(?:\1\d{{3}})*"
        rf"|[1-9]\d?(?:,\d\d)+,\d{{3}}|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}


class Typed(str):
    """The text of a value that its source holds as a number, so that its point is surely decimal."""


def is_gap(text: str) -> bool:
    return text.lower() in _GAPS


def parse_number(text: str, mark: str) -> float | None:
    """The finite number that `text` means if `mark` is the decimal mark, or None."""
    if len(text) < 300 and text.isascii() and text.isdigit():  # a count, as most cells are
        return float(text)
    mark = "." if isinstance(text, Typed) else mark
    text = text.replace("−", "-")
    if not _PATTERNS[mark].fullmatch(text) or (mark == "," and text.count(",") > 1):
        return None
    value = float(re.sub(f"[{_OTHER[mark]}{_GROUPED_ALIKE}]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_ambiguous(text: str) -> bool:
    """Whether it means one number with a decimal point and another with a decimal comma, as 4,323 does."""
    return not isinstance(text, Typed) and bool(_AMBIGUOUS.fullmatch(text))


def marks_shown(texts: Iterable[str]) -> list[str]:
    """The decimal mark of each value that can be read in only one way."""
    shown = []
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(fitting) == 1:
                shown.append(fitting[0])
    return shown


def look_like_thousands(texts: Iterable[str], mark: str) -> bool:
    """Whether a value such as 1.040 stands among whole numbers as a count would, and not as a decimal.

    Either it is nearer to its neighbour that way, or it ends in a zero, which a writer of "950" would drop.
    """
    values = [text.lstrip("+-−") for text in texts if not is_gap(text)]
    for pair in pairwise(values):
        for whole, other in (pair, pair[::-1]):
            if re.fullmatch(r"[0-9]{1,3}", whole) and is_ambiguous(other) and mark in other:
                small = parse_number(other, mark) or 1.0
                if other.endswith("0") or int(whole) > small * math.sqrt(1000):
                    return True
    return False
