"""The everyday job from file to file, beside an import of GeoPandas and another checkout.

python -m tests.benchmarks.startup CHECKOUT [FOLDER]

FOLDER holds US EPA's ne_lakes, illinois_river and lake_ontario, which are not in the repository.
Without it, the sample layers stand in. The figures are medians of runs that take turns.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

from tests.benchmarks.timing import best_time
from tests.populations import ROOT

README_JOB = "-n 15 --size copper --seed 1 -o survey.gpkg --map survey.html"
IMPORT = ["-c", "import geopandas, pyogrio"]


def seconds(arguments, checkout, is_first=False):
    """A first run has no compiled code."""
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPATH": str(checkout.resolve())}
        env |= {"NUMBA_CACHE_DIR": f"{folder}/cache"} if is_first else {}
        env.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        options = {"cwd": folder, "env": env, "check": True, "capture_output": True}
        return best_time(lambda: subprocess.run([sys.executable, *arguments], **options), 1)


def compare(name, flags, other, runs, is_first=False):
    job = ["-m", "geonmss", "sample", *flags]
    turns = [
        (seconds(job, ROOT, is_first), seconds(job, other, is_first), seconds(IMPORT, ROOT))
        for _ in range(runs + 1)
    ]
    now, then, unit = map(median, zip(*turns[1:], strict=True))  # The first turn may compile.
    print(
        f"{name}: {now:.2f} s against {then:.2f} s, or {now / then:.2f}; {now / unit:.2f} times "
        f"the import's {unit:.2f} s",
        flush=True,
    )
    return now / unit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--runs", type=int, default=9)
    given, layers = parser.parse_args(), ROOT / "sample_layers"
    frames = [layers / f"{name}.gpkg" for name in ("meuse", "rivers", "study_area")]
    if given.folder:
        names = ("ne_lakes", "illinois_river", "lake_ontario")
        frames = [Path(given.folder, f"{name}.gpkg").resolve() for name in names]
    flags = ["-n", "50", "--seed", "1", "-o", "survey.gpkg"]
    ratios = [compare(one.stem, [one, *flags], given.checkout, given.runs) for one in frames]
    print(f"Geometric mean: {geometric_mean(ratios):.2f} times the import")
    job = [layers / "meuse.gpkg", *README_JOB.split()]
    compare("The README's command", job, given.checkout, given.runs)
    compare("Its first run", job, given.checkout, 3, is_first=True)


if __name__ == "__main__":
    main()
