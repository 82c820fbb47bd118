"""Colour scales, which figures, films and the report's page share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

if TYPE_CHECKING:
    from matplotlib.colors import Colormap, Normalize

Spacing = Literal["linear", "log"]
DECADES = 3  # that a logarithmic scale spans
NOISE = 10.0**-DECADES  # a dip below zero by less than this share of the peak is too faint for either scale
_BLOCK = 100_000  # numbers at a time, as Matplotlib's norms make many copies


@dataclass(frozen=True)
class Scale:
    """Colours from `low` to `high`. With `low` below zero they diverge from white at zero."""

    low: float
    high: float
    spacing: Spacing = "linear"

    @property
    def diverging(self) -> bool:
        return self.low < 0

    @property
    def floor(self) -> float:
        """The smallest size that a logarithmic scale tells from zero."""
        return self.low if self.low > 0 else max(self.high, -self.low) / 10**DECADES

    def norm(self) -> Normalize:
        from matplotlib import colors

        if self.spacing == "linear":
            return colors.Normalize(self.low, self.high)
        if self.diverging:
            return colors.SymLogNorm(self.floor, 0.5, self.low, self.high)
        return colors.LogNorm(self.floor, self.high, clip=True)

    def shades(self, values: np.ndarray) -> np.ndarray:
        """The number of each value's colour, from 0 to 254, with 127 in the middle; 255 for no number."""
        flat, norm = values.ravel(), self.norm()
        shades = np.empty(flat.shape, np.uint8)
        for first in range(0, len(flat), _BLOCK):
            numbers = flat[first : first + _BLOCK]
            finite = np.isfinite(numbers)
            places = np.asarray(norm(np.where(finite, numbers, self.high).clip(self.low, self.high)))
            shades[first : first + _BLOCK] = np.where(finite, np.rint(254 * places), 255)
        return shades.reshape(values.shape)

    def colours(self) -> Colormap:
        from matplotlib import colormaps, colors

        if not self.diverging:
            return colors.ListedColormap(colormaps["magma_r"](np.linspace(0, 0.87, 256)))
        zero = float(self.norm()(0.0))  # limits that a caller gave may be lopsided
        return colors.ListedColormap(
            colormaps["RdBu_r"](0.5 + (np.linspace(0, 1, 256) - zero) / (2 * max(zero, 1 - zero)))
        )


def scale_of(values: np.ndarray, spacing: Spacing = "linear") -> Scale:
    """One scale for all of `values`: give it every time's field, and it is fixed over time."""
    finite = np.asarray(values)[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    size = max(high, -low)
    if size < 1e-290:
        return Scale(0.0 if spacing == "linear" else 10.0**-DECADES, 1.0, spacing)
    if low < -NOISE * size:
        return Scale(-size, size, spacing)
    if spacing == "log":
        return Scale(max(min(low, high / 10), high / 10**DECADES), high, spacing)
    narrow = high / 2 < low < high * (1 - 1e-9)  # a pattern on a high level, which a scale from 0 would hide
    return Scale(low if narrow else 0.0, high)
