"""The run folder. Every file appears whole or not at all, and lists only what is already there."""

from __future__ import annotations

import json
import re
import shutil
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.save import save_case
from spatialdde.errors import InputError, RunWarning
from spatialdde.files import PARTIAL_SUFFIX, newest, read_text, remove, write_text
from spatialdde.locks import why_no_locks
from spatialdde.results.record import Record
from spatialdde.results.snapshots import SnapshotWriter, snapshot_name, write_series
from spatialdde.results.totals import write_totals

FORMAT = 1
CASE, SUMMARY, CHECKPOINT, SERIES = "case.toml", "summary.json", "checkpoint.npz", "fields.pvd"
FIGURES = "report-figures"
_MESH, _LOCK = "case-mesh.vtu", ".lock"
_SILENT_SECONDS = 120
# In the order of their removal, which leaves a run that opens until its summary goes.
_OWN = ("report.html", "totals.csv", "regions.csv", SERIES, CHECKPOINT, CASE, _MESH)
_OWN_IN_SUBFOLDERS = {
    "fields": r"\d{6,}\.vtu",
    "checkpoints": r"t=[-+.e\d]+\.npz",
    FIGURES: r"(totals|(regions|field)-[-\w]+)\.(png|svg|pdf|gif)",
}


def kept_checkpoint(t: float) -> str:
    return f"checkpoints/t={t:.12g}.npz"


def read_summary(folder: Path) -> dict[str, Any]:
    path = newest(folder / SUMMARY)
    if not path.is_file():
        raise InputError(
            f"{folder}: is no run folder, as it has no {SUMMARY}. Give the folder that a run wrote."
        )
    try:
        summary = json.loads(read_text(path))
        version, _ = summary["format"], summary["status"]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: is damaged, or not from spatialdde. Restore it, or run the case again."
        ) from None
    if version != FORMAT:
        raise InputError(
            f"{path}: has format {version}, and this version reads {FORMAT}. Upgrade spatialdde."
        )
    return summary


def is_running(folder: Path) -> bool:
    """On a disk without locks, a run that says so is believed for as long as it goes on writing."""
    from filelock import FileLock

    if why_no_locks(folder):
        return time.time() - newest(folder / SUMMARY).stat().st_mtime < _SILENT_SECONDS
    try:
        with FileLock(folder / _LOCK, timeout=0):
            return False
    except OSError as error:
        return isinstance(error, TimeoutError)


class RunFolder:
    """A context in which this process alone writes to the folder. The lock ends with the process."""

    def __init__(self, path: Path) -> None:
        from filelock import FileLock

        self.path = path
        self._lock = FileLock(path / _LOCK, timeout=0.25)  # waits out a reader's glance
        self._writer: SnapshotWriter | None = None

    def __enter__(self) -> RunFolder:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if reason := why_no_locks(self.path):
                warnings.warn(
                    f"{self.path}: this disk has no locks ({reason}). The run goes on; see to it that no other "
                    "writes to the same folder.",
                    RunWarning,
                    stacklevel=3,
                )
            else:
                self._lock.acquire()
        except TimeoutError:
            raise InputError(
                f"{self.path}: another run is writing there. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise self.unwritable(error) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"{self.path}: cannot be written ({error.strerror}). Choose another folder with --out."
        )

    def start(self, case: Case, summary: dict[str, Any], force: bool) -> None:
        self._clear(force)
        try:
            self.write_summary(summary)
            self._write_case(case)
        except OSError as error:
            raise self.unwritable(error) from None

    def reopen(self, changed_case: Case | None, summary: dict[str, Any]) -> None:
        try:
            self._remove_leftovers()
            self.write_summary(summary)
            if changed_case:
                self._write_case(changed_case)
        except OSError as error:
            raise self.unwritable(error) from None

    def _write_case(self, case: Case) -> None:
        save_case(case, self.path / CASE, own_mesh=_MESH)

    def write_summary(self, summary: dict[str, Any]) -> None:
        write_text(self.path / SUMMARY, json.dumps(summary, indent=2) + "\n")

    def write_snapshot(self, case: Case, index: int, fields: np.ndarray) -> None:
        if self._writer is None:
            assert case.mesh is not None
            (self.path / "fields").mkdir(exist_ok=True)
            self._writer = SnapshotWriter(case.mesh, case.species)
        self._writer.write(self.path / snapshot_name(index), fields)

    def copy_snapshots(self, source: Path, count: int) -> None:
        (self.path / "fields").mkdir(exist_ok=True)
        for name in map(snapshot_name, range(count)):
            shutil.copyfile(newest(source / name), self.path / name)

    def publish(self, case: Case, record: Record) -> None:
        if has_fields(case):
            write_series(self.path / SERIES, record.times)
        write_totals(self.path, case, record.times, record.sums)

    def _remove_leftovers(self) -> None:
        """Of a writer that was killed."""
        for folder in (".", *_OWN_IN_SUBFOLDERS):
            for path in (self.path / folder).glob(f".*{PARTIAL_SUFFIX}"):
                with suppress(OSError):
                    path.unlink()

    def _clear(self, force: bool) -> None:
        own = [self.path / name for name in _OWN if (self.path / name).exists()]
        for folder, pattern in _OWN_IN_SUBFOLDERS.items():
            own += [path for path in (self.path / folder).glob("*") if re.fullmatch(pattern, path.name)]
        if (self.path / SUMMARY).exists():
            if not force:
                raise InputError(
                    f"{self.path}: already holds a run. Choose another folder with --out, carry on with "
                    "`spatialdde resume`, or replace it with --force (in Python, force=True)."
                )
            if self.path / CHECKPOINT not in own:
                read_summary(self.path)  # some other program's summary.json is not ours to remove
        elif own:
            raise InputError(
                f"{own[0]}: is not from a run, and would be overwritten. Choose another folder with --out."
            )
        for path in own:
            remove(path)
        self._remove_leftovers()
        for folder in _OWN_IN_SUBFOLDERS:
            with suppress(OSError):
                (self.path / folder).rmdir()


def has_fields(case: Case) -> bool:
    return case.mesh is not None and case.spec.output.fields
