"""A plain solver for drawn cases: the method of lines and of steps, with SciPy's RK45, or BDF if stiff.

It reads the case's tables itself, and shares no code with spatialdde. Space is discretised as the manual says:
linear elements, a cell's diffusivity the mean of its corners', reactions and boundary fluxes lumped. The other
terms in space are in `reference_space`.

A condition of an event is sampled in each step, and located by bisection. A switch in a rate is not located: the
error control passes it with short steps.
"""

import ast
import math
import re
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import integrate, special

from crosscheck import formulas
from crosscheck.reference_space import Flux, Space

_KNOTS = np.linspace(0, 1, 5)
_TO_POWERS = np.linalg.inv(np.vander(_KNOTS))
_EXPONENTS = np.arange(4.0, -1, -1)
_GAUSS = np.polynomial.legendre.leggauss(6)
_NUDGE = 1e-11
TOGETHER = 1e-9  # closer times are one
_NUMPY = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "max": np.maximum, "where": np.where, "pi": math.pi}
_NUMPY |= {
    "mod": np.mod,
    "grad": lambda e: Flux([(1.0, e, None)]),
    "_vector": lambda v: Flux((), [(1.0, np.array(v))]),
}


class Solution(NamedTuple):
    fields: np.ndarray  # (times, species, nodes); after a stop, the last state
    fired: list[tuple[float, str]]  # the time and the name of each event
    weights: np.ndarray  # of the nodes in a total


def solve(tables, points, cells, times):
    """`points` and `cells` are None without a mesh."""
    return _Solver(tables, points, cells).run(times)


