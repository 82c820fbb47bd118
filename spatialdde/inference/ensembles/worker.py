"""A worker process, from both sides.

loky starts it: a fresh interpreter that imports the package and nothing of the user's script. The pools of
`multiprocessing` either run that script again or fork its threads.
"""

from __future__ import annotations

import hashlib
import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any, NamedTuple

from spatialdde.errors import InputError, RunWarning, SolveError
from spatialdde.version import __version__

# One thread each, so that N workers use N cores, and sums are added in the same order everywhere.
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
_ENVIRONMENT = {f"{name}_NUM_THREADS": "1" for name in _THREAD_LIMITS} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONSAFEPATH": "1",  # a random.py in the working folder must not be imported
    "PYTHONFAULTHANDLER": "",  # a crash is reported in its member's outcome
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # members may well differ in size
}
_POLL_SECONDS = 0.2
_STARTING = threading.Lock()
_loaded: dict[str, Job] = {}  # in a worker, by the name of its parcel
_ATTEMPTS = 2  # a process may die through no fault of its member


class Outcome(NamedTuple):
    """Of one member: its arrays, or else why it failed."""

    arrays: dict[str, Any]
    warnings: tuple[str, ...] = ()
    error: str = ""


Job = Callable[[Any], Outcome]  # holds what all members share, and takes what sets one apart


class Parcel(NamedTuple):
    """A job, pickled once for all its members."""

    content: bytes
    name: str
    version: str = __version__


def pickled(value: Any) -> bytes:
    """Functions from a script or a notebook go by value."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"a Python value of the case cannot be sent to a worker process ({error}). "
            "Give an array or an expression instead, or pass workers=1."
        ) from None


def parcel_of(job: Job) -> Parcel:
    content = pickled(job)
    return Parcel(content, hashlib.sha256(content + os.urandom(8)).hexdigest())


def attempt(job: Job, member: Any) -> Outcome:
    """Whatever goes wrong with one member is its outcome."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RunWarning)  # the outcome lists them
            return job(member)
    except (InputError, SolveError) as error:
        return Outcome({}, error=str(error))
    except Exception as error:
        return Outcome({}, error=f"{type(error).__name__}: {error}")


class Worker:
    """Runs one member at a time in a process of its own, which it starts when needed.

    A crash breaks a whole executor, so each worker has its own.
    """

    def __init__(self) -> None:
        self._executor: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def run(self, parcel: Parcel, member: bytes) -> Outcome:
        from loky import BrokenProcessPool

        for _ in range(_ATTEMPTS):
            try:
                return self._ask(parcel._replace(content=b""), member) or self._ask(parcel, member)
            except BrokenProcessPool as error:
                cause = _cause(error)
                self._stop()
            except (RuntimeError, CancelledError):
                if not self._closed:
                    raise
                return Outcome({}, error="the ensemble was stopped.")
        return Outcome({}, error=f"its worker process died, twice{cause}.")

    def close(self) -> None:
        """Stop at once, from any thread."""
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        with self._lock:
            executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(kill_workers=True)

    def _ask(self, parcel: Parcel, member: bytes) -> Any:
        import loky
        from loky.backend import get_context

        with self._lock, _as_no_daemon():
            if self._closed:
                raise CancelledError
            self._executor = self._executor or loky.ProcessPoolExecutor(
                1,
                context=get_context("loky"),
                initializer=_prepare,
                initargs=(os.getpid(),),
                env=_ENVIRONMENT,
            )
            with _deaf_to_ctrl_c():
                future = self._executor.submit(_answer, parcel, member)
        answer = future.result()
        if isinstance(answer, InputError):
            raise answer
        return answer


@contextmanager
def _as_no_daemon() -> Iterator[None]:
    """A daemon, such as a Dask worker, may have no children, lest they outlive it. Ours see to that themselves."""
    process = multiprocessing.current_process()
    with _STARTING:
        was_daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = was_daemon


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A process inherits this from the thread that starts it, and so prints no traceback while it loads."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # as it starts, it lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cause(error: Exception) -> str:
    """loky gives the exit code only in its message, and not on Windows."""
    found = re.search(r"\((-?\d+)\)\}", str(error))
    if found is None:
        return ""
    code = int(found[1])
    name = f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"
    return f" ({name}{'; out of memory?' if code == -9 else ''})"


def _prepare(parent: int) -> None:
    """In the worker, as it starts."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then closes its workers
    with suppress(OSError):
        os.dup2(2, 1)  # what a user's function prints must not mix with the parent's results
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """However the parent ends. It polls: on Windows, a thread that waits on a pipe can hang the import of NumPy."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(0)


def _answer(parcel: Parcel, member: bytes) -> Outcome | InputError | None:
    """In the worker. A parcel comes without its content at first; None asks for that."""
    try:
        if parcel.name not in _loaded:
            if not parcel.content:
                return None
            _loaded[parcel.name] = _unpacked(parcel.content, parcel.version)
        return attempt(_loaded[parcel.name], _unpacked(member))
    except InputError as error:
        return error
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()


def _unpacked(content: bytes, version: str = __version__) -> Any:
    if version != __version__:
        raise InputError(f"a worker has spatialdde {__version__}, not {version}. Install the same version.")
    try:
        return pickle.loads(content)
    except Exception as error:
        raise InputError(
            f"a worker cannot load the case ({type(error).__name__}: {error}). Install there what the "
            "case's Python functions import, or give arrays or expressions instead."
        ) from None
