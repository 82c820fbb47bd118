"""Telling whether a stored member was computed from the same input."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError
from spatialdde.inference.ensembles.worker import pickled
from spatialdde.version import __version__

_NO_EFFECT_ON_A_SOLVE = ("format", "title", "data", "identify", "fit")


def fingerprint(*values: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()[:32]


def case_fingerprint(case: Case) -> str:
    """Of all that a solve depends on: a mesh counts by its content, and a function also by its values."""
    tables = {key: table for key, table in case.to_dict().items() if key not in _NO_EFFECT_ON_A_SOLVE}
    if case.mesh is not None:
        tables["mesh"] = {
            field.name: getattr(case.mesh, field.name) for field in dataclasses.fields(case.mesh)
        }
        # Stored ensembles of plain meshes keep their fingerprints.
        for key in ("notes", *(key for key in ("periodic", "symmetry") if not tables["mesh"][key])):
            del tables["mesh"][key]
    values, timeline = case.equations.values, case.timeline
    times = timeline.start - (timeline.end - timeline.start) * np.geomspace(1e-4, 1, 32)
    histories = {key: _sampled(function, times) for key, function in values.functions.items()}
    return fingerprint(__version__, dict(sorted(tables.items())), values.inputs, values.fields, histories)


def _sampled(function: Callable[[float], np.ndarray], times: np.ndarray) -> list[str]:
    samples = []
    for t in times.tolist():
        with suppress(Exception), np.errstate(all="ignore"):  # it need not be defined that far back
            samples.append(fingerprint(function(t)))
    return samples


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, Mapping):
        yield b"table"
        yield from _parts(list(value.items()))
    elif isinstance(value, list | tuple):
        yield f"list of {len(value)}".encode()
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype} {value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, np.ndarray):
        yield from _parts(value.tolist())
    elif callable(value):
        with suppress(InputError):  # one that cannot be pickled is known by its name and address
            value = pickled(value)
        yield repr(value).encode()
    else:
        yield repr(value).encode()
