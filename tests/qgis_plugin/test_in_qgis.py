"""The installed plugin, run by QGIS itself."""

import json

import geopandas as gpd
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

from geonmss.cli.main import main
from tests.qgis_plugin.conftest import slow


def ran(desk, algorithm, **given):
    done = desk.process(algorithm, **given)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def sites(desk, name):
    return gpd.read_file(desk.folder / name, layer="sites")


@pytest.fixture(scope="module")
def survey(desk):
    ran(desk, "sample", INPUT="meuse.gpkg", N=15, SIZE="copper", SEED=7, OUTPUT="été 1.gpkg")
    lab = sites(desk, "été 1.gpkg")[["site_id"]].assign(**{"-Δ pH, wet": range(15)})
    lab.to_csv(desk.folder / "résultats 1.csv", index=False)
    return "été 1.gpkg"


def test_the_same_seed_gives_the_command_lines_sites(desk, survey):
    desk.geonmss("sample", "meuse.gpkg", "-n", 15, "--size", "copper", "--seed", 7, "-o", "c.gpkg")
    assert_geodataframe_equal(sites(desk, survey), sites(desk, "c.gpkg"))


def test_layers_values_and_messages_cross_between_qgis_and_a_command(desk):
    desk.inside("with_stand_in.py")


def test_every_parameter_is_a_flag_of_its_command(desk):
    rows = json.loads(desk.inside("list_flags.py"))
    commands = {"plan", "sample", "spread", "map", "estimate", "change", "report"}
    assert {row[0] for row in rows} == commands
    for command, flag, words, repeats in rows:
        options = {name: own for own in main.get_command(None, command).params for name in own.opts}
        assert flag in options, command
        assert options[flag].multiple or not repeats, (command, flag)
        assert set(words) == set(getattr(options[flag].type, "choices", words)), (command, flag)


@slow
def test_projects_models_and_batches(desk):
    desk.inside("with_command.py")


@slow
def test_sample_needs_only_three_parameters(desk):
    ran(desk, "sample", INPUT="rivers.gpkg", N=6, OUTPUT="rivières.gpkg")
    assert len(sites(desk, "rivières.gpkg")) == 6


@slow
def test_advanced_options_give_the_command_lines_sites(desk):
    limits = {"EXCLUDE": "rivers.gpkg", "BUFFER": 50, "EDGE": 20, "ADD_RASTER": "elevation.tif"}
    strata = {"STRATA": "elevation", "QUANTILES": 2, "ALLOCATION": "equal"}
    given = limits | strata | {"EXTRA": 2, "RESERVES": 1, "SEED": 3}
    ran(desk, "sample", INPUT="study_area.gpkg", N=10, OUTPUT="vallée.gpkg", **given)
    flags = [f"--{name.lower().replace('_', '-')}={value}" for name, value in given.items()]
    desk.geonmss("sample", "study_area.gpkg", "-n", 10, "-o", "valley.gpkg", *flags)
    assert_geodataframe_equal(sites(desk, "vallée.gpkg"), sites(desk, "valley.gpkg"))


@slow
@pytest.mark.parametrize("algorithm", ["sample", "sampleraster"])
def test_a_raster(desk, algorithm):
    given = {"MASK": "study_area.gpkg", "SIZE": "value", "METHOD": "lpm1"}
    ran(desk, algorithm, INPUT="elevation.tif", N=8, OUTPUT=f"{algorithm} é.gpkg", **given)
    assert list(sites(desk, f"{algorithm} é.gpkg")["drawn_by"]) == ["lpm1"] * 8


@slow
def test_a_refusal_is_one_line(desk):
    done = desk.process("sample", INPUT="meuse.gpkg", N=5, SIZE="plomb é", OUTPUT="non.gpkg")
    assert done.returncode == 1
    assert "'plomb é'" in done.stderr and "Traceback" not in done.stderr
    assert not (desk.folder / "non.gpkg").exists()


