"""Other programs' VTK files.

VTK reads them, since meshio drops all but the last piece of a file, and the cell types that it lacks. It does
so in a process of its own, since its readers crash on some damaged files.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

from spatialdde.errors import InputError
from spatialdde.mesh.formats.objects import from_pyvista
from spatialdde.mesh.raw import RawMesh

VTK_SUFFIXES = (".vtu", ".vtk", ".vtp", ".pvtu", ".vti", ".vtr", ".vts")


def read_vtk(path: Path) -> RawMesh:
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__, str(path)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][-200:]
        raise InputError(_damaged(reason if child.returncode == 1 else "its reader crashed"))
    answer = pickle.loads(child.stdout)
    if isinstance(answer, InputError):
        raise answer
    return answer


def _damaged(reason: str) -> str:
    detail = "" if "(0x" in reason else f" (VTK: {reason})"  # with an address, it is about VTK's own objects
    return f"is cut off or damaged{detail}. Export it again."


def _read_here(path: Path) -> RawMesh | InputError:
    import pyvista

    catcher = pyvista.VtkErrorCatcher(send_to_logging=False)
    with catcher:
        grid = pyvista.get_reader(str(path), force_ext=path.suffix.lower()).read()
    if catcher.events:
        return InputError(_damaged(" ".join(str(catcher.events[0].alert).split())[:200]))
    try:
        return from_pyvista(grid)
    except InputError as error:
        return error


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # whatever VTK prints must stay out of the answer
        pickle.dump(_read_here(Path(sys.argv[1])), answers)
