"""Fields as VTU files, and the PVD file that makes them a time series."""

from __future__ import annotations

import errno
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.files import read_bytes, replacing, write_text
from spatialdde.mesh.mesh import Mesh

_CLOSING = b"</VTKFile>"


def snapshot_name(index: int) -> str:
    return f"fields/{index:06d}.vtu"


def to_grid(mesh: Mesh, fields: Mapping[str, np.ndarray]) -> Any:
    import pyvista

    points = np.zeros((len(mesh.points), 3))
    points[:, : mesh.dimension] = mesh.points
    kind = pyvista.CellType.LINE if mesh.dimension == 1 else pyvista.CellType.TRIANGLE
    grid = pyvista.UnstructuredGrid({kind: mesh.cells}, points)
    grid.GetCells().ConvertTo32BitStorage()
    for name, numbers in fields.items():
        grid.point_data[name] = numbers
    return grid


class SnapshotWriter:
    """Writes one PyVista grid again and again. Raw and uncompressed, which is 30 times as fast as `save`."""

    def __init__(self, mesh: Mesh, names: Sequence[str]) -> None:
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

        self._grid = to_grid(mesh, {name: np.zeros(len(mesh.points)) for name in names})
        self._arrays = [np.asarray(self._grid.point_data[name]) for name in names]
        self._writer = vtkXMLUnstructuredGridWriter()
        self._writer.SetInputData(self._grid)
        self._writer.SetCompressorTypeToNone()
        self._writer.SetDataModeToAppended()
        self._writer.EncodeAppendedDataOff()
        for reporter in (self._writer, self._writer.GetExecutive()):
            reporter.AddObserver("ErrorEvent", lambda *_: None)  # a failure is raised instead of printed

    def write(self, path: Path, fields: np.ndarray) -> None:
        for array, numbers in zip(self._arrays, fields, strict=True):
            array[:] = numbers
        self._grid.GetPointData().Modified()
        for k in range(len(self._arrays)):
            self._grid.GetPointData().GetArray(k).Modified()
        with replacing(path) as partial:
            partial.touch()  # raises with the system's own reason, which VTK does not pass on
            self._writer.SetFileName(str(partial))
            if not self._writer.Write() or self._writer.GetErrorCode() or not _is_whole(partial):
                raise OSError(errno.ENOSPC, "No space left for the whole file", str(path))


def read_snapshot(path: Path, names: Sequence[str]) -> np.ndarray:
    import pyvista

    if _CLOSING not in read_bytes(path)[-32:]:
        raise InputError(f"{path}: is cut off. Run the case again to get this snapshot.")
    grid = pyvista.read(path)
    if not set(names) <= set(grid.point_data):
        raise InputError(f"{path}: is damaged, or from another run. Run the case again to get this snapshot.")
    return np.array([grid.point_data[name] for name in names])


def write_series(path: Path, times: Iterable[float]) -> None:
    """The PVD file for the snapshots 0, 1, 2 and so on."""
    entries = "".join(
        f'    <DataSet timestep="{float(t)!r}" part="0" file="{snapshot_name(index)}"/>\n'
        for index, t in enumerate(times)
    )
    write_text(
        path,
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1" byte_order="LittleEndian">\n'
        f"  <Collection>\n{entries}  </Collection>\n</VTKFile>\n",
    )


def _is_whole(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 32))
        return _CLOSING in stream.read()
