"""What the scripts in this folder share. Each has `main(out, small)`, which returns its key numbers."""

import argparse
import sys
from pathlib import Path

from spatialdde import InputError, SolveError
from spatialdde.cli.common import print_table


def compare(title, rows):
    """Print rows of (quantity, published, computed)."""
    print(f"\n{title}")
    print_table(["quantity", "published", "computed"], rows)


def launch(main, **options):
    """Run `main` from the command line. `options` are further flags, each with its help text."""
    script = sys.modules[main.__module__]
    parser = argparse.ArgumentParser(description=script.__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures") / Path(script.__file__).stem)
    parser.add_argument("--small", action="store_true", help="a quick, coarse version")
    for name, text in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", help=text)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    try:
        main(**vars(arguments))
    except (InputError, SolveError) as error:
        parser.exit(2 if isinstance(error, InputError) else 3, f"error: {error}\n")
    print(f"\nFigures: {arguments.out}")
