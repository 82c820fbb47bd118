"""What to say when a name stands for something that the language does not offer.

These apply only to names that the case does not define.
"""

import re
from collections.abc import Collection

from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions.syntax import NEUTRAL, NONLOCAL, SPATIAL

_RANDOM = (
    'Stochastic equations are not offered. For seeded draws, use a parameter such as { noise = "normal", '
    'seed = 1, per = "node" } or { noise = "normal", seed = 1, every = 0.1 }.'
)
_CALLS = {
    "diff derivative deriv dt ddt d": f"{NEUTRAL} {SPATIAL}",
    "gradient divergence laplacian lap nabla del2 dxx dyy curl δ": SPATIAL,
    "integrate int quad average avg sum total conv convolution": NONLOCAL,
    "rand randn random normal uniform noise wiener": _RANDOM,
    "dirac delta impulse pulse": 'An impulse is an event: add [[events]] with at = 10, set = { u = "u + 100" }.',
    "heaviside step theta h": "It is not offered: a comparison such as (t > 5) is 1 if true, and else 0.",
    "sgn": "It is called sign.",
    "ceil round fmod": "It is not offered: write -floor(-a), floor(a + 0.5) or mod(a, b).",
    "piecewise ifelse": "It is not offered: write where(test, a, b).",
    "sech": "It is not offered: write 1/cosh(a).",
    "log10 log2": "It is not offered: log is the natural logarithm, so write log(a)/log(10).",
    "ln": "The natural logarithm is log.",
    "pow power": "Write a power as a^b.",
    "erfc asin acos atan2 arcsin arccos arctan": "That function is not offered, but erf and atan are.",
}
_BY_NAME = {name: text for names, text in _CALLS.items() for name in names.split()}
_OF_TIME = ("{}_t+", "{}_?dot", "{}_?prime", "d{}_?dt", "d{}", "dt_?{}")
_OF_SPACE = ("d{}_?d[xy]", "(?:grad|lap|laplace|laplacian|Δ)_?{}", "{}xx")


def unoffered_call(name: str, species: Collection[str]) -> str | None:
    return _derivative(name, species) or _BY_NAME.get(name.lower())


def unoffered_name(name: str, species: Collection[str], mesh: Mesh | None) -> str | None:
    """Any such name may also be a parameter that was left out."""
    cause = _derivative(name, species)
    if name in ("dW", "dWt", "dB"):
        cause = _RANDOM
    elif mesh is not None and name in ("y", "z"):
        cause = (
            f"This mesh has only {' and '.join('xy'[: mesh.dimension])}; three dimensions are not offered."
        )
    elif name in ("dt", "dx"):
        cause = NEUTRAL if name == "dt" else SPATIAL
    return cause and f'{cause} If "{name}" is a parameter, it is missing from [parameters].'


def _derivative(name: str, species: Collection[str]) -> str | None:
    for forms, text in ((_OF_TIME, NEUTRAL), (_OF_SPACE, SPATIAL)):
        if any(re.fullmatch(form.format(re.escape(each)), name) for form in forms for each in species):
            return text
    return None
