"""Draw random models, and check that all ways of getting an answer agree. See docs/cross-check.md.

Each disagreement is shrunk to a small case file in --out. The exit code is 1 if there is any.
"""

import argparse
import math
import os
import sys
import time
import tomllib
from collections import Counter
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import tomli_w
from crosscheck.budget import Budget
from crosscheck.checks import CHECKS
from crosscheck.draw import draw
from crosscheck.shrink import shrink
from crosscheck.variants import for_the_first_release

VERDICTS = ("agrees", "partly agrees", "does not apply", "skipped", "timed out", "warned", "disagrees")
LATER_CHECKS = ("dates", "profile", "seasons", "speed")  # of what the first release lacks


def check(options, source):
    """`source` is a seed, or a case file that an earlier run wrote. Returns the outcomes, and their seconds."""
    is_file, began = isinstance(source, Path), time.monotonic()
    tables = (
        tomllib.loads(source.read_text(encoding="utf-8")) if is_file else draw(source, options.first_release)
    )
    tables = for_the_first_release(tables) if options.first_release else tables
    is_limited = not (is_file or options.thorough)
    allowed = options.seconds if is_limited else math.inf
    budget = Budget(allowed)
    judged = [budget.judge(name, tables, may_shorten=is_limited) for name in options.checks]
    outcomes, seconds = [outcome for outcome, _ in judged], time.monotonic() - began
    # Before shrinking, which may take minutes.
    print(report(source, outcomes, seconds, budget.compiling), flush=True)
    for outcome, posed in judged:
        if outcome.verdict == "disagrees" and not is_file:
            keep(options, source, posed, outcome, allowed)
    return outcomes, seconds


def report(source, outcomes, seconds, compiling):
    names = {verdict: [each.check for each in outcomes if each.verdict == verdict] for verdict in VERDICTS}
    parts = [f"{len(names['agrees'])} agree"] + [
        f"{verdict}: {', '.join(names[verdict])}"
        for verdict in ("partly agrees", "skipped", "timed out")
        if names[verdict]
    ]
    details = (f"\n{source} {each.check} {each.verdict}: {each.detail}" for each in outcomes if each.detail)
    return f"{source} in {seconds:.1f} s ({compiling:.1f} compiling): {'; '.join(parts)}" + "".join(details)


def keep(options, seed, tables, outcome, allowed):
    if not options.whole:
        tables, outcome = shrink(tables, outcome, lambda *case: Budget(allowed).judge(*case)[0])
    options.out.mkdir(parents=True, exist_ok=True)
    heading = f"# {outcome.check}: {' '.join(outcome.detail.split())}\n"
    (options.out / f"{seed}-{outcome.check}.toml").write_text(
        heading + tomli_w.dumps(tables), encoding="utf-8"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="check these cases again, instead of drawing")
    parser.add_argument("--models", type=int, default=500, help="how many to draw (default: 500)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--checks", nargs="+", choices=CHECKS, default=list(CHECKS), metavar="CHECK", help=", ".join(CHECKS)
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--minutes", type=float, default=math.inf, help="end the series after this long")
    parser.add_argument(
        "--seconds", type=float, default=50, help="for each model, without compiling (default: 50)"
    )
    parser.add_argument("--thorough", action="store_true", help="set no time limit, and shorten no run")
    parser.add_argument("--whole", action="store_true", help="keep each case as drawn, which is quicker")
    parser.add_argument(
        "--first-release", action="store_true", help="leave out what that release does not offer"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/cross-check"))
    options = parser.parse_args()
    options.checks = [name for name in options.checks if not (options.first_release and name in LATER_CHECKS)]
    sources = options.files or range(options.first, options.first + options.models)
    counts, times, deadline = Counter(), [], time.monotonic() + 60 * options.minutes
    # Compiled models stay in memory, so each process takes only so many.
    with get_context("spawn").Pool(options.workers, maxtasksperchild=50) as pool, suppress(KeyboardInterrupt):
        for outcomes, seconds in pool.imap_unordered(partial(check, options), sources):
            counts.update((each.check, each.verdict) for each in outcomes)
            times.append(seconds)
            if time.monotonic() > deadline:
                break
    mean, longest = sum(times) / max(len(times), 1), max(times, default=0)
    print(f"\n{len(times)} of {len(sources)} models, in {mean:.1f} s on average and {longest:.1f} s at most")
    print(f"\n{'':16}" + "".join(f"{verdict:>16}" for verdict in VERDICTS))
    for name in options.checks:
        print(f"{name:16}" + "".join(f"{counts[name, verdict]:16}" for verdict in VERDICTS))
    return int(any(counts[name, "disagrees"] for name in options.checks))


if __name__ == "__main__":
    sys.exit(main())
