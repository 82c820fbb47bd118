"""The equations about a uniform state in unbounded space, for a disturbance exp(z t + k . x) with a complex k."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from spatialdde.analysis.stability.equilibrium import is_uniform
from spatialdde.analysis.stability.roots.characteristic import Delay
from spatialdde.case.case import Case
from spatialdde.errors import InputError
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, ZERO, Node, ordered, row_of, state
from spatialdde.model.expressions.spatial import Radial, gradient, is_gradient
from spatialdde.model.system import Transport
from spatialdde.model.transforms import spread_of
from spatialdde.solver.space.frozen import checked_lag, kinks_in, not_finite, require_smooth, stopped
from spatialdde.spatial.radial import beyond_of, reach_of

Form = dict[tuple[Delay, int], complex]  # the factor of each row at each delay
_NOW = Delay(0.0, None)
_RINGS, _RINGS_WITH_SPEED = 4000, 64


class NoOpenSpace(InputError):
    """The equations have no form in which all places are alike."""


class OpenSpace:
    """The boundary conditions are left out, and so are the edges of kernels."""

    def __init__(self, case: Case, levels: np.ndarray, t: float) -> None:
        assert case.mesh is not None
        require_smooth(case)
        self.case, self.levels, self.t, self.dimension = case, levels, t, case.mesh.dimension
        self._known: dict[Node, Any] = {}
        self._slopes: dict[Node, list[tuple[float, Node]]] = {}
        equations, axes = case.equations, range(self.dimension)
        self.reactions, self.integrands = (
            stopped(case, each) for each in (equations.reactions, equations.kernels.integrands)
        )
        plain = [
            Transport(row, each, tuple(gradient(state(row), a) for a in axes))
            for row, each, _ in equations.system.fluxes
        ]
        self.transports = [
            Transport(row, stopped(case, [factor])[0], stopped(case, vector))
            for row, factor, vector in (*plain, *equations.system.transports)
        ]

    def rates(self) -> np.ndarray:
        return np.array([np.median(self._value(each)) for each in self.reactions])

    def forms(self, k: np.ndarray) -> list[Form]:
        """Of each species' rate. A factor is infinite where a kernel has no such moment."""
        forms = [self._form(each, k) for each in self.reactions]
        for row, factor, vector in self.transports:
            for part, rate in zip(vector, k, strict=True):
                self._number(part)
                _add(forms[row], self._form(part, k), rate * self._number(factor))
        return forms

    def has_a_long_tail(self, decay: float) -> bool:
        """Whether a kernel's weight at the width of the mesh still counts against that rate of decay."""
        for each in (
            each for each in self._known if each.op == "spatial" and each.value.kind == "convolution"
        ):
            parameters = self._parameters(each)
            if math.isinf(parameters[0]):
                distances, weights = self._rings(each.value.key, parameters)
                moments = np.abs(weights) * np.exp(decay * (distances - distances[-1]))
                if moments[-len(moments) // 10 :].sum() > 1e-3 * moments.sum() or _flattens(np.abs(weights)):
                    return True
        return False

    def has_corner(self) -> bool:
        """Whether the state sits where abs, min, max or a comparison changes its mind."""
        vectors = (part for each in self.transports for part in (each.factor, *each.vector))
        kinks = kinks_in([*self.reactions, *self.integrands, *vectors])
        return any(np.any(self._value(first) == self._value(second)) for first, second in kinks)

    def _value(self, expression: Node) -> Any:
        for leaf in _leaves(expression):
            if leaf not in self._known:
                self._known[leaf] = self._level(leaf)
        return evaluate([expression], self.case.equations.values, self.t, self._known)[0]

    def _level(self, leaf: Node) -> Any:
        if leaf.op != "spatial":
            row = row_of(leaf)
            return self.levels[row] if row < len(self.levels) else self._value(self._integrand(leaf))
        if is_gradient(leaf):
            self._number(leaf.args[0])
            return 0.0
        operand = self._value(leaf.args[0])
        if leaf.value.kind == "convolution":
            return sum(self._moments(leaf, np.zeros(1)).values()).real * operand
        if leaf.value.kind == "heat":
            return operand
        space = self.case.equations.values.space
        assert space is not None
        return space.apply(leaf.value, [operand, *self._parameters(leaf)])

    def _number(self, expression: Node) -> float:
        numbers = np.ravel(self._value(expression))
        if not np.isfinite(numbers).all():
            raise not_finite("a rate", "")
        if not (is_uniform(numbers) or np.ptp(numbers) < 1e-9 * np.abs(numbers).max()):
            raise NoOpenSpace(
                "[model]: a rate, a delay or a diffusivity varies in space at the invaded state, from "
                f"{numbers.min():.4g} to {numbers.max():.4g}, so there is no one linear speed."
            )
        return float(numbers[0])

    def _form(self, expression: Node, k: np.ndarray) -> Form:
        if expression not in self._slopes:
            self._value(expression)
            pairs = ((self._number(partials([expression], leaf)[0]), leaf) for leaf in _leaves(expression))
            self._slopes[expression] = [pair for pair in pairs if pair[0]]
        form: Form = defaultdict(complex)
        for slope, leaf in self._slopes[expression]:
            _add(form, self._of_leaf(leaf, k), slope)
        return form

    def _of_leaf(self, leaf: Node, k: np.ndarray) -> Form:
        if leaf.op != "spatial":
            lag, *shape = map(self._number, leaf.args or [ZERO])
            lag = float(checked_lag(self.case, leaf, np.array(lag)))
            is_a_species = row_of(leaf) < len(self.levels)
            inner = {(_NOW, row_of(leaf)): 1 + 0j} if is_a_species else self._form(self._integrand(leaf), k)
            return _later(inner, Delay(lag, spread_of(leaf, shape)))
        inner, kind = self._form(leaf.args[0], k), leaf.value.kind
        form: Form = defaultdict(complex)
        if is_gradient(leaf):
            _add(form, inner, k[leaf.value.key])
        elif kind == "heat":
            _add(form, inner, np.exp(self._parameters(leaf)[0] * (k @ k)))
        elif kind == "convolution":
            for lag, moment in self._moments(leaf, k).items():
                _add(form, _later(inner, Delay(lag, None)), moment)
        elif any(inner.values()):
            raise NoOpenSpace(
                "[model]: an integral, a flow between regions or a value at another place carries a small "
                "disturbance everywhere at once, so there is no linear speed."
            )
        return form

    def _moments(self, leaf: Node, k: np.ndarray) -> dict[float, complex]:
        """The integral of the kernel times exp(k . x), by the time that a signal takes."""
        from scipy.special import iv

        kernel, parameters, size = leaf.value.key, self._parameters(leaf), np.sqrt(k @ k + 0j)
        width, is_plane = size * parameters[0] if kernel.type != "formula" else 0j, self.dimension == 2
        if kernel.type == "gaussian" and not kernel.shells:
            return {0.0: np.exp(width**2 / 2)}
        if kernel.type == "exponential" and not kernel.shells:
            return {
                0.0: (1 - width**2) ** (-1.5 if is_plane else -1)
                if abs(width.real) < 1
                else complex(math.inf)
            }
        distances, weights = self._rings(kernel, parameters)
        moments = weights * (iv(0, size * distances) if is_plane else np.cosh(size * distances))
        return (
            dict(zip((distances / parameters[-1]).tolist(), moments, strict=True))
            if kernel.shells
            else {0.0: moments.sum()}
        )

    def _rings(self, kernel: Radial, parameters: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        assert self.case.mesh is not None
        diameter = float(np.linalg.norm(np.ptp(self.case.mesh.points, axis=0)))
        return _rings(kernel, tuple(parameters), self.dimension, diameter)

    def _parameters(self, leaf: Node) -> list[Any]:
        return evaluate(leaf.args[leaf.value.operands :], self.case.equations.values)

    def _integrand(self, leaf: Node) -> Node:
        """What a row after the species accumulates. A kernel with a speed reads that too."""
        return self.integrands[row_of(leaf) - len(self.levels)]


@lru_cache(maxsize=16)
def _rings(
    kernel: Radial, parameters: tuple[float, ...], dimension: int, diameter: float
) -> tuple[np.ndarray, np.ndarray]:
    """Distances, and the kernel's weight at each: by Gauss's rule where each has a delay, and else evenly."""
    reach = reach_of(kernel, parameters[0], 1e-14)
    reach = reach if math.isfinite(reach) else diameter
    beyond = beyond_of(kernel, parameters, dimension, reach, reach / _RINGS)
    if kernel.shells:
        points, shares = np.polynomial.legendre.leggauss(_RINGS_WITH_SPEED)
        distances, half = reach * (1 + points) / 2, 1e-4 * reach
        weights = shares * reach / 2 * (beyond(distances - half) - beyond(distances + half)) / (2 * half)
    else:
        edges = np.linspace(0, reach, _RINGS + 1)
        distances, weights = (edges[1:] + edges[:-1]) / 2, -np.diff(beyond(edges))
    kept = slice(
        np.flatnonzero(weights)[-1] + 1
        if weights.any() and not kernel.shells and math.isfinite(parameters[0])
        else None
    )
    return distances[kept], weights[kept] / (
        weights.sum() if kernel.rescales or kernel.type != "formula" else 1.0
    )


def _flattens(weights: np.ndarray) -> bool:
    """Whether the weights at even distances fall more slowly at the end of their tail than midway."""
    end = np.flatnonzero(weights > 1e-11 * weights.max())[-1]
    with np.errstate(all="ignore"):
        middle, last = (np.log(weights[k - end // 10] / weights[k]) for k in (end // 2, end))
    return bool(0 < last < 0.96 * middle)


def _leaves(expression: Node) -> list[Node]:
    parts = ordered([expression], lambda each: each.op not in ("past", "spatial"))
    return [each for each in parts if each.op in ("state", "past", "spatial") and each.varies & SOLUTION]


def _add(form: Form, other: Form, factor: complex) -> None:
    for key, number in other.items():
        if number:
            form[key] += factor * number


def _later(form: Form, delay: Delay) -> Form:
    return {
        (Delay(own.lag + delay.lag, own.spread or delay.spread), row): number
        for (own, row), number in form.items()
    }
