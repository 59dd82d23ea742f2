"""The true margin at the planned n, over the one asked for.

python -m tests.benchmarks.planning POPULATIONS [--part known|pilot|times]

POPULATIONS is the folder of frames with known variables. The true margin is z times the root of
the mean exact variance of fresh designs. `times` compares a plan with a design of the planned n.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import geonmss as gn
from geonmss.engine.rivals.draw import stratified_sampler
from tests.benchmarks.timing import best_time
from tests.checks import coordinates
from tests.frames import population

Z = 1.959964
# A population, its variable, a margin, and options of the design.
CASES = [
    ("amhara", "dem", 0.025, {}),
    ("hunter", "elevation", 0.015, {}),
    ("jura", "cd", 0.15, {}),
    ("kandahar", "poppy", 0.4, {}),
    ("kandahar", "poppy", 0.25, {"size": "agri"}),
    ("khorezm", "em100", 0.02, {}),
    ("voorst", "som", 0.125, {}),
    ("voorst", "som", 0.15, {"strata": "soil"}),
]


def planned(frame, column, margin, **options):
    plan = gn.sample_size(frame, column, margin=margin, progress=False, **options)
    return plan[plan["enough"]].iloc[0]


def true_margin(frame, column, n, options, designs):
    built = [gn.build_design(frame, n, rng=s, progress=False, **options) for s in range(designs)]
    variance = np.mean([gn.design_variance(design, column) for design in built])
    return Z * np.sqrt(variance) / frame[column].sum(), built


def known(frame, column, margin, options, repeats):
    """Several plans. Their spread is part of the result, so the worst is given too."""
    rows = pd.DataFrame(planned(frame, column, margin, rng=s, **options) for s in range(repeats))
    truths = {n: true_margin(frame, column, n, options, 6) for n in set(rows["n"])}
    ratio = np.array([truths[n][0] for n in rows["n"]]) / margin
    first, total = rows.iloc[0], frame[column].sum()
    printed = [
        gn.estimate(gn.draw_sites(design, rng=10 * i + s), column, design=design).loc["total"]
        for i, design in enumerate(truths[first["n"]][1])
        for s in range(5)
    ]
    design = truths[first["n"]][1][0]
    groups = list(design.groupby(design.get("stratum", lambda _: 0)).indices.values())
    prob, values = design["incl_prob"].to_numpy(), design[column].to_numpy()
    sampler = stratified_sampler("grts", coordinates(design), prob, groups)
    draws = map(sampler, [np.random.default_rng(0)] * 400)
    grts = Z * np.std([np.sum(values[rows] / prob[rows]) for rows in draws]) / total
    half = np.mean([row["upper"] - row["lower"] for row in printed]) / 2 / total
    return {
        "n": f"{rows['n'].min()}-{rows['n'].max()}",
        "least": ratio.min(),
        "most": ratio.max(),
        "printed": half / first["printed_margin"],
        "grts": grts / first["grts_margin"],
    }


def pilot(frame, column, margin, options, repeats):
    """The true margin is measured at sizes a factor of 2 apart, and interpolated."""
    design = gn.build_design(frame, 30, rng=99, progress=False, **options)
    pilots = (gn.draw_sites(design, rng=s) for s in range(repeats))
    bare = frame.drop(columns=column)
    sizes = [planned(bare, column, margin, pilot=p, rng=1, **options)["n"] for p in pilots]
    at = cache(lambda step: true_margin(frame, column, round(2**step), options, 3)[0])
    steps = np.log(sizes) / np.log(2)
    top = int(np.log(len(frame)) / np.log(2))
    near = sorted({min(int(s) + up, top) for s in steps for up in (0, 1)})
    ratio = np.exp(np.interp(steps, near, np.log([at(step) for step in near]))) / margin
    return {
        "n": f"{min(sizes)}-{max(sizes)}",
        **dict(zip(["least", "median", "most"], np.quantile(ratio, [0, 0.5, 1]), strict=True)),
        "within 15%": np.mean(abs(ratio - 1) <= 0.15),
        "within 30%": np.mean(abs(ratio - 1) <= 0.3),
    }


def times(frame, column, margin, options, repeats):
    plan = partial(planned, frame, column, margin, rng=1, **options)
    n = plan()["n"]
    design = best_time(partial(gn.build_design, frame, n, rng=1, progress=False, **options))
    sites = gn.select_sites(frame, 30, rng=1, **options)
    return {
        "n": n,
        "designs": best_time(plan, repeats) / design,
        "with a pilot": best_time(partial(plan, pilot=sites), repeats) / design,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("populations", type=Path)
    parser.add_argument("--part", choices=["known", "pilot", "times"], default="known")
    parser.add_argument("--repeats", type=int, help="plans for each case")
    parser.add_argument("--only", nargs="+", help="some of the variables")
    given = parser.parse_args()
    measure, repeats = {"known": (known, 1), "pilot": (pilot, 8), "times": (times, 2)}[given.part]
    for name, column, margin, options in CASES:
        if column in (given.only or [column]):
            frame = population(name, given.populations / f"{name}.csv")
            found = measure(frame, column, margin, options, given.repeats or repeats)
            cells = (
                f"{k} {v:.2f}" if isinstance(v, float) else f"{k} {v}" for k, v in found.items()
            )
            print(name, column, margin, *options.values(), "|", ", ".join(cells), flush=True)


if __name__ == "__main__":
    main()
