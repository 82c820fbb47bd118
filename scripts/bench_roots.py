"""The 8 rightmost roots of two species about a profile, beside shift-invert `eigs` on the collocated system.

Both start from the steady state. Our time covers the linearisation and the check that no root is missed. The peer
is given its matrices, and the least degree and number of eigenvalues with which it finds the same roots.
"""

import argparse
import logging
import os
import time
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from benchmark import medians
from peers import collocated

import spatialdde as sd
from spatialdde.analysis.stability.sparse.spectral import SparseSpectral
from spatialdde.analysis.stability.steady.search import rest_of
from spatialdde.cli.output import print_table

WANTED, TARGET = 8, 1e-7


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def ours(case, state):
    found = SparseSpectral(rest_of(case, state, 0.0), WANTED)
    assert found.is_checked
    return np.array([root.value for root in found.roots])


def setting(cells, shift):
    """The least degree, and then the fewest eigenvalues, that give the roots on a coarse mesh."""
    case = collocated.case(cells)
    state = np.array(list(sd.steady(case).fields.values()))
    wanted, matrices = ours(case, state), collocated.matrices(case.mesh, state)

    def suffices(degree, count):
        return error(collocated.roots(collocated.generator(*matrices, degree), count, shift), wanted) < TARGET

    degree = next(each for each in range(4, 30) if suffices(each, 120))
    return degree, next(each for each in range(WANTED, 121, 2) if suffices(degree, each))


def error(found, wanted):
    return np.abs(found[:, None] - wanted).min(axis=0).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs=2, default=[160, 124])
    parser.add_argument("--shifts", type=float, nargs="+", default=[0, 1], help="the peer's")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    logging.getLogger("skfem").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", sd.RunWarning)
    case = collocated.case(options.cells)
    state = np.array(list(sd.steady(case).fields.values()))
    wanted, matrices = ours(case, state), collocated.matrices(case.mesh, state)
    contenders = {"spatialdde": lambda: timed(lambda: ours(case, state))[1]}
    for shift in options.shifts:
        degree, count = setting([40, 31], shift)

        def peer(degree=degree, count=count, shift=shift):
            found, seconds = timed(
                lambda: collocated.roots(collocated.generator(*matrices, degree), count, shift)
            )
            if not error(found, wanted) < TARGET:
                raise SystemExit(
                    f"eigs is {error(found, wanted):.1e} from our roots, so its time does not count."
                )
            return seconds

        contenders[f"eigs about {shift:g}: degree {degree}, {count} eigenvalues"] = peer
    times = medians(contenders, options.repeats)
    print(f"{len(case.mesh.points):,} nodes; roots {wanted[wanted.imag >= 0].round(6)}")
    rows = [
        (name, f"{seconds:.2f}", f"{seconds / times['spatialdde']:.1f}") for name, seconds in times.items()
    ]
    print_table(["solver", "seconds", "times as long"], rows)


if __name__ == "__main__":
    main()
