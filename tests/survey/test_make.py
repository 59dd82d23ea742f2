"""A survey records how it was made, and its record makes it again."""

import hashlib
import shlex
import sqlite3
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geonmss as gn
from geonmss.design import order
from geonmss.frames import rasters as frame_rasters
from tests.commands import run
from tests.populations import DATA, ROOT, population

pytestmark = [
    pytest.mark.usefixtures("with_layers"),
    pytest.mark.filterwarnings("ignore:Fewer than"),
]
RASTER = str(ROOT / "sample_layers" / "elevation.tif")
CASES = {
    "points": ("meuse.gpkg", 9, {"size": "copper", "reserves": 1, "balance_on": "elev"}),
    "strata": ("meuse.gpkg", 9, {"strata": "elev", "breaks": [7.5, 9], "extra": 3, "panels": 2}),
    "polygons": ("study_area.gpkg", 8, {"spacing": 200, "exclude": "rivers.gpkg", "buffer": 90}),
    "lines": ("rivers.gpkg", 8, {"spacing": 100, "ordered": True}),
    "large raster": (RASTER, 8, {"size": "value"}),
    "rival": ("meuse.gpkg", 9, {"method": "lpm2", "strata": "soil", "effort": None}),
}


@pytest.fixture(autouse=True)
def soil_types(with_layers):
    frame = gn.read_frame("meuse.gpkg")
    gn.write_layers("meuse.gpkg", meuse=frame.assign(soil=np.repeat([1, 2, 3], [97, 46, 12])))


def places(sites):
    return {
        name: (round(p.x, 3), round(p.y, 3)) for name, p in sites[["site_id", "geometry"]].values
    }


def quick(n=6, **options):
    return gn.make_survey("meuse.gpkg", n, **{"method": "nms", "rng": 1} | options)


@pytest.mark.parametrize("case", CASES)
def test_a_saved_survey_is_made_again_from_its_record(case, monkeypatch):
    monkeypatch.setattr(frame_rasters, "LARGE_FRAME", 1_000)
    monkeypatch.setattr(frame_rasters, "_FIRST_STAGE", 1_000)
    source, n, options = CASES[case]
    gn.make_survey(source, n, **{"effort": 0.05} | options).save("s.gpkg")
    saved = gn.read_survey("s.gpkg")
    record, sites = saved.record, places(saved.sites)
    assert ("stage_prob" in saved.design.columns) == (case == "large raster")
    again = gn.make_survey(source, record["n"], rng=record["seed"], **record["options"])
    assert places(again.sites) == sites
    run([*shlex.split(record["command"])[1:], "-o", "command.gpkg"])
    run("draw s.gpkg --seed saved -o drawn.gpkg")
    for other in map(gn.read_survey, ("command.gpkg", "drawn.gpkg")):
        assert places(other.sites) == sites
        assert other.sites.filter(["role", "draw_order", "panel"]).equals(
            saved.sites.filter(["role", "draw_order", "panel"])
        )
        assert other.record["strata"] == record["strata"]


@pytest.mark.parametrize("kind", ["gpkg", "shp", "zip", "geojson", "parquet", "csv", "xlsx"])
def test_every_format_keeps_the_record(kind):
    survey = quick({1: 3, 2: 2, 3: 1}, strata="soil")
    survey.save(f"s.{kind}")
    saved = gn.read_survey(f"s.{kind}")
    assert {key: saved.record[key] for key in survey.record} == survey.record
    assert saved.redraw().sites["unit_id"].tolist() == survey.sites["unit_id"].tolist()


def test_what_the_record_and_the_summary_hold():
    survey = quick({1: 3, 2: 2, 3: 1}, strata="soil")
    record = survey.record
    assert (record["seed"], record["method"], record["version"]) == (1, "nms", gn.__version__)
    assert record["options"] == {"strata": "soil", "method": "nms"}
    assert date.fromisoformat(record["date"]) <= date.today()
    assert record["input"]["name"] == "meuse.gpkg"
    assert record["input"]["sha256"] == hashlib.sha256(Path("meuse.gpkg").read_bytes()).hexdigest()
    strata = [(str(row["stratum"]), row["N"], row["n"]) for row in record["strata"]]
    assert strata == [("1", 97, 3), ("2", 46, 2), ("3", 12, 1)]
    assert ["2", "46", "2"] in [line.split() for line in survey.summary().splitlines()]


def test_a_layer_in_memory_is_treated_as_its_file_is_and_has_a_checksum():
    area = gn.read_frame("study_area.gpkg")
    made = [
        gn.make_survey(source, 5, spacing=300, method="nms", rng=2)
        for source in ("study_area.gpkg", area, area.copy(), area.assign(habitat="bog"))
    ]
    assert places(made[0].sites) == places(made[1].sites)
    sums = [survey.record["input"]["sha256"] for survey in made[1:]]
    assert sums[0] == sums[1] != sums[2]
    assert made[1].record["command"] == "gn.make_survey(LAYER, 5, method='nms', spacing=300, rng=2)"


