"""One run: the simulation, and the choice of what to save and when."""

import json
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.conditions import conditions
from spatialdde.case.load import read_tables
from spatialdde.errors import RunWarning, SolveError
from spatialdde.files import newest
from spatialdde.results import folder as layout
from spatialdde.results.checkpoint import write_checkpoint
from spatialdde.results.folder import RunFolder, has_fields
from spatialdde.results.record import Record
from spatialdde.results.result import Result
from spatialdde.solver.progress import deferred_interrupts, progress_bar
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.timing import Interval, Stopwatch
from spatialdde.version import __version__

_PUBLISH_SECONDS = 0.5


def physics_of(case_file: Path) -> str:
    """All of a stored case that its checkpoints depend on, to notice an edit."""
    tables = read_tables(newest(case_file))
    tables.get("time", {}).pop("end", None)
    matter = (
        "model",
        "parameters",
        "kernels",
        "mesh",
        "initial",
        "history",
        "boundary",
        "events",
        "time",
        "solver",
    )
    return json.dumps({key: tables[key] for key in matter if key in tables}, sort_keys=True, default=str)


class Run:
    def __init__(self, case: Case, saved: Mapping[str, np.ndarray] | None = None) -> None:
        self.case, self.watch = case, Stopwatch()
        self.folder: RunFolder | None = None
        self.physics = ""  # of the case as the folder stores it
        with self.watch.timing("setup_s"):
            self.simulation = Simulation(Problem(case), saved, estimates=True)
            self.record = Record(len(case.species), case.mesh)
        self.simulation.may_stop = True
        self.fields: list[np.ndarray] = []
        self.notes: list[str] = []  # the warnings given so far
        self.extra: dict[str, Any] = {}  # further entries of the summary
        if saved is not None:
            self.record.restore(saved)
            self.watch.seconds["solve_s"] = float(saved["solve_seconds"])

    def summary(self, status: str) -> dict[str, Any]:
        case, step_error = self.case, self.simulation.step_error
        return {
            "format": layout.FORMAT,
            "version": __version__,
            "status": status,
            "name": case.name,
            "title": case.title,
            "warnings": list(dict.fromkeys(self.notes + self.simulation.warnings())),
            "species": list(case.species),
            "nodes": len(case.mesh.points) if case.mesh else 0,
            "scheme": case.timeline.scheme,
            "time_reached": self.simulation.t,
            "outputs": self.record.count,
            "final_totals": self._final_totals(),
            **self.simulation.scheme.statistics(),
            "events": self.simulation.events.listed(),
            "estimated_error": step_error.estimate().share if step_error else None,
            "kernel_tails": case.equations.kernels.tails,
            "timing": dict(self.watch.seconds),
            **self.extra,
        }

    def _final_totals(self) -> dict[str, float]:
        """At the time reached, which is no output time if the run stopped early."""
        simulation, record = self.simulation, self.record
        if record.count and abs(record.times[-1] - simulation.t) <= 32 * self.case.timeline.resolution:
            totals = record.sums[-1, 0]
        else:
            state = simulation.problem.in_mesh_order(simulation.scheme.state[: len(self.case.species)])
            totals = state @ self.case.mesh.node_sizes if self.case.mesh else state[:, 0]
        return dict(zip(self.case.species, totals.tolist(), strict=True))

    def finish(self, progress: bool | None) -> Result:
        """Run to the end. A failure or an interrupt carries the result so far as `.result`."""
        self._warn(_cautions(self.case))
        try:
            with deferred_interrupts() as interrupted, progress_bar(self.case.name, progress) as show:
                result = self._close(self._step(interrupted, show))
        except SolveError as failure:
            error = SolveError(f"{self.case.origin.label}: {failure}")
            self.extra["error"] = str(error)
            with suppress(OSError):
                self._close("failed")
            error.result = self._result("failed")
            raise error from None
        except OSError as failure:
            raise self._write_failure(failure) from None
        if result.status == "interrupted":
            interrupt = KeyboardInterrupt()
            interrupt.result = result  # type: ignore[attr-defined]
            raise interrupt
        return result

    def _step(self, interrupted: Event, show: Callable[[float], None]) -> str:
        """Returns the status."""
        timeline, simulation = self.case.timeline, self.simulation
        times = timeline.outputs
        if self.record.count:
            times = times[
                times > max(self.record.times[-1] + timeline.resolution, simulation.t - timeline.resolution)
            ]
        kept = [
            t for t in timeline.checkpoints if t > simulation.t + timeline.resolution or not self.record.count
        ]
        publishing, checkpointing = (
            Interval(_PUBLISH_SECONDS),
            Interval(self.case.spec.output.checkpoint_seconds),
        )
        first = self.record.count
        with self.watch.timing("solve_s"):
            for states in simulation.states(times):
                if len(states):
                    self._keep(
                        times[self.record.count - first :][: len(states)], states[:, : len(self.case.species)]
                    )
                    continue
                show((simulation.t - timeline.start) / (timeline.end - timeline.start))
                self._warn(list(simulation.scheme.notes.values()))
                if kept and simulation.t >= kept[0] - 32 * timeline.resolution:
                    self.checkpoint(layout.kept_checkpoint(kept.pop(0)))
                if interrupted.is_set() and simulation.t < timeline.end:
                    return "interrupted"
                if self.folder and publishing.is_due():
                    with publishing.timing(), suppress(PermissionError):  # the next time makes up for it
                        self._publish("running")
                if self.folder and checkpointing.is_due():
                    with checkpointing.timing(), suppress(PermissionError):
                        self.checkpoint(layout.CHECKPOINT)
            if (
                simulation.events.have_stopped
                and simulation.t > self.record.times[-1] + 32 * timeline.resolution
            ):
                last = simulation.problem.in_mesh_order(
                    simulation.scheme.state[None, : len(self.case.species)]
                )
                self._keep(np.array([simulation.t]), last.copy())
        return "done"

    def _keep(self, times: np.ndarray, states: np.ndarray) -> None:
        with self.watch.timing("output_s"):
            for k, fields in enumerate(states if has_fields(self.case) else ()):
                if self.folder:
                    self.folder.write_snapshot(self.case, self.record.count + k, fields)
                else:
                    self.fields.append(fields)
            self.record.add(times, states)

    def checkpoint(self, name: str) -> None:
        if self.folder is None:
            return
        with self.watch.timing("output_s"):
            own = {
                "physics": np.array(self.physics),
                "solve_seconds": np.array(self.watch.seconds["solve_s"]),
            }
            (self.folder.path / name).parent.mkdir(exist_ok=True)
            write_checkpoint(self.folder.path / name, self.simulation.saved() | self.record.saved() | own)

    def _publish(self, status: str) -> None:
        assert self.folder is not None
        with self.watch.timing("output_s"):
            self.folder.publish(self.case, self.record)
            self.folder.write_summary(self.summary(status))

    def _close(self, status: str) -> Result:
        self._warn(self.simulation.warnings())
        if self.folder:
            self._publish("running")
            self.checkpoint(layout.CHECKPOINT)
            self.folder.write_summary(self.summary(status))
        return self._result(status)

    def _result(self, status: str) -> Result:
        home = self.folder.path if self.folder else self.fields
        return Result(self.case, self.record.times, self.record.sums, self.summary(status), home)

    def _write_failure(self, failure: OSError) -> Exception:
        if self.folder is None:
            return failure
        error = SolveError(
            f"{self.folder.path}: writing stopped at {self.case.timeline.describe(self.simulation.t)} "
            f"({failure.strerror}). The output so far is whole. Make room or move the folder, and then carry on "
            f"with `spatialdde resume {self.folder.path}`."
        )
        self.extra["error"] = str(error)
        with suppress(OSError):
            self.folder.publish(self.case, self.record)
        with suppress(OSError):
            self.folder.write_summary(self.summary("failed"))
        error.result = self._result("failed")
        return error

    def _warn(self, messages: list[str]) -> None:
        for message in messages:
            if message not in self.notes:
                self.notes.append(message)
                warnings.warn(message, RunWarning, stacklevel=5)


def _cautions(case: Case) -> list[str]:
    """What can be said before the first step."""
    unused = [f'[parameters] {name}: nothing uses "{name}".' for name in case.equations.unused]
    broken = [str(condition) for condition in conditions(case, only_warning=True) if not condition.holds]
    return [*(case.mesh.notes if case.mesh else ()), *case.equations.scope.notes, *unused, *broken]
