"""The installed plugin, run by QGIS itself."""

import json
import shlex
import sys
import sysconfig
from pathlib import Path

import click
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

import geonmss as gn
from geonmss.cli.main import main
from tests.commands import run
from tests.populations import points
from tests.qgis_plugin.conftest import slow


def ran(desk, algorithm, **given):
    done = desk.process(algorithm, **given)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def sites(desk, name):
    return gpd.read_file(desk.folder / name, layer="sites")


def python_with_dependencies(folder):
    """A Python whose new environments already see every package of this one, except geonmss."""
    (packages := folder / "packages").mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "geonmss" not in entry.name:
            (packages / entry.name).symlink_to(entry)
    own = f"lib/python{sysconfig.get_python_version()}/site-packages"
    (python := folder / "python").write_text(
        f'#!/bin/sh\n{shlex.quote(sys.executable)} "$@" || exit\n'
        f'[ "$2" != venv ] || echo {shlex.quote(str(packages))} > "$4/{own}/dependencies.pth"\n'
    )
    python.chmod(0o755)
    return python


@slow
def test_the_zip_alone_sets_up_and_draws_the_command_lines_sites(empty_desk, tmp_path, monkeypatch):
    desk = empty_desk
    desk.install_zip()
    given = {"INPUT": "meuse.gpkg", "N": 15, "SIZE": "copper", "SEED": 7, "OUTPUT": "été 1.gpkg"}
    done = desk.process("sample", **given)
    assert done.returncode == 1 and "geonmss:setup" in done.stderr
    assert "Traceback" not in done.stderr

    (wheels := tmp_path / "no wheels").mkdir()  # pip then uses no network.
    assert "is ready" in ran(
        desk, "setup", PYTHON=python_with_dependencies(tmp_path), WHEELS=wheels
    )
    assert list(desk.profile.glob("geonmss-*/geonmss-*/geonmss/**/*.nbi")), "Nothing was compiled."
    ran(desk, "sample", **given)
    monkeypatch.chdir(desk.folder)
    run("sample meuse.gpkg -n 15 --size copper --seed 7 -o typed.gpkg")
    assert_geodataframe_equal(sites(desk, "été 1.gpkg"), sites(desk, "typed.gpkg"))


def test_a_set_up_that_fails_or_is_cancelled_or_updates(empty_desk):
    empty_desk.install_zip()
    empty_desk.inside("setting_up.py")


def test_layers_values_and_messages_cross_between_qgis_and_a_command(desk):
    desk.inside("with_stand_in.py")


def test_the_dialogs_have_their_commands_options_and_any_new_one(empty_desk, monkeypatch):
    sample = main.get_command(None, "sample")
    new = click.Option(["--hedge-gap"], type=float, metavar="METRES", help="Keep off hedges.")
    monkeypatch.setattr(sample, "params", [*sample.params, new])
    empty_desk.profile.mkdir(parents=True)
    run(["qgis", "install", "--profile", str(empty_desk.profile)])
    dialogs = json.loads(empty_desk.inside("list_fields.py"))
    assert len(dialogs) == 12
    for dialog in dialogs.values():
        flags = {
            flag for one in main.get_command(None, dialog["command"]).params for flag in one.opts
        }
        assert {field["flag"] for field in dialog["fields"].values()} <= {*flags, None}
    fields = dialogs["sample"]["fields"]
    assert fields["HEDGE_GAP"] == {
        "type": "number",
        "label": "Hedge gap (metres; keep off hedges)",
        "help": "Keep off hedges.",
        "flag": "--hedge-gap",
    }
    names = ("METHOD", "SIZE", "RATES", "ORDERED", "CRS")
    assert [fields[name]["type"] for name in names] == ["enum", "field", "matrix", "boolean", "crs"]
    assert dialogs["fieldfiles"]["fields"]["SHOW_UNITS"]["type"] == "boolean"


