"""The project for QField and Mergin Maps: moved, opened in real QGIS, filled in and read back."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from rasterio import Affine

import geonmss as gn
from tests.commands import run
from tests.rasters import raster

pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
ODD_NAME, ODD_CLASS = 'it\'s "deep" [% 1 %] mud', "=a'b \\ <c>"
TITLE = "Zoë's <wood> & [% @x %]"
MEASURE = {ODD_NAME: "cm", "health": ["good", ODD_CLASS]}
MEASURE |= {"subplot": {"seedlings": "count"}, "tree": {"biomass": "kg"}}


@pytest.fixture(scope="module")
def survey():
    wood = gpd.GeoDataFrame(geometry=[shapely.box(5e5, 5e6, 5e5 + 900, 5e6 + 700)], crs=32632)
    plots = {"plot_radius": 10, "subplots": [(0, 0), (90, 30)], "spacing": 40}
    drawn = gn.make_survey(wood, 5, reserves=1, measure=MEASURE, effort=0, rng=1, **plots)
    return gn.schedule_visits(drawn, {"Gate": (5e5 + 450, 5e6 + 350)}, hours=2, effort=0)


@pytest.fixture(scope="module")
def entered(survey):
    """S01 has no tree, and a depth that the form doubts."""
    values = {"S02": {"status": "inaccessible", "notes": "=gate\nlocked"}}
    for k, name in enumerate(["S01", "S02-R1", "S03", "S04", "S05"]):
        subplots = (survey.plots["site_id"] == name).sum()
        values[name] = {"status": "sampled", ODD_NAME: k * k - 0.5}
        values[name] |= {"health": MEASURE["health"][k % 2], "tree": [{"biomass": 2.5}] * k}
        values[name]["subplot"] = [{"seedlings": k + 1}] * subplots
    return values


@pytest.fixture(scope="module")
def returned(survey, entered, tmp_path_factory):
    """The folder after its move and the crew's work, and what QGIS said of it."""
    if (program := shutil.which("qgis_process.bin")) is None:
        pytest.skip("QGIS is not installed. Install qgis and python3-qgis.")
    office, phone = tmp_path_factory.mktemp("office"), tmp_path_factory.mktemp("téléphone 2")
    green = np.broadcast_to(np.array([0, 160, 0], np.uint8)[:, None, None], (3, 60, 60))
    ground = raster(office / "a.tif", green, Affine(20, 0, 499_850, 0, -20, 5_000_950), 32632)
    survey.save(project=office / "wood", background=ground, background_size=0.1, title=TITLE)
    folder = Path(shutil.move(office / "wood", phone / "moved"))
    shutil.rmtree(office)
    script = Path(__file__).parent / "apps" / "enter_in_qgis.py"
    python = Path(program).resolve().with_name("python3")
    words = [python, script, folder / "survey.qgs", phone / "view.png", json.dumps(entered)]
    environment = {"HOME": str(phone), "QT_QPA_PLATFORM": "offscreen", "LANG": "C.UTF-8"}
    done = subprocess.run(words, env=environment, capture_output=True, encoding="utf-8")
    assert done.stdout, done.stderr
    if screenshots := os.environ.get("GEONMSS_SCREENSHOTS"):
        shutil.copy(phone / "view.png", Path(screenshots) / "project.png")
    return folder, json.loads(done.stdout)


def test_qgis_opens_the_moved_project_and_only_the_crews_fields_can_be_edited(returned, survey):
    folder, report = returned
    assert {"Sites", "subplot", "Plots", "Study area", "Background"} <= set(report["layers"])
    assert all(report["layers"].values()) and report["covers"] and not report["errors"]
    assert (report["title"], report["crs"]) == (TITLE, "EPSG:32632")
    assert report["editable"] == {
        "Sites": ["health", ODD_NAME, "notes", "status"],
        "subplot": ["seedlings"],
        "tree": ["biomass"],
    }
    assert {"Days", "Bases"} <= set(report["layers"])
    last = survey.sites.sort_values(["day", "visit"], na_position="first").iloc[-1]
    assert f"day {last['day']}, stop {last['visit']} · {last['site_id']}" in report["labels"]
    locked = ("geometry", "geometry_editing", "feature_addition", "feature_deletion")
    assert set(report["locks"]) == {f"QFieldSync/is_{name}_locked" for name in locked}
    assert report["doubts"] == [["S01", ODD_NAME]]
    colours = {
        colour
        for _, colour in Image.open(folder.parent / "view.png").convert("RGB").getcolors(10**6)
    }
    assert {(0, 160, 0), (0x5F, 0x6B, 0x73)} <= colours, "The background, and a sampled site."


def test_the_values_come_back_and_give_the_right_estimates(returned, survey, entered):
    folder = returned[0]
    truth = pd.DataFrame(entered).T.infer_objects()
    for repeat, name in (("tree", "biomass"), ("subplot", "seedlings")):
        rows = truth[repeat].dropna()
        truth[name] = rows.map(lambda rows, name=name: sum(row[name] for row in rows))
    expected = survey.sites.join(truth, on="site_id").fillna({"status": ""})
    joined = gn.add_results(survey.sites, folder)
    for column, per in (
        (ODD_NAME, None),
        ("health", None),
        ("biomass", "plot"),
        ("seedlings", "plot"),
    ):
        right = gn.estimate(expected, column, values_per=per)
        pd.testing.assert_frame_equal(gn.estimate(joined, column), right)
    stored = gpd.read_file(folder / "sites.gpkg", layer="sites").set_index("site_id")
    assert stored.loc["S02", "notes"] == "=gate\nlocked"
    assert set(stored["marked_at"].dropna().index) == set(entered)
    assert stored.loc["S02", ["gps_lon", "gps_lat", "gps_accuracy"]].tolist() == [9, 45, 4]
    survey.save(project=folder)
    [old] = folder.parent.glob(f"replaced/*/{folder.name}/sites.gpkg")
    assert gpd.read_file(old, layer="sites")["marked_at"].count() == len(entered)


def test_the_command_writes_a_project_and_asks_before_replacing_it(with_layers):
    line = "sample meuse.gpkg -n 4 --method nms --seed 1 --project qfield --measure zinc=mg/kg"
    assert "Wrote qfield" in run(line)
    sites = gpd.read_file("qfield/sites.gpkg", layer="sites")
    assert sites["zinc"].isna().all() and "zinc_orig" not in sites
    assert str(with_layers) not in (with_layers / "qfield" / "survey.qgs").read_text("utf-8")
    assert "add --overwrite" in run(line, code=1)
    run(f"{line} --overwrite")
    assert "names a folder" in run(line.replace("qfield", "qfield.qgz"), code=1)


def test_the_rows_that_wait_for_subplots_are_no_sign_of_a_visit(survey, tmp_path):
    for path in survey.save(project=tmp_path / "wood", sheet=tmp_path / "sheet.xlsx"):
        joined = gn.add_results(survey.sites, path)
        assert (joined["status"] == "").all() and joined["seedlings"].isna().all()
