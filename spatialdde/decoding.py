"""From bytes to text. What is not Unicode is never read without a note.

Detectors such as charset-normalizer need more text than a few names of places. So the note shows a word of
the file in the usual code pages, and the user, who can read it, chooses.
"""

import codecs
import re
from contextlib import suppress

from spatialdde.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_TEXT = "is not text in UTF-8, UTF-16 or a code page. Save it as UTF-8."
_LATIN = ("cp1250", "cp1254", "cp850", "mac-roman")
_OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1256", "gbk", "big5", "cp932", "cp949")
_WORD = re.compile(rb"[A-Za-z]{0,12}[\x80-\xff][\x40-\x5a\x5c\x61-\x7a\x80-\xff]{0,23}")
_STRAY = re.compile("[\udc80-\udcff]")


def decoded(raw: bytes, encoding: str | None = None, has_option: bool = True) -> tuple[str, str | None]:
    """The text, and a note if its encoding was guessed. `encoding` applies only to what is not UTF-8 or UTF-16."""
    _check_encoding(encoding)
    unicode = _unicode_form(raw)
    with suppress(UnicodeDecodeError):
        return _without_zeros(raw.decode(unicode)), None
    if unicode not in ("utf-8", "utf-8-sig") or b"\0" in raw:
        raise InputError(_NO_TEXT)
    if encoding is not None:
        try:
            return raw.decode(encoding), None
        except UnicodeError:
            raise InputError(f'is not text in the encoding "{encoding}". {_advice(raw, True)}') from None
    text = raw.decode(unicode, "surrogateescape")
    strays = _STRAY.findall(text)
    try:
        if unicode == "utf-8-sig" or len(re.findall("[^\0-\x7f]", text)) >= 2 * len(strays):
            line = text.count("\n", 0, text.index(strays[0])) + 1
            return _STRAY.sub(_as_windows_1252, text), (
                f"is UTF-8 but for {len(strays)} of its bytes, which were read as Windows-1252. The first is in "
                f"line {line}. Check the text there, and save it as UTF-8."
            )
        text, word = raw.decode("cp1252"), _telling_word(raw).decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(
            f"is not text in UTF-8, UTF-16 or Windows-1252. {_advice(raw, has_option)}"
        ) from None
    return (
        text,
        f'is not UTF-8, and was read as Windows-1252. Check that "{word}" is right. {_advice(raw, has_option)}',
    )


def _check_encoding(encoding: str | None) -> None:
    try:
        b"spatialdde ".decode(encoding or "utf-8", "ignore")
    except (LookupError, ValueError):
        raise InputError(
            f'encoding = "{encoding}" is unknown. Use a name such as "cp1251" or "gbk".'
        ) from None


def _unicode_form(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) > len(head) // 4:  # UTF-16 without a mark: every other byte of Latin text is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _without_zeros(text: str) -> str:
    if "\0" in text:
        raise InputError(_NO_TEXT)
    return text


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252")


def _telling_word(raw: bytes) -> bytes:
    first = re.search(rb"[\x80-\xff]", raw)
    start = max(first.start() - 12, 0) if first else 0
    words = _WORD.findall(raw, start, start + 20_000)
    return max(words, key=lambda word: sum(byte > 127 for byte in word), default=b"")


def _advice(raw: bytes, has_option: bool) -> str:
    if not has_option:
        return "Save it as UTF-8."
    word = _telling_word(raw)
    readings: dict[str, str] = {}
    for encoding in ("cp1252", *(_OTHER_SCRIPTS if re.search(rb"[\x80-\xff]{3}", word) else _LATIN)):
        with suppress(UnicodeDecodeError):
            readings.setdefault(word.decode(encoding), encoding)
    choices = ", ".join(
        f'"{encoding}" for {text}' for text, encoding in readings.items() if text.isprintable()
    )
    return f"Name its code page with the option encoding{f': {choices}' if choices else ''}."
