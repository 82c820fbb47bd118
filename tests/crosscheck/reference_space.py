"""Space for the reference solver, with dense matrices, as the manual's method describes it.

Periodic twins both keep their nodes, and equal values.
"""

import math
from itertools import combinations

import numpy as np
from scipy import linalg, special


class Flux:
    """A sum of c grad e (the `slopes`, each with a tensor or None), and of c times a vector (the `drifts`)."""

    __array_ufunc__ = None

    def __init__(self, slopes=(), drifts=()):
        self.slopes, self.drifts = slopes, drifts

    def __mul__(self, factor):
        if isinstance(factor, Flux):  # a tensor times a gradient
            (c, tensor), ((d, field, _),) = self.drifts[0], factor.slopes
            return Flux([(c * d, field, tensor)])
        return Flux(
            [(c * factor, *rest) for c, *rest in self.slopes], [(c * factor, v) for c, v in self.drifts]
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor):
        return self * (1 / divisor)


class Space:
    def __init__(self, table, points, cells):
        self.points, self.cells, self.nodes, dimension = points, cells, len(points), points.shape[1]
        self.extent, self.is_periodic = points.max(axis=0), "periodic" in table
        self.wrapped = np.where(np.isclose(points, self.extent) & self.is_periodic, 0.0, points)
        self.twins = np.abs(self.wrapped[:, None] - points).sum(axis=2).argmin(axis=1)
        self.join = 1.0 * (self.twins[:, None] == self.twins)
        power = {"cylinder": 1, "sphere": 2}.get(table.get("symmetry"), 0)
        self.girth = lambda x: (1, 2 * np.pi, 4 * np.pi)[power] * x**power
        corners = points[cells]
        sides = corners[:, 1:] - corners[:, :1]
        sizes = np.abs(np.linalg.det(sides)) / math.factorial(dimension)
        local = sizes[:, None, None] * (1 + np.eye(dimension + 1)) / ((dimension + 1) * (dimension + 2))
        if power:  # each end has the share that makes div(x) exact
            ends = corners[..., 0]
            balls = self.girth(ends) * ends / (power + 1)
            between = np.diff(balls) / np.diff(ends) * ends.mean(axis=1, keepdims=True) / (power + 1)
            shares = np.abs(balls - between)
            shared = 2 / 3 / (1 / shares).sum(axis=1)
            local = np.array([[shares[:, 0] - shared, shared], [shared, shares[:, 1] - shared]]).T
        gradients = np.linalg.inv(sides).transpose(0, 2, 1)
        self.gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
        self.sizes, self.mass = local.sum(axis=(1, 2)), self._assembled(local)
        self.stiffness = self.sizes[:, None, None] * self.gradients @ self.gradients.transpose(0, 2, 1)
        self.lumped = self.mass.sum(axis=1)
        pairs = list(combinations(range(dimension + 1), 2))
        self.first, self.second = (np.concatenate([cells[:, pair[k]] for pair in pairs]) for k in (0, 1))
        self.weights = np.concatenate([-self.stiffness[:, i, j] for i, j in pairs])
        self.steps = points[self.second] - points[self.first]

    def _assembled(self, local):
        whole = np.zeros((self.nodes, self.nodes))
        np.add.at(whole, (self.cells[:, :, None], self.cells[:, None]), local)
        return whole

    def inverse_mass(self, is_consistent, free):
        spread = self.join[:, np.unique(self.twins[free])]
        mass = self.mass if is_consistent else np.diag(self.lumped)
        return spread @ np.linalg.inv(spread.T @ mass @ spread) @ spread.T

    def diffusion(self, by_cell, field, tensor=None):
        """What each node gains."""
        local = self.stiffness
        if tensor is not None:
            local = self.sizes[:, None, None] * self.gradients @ tensor @ self.gradients.transpose(0, 2, 1)
        flows = by_cell[:, None] * np.einsum("cij,cj->ci", local, field[self.cells])
        return -np.bincount(self.cells.ravel(), flows.ravel(), self.nodes)

    def _around(self, values, sign=1):
        sums = np.bincount(self.first, values, self.nodes) + sign * np.bincount(
            self.second, values, self.nodes
        )
        return self.join @ sums

    def _rises(self, field):
        return field[self.second] - field[self.first]

    def div(self, flux):
        def mean(c):
            return (c + np.zeros(self.nodes))[[self.first, self.second]].mean(axis=0)

        flows = sum(mean(c) * (self.steps @ vector) for c, vector in flux.drifts)
        flows += sum(mean(c) * self._rises(field) for c, field, tensor in flux.slopes if tensor is None)
        gains = self._around(self.weights * flows, -1)
        for c, field, tensor in (each for each in flux.slopes if each[2] is not None):
            gains += self.join @ self.diffusion(
                (c + np.zeros(self.nodes))[self.cells].mean(axis=1), field, tensor
            )
        return gains / (self.join @ self.lumped)

    def dx(self, field):
        """On these meshes, edges along y and diagonals play no part in it."""
        pulls = self.weights * self.steps[:, 0]
        return self._around(pulls * self._rises(field)) / self._around(pulls * self.steps[:, 0])

    def stabilisation(self, field, speed, by_cell, free):
        """What each node gains, for a drift to the right on an interval."""
        rises = self._rises(field)
        limiter = (
            free * ((np.abs(self._around(rises, -1)) + 1e-150) / (self._around(np.abs(rises)) + 1e-150)) ** 2
        )
        added = np.maximum(speed / 2 - by_cell * self.weights, 0) * limiter[self.first]
        return self._around(added * rises, -1) / (self.join @ np.ones(self.nodes))

    def at(self, field, place):
        hats = 1 / self.cells.shape[1] + np.einsum(
            "cid,cd->ci", self.gradients, place - self.points[self.cells].mean(axis=1)
        )
        cell = hats.min(axis=1).argmax()
        return (field + np.zeros(self.nodes))[..., self.cells[cell]] @ hats[cell][:, None]

    def heat(self, spread):
        return linalg.expm(
            -spread * self.inverse_mass(False, np.arange(self.nodes)) @ self._assembled(self.stiffness)
        )

    def radial(self, kind, width, near=0.0, far=np.inf):
        """On an interval: the kernel's weight on each half cell, times the field's mean there."""

        def within(offset):
            r = np.clip(np.abs(offset), near, far)
            return (
                np.sign(offset)
                / 2
                * (special.erf(r / width / 2**0.5) if kind == "gaussian" else np.minimum(r / width, 1))
            )

        x = self.points[:, 0]
        cuts = np.linspace(0, self.extent[0], 2 * self.nodes - 1)
        means = np.array([np.interp((cuts[1:] + cuts[:-1]) / 2, x, hat) for hat in np.eye(self.nodes)]).T
        images = self.extent[0] * np.arange(-4, 5) if self.is_periodic else [0]
        return (
            sum(
                np.diff(within(cuts + image - x[:, None]) - np.sign(cuts + image - x[:, None]) * within(near))
                for image in images
            )
            @ means
        )
