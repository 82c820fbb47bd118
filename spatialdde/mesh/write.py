"""Writing a mesh. VTU keeps all of it; the other formats keep what they can."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from spatialdde.errors import InputError
from spatialdde.files import replacing
from spatialdde.mesh.formats.vtu import write_vtu
from spatialdde.mesh.mesh import Mesh
from spatialdde.phrases import listed


def write_mesh(mesh: Mesh, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write `mesh` to `path`, in the format of its suffix. Returns notes on what that format loses.

    The file is written whole or not at all. From a `.vtu` file, `read_mesh` gives back exactly the same mesh,
    but for `periodic` and `symmetry`, which belong to a case.
    """
    path = Path(path)
    check_suffix(path)
    suffix = path.suffix.lower()
    try:
        with replacing(path) as partial:
            _WRITERS[suffix](mesh, partial)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another path.") from None
    lost = [] if suffix == ".vtu" else list(_losses(mesh, suffix))
    notes: tuple[str, ...] = (
        (f"{path} does not keep {'; '.join(lost)}. A .vtu file keeps everything.",) if lost else ()
    )
    if mesh.periodic or mesh.symmetry:
        notes += (
            f"no mesh file says that it is periodic or symmetric: give that again under [mesh], beside {path}.",
        )
    return notes


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: cannot write this format. End the name with one of {', '.join(_WRITERS)}.")


def _losses(mesh: Mesh, suffix: str) -> Iterator[str]:
    if mesh.crs or mesh.unit:
        yield "the projection and the unit"
    if suffix == ".mesh" and (mesh.point_data or mesh.cell_data):
        yield f"the fields {listed([*mesh.point_data, *mesh.cell_data])}"
    if suffix != ".msh" and mesh.dimension == 1 and mesh.boundaries:
        yield "the tags of the ends"
    for kind, groups in (("boundaries", _distinct_boundaries(mesh)), ("regions", mesh.regions)):
        renamed = [
            f"{name} is {number}" for name, number in _numbers(list(groups)).items() if name != str(number)
        ]
        if renamed and suffix != ".msh":
            yield f"the names of {kind} ({listed(renamed, 20)})"
    members = np.concatenate([np.zeros(0, int), *mesh.regions.values()])
    if suffix != ".msh" and len(np.unique(members)) < len(members):
        yield "more than one region for each cell"


def _numbers(names: list[str]) -> dict[str, int]:
    """A tag that is a number keeps it, and the others get free ones."""
    own = {name: int(name) for name in names if name.isascii() and name.isdecimal() and len(name) < 10}
    own = {name: number for name, number in own.items() if number and name == str(number)}
    free = (number for number in range(1, len(names) + 1) if str(number) not in own)
    return {name: own.get(name) or next(free) for name in names}


def _distinct_boundaries(mesh: Mesh) -> dict[str, np.ndarray]:
    """Without the numbers that only repeat a named tag."""
    named = {facets.tobytes() for tag, facets in mesh.boundaries.items() if not tag.isdecimal()}
    return {tag: f for tag, f in mesh.boundaries.items() if not (tag.isdecimal() and f.tobytes() in named)}


def _labelled(mesh: Mesh) -> list[tuple[np.ndarray, np.ndarray]]:
    """The cells and the tagged facets, each with its tag's number."""
    labels = np.zeros(len(mesh.cells), np.int32)
    for name, number in _numbers(list(mesh.regions)).items():
        labels[mesh.regions[name]] = number
    blocks = [(mesh.cells, labels)]
    if tags := _distinct_boundaries(mesh):
        numbers = np.array(list(_numbers(list(tags)).values()), np.int32)
        blocks.append((np.vstack(list(tags.values())), np.repeat(numbers, [len(f) for f in tags.values()])))
    return blocks


def _rows(*columns: np.ndarray) -> str:
    """The count of rows, then the rows, with every digit."""
    lists = [column.tolist() for block in columns for column in block.reshape(len(block), -1).T]
    return "\n".join([str(len(columns[0])), *(" ".join(map(str, row)) for row in zip(*lists, strict=True))])


