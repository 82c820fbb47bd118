"""Where a run's time goes, and when its periodic writes are due."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

_PATIENCE = 20  # a periodic write waits at least this many times as long as the last one took


class Stopwatch(event.Listener):
    """Charges each moment to the innermost activity. Numba's compiling and loading is one of its own."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(("solve_s", "setup_s", "compile_s", "output_s"), 0.0)
        self._activities: list[str] = []
        self._since, self._thread = 0.0, threading.get_ident()

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        if not self._activities:
            event.register("numba:compiler_lock", self)
        self._enter(activity)
        try:
            yield
        finally:
            self._leave()
            if not self._activities:
                event.unregister("numba:compiler_lock", self)

    def on_start(self, _: Any) -> None:
        if threading.get_ident() == self._thread:
            self._enter("compile_s")

    def on_end(self, _: Any) -> None:
        if threading.get_ident() == self._thread:
            self._leave()

    def _enter(self, activity: str) -> None:
        self._charge()
        self._activities.append(activity)

    def _leave(self) -> None:
        self._charge()
        self._activities.pop()

    def _charge(self) -> None:
        now = time.perf_counter()
        if self._activities:
            self.seconds[self._activities[-1]] += now - self._since
        self._since = now


class Interval:
    """Due once in so many seconds, yet rarely enough that the work stays a small share. 0 is always due."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._due_at = seconds, time.monotonic() + seconds

    def is_due(self) -> bool:
        return not self.seconds or time.monotonic() >= self._due_at

    @contextmanager
    def timing(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._due_at = time.monotonic() + max(self.seconds, _PATIENCE * (time.monotonic() - began))
