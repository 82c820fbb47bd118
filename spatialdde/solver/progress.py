"""A progress bar on standard error, and signals turned into a request to stop."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

from numba.core import event

_SILENT_SECONDS = 0.3  # a short run shows nothing
_LOG_SECONDS = 10.0  # between lines, where standard error is no terminal


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def is_watched(progress: bool | None) -> bool:
    """By default, progress is shown on a terminal only."""
    return _is_terminal() if progress is None else progress


class _Notice(event.Listener):
    given = False

    def on_start(self, _: object) -> None:
        if not _Notice.given:
            _Notice.given = True
            print("Compiling. This is done once, and takes some seconds.", file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


def compiling_notice(shown: bool | None) -> AbstractContextManager[object]:
    """Explains the wait, if a terminal is watching and a kernel has to be compiled inside the block."""
    return (
        event.install_listener("numba:compile", _Notice())
        if _is_terminal() and shown is not False
        else nullcontext()
    )


@contextmanager
def progress_bar(title: str, shown: bool | None) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done."""
    terminal = _is_terminal()
    if not is_watched(shown):
        yield lambda _: None
        return
    due, bar = time.monotonic() + (_SILENT_SECONDS if terminal else _LOG_SECONDS), None

    def update(fraction: float) -> None:
        nonlocal due, bar
        if time.monotonic() < due:
            return
        due = time.monotonic() + (0.1 if terminal else _LOG_SECONDS)
        if not terminal:
            print(f"{title}: {fraction:.0%}", file=sys.stderr)
            return
        if bar is None:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            bar = stack.enter_context(
                Progress(console=Console(stderr=True), transient=True, auto_refresh=False)
            )
            bar.add_task(escape(title), total=1.0)
        bar.update(bar.task_ids[0], completed=fraction, refresh=True)

    with ExitStack() as stack:
        yield update


@contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event, so that a run can stop between steps. A second one is not deferred."""
    asked = threading.Event()

    def handle(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