def surveys_of_every_kind():
    quick = {"effort": 0, "rng": 1}
    homes = points(np.random.default_rng(0).uniform(0, 1200, (400, 2)) + [500_000, 5_000_000])
    corners = np.mgrid[0:1200:300, 0:1200:300].reshape(2, -1).T + [500_000, 5_000_000]
    blocks = gpd.GeoDataFrame(geometry=shapely.box(*corners.T, *corners.T + 300), crs=homes.crs)
    first = gn.make_survey(blocks, 6, whole_units=True, **quick)
    return {
        "points": gn.make_survey(homes, 16, **quick),
        "area": gn.make_survey(blocks, 16, spacing=60, **quick),
        "plots": gn.make_survey(blocks, 16, spacing=60, plot_radius=10, **quick),
        "stages": gn.make_survey(homes, 3, first_stage=first, **quick),
        "panels": gn.make_survey(homes, 16, panels=2, **quick),
    }


@pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
def test_the_estimate_dialog_gives_pythons_table(desk):
    expected = {}
    for kind, survey in surveys_of_every_kind().items():
        survey.save(desk.folder / f"survey_{kind}.gpkg")
        measured = survey.sites.assign(depth=(survey.sites.geometry.x % 2000).round(1))
        measured[["site_id", "depth"]].to_csv(desk.folder / f"survey_{kind}.csv", index=False)
        expected[kind] = gn.estimate(measured, "depth", design=survey.design).reset_index()
    desk.inside("estimate_each.py")
    numbers = ["estimate", "std_error", "lower", "upper"]
    for kind, table in expected.items():
        for way in ("table", "typed"):
            found = pd.read_csv(desk.folder / f"survey_{kind}.{way}.csv")
            assert found["statistic"].tolist() == table["statistic"].tolist(), (kind, way)
            assert found[numbers].to_numpy() == pytest.approx(table[numbers].to_numpy()), (
                kind,
                way,
            )


def test_advanced_options_give_the_command_lines_sites(desk, monkeypatch):
    limits = {"EDGE": 20, "BUFFER": 50, "SPACING": 100, "EXCLUDE": "rivers.gpkg"}
    strata = {"STRATA": "habitat", "ALLOCATION": "equal", "RESERVES": 1}
    given = limits | strata | {"EFFORT": 0.1, "SEED": 3}
    rasters = {"BALANCE_RASTERS": "elevation.tif", "MASK_RASTER": "elevation.tif"}
    rasters["THRESHOLDS"] = ["elevation", " ", "0"]
    ran(desk, "sample", INPUT="study_area.gpkg", N=9, OUTPUT="vallée.gpkg", **given, **rasters)
    flags = [f"--{name.lower()}={value}" for name, value in given.items()]
    flags += [
        "--add-raster=elevation.tif",
        "--balance-on=elevation",
        "--mask=elevation.tif:above=0",
    ]
    monkeypatch.chdir(desk.folder)
    run(["sample", "study_area.gpkg", "-n", "9", "-o", "valley.gpkg", *flags])
    assert_geodataframe_equal(sites(desk, "vallée.gpkg"), sites(desk, "valley.gpkg"))


def test_the_add_dialog_gives_pythons_sites_and_a_sheet_of_the_new_ones(desk):
    first = gn.make_survey(desk.folder / "meuse.gpkg", 9, strata="elev", quantiles=2, rng=1)
    first.save(desk.folder / "first.gpkg")
    given = {"N_PER_STRATUM": ["Q2", "4"], "SEED": 2, "EFFORT": 0.1, "SHEET": "new.csv"}
    ran(desk, "add", INPUT="first.gpkg", OUTPUT="grown.gpkg", **given)
    grown = gn.add_sites(first, {"Q2": 4}, effort=0.1, rng=2)
    assert sites(desk, "grown.gpkg")["unit_id"].tolist() == grown.sites["unit_id"].tolist()
    assert sorted(pd.read_csv(desk.folder / "new.csv")["site_id"]) == ["S10", "S11", "S12", "S13"]


@slow
def test_drawing_in_projects_models_and_batches(desk):
    desk.inside("drawing_with_command.py")


@slow
def test_checks_estimates_and_reports(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    meuse = gpd.read_file("meuse.gpkg")
    meuse.assign(bank=(meuse["elev"] > 8).map({True: "high", False: "low"})).to_file("banks.gpkg")
    run("sample banks.gpkg -n 15 --reserves 1 --effort 0.1 --seed 1 -o survey.gpkg")
    desk.inside("results_with_command.py")
