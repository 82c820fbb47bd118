"""Cases that a user might type, drawn from a seed.

The start of a parameter's name gives its role, so that the checks can vary any such case:

    k  a rate          tau  a delay              U_  the unit of a species     amp   how much varies in time
    D  a diffusivity   T    the time of a jump   L   the domain's length       wave  how much varies in space
    q  a speed         X    the place of one     c   a plain number            z     a random field
    P  a period        fast a stiff rate         W   a width in space

`[fit] parameters` lists those to differentiate by.
"""

import re

import numpy as np

from crosscheck.draw_space import InSpace

END = 4.0
_MOST_DELAYS = 3  # each passes on the discontinuities of all others, which makes a run slow
FIXED_IMPLICIT = ("bdf2", "backward-euler")
SCHEMES = {False: ("adaptive", "rk4", *FIXED_IMPLICIT), True: ("adaptive", *FIXED_IMPLICIT)}  # by mesh
LINEAR_SOLVERS = ("auto", "gmres-jacobi", "amg", "direct")


def draw(seed, is_plain=False):
    """The tables of a case. A plain one has reactions, diffusion and the commoner kernels alone."""
    return _Draw(seed, is_plain).tables


class _Draw(InSpace):
    def __init__(self, seed, is_plain):
        self.rng = np.random.default_rng(seed)
        self.extras = np.random.default_rng([seed, 1])  # a stream apart, so that most seeds keep their model
        self.parameters, self.define, self.kernels, self.infections = {}, {}, {}, {}
        self.events = []
        self.is_front = self.chance(0.03)
        self.dimension = 2 if self.is_front else self.pick([0, 0, 1, 2])
        self.names = list("uvwprs"[: 1 if self.is_front else self.pick([1, 1, 2, 2, 2, 3, 3, 4, 5, 6])])
        self.parameters |= {f"U_{name}": 10.0 ** self.pick([0, 0, -12, -6, -3, 3, 9]) for name in self.names}
        self.terms = {name: [] for name in self.names}
        self.tables = {"format": 1, "title": f"Drawn from seed {seed}", "model": {}}
        scheme = self.pick(FIXED_IMPLICIT if self.dimension else SCHEMES[False])
        self.tables["time"] = {"end": END, "scheme": scheme, "step": 0.04}
        self.tables["output"] = {"every": 0.5}
        if self.dimension:
            self.parameters["L"] = self.pick([1.0, 1.0, 0.01, 250.0])
            self.tables["solver"] = {
                "linear": self.pick([*LINEAR_SOLVERS, *LINEAR_SOLVERS[:2] * 2]),
                "mass": self.pick(["lumped"] * 3 + ["consistent"]),
            }
        (self.front if self.is_front else self.community)()
        keys, known = self.keys(self.parameters), set(self.parameters)
        self.rng = np.random.default_rng([seed, 2])  # what follows is added to a finished model
        self.additions()
        # Derivatives and fits leave out a stop. The frequency of a short delay has many shallow minima.
        known |= set(re.findall(r"\w+", str([event for event in self.events if "stop" in event])))
        known |= set(re.findall(r"sin\((k\d+)", str(self.terms)))
        if (added := [name for name in self.parameters if name not in known]) and self.chance(0.7):
            keys = list(dict.fromkeys([*keys[:1], *self.keys(added)[:1]]))
        self.rng, known = np.random.default_rng([seed, 3]), set(self.parameters)
        if not (is_plain or self.is_front) and self.ordinary:
            self.later_additions()
        used = re.findall(r"\w+", str([self.terms, self.kernels]))
        if (
            added := [name for name in self.parameters if name not in known and name in used]
        ) and self.chance(0.7):
            keys = list(dict.fromkeys([*keys[:1], *self.keys(added)[:1]]))
        keys = [key for key in keys if key not in self.replaced]
        self.tables["model"] |= {
            "define": self.define,
            "reaction": {name: " + ".join(terms).replace("+ -", "- ") for name, terms in self.terms.items()},
            "infections": self.infections,
        }
        self.tables |= {"parameters": self.parameters, "kernels": self.kernels, "fit": {"parameters": keys}}
        self.tables |= {"events": self.events} if self.events else {}

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def number(self, low, high):
        return float(f"{self.rng.uniform(low, high):.3g}")

    def parameter(self, role, low, high, unit=1.0):
        return self.named(role, self.number(low, high) * unit)

    def named(self, role, value):
        name = f"{role}{len(self.parameters)}"
        self.parameters[name] = value
        return name

    def keys(self, names):
        """Times and places are few among the parameters, and the likeliest to go wrong."""
        numbers = [name for name in names if isinstance(self.parameters[name], float) and name[0] not in "UL"]
        if not numbers:
            return []
        weights = np.array([6.0 if name[0] in "TX" else 3.0 if name[0] == "t" else 1.0 for name in numbers])
        return self.rng.choice(
            numbers, min(2, len(numbers)), replace=False, p=weights / weights.sum()
        ).tolist()

    def front(self):
        """An invasion that travels hundreds of its own widths."""
        length, rate = self.parameters["L"], self.parameter("k", 0.8, 1.2)
        grows = self.pick(["u", f"u(t - {self.parameter('tau', 0.1, 0.3)})"])
        self.terms["u"] = [f"{rate}*{grows}*(1 - u/U_u)"]
        self.tables["model"]["diffusion"] = {"u": self.parameter("D", 0.7, 1.3, (length / 400) ** 2)}
        self.tables["mesh"] = {"rectangle": [[0, 0], [length, length / 400]], "cells": [800, 2]}
        self.tables["initial"] = {"u": "U_u*(x < L/99)"}
        self.tables["time"] |= {"end": 160.0, "step": 0.2}
        self.tables["output"] = {"every": 20.0}

    def community(self):
        kinds = [
            self.source,
            self.logistic,
            self.production,
            self.transfer,
            self.transfer,
            self.uptake,
            self.threshold,
        ]
        troughs = [name for name in self.names[-1:] if self.chance(0.12)]
        self.ordinary = [name for name in self.names if name not in troughs]
        for name in self.ordinary:
            for _ in range(self.pick([1, 2] if len(self.names) < 4 else [1])):
                self.pick(kinds)(name)
            self.terms[name].append(f"-{self.coefficient('k', 0.2, 1)}*{name}")
        self.tables["initial"] = {name: self.start(name, name not in troughs) for name in self.names}
        self.tables["history"] = {name: past for name in self.ordinary if (past := self.history(name))}
        for name in troughs:
            self.trough(name)
        if self.dimension:
            self.space()

    def coefficient(self, role, low, high, unit=1.0):
        """A positive number that may change in time or in space."""
        kind = self.pick(
            ["plain"] * 6
            + ["schedule", "timed", "ramp", "switch", "season"]
            + ["slope", "patch"] * bool(self.dimension)
        )
        if kind in ("schedule", "timed", "ramp"):
            first = (
                self.parameter("T", 0.6, 2.2)
                if kind == "timed" or self.chance(0.2)
                else self.number(0.6, 2.2)
            )
            values = [self.number(low, high) * unit for _ in range(3)]
            between = {"between": "linear"} if kind == "ramp" else {}
            return self.named(
                role, {"at": [0, first, self.pick([3.0, self.number(2.5, 3.7)])], "values": values} | between
            )
        base = self.parameter(role, low, high, unit)
        if kind == "switch":
            return f"where(t < {self.parameter('T', 0.6, 3.2)}, {base}, {self.number(0.1, 0.6)}*{base})"
        if kind == "season":
            return f"{base}*(1 + {self.parameter('amp', 0.2, 0.8)}*sin({self.parameter('k', 1, 5)}*t))"
        if kind == "slope":
            return f"{base}*(1 + {self.parameter('wave', 0.3, 1)}*{'xy'[self.dimension - 1]}/L)"
        if kind == "patch":
            return f"where(x < {self.parameter('X', 0.3, 0.7, self.parameters['L'])}, {base}, 0.3*{base})"
        return f"{base}*(1 + {self.noise()})" if self.extras.random() < 0.06 else base

    def noise(self):
        """Drawn anew as time goes on, for each node or for all."""
        per, every = (self.extras.choice(each).item() for each in (["node", "domain"], [0.5, 0.73, 1.1]))
        size = self.named("amp", 0.8) + (f"*{self.named('wave', 1.0)}" if per == "node" else "")
        draws = {"noise": "uniform", "seed": int(self.extras.integers(99)), "per": per, "every": every}
        return f"{size}*{self.named('z', draws)}"

    def delayed(self, name):
        """`name` is a species or a definition."""
        kinds = [
            "now",
            "now",
            "constant",
            "constant",
            "short",
            "time",
            "state",
            "weights",
            "uniform",
            "gamma",
            "lognormal",
        ]
        kind = self.pick(kinds + ["space"] * bool(self.dimension) + ["vanishing"] * self.chance(0.4))
        if sum(each.startswith("tau") for each in self.parameters) >= _MOST_DELAYS:
            kind = "now"
        if kind in ("now", "vanishing"):
            return name if kind == "now" else f"{name}({self.parameter('c', 0.5, 0.8)}*t)"
        lag = self.parameter("tau", *((0.004, 0.03) if kind == "short" else (0.3, 1.3)))
        if kind == "time":
            return f"{name}(t - {lag}*(1 + {self.parameter('amp', 0.1, 0.4)}*sin(t/{lag})))"
        if kind == "state":
            other = self.pick(self.ordinary)
            return f"{name}(t - {lag}*(1 + 0.3*{other}^2/(U_{other}^2 + {other}^2)))"
        if kind == "space":
            return f"{name}(t - {lag}*(1 + {self.parameter('wave', 0.2, 0.6)}*x/L))"
        if kind in ("constant", "short"):
            return f"{name}(t - {lag})"
        kernel, share = f"w{len(self.kernels)}", self.number(0.2, 0.8)
        self.kernels[kernel] = {"type": kind} | {
            "weights": {"delays": [lag, f"{self.number(1.2, 2)}*{lag}"], "weights": [share, 1 - share]},
            "uniform": {"low": f"{self.pick([0, share])}*{lag}", "high": lag},
            "gamma": {"mean": lag, "sd": f"{self.pick([1, 0.5, share])}*{lag}"},
            "lognormal": {"mean": lag, "sd": f"{self.number(0.2, 0.5)}*{lag}"},
        }[kind]
        return f"delayed({name}, {kernel})"

    def source(self, name):
        self.terms[name].append(f"{self.coefficient('k', 0.2, 1)}*U_{name}")

    def logistic(self, name):
        self.terms[name].append(
            f"{self.coefficient('k', 0.8, 2)}*{name}*(1 - 0.2*{name}/U_{name} - {self.delayed(name)}/U_{name})"
        )

    def production(self, name):
        other = self.pick(self.ordinary)
        past = f"({self.delayed(other)}/U_{other})"
        rate, top = self.coefficient("k", 0.5, 3), self.pick(["1", past])
        self.terms[name].append(f"{rate}*U_{name}*{top}/(1 + {past}^{self.pick([2, 4, 2.5])})")

    def transfer(self, name):
        """An infection or a meal, whose gain arrives later."""
        donor, flow = self.pick(self.ordinary), f"F{len(self.define)}"
        meeting = (
            f"{donor}/U_{donor}*{name}/U_{name}"
            if donor != name
            else f"{name}/U_{name}/(1 + {name}/U_{name})"
        )
        meeting = f"(1 - exp(-{meeting}))" if self.extras.random() < 0.15 else meeting
        self.define[flow] = f"{self.coefficient('k', 0.5, 2)}*{meeting}"
        gain = f"U_{name}*{self.delayed(flow)}"
        self.terms[name].append(gain)
        if donor != name:
            self.terms[donor].append(f"-U_{donor}*{flow}")
        self.infections = self.infections or {name: gain}

    def uptake(self, name):
        self.source(name)
        half = self.parameter("c", 0.05, 0.5)
        self.terms[name].append(f"-{self.coefficient('k', 0.5, 1.5)}*{name}/({half} + {name}/U_{name})")

    def threshold(self, name):
        other, level = self.pick(self.ordinary), self.parameter("c", 0.3, 0.9)
        past = f"{other}(t - {self.parameter('tau', 0.3, 1.3)})/U_{other}"
        response = self.pick([f"where({past} > {level}, 0.2, 1)", f"max({level} - {past}, 0)"])
        self.terms[name].append(f"{self.parameter('k', 0.4, 1.2)}*U_{name}*{response}")

    def trough(self, name):
        """It falls by some fifteen powers of ten, and comes back."""
        rate = self.named(
            "k", {"at": [0, self.number(1.7, 1.9)], "values": [-self.number(17, 19), self.number(17, 19)]}
        )
        self.terms[name] = [f"{rate}*{name}", f"-{self.parameter('k', 5, 10)}*{name}^2/U_{name}"]
        self.tables["time"]["step"] = 0.01
        if self.dimension:  # at such a rate a consistent mass makes ripples, as its run warns
            self.tables["solver"]["mass"] = "lumped"

    def start(self, name, may_be_zero):
        if may_be_zero and name != "u" and self.chance(0.2):
            return 0
        shape = ""
        if self.dimension:
            pattern = self.pick(["cos(pi*x/L)", "(x < 0.45*L)", "xy"[self.dimension - 1] + "/L", "noise"])
            if pattern == "noise":
                pattern = self.named(
                    "z", {"noise": "uniform", "seed": int(self.rng.integers(99)), "per": "node"}
                )
            shape = f"*(1 + {self.parameter('wave', 0.3, 0.8)}*{pattern})"
        return f"{self.parameter('c', 0.2, 1.2)}*U_{name}{shape}"

    def history(self, name):
        kind = self.pick(["none", "none", "zero", "growing", "switch"])
        if kind == "growing":
            return f"{name}*exp({self.parameter('k', 0.2, 1)}*t)"
        if kind == "switch":
            return f"where(t < -{self.parameter('T', 0.1, 0.35)}, 0.1*U_{name}, {name})"
        return "0" if kind == "zero" else None

    def space(self):
        length, diffusion, ends = self.parameters["L"], {}, {"left": {}, "right": {}}
        line, square = (
            {"interval": [0, length], "cells": 10},
            {"rectangle": [[0, 0], [length, length / 2]], "cells": [6, 3]},
        )
        self.tables["mesh"] = line if self.dimension == 1 else square
        for name in (name for name in self.names if name == "u" or self.chance(0.7)):
            form = self.pick(["", "", f"*(0.3 + {name}^2/(U_{name}^2 + {name}^2))", "delayed"])
            if form == "delayed":
                form = f"/(1 + ({self.delayed(name)}/U_{name})^2)" if name in self.ordinary else ""
            diffusion[name] = self.coefficient("D", 0.02, 0.12, length**2) + form
            for conditions in (each for each in ends.values() if name in self.ordinary and self.chance(0.3)):
                conditions[name] = self.condition(name, length)
        self.tables["model"]["diffusion"] = diffusion
        self.tables["boundary"] = {tag: conditions for tag, conditions in ends.items() if conditions}

    def condition(self, name, length):
        """The reference knows no moving value beside a consistent mass."""
        if self.chance(0.5):
            return {
                "flux": f"{self.coefficient('q', 0.05, 0.3, length)}*(U_{name} - {self.pick([name, '0'])})"
            }
        if self.tables["solver"]["mass"] == "consistent" or self.chance(0.3):
            return f"{self.parameter('c', 0.1, 1)}*U_{name}"
        if self.chance(0.5):
            return f"(t < {self.parameter('T', 0.6, 3.2)})*U_{name}"
        return f"{self.coefficient('c', 0.1, 1)}*U_{name}"

    def additions(self):
        if self.dimension and self.chance(0.5):
            self.tables["time"] |= {"scheme": "adaptive"} | self.pick([{}, {}, {}, {"rtol": 1e-8}])
        if self.is_front or not self.ordinary:
            return
        self.watched = list(self.ordinary)  # those that a condition may compare
        self.dosed = list(self.ordinary)
        if self.chance(0.15):
            self.short_delay(self.pick(self.ordinary))
        if self.chance(0.15) and len(self.names) < 6:
            self.fast_species(self.pick(self.ordinary))
        if self.chance(0.45):
            kinds = [self.doses, self.harvests] + [self.resets, self.lockdown, self.switch] * bool(
                self.watched
            )
            for kind in self.rng.permutation(len(kinds))[: self.pick([1, 1, 2, 2, 3])]:
                kinds[kind]()
            if self.chance(0.15):
                self.stop()

    def later_additions(self):
        self.rarer_kernels()
        if self.chance(0.08):
            self.season(self.pick(self.ordinary))
        if self.dimension and self.chance(0.6):
            self.terms_in_space()

    def short_delay(self, name):
        """It varies, and is shorter than the step everywhere, or only at some times or places."""
        lag = self.parameter("tau", 0.1, 0.7, self.tables["time"]["step"])
        kind = self.pick(["time"] + ["space", "both"] * bool(self.dimension))
        if kind != "space":
            lag += f"*(1 + {self.parameter('amp', 0.3, 0.95)}*sin({self.parameter('k', 2, 9)}*t))"
        if kind != "time":
            lag += f"*(1 + {self.parameter('wave', 0.5, 3)}*x/L)"
        other = self.pick(self.ordinary)
        past = f"({other}(t - {lag})/U_{other})"
        self.terms[name].append(f"{self.parameter('k', 1, 3)}*U_{name}/(1 + {past}^4)")

    def fast_species(self, host):
        """It follows its host, or the two turn into each other. It starts out of balance, so there is a layer."""
        name = "uvwprs"[len(self.names)]
        self.names.append(name)
        self.dosed.append(name)
        self.parameters[f"U_{name}"] = 10.0 ** self.pick([0, 0, -9, 6])
        rate = self.named("fast", float(f"{10 ** self.rng.uniform(3, 8):.3g}"))
        own, other = f"{name}/U_{name}", f"{host}/U_{host}"
        if self.chance(0.5):
            if self.chance(0.4):
                other = f"{host}(t - {self.parameter('tau', 0.3, 1.3)})/U_{host}"
            self.terms[name] = [f"{rate}*(U_{name}/(1 + ({other})^2) - {name})"]
            if self.chance(0.4):
                own = f"{name}(t - {self.parameter('tau', 0.3, 1.3)})/U_{name}"
            self.terms[host].append(f"{self.parameter('k', 0.3, 1.2)}*U_{host}*{own}")
        else:
            flow = f"{rate}*({self.pick([other, f'({other})^2'])} - {self.parameter('c', 0.5, 3)}*{own})"
            self.terms[host].append(f"-U_{host}*{flow}")
            self.terms[name] = [f"U_{name}*{flow}", f"-{self.parameter('k', 0.1, 0.6)}*{name}"]
            self.watched.remove(host)  # a layer would undo a reset, and set it off again at once
        self.tables["initial"][name] = self.start(name, True)
        if self.dimension and self.chance(0.5):
            self.tables["model"]["diffusion"][name] = self.parameter(
                "D", 0.02, 0.12, self.parameters["L"] ** 2
            )
        if self.tables["time"]["scheme"] == "rk4":
            self.tables["time"]["scheme"] = "adaptive"

    def event(self, **entries):
        self.events.append({"name": f"event {len(self.events) + 1}"} | entries)

    def doses(self):
        """Some fall on the start, on an output or on the end."""
        name = self.pick(self.dosed)
        times = [self.parameter("T", *span) for span in [(0.2, 1.4), (2.1, 3.4)][: self.pick([1, 2])]]
        times += self.pick([[], [], [0.0], [2.0], [0.0, END]])
        kind = self.pick(["plain", "plain", "delayed"] + ["wave", "patch"] * bool(self.dimension))
        dose = f"{self.parameter('c', 0.2, 0.9)}*"
        dose += f"{name}(t - {self.parameter('tau', 0.3, 1.3)})" if kind == "delayed" else f"U_{name}"
        if kind == "wave":
            dose += f"*(1 + {self.parameter('wave', 0.3, 0.8)}*cos(pi*x/L))"
        if kind == "patch":
            dose += f"*(x < {self.parameter('X', 0.3, 0.7, self.parameters['L'])})"
        self.event(at=times, set={name: f"{name} + {dose}"})

    def harvests(self):
        """The catch may go to another species, or be spread evenly."""
        name, other, share = self.pick(self.ordinary), self.pick(self.dosed), self.parameter("c", 0.2, 0.7)
        changes = {name: f"(1 - {share})*{name}"}
        if other != name:
            changes[other] = f"{other} + {share}*U_{other}*{name}/U_{name}"
        elif self.chance(0.4):
            changes[name] += f" + 0.5*{share}*mean({name})"
        self.event(every=self.parameter("P", 0.55, 1.6) if self.chance(0.7) else 1.0, set=changes)

    def measure(self, name, is_delayed):
        """One number for the whole mesh, in the species' unit."""
        value = f"{name}(t - {self.parameter('tau', 0.3, 1.3)})" if is_delayed else name
        return self.pick([f"mean({value})/U_{name}"] * 2 + [f"integral({value})/integral(U_{name})"])

    def usual(self, name):
        """Roughly its mean at the start, in its unit."""
        start = self.tables["initial"][name]
        return max(self.parameters[start.split("*")[0]], 0.4) if start else 0.3

    def resets(self):
        """A cull above a band, and a refill below it. Each leads to well inside, so neither can chatter."""
        name = self.pick(self.watched)
        measure, usual = self.measure(name, self.chance(0.4)), self.usual(name)
        cull, refill = self.parameter("c", 0.6, 0.7), self.parameter("c", 0.3, 0.45, usual)
        self.event(when=f"{measure} > {self.parameter('c', 1.3, 1.5, usual)}", set={name: f"{cull}*{name}"})
        self.event(
            when=f"{measure} < {self.parameter('c', 0.6, 0.75, usual)}",
            set={name: f"{name} + {refill}*U_{name}"},
        )

    def outside(self, name):
        """That it has risen, or fallen, or either."""
        measure, usual = self.measure(name, self.chance(0.4)), self.usual(name)
        sides = self.pick([">", "<", "><", "><"])
        levels = {">": (1.1, 1.5), "<": (0.5, 0.85)}
        found = [f"{measure} {side} {self.parameter('c', *levels[side], usual)}" for side in sides]
        return found[0] if len(found) == 1 else f"max({', '.join(found)})"

    def lockdown(self):
        """A rate or a diffusivity falls at a threshold."""
        formulas = [
            [self.terms[name] for name in self.ordinary],
            self.define,
            self.tables["model"].get("diffusion"),
        ]
        names = re.findall(r"\b[kD]\d+\b(?!\*t\))", str(formulas))
        if names := [name for name in names if isinstance(self.parameters[name], float)]:
            name, condition = self.pick(names), self.outside(self.pick(self.watched))
            self.event(when=condition, set={name: f"{self.parameter('c', 0.2, 0.6)}*{name}"})

    def switch(self):
        """On a mean. It acts late, or drives the mean on, or leaves it alone: so the solution cannot slide."""
        name, is_delayed = self.pick(self.watched), self.chance(0.4)
        level = self.parameter("c", 0.7, 1.4, self.usual(name))
        sides = "0.2, 1" if is_delayed else "1, 0.2"
        factor = f"where({self.measure(name, is_delayed)} > {level}, {sides})"
        diffusion = self.tables["model"].get("diffusion", {})
        is_closed = not any(name in each for each in self.tables.get("boundary", {}).values())
        if name in diffusion and is_closed and self.chance(0.4):
            diffusion[name] += f"*{factor}"
        else:
            self.terms[name].append(f"{self.parameter('k', 0.2, 0.8)}*U_{name}*{factor}")

    def stop(self):
        if self.watched and self.chance(0.7):
            late = f"(t > {self.parameter('T', 0.6, 2.2)})"
            self.event(when=f"{late}*({self.outside(self.pick(self.watched))})", stop=True)
        else:
            self.event(at=[self.parameter("T", 2.1, 3.9)], stop=True)
