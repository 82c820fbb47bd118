"""Draw random models, and check that all ways of getting an answer agree. See docs/cross-check.md.

Each disagreement is shrunk to a small case file in --out. The exit code is 1 if there is any.
"""

import argparse
import os
import sys
import time
import tomllib
from collections import Counter
from functools import partial
from multiprocessing import get_context
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import tomli_w
from crosscheck.checks import CHECKS, outcome_of
from crosscheck.draw import draw
from crosscheck.shrink import shrink
from crosscheck.variants import for_the_first_release

VERDICTS = ("agrees", "does not apply", "warned", "disagrees")


def check(options, source):
    """`source` is a seed, or a case file that an earlier run wrote."""
    is_file = isinstance(source, Path)
    tables = tomllib.loads(source.read_text(encoding="utf-8")) if is_file else draw(source)
    tables = for_the_first_release(tables) if options.first_release else tables
    outcomes = [outcome_of(name, tables) for name in options.checks]
    for outcome in (each for each in outcomes if each.verdict == "disagrees" and not is_file):
        small, outcome = (tables, outcome) if options.whole else shrink(tables, outcome)
        options.out.mkdir(parents=True, exist_ok=True)
        heading = f"# {outcome.check}: {' '.join(outcome.detail.split())}\n"
        (options.out / f"{source}-{outcome.check}.toml").write_text(
            heading + tomli_w.dumps(small), encoding="utf-8"
        )
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="check these cases again, instead of drawing")
    parser.add_argument("--models", type=int, default=500, help="how many to draw (default: 500)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--checks", nargs="+", choices=CHECKS, default=list(CHECKS), metavar="CHECK", help=", ".join(CHECKS)
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--whole", action="store_true", help="keep each case as drawn, which is quicker")
    parser.add_argument(
        "--first-release", action="store_true", help="leave out what that release does not offer"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/cross-check"))
    options = parser.parse_args()
    options.checks = [name for name in options.checks if name != "dates" or not options.first_release]
    sources = options.files or range(options.first, options.first + options.models)
    counts, began = Counter(), time.monotonic()
    # Compiled models stay in memory, so each process takes only so many.
    with get_context("spawn").Pool(options.workers, maxtasksperchild=50) as pool:
        for done, (source, outcomes) in enumerate(
            zip(sources, pool.imap(partial(check, options), sources), strict=True), 1
        ):
            counts.update((each.check, each.verdict) for each in outcomes)
            for each in (each for each in outcomes if each.detail):
                print(f"{source} {each.check} {each.verdict}: {each.detail}", flush=True)
            if done % 25 == 0:
                print(f"{done} of {len(sources)} models in {time.monotonic() - began:.0f} s", file=sys.stderr)
    print(f"\n{'':16}" + "".join(f"{verdict:>16}" for verdict in VERDICTS))
    for name in options.checks:
        print(f"{name:16}" + "".join(f"{counts[name, verdict]:16}" for verdict in VERDICTS))
    return int(any(counts[name, "disagrees"] for name in options.checks))


if __name__ == "__main__":
    sys.exit(main())
