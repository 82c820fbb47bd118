"""The `spatialdde` command, and its exit codes."""

import gc
import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from spatialdde.cli.branch import branch
from spatialdde.cli.cases import cases, new
from spatialdde.cli.converge import converge
from spatialdde.cli.fit import fit
from spatialdde.cli.front import front
from spatialdde.cli.identify import identify
from spatialdde.cli.mesh import mesh
from spatialdde.cli.output import say
from spatialdde.cli.r0 import r0
from spatialdde.cli.report import report
from spatialdde.cli.run import resume, run
from spatialdde.cli.sensitivity import sensitivity
from spatialdde.cli.stability import stability
from spatialdde.cli.steady import steady
from spatialdde.cli.sweep import sweep
from spatialdde.errors import InputError, RunWarning, SolveError
from spatialdde.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def spatialdde(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Reaction-diffusion equations with delays.

    Exit codes: 0 done, 2 bad input, 3 the solve failed (what was computed is kept), 130 interrupted.
    """


app.command()(run)
app.command()(resume)
app.command()(cases)
app.command()(new)
app.command()(mesh)
app.command()(report)
app.command()(identify)
app.command()(converge)
app.command()(sensitivity)
app.command()(stability)
app.command()(r0)
app.command()(fit)
app.command()(sweep)
app.command()(steady)
app.command()(branch)
app.command()(front)


def console() -> None:
    """`main`, in a process that is ours to tune."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and slow runs side by side
    # Scanning the libraries' modules for garbage, as they load and again at exit, is a third of a short run.
    gc.set_threshold(200_000, 50, 50)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    # On Windows, redirected output has a code page with no Greek letters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RunWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="spatialdde")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except SolveError as error:
        say(f"error: {error}")
        sys.exit(3)
    except OSError as error:
        say(
            f"error: {error.filename or 'output'}: {error.strerror}. Check the path, or choose another --out."
        )
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say(f"warning: {message}")
