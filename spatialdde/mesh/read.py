"""Reading a mesh from a file or from another library's object."""

import contextlib
import io
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.files import read_bytes, read_noted_text
from spatialdde.mesh.formats import MAP_SUFFIXES, objects, vtu
from spatialdde.mesh.formats.freefem import read_freefem
from spatialdde.mesh.formats.gmsh import read_gmsh
from spatialdde.mesh.formats.medit import read_medit
from spatialdde.mesh.formats.vtk import VTK_SUFFIXES, read_vtk
from spatialdde.mesh.formats.xdmf import read_xdmf
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import located
from spatialdde.mesh.raw import RawMesh
from spatialdde.mesh.repair import repaired

_FORMATS = "Gmsh or FreeFEM (.msh), Medit (.mesh, .meshb), VTK (.vtu, .vtk, .vtp) or XDMF (.xdmf)"


def read_mesh(source: Any, *, crs: str | None = None, unit: str | None = None, project: bool = False) -> Mesh:
    """Read, check and repair a mesh. `Mesh.notes` says what was repaired and what looks wrong.

    `source` is a path, a `Mesh`, or a mesh of scikit-fem, meshio or PyVista. `crs` (as "EPSG:32632") and
    `unit` say what its coordinates are. `project` turns them into km on a fitting map projection; without
    a `crs` it takes them for longitude and latitude.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        data = read_bytes(path)
        with _blamed_on(str(path)):
            found = _read_file(path, data)
            return located(found if isinstance(found, Mesh) else repaired(found), crs, unit, project)
    with _blamed_on(f"the {type(source).__name__} object"):
        mesh = located(repaired(objects.from_object(source)), crs, unit, project)
    return (
        replace(mesh, periodic=source.periodic, symmetry=source.symmetry)
        if isinstance(source, Mesh)
        else mesh
    )


@contextlib.contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    """Name the source in every error. The libraries' readers raise all kinds on a damaged file."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None
    except (Exception, SystemExit) as error:
        reason = " ".join(str(error).split())[:200] or "it is cut off or damaged"
        raise InputError(f"{name}: cannot be read as a mesh ({reason}). Export it again.") from error


def _read_file(path: Path, data: bytes) -> Mesh | RawMesh:
    suffix = path.suffix.lower()
    if not data.strip():
        raise InputError("is empty. Export the mesh again.")
    if suffix in MAP_SUFFIXES:
        raise InputError(f"is a map, not a mesh. Mesh it first: spatialdde mesh {path} --out region.vtu")
    if vtu.SIGNATURE in data[:100]:
        return _read_own(path)
    if suffix in VTK_SUFFIXES:
        return read_vtk(path)
    if suffix in (".xdmf", ".xmf"):
        return read_xdmf(path)
    if suffix == ".meshb":
        return _read_binary_medit(path)
    if re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:10_000]):
        return read_gmsh(data)
    text, notes = read_noted_text(path, has_option=False)
    raw = _read_text(text)
    raw.notes += notes
    return raw


def _read_text(text: str) -> RawMesh:
    """Gmsh and FreeFEM share a suffix, so the content decides."""
    head = text[:10_000]
    if "$MeshFormat" in head:
        return read_gmsh(text.encode())
    if "meshversionformatted" in head.lower():
        return read_medit(text)
    if re.match(r"\s*\d+\s+\d+\s+\d+\s", head):
        return read_freefem(text)
    raise InputError(f"is in no mesh format that spatialdde reads. Save it as {_FORMATS}.")


def _read_own(path: Path) -> Mesh | RawMesh:
    import meshio

    found = meshio.vtu.read(str(path))
    cell_data = {name: arrays[0] for name, arrays in found.cell_data.items()}
    mesh = vtu.stored_mesh(found.points, found.cells[0].data, found.point_data, cell_data, found.field_data)
    return mesh or read_vtk(path)


def _read_binary_medit(path: Path) -> RawMesh:
    import meshio

    with contextlib.redirect_stderr(io.StringIO()):
        return objects.from_meshio(meshio.medit.read(path))


def with_sides(mesh: Mesh) -> Mesh:
    """Tag as left, right, bottom and top what of the outline runs along that side of the bounding box."""
    ends = mesh.points[mesh.outline]
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    boundaries = dict(mesh.boundaries)
    for axis, names in enumerate([("left", "right"), ("bottom", "top")][: mesh.dimension]):
        for name, level in zip(names, (low[axis], high[axis]), strict=True):
            along = (np.abs(ends[:, :, axis] - level) <= 1e-9 * (high - low)[axis]).all(axis=1)
            if along.any():
                boundaries.setdefault(name, mesh.outline[along])
    return replace(mesh, boundaries=boundaries)
