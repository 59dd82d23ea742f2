"""Seeded calls whose results the releases fix. Add calls; never change one."""

import tempfile
from functools import cache

import numpy as np
import pandas as pd
from click.testing import CliRunner

import geonmss as gn
from geonmss.cli.main import main
from tests.frames import ROOT, population

LAYERS = ROOT / "sample_layers"


def selected(name, n, **options):
    sites = gn.select_sites(population(name), n, rng=3, **options)
    return {"columns": list(sites.columns), "values": sites["unit_id"].tolist()}


def estimated(column, **options):
    frame = gn.read_frame(LAYERS / "meuse.gpkg")
    frame["half"] = np.where(frame.geometry.y > 331_500, "north", "south")
    sites = gn.select_sites(frame, 30, size="copper", strata=options.pop("strata", None), rng=4)
    table = gn.estimate(sites, column, **options)
    return {"columns": list(table.columns), "values": table.to_numpy().ravel().tolist()}


def spread():
    frame = population("meuse")
    indices = gn.measure_spread(frame, gn.select_sites(frame, 12, rng=5))
    return {"columns": list(indices.index), "values": indices.tolist()}


def sampled(source, *options):
    with tempfile.TemporaryDirectory() as folder:
        words = ["sample", str(LAYERS / source), *options, "--seed", "7", "-o", f"{folder}/a.gpkg"]
        assert CliRunner().invoke(main, words).exit_code == 0
        sites = gn.read_frame(f"{folder}/a.gpkg", layer="sites")
    return {"columns": list(sites.columns), "values": [*sites.geometry.x, *sites.geometry.y]}


FLAT_RESULTS = {
    "anneal": lambda: selected("meuse", 15, size="size", reserves=1),
    "anneal, equal": lambda: selected("regular1000", 50),
    "anneal, apart": lambda: selected("aggregated1027", 20, min_distance=50),
    "nms": lambda: selected("meuse", 10, method="nms"),
    "gms": lambda: selected("random100", 8, method="gms", iterations=20),
    "lpm1": lambda: selected("meuse", 10, method="lpm1", size="size"),
    "grts": lambda: selected("meuse", 10, method="grts"),
    "estimate": lambda: estimated("zinc"),
    "estimate, strata": lambda: estimated("zinc", strata="half", variance="local_mean"),
    "estimate, groups": lambda: estimated("zinc", by="half"),
    "estimate, shares": lambda: estimated("half"),
    "spread": spread,
    "sample points": lambda: sampled("meuse.gpkg", "-n", "15", "--size", "copper"),
    "sample polygons": lambda: sampled("study_area.gpkg", "-n", "12", "--reserves", "1"),
    "sample lines": lambda: sampled("rivers.gpkg", "-n", "12"),
    "sample raster": lambda: sampled("elevation.tif", "-n", "12", "--spacing", "200"),
}


def by_column(table):
    """A table's row names and columns as plain lists, with None for what is missing."""
    table = pd.DataFrame(table).drop(columns="geometry", errors="ignore")
    cells = table.astype(object).where(table.notna(), None)
    columns = {str(name): cells[name].tolist() for name in table.columns}
    return {"(rows)": [str(name) for name in table.index], **columns}


@cache
def meuse():
    frame = gn.read_frame(LAYERS / "meuse.gpkg")[["zinc", "copper", "elev", "geometry"]]
    return frame.assign(
        half=np.where(frame.geometry.y > 331_500, "north", "south"),
        mapped=np.where(frame["copper"] > 40, "polluted", "clean"),
        found=np.where(frame["zinc"] > 500, "polluted", "clean"),
    )


@cache
def survey(n=30, seed=11, **options):
    return gn.make_survey(meuse(), n, rng=seed, **options)


def site_columns(sites):
    own = [name for name in sites.columns if name not in meuse().columns]
    return sites[own].assign(x=sites.geometry.x, y=sites.geometry.y).round(6)


def surveyed(source, n, **options):
    return site_columns(gn.make_survey(LAYERS / source, n, rng=12, **options).sites)


def joined(**options):
    crew = pd.DataFrame(
        {
            "Site ID": ["s1", "s2", "s3", "S03 R1", "S-04", "s5", "s6", "s7", "s8"],
            "Status": ["ok", "dry", "no access", "ok", "done", "ok", "ok", "ok", "ok"],
        }
    )
    laboratory = pd.DataFrame(
        {
            "Site": ["S01", "S03-R1", "S04", "S05", "S06", "S07", "S08"],
            "nitrate": ["4.1", "<0.5", "2.7", "n/a", "3.3", "1.9", "2.2"],
        }
    )
    sites = survey(8, reserves=1).sites
    return gn.add_results(sites, crew, laboratory, statuses={"dry": "non-target"}, **options)


