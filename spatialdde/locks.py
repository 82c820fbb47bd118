"""Locks between processes, also on the shared disks of clusters, where `flock` may not exist."""

from __future__ import annotations

import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spatialdde.errors import RunWarning
from spatialdde.files import PARTIAL_SUFFIX

PATIENCE = 10.0  # seconds; nobody holds the lock of a cache for more than a moment
_ABANDONED = 600.0  # seconds, after which a lock file is that of a process that was killed
_given_up: set[Path] = set()


def why_no_locks(folder: Path) -> str | None:
    """The system's reason, if the folder's disk has no locks. It locks a file that nobody else knows."""
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own
        return None
    probe = folder / f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}"
    try:
        with probe.open("w") as stream:
            try:
                fcntl.flock(stream.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.strerror or "flock fails"
    except OSError:  # a folder that cannot be written is another matter
        return None
    finally:
        with suppress(OSError):
            probe.unlink()
    return None


@contextmanager
def cache_lock(folder: Path) -> Iterator[None]:
    """Raises TimeoutError, with one warning, if it cannot be had; and from then on at once."""
    from filelock import FileLock, SoftFileLock

    if folder in _given_up:
        raise TimeoutError
    lock: FileLock | SoftFileLock
    if why_no_locks(folder) is None:
        lock = FileLock(folder / "lock")
    else:  # making a file that must not exist works on every disk
        lock = SoftFileLock(marker := folder / "lock.held")
        with suppress(OSError):
            if time.time() - marker.stat().st_mtime > _ABANDONED:
                marker.unlink()
    try:
        lock.acquire(timeout=PATIENCE)
    except TimeoutError:
        _given_up.add(folder)
        warnings.warn(
            f"{lock.lock_file}: is still held after {PATIENCE:g} s, so this run compiles without the cache. If "
            "that happens again, move the cache to a local disk with the variable SPATIALDDE_CACHE.",
            RunWarning,
            stacklevel=2,
        )
        raise
    try:
        yield
    finally:
        lock.release()
