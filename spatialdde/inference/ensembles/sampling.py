"""The members of a sweep: a grid of listed values, crossed with seeded random draws."""

import hashlib
import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spatialdde import limits
from spatialdde.case.overrides import key_parts, parse_value
from spatialdde.case.schema.section import shown
from spatialdde.errors import InputError

_FORMS = {
    "uniform": "uniform(low, high), with low < high",
    "loguniform": "loguniform(low, high), with 0 < low < high",
    "normal": "normal(mean, sd), with sd > 0",
    "lognormal": "lognormal(mean, sd), with both positive",
    "linspace": f"linspace(first, last, count), with a whole count from 1 to {limits.MEMBERS:,}",
}
_CALL = re.compile(rf"\s*({'|'.join(_FORMS)})\s*\((.*)\)\s*")
Quantiles = Callable[[np.ndarray], np.ndarray]  # the inverse of a distribution function


class Design(NamedTuple):
    members: list[dict[str, Any]]  # the changes of each; the draws run fastest
    listed: tuple[str, ...]
    drawn: tuple[str, ...]
    draws: int


def parse_variations(options: Iterable[str]) -> dict[str, Any]:
    """`--vary KEY=A,B,C`, where each value is TOML or else a string; or `KEY=normal(1, 0.1)` and the like."""
    vary: dict[str, Any] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        values = _split(text)
        if not key or not all(values):
            raise InputError(f'--vary {option}: must be KEY=A,B,C, as in "parameters.sigma=5,10,15".')
        if key in vary:
            raise InputError(f"--vary {key}: is given twice. List all its values at once: {key}=A,B,C.")
        is_form = len(values) == 1 and _CALL.fullmatch(text)
        vary[key] = text if is_form else [parse_value(value) for value in values]
    return vary


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def design(vary: Mapping[str, Any], draws: int, seed: int) -> Design:
    """Each point of the grid gets the same draws, so that the points differ by the listed values alone."""
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        raise InputError('vary: needs keys with their values, as in {"parameters.sigma": [5, 10, 15]}.')
    for name, number in (("draws", draws), ("seed", seed)):
        if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 0:
            raise InputError(f"{name}: must be a whole number, 0 or more, not {number!r}.")
    variations = {key: _variation(key, value) for key, value in vary.items()}
    listed = {key: values for key, values in variations.items() if isinstance(values, list)}
    drawn = {key: quantiles for key, quantiles in variations.items() if not isinstance(quantiles, list)}
    if drawn and not draws:
        raise InputError(f"{next(iter(drawn))}: is drawn at random. Say how often with --draws (or draws=).")
    if draws and not drawn:
        raise InputError('draws: no key is drawn at random. Give one a distribution, such as "normal(8, 1)".')
    count = math.prod(map(len, listed.values())) * max(draws, 1)
    if count > limits.MEMBERS:
        raise InputError(f"{count:,} members are over the limit of {limits.MEMBERS:,}. Split the sweep.")
    samples = {key: quantiles(uniform_draws(key, draws, seed)).tolist() for key, quantiles in drawn.items()}
    members = [
        dict(zip(listed, point, strict=True)) | {key: values[draw] for key, values in samples.items()}
        for point in itertools.product(*listed.values())
        for draw in range(max(draws, 1))
    ]
    return Design(members, tuple(listed), tuple(drawn), int(draws))


def uniform_draws(key: str, count: int, seed: int) -> np.ndarray:
    """Each key has a stream of its own, so more draws or further keys leave the earlier draws as they are."""
    stream = int.from_bytes(hashlib.sha256(".".join(key_parts(key)).encode()).digest()[:8])
    return np.random.Generator(np.random.PCG64([seed, stream])).random(count)


def _variation(key: str, value: Any) -> list[Any] | Quantiles:
    if hasattr(value, "ppf"):  # a distribution of scipy.stats
        return value.ppf
    if isinstance(value, str) and (call := _CALL.fullmatch(value)):
        numbers = [parse_value(text) for text in _split(call[2])]
        finite = all(type(number) in (int, float) and abs(number) < 1e150 for number in numbers)
        variation = _form(call[1], numbers) if finite else None
        if variation is None:
            raise InputError(f"{key}: {shown(value)} must be {_FORMS[call[1]]}, in plain numbers.")
        return variation
    values = [] if isinstance(value, str | Mapping) or not np.iterable(value) else list(value)
    if not values:
        raise InputError(
            f'{key}: needs a list of values, or a distribution such as "normal(8, 1)", not {shown(value)}.'
        )
    return [each.item() if isinstance(each, np.generic) else each for each in values]


def _form(name: str, numbers: list[Any]) -> list[Any] | Quantiles | None:
    from scipy.special import ndtri

    match name, numbers:
        case "linspace", [first, last, int(count)] if 0 < count <= limits.MEMBERS:
            values = [float(f"{value:.15g}") for value in np.linspace(first, last, count)]
            whole = isinstance(first + last, int) and all(value.is_integer() for value in values)
            return [int(value) for value in values] if whole else values
        case "uniform", [low, high] if low < high:
            return lambda p: low + (high - low) * p
        case "loguniform", [low, high] if 0 < low < high:
            return lambda p: low * (high / low) ** p
        case "normal", [mean, sd] if sd > 0:
            return lambda p: mean + sd * ndtri(p)
        case "lognormal", [mean, sd] if mean > 0 and sd > 0:
            variance = math.log1p((sd / mean) * (sd / mean))  # of the logarithm
            return lambda p: mean * np.exp(math.sqrt(variance) * ndtri(p) - variance / 2)
    return None
