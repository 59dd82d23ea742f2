"""What a job costs should follow the job, not the inputs' size or their number of strata.

    python -m tests.benchmarks.frame_costs [SCALE]

Both pairs should have ratios under 2. SCALE, which is 1 by default, shrinks them. Needs Linux.
"""

import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import geonmss as gn
from tests.benchmarks.large_raster import run
from tests.rasters import GRID, raster


def compare(label, plain, hard):
    (plain_time, plain_memory), (time, memory) = run(*plain), run(*hard)
    print(
        f"{label}: {time / plain_time:.2f} of the time, {memory / plain_memory:.2f} of the memory"
    )


def main(folder, scale):
    rng = np.random.default_rng(0)
    square = shapely.box(GRID.c, GRID.f - 2000 * scale, GRID.c + 2000 * scale, GRID.f)
    gn.write_layers(folder / "area.gpkg", area=gpd.GeoDataFrame(geometry=[square], crs=32632))
    side, clip = int(5000 * scale), int(220 * scale)
    marked = (rng.random((side, side), dtype="float32") < 0.05).astype("uint8")
    start = ["frame", folder / "area.gpkg", "--seed", 1, "--exclude"]
    compare(
        "A regional exclusion raster against one clipped to the area",
        [*start, raster(folder / "clipped.tif", marked[:clip, :clip])],
        [*start, raster(folder / "region.tif", marked)],
    )

    count, strata = int(50_000 * scale), int(3000 * scale)
    points = shapely.points([GRID.c, GRID.f] + 2e4 * rng.random((count, 2)))
    owners = gpd.GeoDataFrame({"owner": rng.integers(0, strata, count)}, geometry=points, crs=32632)
    gn.write_layers(folder / "owners.gpkg", owners=owners)
    start = ["sample", folder / "owners.gpkg", "-n", 2 * strata, "--seed", 1, "--effort", 0.1]
    compare(f"{strata:,} intermixed strata against none", start, [*start, "--strata", "owner"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), float(sys.argv[1]) if len(sys.argv) > 1 else 1)
