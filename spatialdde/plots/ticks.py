"""Tick marks: dates on an axis of times, and amounts as people write them."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axis import Axis


def mark_dates(axis: Axis, start: float, start_date: datetime.datetime) -> None:
    shift = float(dates.date2num(start_date)) - start
    axis.set_major_locator(_DateLocator(shift))
    axis.set_major_formatter(_DateFormatter(shift))


def date_ticks(start: float, end: float, start_date: datetime.datetime) -> list[tuple[float, str]]:
    """The times and labels that `mark_dates` gives an axis from `start` to `end`."""
    shift = float(dates.date2num(start_date)) - start
    times = [float(t) for t in _DateLocator(shift).tick_values(start, end) if start <= t <= end]
    return list(zip(times, _DateFormatter(shift).format_ticks(times), strict=True))


class _DateLocator(ticker.Locator):
    """Round dates. A time plus `shift` is Matplotlib's number for its date."""

    def __init__(self, shift: float) -> None:
        self.shift = shift

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Any:
        calendar = dates.AutoDateLocator(tz=datetime.UTC, minticks=3, maxticks=7)
        first, last = (dates.num2date(t + self.shift, datetime.UTC) for t in (vmin, vmax))
        times = np.asarray(calendar.tick_values(first, last)) - self.shift
        if len(times) < 3:
            return times
        # Days are counted anew in each month, so a month's last tick may crowd the next one's first.
        return times[np.diff(times, append=np.inf) > 0.7 * np.median(np.diff(times))]


class _DateFormatter(ticker.Formatter):
    """`9 Mar`, with the year below the first tick and wherever it changes."""

    def __init__(self, shift: float) -> None:
        self.shift = shift

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{self._date(x):%Y-%m-%d %H:%M}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        days = [self._date(t) for t in values]
        if any(day.hour or day.minute for day in days):
            parts = [(f"{day:%H:%M}", f"{day.day} {day:%b %Y}") for day in days]
        elif all(day.day == day.month == 1 for day in days) and len(days) > 1:
            return [str(day.year) for day in days]
        else:
            parts = [(f"{day.day} {day:%b}", str(day.year)) for day in days]
        low = min(self.axis.get_view_interval()) if self.axis is not None else -np.inf
        labels, said = [], ""
        for t, (fine, coarse) in zip(values, parts, strict=True):
            labels.append(fine if coarse == said else f"{fine}\n{coarse}")
            said = coarse if t >= low else ""
        return labels

    def _date(self, t: float) -> datetime.datetime:
        return dates.num2date(round((t + self.shift) * 86400) / 86400 + 1e-9, datetime.UTC)


class AmountFormatter(ticker.Formatter):
    """0.25, 12,000, 9.94M and 2e-7: each number whole, with the digits that tell it from its neighbours."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return amount_text(x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        largest = max((abs(value) for value in values), default=0.0)
        step = min(np.abs(np.diff(values)), default=0.0)
        cleaned = [0.0 if abs(value) < 1e-9 * step else value for value in values]
        if 1e6 <= largest < 1e10 and step >= 1e3:
            return [f"{amount_text(value / 1e6, 12)}M" if value else "0" for value in cleaned]
        return [amount_text(value, 13) for value in cleaned]


def amount_text(value: float, digits: int = 4) -> str:
    if 10 ** min(digits, 9) <= abs(value) < 1e10:
        text = f"{value:,.0f}"
    else:
        text = f"{value + 0.0:,.{digits}g}" if abs(value) < 1e10 else _scientific(value, digits)
    return text.replace("e-0", "e-").replace("e+", "e").replace("-", "−")


def range_text(low: float, high: float) -> tuple[str, str]:
    """With enough digits to tell the two apart."""
    texts = [(amount_text(low, digits), amount_text(high, digits)) for digits in (4, 7, 10)]
    return next((pair for pair in texts if pair[0] != pair[1]), texts[0])


def _scientific(value: float, digits: int) -> str:
    return np.format_float_scientific(value, digits - 1, trim="-").replace(".e", "e")
