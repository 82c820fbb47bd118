"""The parts of Numba that the compiled code uses, and that are not in its public interface."""

import importlib
from functools import cache
from operator import attrgetter

from spatialdde.errors import InputError

TESTED = "numba>=0.62,<0.69"
_USED = {
    "numba.core.caching": (
        "FunctionCache.load_overload",
        "FunctionCache.save_overload",
        "FunctionCache.flush",
    ),
    "numba.core.ccallback": ("CFunc.compile", "CFunc.address"),
    "numba.core.cgutils": ("alloca_once", "alloca_once_value", "gep_inbounds", "get_or_insert_function"),
    "numba.core.config": ("CACHE_DIR",),
    "numba.core.cpu": ("CPUTargetOptions._nrt", "CPUTargetOptions.forceinline"),
    "numba.core.dispatcher": ("Dispatcher.enable_caching",),
    "numba.core.typing.templates": ("AttributeTemplate",),
}


@cache
def require_numba() -> None:
    """A clear error, in place of a traceback from deep inside a compilation."""
    import numba

    for module, names in _USED.items():
        for name in names:
            try:
                attrgetter(name)(importlib.import_module(module))
            except (ImportError, AttributeError):
                raise _changed(f"{module}.{name}") from None
    if not hasattr(numba.njit(lambda: None), "_cache"):
        raise _changed("the cache of a compiled function")


def _changed(what: str) -> InputError:
    import numba

    return InputError(
        f"Numba {numba.__version__} lacks {what}, which spatialdde needs. Install a version that it was tested "
        f'with: python -m pip install "{TESTED}"'
    )
