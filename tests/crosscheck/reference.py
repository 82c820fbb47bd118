"""A plain solver for drawn cases: the method of lines and of steps, with SciPy's RK45.

It reads the case's tables itself, and shares no code with spatialdde. Space is discretised as the manual says:
linear elements, a cell's diffusivity the mean of its corners', reactions and boundary fluxes lumped.
"""

import ast
import math
import re
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import integrate, special

from crosscheck import formulas

_KNOTS = np.linspace(0, 1, 5)
_TO_POWERS = np.linalg.inv(np.vander(_KNOTS))
_GAUSS = np.polynomial.legendre.leggauss(6)
_NUDGE = 1e-11
_NUMPY = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "max": np.maximum, "where": np.where, "pi": math.pi}


def solve(tables, points, cells, times):
    """The fields at `times`, as (times, species, nodes). `points` and `cells` are None without a mesh."""
    return _Solver(tables, points, cells).run(times)


class _Delays(ast.NodeTransformer):
    def visit_Call(self, tree):
        if tree.func.id == "delayed":
            return formulas.parse(f"_average({ast.unparse(tree.args[0])!r}, {tree.args[1].id!r})")
        self.generic_visit(tree)
        if formulas.is_delay(tree):
            return ast.Call(ast.Name("_at", ast.Load()), [ast.Constant(tree.func.id), *tree.args], [])
        return tree

    def visit_BinOp(self, tree):
        self.generic_visit(tree)
        if isinstance(tree.op, ast.Pow) and not float(tree.right.value).is_integer():
            tree.left = ast.Call(ast.Name("max", ast.Load()), [tree.left, ast.Constant(0.0)], [])
        return tree


@cache
def _compiled(formula):
    return compile(
        ast.fix_missing_locations(ast.Expression(_Delays().visit(formulas.parse(formula)))), "", "eval"
    )


