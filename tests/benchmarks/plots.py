"""Bias and coverage of totals from plots and transects, in made-up worlds whose truth is known.

python -m tests.benchmarks.plots [plots | transects] [--draws 400]
"""

import argparse
import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geonmss as gn

CRS, EAST, NORTH = 32633, 500_000, 5_000_000
MOST_BIAS, LEAST_COVERAGE = 0.02, 0.92
RADIUS = 12.62
CLUSTER = {"plot_radius": 7.32, "subplots": [(0, 0), (0, 36.6), (120, 36.6), (240, 36.6)]}


def layer(shapes, **columns):
    geometry = gpd.GeoSeries(shapes, crs=CRS).translate(EAST, NORTH)
    return gpd.GeoDataFrame(columns, geometry.index, geometry=geometry)


def scatter(ground, density, most, rng):
    """A Poisson pattern on the ground. `density(x, y)` is per m², and never above `most`."""
    found = []
    for part in shapely.get_parts(ground):
        west, south, east, north = part.bounds
        count = rng.poisson(most * (east - west) * (north - south))
        x, y = rng.uniform(west, east, count), rng.uniform(south, north, count)
        inside = shapely.contains_xy(part, x, y)
        x, y = x[inside], y[inside]
        kept = rng.uniform(0, most, len(x)) < density(x, y)
        found.append(shapely.points(x[kept], y[kept]))
    return shapely.STRtree(np.concatenate(found))


def trees(ground, band, times, rng, interior=0.04):
    """Trees that stand `times` as densely within `band` metres of an edge."""
    core = ground.buffer(-band)
    shapely.prepare(core)

    def density(x, y):
        return interior * np.where(shapely.contains_xy(core, x, y), 1, times)

    return scatter(ground, density, interior * max(times, 1), rng)


def count_in(shapes, things):
    return np.bincount(things.query(np.asarray(shapes), "contains")[0], minlength=len(shapes))