def _quoted(name: str) -> str:
    return '"' + " ".join(name.replace('"', "'").replace("$", "_").split()) + '"'


def _write_gmsh(mesh: Mesh, path: Path) -> None:
    """Format 2.2, which every program reads. (meshio's writer fails on data under NumPy 2.)"""
    regions, tags = _numbers(list(mesh.regions)), _numbers(list(_distinct_boundaries(mesh)))
    names = [
        f"{dimension} {number} {_quoted(name)}"
        for dimension, numbers in ((mesh.dimension - 1, tags), (mesh.dimension, regions))
        for name, number in numbers.items()
        if name != str(number)
    ]
    blocks = _labelled(mesh)
    for name, number in regions.items():  # a cell in several regions is listed once for each
        again = mesh.regions[name][blocks[0][1][mesh.regions[name]] != number]
        blocks.append((mesh.cells[again], np.full(len(again), number)))
    elements = [
        f"{(15, 1, 2)[len(nodes) - 1]} 2 {label} {label + 1} {' '.join(map(str, nodes))}"
        for cells, labels in blocks
        for nodes, label in zip((cells + 1).tolist(), labels.tolist(), strict=True)
    ]
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension)))
    sections = [
        ("MeshFormat", "2.2 0 8"),
        ("PhysicalNames", "\n".join([str(len(names)), *names])),
        ("Nodes", _rows(np.arange(1, len(points) + 1), points)),
        ("Elements", _rows(np.arange(1, len(elements) + 1), np.array(elements))),
    ]
    for section, data in (("NodeData", mesh.point_data), ("ElementData", mesh.cell_data)):
        for name, values in data.items():
            rows = _rows(np.arange(1, len(values) + 1), values.astype(float))
            sections.append((section, f"1\n{_quoted(name)}\n1\n0\n3\n0\n{values[0].size}\n{rows}"))
    path.write_text("".join(f"${name}\n{body}\n$End{name}\n" for name, body in sections), encoding="utf-8")


def _write_medit(mesh: Mesh, path: Path) -> None:
    points = np.pad(mesh.points, ((0, 0), (0, 2 - mesh.dimension)))
    lines = ["MeshVersionFormatted 2", "Dimension 2", "Vertices", _rows(points, np.zeros(len(points), int))]
    for cells, labels in _labelled(mesh)[: mesh.dimension]:
        lines += ["Triangles" if cells.shape[1] == 3 else "Edges", _rows(cells + 1, labels)]
    path.write_text("\n".join([*lines, "End\n"]))


def _with_meshio(file_format: str, options: dict[str, str]) -> Callable[[Mesh, Path], None]:
    def write(mesh: Mesh, path: Path) -> None:
        import meshio

        blocks = _labelled(mesh)[: mesh.dimension]  # meshio garbles vertices among lines
        cell_data = {"cell_tags": [labels for _, labels in blocks]}
        for name, values in mesh.cell_data.items():
            on_facets = [np.zeros((len(cells), *values.shape[1:]), values.dtype) for cells, _ in blocks[1:]]
            cell_data.setdefault("_".join(name.split()), [values, *on_facets])
        converted = meshio.Mesh(
            np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension))),
            [("line" if cells.shape[1] == 2 else "triangle", cells) for cells, _ in blocks],
            {"_".join(name.split()): values for name, values in mesh.point_data.items()},
            cell_data,
        )
        with contextlib.redirect_stderr(io.StringIO()):
            meshio.write(path, converted, file_format, **options)

    return write


_WRITERS: dict[str, Callable[[Mesh, Path], None]] = {
    ".vtu": write_vtu,
    ".msh": _write_gmsh,
    ".mesh": _write_medit,
    ".vtk": _with_meshio("vtk42", {}),
    ".xdmf": _with_meshio("xdmf", {"data_format": "XML"}),  # one file, so that it can be replaced whole
}
