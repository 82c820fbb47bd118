"""Numba compilation, with a disk cache that processes can share and that an upgrade cannot leave stale."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from spatialdde.locks import cache_lock
from spatialdde.model.cache import compile_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime, kernels cannot allocate, and pass arrays around without counting references.
OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on first call."""
    return _compiled(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, and free to reorder sums so that they vectorise."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def helper(function: Function) -> Function:
    """A part of kernels, copied into those that call it and cached with them."""
    import numba

    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def routine(function: Function) -> Function:
    """A helper that is too large to copy into each of its callers."""
    import numba

    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def _compiled(function: Function, fastmath: Any) -> Function:
    import numba

    dispatcher = numba.njit(fastmath=fastmath, nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    dispatcher._cache = SharedCache(function)
    return dispatcher


class SharedCache:
    """Numba's cache under a lock, since two writers can otherwise give one file to two signatures.

    A cache that cannot be read or written costs a compilation and nothing else.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception), self._locked() as store:
            try:
                return store.load_overload(signature, context)
            except Exception:
                store.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, RuntimeError), self._locked() as store:
            store.save_overload(signature, compiled)

    @contextmanager
    def _locked(self) -> Iterator[Any]:
        import numba
        from numba.core.caching import FunctionCache

        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(compile_cache())
        try:
            store = FunctionCache(self.function)
        finally:
            numba.config.CACHE_DIR = before
        with cache_lock(compile_cache()):
            yield store
