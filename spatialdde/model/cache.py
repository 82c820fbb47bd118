"""The folder that keeps compiled code between runs."""

import atexit
import hashlib
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from spatialdde.files import cache_folder

_PACKAGE = Path(__file__).parents[1]
_COMPILED_FROM = ("model/compile/*.py", "model/expressions/derivatives.py", "solver/kernels/**/*.py")


@cache
def compile_cache() -> Path:
    """Numba only notices a change in a function's own file, so the folder is named after all of them."""
    sources = sorted(path for pattern in _COMPILED_FROM for path in _PACKAGE.glob(pattern))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    folder = cache_folder("compiled") / digest
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        folder = Path(tempfile.mkdtemp(prefix="spatialdde-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