def test_a_generator_leaves_a_seed_that_repeats_the_survey():
    survey = quick(rng=np.random.default_rng(5))
    assert places(quick(rng=survey.record["seed"]).sites) == places(survey.sites)


def test_extras_leave_the_allocation_as_it_was_asked_for():
    sites = quick(6, strata="soil", allocation="equal", extra=5).sites
    assert sites[sites["role"] == "base"].groupby("stratum").size().tolist() == [2, 2, 2]
    assert (sites["role"] == "extra").sum() == 5


def test_reserves_are_added_to_the_recorded_sample_and_a_new_sample_is_called_new():
    survey = quick()
    survey.save("s.gpkg")
    assert "new sample" not in run("draw s.gpkg --seed saved --reserves 1 -o s.gpkg --overwrite")
    saved = gn.read_survey("s.gpkg")
    assert places(survey.sites).items() < places(saved.sites).items()
    assert saved.record["command"].endswith("--reserves 1 --seed 1")
    assert "new sample" in run("draw s.gpkg --reserves 2")
    with pytest.warns(gn.GeonmssWarning, match="new sample"):
        other = saved.redraw(rng=9)
    for command in other.record["command"].splitlines():
        said = run(shlex.split(command)[1:])
    assert f" {other.sites['unit_id'].iloc[0]} " in said and "Seed 9" in said


def test_a_survey_of_format_1_opens_and_says_what_it_does_not_know():
    old = DATA / "formats" / "1" / "anneal.gpkg"
    survey = gn.read_survey(old)
    assert (survey.record["seed"], survey.record["method"]) == (None, "anneal")
    assert "Drew" in survey.summary()
    assert "No seed is recorded" in run(["draw", str(old), "--seed", "saved"], 1)
    assert places(survey.redraw(reserves=1, rng=1).sites) == places(survey.sites)


def test_edited_sites_and_a_later_format_are_pointed_out():
    quick().save("s.gpkg")
    gn.write_layers("s.gpkg", sites=gn.read_survey("s.gpkg").sites.iloc[1:])
    with pytest.warns(gn.GeonmssWarning, match="not those that its record describes"):
        gn.read_survey("s.gpkg")
    gn.write_layers("s.gpkg", design=quick(rng=2).design)
    assert "edited or replaced" in run("draw s.gpkg --seed saved", 1)
    with sqlite3.connect("s.gpkg") as database:
        database.execute("UPDATE survey_record SET value = '99' WHERE key = 'format'")
    with pytest.raises(gn.GeonmssError, match="Upgrade"):
        gn.read_survey("s.gpkg")
    with pytest.raises(gn.GeonmssError, match="not a saved survey"):
        gn.read_survey("meuse.gpkg")


def test_the_hook_sees_progress_and_can_cancel():
    seen = []
    watched = quick(method="anneal", effort=0.1, progress=lambda *step: seen.append(step))
    done = [fraction for step, fraction in seen if step == "Annealing"]
    assert done == sorted(done) and (done[0], done[-1]) == (0, 1) and len(done) > 5
    assert places(watched.sites) == places(quick(method="anneal", effort=0.1).sites)
    with pytest.raises(gn.GeonmssCancelled):
        quick(method="anneal", progress=lambda step, fraction: fraction < 0.3)


def test_warnings_and_a_search_cut_short_are_recorded():
    with pytest.warns(gn.GeonmssWarning, match="cut short"):
        record = quick(method="anneal", time_limit=0).record
    assert record["cut_short"] and "cut short" in record["warnings"][0]


@pytest.mark.parametrize("method", ["grts", "nms"])
def test_a_survey_is_drawn_again_though_a_file_loses_the_order_of_its_strata(tmp_path, method):
    frame = population("meuse")
    frame["level"] = pd.qcut(frame["elev"], 3, labels=["low", "middle", "high"])
    survey = gn.make_survey(frame, 12, strata="level", method=method, panels=2, extra=2, rng=1)
    survey.save(tmp_path / "survey.gpkg")
    again = gn.read_survey(tmp_path / "survey.gpkg").redraw()
    kept = ["site_id", "unit_id", "role", "draw_order", "panel"]
    assert again.sites[kept].to_dict("list") == survey.sites[kept].to_dict("list")


def test_the_saved_seed_gives_the_saved_order_whatever_ring_this_processor_finds(monkeypatch):
    frame, options = population("meuse"), {"panels": 2, "extra": 3, "effort": 0, "rng": 1}
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(order, "spread_ring", lambda xy: np.arange(len(xy)))
        saved = gn.make_survey(frame, 10, **options)
    columns = ["site_id", "draw_order", "panel", "role"]
    assert not saved.sites[columns].equals(gn.make_survey(frame, 10, **options).sites[columns])
    again = saved.redraw(reserves=1).sites
    assert again[columns][::2].to_dict("list") == saved.sites[columns].to_dict("list")
    assert again["draw_order"][1::2].tolist() == list(range(1, 14))
