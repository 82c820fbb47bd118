"""The forward sensitivity equations, as one more system for the same solvers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

from spatialdde.errors import InputError
from spatialdde.model.expressions.derivatives import Direction, tangents
from spatialdde.model.expressions.graph import ZERO, Node, Tap, node, rewrite, state
from spatialdde.model.expressions.spatial import applied
from spatialdde.model.system import Dirichlet, Flux, System

OFFSET = "offset of an entry"


@lru_cache(maxsize=32)
def tangent_system(system: System, keys: frozenset[str]) -> System:
    """`system`, followed by one row for the derivative of each of its rows.

    For u_t = div(D grad u) + f, the derivative v has v_t = div(D grad v + dD grad u) + df, where dD and df are
    total derivatives. They are along the direction that the `seed` of each key gives.
    """
    assert not system.events  # their derivatives are differences of runs
    assert not system.transports  # once discretised they are rates
    size = len(system.names)
    direction = along(keys, size)
    coefficients = tangents([flux.coefficient for flux in system.fluxes], direction)
    fluxes = [Flux(size + flux.row, flux.coefficient, size + flux.of) for flux in system.fluxes]
    fluxes += [
        Flux(size + flux.row, change, flux.of)
        for flux, change in zip(system.fluxes, coefficients, strict=True)
        if change is not ZERO
    ]
    dirichlet = [
        Dirichlet(size + row, mask, *tangents([value], direction)) for row, mask, value in system.dirichlet
    ]
    return System(
        (*system.names, *(f"the sensitivity of {name}" for name in system.names)),
        system.rates + tangents(system.rates, direction),
        (*system.fluxes, *fluxes),
        (*system.dirichlet, *dirichlet),
        system.initial + tangents(system.initial, direction),
        system.history + tangents(system.history, direction),
        system.integrals | {size + row for row in system.integrals},
        system.labels,
        keys,
    )


@lru_cache(maxsize=32)
def with_offset(system: System, key: str) -> System:
    """`system` with the input `OFFSET` added to the entry `key`, which is an expression."""

    def moved(roots: Iterable[Node]) -> tuple[Node, ...]:
        return offset_in(roots, key)

    return replace(
        system.with_terms(moved),
        initial=moved(system.initial),
        history=moved(system.history),
        events=tuple(
            event._replace(
                times=moved(event.times),
                every=event.every and moved([event.every])[0],
                condition=event.condition and moved([event.condition])[0],
                changes=tuple((row, moved([value])[0]) for row, value in event.changes),
            )
            for event in system.events
        ),
    )


def offset_in(roots: Iterable[Node], key: str) -> tuple[Node, ...]:
    def rule(old: Node, args: tuple[Node, ...]) -> Node | None:
        if old.op not in ("input", "named") or old.value != key:
            return None
        return node("named", (args[0] if args else old) + node("input", value=OFFSET), value=key)

    return rewrite(roots, rule)


def along(keys: frozenset[str], size: int) -> Direction:
    def direction(current: Node, changes: tuple[Node, ...]) -> Node | None:
        if current.op in ("input", "named") and current.value in keys:
            return sum(changes, node("seed", value=current.value))
        if current.op == "state":
            return state(size + current.value)
        if current.op == "spatial":
            return operator_tangent(current, changes)
        return _past_tangent(current, changes, size) if current.op == "past" else None

    return direction


def operator_tangent(current: Node, changes: tuple[Node, ...]) -> Node:
    """d[L(p) e] = L de + sum over its parameters of (dL/dp e) dp."""
    operator, count = current.value, current.value.operands
    result = applied(operator, *changes[:count], *current.args[count:])
    for wrt, change in enumerate(changes[count:], 1):
        result = result + applied(operator._replace(wrt=wrt), *current.args) * change
    return result


def _past_tangent(current: Node, changes: tuple[Node, ...], size: int) -> Node:
    """d[u(t - lag)] = du(t - lag) - u'(t - lag) dlag, and likewise under a kernel.

    A uniform kernel's mean U has dU = mean(du) + ((far - U) (dlag + dhigh) + (U - near) (dlag + dlow)) / width,
    with near and far the values of u at its ends. The others add, for mean and sd, the integral of (dp/dq) u dq.
    """
    tap: Tap = current.value
    lag, *shape = current.args
    result = node("past", lag, *shape, value=tap._replace(row=size + tap.row))
    if tap.kernel is None:
        return result - node("past", lag, value=tap._replace(slope=True)) * changes[0]
    if tap.kernel == "uniform":
        low, high = shape
        near, far = (node("past", lag + end, value=Tap(tap.row, tap.slope)) for end in shape)
        moved = (far - current) * (changes[0] + changes[2]) + (current - near) * (changes[0] + changes[1])
        return result + moved / (high - low)
    if tap.formula is not None:  # its parameters are differentiated by differences of runs
        return result
    if changes[0] is not ZERO:
        raise InputError(
            f"a {tap.kernel} kernel is read at a further delay that depends on the parameters, and that has "
            "no sensitivity equation here. Use a uniform or a weights kernel, or leave that parameter out."
        )
    for wrt in (1, 2):
        result = result + node("past", lag, *shape, value=tap._replace(wrt=wrt)) * changes[wrt]
    return result
