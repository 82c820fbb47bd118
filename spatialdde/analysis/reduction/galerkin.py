"""The Legendre-Galerkin reduced model: equations without delays that approximate a case with them."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from spatialdde import limits
from spatialdde.analysis.reduction.rewriting import Names, derived, tables_of
from spatialdde.analysis.reduction.undelay import Undelay
from spatialdde.case.case import Case, refuse_events, require_case
from spatialdde.case.overrides import Tables
from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import PAST, ordered
from spatialdde.model.expressions.spatial import has_travel_times

# What the reduced model takes over; an exact solution, or a kernel to identify, belongs to the delays.
_KEPT = ("format", "parameters", "mesh", "initial", "history", "boundary", "time", "solver", "output")


def galerkin(case: Case, *, modes: int = 3) -> Case:
    """The case with the past of each delayed species replaced by `modes` Legendre polynomials.

    With L the longest delay of u, and P_k the polynomials (Vyasarayani 2020, appendix),

        u(t + s) = sum of u_k(t) P_k(1 + 2 s/L) for -L <= s <= 0, with k from 0 to modes - 1.

    The past moves by d/dt = d/ds. Projected on all the polynomials but the last, that is

        du_k/dt = 2 (2k + 1)/L (u_{k+1} + u_{k+3} + ...).

    u itself keeps its equation and its initial value, and the last mode follows from u = sum of u_k. So each
    delayed species gains the `modes - 1` species `u_0`, `u_1`, ..., which start from the projection of its
    history. The delays must be constant in time. The result is an ordinary case, with a mesh if this has one.
    """
    require_case(case, "galerkin")
    refuse_events(case, "a few polynomials cannot hold a past that jumps")
    if isinstance(modes, bool) or not isinstance(modes, Integral) or modes < 1:
        raise InputError(f"modes: must be a whole number of at least 1, not {modes!r}.")
    with case.named_errors():
        if any(map(has_travel_times, ordered(case.equations.system.terms))):
            raise InputError(
                "[kernels]: a reduced model needs constant delays. Remove the speed, or solve the case."
            )
        tables = _Reduction(case, int(modes)).tables
    return derived(case, tables, "galerkin", f"reduced to {modes} mode{'s' * (modes != 1)}")


class _Reduction:
    def __init__(self, case: Case, modes: int) -> None:
        self.case, self.modes, self.names = case, modes, Names(case)
        self.undelay = Undelay(case, self.names)
        self.tables = self._without_delays()
        self.model = self.tables["model"]
        species = len(case.species) + (modes - 1) * len(self.undelay.taps)
        if species > limits.SPECIES:
            raise InputError(
                f"{modes} modes make {species:,} species, over the limit of {limits.SPECIES}. Use fewer."
            )
        own, self.model["define"] = self.model["define"], dict(self.undelay.lags)
        for name, taps in self.undelay.taps.items():
            self._expand(name, taps)
        self.model["define"] |= own

    def _without_delays(self) -> Tables:
        scope, undelay = self.case.equations.scope, self.undelay
        tables = tables_of(self.case, (*_KEPT, "kernels"))
        moving = scope.model.diffusion if self.case.mesh else {}
        rates = scope.model.reaction | scope.model.equations
        model: Tables = {
            # One table keeps the species in order, and may hold whole equations too.
            "reaction": {name: undelay.entry(rates.get(name, 0)) for name in scope.species},
            "diffusion": {name: undelay.entry(text) for name, text in moving.items()},
            "signed": list(scope.model.signed),
        }
        for conditions in tables.get("boundary", {}).values():
            conditions |= {name: undelay.entry(condition) for name, condition in conditions.items()}

        def current(entries: Mapping[str, Any]) -> Tables:
            undelayed = {name: value for name, value in entries.items() if not scope.varies(name) & PAST}
            return undelayed | {name: undelay.formulas[name] for name in entries if name in undelay.formulas}

        parameters = current(scope.defaults | tables.get("parameters", {}))
        copies = {name: text for name, text in undelay.formulas.items() if name not in parameters}
        model["define"] = current(scope.model.define) | copies
        tables["time"].pop("max_delay", None)
        return tables | {"model": model, "parameters": parameters}

    def _expand(self, species: str, taps: Mapping[str, str]) -> None:
        """Define the species at each of its lags, and add the equations of its modes."""
        define, values = self.model["define"], self.case.equations.values
        longest = f"max({', '.join(taps)})" if len(taps) > 1 else next(iter(taps))
        lags = evaluate([self.undelay.node(self.undelay.lags[lag]) for lag in taps], values, 0.0)
        length = np.max(np.broadcast_arrays(*lags), axis=0)
        if self.modes == 1 or not length.any():
            define |= dict.fromkeys(taps.values(), species)
            return
        if not length.all():
            raise InputError(
                f'[model]: the delay of "{species}" is zero in some places, where no polynomial can span it. '
                "Give it a floor with max()."
            )
        span = self.names.new(f"{species}_span")
        modes = [self.names.new(f"{species}_{k}") for k in range(self.modes)]
        define |= {span: longest, modes[-1]: " - ".join([species, *modes[:-1]])}
        for lag, name in taps.items():
            basis = self._polynomials(name, f"1 - 2*{lag}/{span}")
            define[name] = " + ".join([modes[0], *map("{}*{}".format, modes[1:], basis)])
        for k, mode in enumerate(modes[:-1]):
            self.model["reaction"][mode] = f"{4 * k + 2}/{span} * ({' + '.join(modes[k + 1 :: 2])})"
        self.model["signed"] += modes[:-1]
        start = self._projection(species, length) if species in self.case.spec.history else [species]
        self.tables.setdefault("initial", {}).update(zip(modes[:-1], start, strict=False))

    def _polynomials(self, prefix: str, argument: str) -> list[str]:
        """Define P_1, P_2, ... of the argument, by Bonnet's recurrence; returns their names."""
        names = ["1", *(self.names.new(f"{prefix}_P{k}") for k in range(1, self.modes))]
        self.model["define"][names[1]] = argument
        for k in range(2, self.modes):
            self.model["define"][names[k]] = (
                f"({2 * k - 1}*{names[1]}*{names[k - 1]} - {k - 1}*{names[k - 2]}) / {k}"
            )
        return names[1:]

    def _projection(self, species: str, length: np.ndarray) -> list[Any]:
        """u_k = (k + 1/2) times the integral of P_k times the history, over [-1, 1]."""
        from scipy.integrate import quad_vec
        from scipy.special import eval_legendre

        equations, degrees = self.case.equations, np.arange(self.modes - 1)
        history = equations.system.history[equations.scope.species[species]]

        def integrand(place: float) -> np.ndarray:
            t = self.case.timeline.start + length * (place - 1) / 2
            past = evaluate([history], equations.values, t)[0]
            if not np.isfinite(past).all():
                raise InputError(f"[history] {species}: is not finite at t = {np.min(t):.6g}. Correct it.")
            return np.outer((degrees + 0.5) * eval_legendre(degrees, place), past)

        modes, error = quad_vec(integrand, -1, 1, epsrel=1e-10, norm="max", limit=2000)
        if error > 1e-4 * np.abs(modes).max() + 1e-10 * np.abs(integrand(0.5)).max():
            raise InputError(f"[history] {species}: is too rough to project on polynomials. Smooth it.")
        return [mode.item() if mode.size == 1 else mode for mode in modes]
