"""No output destroys what a person typed, and geonmss's own files are replaced without a trace."""

import os
import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing
from contextvars import Context
from pathlib import Path

import openpyxl
import pandas as pd
import pyogrio
import pytest

import geonmss as gn
from geonmss.io.atomic import all_or_none, replacing, replacing_folder
from geonmss.io.outputs import check_outputs
from tests.commands import run
from tests.frames import ROOT
from tests.io.test_safe_files import contents, room_for, unix

pytestmark = pytest.mark.usefixtures("with_layers")
SAMPLE = "sample meuse.gpkg -n 6 --method srs --overwrite"


def kept():
    return sorted(path.name for path in Path().glob("kept*"))


def execute(path, *statements):
    with closing(sqlite3.connect(path)) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            database.create_function(name, 1, lambda _: 0)
        for statement in statements:
            database.execute(statement)


def write(name, text):
    with replacing(name) as scratch:
        scratch.write_text(text)


@pytest.fixture
def few():
    return gn.read_frame("meuse.gpkg").iloc[:4]


@pytest.mark.parametrize(
    "line",
    [
        f"{SAMPLE} -o mine.csv",
        f"{SAMPLE} --sheet mine.csv",
        f"{SAMPLE} --map mine.html",
        f"{SAMPLE} --gpx mine.gpx",
        "frame meuse.gpkg --overwrite -o mine.csv",
        "frame meuse.gpkg --overwrite -o mine.xlsx",
        "frame meuse.gpkg --overwrite -o mine.gpkg",
        "qgis install --overwrite --zip mine.zip",
    ],
)
def test_any_output_keeps_a_file_that_a_person_made_and_names_the_copy(line):
    name = line.split()[-1]
    Path(name).write_text("plot;pH\nA;6,5\n")
    assert f"kept1_{name}" in run(line)
    assert Path(f"kept1_{name}").read_text() == "plot;pH\nA;6,5\n"


@pytest.mark.parametrize("kind", ["gpkg", "shp", "xlsx", "zip", "csv"])
def test_running_again_leaves_no_copies_even_after_a_move(kind):
    Path("a").mkdir()
    run(f"{SAMPLE} -o a/s.{kind} --sheet a/sheet.xlsx --seed 1")
    shutil.copytree("a", "b")
    assert "kept" not in run(f"{SAMPLE} -o b/s.{kind} --sheet b/sheet.xlsx --seed 2")
    assert {path.name for path in Path("b").iterdir()} == {p.name for p in Path("a").iterdir()}


@pytest.mark.parametrize(
    "edit",
    [
        lambda sheet: sheet.assign(ph=6.5),
        lambda sheet: sheet.assign(status="sampled").rename(columns={"status": "Status"}),
        lambda sheet: sheet.assign(status="sampled")[["site_id", "status"]],
    ],
)
def test_a_plainly_filled_sheet_is_refused_and_so_keeps_its_survey(edit):
    run(line := f"{SAMPLE} -o s.gpkg --sheet sheet.csv")
    edit(pd.read_csv("sheet.csv")).to_csv("sheet.csv", index=False)
    before = contents()
    assert "filled in" in run(line, 1)
    assert contents() == before


def test_a_comment_on_a_sheet_is_kept_with_the_survey_that_it_is_of():
    run(f"{SAMPLE} -o s.gpkg --sheet sheet.xlsx --seed 1")
    book = openpyxl.load_workbook("sheet.xlsx")
    book["sites"]["B2"].comment = openpyxl.comments.Comment("gate is locked", "crew")
    book.save("sheet.xlsx")
    run(f"{SAMPLE} -o s.gpkg --sheet sheet.xlsx --seed 2")
    assert openpyxl.load_workbook("kept1_sheet.xlsx")["sites"]["B2"].comment
    assert [gn.read_survey(n).record["seed"] for n in ("kept1_s.gpkg", "s.gpkg")] == [1, 2]


def test_opening_and_styling_a_geopackage_is_no_edit_but_a_cell_of_any_layer_is():
    run(line := f"{SAMPLE} -o s.gpkg")
    execute("s.gpkg", "PRAGMA journal_mode=wal", "VACUUM", "UPDATE layer_styles SET owner = 'me'")
    run(line)
    assert not kept()
    execute("s.gpkg", "UPDATE design SET zinc = 1 WHERE fid = 150")
    execute("s.gpkg", "UPDATE voronoi SET site_id = 'bog' WHERE fid = 1")
    with pytest.warns(gn.GeonmssWarning, match="kept1_s.gpkg"):
        gn.write_layers("s.gpkg", voronoi=gn.read_frame("study_area.gpkg"))
    assert gn.read_frame("kept1_s.gpkg", layer="voronoi")["site_id"][0] == "bog"


@pytest.mark.parametrize("kind", ["gpkg", "xlsx"])
def test_adding_a_layer_does_not_make_the_users_layers_ours(kind, few):
    notes = pd.DataFrame({"note": ["typed"]})
    if kind == "gpkg":
        pyogrio.write_dataframe(notes, "a.gpkg", layer="notes")
    else:
        notes.to_excel("a.xlsx", sheet_name="notes")
    gn.write_layers(f"a.{kind}", sites=few)
    gn.write_layers(f"a.{kind}", sites=few.iloc[:2])
    assert not kept()
    with pytest.warns(gn.GeonmssWarning, match=f"kept1_a.{kind}"):
        gn.write_layers(f"a.{kind}", Notes=few)


