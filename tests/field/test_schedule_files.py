"""The field files of a survey with a schedule, and their way back."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import geonmss as gn
from tests.commands import run
from tests.field.test_map import survey_in
from tests.field.test_privacy import NAMES, files_with, saved
from tests.notes import noted
from tests.populations import points

X, Y = 500_000, 5_000_000
SLOT = ["crew", "day", "visit"]
BASES = {"Harbour": (X, Y), "Lodge": (X + 6000, Y + 6000)}
pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")


def scheduled(survey):
    return gn.schedule_visits(survey, BASES, hours=4, crews=2, effort=0, rng=1)


@pytest.fixture(scope="module")
def drawn():
    xy = np.random.default_rng(0).uniform(0, 6000, (200, 2)) + [X, Y]
    frame = points([*xy, (X + 90_000, Y)], old=[False] * 200 + [True], phone="SECRET")
    return gn.make_survey(
        frame, 13, legacy="old", reserves=1, measure={"depth": "cm"}, effort=0, rng=1
    )


@pytest.fixture(scope="module")
def survey(drawn):
    return scheduled(drawn)


def test_a_crews_files_have_its_days_in_order_and_nothing_of_the_others(survey, tmp_path):
    saved(survey, tmp_path, crew=2)
    sites = survey.sites
    own = sites.query("crew == 2").sort_values(SLOT)
    (beyond,) = sites.query("role == 'legacy'")["site_id"]
    order = [*(name + end for name in own["site_id"] for end in ("", "-R1")), beyond]
    sheet = pd.read_excel(tmp_path / "sheet.xlsx", engine="calamine")
    assert sheet["site_id"].tolist() == order
    assert sheet[SLOT][:-1].to_numpy().tolist() == own[SLOT].to_numpy().repeat(2, axis=0).tolist()
    assert sheet[SLOT].iloc[-1].isna().all()
    assert files_with("SECRET", tmp_path) == set()
    assert files_with(beyond, tmp_path) == {*NAMES.values(), "sheet.xlsx"}
    for other in sites.query("crew == 1")["site_id"]:
        assert files_with(f"{other}-R1", tmp_path) == set()

    legs = survey.routes.query("crew == 2")
    days, bases = [f"Crew 2, day {k}" for k in legs["day"].unique()], [*legs["base"].unique()]
    waypoints = pyogrio.read_dataframe(tmp_path / "a.gpx", layer="waypoints")
    assert waypoints["name"].tolist() == order + bases
    assert waypoints["cmt"][0] == "Crew 2, day 1, stop 1"
    for name, layer in (("a.gpx", "tracks"), ("a.kml", "days")):
        paths = pyogrio.read_dataframe(tmp_path / name, layer=layer).to_crs(sites.crs)
        assert paths.filter(regex="(?i)^name$").iloc[:, 0].tolist() == days
        assert np.allclose(paths.length, legs.length.groupby(legs["day"]).sum(), rtol=1e-3)
    in_project = gpd.read_file(tmp_path / "app" / "ground.gpkg", layer="routes")
    assert in_project.geom_equals(legs.geometry, align=False).all()
    choices = pd.read_excel(tmp_path / "form.xlsx", "choices", engine="calamine").query(
        "list_name == 'sites'"
    )
    assert choices["name"].tolist() == order
    assert choices["about"].iloc[0] == f"{order[0]} is scheduled for crew 2, day 1, stop 1."
    assert choices["about"].iloc[-1] == f"{beyond} has no day in the schedule."


def test_the_command_writes_a_crews_files_and_refuses_a_crew_that_is_not_there(
    drawn, survey, with_layers
):
    gn.add_results(survey, pd.DataFrame({"site": ["S02"], "depth": [4]})).save("days.gpkg")
    page = survey_in(gn.map_sites("days.gpkg"))
    assert [site["id"] for site in page["sites"] if site["status"]] == ["S02"]
    assert {day["base"]["name"] for day in page["days"]} == set(BASES)
    drawn.save("plain.gpkg")
    run("map days.gpkg --crew 1 -o one.html")
    assert '"base":{"name":"' in (with_layers / "one.html").read_text("utf-8")
    assert "--crew must be one of 1, 2" in run("map days.gpkg --crew 3 -o a.html", code=1)
    assert "--crew needs a survey with a schedule" in run("map plain.gpkg --crew 1", code=1)
    run("map plain.gpkg")


def test_a_frames_own_crew_day_and_visit_are_no_schedule(drawn):
    sites = drawn.sites.assign(crew=7, day=range(1, len(drawn.sites) + 1), visit=2)
    assert gn.field_sheet(sites).equals(gn.field_sheet(drawn))
    assert survey_in(gn.map_sites(sites))["days"] == []


def first_day(survey, crew, folder):
    """A crew's sheet after its first day, on which the first stop proved inaccessible."""
    (path,) = survey.save(sheet=folder / f"crew{crew}.csv", crew=crew)
    sheet = pd.read_csv(path, dtype={"status": str})
    done = (sheet["day"] == 1) & (sheet["role"] == "base")
    sheet.loc[done, ["status", "depth (cm)"]] = "sampled", 5.0
    sheet.loc[0, ["status", "depth (cm)"]] = "inaccessible", np.nan
    sheet.to_csv(path, index=False)
    return path, sheet["site_id"][done].tolist()


