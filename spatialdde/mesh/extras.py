"""Importing the libraries of the `geo` extra, with the remedy when one is missing."""

from __future__ import annotations

import importlib

from spatialdde.errors import InputError


def require(*modules: str) -> None:
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError:
            raise InputError(
                f'Maps need {module}, which is not installed. Run: pip install "spatialdde[geo]"'
            ) from None
        except OSError as error:
            raise InputError(
                f"{module} cannot load a system library ({error}). On Debian or Ubuntu, run: "
                "sudo apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
            ) from None
