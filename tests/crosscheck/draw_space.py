"""Terms in space, other domains and the rarer kinds of delay kernel, added to a model that has been drawn."""

import re


class InSpace:
    """A part of the generator. W is the role of a kernel's width, or of the place of a point value."""

    replaced = ()  # the names in a diffusivity that has made way for a smaller one

    def rarer_kernels(self):
        for kernel in (each for each in self.kernels.values() if self.chance(0.4)):
            if kernel["type"] == "gamma":
                mean, sd = kernel.pop("mean"), kernel.pop("sd")
                kernel |= {"shape": f"({mean}/({sd}))^2", "rate": f"{mean}/({sd})^2"}
            elif kernel["type"] == "lognormal":
                kernel["type"] = "normal"
            elif kernel["type"] == "uniform":
                kernel |= {"type": "formula", "weight": f"1 + sin(3*delay/{kernel['high']})"}

    def season(self, name):
        period = self.parameter("P", 0.9, 1.9)
        size = f"{self.parameter('amp', 0.2, 0.8)}*{self.parameter('k', 0.5, 1)}*U_{name}"
        self.terms[name].append(f"{size}*(mod(t, {period}) < 0.4*{period})")

    def terms_in_space(self):
        mesh = self.tables["mesh"]
        if not self.tables["boundary"] and self.chance(0.5):
            is_round = self.dimension == 1 and self.chance(0.4)
            mesh |= {"symmetry": self.pick(["cylinder", "sphere"])} if is_round else {"periodic": True}
        kinds = self.pick([[self.transport], [self.nonlocal_term], [self.transport, self.nonlocal_term]])
        for kind in kinds:
            kind(self.pick(self.ordinary))
        if "periodic" not in mesh and self.chance(0.12) and self.tables["solver"]["mass"] == "lumped":
            measure = self.pick(
                ["mean(u)", f"mean(u(t - {self.parameter('tau', 0.3, 1.3)}))", self.point("u", "t")]
            )
            self.tables["boundary"].setdefault("right", {})["u"] = (
                f"{self.parameter('c', 0.3, 0.7)}*{measure}"
            )

    def earlier(self, name):
        return self.pick([name, f"{name}(t - {self.parameter('tau', 0.3, 1.3)})"])

    def transport(self, name):
        """But for the strong drift, the species diffuses enough that no Peclet number is over 2."""
        length, other = self.parameters["L"], self.pick(self.ordinary)
        kinds = ["carried", "swept", "taxis", "taxis"] + ["tensor"] * (self.dimension == 2)
        kind = self.pick(
            kinds + ["strong"] * 2 * (self.dimension == 1 and "symmetry" not in self.tables["mesh"])
        )
        if kind == "strong":
            self.terms[name].append(f"-{self.named('q', self.number(0.3, 0.9) * length)}*dx({name})")
            self.replaced = re.findall(r"\w+", str(self.tables["model"]["diffusion"].get(name)))
            self.tables["model"]["diffusion"][name] = self.parameter("D", 0.002, 0.01, length**2)
            return
        own = self.parameter("D", 0.06, 0.1, length**2)
        if kind == "taxis":
            sensed = (
                self.earlier(other) if other != name else f"{name}(t - {self.parameter('tau', 0.3, 1.3)})"
            )
            chi = self.parameter("D", 0.01, 0.02, length**2)
            term = f"{self.pick(['-', ''])}div({chi}*{name}*grad({sensed})/U_{other})"
        elif kind == "tensor":
            term = f"div({own}*[[1, 0.3], [0.3, 0.5]]*grad({name}))"
        else:
            speed, way = self.parameter("q", 0.1, 0.3, length), "[1]" if self.dimension == 1 else "[1, 0.5]"
            term = f"-div({speed}*{name}*{way})" if kind == "carried" else f"-dx({name})*{speed}"
        self.terms[name] += [f"{own}*laplace({name})", term]

    def point(self, name, when):
        place = self.parameter("W", 0.1, 0.6, self.parameters["L"])
        return f"{name}({place}{', 0.3*L' * (self.dimension - 1)}, {when})"

    def nonlocal_term(self, name):
        other, length = self.pick(self.ordinary), self.parameters["L"]
        has_distances = self.dimension == 1 and "symmetry" not in self.tables["mesh"]
        kind = self.pick(["mean", "point", "heat"] + ["gaussian", "top-hat", "speed"] * has_distances)
        width = self.parameter("W", 0.12, 0.3, length)
        if kind in ("mean", "point"):
            del self.parameters[width]
        if kind == "mean":
            term = f"mean({self.earlier(other)})"
        elif kind == "point":
            term = self.point(other, self.pick(["t", f"t - {self.parameter('tau', 0.3, 1.3)}"]))
        else:
            self.kernels["K"] = {"over": "space"} | {
                "heat": {"type": "heat", "diffusivity": f"{width}^2", "time": 0.5},
                "gaussian": {"type": "gaussian", "sd": width, "edge": "rescale"},
                "top-hat": {"type": "top-hat", "radius": width, "edge": "rescale"},
                "speed": {"type": "top-hat", "radius": width, "speed": self.parameter("q", 0.3, 1, length)},
            }[kind]
            term = f"convolve({other if kind == 'speed' else self.earlier(other)}, K)"
        self.terms[name].append(f"{self.parameter('k', 0.5, 2)}*U_{name}/(1 + ({term}/U_{other})^2)")


def has_a_tied_value(tables):
    return bool(re.search(r"': 'c\d+\*(mean|u)\(", str(tables.get("boundary"))))


def has_a_speed(tables):
    return "speed" in tables.get("kernels", {}).get("K", {})
