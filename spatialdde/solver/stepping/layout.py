"""How a checkpoint of format 1 stores the named numbers of an implicit scheme."""

from collections.abc import Mapping
from typing import Any

import numpy as np

COUNTS = (
    "steps",
    "picard_iterations",
    "linear_iterations",
    "newton_iterations",
    "halved_steps",
    "failed_linear_solves",
)
_TOGETHER = {
    "grid": ("origin", "position", "first_halved"),
    "control": ("cuts", "knots", "newton_steps", "newton_streak"),
    "direct": ("turned_direct", "needs_direct_solves"),
    "counts": COUNTS,
}


def packed(numbers: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """A group of which some number is missing, and any number of no group, are stored one by one."""
    groups = {key: names for key, names in _TOGETHER.items() if set(names) <= set(numbers)}
    alone = {
        name: np.array(numbers[name]) for name in numbers if not any(name in each for each in groups.values())
    }
    return alone | {key: np.array([numbers[name] for name in names]) for key, names in groups.items()}


def unpacked(memory: Mapping[str, np.ndarray]) -> dict[str, Any]:
    numbers = dict.fromkeys(_TOGETHER["direct"], 0)  # which the first release did not store
    for key, array in memory.items():
        if key in _TOGETHER:
            numbers |= zip(_TOGETHER[key], array.tolist(), strict=True)
        elif not array.ndim:
            numbers[key] = array.item()
    return numbers
