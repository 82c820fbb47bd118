"""Running the members of an ensemble, and keeping each as it finishes."""

import json
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialdde.errors import InputError, RunWarning, SolveError
from spatialdde.files import newest, read_text, replacing, write_text
from spatialdde.inference.ensembles.executors import execute
from spatialdde.inference.ensembles.worker import Job, Outcome
from spatialdde.solver.progress import progress_bar
from spatialdde.version import __version__

FORMAT = 1
_RECORD = "ensemble.json"


class Member(NamedTuple):
    name: str  # the fingerprint of all its input
    task: Any  # what the job takes


class Placement(NamedTuple):
    workers: int | None
    scheduler: str | None
    progress: bool | None


class Ensemble(NamedTuple):
    outcomes: dict[int, Outcome]  # by member, in order; only a stop leaves some out
    reused: int
    stop: KeyboardInterrupt | SolveError | None  # for the caller to raise, once it has saved the rest


class Store:
    """Finished members by fingerprint, so that no change of the input can meet a stale result."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "members"

    def get(self, name: str) -> Outcome | None:
        try:
            with (self._folder / f"{name}.npz").open("rb") as stream, np.load(stream) as stored:
                arrays = dict(stored)
            notes = tuple(arrays.pop("warnings").tolist())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None  # a damaged one is run again
        return Outcome(arrays, notes)

    def put(self, name: str, outcome: Outcome) -> None:
        self._folder.mkdir(exist_ok=True)
        with replacing(self._folder / f"{name}.npz") as partial, partial.open("wb") as stream:
            np.savez(stream, warnings=np.array(outcome.warnings, dtype=str), **outcome.arrays)


@contextmanager
def study_folder(out: Path | None, study: str, source: str, files: Sequence[str]) -> Iterator[Store | None]:
    """Hold the folder for one study, which will write `files`. `source` is the fingerprint of its case."""
    if out is None:
        yield None
        return
    from spatialdde.results.folder import RunFolder

    with RunFolder(out):
        earlier = _earlier_source(out, study, files)
        if earlier not in (None, source):
            warnings.warn(
                f"{out}: the case has changed since the {study} there. Its members are computed anew, and its "
                "tables are replaced.",
                RunWarning,
                stacklevel=4,
            )
        record = {"format": FORMAT, "version": __version__, "study": study, "source": source}
        write_text(out / _RECORD, json.dumps(record, indent=2) + "\n")
        yield Store(out)


def _earlier_source(out: Path, study: str, files: Sequence[str]) -> str | None:
    if not (out / _RECORD).exists():
        for path in (out / name for name in files if (out / name).exists()):
            raise InputError(
                f"{path}: is not from `{study}`, and would be overwritten. Choose another --out."
            )
        return None
    try:
        record = json.loads(read_text(newest(out / _RECORD)))
        if (record["format"], record["study"]) == (FORMAT, study):
            return record["source"]
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"{out}: holds something other than a `{study}` of format {FORMAT}. Choose another --out."
    )


def run_members(
    job: Job, members: Mapping[int, Member], store: Store | None, placement: Placement, title: str
) -> Ensemble:
    """Run those that the store lacks. Failed ones are not stored, so a repeat tries them again."""
    stored = {number: store.get(member.name) for number, member in members.items()} if store else {}
    outcomes = {number: outcome for number, outcome in stored.items() if outcome is not None}
    reused, stop = len(outcomes), None
    pending = {number: member.task for number, member in members.items() if number not in outcomes}
    try:
        with progress_bar(title, placement.progress) as show:
            if pending:
                with closing(execute(job, pending, placement.workers, placement.scheduler)) as finished:
                    for number, outcome in finished:
                        if store and not outcome.error:
                            store.put(members[number].name, outcome)
                        outcomes[number] = outcome
                        show(len(outcomes) / len(members))
    except (KeyboardInterrupt, SolveError) as error:
        stop = error
    return Ensemble(dict(sorted(outcomes.items())), reused, stop)


def digest_of_trouble(outcomes: Mapping[int, Outcome], noun: str) -> list[str]:
    """A few sentences for any number of members: those that failed, and those that warned."""
    notes = []
    failed = [number for number, outcome in outcomes.items() if outcome.error]
    if failed:
        notes.append(
            f"{len(failed)} of {len(outcomes)} {noun}s failed, and are left out of the results. "
            f"The first is {noun} {failed[0]}: {outcomes[failed[0]].error}"
        )
    counts = Counter(note for outcome in outcomes.values() for note in outcome.warnings)
    finished = len(outcomes) - len(failed)
    notes += [note for note, count in counts.items() if count == finished]
    own = {
        number: note
        for number, outcome in outcomes.items()
        for note in reversed(outcome.warnings)
        if counts[note] < finished
    }
    if own:
        first = min(own)
        notes.append(f"{len(own)} of {len(outcomes)} {noun}s warn. The first is {noun} {first}: {own[first]}")
    return notes