class _Delays(ast.NodeTransformer):
    def visit_Call(self, tree):
        if tree.func.id == "delayed":
            return formulas.parse(f"_average({ast.unparse(tree.args[0])!r}, {tree.args[1].id!r})")
        if tree.func.id == "convolve":
            return formulas.parse(f"_convolve({ast.unparse(tree.args[0])!r})")
        self.generic_visit(tree)
        if formulas.is_delay(tree):
            return ast.Call(ast.Name("_read", ast.Load()), [ast.Constant(tree.func.id), *tree.args], [])
        return tree

    def visit_List(self, tree):
        return ast.Call(ast.Name("_vector", ast.Load()), [tree], [])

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
        super().__init__(
            solver.constants, t=t, _read=self.read, _average=self.average, _convolve=self.convolve
        )
        self.solver, self.species = solver, species

    def __missing__(self, name):
        solver = self.solver
        self[name] = (
            self.species(name, self["t"]) if name in solver.names else self.value(solver.entries[name])
        )
        return self[name]

    def value(self, entry):
        if isinstance(entry, float):
            return entry
        if not isinstance(entry, dict):
            return eval(_compiled(entry), {}, self)
        if "noise" in entry:
            changes, columns = self.solver.renewals(entry), self.solver.nodes if entry["per"] == "node" else 1
            draws = np.random.Generator(np.random.PCG64(entry["seed"])).random((len(changes) + 1, columns))
            own = self.solver.space.twins if columns > 1 else np.arange(1)
            return draws[np.searchsorted(changes, self["t"], side="right"), own]
        times, values = ([self.value(each) for each in entry[key]] for key in ("at", "values"))
        if entry.get("between") == "linear":
            return np.interp(self["t"], times, values)
        return np.array(values)[np.searchsorted(times[1:], self["t"], side="right")]

    def read(self, name, *arguments):
        """At the place, if any, and then the time."""
        *place, t = arguments
        field = self[name] if t is self["t"] else self.at(name, t)
        return self.solver.space.at(field, np.array(place)) if place else field

    def convolve(self, formula):
        """With a speed, each shell takes the mean over its delays."""
        shells = self.solver.shells
        return sum(
            matrix @ (self.average(formula, name) if name else self.value(formula))
            for name, matrix in shells.items()
        )

    def at(self, formula, t):
        return _Names(self.solver, t, self.solver.past).value(formula)

    def average(self, formula, name):
        kernel, now = self.solver.kernels[name], self["t"]
        if kernel["type"] == "weights":
            pairs = zip(kernel["weights"], kernel["delays"], strict=True)
            return sum(weight * self.at(formula, now - self.value(lag)) for weight, lag in pairs)
        edges, density = self.solver.panels[name]
        inner = (now - self.solver.breaks[:, None] - self.solver.layer).ravel()
        edges = np.union1d(edges, inner[(inner > edges[0]) & (inner < edges[-1])])
        halves = np.diff(edges)[:, None] / 2
        lags = (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel()
        weights = (halves * _GAUSS[1]).ravel() * density(lags)
        return weights @ (self.at(formula, now - lags[:, None]) + np.zeros((len(lags), 1)))


class _Stage(_Names):
    """BDF tries many states at one time, and a delayed term that ends before the step is the same for all."""

    def __init__(self, solver, t, species):
        super().__init__(solver, t, species)
        self.plain = _Names(solver, t, None)

    def at(self, formula, t):
        return self._settled((formula, np.asarray(t).tobytes()), self.plain.at, formula, t)

    def average(self, formula, name):
        return self._settled((formula, name), self.plain.average, formula, name)

    def _settled(self, key, read, *arguments):
        solver = self.solver
        if key in solver.settled:
            return solver.settled[key]
        solver.has_read_the_stage = False
        found = read(*arguments)
        if not solver.has_read_the_stage:
            solver.settled[key] = found
        return found


def _panels(kernel, value):
    """The edges between which a kernel's density is smooth, and that density."""
    kind, first, second = (
        kernel["type"],
        *[value(kernel[key]) for key in kernel if key not in ("type", "weight")],
    )
    if "shape" in kernel:
        first, second = first / second, math.sqrt(first) / second
    if kind == "formula":  # the one that is drawn
        whole = second - first + second / 3 * (math.cos(3 * first / second) - math.cos(3))
        return np.linspace(first, second, 9), lambda s: (1 + np.sin(3 * s / second)) / whole
    if kind == "normal":
        whole = second * math.sqrt(2 * math.pi) * special.ndtr(first / second)
        edges = np.linspace(max(first - 6 * second, 0), first + 6 * second, 17)
        return edges, lambda s: np.exp(-(((s - first) / second) ** 2) / 2) / whole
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
        self.names, self.kernels = list(model["reaction"]), dict(tables.get("kernels", {}))
        in_space = self.kernels.pop("K", None)
        self.entries = tables["parameters"] | model.get("define", {})
        self.nodes = 1 if points is None else len(points)
        self.constants = _NUMPY | {k: v for k, v in self.entries.items() if isinstance(v, int | float)}
        self.constants |= {"integral": self.integral, "mean": lambda e: self.integral(e) / self.lumped.sum()}
        self.events, self.fired, self.after = tables.get("events", []), [], {}
        for name in {name for event in self.events for name in event.get("set", ())} - set(self.names):
            self.entries[name] = {"at": [0], "values": [self.constants.pop(name)]}  # a schedule that grows
        self.fast = max((v for k, v in self.constants.items() if k.startswith("fast")), default=0)
        self.layer = np.array([0, 1, 4, 16]) / self.fast if self.fast else np.zeros(1)  # after each break
        self.settled, self.settled_for, self.has_read_the_stage = {}, None, False
        self.held, self.inflows, self.lumped = [], [], np.ones(1)
        if points is not None:
            self._assemble(points, cells)
        start = _Names(self, 0.0, None)
        self.shells = self._shells(in_space, start) if in_space else {}
        self.initial = np.array(
            [start.value(tables["initial"].get(name, 0)) + np.zeros(self.nodes) for name in self.names]
        )
        self.panels = {
            name: _panels(kernel, start.value)
            for name, kernel in self.kernels.items()
            if kernel["type"] != "weights"
        }
        schedules = [
            start.value(t)
            for each in self.entries.values()
            if isinstance(each, dict)
            for t in each.get("at", self.renewals(each).tolist())
        ]
        self.timed = [(t, k) for k, event in enumerate(self.events) for t in self._times(event, start)]
        switches = map(start.value, re.findall(r"\bt [<>] (-?T\d+)", str(tables)))
        for period in map(start.value, re.findall(r"mod\(t, (P\d+)", str(tables))):
            schedules += [period * (k + part) for k in range(5) for part in (0, 0.4)]
        self.breaks = np.unique([0.0, *schedules, *switches, *(t for t, _ in self.timed)])
        # A condition that sees a jump late may hold, or fail, for too short a time to be sampled.
        lags = re.findall(r"\(t - (tau\d+)\)", str([event.get("when") for event in self.events]))
        self.lags = np.array([start.value(lag) for lag in lags])
        self.breaks = np.union1d(self.breaks, self.breaks[:, None] + self.lags)
        self.edges, self.powers, self.count = np.zeros(64), np.zeros((64, 5, *self.initial.shape)), 0

    def integral(self, values):
        return (values * self.lumped).sum(axis=-1, keepdims=True)

    def _times(self, event, start):
        if "every" not in event:
            return [start.value(each) for each in event.get("at", ())]
        period = start.value(event["every"])
        return period * np.arange(1, (self.tables["time"]["end"] + TOGETHER) // period + 1)

    def renewals(self, noise):
        end = self.tables["time"]["end"]
        return np.arange(0, end, noise.get("every", end))[1:]

    def _assemble(self, points, cells):
        space = self.space = Space(self.tables["mesh"], points, cells)
        self.constants |= dict(zip("xy", space.wrapped.T, strict=False))
        self.constants |= {
            "div": space.div,
            "dx": space.dx,
            "laplace": lambda e: space.div(_NUMPY["grad"](e)),
        }
        self.lumped = space.lumped
        free = np.ones((len(self.names), self.nodes), dtype=bool)
        for tag, conditions in self.tables.get("boundary", {}).items():
            end = np.isclose(points[:, 0], points[:, 0].min() if tag == "left" else points[:, 0].max())
            lengths = end * space.girth(points[:, 0])
            if points.shape[1] == 2:
                along = np.flatnonzero(end)[np.argsort(points[end, 1])]
                gaps = np.diff(points[along, 1])
                lengths[along] = (np.r_[0, gaps] + np.r_[gaps, 0]) / 2
            for name, condition in conditions.items():
                if isinstance(condition, dict):
                    self.inflows.append((self.names.index(name), lengths, condition["flux"]))
                else:
                    self.held.append((name, end, condition))
                    free[self.names.index(name), end] = False
        is_consistent, self.free = self.tables["solver"]["mass"] == "consistent", free
        self.inverses = np.array([space.inverse_mass(is_consistent, kept) for kept in free])

    def _shells(self, kernel, start):
        """The matrices of the kernel in space, each by the name of its kernel over the past, if any."""
        if kernel["type"] == "heat":
            return {None: self.space.heat(start.value(kernel["diffusivity"]) * kernel["time"])}
        width, cell = (
            start.value(kernel.get("sd") or kernel["radius"]),
            self.space.extent[0] / (self.nodes - 1),
        )
        if "speed" not in kernel:
            matrix = self.space.radial(kernel["type"], width)
            return {None: matrix / matrix.sum(axis=1, keepdims=True)}
        shells, speed = {}, start.value(kernel["speed"])
        for near in cell * np.arange(math.ceil(width / cell)):
            self.kernels[f"shell {near}"] = {
                "type": "uniform",
                "low": near / speed,
                "high": (near + cell) / speed,
            }
            shells[f"shell {near}"] = self.space.radial(kernel["type"], width, near, near + cell)
        return shells

    def _diffusivities(self, formula, now):
        """Of the cells. Each judges a comparison of x at its centroid."""
        space, test = self.space, re.search(r"x < (X\d+)", str(formula))

        def means(text):
            return (now.value(text) + np.zeros(self.nodes))[space.cells].mean(axis=1)

        if not test:
            return means(formula)
        inside = space.points[space.cells, 0].mean(axis=1) < now[test[1]]
        return np.where(inside, *(means(formula.replace(test[0], verdict)) for verdict in "10"))

    def _with_held(self, name, t, values):
        for own, nodes, value in self.held:
            if own == name:
                values = np.where(nodes, _Names(self, t, None).value(value), values)
        return values

    def past(self, name, t):
        """Inside the step under way: the parabola through its start, with that slope, and through the stage."""
        row, t = self.names.index(name), np.asarray(t)
        piece = np.maximum(self.edges[: self.count].searchsorted(t) - 1, 0)
        values = 0.0
        if self.count:
            share = (t - self.edges[piece]) / (self.edges[piece + 1] - self.edges[piece])
            if t.ndim == 2 and t.shape[1] == 1:  # a kernel's times, which are the same for all nodes
                values = (share[:, None] ** _EXPONENTS @ self.powers[piece[:, 0], :, row])[:, 0]
            elif t.ndim == 0:
                values = share**_EXPONENTS @ self.powers[piece, :, row]
            else:
                powers = self.powers[piece, :, row, np.arange(self.nodes)]
                values = (powers * share[..., None] ** _EXPONENTS).sum(axis=-1)
        began, state, slope = self.step
        if (t > began).any() or not self.count:
            (now, stage), self.has_read_the_stage = self.stage, True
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
        if self.settled_for != (moment := (t, low, self.step[0])):
            self.settled, self.settled_for = {}, moment
        now = (_Stage if self.fast else _Names)(
            self, t, lambda name, t: self._with_held(name, t, u[self.names.index(name)])
        )
        model = self.tables["model"]
        rates = np.array([now.value(rate) + np.zeros(self.nodes) for rate in model["reaction"].values()])
        if self.nodes == 1:
            return rates.ravel()
        rates *= self.lumped
        for name, formula in model.get("diffusion", {}).items():
            row, by_cell = self.names.index(name), self._diffusivities(formula, now)
            rates[row] += self.space.diffusion(by_cell, now[name])
            for speed in re.findall(rf"(q\d+)\*dx\({name}\)", model["reaction"][name]):
                rates[row] += self.space.stabilisation(now[name], now[speed], by_cell, self.free[row])
        for row, lengths, flux in self.inflows:
            rates[row] += lengths * now.value(flux)
        return np.einsum("sij,sj->si", self.inverses, rates).ravel()

    def run(self, times):
        t, u, end = 0.0, self.initial.copy(), times[-1]
        self._rest(t, u)
        self.truths = self._verdicts(self._present(t, u))
        due = set()
        while not self._fire(t, u, due) and t < end - TOGETHER:
            t, u, due = self._advance(t, u, self.breaks[self.breaks > t + TOGETHER].min(initial=end))
            self._impose(t - _NUDGE, u)
        later = np.minimum(times[1:], t)[:, None] - _NUDGE
        later = np.stack([self.past(name, later) for name in self.names], axis=1)
        fields = np.concatenate([self.initial[None], later])
        for moment, state in self.after.items():
            fields[np.abs(np.minimum(times, t) - moment) < TOGETHER] = state
        return Solution(fields, self.fired, self.lumped)

    def _advance(self, low, u, high):
        """To `high`, or to where conditions turn true. Returns the time, the state, and the events that are due."""
        units = np.array([self.constants[f"U_{name}"] for name in self.names])
        floors = np.where(self.initial.all(axis=1), 1e-30, 1e-12)
        if self.fast:  # the last species is the fast one, which forgets its errors at once
            floors[-1] = 3e-7
        model = repr(self.tables["model"])
        stepper = (integrate.BDF if self.fast else integrate.RK45)(
            lambda t, y: self.slopes(t, y, low, high),
            low,
            u.ravel(),
            high,
            # An event may set a total just across the level of a switch, for a moment.
            max_step=0.004 if self.events and "where(mean(" in model else 0.04,
            rtol=2e-8 if self.fast or self.events or "where(" in model else 1e-7,
            atol=np.repeat(units * floors, self.nodes),
            first_step=min(1e-4 / max(self.fast, 1), high - low),
        )
        t, due, slope = low, set(), 0 * u
        while stepper.status == "running" and not due:
            self.step = t, u, slope if self.fast else stepper.f.reshape(u.shape)
            if message := stepper.step():
                if t == low:
                    raise RuntimeError(f"the reference failed at t = {t}: {message}")
                return t + _NUDGE, u, due  # no step is short enough for a jump in a fast rate, so hop over it
            began, t, dense = t, stepper.t, stepper.dense_output()
            self._keep(dense, began, t)
            self._rest(t, u)
            if found := self._first_rise(began, min(t, high - _NUDGE)):
                t, due = found
                self.count -= 1
                self._keep(dense, began, t)
            u = dense(t).reshape(u.shape)
            slope = np.tensordot([4, 3, 2, 1, 0], self.powers[self.count - 1], 1) / (t - began)
        return t, u, due

    def _rest(self, t, u):
        """No step is under way."""
        self.step, self.stage = (t, u, 0 * u), (t, u)

    def _present(self, t, u):
        return _Names(self, t + _NUDGE, lambda name, _: u[self.names.index(name)])

    def _impose(self, t, u):
        u[:] = [self._with_held(name, t, values) for name, values in zip(self.names, u, strict=True)]

    def _verdicts(self, names):
        """The events whose conditions hold."""
        return {
            k for k, event in enumerate(self.events) if "when" in event and np.all(names.value(event["when"]))
        }

    def _first_rise(self, began, end):
        def holding(t):
            return self._verdicts(_Names(self, t, self.past))

        for low, high in pairwise(began + (end - began) * _KNOTS) if end > began + _NUDGE else ():
            truths = holding(high)
            if truths - self.truths:
                while high - low > _NUDGE / 10:
                    middle = (low + high) / 2
                    low, high = (low, middle) if holding(middle) - self.truths else (middle, high)
                return high, holding(high) - self.truths
            self.truths = truths
        return None

    def _fire(self, t, u, due):
        """Those that are due, in order, and then those that they set off. Returns whether the run stops."""
        self._rest(t, u)
        due = due | {k for moment, k in self.timed if moment < t + TOGETHER}
        self.timed = [each for each in self.timed if each[0] >= t + TOGETHER]
        while True:
            truths = self._verdicts(self._present(t, u))
            due, self.truths = due | (truths - self.truths), truths | due
            if not due:
                return False
            if len(self.fired) > 1000:
                raise RuntimeError(f"the reference's events pile up at t = {t}")
            for event in (self.events[k] for k in sorted(due)):
                now = self._present(t, u.copy())
                for name, value in [(name, now.value(each)) for name, each in event.get("set", {}).items()]:
                    if name in self.names:
                        u[self.names.index(name)] = value
                    else:
                        self.entries[name]["at"].append(float(t))
                        self.entries[name]["values"].append(np.asarray(value).item())
                if any(name in event.get("set", ()) for name, _, _ in self.held):
                    self._impose(t + _NUDGE, u)
                self.fired.append((float(t), event["name"]))
            self.after[t] = u.copy()
            self.breaks = np.union1d(self.breaks, [t, *(t + self.lags)])
            if any("stop" in self.events[k] for k in due):
                return True
            due = set()

    def _keep(self, dense, began, end):
        if self.count + 2 > len(self.edges):
            self.edges, self.powers = (np.concatenate([each, each]) for each in (self.edges, self.powers))
        samples = dense(began + (end - began) * _KNOTS)
        self.powers[self.count] = (_TO_POWERS @ samples.T).reshape(self.powers.shape[1:])
        self.edges[self.count : self.count + 2] = began, end
        self.count += 1
