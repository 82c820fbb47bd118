"""A case: one problem, checked and immutable."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from spatialdde.case.checks import check_numbers
from spatialdde.case.equations.assemble import Equations
from spatialdde.case.flow_tables import with_flows_read
from spatialdde.case.overrides import Tables, changed, key_parts, plain
from spatialdde.case.schema.mesh import build_mesh
from spatialdde.case.schema.tables import validated
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh


class Origin(NamedTuple):
    name: str  # names the default run folder
    label: str  # starts each error message
    folder: Path  # what relative paths start from
    text: str = ""  # of its file, whose comments a saved copy keeps

    @contextmanager
    def named_errors(self) -> Iterator[None]:
        """Start the message of an input error inside the block with the case's file."""
        try:
            yield
        except InputError as error:
            label = f"{self.label}: "
            raise InputError(label + str(error).removeprefix(label)) from None


class Case:
    """One problem, checked and immutable. Made by `load`.

    name     that of its file or of the bundled case
    title    its `title`, or else its name
    species  their names, in order
    mesh     its `Mesh`, or None if it is well mixed

    Its other attributes serve the package, and may change.
    """

    def __init__(self, tables: Tables, origin: Origin, mesh: Mesh | None = None) -> None:
        self.origin = origin
        with self.named_errors():
            self._tables = with_flows_read(tables, origin.folder)
            self.spec = validated(self._tables)
            self.timeline = Timeline(self.spec)
            self._mesh = mesh or (build_mesh(self.spec.mesh, origin.folder) if self.spec.mesh else None)
            self.equations = Equations(self.spec, self.mesh, self.timeline)
            check_numbers(self.equations)

    @property
    def name(self) -> str:
        return self.origin.name

    @property
    def title(self) -> str:
        return self.spec.title or self.name

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(self.equations.scope.species)

    @property
    def mesh(self) -> Mesh | None:
        return self._mesh

    def set(self, changes: Mapping[str, Any]) -> Case:
        """A copy with dotted keys changed, such as `{"parameters.sigma": 10}`. None removes a key."""
        with self.named_errors():
            tables = changed(self._tables, changes)
        same_mesh = all(key_parts(key)[0] != "mesh" for key in changes)
        case = Case(tables, self.origin, self.mesh if same_mesh else None)
        case.refuse_stray_parameters(self._tables)
        return case

    def to_dict(self) -> dict[str, Any]:
        """A copy of the case's tables, which `spatialdde.load` takes."""
        from spatialdde.case.save import relocated

        return relocated(plain(self._tables), self.origin.folder, None)

    def save(self, path: str | Path) -> None:
        """Write a case file. A bundled mesh, or a mesh or arrays from Python, go to a `.vtu` file beside it."""
        from spatialdde.case.save import save_case

        save_case(self, Path(path))

    def refuse_stray_parameters(self, before: Tables) -> None:
        """Setting a parameter that nothing uses is a slip of the pen."""
        for name in self.equations.unused:
            if name not in before.get("parameters", ()):
                known = [other for other in self.equations.scope.parameters if other != name]
                raise InputError(
                    f'{self.origin.label}: [parameters] {name}: nothing uses "{name}". {suggest(name, known)}'
                )

    def named_errors(self) -> AbstractContextManager[None]:
        return self.origin.named_errors()

    def __reduce__(self) -> tuple[Any, ...]:
        # With its mesh, so that another machine needs none of the files.
        return Case, (self._tables, self.origin, self.mesh)

    def __repr__(self) -> str:
        span = f"t from {self.timeline.start:g} to {self.timeline.end:g}"
        return f"Case({self.title!r}: {', '.join(self.species)}; {self.mesh or 'well mixed'}; {span})"


def require_case(case: object, caller: str) -> None:
    if not isinstance(case, Case):
        raise InputError(f"{caller} takes a case, not {type(case).__name__}. Make one with spatialdde.load.")


def refuse_events(case: Case, cause: str) -> None:
    with case.named_errors():
        if case.spec.events:
            raise InputError(
                f'[[events]]: {cause}. Leave them out with --set "events=[]", or simulate the case.'
            )
        if case.equations.system.events:
            raise InputError(
                "[model]: has a comparison of totals, which can only be simulated. Put the verdict that you mean "
                "in its place, 0 or 1."
            )


def require_solvable(case: Case, caller: str) -> None:
    require_case(case, caller)
    with case.named_errors():
        for name in case.equations.kernels.without_weights:
            raise InputError(
                f"[kernels.{name}] weights: are missing. Give them, or find them with `identify`."
            )
