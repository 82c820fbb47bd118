"""Reading text as people save it, and writing files that are never half there."""

import errno
import os
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spatialdde.decoding import decoded
from spatialdde.errors import InputError, RunWarning

PARTIAL_SUFFIX = ".partial"
HELD_SECONDS = 3.0  # to wait for another program to let go of a file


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

    With `durable`, the content reaches the disk before it takes the name. If another program holds `path` open,
    as Excel does on Windows, the content is kept beside it: see `newest`.
    """
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}{PARTIAL_SUFFIX}")
    try:
        yield partial
        if durable:
            with partial.open("r+b") as stream:
                os.fsync(stream.fileno())
        _put_in_place(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def _put_in_place(partial: Path, path: Path) -> None:
    pending = pending_copy(path)
    was_held = pending.exists()
    try:
        _patiently(lambda: partial.replace(path), 0 if was_held else HELD_SECONDS)
    except PermissionError:
        if path.is_dir():
            raise
        _patiently(lambda: partial.replace(pending), HELD_SECONDS)
        if not was_held:
            message = (
                f"{path}: is held by another program. Until that lets go, it is written to {pending.name}."
            )
            warnings.warn(message, RunWarning, stacklevel=2)
        return
    if was_held:
        try:
            _patiently(pending.unlink, HELD_SECONDS)
        except PermissionError:
            raise PermissionError(
                errno.EACCES, f"{pending.name} is out of date, and held open", str(pending)
            ) from None


def _patiently(action: Callable[[], object], seconds: float) -> None:
    """A virus scanner or an indexer lets go of a file after a moment."""
    pause, end = 0.005, time.monotonic() + seconds
    while True:
        try:
            action()
            return
        except PermissionError:
            if time.monotonic() >= end:
                raise
        time.sleep(pause := min(2 * pause, 0.1))


def pending_copy(path: Path) -> Path:
    return path.with_name(f"{path.stem}.pending-copy{path.suffix}")


def newest(path: Path) -> Path:
    """Where the last content that we wrote for `path` is."""
    return pending if (pending := pending_copy(path)).exists() else path


def remove(path: Path) -> None:
    """An output that is out of date, if it is there."""
    try:
        pending_copy(path).unlink(missing_ok=True)
        _patiently(lambda: path.unlink(missing_ok=True), HELD_SECONDS)
    except PermissionError:
        warnings.warn(
            f"{path}: is out of date, but held by another program. Delete it.", RunWarning, stacklevel=2
        )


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
