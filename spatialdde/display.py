"""Results as lines and tables, for a terminal and for a notebook."""

import html
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from spatialdde.errors import InputError, suggest

IN_PYPLOT = ContextVar("IN_PYPLOT", default=False)


class Table(NamedTuple):
    header: Sequence[str]
    rows: Iterable[Sequence[Any]]


Parts = Iterator[str | Table]


class Shown:
    """A result that prints, and shows in a notebook, as its `parts` and then its warnings."""

    def _parts(self) -> Parts:
        raise NotImplementedError

    def _whole(self) -> list[str | Table]:
        return [*self._parts(), *(f"Warning: {text}" for text in getattr(self, "warnings", ()))]

    def __str__(self) -> str:
        return as_text(self._whole())

    def _repr_html_(self) -> str:
        return "".join(map(_as_html, self._whole()))


def as_text(parts: Iterable[str | Table], fitted: bool = False) -> str:
    """With `fitted`, tables suit the terminal, if there is one. A pipe gets whole lines."""
    from rich import box, console, table

    on_screen = fitted and sys.stdout.isatty()
    screen = console.Console(markup=False, emoji=False, highlight=False, force_jupyter=False)
    screen.width, lines = screen.width if on_screen else 1000, []
    for part in parts:
        if isinstance(part, Table):
            columns = (table.Column(title, overflow="fold") for title in part.header)
            grid = table.Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            grid.header_style = "bold" if on_screen else ""
            for row in part.rows:
                grid.add_row(*map(_cell, row))
            with screen.capture() as captured:
                screen.print(grid)
            part = captured.get().removesuffix("\n")
        lines.append(part)
    return "\n".join(lines)


def spread_over(count: int, most: int) -> list[int]:
    """At most `most` of `count` rows, evenly, with the first and the last."""
    return sorted({round(k * ((count - 1) / (most - 1))) for k in range(most)})


def as_json(value: Any) -> Any:
    """JSON has no arrays, paths or numbers that are not finite."""
    if hasattr(value, "tolist"):
        return as_json(value.tolist())
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


@contextmanager
def through_pyplot() -> Iterator[None]:
    """For each `plot()`: its figure is one that `pyplot.show()` and a notebook show."""
    token = IN_PYPLOT.set(True)
    try:
        yield
    finally:
        IN_PYPLOT.reset(token)


def chosen(what: str, **figures: Any) -> Any:
    if what not in figures:
        raise InputError(f'plot: "{what}" is no figure of this result. {suggest(str(what), figures)}')
    return figures[what]


def _as_html(part: str | Table) -> str:
    if isinstance(part, str):
        return "".join(f"<p>{html.escape(line)}</p>" for line in part.splitlines() if line)
    header = "".join(f"<th>{html.escape(title)}</th>" for title in part.header)
    rows = ([html.escape(_cell(value)) for value in row] for row in part.rows)
    body = "".join(f"<tr><th>{first}</th><td>{'</td><td>'.join(rest)}</td></tr>" for first, *rest in rows)
    return f"<table><tr>{header}</tr>{body}</table>"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.6g}"
    return "" if value is None else str(value)
