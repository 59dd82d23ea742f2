"""Every command of a survey, from file to file, at a usual size and at ten times it.

python -m tests.benchmarks.commands [COMMAND ...]

The usual survey has 60 sites from 5,000 homes in villages, and a laboratory's 12 measurements.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import geonmss as gn
from tests.benchmarks.coverage import print_table
from tests.benchmarks.timing import best_time
from tests.populations import ROOT, points

MEASURED = [f"y{number}" for number in range(12)]
COLUMNS = " ".join(MEASURED)
JOBS = {
    "plan": "plan homes.gpkg income --margin {margin} --seed 1",
    "frame": "frame woods.gpkg --spacing {spacing} -o out.gpkg",
    "sample": "sample homes.gpkg -n {n} --strata kind --size people --seed 1 -o out.gpkg",
    "draw": "draw survey.gpkg --seed saved --reserves 2 --panels 3 -o out.gpkg",
    "add": "add survey.gpkg -n {more} --seed 1 -o out.gpkg",
    "schedule": "schedule survey.gpkg --base 520000,5020000 --speed 30 --crews 3 -o out.gpkg",
    "map": "map survey.gpkg -o map.html --sheet sheet.xlsx --gpx sites.gpx",
    "spread": "spread survey.gpkg",
    "check": "check survey.gpkg --results lab.csv",
    "estimate": f"estimate survey.gpkg {COLUMNS} --results lab.csv --by kind",
    "accuracy": "accuracy survey.gpkg kind found --results lab.csv",
    "change": f"change measured.gpkg later.gpkg {COLUMNS}",
    "report": "report measured.gpkg --column y0 --column y1 --column y2 -o report.html",
    "compare": "compare homes.gpkg -n {n} --draws 20 --designs 2 --seed 1",
}


def write_inputs(folder, times):
    """The files of a survey that is so many times the usual one, and what the commands need."""
    rng, units, n = np.random.default_rng(7), 5000 * times, 60 * times
    villages = rng.random((40 * times, 2)) * 4e4 + [5e5, 5e6]
    xy = villages[rng.integers(len(villages), size=units)] + rng.normal(0, 400, (units, 2))
    east = (xy[:, 0] - 5e5) / 4e4
    kind = np.array(["farm", "shop", "house"])[rng.choice(3, units, p=[0.2, 0.1, 0.7])]
    income = np.exp(east + rng.normal(0, 0.4, units))
    homes = points(xy, kind=kind, people=rng.integers(1, 7, units), income=income)
    homes.to_file(folder / "homes.gpkg")
    woods = shapely.buffer(shapely.points(villages), rng.uniform(300, 1200, len(villages)) / times)
    gpd.GeoSeries(woods, crs=homes.crs).to_file(folder / "woods.gpkg")
    survey = gn.make_survey(homes, n, strata="kind", rng=1)
    survey.save(folder / "survey.gpkg")
    lab = survey.sites[["site_id"]].assign(
        status="sampled", found=survey.sites["kind"].mask(rng.random(n) < 0.1, "house")
    )
    for name in ("later", "measured"):
        lab[MEASURED] = survey.sites[["income"]].to_numpy() + rng.random((n, len(MEASURED)))
        gn.add_results(survey, lab).save(folder / f"{name}.gpkg")
    lab.to_csv(folder / "lab.csv", index=False)
    return {"n": n, "more": n // 2, "margin": 0.13 / times**0.5, "spacing": 50 / times}


def seconds(line, folder, runs):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    options = {"cwd": folder, "env": env, "check": True, "stdout": subprocess.DEVNULL}

    def run():
        for path in folder.glob("out.*"):
            path.unlink()
        subprocess.run([sys.executable, *line], **options, stderr=subprocess.PIPE)

    return f"{best_time(run, runs):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commands", nargs="*", default=list(JOBS))
    parser.add_argument("--runs", type=int, default=2, help="the first may compile")
    given, table = parser.parse_args(), {}
    warnings.simplefilter("ignore", gn.GeonmssWarning)
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as name:
            sizes, folder = write_inputs(Path(name), times), Path(name)
            lines = {"Importing GeoPandas": ["-c", "import geopandas, pyogrio"]}
            for command in given.commands:
                words = JOBS[command].format(**sizes).split()
                again = ["--overwrite"] if command in ("map", "report") else []
                lines[command] = ["-m", "geonmss", *words, *again]
            for command, line in lines.items():
                table.setdefault(command, []).append(seconds(line, folder, given.runs))
    print_table(["Seconds", "Usual", "Ten times"], [[name, *own] for name, own in table.items()])


if __name__ == "__main__":
    main()
