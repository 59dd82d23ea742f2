"""A calibrated estimate's time, and a regression estimate's, over that of building the design.

python -m tests.benchmarks.estimate_speed [UNITS,N ...]
"""

import sys
import tracemalloc
import warnings
from functools import partial
from time import perf_counter

import numpy as np

import geonmss as gn
from tests.benchmarks.coverage import print_table
from tests.benchmarks.scale import frame_of
from tests.benchmarks.timing import best_time

SIZES = ["1000,50", "5000,200", "20000,1000", "1000000,1000", "1000000,10000"]


def measure(kind, count, n):
    xy, frame = frame_of(kind, count)
    frame["x"] = np.sin(xy / 9000).sum(axis=1)
    frame["y"] = frame["x"] + np.random.default_rng(0).standard_normal(count)
    began = perf_counter()
    size = "size" if kind == "clustered" else None
    design = gn.build_design(frame, n, size=size, rng=1, progress=False)
    built = perf_counter() - began
    estimate = partial(gn.estimate, gn.draw_sites(design, rng=1), "y", design=design)
    times = [best_time(partial(estimate, covariates=given), 1) / built for given in (None, "x")]
    tracemalloc.start()
    estimate()
    peak = tracemalloc.get_traced_memory()[1] / 2**30
    tracemalloc.stop()
    return [kind, f"{count:,}", f"{n:,}", *(f"{figure:.2f}" for figure in (*times, peak))]


def main():
    warnings.simplefilter("ignore", gn.GeonmssWarning)
    measure("clustered", 600, 10)  # Compiles.
    sizes = [[int(part) for part in size.split(",")] for size in sys.argv[1:] or SIZES]
    rows = [measure(kind, *size) for kind in ("uniform", "clustered") for size in sizes]
    print_table(["Frame", "Units", "n", "Calibrated", "With a covariate", "GiB added"], rows)


if __name__ == "__main__":
    main()
