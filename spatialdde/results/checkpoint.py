"""Checkpoints: named arrays in a zip file, whose checksums expose damage. No pickle."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from spatialdde.errors import InputError
from spatialdde.files import newest, replacing

FORMAT = 1


def write_checkpoint(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    with replacing(path, durable=True) as partial, partial.open("wb") as stream:
        np.savez(stream, format=np.array(FORMAT), **arrays)  # type: ignore[arg-type]


def read_checkpoint(path: Path) -> dict[str, np.ndarray]:
    try:
        with newest(path).open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        version = int(arrays["format"])
    except Exception as error:  # zipfile, zlib and NumPy each have their own for a damaged file
        raise damaged(path, error) from None
    if version != FORMAT:
        raise InputError(
            f"{path}: has format {version}, and this version reads {FORMAT}. Upgrade spatialdde."
        )
    return arrays


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path}: the checkpoint is damaged ({type(error).__name__}). The results so far are untouched and still "
        "open. Restore this file from a copy, or delete it and `resume` computes the run again from its start."
    )