def test_an_edited_shapefile_is_kept_whole(few):
    few.assign(ph=6.5).to_file("a.shp")
    with pytest.warns(gn.GeonmssWarning, match="kept1_a.dbf"):
        gn.write_layers("a.shp", sites=few)
    copy = gn.read_frame("kept1_a.shp")
    assert (copy["ph"].tolist(), copy.crs) == ([6.5] * 4, few.crs)


def test_a_scripts_table_is_replaced_by_the_script_but_kept_by_a_job(few):
    for ph in (6.5, 7.5):
        gn.write_layers("a.csv", sites=few.assign(ph=ph))
    assert not kept()
    run("frame meuse.gpkg -o a.csv --overwrite")
    assert pd.read_csv("kept1_a.csv")["ph"].tolist() == [7.5] * 4


def test_the_same_work_is_kept_once_and_no_copy_is_replaced():
    for text in ("first", "first", "second"):
        Path("a.txt").write_text(text)
        with pytest.warns(gn.GeonmssWarning, match="kept._a.txt"):
            write("a.txt", "new")
    assert [Path(name).read_text() for name in kept()] == ["first", "second"]


def test_a_survey_of_a_release_is_overwritten_and_kept_once():
    shutil.copy(next((ROOT / "tests" / "data" / "formats").glob("2/*.gpkg")), "s.gpkg")
    for seed in (1, 2):
        run(f"{SAMPLE} -o s.gpkg --seed {seed}")
    assert kept() == ["kept1_s.gpkg"]


def test_a_profile_that_cannot_be_written_stops_nothing(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(Path("meuse.gpkg").absolute()))
    for text in ("no profile 1", "no profile 2"):
        write("a.txt", text)
    assert not kept()


def write_project(few):
    with all_or_none():
        write("beside.txt", str(len(few)))
        with replacing_folder("project") as folder:
            (folder / "data").mkdir()
            gn.write_layers(folder / "data" / "sites.gpkg", sites=few)


def test_a_folder_keeps_other_files_and_is_refused_once_typed_in(few):
    write_project(few)
    Path("project/photo.jpg").write_text("photo")
    write_project(few.iloc[:3])
    assert Path("project/photo.jpg").exists()
    execute("project/data/sites.gpkg", "UPDATE sites SET zinc = 1")
    with pytest.raises(gn.GeonmssError, match="data/sites.gpkg may have been filled in"):
        write_project(few)
    assert gn.read_frame("project/data/sites.gpkg")["zinc"].tolist() == [1] * 3
    assert (Path("beside.txt").read_text(), list(Path().rglob(".geonmss*"))) == ("3", [])
    with pytest.raises(gn.GeonmssError, match="project exists"):
        check_outputs([], folders=["project"], overwrite=False)


@pytest.mark.parametrize("when", ["during the work", "during the write", "over an old file"])
def test_of_two_writers_the_later_is_refused(when):
    if when == "over an old file":
        write("b.txt", "old")
    check_outputs(["a.txt", "b.txt"], overwrite=when != "during the work")
    if when == "during the work":
        Path("b.txt").write_text("theirs")
    with pytest.raises(gn.GeonmssError, match="Another program wrote"), all_or_none():
        write("a.txt", "ours")
        write("b.txt", "ours")
        Path("b.txt").write_text("theirs")
    assert (Path("b.txt").read_text(), Path("a.txt").exists()) == ("theirs", False)


def test_the_next_job_clears_a_killed_ones_scratch_and_names_its_files():
    killed = """
import os
from geonmss.io.atomic import all_or_none, replacing
rename = os.replace
os.replace = lambda new, old: os._exit(9) if "sheet" in str(old) else rename(new, old)
with all_or_none():
    for name in ("survey.txt", "sheet.txt"):
        with replacing(name) as new:
            new.write_text("new")
"""
    assert subprocess.run([sys.executable, "-c", killed]).returncode == 9
    with pytest.warns(gn.GeonmssWarning, match="killed while it replaced survey.txt, sheet.txt"):
        write("a.txt", "new")
    assert not list(Path().glob(".geonmss*"))


def test_the_scratch_of_a_running_job_is_left_alone():
    with warnings.catch_warnings(action="error"), replacing("a.txt") as scratch:
        scratch.write_text("slow")
        Context().run(write, "b.txt", "quick")
    assert Path("a.txt").read_text() == "slow"


@unix
def test_a_disk_that_fills_while_the_old_geopackage_is_copied_is_named(few):
    gn.write_layers("a.gpkg", sites=few)
    with pytest.raises(gn.GeonmssError, match="free space"), room_for(60_000):
        gn.write_layers("a.gpkg", sites=few)


def test_a_file_that_is_open_leaves_no_copy_behind(monkeypatch):
    for name in ("a.txt", "b.txt"):
        Path(name).write_text("typed")
    before, rename = contents(), os.replace

    def replace(new, target):
        if Path(target).name == "b.txt":
            raise PermissionError(13, "The file is in use")
        rename(new, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(gn.GeonmssError, match="b.txt. Close it"), all_or_none():
        write("a.txt", "new")
        write("b.txt", "new")
    assert contents() == before
