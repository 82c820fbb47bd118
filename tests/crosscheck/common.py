"""What all checks share."""

import re

import numpy as np

import spatialdde as sd


class Disagreement(Exception):
    def __init__(self, text, warned=(), excuse=None):
        super().__init__(text)
        self.is_warned_of = bool(excuse and re.search(excuse, " ".join(warned)))


class NotApplicable(Exception):
    pass


class Skipped(Exception):
    pass


def load(tables, **changes):
    """The adaptive scheme gets no step."""
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    is_adaptive = changes.get("time.scheme", tables["time"]["scheme"]) == "adaptive"
    return sd.load(tables, changes | ({"time.step": None} if is_adaptive else {}))


def fields(result):
    return np.array([[result.field(name, t) for name in result.totals] for t in result.times])


def units(tables):
    return np.array([tables["parameters"][f"U_{name}"] for name in tables["model"]["reaction"]])


def gap(found, wanted, tables):
    """The largest difference, relative to each species' largest value."""
    sizes = np.maximum(np.abs(wanted).max(axis=(0, 2)), 1e-9 * units(tables))
    return float((np.abs(found - wanted).max(axis=(0, 2)) / sizes).max())


def require(size, limit, what, warned=(), excuse=None):
    if not size <= limit:
        raise Disagreement(f"{what}: {size:.2g} apart, where {limit:.2g} is allowed", warned, excuse)


def is_front(tables):
    return tables["time"]["end"] > 100


def rng_of(tables):
    return np.random.default_rng(list(tables["title"].encode()))
