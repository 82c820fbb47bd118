"""Why a step could not be taken, as a value. `stepping/diagnosis.py` puts it into words."""

from enum import Enum, auto
from typing import NamedTuple


class Kind(Enum):
    LOOKUP = auto()  # a delayed term could not be read
    NOT_FINITE = auto()
    STALLED = auto()  # no iteration found a root that the flow can reach
    TOO_FAST = auto()  # the root lies against the flow, as the solution outgrows the step
    BACKWARD = auto()  # a diffusivity is negative
    TOO_LARGE = auto()  # Picard failed, and a shorter step is cheaper than Newton's direct solves


class Failure(NamedTuple):
    kind: Kind
    row: int = 0
    column: int = 0
    status: int = 0  # of a look-up, as in kernels/history.py
    met_false_root: bool = False