def plot_worlds(rng):
    """Each world's source, trees, and arguments of make_survey."""
    sides = 100 * np.sqrt(rng.uniform(1, 4, 30))
    woods = layer(
        [
            shapely.box(x := k % 6 * 400, y := k // 6 * 400, x + s, y + s)
            for k, s in enumerate(sides)
        ]
    )
    strips = layer([shapely.box(0, 150 * k, 900, 150 * k + 12 + 3 * k) for k in range(8)])
    radii = np.append(450, rng.uniform(10, 40, 60))
    places = [(0, 0), *((600 + k % 8 * 120, k // 8 * 120) for k in range(60))]
    unequal = layer(shapely.buffer(shapely.points(places), radii), kind=["large"] + ["small"] * 60)
    stands = layer(
        [shapely.box(0, 60 * k, 800, 60 * k + 60) for k in range(10)], age=["old", "young"] * 5
    )
    tracks = layer([shapely.LineString([(x, -10), (x + 60, 610)]) for x in range(40, 740, 90)])
    between = gn.restrict_frame(stands, exclude=tracks, buffer=6).union_all()
    one = {"plot_radius": RADIUS}
    in_woods, in_strips = trees(woods.union_all(), 10, 2, rng), trees(strips.union_all(), 3, 6, rng)
    return {
        "30 woods of 1 to 4 ha, edges x2": (woods, in_woods, one),
        "the same, clusters of 4 subplots": (woods, in_woods, CLUSTER),
        "strips 12 to 33 m wide, edges x6": (strips, in_strips, one),
        "the strips, clusters of 4 subplots": (strips, in_strips, CLUSTER),
        "one wood of 64 ha and 60 copses, edges x4": (
            unequal,
            trees(unequal.union_all(), 5, 4, rng),
            one | {"strata": "kind", "allocation": "equal"},
        ),
        "two strata cut by excluded tracks, edges x5": (
            stands,
            trees(between, 4, 5, rng),
            one | {"strata": "age", "exclude": tracks, "buffer": 6},
        ),
    }


def plot_rows(draws, designs=5):
    for name, (source, things, options) in plot_worlds(np.random.default_rng(1)).items():
        for inside in (False, True):
            found = []
            for design in range(designs):
                survey = gn.make_survey(source, 60, centres_inside=inside, rng=design, **options)
                for draw in range(draws // designs // (4 if inside else 1)):
                    drawn = survey.redraw(rng=1000 * (design + 1) + draw)
                    counts = pd.Series(count_in(drawn.plots.geometry, things))
                    by_site = counts.groupby(drawn.plots["site_id"]).sum()
                    sites = drawn.sites.assign(trees=drawn.sites["site_id"].map(by_site))
                    table = gn.estimate(sites, "trees", design=drawn.design, values_per="plot")
                    found.append(table.loc["total"])
            rule = "centres inside" if inside else "default"
            yield summary(name, rule, found, len(things.geometries), is_judged=not inside)


def transect_worlds(rng):
    """Each world's area, animals, and the options of its transects."""
    islands = shapely.buffer(shapely.points(rng.uniform(500, 5500, (12, 2))), 300)
    bay = layer([shapely.box(0, 0, 6000, 6000).difference(shapely.union_all(islands))])
    x = np.linspace(0, 20_000, 200)
    middle, half = 600 * np.sin(x / 1500), 40 + 160 * x / 20_000
    banks = np.column_stack([[*x, *x[::-1]], [*(middle + half), *(middle - half)[::-1]]])
    estuary = layer([shapely.Polygon(banks)])
    places = [(0, 0), *((3200 + k % 6 * 800, k // 6 * 800 - 2000) for k in range(30))]
    radii = np.append(2500, rng.uniform(60, 350, 30))
    lakes = layer(shapely.buffer(shapely.points(places), radii))

    def patchy(x, y):
        return 0.002 * (0.3 + (x - EAST) / 6000) * (1.2 + np.sin(x / 400) * np.sin(y / 550))

    return {
        "a bay with islands, patchy on a trend": (
            bay,
            scatter(bay.union_all(), patchy, 0.006, rng),
            {"transects": 40, "transect_angle": 30},
        ),
        "the bay, segments of 500 m": (
            bay,
            scatter(bay.union_all(), patchy, 0.006, rng),
            {"transects": 100, "transect_length": 500},
        ),
        "an estuary 80 to 400 m wide, shores x6": (
            estuary,
            trees(estuary.union_all(), 15, 6, rng, 0.003),
            {"transects": 40},
        ),
        "one lake of 20 km² and 30 ponds, shores x4": (
            lakes,
            trees(lakes.union_all(), 30, 4, rng, 0.002),
            {"transects": 40, "transect_angle": 90},
        ),
    }


def transect_rows(draws, per_frame=10, width=10):
    """Strips are drawn by length, for the area. Bare lines are drawn equally, for all lines."""
    for name, (area, things, options) in transect_worlds(np.random.default_rng(2)).items():
        in_area, on_lines, per_metre, truths = [], [], [], []
        for frame in range(draws // per_frame):
            strips, lines = (
                gn.make_survey(area, 40, transect_width=given, effort=0.2, rng=frame, **options)
                for given in (width, None)
            )
            counts = count_in(lines.design.buffer(width / 2, cap_style="flat"), things)
            for seed in 1000 * (frame + 1) + np.arange(per_frame):
                sites = with_counts(strips.redraw(rng=seed).sites, counts)
                table = gn.estimate(sites, "seen", design=strips.design, values_per="plot")
                in_area.append(table.loc["total"])
                sites = with_counts(lines.redraw(rng=seed).sites, counts)
                on_lines.append(gn.estimate(sites, "seen", design=lines.design).loc["total"])
                table = gn.estimate_ratio(sites, "seen", "length", design=lines.design)
                per_metre.append(table.loc["ratio"])
                truths.append([counts.sum(), lines.design["length"].sum()])
        total, metres = np.transpose(truths)
        yield summary(name, "total in the area", in_area, len(things.geometries))
        yield summary(name, "total on lines", on_lines, total)
        yield summary(name, "count per metre", per_metre, total / metres)


def with_counts(sites, counts):
    return sites.assign(seen=counts[sites["unit_id"] - 1])


def summary(world, rule, found, truth, is_judged=True):
    found = pd.DataFrame(found)
    ratio = found["estimate"] / truth
    covers = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
    missed = is_judged and (abs(ratio.mean() - 1) > MOST_BIAS or covers < LEAST_COVERAGE)
    print(
        f"{world:<45}{rule:<18}{ratio.mean():.3f} ± {ratio.sem():.3f}{ratio.std():>8.1%}"
        f"{covers:>8.1%}{'  MISSED' if missed else ''}",
        flush=True,
    )
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", nargs="?", choices=["plots", "transects"])
    parser.add_argument("--draws", type=int, default=400)
    given = parser.parse_args()
    warnings.simplefilter("ignore", gn.GeonmssWarning)
    print(f"{'World':<45}{'Rule':<18}{'÷ truth':<13}{'Error':>8}{'Covers':>8}")
    kinds = {"plots": plot_rows, "transects": transect_rows}
    missed = [
        row
        for kind, rows in kinds.items()
        if given.kind in (None, kind)
        for row in rows(given.draws)
    ]
    sys.exit(any(missed))


if __name__ == "__main__":
    main()
