"""What is born at a Hopf point, by harmonic balance to the third order.

A disturbance Re(a q exp(i omega t)) follows da/dt = (lambda - i omega) a + c a |a|^2. Its quadratic terms drive a
mean and a second harmonic, which act back on it beside the cubic terms.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.sparse.eigenfunctions import eigenfunctions, near_inverse, refined
from spatialdde.analysis.stability.steady.newton import Rest
from spatialdde.model.expressions.graph import SOLUTION
from spatialdde.solver.space.semidiscrete.expansion import harmonics

_ON_THE_AXIS, _ALIKE, _CLOSE = 1e-6, 2e-3, 1e-2  # of the frequency
_CANCELLED = 1e-6  # of the sizes of the parts of c


class Hopf(NamedTuple):
    """Either `degeneracy` says why there are no numbers, or it is None.

    direction     "supercritical" or "subcritical"
    lyapunov      Re c / omega for u = z q + its conjugate, with a mean of 1 for the sum of |q|^2 over the species
    amplitude     species: A, where half its swing is A sqrt(|P - P*|) at the place where that is largest
    cycle_above   whether the cycle exists for P above P*
    period_slope  the change of the cycle's period with P
    """

    degeneracy: str | None = None
    direction: str | None = None
    lyapunov: float | None = None
    amplitude: dict[str, float] | None = None
    cycle_above: bool | None = None
    period_slope: float | None = None


def hopf_at(
    rest: Rest, omega: float, others: Sequence[complex], beside: Callable[[], Sequence[tuple[float, Rest]]]
) -> tuple[Hopf, list[str]]:
    """With warnings. `others` are the other roots, and `beside` gives the state at two values close by."""
    equations, linear = rest.equations, rest.linear
    shape = eigenfunctions(linear, 1j * omega)[0]
    if cause := _degeneracy(rest, omega, others, shape):
        return Hopf(cause), []
    parts, again = (_cubic_parts(rest, omega, shape, share) for share in (1e-7, 1e-6))
    cubic = parts.sum()
    if not np.isfinite(cubic):
        return Hopf("the equations have no third derivative at this state"), []
    if abs(again.sum() - cubic) > 1e-2 * np.abs(parts).sum():
        return Hopf("it is degenerate: the oscillation drives a drift along a zero root"), []
    if abs(cubic.real) <= _CANCELLED * np.abs(parts).sum():
        return Hopf(
            "it is degenerate: the first Lyapunov coefficient is zero, so terms of higher order decide"
        ), []
    (low, below), (high, above) = beside()
    roots = [refined(each.linear, 1j * omega, shape)[0] for each in (below, above)]
    slope = (roots[1] - roots[0]) / (high - low) if high > low else 0j
    if abs(slope.real) * (high - low) <= 1e-11 * omega:
        return Hopf("it is degenerate: the root does not cross the axis at a finite speed"), []
    sizes = np.abs(shape.reshape(linear.shape)[: equations.count])
    amplitudes = sizes.max(axis=1) * np.sqrt(abs(slope.real / cubic.real))
    amplitudes[sizes.max(axis=1) < 1e-12 * rest.scales[: equations.count]] = 0.0
    hopf = Hopf(
        direction="supercritical" if cubic.real < 0 else "subcritical",
        lyapunov=float(4 * cubic.real / omega / np.average((sizes**2).sum(axis=0), weights=equations.sizes)),
        amplitude=dict(zip(equations.case.species, amplitudes.tolist(), strict=True)),
        cycle_above=bool(slope.real * cubic.real < 0),
        period_slope=float(-2 * np.pi / omega**2 * (slope.imag - cubic.imag * slope.real / cubic.real)),
    )
    near = [abs(z.real / slope.real) for z in others if abs(z.real) < _CLOSE * omega]
    return hopf, [
        "another root is close to the axis at the Hopf point. The amplitude holds only within about "
        f"{gap:.2g} of it."
        for gap in sorted(near)[:1]
    ]


def _degeneracy(rest: Rest, omega: float, others: Sequence[complex], shape: np.ndarray) -> str | None:
    equations, fields = rest.equations, shape.reshape(rest.state.shape) / rest.scales[:, None]
    is_level = np.abs(fields - fields[:, :1]).max() < 1e-4
    # Triangles split a double root of a symmetric domain a little.
    is_plane = equations.case.mesh is not None and equations.case.mesh.dimension == 2
    alike = max(_ALIKE, 1 / fields.shape[1]) if is_plane and not is_level else _ON_THE_AXIS
    if any(abs(z - 1j * omega) < omega * alike for z in others):
        return (
            "it has a symmetry: several modes share the root, as on a ring or a square, so standing and travelling "
            "waves are born together"
        )
    for z in (z for z in others if abs(z.real) < _ON_THE_AXIS * omega):
        return (
            f"it is double: {f'the frequency {abs(z.imag):.6g}' if z.imag else 'a real root'} crosses with it"
        )
    if equations.has_corner(rest.state):
        return "the state is on a corner of abs, min, max or a comparison"
    if equations.smeared(rest.state):
        return "the mesh adds diffusion to the drift, which has no derivatives; refine it"
    if any(each.varies & SOLUTION for leaf in equations.leaves for each in leaf.args[1:]):
        return "a kernel with a speed is read at a delay that depends on the state, which is not offered here"
    return None


def _cubic_parts(rest: Rest, omega: float, shape: np.ndarray, share: float) -> np.ndarray:
    """Those of c from the cubic terms, the mean and the second harmonic.

    The mean is solved for a little off zero, by `share` of the frequency, which keeps the conserved totals. Near
    its root, T^-1 f is q times the left eigenvector's product with f, so that vector is never needed.
    """
    linear, first = rest.linear, {1: shape}
    mean, _, double = harmonics(linear, rest.state, omega, first, {}, 2)
    if not np.isfinite([mean, double]).all():
        return np.full(3, np.nan)
    seconds = [
        {},
        {0: linear.at(share * omega).inverse()(mean)},
        {2: linear.at(2j * omega).inverse()(double)},
    ]
    plain, *wholes = (harmonics(linear, rest.state, omega, first, second, 3)[1] for second in seconds)
    solve, weights = near_inverse(linear, 1j * omega), shape.conj() / linear.scales**2
    forces = [plain, *(each - plain for each in wholes)]
    return np.array([weights @ solve(each) for each in forces]) / (
        weights @ solve(linear.slope(1j * omega, shape))
    )


def describe_hopf(hopf: Hopf, name: str, value: float, period: float) -> str:
    if hopf.amplitude is None:
        return f"No direction is given, as {hopf.degeneracy}."
    swings = ", ".join(f"{size:.6g} for {species}" for species, size in hopf.amplitude.items())
    return (
        f"It is {hopf.direction} (first Lyapunov coefficient {hopf.lyapunov:.6g}): "
        f"{'a stable' if hopf.direction == 'supercritical' else 'an unstable'} cycle exists "
        f"{'above' if hopf.cycle_above else 'below'} it. With d = {name} - {value:.8g}, its period is "
        f"{period:.6g} {hopf.period_slope:+.6g} d, and half its swing is sqrt(|d|) times {swings}."
    )
