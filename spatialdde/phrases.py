"""Pieces of notes and messages."""

from collections.abc import Iterable, Sequence


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[str], most: int = 8) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def for_shell(path: object) -> str:
    return f'"{path}"' if " " in str(path) else str(path)


def position(point: Iterable[float]) -> str:
    return f"({', '.join(f'{value:.9g}' for value in point)})"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"