@slow
@pytest.mark.parametrize(
    ("algorithm", "source", "column"),
    [("plan", "meuse.gpkg", "zinc"), ("planraster", "elevation.tif", "value")],
)
def test_a_plan_is_the_command_lines(desk, algorithm, source, column):
    ran(desk, algorithm, INPUT=source, COLUMN=column, MARGIN="20%", SEED=1, OUTPUT="plan é.csv")
    desk.geonmss(
        "plan", source, column, "--margin=20%", "--seed=1", "-o", "plan.csv", "--overwrite"
    )
    assert (desk.folder / "plan é.csv").read_bytes() == (desk.folder / "plan.csv").read_bytes()


@slow
def test_field_files(desk, survey):
    files = {"OUTPUT": "carte é.html", "SHEET": "fiche é.xlsx", "GPX": "é.gpx", "KML": "é.kml"}
    ran(desk, "fieldfiles", INPUT=survey, TITLE="-Été", POPUP="zinc", **files)
    assert all(
        "S15" in (desk.folder / files[name]).read_text() for name in ("OUTPUT", "GPX", "KML")
    )
    assert len(pd.read_excel(desk.folder / files["SHEET"])) == 15


@slow
def test_spread_of_a_survey_and_of_its_sites_in_their_frame(desk, survey):
    sites(desk, survey)[["geometry"]].to_file(desk.folder / "visités.shp")
    ran(desk, "spread", INPUT=survey, OUTPUT="é a.csv")
    ran(desk, "spread", INPUT="visités.shp", FRAME="meuse.gpkg", SIZE="copper", OUTPUT="é b.csv")
    pd.testing.assert_frame_equal(*(pd.read_csv(desk.folder / f"é {x}.csv") for x in "ab"))


@slow
def test_estimate(desk, survey):
    ran(
        desk,
        "estimate",
        INPUT=survey,
        RESULTS="résultats 1.csv",
        COLUMNS="-Δ pH, wet",
        OUTPUT="é.csv",
    )
    table = pd.read_csv(desk.folder / "é.csv", index_col="statistic")
    total = sites(desk, survey)["weight"] @ range(15)
    assert table.loc["total", "estimate"] == pytest.approx(total)


@slow
def test_a_second_year_and_its_change(desk, survey):
    def measured(name, year, gain):
        lab = sites(desk, name)[["site_id"]].assign(depth=sites(desk, name)["copper"] + gain)
        lab.to_csv(desk.folder / f"{year}.csv", index=False)
        given = {"RESULTS": f"{year}.csv", "COLUMNS": "depth", "JOINED": f"é {year}.gpkg"}
        ran(desk, "estimate", INPUT=name, OUTPUT=f"é {year}.csv", **given)
        return pd.read_csv(desk.folder / f"é {year}.csv")["estimate"]

    before = measured(survey, 2026, 0)
    revisit = {"LEGACY": "é 2026.gpkg", "POOL": True, "SEED": 2}
    ran(desk, "sample", INPUT="meuse.gpkg", N=20, OUTPUT="été 2.gpkg", **revisit)
    assert (sites(desk, "été 2.gpkg")["role"] == "legacy").sum() == 15
    after = measured("été 2.gpkg", 2027, 5)
    years = {"INPUT": "é 2026.gpkg", "LATER": "é 2027.gpkg"}
    assert "15 of the 20" in ran(desk, "change", COLUMNS="depth", OUTPUT="é Δ.csv", **years)
    change = pd.read_csv(desk.folder / "é Δ.csv")["estimate"]
    assert change.tolist() == pytest.approx((after - before).tolist())


@slow
def test_report(desk, survey):
    ran(desk, "report", INPUT=survey, RESULTS="résultats 1.csv", TITLE="<Été>", OUTPUT="é r.html")
    page = (desk.folder / "é r.html").read_text(encoding="utf-8")
    assert "&lt;Été&gt;" in page and "-Δ pH, wet" in page
