"""Bias and coverage of percentiles, cumulative shares, map accuracy, change and trend.

python -m tests.benchmarks.statistics_coverage FOLDER [--parts change] [--draws 200] [--calibrated]

FOLDER holds meuse.csv, real/hunter.csv and real/amhara.csv. `bias` is the mean error in its own
standard errors, so chance alone keeps it within about 3. `variance` is estimated over true.
"""

import argparse
import warnings
from collections import defaultdict
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import geonmss as gn

FRAMES = {"meuse": "zinc", "real/hunter": "elevation", "real/amhara": "lst"}
DESIGNS = 5
PERCENTILES = [0.05, 0.25, 0.5, 0.9, 0.95]


class Trial:
    """One frame with three years' values and a map of it, and samples drawn from it."""

    def __init__(self, path: Path, column: str, calibrated: bool):
        table, self.rng = pd.read_csv(path), np.random.default_rng(1)
        y, count = table[column], len(table)
        east = (table.x - table.x.mean()) / table.x.std()
        frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(table.x, table.y), crs=32632)
        frame["y0"], frame["size"] = y, self.rng.uniform(1, 5, count)
        for year in (1, 2):  # A drift, a gradient and skewed noise.
            step = 0.1 * east + 0.2 * self.rng.lognormal(0, 0.7, count)
            frame[f"y{year}"] = frame[f"y{year - 1}"] + y.std() * step
        self.high = y.quantile(0.8)
        cuts, blurred = y.quantile([0.6, 0.92]), y + self.rng.normal(0, 0.3 * y.std(), count)
        frame["seen"], frame["map"] = np.digitize(y, cuts), np.digitize(blurred, cuts)
        self.frame, self.calibrated, self.design = frame, calibrated, cache(self._design)

    def _design(self, number: int, n: int, size: str | None, strata: str | None):
        sizes = n if strata is None else dict.fromkeys(range(3), n // 3)
        return gn.build_design(self.frame, sizes, size=size, strata=strata, rng=number)

    def draw(self, n: int, size: str | None = None, strata: str | None = None, reserves: int = 0):
        """Sites, and the design to estimate with."""
        design = self.design(int(self.rng.integers(DESIGNS)), n, size, strata)
        sites = gn.draw_sites(design, reserves=reserves, rng=self.rng)
        return sites, design if self.calibrated else None

    def visit(self, sites, year: int, panels=None):
        sites = sites if panels is None else sites[sites["panel"].isin(panels)]
        return sites.assign(y=sites[f"y{year}"], high=(sites[f"y{year}"] > self.high) * 1.0)

    def with_losses(self, sites):
        lost = self.rng.random(len(sites)) < 0.15
        return sites.assign(status=np.where(lost, "inaccessible", "sampled"))


def distribution(trial: Trial):
    y = trial.frame["y0"]
    at = np.quantile(y, PERCENTILES, method="inverted_cdf")
    for n, size in ((10, None), (40, None), (40, "size")):
        sites, design = trial.draw(n, size)
        table = gn.estimate_distribution(sites, "y0", percentiles=PERCENTILES, at=at, design=design)
        case = f"n = {n}{', unequal' * bool(size)}"
        for share, value in zip(PERCENTILES, at, strict=True):
            yield case, f"percentile {share}", table.loc[("percentile", share)], value
            yield case, f"cdf {share}", table.loc[("cdf", value)], (y <= value).mean()


def accuracy(trial: Trial):
    frame = trial.frame
    counts = pd.crosstab(frame["map"], frame["seen"]).to_numpy()
    right = counts.diagonal()
    truth = {
        "users_accuracy": right / counts.sum(axis=1),
        "producers_accuracy": right / counts.sum(axis=0),
        "total": counts.sum(axis=0),
    }
    random = gn.select_sites(
        frame, {0: 10, 1: 10, 2: 10}, strata="map", method="srs", rng=trial.rng
    )
    cases = {"stratified random": (random, None), "stratified": trial.draw(30, strata="map")}
    for case, (sites, design) in (cases | {"unstratified": trial.draw(60)}).items():
        table = gn.estimate_accuracy(sites, "map", "seen", design=design)
        yield case, "overall", table.iloc[-1], right.sum() / len(frame)
        for (code, name), row in table.iloc[:-1].dropna().iterrows():
            if name in truth:
                yield case, f"{name} {code}", row, truth[name][code]


def change(trial: Trial):
    visit, frame = trial.visit, trial.frame
    (first, design), (second, other) = trial.draw(40), trial.draw(40)
    backed, its = trial.draw(40, reserves=1)
    large, whole = trial.draw(60)
    ordered = gn.order_sites(large, panels=3, rng=trial.rng)
    cases = {
        "none revisited": (visit(first, 0), visit(second, 1), [design, other]),
        "half revisited": (visit(ordered, 0, [1, 2]), visit(ordered, 1, [2, 3]), whole),
        "all revisited": (visit(first, 0), visit(first, 1), design),
        "two panels": (visit(ordered, 0, [1]), visit(ordered, 1, [2]), whole),
        "15% stand-ins": (*(trial.with_losses(visit(backed, year)) for year in (0, 1)), its),
    }
    truth = visit(frame, 1)[["y", "high"]].mean() - visit(frame, 0)[["y", "high"]].mean()
    for case, (before, after, designs) in cases.items():
        for column in ("y", "high") if "revisited" in case else ("y",):
            table = gn.estimate_change(before, after, column, design=designs)
            yield case, "mean" if column == "y" else "share", table.loc["mean"], truth[column]
            if column == "y":
                yield case, "total", table.loc["total"], truth[column] * len(frame)
    slope = (frame["y2"] - frame["y0"]).mean() / 2
    years = {year: visit(ordered, year, [1 + year, 1 + (year + 1) % 3]) for year in range(3)}
    yield "rotating panels", "trend", gn.estimate_trend(years, "y", design=whole).loc["mean"], slope


def legacy(trial: Trial):
    frame, (first, design) = trial.frame, trial.draw(40)
    ordered = gn.order_sites(first, rng=trial.rng)
    cases = {"all pooled, 10 new": (ordered, 50), "half pooled": (gn.first_sites(ordered, 20), 40)}
    for case, (kept, n) in cases.items():
        second = gn.select_sites(frame, n, legacy=kept, pool=True, method="lpm1", rng=trial.rng)
        before, after = trial.visit(ordered, 0), trial.visit(second, 1)
        table = gn.estimate_change(before, after, "y", design=[design, None])
        yield case, "mean", table.loc["mean"], (frame["y1"] - frame["y0"]).mean()


def summarised(rows: list[list[float]]) -> dict[str, float]:
    estimate, error, lower, upper, truth = np.array(rows).T
    miss = estimate - truth
    return {
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "open": np.mean(np.isinf(upper - lower)),
        "bias": miss.mean() / (miss.std() or 1) * np.sqrt(len(miss)),
        "variance": np.mean(error**2) / (np.mean(miss**2) or np.nan),
    }


def main() -> None:
    parts = {part.__name__: part for part in (distribution, accuracy, change, legacy)}
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--calibrated", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gn.GeonmssWarning)
    for name, column in FRAMES.items():
        trial = Trial(options.folder / f"{name}.csv", column, options.calibrated)
        found = defaultdict(list)
        for part in options.parts:
            for _ in range(options.draws):
                for case, statistic, row, truth in parts[part](trial):
                    found[case, statistic].append([*row, truth])
        table = pd.DataFrame({key: summarised(rows) for key, rows in found.items()}).T
        print(f"\n{name}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
