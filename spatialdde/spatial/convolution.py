"""The convolution of a field with a kernel of the distance, by Fourier transforms on a grid.

A transform is accurate in a norm only. What it gives below its rounding error is set to zero, as that noise would
grow ahead of a front. With `by_magnitude`, each range of magnitudes has a transform of its own, so small values
count too.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from spatialdde import limits
from spatialdde.errors import InputError
from spatialdde.model.expressions.spatial import Radial
from spatialdde.spatial.grid import Grid
from spatialdde.spatial.radial import Beyond, beyond_of, pixel_weights, reach_of

_NOISE = 8 * np.finfo(float).eps  # of the largest value, times the kernel's weight
_WIDE = 3.0  # cells
_BLUR = 5 / 12  # a variance, in pixels: 1/6 from spreading, 1/12 from their means, and 1/6 from interpolating
_BAND = 1e-6  # the least of a range of magnitudes, over its largest
_LOST, _LOST_WITH_SPEED = 1e-16, 1e-6  # of a kernel's weight. With a speed, the last shell takes it.


def with_coarser_grid(kernel: Radial, width: float, grid: Grid) -> Radial:
    """A Gaussian can be narrowed by the grid's own blur, so it can do with pixels of twice the size.

    Not so where the nodes lie on the grid: every other one would leave it, and the result would be chequered.
    """
    is_plane = len(grid.shape) == 2 and not grid.is_periodic.any()
    is_worth_it = kernel.type == "gaussian" and is_plane and width >= _WIDE * grid.pixel.max()
    return kernel._replace(coarseness=2) if is_worth_it and not grid.holds_the_nodes else kernel


def with_shells(kernel: Radial, width: float, grid: Grid) -> Radial:
    """For a kernel with a speed: cut into rings as wide as a cell, each with its own range of delays."""
    spacing = float(grid.pixel.min()) * (3 - len(grid.shape))
    reach = reach_of(kernel, width, _LOST_WITH_SPEED)
    reach = reach if math.isfinite(reach) and grid.is_periodic.any() else min(reach, grid.diameter)
    shells, pixels = math.ceil(reach / spacing + 0.01), math.prod(grid.shape)
    if shells > limits.SHELLS or shells * pixels > limits.SHELL_PIXELS:
        raise InputError(
            f"with a speed, each of the {shells:,} cells' widths within its reach has a delay of its own, over "
            f"{pixels:,} pixels. The limits are {limits.SHELLS:,} delays, and {limits.SHELL_PIXELS:,} for that "
            "product. Use a coarser mesh or a narrower kernel, or one delay in place of the speed."
        )
    return kernel._replace(shells=shells, spacing=spacing)


class Convolution:
    """`weight` is the sum of the sizes of the kernel's weights."""

    def __init__(self, grid: Grid, kernel: Radial, parameters: Sequence[float], by_magnitude: bool) -> None:
        from scipy.fft import next_fast_len

        self.grid, self.kernel, self.parameters, self.by_magnitude = grid, kernel, parameters, by_magnitude
        self.counts = self._pixels_within(1.001 * reach_of(kernel, parameters[0], _LOST))
        self.padded = tuple(
            size if wraps else next_fast_len(size + count, real=True)
            for size, count, wraps in zip(grid.shape, self.counts, grid.is_periodic, strict=True)
        )
        self._transform(self._weights(parameters))
        self.divisor: Any = 1.0
        if kernel.rescales:
            self.divisor = self._of_ones()
            if not (self.divisor > 1e-9 * self.weight).all():
                raise InputError(
                    "its weights add up to zero or less somewhere, so they cannot be rescaled. Remove edge."
                )

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """From (operands, nodes) to (nodes,)."""
        if self.kernel.shells:  # the mean over each shell's delays
            fields = (fields[:-1] - fields[1:]) * (self.parameters[-1] / self.kernel.spacing)
        return self._of_shells(fields) / self.divisor

    def derivative(self, k: int, change: float) -> Callable[[np.ndarray], np.ndarray]:
        """By the parameter k, from a central difference of the weights."""
        parameters = self.parameters
        if self.kernel.shells and k == len(parameters) - 1:
            return lambda fields: self(fields) / parameters[k]
        low, high = (
            self._weights([*parameters[:k], parameters[k] + each, *parameters[k + 1 :]])
            for each in (-change, change)
        )
        slope = copy(self)
        slope._transform((above - below) / (2 * change) for above, below in zip(high, low, strict=True))
        if not self.kernel.rescales:
            return slope
        growth = slope._of_ones() / self.divisor
        return lambda fields: slope(fields) - growth * self(fields)

    def _weights(self, parameters: Sequence[float]) -> Iterator[np.ndarray]:
        """Of each shell, on the first quadrant."""
        grid, kernel, counts = self.grid, self.kernel, self.counts
        if kernel.coarseness > 1:
            parameters = [
                math.sqrt(max(parameters[0] ** 2 - _BLUR * np.mean(grid.pixel**2), parameters[0] ** 2 / 4))
            ]
        reach = min(reach_of(kernel, parameters[0], _LOST), float(np.linalg.norm(counts * grid.pixel)))
        beyond = beyond_of(kernel, parameters, len(counts), reach, grid.pixel.min())
        has_a_rim = reach == parameters[0] and kernel.type in ("top-hat", "formula") and not kernel.shells
        for near, far in pairwise([*(kernel.spacing * np.arange(max(kernel.shells, 1))), math.inf]):
            within = np.minimum(counts, np.floor(far / grid.pixel) + 1).astype(int)
            yield pixel_weights(
                partial(_within, beyond, near, far), grid.pixel, within, reach if has_a_rim else math.inf
            )

    def _transform(self, shells: Iterable[np.ndarray]) -> None:
        from scipy.fft import rfftn

        found = [
            (rfftn(self._wrapped(weights)), 2**weights.ndim * np.abs(weights).sum()) for weights in shells
        ]
        self.spectra, self.weight = np.array([each for each, _ in found]), sum(size for _, size in found)

    def _of_ones(self) -> np.ndarray:
        return self._of_shells(np.ones((len(self.spectra), self.grid.geometry.nodes)))

    def _of_shells(self, fields: np.ndarray) -> np.ndarray:
        means = np.ascontiguousarray((self.grid.from_nodes @ fields.T).T).reshape(-1, *self.grid.shape)
        product = (
            self._in_bands(means)
            if self.by_magnitude
            else self._product(means, max(means.max(), -means.min()))
        )
        return self.grid.to_nodes @ product.ravel()

    def _in_bands(self, means: np.ndarray) -> np.ndarray:
        sizes, result = np.abs(means), 0.0
        top = sizes.max()
        while top < math.inf and (smaller := sizes.max(where=sizes < _BAND * top, initial=0)):
            result += self._product(np.where((sizes <= top) & (sizes > smaller), means, 0.0), top)
            top = smaller
        return result + self._product(np.where(sizes > top, 0.0, means), top)

    def _product(self, means: np.ndarray, top: float) -> np.ndarray:
        """Axis by axis, so that the padding is transformed only where it has to be."""
        from scipy import fft

        spectrum = fft.rfft(means, self.padded[-1])
        if means.ndim == 3:
            spectrum = fft.fft(spectrum, self.padded[0], axis=1, overwrite_x=True)
        spectrum *= self.spectra
        spectrum = spectrum.sum(axis=0) if len(spectrum) > 1 else spectrum[0]
        if means.ndim == 3:
            spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)[: means.shape[1]]
        result = fft.irfft(spectrum, self.padded[-1])[..., : means.shape[-1]]
        return np.where(np.abs(result) < _NOISE * self.weight * top, 0.0, result)

    def _pixels_within(self, reach: float) -> np.ndarray:
        """Along each axis. A formula with no radius reaches half the way round."""
        grid = self.grid
        around = grid.counts // 2 if reach == math.inf else math.inf
        counts = np.minimum(np.ceil(reach / grid.pixel), np.where(grid.is_periodic, around, grid.shape))
        if counts.prod() > max(limits.SHELL_PIXELS, math.prod(grid.shape)):
            raise InputError("reaches round the periodic mesh too many times. Narrow it, or use mean(e).")
        return counts.astype(int)

    def _wrapped(self, quadrant: np.ndarray) -> np.ndarray:
        """All quadrants, by the offset from a pixel to a corner, modulo the padded shape."""
        for axis, size in enumerate(self.padded):
            count, lines = quadrant.shape[axis], np.moveaxis(quadrant, axis, 0)
            whole = np.zeros((size, *lines.shape[1:]))
            np.add.at(whole, np.arange(-count, count) % size, np.concatenate([lines[::-1], lines]))
            quadrant = np.moveaxis(whole, 0, axis)
        return quadrant


def _within(beyond: Beyond, near: float, far: float, r: np.ndarray) -> np.ndarray:
    return beyond(np.clip(r, near, far))
