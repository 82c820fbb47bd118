"""Undoing what Gmsh changes in the whole process as it starts: signal handlers, the locale and two paths."""

import ctypes
import locale
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLES = ("PATH", "PYTHONPATH")
_SIGACTION_BYTES = 512  # more than the structure takes on any system


@contextmanager
def kept_process_state() -> Iterator[None]:
    """The C library is asked for the handlers, as Python sees no change made in C, and sets none from a thread."""
    own_locale, handlers = locale.setlocale(locale.LC_ALL), {}
    if sys.platform != "win32":
        sigaction = ctypes.CDLL(None).sigaction
        for number in signal.Signals:
            saved = ctypes.create_string_buffer(_SIGACTION_BYTES)
            if number not in (signal.SIGKILL, signal.SIGSTOP) and sigaction(int(number), None, saved) == 0:
                handlers[int(number)] = saved
    try:
        yield
    finally:
        for code, handler in handlers.items():
            sigaction(code, handler, None)
        locale.setlocale(locale.LC_ALL, own_locale)
        for name in _VARIABLES:  # os.environ is a copy, and still holds the old values
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)