class _Names(dict):
    """What each name means at the time `t`: one number, one per node, or a column of times."""

    def __init__(self, solver, t, species):
        super().__init__(solver.constants, t=t, _at=self.at, _average=self.average)
        self.solver, self.species = solver, species

    def __missing__(self, name):
        solver = self.solver
        self[name] = (
            self.species(name, self["t"]) if name in solver.names else self.value(solver.entries[name])
        )
        return self[name]

    def value(self, entry):
        if not isinstance(entry, dict):
            return eval(_compiled(entry), {}, self)
        if "noise" in entry:
            changes, columns = self.solver.renewals(entry), self.solver.nodes if entry["per"] == "node" else 1
            draws = np.random.Generator(np.random.PCG64(entry["seed"])).random((len(changes) + 1, columns))
            return draws[np.searchsorted(changes, self["t"], side="right"), np.arange(columns)]
        times, values = ([self.value(each) for each in entry[key]] for key in ("at", "values"))
        if entry.get("between") == "linear":
            return np.interp(self["t"], times, values)
        return np.array(values)[np.searchsorted(times[1:], self["t"], side="right")]

    def at(self, formula, t):
        return _Names(self.solver, t, self.solver.past).value(formula)

    def average(self, formula, name):
        kernel, now = self.solver.kernels[name], self["t"]
        if kernel["type"] == "weights":
            pairs = zip(kernel["weights"], kernel["delays"], strict=True)
            return sum(weight * self.at(formula, now - self.value(lag)) for weight, lag in pairs)
        edges, density = self.solver.panels[name]
        inner = now - self.solver.breaks
        edges = np.union1d(edges, inner[(inner > edges[0]) & (inner < edges[-1])])
        halves = np.diff(edges)[:, None] / 2
        lags = (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel()
        weights = (halves * _GAUSS[1]).ravel() * density(lags)
        return weights @ (self.at(formula, now - lags[:, None]) + np.zeros((len(lags), 1)))


def _panels(kind, first, second):
    """The edges between which a kernel's density is smooth, and that density."""
    if kind == "uniform":
        return np.linspace(first, second, 9), lambda lags: np.full(len(lags), 1 / (second - first))
    if kind == "gamma":
        shape, scale = (first / second) ** 2, second**2 / first
        reach = scale * special.gammainccinv(shape, 1e-9)
        edges = np.r_[0, np.geomspace(first / 500, first / 4, 6), np.linspace(0, 1, 22)[1:] ** 1.6 * reach]
        return np.unique(
            edges
        ), lambda s: s ** (shape - 1) * np.exp(-s / scale) / special.gamma(shape) / scale**shape
    width = math.sqrt(math.log1p((second / first) ** 2))
    median = first * math.exp(-(width**2) / 2)
    edges = median * np.exp(width * np.linspace(-6, 6, 25))
    return (
        edges,
        lambda s: np.exp(-((np.log(s / median) / width) ** 2) / 2) / (s * width * math.sqrt(2 * math.pi)),
    )


class _Solver:
    def __init__(self, tables, points, cells):
        self.tables, model = tables, tables["model"]
        self.names, self.kernels = list(model["reaction"]), tables.get("kernels", {})
        self.entries = tables["parameters"] | model.get("define", {})
        self.nodes = 1 if points is None else len(points)
        self.constants = _NUMPY | {k: v for k, v in self.entries.items() if isinstance(v, int | float)}
        self.held, self.inflows = [], []
        if points is not None:
            self.constants |= dict(zip("xy", points.T, strict=False))
            self._assemble(points, cells)
        start = _Names(self, 0.0, None)
        self.initial = np.array(
            [start.value(tables["initial"].get(name, 0)) + np.zeros(self.nodes) for name in self.names]
        )
        self.panels = {
            name: _panels(kernel["type"], *(start.value(kernel[key]) for key in kernel if key != "type"))
            for name, kernel in self.kernels.items()
            if kernel["type"] != "weights"
        }
        schedules = [
            start.value(t)
            for each in self.entries.values()
            if isinstance(each, dict)
            for t in each.get("at", self.renewals(each).tolist())
        ]
        self.breaks = np.unique(
            [0.0, *schedules, *map(start.value, re.findall(r"\bt < (-?T\d+)", str(tables)))]
        )
        self.edges, self.powers, self.count = np.zeros(64), np.zeros((64, 5, *self.initial.shape)), 0

    def renewals(self, noise):
        end = self.tables["time"]["end"]
        return np.arange(0, end, noise.get("every", end))[1:]

    def _assemble(self, points, cells):
        corners = points[cells]
        sides = corners[:, 1:] - corners[:, :1]
        dimension = points.shape[1]
        sizes = np.abs(np.linalg.det(sides)) / math.factorial(dimension)
        gradients = np.linalg.inv(sides).transpose(0, 2, 1)
        gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
        self.cells, self.stiffness = cells, sizes[:, None, None] * gradients @ gradients.transpose(0, 2, 1)
        whole, local = (
            np.zeros((self.nodes, self.nodes)),
            (1 + np.eye(dimension + 1)) / ((dimension + 1) * (dimension + 2)),
        )
        np.add.at(whole, (cells[:, :, None], cells[:, None]), sizes[:, None, None] * local)
        self.lumped = whole.sum(axis=1)
        mass = whole if self.tables["solver"]["mass"] == "consistent" else np.diag(self.lumped)
        free = np.ones((len(self.names), self.nodes), dtype=bool)
        for tag, conditions in self.tables.get("boundary", {}).items():
            end = np.isclose(points[:, 0], points[:, 0].min() if tag == "left" else points[:, 0].max())
            lengths = end * 1.0
            if dimension == 2:
                along = np.flatnonzero(end)[np.argsort(points[end, 1])]
                gaps = np.diff(points[along, 1])
                lengths[along] = (np.r_[0, gaps] + np.r_[gaps, 0]) / 2
            for name, condition in conditions.items():
                if isinstance(condition, dict):
                    self.inflows.append((self.names.index(name), lengths, condition["flux"]))
                else:
                    self.held.append((name, end, condition))
                    free[self.names.index(name), end] = False
        self.inverses = np.zeros((len(self.names), self.nodes, self.nodes))
        for inverse, kept in zip(self.inverses, free, strict=True):
            inverse[np.ix_(kept, kept)] = np.linalg.inv(mass[np.ix_(kept, kept)])

    def _with_held(self, name, t, values):
        for own, nodes, value in self.held:
            if own == name:
                values = np.where(nodes, _Names(self, t, None).value(value), values)
        return values

    def past(self, name, t):
        """Inside the step under way: the parabola through its start, with that slope, and through the stage."""
        row, t = self.names.index(name), np.asarray(t)
        piece = np.clip(np.searchsorted(self.edges[: self.count], t) - 1, 0, None)
        values = 0.0
        if self.count:
            share = (t - self.edges[piece]) / (self.edges[piece + 1] - self.edges[piece])
            powers = self.powers[piece, :, row, np.arange(self.nodes)]
            for k in range(5):
                values = values * share + powers[..., k]
        began, state, slope = self.step
        if (t > began).any() or not self.count:
            now, stage = self.stage
            bend = (stage[row] - state[row] - (now - began) * slope[row]) / max(now - began, 1e-9) ** 2
            values = np.where(
                t >= began, state[row] + (t - began) * (slope[row] + (t - began) * bend), values
            )
        values = self._with_held(name, t, values)
        if (t >= 0).all():
            return values
        history = _Names(self, t, lambda other, _: self.initial[self.names.index(other)])
        return np.where(t < 0, history.value(self.tables.get("history", {}).get(name, name)), values)

    def slopes(self, t, flat, low, high):
        u = flat.reshape(self.initial.shape)
        self.stage, t = (t, u), min(max(t, low + _NUDGE), high - _NUDGE)
        now = _Names(self, t, lambda name, t: self._with_held(name, t, u[self.names.index(name)]))
        model = self.tables["model"]
        rates = np.array([now.value(rate) + np.zeros(self.nodes) for rate in model["reaction"].values()])
        if self.nodes == 1:
            return rates.ravel()
        rates *= self.lumped
        for name, formula in model.get("diffusion", {}).items():
            means = (now.value(formula) + np.zeros(self.nodes))[self.cells].mean(axis=1, keepdims=True)
            flows = means * np.einsum("cij,cj->ci", self.stiffness, now[name][self.cells])
            rates[self.names.index(name)] -= np.bincount(self.cells.ravel(), flows.ravel(), self.nodes)
        for row, lengths, flux in self.inflows:
            rates[row] += lengths * now.value(flux)
        return np.einsum("sij,sj->si", self.inverses, rates).ravel()

    def run(self, times):
        units = np.array([self.constants[f"U_{name}"] for name in self.names])
        floors = np.repeat(units * np.where(self.initial.all(axis=1), 1e-30, 1e-12), self.nodes)
        flat, end = self.initial.ravel(), times[-1]
        self.step = 0.0, self.initial, 0 * self.initial
        for low, high in pairwise([*self.breaks[(self.breaks >= 0) & (self.breaks < end)], end]):
            stepper = integrate.RK45(
                lambda t, y, low=low, high=high: self.slopes(t, y, low, high),
                low,
                flat,
                high,
                max_step=0.04,
                rtol=1e-7,
                atol=floors,
                first_step=1e-4,
            )
            while stepper.status == "running":
                self.step = stepper.t, *(each.reshape(self.initial.shape) for each in (stepper.y, stepper.f))
                if message := stepper.step():
                    raise RuntimeError(f"the reference failed at t = {stepper.t}: {message}")
                self._keep(stepper)
            flat = stepper.y
            self.step = high, flat.reshape(self.initial.shape), 0 * self.initial
        later = [self.past(name, np.array(times[1:])[:, None] - _NUDGE) for name in self.names]
        return np.concatenate([self.initial[None], np.stack(later, axis=1)])

    def _keep(self, stepper):
        if self.count + 2 > len(self.edges):
            self.edges, self.powers = (np.concatenate([each, each]) for each in (self.edges, self.powers))
        samples = stepper.dense_output()(stepper.t_old + (stepper.t - stepper.t_old) * _KNOTS)
        self.powers[self.count] = (_TO_POWERS @ samples.T).reshape(self.powers.shape[1:])
        self.count += 1
        self.edges[self.count] = stepper.t
