"""Fields as VTU files, and the PVD file that makes them a time series."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.files import newest, read_bytes, replacing, write_text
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
    """Writes one PyVista grid again and again, as inline binary data: with expat 2.6, ParaView reads no raw data.

    VTK writes the grid once. Only the fields are encoded anew for each snapshot, which is six times as fast.
    """

    def __init__(self, mesh: Mesh, names: Sequence[str]) -> None:
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

        writer = vtkXMLUnstructuredGridWriter()
        writer.SetInputData(to_grid(mesh, {name: np.zeros(len(mesh.points)) for name in names}))
        writer.SetCompressorTypeToNone()
        writer.SetDataModeToBinary()
        writer.SetHeaderTypeToUInt32()
        writer.WriteToOutputStringOn()
        writer.Write()
        head, end, tail = writer.GetOutputString().encode().partition(b"</PointData>")
        self._around = re.split(rb'(?<= format="binary")[^>]*>[^<]*', head)  # the ranges go too
        self._tail = end + tail

    def write(self, path: Path, fields: np.ndarray) -> None:
        with replacing(path) as partial, partial.open("wb") as stream:
            for before, numbers in zip(self._around[:-1], fields, strict=True):
                data = np.asarray(numbers, float).tobytes()
                stream.writelines([before, b">", base64.b64encode(np.uint32(len(data)).tobytes() + data)])
            stream.writelines([self._around[-1], self._tail])


def read_snapshot(path: Path, names: Sequence[str]) -> np.ndarray:
    import pyvista

    path = newest(path)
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
