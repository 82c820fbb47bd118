"""Where the members of an ensemble run: in this process, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import logging
import math
import os
import queue
import threading
import warnings
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from spatialdde.errors import InputError, RunWarning, SolveError
from spatialdde.extras import how_to_install
from spatialdde.inference.ensembles.worker import Job, Outcome, Parcel, Worker, attempt, parcel_of, pickled

Outcomes = Generator[tuple[int, Outcome], None, None]  # each with its member's number, as they finish
_CONNECT_SECONDS = 10
_on_this_dask_worker: dict[tuple[str, int], Worker] = {}  # by parcel and thread


def check_placement(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers: must be a whole number, 1 or more, not {workers!r}.")
    if workers is not None and scheduler is not None:
        raise InputError("workers counts local processes, and a scheduler has its own. Give one of the two.")


def execute(job: Job, members: Mapping[int, Any], workers: int | None, scheduler: str | None) -> Outcomes:
    """Closing the generator stops all that still runs."""
    if scheduler is not None:
        return _on_cluster(job, members, scheduler)
    if workers == 1:
        return _here(job, members)
    return _on_cores(job, members, min(workers or len(members), len(members), available_cores()))


def available_cores() -> int:
    """Those that this process may use, which a batch system or a container may hold below the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def _here(job: Job, members: Mapping[int, Any]) -> Outcomes:
    import scipy.linalg  # noqa: F401  (its BLAS is limited only if it is loaded)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # as in a worker, for the same digits
        for number, member in members.items():
            yield number, attempt(job, member)


def _on_cores(job: Job, members: Mapping[int, Any], count: int) -> Outcomes:
    parcel, workers = parcel_of(job), [Worker() for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(member: bytes) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(parcel, member)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(count)
    try:
        numbers = {threads.submit(run, pickled(member)): number for number, member in members.items()}
        for future in as_completed(numbers):
            yield numbers[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def _on_cluster(job: Job, members: Mapping[int, Any], address: str) -> Outcomes:
    parcel = parcel_of(job)
    with _without_dask_tracebacks(), _connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            message = f"the scheduler {address} has no workers yet. Waiting for `dask worker {address}`."
            warnings.warn(message, RunWarning, stacklevel=2)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task's result the scheduler can make it again; scattered data dies with its worker.
            shared = client.submit(Parcel, *parcel, pure=False)
        futures = client.map(_in_dask_thread, [*map(pickled, members.values())], parcel=shared, pure=False)
        numbers = dict(zip(futures, members, strict=True))
        try:
            for future, answer in as_completed(futures, client.loop, with_results=True, raise_errors=False):
                if future.status == "error" and isinstance(answer[1], KilledWorker):
                    answer = Outcome({}, error="each Dask worker that ran it died.")
                elif not isinstance(answer, Outcome):
                    raise _cluster_failure(address, answer[1] if future.status == "error" else answer)
                yield numbers[future], answer
        finally:
            if client.status == "running":
                with suppress(Exception):
                    client.cancel(futures)
                    client.run(_close_workers, parcel.name, on_error="ignore", callback_timeout=5)


@contextmanager
def _without_dask_tracebacks() -> Iterator[None]:
    """Its client logs a lost connection at length, and that is raised here as an error anyway."""

    def is_brief(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_brief)
    try:
        yield
    finally:
        logger.removeFilter(is_brief)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"a scheduler needs Dask. {how_to_install('cluster')}") from None
    example = "Start `dask scheduler`, and give the address that it prints, as in tcp://127.0.0.1:8786."
    if not isinstance(address, str) or not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"scheduler: {address!r} is no address. {example}")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"scheduler: cannot connect to {address} ({error}). {example}") from None


def _cluster_failure(address: str, cause: BaseException) -> Exception:
    if isinstance(cause, InputError):
        return cause
    reason = getattr(cause, "reason", None) or f"{type(cause).__name__}: {cause}"
    return SolveError(
        f"the cluster at {address} stopped working ({reason}). Check that the scheduler "
        "is up and that it and its workers have spatialdde, and then repeat the command."
    )


def _in_dask_thread(member: bytes, parcel: Parcel) -> Outcome:
    """Each thread of a Dask worker has its own process: members share no state, and fail as they do locally."""
    worker = _on_this_dask_worker.setdefault((parcel.name, threading.get_ident()), Worker())
    return worker.run(parcel, member)


def _close_workers(name: str) -> None:
    for key in [key for key in list(_on_this_dask_worker) if key[0] == name]:
        _on_this_dask_worker.pop(key).close()
