"""Importing the libraries of an extra, with the remedy when one is missing."""

import importlib
import re
import sys

from spatialdde.errors import InputError
from spatialdde.phrases import for_shell


def how_to_install(extra: str) -> str:
    """The command names this Python and the libraries, so it works wherever spatialdde itself came from."""
    from importlib.metadata import PackageNotFoundError, requires

    try:
        lines = requires("spatialdde") or []
    except PackageNotFoundError:
        lines = []
    wanted = [line.split(";")[0].strip() for line in lines if re.search(f"extra == ['\"]{extra}['\"]", line)]
    python = for_shell(sys.executable)
    command = f"{python} -m pip install " + " ".join(f'"{each}"' for each in wanted or [f".[{extra}]"])
    return f"To add spatialdde[{extra}], run{'' if wanted else ' in its source folder'}: {command}"


def require(*modules: str) -> None:
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError:
            raise InputError(f"Maps need {module}, which is not installed. {how_to_install('geo')}") from None
        except OSError as error:
            raise InputError(
                f"{module} cannot load a system library ({error}). On Debian or Ubuntu, run: "
                "sudo apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
            ) from None
