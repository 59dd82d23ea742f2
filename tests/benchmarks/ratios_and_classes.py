"""Bias and coverage of ratios, differences and nonresponse adjustments, on made-up frames.

python -m tests.benchmarks.ratios_and_classes [WORLDS]

One design has few distinct samples, so each cell takes a few draws from each of many worlds.
"""

import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd

import geonmss as gn

UNITS, SITES, DRAWS = 2000, 80, 6


def world(kind, rng):
    """Private land is commoner in the east, holds more, and is refused more often."""
    u, v = rng.random((2, UNITS))
    surface = np.sin(5 * u) * np.cos(4 * v) + u
    noise = rng.normal(size=UNITS)
    level = {"smooth": 10 + 3 * surface + 0.5 * noise, "rough": 10 + surface + 3 * noise}.get(
        kind, 6 * np.exp(0.5 * surface + 0.8 * noise)
    )
    private = rng.random(UNITS) < 0.2 + 0.5 * u
    columns = {
        "y": level + 5 * private,
        "x": 4 + surface + rng.gamma(4, 0.5, UNITS),
        "owner": np.where(private, "private", "public"),
        "kind": np.where(level > np.quantile(level, 0.7), "high", "low"),
        "target": rng.random(UNITS) < 0.9 - 0.4 * v,
        "band": (3 * v).astype(int),
        "stepped": level + 40 * (3 * v).astype(int),
        "size": 1 + 2 * v if kind == "rough" else 1.0,
    }
    points = gpd.points_from_xy(5e5 + 1e4 * u, 5e6 + 1e4 * v)
    return gpd.GeoDataFrame(columns, geometry=points, crs=32633)


def cases(frame, sites, design, banded, rng):
    """Each case's name, its call and its true value."""
    means = frame.assign(high=frame["kind"] == "high").groupby("owner")[["y", "high"]].mean()
    gap = means.loc["private"] - means.loc["public"]
    refused = rng.random(len(sites)) < np.where(sites["owner"] == "private", 0.5, 0.1)
    lost = sites.assign(status=np.where(refused, "inaccessible", "sampled"))
    fate = np.where(refused, "target-inaccessible", "sampled")
    known = sites.assign(status=np.where(sites["target"], fate, "non-target"))
    own, classes = {"design": design}, {"design": design, "adjust_by": "owner"}
    y = frame["y"]
    crossed = banded.assign(status=np.where(rng.random(SITES) < 0.3, "inaccessible", "sampled"))
    return [
        ("ratio", lambda: gn.estimate_ratio(sites, "y", "x", **own), y.sum() / frame["x"].sum()),
        ("difference", lambda: gn.estimate_difference(sites, "y", "owner", **own), gap["y"]),
        ("shares", lambda: gn.estimate_difference(sites, "kind", "owner", **own), gap["high"]),
        ("refusals, unadjusted", lambda: gn.estimate(lost, "y", **own), y.sum()),
        ("refusals, classes", lambda: gn.estimate(lost, "y", **classes), y.sum()),
        ("refusals, no design", lambda: gn.estimate(lost, "y", adjust_by="owner"), y.sum()),
        (
            "classes across strata",
            lambda: gn.estimate(crossed, "stepped", adjust_by="owner"),
            frame["stepped"].sum(),
        ),
        ("unreached targets", lambda: gn.estimate(known, "y", **classes), y[frame["target"]].sum()),
    ]


def main(worlds):
    warnings.simplefilter("ignore", gn.GeonmssWarning)
    rows = []
    for seed, kind in enumerate(["smooth", "rough", "skewed"] * worlds):
        rng = np.random.default_rng(seed)
        frame = world(kind, rng)
        design = gn.build_design(frame, SITES, size="size", effort=0.3, rng=seed)
        for draw in range(DRAWS):
            sites = gn.draw_sites(design, rng=seed * DRAWS + draw)
            banded = gn.select_sites(frame, SITES, strata="band", method="lpm2", rng=draw)
            for name, call, truth in cases(frame, sites, design, banded, rng):
                value, error, lower, upper = call().iloc[0]
                rows.append((name, kind, value - truth, error, lower <= truth <= upper))
    found = pd.DataFrame(rows, columns=["case", "frame", "miss", "error", "covers"])
    cells = found.groupby(["case", "frame"], sort=False)
    table = {
        "bias / sd": cells["miss"].mean() / cells["miss"].std(),
        "std_error / sd": cells["error"].mean() / cells["miss"].std(),
        "coverage": cells["covers"].mean(),
    }
    print(pd.DataFrame(table).sort_index(level=0, sort_remaining=False).round(3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
