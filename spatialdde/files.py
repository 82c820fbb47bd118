"""Reading text as people save it, and writing files that are never half there."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spatialdde.decoding import decoded
from spatialdde.errors import InputError

PARTIAL_SUFFIX = ".partial"


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}). Check the path and its permissions.") from None


def read_text(path: Path) -> str:
    """For files whose words do not reach the user."""
    return read_noted_text(path, has_option=False)[0]


def read_noted_text(
    path: Path, encoding: str | None = None, has_option: bool = True
) -> tuple[str, list[str]]:
    """The text with Unix line ends, and a note if its encoding had to be guessed."""
    raw = read_bytes(path)
    try:
        text, note = decoded(raw, encoding, has_option)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return text.replace("\r\n", "\n").replace("\r", "\n"), [f"{path}: {note}"] if note else []


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block ends without error.

    With `durable`, the content reaches the disk before it takes the name.
    """
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        yield partial
        if durable:
            with partial.open("r+b") as stream:
                os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def cache_folder(purpose: str) -> Path:
    """A folder that outlives the process; the variable SPATIALDDE_CACHE moves it."""
    import platformdirs

    return Path(os.environ.get("SPATIALDDE_CACHE") or platformdirs.user_cache_dir("spatialdde")) / purpose


def csv_text(name: str) -> str:
    """A name from a user's file, marked so that no spreadsheet runs it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else name
