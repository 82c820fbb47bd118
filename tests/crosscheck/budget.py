"""Keeping a costly model within bounds. Whatever is cut short gets a verdict that says so."""

import signal
import time
import traceback
import warnings
from contextlib import contextmanager, suppress

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

import spatialdde as sd
from crosscheck import variants
from crosscheck.checks import Outcome, is_fitted, is_front, outcome_of, run, totals

_MOST_STEPS = 1000  # roughly, of a run
# The independent check, and those that have runs of their own or that a short one could leave empty.
_WHOLE = ("reference", "root", "profile", "seasons", "speed", "dates")
_TICK = 0.02


class _OutOfTime(BaseException):
    """No `Exception`, which would count as a disagreement."""


class Budget:
    """The seconds for one model. Each check may take half of what is left. Compiling is free, and counted apart."""

    def __init__(self, seconds):
        self.left, self.compiling = seconds, 0.0

    def judge(self, check, tables, may_shorten=False):
        """The outcome, and the tables that it is of."""
        posed = tables
        try:
            with self._clock(), warnings.catch_warnings(action="ignore", category=sd.RunWarning):
                posed = shortened(check, tables) if may_shorten else tables
                outcome = outcome_of(check, posed)
        except _OutOfTime:
            return Outcome(check, "timed out"), posed
        is_partial = outcome.verdict == "agrees" and posed is not tables
        return outcome._replace(verdict="partly agrees") if is_partial else outcome, posed

    @contextmanager
    def _clock(self):
        if not hasattr(signal, "setitimer"):  # Windows
            yield
            return
        floor, last = self.left / 2, time.thread_time()

        def tick(_, frame):
            nonlocal last
            before, last = last, time.thread_time()
            if global_compiler_lock.is_locked():
                self.compiling += last - before
                return
            self.left -= last - before
            if self.left < floor and _may_be_left(frame):
                raise _OutOfTime

        handler = signal.signal(signal.SIGPROF, tick)
        signal.setitimer(signal.ITIMER_PROF, _TICK, _TICK)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            signal.signal(signal.SIGPROF, handler)


def _may_be_left(frame):
    """Breaking off an import, or a library's own work, could spoil the later checks."""
    modules = [each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame)]
    is_solving = modules[0].startswith(("spatialdde.solver", "crosscheck.reference"))
    return is_solving and not any("importlib" in each for each in modules)


def shortened(check, tables):
    """The start of an adaptive run on a mesh that takes many steps. Derivatives are then by one parameter."""
    is_costly = "mesh" in tables and tables["time"]["scheme"] == "adaptive" and not is_front(tables)
    if not is_costly or check in _WHOLE or (check == "fit" and not is_fitted(tables)):
        return tables
    varies = check in ("sensitivity", "fit")  # which takes many runs, at a tighter tolerance
    with suppress(Exception):  # the check meets it too, and reports it
        for share in (1 / 8, 1 / 4, 1 / 2):
            part = tables | {"time": tables["time"] | {"end": share * tables["time"]["end"]}}
            part["output"] = {"every": share * tables["output"]["every"]}
            if 2 * run(part).summary["steps"] <= _MOST_STEPS / (1 + varies):
                continue
            if not varies:
                return part
            # A parameter that has not acted yet would agree whatever the solver did.
            for key in reversed(tables["fit"]["parameters"]):
                if _acts(key, variants.without_stops(part)):
                    return part | {"fit": {"parameters": [key]}}
    return tables


def _acts(key, tables):
    moved = tables | {"parameters": tables["parameters"] | {key: 1.1 * tables["parameters"][key]}}
    before, after = totals(run(tables)), totals(run(moved))
    return (np.abs(after - before).max(axis=1) > 1e-3 * np.abs(before).max(axis=1)).any()
