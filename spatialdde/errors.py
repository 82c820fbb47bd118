"""The errors and the warning that spatialdde raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spatialdde.results.result import Result


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy."""


class SolveError(RuntimeError):
    """A solve that could not finish. `result` holds what was computed until then."""

    result: Result | None = None


class RunWarning(UserWarning):
    """Something about a result that its user should know."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = list(known)
    by_lower = {other.lower(): other for other in reversed(names)}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1)
    if close:
        return f'Did you mean "{by_lower[close[0]]}"?'
    if not names:
        return "There is none to choose from."
    return f"Known: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
