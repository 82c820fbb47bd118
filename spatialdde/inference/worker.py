"""A worker process, from both ends of its pipes.

It is a fresh interpreter that imports the package and nothing of the user's script. The pools of
`multiprocessing` either run that script again or fork its threads, and one crash breaks a whole pool.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

from spatialdde.errors import InputError, RunWarning, SolveError
from spatialdde.version import __version__

# One thread each, so that N workers use N cores, and sums are added in the same order everywhere.
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _THREAD_LIMITS} | {"VECLIB_MAXIMUM_THREADS": "1"}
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
    """Runs one member at a time in a process of its own, which it starts when needed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._loaded = ""  # the name of the parcel that the process holds
        self._closed = False
        self._lock = threading.Lock()

    def run(self, parcel: Parcel, member: bytes) -> Outcome:
        for _ in range(_ATTEMPTS):
            process = self._running()
            if process is None:
                return Outcome({}, error="the ensemble was stopped.")
            try:
                return self._ask(process, parcel, member)
            except (OSError, EOFError, pickle.UnpicklingError):
                code = _reaped(process)
                self._process, self._loaded = None, ""
        return Outcome({}, error=f"its worker process died, twice ({_cause(code)}).")

    def close(self) -> None:
        """Stop at once, from any thread."""
        with self._lock:
            self._closed, process = True, self._process
        if process is not None:
            _reaped(process, patience=0)

    def _running(self) -> subprocess.Popen[bytes] | None:
        with self._lock:
            if self._process is None and not self._closed:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                    start_new_session=True,  # Ctrl-C is for the parent, which then closes its workers
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            return None if self._closed else self._process

    def _ask(self, process: subprocess.Popen[bytes], parcel: Parcel, member: bytes) -> Outcome:
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump((None if parcel.name == self._loaded else parcel, member), process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except ValueError:  # `close` has closed the pipe
            raise EOFError from None
        if isinstance(answer, InputError):
            raise answer
        self._loaded = parcel.name
        return answer


def _reaped(process: subprocess.Popen[bytes], patience: float = 5) -> int:
    with suppress(subprocess.TimeoutExpired):
        process.wait(patience)
    process.kill()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()
    return process.wait()


def _cause(code: int) -> str:
    if code >= 0:
        return f"exit code {code}"
    return (signal.strsignal(-code) or f"signal {-code}") + ("; out of memory?" if code == -9 else "")


def serve() -> None:
    """The worker's side: answer requests until the parent goes."""
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's function prints must not mix with the answers
    requests: queue.SimpleQueue[tuple[Parcel | None, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(questions, requests), daemon=True).start()
    try:
        while True:
            parcel, member = requests.get()
            try:
                if parcel is not None:
                    job = _unpacked(parcel.content, parcel.version)
                answer: Outcome | InputError = attempt(job, _unpacked(member))
            except InputError as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
    except (KeyboardInterrupt, SystemExit, BrokenPipeError):
        os._exit(1)


def _listen(questions: IO[bytes], requests: queue.SimpleQueue[Any]) -> None:
    """The pipe closes however the parent ends, and the worker must not outlive it."""
    try:
        while True:
            requests.put(pickle.load(questions))
    finally:
        os._exit(0)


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
