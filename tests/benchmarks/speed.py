"""The main calls from Python, in this checkout and in another one, side by side.

python -m tests.benchmarks.speed CHECKOUT [JOB ...]

Each checkout has a process of its own, and they take turns. The figures are medians.
"""

import argparse
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path
from statistics import median
from time import perf_counter

import geopandas as gpd
import numpy as np

import geonmss as gn

ROOT = Path(__file__).parents[2]


@cache
def frame(units):
    """Uniform points, with a variable that is part pattern and part noise."""
    rng = np.random.default_rng(units)
    x, y = rng.random((2, units))
    value = 50 + 10 * np.sin(7 * x) + 8 * np.cos(5 * y) + rng.normal(0, 6, units)
    points = gpd.points_from_xy(4.5e5 + 1e5 * x, 5e6 + 1e5 * y)
    return gpd.GeoDataFrame({"value": value}, geometry=points, crs=32631)


# Each job's function, the frame's units, and further arguments.
JOBS = {
    "select_sites, 50 of 1,000": ("select_sites", 1000, {"n": 50}),
    "select_sites, 1,000 of a million": ("select_sites", 10**6, {"n": 1000}),
    "select_sites, 10,000 of a million": ("select_sites", 10**6, {"n": 10_000}),
    "sample_size": ("sample_size", 2000, {"column": "value", "margin": 0.035}),
    "sample_size with assurance": (
        "sample_size",
        2000,
        {"column": "value", "margin": 0.035, "assurance": 0.9},
    ),
    "compare_designs, 15 of 150": ("compare_designs", 150, {"n": 15}),
    "compare_designs, 50 of 1,000": ("compare_designs", 1000, {"n": 50}),
}


def serve():
    """Run each job that is named on the input, and print its seconds."""
    warnings.simplefilter("ignore")
    for seed, line in enumerate(sys.stdin):
        function, units, options = JOBS[line.strip()]
        given, began = frame(units), perf_counter()
        getattr(gn, function)(given, **options, rng=seed, progress=False)
        print(perf_counter() - began, flush=True)


def seconds(worker, job):
    print(job, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("jobs", nargs="*", default=[""], help="a part of their names")
    parser.add_argument("--runs", type=int, default=5)
    given = parser.parse_args()
    # With -c, Python imports geonmss from the folder that it is started in.
    line = [sys.executable, "-c", f"import runpy; runpy.run_path({__file__!r})['serve']()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen(line, cwd=ROOT, **pipes) as ours,
        subprocess.Popen(line, cwd=given.checkout, **pipes) as theirs,
    ):
        for job in (name for name in JOBS if any(part in name for part in given.jobs)):
            turns = [(seconds(ours, job), seconds(theirs, job)) for _ in range(given.runs + 1)]
            now, then = map(median, zip(*turns[1:], strict=True))  # The first turn may compile.
            print(f"{job}: {now:.2f} s against {then:.2f} s, or {now / then:.2f}", flush=True)


if __name__ == "__main__":
    main()