def test_filled_sheets_come_back_whichever_schedule_the_survey_has_by_then(drawn, survey, tmp_path):
    (one, first), (two, second) = (first_day(survey, crew, tmp_path) for crew in (1, 2))
    again = scheduled(gn.add_results(survey, one))
    for base in (survey, drawn, again):
        back = gn.add_results(base, one, two)
        assert back.account["problems"] == [] and list(back.measures) == ["depth"]
        assert back.account["to_visit_count"] == 13 - len(first + second)
        assert back.sites.filter(regex="crew|day|visit").equals(base.sites.filter(SLOT))
    said = run(["check", str(one)])
    assert f"{len(first) - 1} sampled, 1 inaccessible" in said

    # The new sheets send a crew to the reserve, and to nothing that is finished.
    sheets = [pd.read_csv(*again.save(sheet=tmp_path / "new.csv", crew=crew)) for crew in (1, 2)]
    listed = pd.concat(sheets).set_index("site_id")
    assert not set(first) & set(listed.index) and listed.loc[f"{first[0]}-R1", "day"] >= 1


def test_a_crews_own_columns_of_those_names_keep_their_meaning(drawn, survey):
    names = survey.sites.query("role != 'reserve'")["site_id"].tolist()
    early = pd.DataFrame(
        {"site": names, "Crew": "Ana", "day": "2030-05-01", "visit": 1, "depth": 1}
    )
    late = early.assign(Crew="Bo", day="2030-06-01", visit=2, depth=2)
    for options, depth in (({"repeats": "last"}, 2), ({"keep": {"visit": 1}}, 1)):
        back = gn.add_results(survey, pd.concat([late, early]), **options)
        assert gn.estimate(back, "depth").loc["mean", "estimate"] == pytest.approx(depth)
        assert back.sites[SLOT].equals(survey.sites[SLOT]) and back.account["problems"] == []
    assert set(back.sites["crew_field"].dropna()) == {"Ana"}

    # A boat's crew may be what is measured, and a copy of the schedule shows no visit.
    boats = gn.add_results(survey, pd.DataFrame({"site": names, "status": "ok", "crew": 9}))
    assert gn.estimate(boats, "crew").loc["mean", "estimate"] == pytest.approx(9)
    copied = pd.DataFrame(survey.sites[["site_id", *SLOT]]).assign(depth=np.nan)
    assert gn.add_results(survey, copied).account["to_visit_count"] == 13

    # They may also have come back before the schedule was made.
    rest = scheduled(gn.add_results(drawn, early[:3].rename(columns=str.lower)))
    back = gn.add_results(rest, early[3:5])
    assert back.sites[SLOT].equals(rest.sites[SLOT]) and back.account["to_visit_count"] == 8
    assert (back.sites["crew_field"] == "Ana").sum() == 5


def test_a_stops_number_names_no_site_of_a_schedule(survey):
    table = pd.DataFrame({"site": [1, 2, 3], "depth": [4, 5, 6]})
    for numbers in (None, "stops"):
        with pytest.raises(gn.GeonmssError, match="each day's stops from 1.*numbers='sites'"):
            gn.add_results(survey, table, numbers=numbers)
    back = gn.add_results(survey, table, numbers="sites").sites.set_index("site_id")
    assert back.loc["S02", "depth"] == 5


def test_a_handheld_gps_gets_every_centre_but_only_the_outlines_that_an_edge_cuts(tmp_path):
    wood = gpd.GeoDataFrame(geometry=[shapely.box(X, Y, X + 900, Y + 700)], crs=32632)
    layout = {"plot_radius": 7, "subplots": [(0, 0), (0, 30), (120, 30), (240, 30)], "spacing": 30}
    survey = gn.make_survey(wood, 40, effort=0, rng=1, **layout)
    with noted("only the plots that an edge cuts"):
        (gpx,) = survey.save(gpx=tmp_path / "a.gpx")
    assert len(pyogrio.read_dataframe(gpx, layer="waypoints")) == 40 + len(survey.plots)
    cut = survey.plots.query("plot_share < 1")["plot_id"].tolist()
    assert pyogrio.read_dataframe(gpx, layer="tracks")["name"].tolist() == cut
