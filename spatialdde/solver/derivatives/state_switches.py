"""Whether a run passes a comparison of its own species at which the equations jump.

A guard such as where(n > 0, s/n, 0), or a kink such as where(u > c, u - c, 0), is no such jump.
"""

from __future__ import annotations

import numpy as np

from spatialdde.model.expressions.graph import ONE, SOLUTION, ZERO, Node, ordered, rewrite
from spatialdde.model.switches import thresholds
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.problem import Problem

_NEGLIGIBLE = 1e-6  # of a term's largest size


def jumps_with_state(problem: Problem) -> bool:
    """Runs the problem, up to the first such jump."""
    written = problem.case.equations.system.terms
    parts = ordered(written, lambda each: each.op != "past")
    tests = [each for each in parts if each.op in ("lt", "le") and each.varies & SOLUTION]
    watched = {test.args[0] - test.args[1] for test in tests}
    in_lags = thresholds(tuple(tap.args[0] for tap in problem.system.taps))
    others = [*in_lags, *(each for each in thresholds(written) if each.clock not in watched)]
    if any(each.jumps and each.clock.varies & SOLUTION for each in others):
        return True
    if not tests:
        return False
    simulation = Simulation(problem)
    simulation.pauses_each_step = True
    before: tuple[Present, np.ndarray] | None = None
    largest = np.zeros((len(written), 1))
    for _ in simulation.states(np.empty(0)):
        now = simulation.scheme.present()
        now.t, now.u, now.delayed = max(now.t, problem.timeline.start), now.u.copy(), now.delayed.copy()
        verdicts, terms = np.split(now.rows([*tests, *written]), [len(tests)])
        largest = np.fmax(largest, np.fmax.reduce(np.abs(terms), axis=1, keepdims=True))
        flipped = verdicts != (verdicts if before is None else before[1])
        for k in np.flatnonzero(flipped.any(axis=1)) if before else ():
            assert before is not None
            old, new = (each.rows(_jumps(written, tests[k]))[:, flipped[k]] for each in (before[0], now))
            # Where the two branches meet on the switch, their difference changes sign with it.
            if (
                ~(np.sign(old) * np.sign(new) <= 0) & (np.fmax(abs(old), abs(new)) > _NEGLIGIBLE * largest)
            ).any():
                return True
        before = now, verdicts
    return False


def _jumps(terms: tuple[Node, ...], test: Node) -> list[Node]:
    def branch(verdict: Node) -> tuple[Node, ...]:
        return rewrite(terms, lambda old, _: verdict if old is test else old if old.op == "past" else None)

    return [true - false for true, false in zip(branch(ONE), branch(ZERO), strict=True)]
