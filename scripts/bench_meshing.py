"""How the time and memory of meshing Lombardy grow with the number of cells.

    python scripts/bench_meshing.py FOLDER_OF_MUNICIPALITIES POPULATION_TABLE

The files are Openpolis's GeoJSON municipalities of the 12 provinces, and a table of residents by ISTAT code.
Each mesh is made in a fresh process. Imports are left out of both figures, lest they flatter the ratio.
"""

from __future__ import annotations

import argparse
import importlib
import multiprocessing
import resource
import statistics
import sys
import time
from pathlib import Path

from spatialdde.geo.fields.source import FieldSource
from spatialdde.geo.meshing.region import mesh_region

MOST_GROWTH = 15  # the exit code is 1 if ten times the cells multiply the time or the memory by more


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(maps: Path, table: Path, cells: int, finer: str | None) -> tuple[int, float, float]:
    """The cells, CPU seconds and added megabytes, from reading the files to the population on the nodes."""
    for module in ("gmsh", "pyproj", "shapely", "scipy.ndimage", "scipy.sparse.csgraph", "scipy.spatial"):
        importlib.import_module(module)
    fields = {"population": FieldSource(table=table)}
    memory, start = peak_megabytes(), time.process_time()
    mesh = mesh_region(maps / "*.geojson", regions="prov_acr", cells=cells, fields=fields, finer=finer)
    return len(mesh.cells), time.process_time() - start, peak_megabytes() - memory


def main() -> None:
    parser = argparse.ArgumentParser(description="Mesh Lombardy at one and at ten times the cells.")
    parser.add_argument("maps", type=Path)
    parser.add_argument("table", type=Path)
    parser.add_argument("--cells", type=int, default=43_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--graded", action="store_true", help="make cells finer where people are dense")
    options = parser.parse_args()
    finer = "population" if options.graded else None
    jobs = [
        (options.maps, options.table, options.cells * factor, finer) for factor in (1, 10)
    ] * options.repeats
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = pool.starmap(measure, jobs, chunksize=1)
    small, large = ([statistics.median(column) for column in zip(*runs[at::2], strict=True)] for at in (0, 1))
    for cells, seconds, megabytes in (small, large):
        print(f"{cells:10,.0f} cells {seconds:7.1f} s {megabytes:7.0f} MB")
    ratios = [big / little for little, big in zip(small, large, strict=True)]
    print(
        f"ratios: cells {ratios[0]:.1f}, time {ratios[1]:.1f}, memory {ratios[2]:.1f} (limit {MOST_GROWTH})"
    )
    sys.exit(max(ratios[1:]) > MOST_GROWTH)


if __name__ == "__main__":
    main()
