"""Evaluating a generated kernel from Python."""

import numpy as np

from spatialdde.model.compile.binding import Compiled
from spatialdde.model.compile.intrinsics import call_model
from spatialdde.model.compile.jit import kernel


@kernel
def run_model(
    model: Compiled,
    t: float,
    u: np.ndarray,
    past: np.ndarray,
    rows: np.ndarray,
    scalars: np.ndarray,
    out: np.ndarray,
) -> None:
    call_model(model.address, t, u, past, rows, scalars, model.constants, model.fields, out)
