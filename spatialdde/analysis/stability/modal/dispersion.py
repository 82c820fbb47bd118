"""The growth rate as a function of the wavenumber, whether or not the mesh has such a mode."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.modal.groups import Group
from spatialdde.analysis.stability.modal.modes import Spectral
from spatialdde.analysis.stability.roots.rightmost import rightmost_roots

_POINTS = 50


class Dispersion(NamedTuple):
    """The wavenumber is the square root of the Laplacian's eigenvalue. `bands` are its unstable ranges."""

    wavenumbers: np.ndarray
    growth: np.ndarray
    bands: tuple[tuple[float, float], ...]


def dispersion_of(spectral: Spectral) -> Dispersion | None:
    """growth(k) = max Re z over the roots of det(M(z) + k^2 D) = 0, with M the characteristic matrix.

    Roots that are neutral by construction are left out.
    """
    groups = [group for group in spectral.groups if group.spectrum]
    if not groups:
        return None
    bands = _merged([band for group in groups for band in _unstable(group)])
    marks = [end for band in bands for end in band if np.isfinite(end)]
    marks += [root.group.eigenvalue(root.mode) for root in spectral.roots if root.group]
    marks += [group.eigenvalue(group.spectrum.lowest()[-1]) for group in groups if group.spectrum]
    inside = [np.sqrt(np.linspace(low, high, 7)) for low, high in bands if np.isfinite(high)]
    wavenumbers = np.unique(np.concatenate([np.linspace(0, 1.15 * max(*marks, 0) ** 0.5, _POINTS), *inside]))
    growth = [[spectral.leading_in(group, k**2).real for k in wavenumbers] for group in groups]
    return Dispersion(
        wavenumbers, np.fmax.reduce(growth), tuple((low**0.5, high**0.5) for low, high in bands)
    )


def _unstable(group: Group) -> list[tuple[float, float]]:
    """Ranges of the eigenvalue. The line is a hair right of the axis, clear of neutral roots."""
    line = 1e-11 * group.equation.unit
    edges = [0.0, *group.crossings(0.0, line).tolist(), np.inf]
    far = group.equation.rate / group.largest_diffusivity
    return [
        (low, high)
        for low, high in pairwise(edges)
        if len(rightmost_roots(group.at(min((low + high) / 2, 2 * low + far)), 1, line))
    ]


def _merged(bands: list[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for low, high in sorted(bands):
        if merged and low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged
