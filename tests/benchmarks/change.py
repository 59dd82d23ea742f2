"""The power that plans reach, and the coverage of changes, of composites and of a chosen n.

python -m tests.benchmarks.change PART [--surveys 100]

PART is power, lost, credit, composites or more. The worlds are made up, with 2,500 units each.
"""

import argparse
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import stdtrit

import geonmss as gn

# The last two played no part in tuning.
WORLDS = ("noise", "patchy", "skewed", "sloping", "heavy-tailed")
EFFORT = 0.2


def world(kind, count=2500):
    """Stocks `v` of about 60, and `later` ones whose mean is exactly the same."""
    random = np.random.default_rng(WORLDS.index(kind))
    x, y = random.random((2, count))
    level, own, clay = random.normal(size=(3, count))
    pattern = np.sin(7 * x + 2 * y) + np.cos(5 * y) + x - 0.5
    outlying = random.standard_t(5, (2, count))
    v = {
        "noise": 60 + 15 * level,
        "patchy": 60 + 10 * pattern + 9 * level,
        "skewed": 55 * np.exp(0.2 * pattern + 0.35 * level),
        "sloping": 50 + 20 * y + 13 * level,
        "heavy-tailed": 60 + 4 * pattern + 11 * outlying[0],
    }[kind]
    change = {
        "noise": 5 * own,
        "patchy": 3 * np.sin(6 * y - 3 * x) + 4 * own,
        "skewed": v * own / 12,
        "sloping": 5 * x + 4.5 * own,
        "heavy-tailed": 4 * outlying[1],
    }
    columns = {"v": v, "later": v + change[kind] - change[kind].mean()}
    columns |= {"clay": clay, "side": (3 * x).astype(int)}
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(3e3 * x, 3e3 * y), crs=3857)


def later(sites):
    return sites.assign(v=sites["later"])


def covered(rows, truth=0.0):
    rows = pd.DataFrame(rows)
    share = ((rows["lower"] <= truth) & (rows["upper"] >= truth)).mean()
    error = np.sqrt(((rows["estimate"] - truth) ** 2).mean())
    return f"covers {share:.3f}, error {error:.3g}, printed {rows['std_error'].mean():.3g}"


def visits(design, revisited, random):
    sites = gn.draw_sites(design, rng=random)
    if revisited == 1:
        return sites, later(sites)
    if revisited == 0:
        return sites, later(gn.draw_sites(design, rng=random))
    sites = gn.order_sites(sites, panels=3, rng=random)
    return sites[sites["panel"] < 3], later(sites[sites["panel"] > 1])


def detections(frame, n, change, revisited, surveys, random):
    """Whether each survey would show a rise of this size, and whether a fall."""
    design = gn.build_design(
        frame, round(1.5 * n) if 0 < revisited < 1 else n, effort=EFFORT, rng=random
    )
    options = {"design": design, "match": "none"} if revisited == 0 else {}
    rows = [
        gn.estimate_change(*visits(design, revisited, random), "v", **options).loc["mean"]
        for _ in range(surveys)
    ]
    return [shown for row in rows for shown in (row["lower"] > -change, row["upper"] < change)]


def power(frame, surveys, random, pilots=20):
    guess = {"sd": (frame["later"] - frame["v"]).std(), "site_sd": frame["v"].std()}
    of_pilots = gn.build_design(frame, 40, effort=EFFORT, rng=random)
    for revisited, change in ((1, 2), (0.5, 6), (0, 8)):
        wanted = {"change": change, "revisited": revisited, "rng": random}
        n = gn.sample_size(frame, **guess, **wanted).attrs["n"]
        reached = np.mean(
            [detections(frame, n, change, revisited, surveys // 4, random) for _ in range(4)]
        )
        shown, sizes = [], []
        for _ in range(pilots):
            first, second = visits(of_pilots, 1, random)
            plan = gn.sample_size(frame, "v", pilot=first, second_visit=second, **wanted)
            sizes.append(plan.attrs["n"])
            shown += detections(frame, sizes[-1], change, revisited, surveys // pilots, random)
        yield (
            f"revisited {revisited}: guess n {n}, power {reached:.2f}; "
            f"pilots n {min(sizes)} to {max(sizes)}, power {np.mean(shown):.2f}"
        )


def lost(frame, surveys, random):
    design, rows = gn.build_design(frame, 60, effort=EFFORT, rng=random), []
    unpaired = []
    for _ in range(surveys):
        before, after = visits(design, 1, random)
        is_lost = random.permutation(60) < 6
        after["status"] = np.where(is_lost, "inaccessible", "sampled")
        rows.append(gn.estimate_change(before, after, "v").loc["mean"])
        unpaired.append(after["v"][~is_lost].mean() - before["v"].mean())
    yield f"{covered(rows)}; the error without pairing is {np.std(unpaired):.3g}"


def credit(frame, surveys, random):
    frame = frame.assign(later=frame["later"] + 6 * (frame["clay"] - frame["clay"].mean()))
    plain = gn.build_design(frame, 50, effort=EFFORT, rng=random)
    balanced = gn.build_design(frame, 50, balance_on="clay", effort=EFFORT, rng=random)
    for name, design, options in (
        ("covariates", plain, {"covariates": "clay"}),
        ("balance", balanced, {}),
    ):
        rows = [
            gn.estimate_change(*visits(design, 1, random), "v", design=design, **options).loc[
                "mean"
            ]
            for _ in range(surveys)
        ]
        yield f"{name}: {covered(rows)}"


def composites(frame, surveys, random):
    """Three strata, each with 20 cores in four composites. The laboratory errs by 1."""
    survey = gn.make_survey(frame, 60, strata="side", composites=4, effort=EFFORT, rng=random)
    means, changes = [], []
    for _ in range(surveys):
        sites = survey.redraw(rng=random).sites
        bags = sites.groupby("composite")
        before, after = (
            sites.assign(v=sites["composite"].map(bags[name].mean() + random.normal(size=12)))
            for name in ("v", "later")
        )
        means.append(gn.estimate(before, "v").loc["mean"])
        changes.append(gn.estimate_change(before, after, "v").loc["mean"])
    yield f"mean {covered(means, frame['v'].mean())}; change {covered(changes)}"


def more(frame, surveys, random):
    """Coverage where n follows the results, in random samples with the textbook's interval.

    The margin needs about 60 sites. This part is cheap, so it has 40 times as many surveys.
    """
    values, n = frame["v"].to_numpy(), np.arange(1, 1001)
    y = random.choice(values, (40 * surveys, len(n))) - values.mean()
    mean = y.cumsum(axis=1) / n
    freedom = np.maximum(n - 1, 1)
    half = stdtrit(freedom, 0.975) * np.sqrt(abs((y**2).cumsum(axis=1) / n - mean**2) / freedom)
    margin = 2 * values.std() / 60**0.5
    rules = {
        "fixed": np.full(len(y), 60),
        "one step from 30": np.ceil(30 * (half[:, 29] / margin) ** 2).clip(30, 1000).astype(int),
        "one step from 10": np.ceil(10 * (half[:, 9] / margin) ** 2).clip(10, 1000).astype(int),
        "until the margin is met": 10 + (half[:, 9:] <= margin).argmax(axis=1),
    }
    holds = abs(mean) <= half
    for name, size in rules.items():
        yield f"{name}: covers {holds[np.arange(len(y)), size - 1].mean():.3f}"
    yield f"looking at 30, 40, ... 100 sites: covers {holds[:, 29:100:10].all(axis=1).mean():.3f}"


def main():
    parts = {part.__name__: part for part in (power, lost, credit, composites, more)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--surveys", type=int, default=100)
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=WORLDS)
    given = parser.parse_args()
    warnings.simplefilter("ignore", gn.GeonmssWarning)
    for name in given.parts:
        for kind in given.worlds:
            for line in parts[name](world(kind), given.surveys, np.random.default_rng(1)):
                print(f"{name}, {kind}: {line}", flush=True)


if __name__ == "__main__":
    main()
