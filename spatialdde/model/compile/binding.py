"""Compiling generated kernels, and binding them to the values of a case."""

import hashlib
import importlib.util
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialdde.files import write_text
from spatialdde.model.cache import compile_cache
from spatialdde.model.compile.codegen import generate
from spatialdde.model.compile.jit import OPTIONS, SharedCache
from spatialdde.model.expressions.evaluate import Values, evaluate, evaluate_rows
from spatialdde.model.expressions.graph import SEED, SPACE, Node


class Compiled(NamedTuple):
    """What `intrinsics.call_model` needs to evaluate some expressions at every node."""

    address: int
    constants: np.ndarray
    fields: np.ndarray


def compiled(outputs: Sequence[Node], taps: Sequence[Node], values: Values, width: int) -> Compiled:
    if not outputs:
        return Compiled(0, np.empty(0), np.empty((0, width)))
    side_by_side = any(isinstance(seed, np.ndarray) for seed in values.seeds.values())
    source = generate(tuple(outputs), tuple(taps), SPACE | (SEED if side_by_side else 0))
    return Compiled(
        _function(source.text).address,
        np.array(evaluate(source.constants, values), dtype=float),
        evaluate_rows(source.fields, values, width),
    )


@cache
def _function(text: str) -> Any:
    from numba.core.ccallback import CFunc

    from spatialdde.model.compile.intrinsics import SIGNATURE

    name = "spatialdde_kernel_" + hashlib.sha256(text.encode()).hexdigest()[:24]
    path = compile_cache() / f"{name}.py"
    _store(path, text)
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    exec(compile(text, path, "exec"), module.__dict__)  # generated from templates alone
    function = CFunc(module.kernel, (SIGNATURE.args, SIGNATURE.return_type), {}, dict(OPTIONS))
    function._cache = SharedCache(module.kernel)
    function.compile()
    return function


def _store(path: Path, text: str) -> None:
    """Numba caches only functions that have a file."""
    with suppress(OSError):
        if not path.exists():
            write_text(path, text)