def with_design(function, *columns, drawn=None, **options):
    drawn = drawn or survey()
    return function(drawn.sites, *columns, design=drawn.design, **options)


def panel_years():
    sites = survey(45, panels=3).sites
    years = {2026: [1, 2], 2027: [2, 3], 2028: [3, 1]}
    returned = {}
    for year, panels in years.items():
        due = sites[sites["panel"].isin(panels)]
        lead = due["zinc"] * 0.9 ** (year - 2026) + due["copper"] * (year - 2026)
        returned[year] = gn.add_results(sites, due[["site_id"]].assign(lead=lead))
    return returned


def pooled():
    return gn.select_sites(meuse(), 40, legacy=survey().sites, pool=True, rng=13)


def map_check():
    return gn.select_sites(meuse(), {"polluted": 20, "clean": 20}, strata="mapped", rng=14)


def compared():
    draws = gn.compare_designs(meuse(), 10, methods=["anneal", "lpm2", "srs"], draws=3, rng=15)
    return draws.drop(columns=[name for name in draws.columns if "second" in name])


TABLES = {
    "survey": lambda: site_columns(survey().sites),
    "survey, design": lambda: site_columns(survey(8, reserves=1).design.head(40)),
    "survey, strata": lambda: site_columns(survey(12, strata="half", size="copper").sites),
    "survey, quantiles": lambda: site_columns(survey(12, strata="elev", quantiles=3).sites),
    "survey, panels": lambda: site_columns(survey(12, panels=3, extra=3, reserves=1).sites),
    "survey, spread_on": lambda: site_columns(survey(12, spread_on="elev").sites),
    "survey, redrawn": lambda: site_columns(survey().redraw(reserves=1, rng=2).sites),
    "survey, pooled": lambda: site_columns(pooled()),
    "survey, excluded": lambda: surveyed(
        "study_area.gpkg", 10, strata="habitat", exclude=LAYERS / "rivers.gpkg", buffer=60
    ),
    "survey, raster added": lambda: surveyed(
        "study_area.gpkg", 8, add_raster={"height": LAYERS / "elevation.tif"}, spacing=200
    ),
    "sheet": lambda: site_columns(gn.field_sheet(survey(8, reserves=1).sites)),
    "first sites": lambda: site_columns(gn.first_sites(survey(45, panels=3).sites, 9)),
    "join": lambda: joined()[["site_id", "status", "nitrate"]],
    "join, non-detects": lambda: joined(below_limit="half")[["site_id", "status", "nitrate"]],
    "join, estimated": lambda: gn.estimate(
        joined(), "nitrate", below_limit="half", missing="reweight"
    ),
    "calibrated": lambda: with_design(gn.estimate, "elev"),
    "calibrated, groups": lambda: with_design(gn.estimate, "zinc", by="half"),
    "calibrated, shares": lambda: with_design(gn.estimate, "found"),
    "covariates": lambda: with_design(gn.estimate, "zinc", covariates=["elev", "copper"]),
    "nearest": lambda: with_design(gn.estimate, "zinc", variance="nearest", confidence=0.9),
    "unbiased": lambda: gn.estimate(
        survey(method="srs").sites, "zinc", variance="sen_yates_grundy"
    ),
    "pooled": lambda: gn.estimate(pooled(), "zinc"),
    "distribution": lambda: gn.estimate_distribution(
        survey().sites, "zinc", percentiles=[0.25, 0.5], at=[200, 500]
    ),
    "accuracy": lambda: gn.estimate_accuracy(map_check(), "mapped", "found"),
    "error matrix": lambda: gn.error_matrix(map_check(), "mapped", "found"),
    "change": lambda: gn.estimate_change(panel_years()[2026], panel_years()[2027], "lead"),
    "trend": lambda: gn.estimate_trend(panel_years(), "lead"),
    "plan": lambda: gn.sample_size(meuse(), "zinc", margin=0.25, rng=16),
    "plan, share": lambda: gn.sample_size(meuse(), share=0.3, margin=0.15, absolute=True, rng=16),
    "expected spread": lambda: gn.expected_spread(survey(8, reserves=1).design),
    "design variance": lambda: pd.Series([gn.design_variance(survey().design, "zinc")]),
    "comparison": compared,
}
