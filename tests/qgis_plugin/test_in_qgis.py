"""The installed plugin, run by QGIS itself."""

import json
import shlex
import sys
import sysconfig
from pathlib import Path

import geopandas as gpd
from geopandas.testing import assert_geodataframe_equal

from geonmss.cli.main import main
from tests.commands import run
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


def test_every_parameter_is_a_flag_of_its_command(desk):
    rows = json.loads(desk.inside("list_flags.py"))
    commands = {"plan", "sample", "spread", "map", "check", "estimate", "change", "report"}
    assert {row[0] for row in rows} == commands
    for command, flag, words, repeats in rows:
        options = {name: own for own in main.get_command(None, command).params for name in own.opts}
        assert flag in options and not options[flag].hidden, (command, flag)
        assert options[flag].multiple or not repeats, (command, flag)
        assert set(words) == set(getattr(options[flag].type, "choices", words)), (command, flag)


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
