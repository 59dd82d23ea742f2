"""What a schedule does to a survey, and what the other steps do with a scheduled one."""

import shlex

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

import geonmss as gn
from tests.commands import run
from tests.regions import CORNER, check_schedule, layer, lines
from tests.report.pages import commands, report, text_of

pytestmark = pytest.mark.filterwarnings("ignore:Nothing came back")
BASE = CORNER + [3456.5, 4321.5]
DAY = {"hours": 5, "minutes_per_site": 30}
SLOTS = ["crew", "day", "visit"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)
    return layer(shapely.points(rng.random((300, 2)) * 8000), depth=rng.random(300))


@pytest.fixture(scope="module")
def survey(frame):
    return gn.make_survey(frame, 20, reserves=1, effort=0, rng=1)


def scheduled(survey, base=BASE, **options):
    return gn.schedule_visits(survey, base, **{**DAY, "effort": 0.1, **options})


def check(survey, names=None):
    check_schedule(survey, survey.routes.length * 0.015, **DAY, names=names)


def test_the_sample_stays_and_the_same_seed_gives_the_same_days(survey):
    first = scheduled(survey, crews=2)
    check(first)
    assert_geodataframe_equal(first.sites.drop(columns=SLOTS), survey.sites)
    assert gn.estimate(first, "depth").equals(gn.estimate(survey, "depth"))
    again = scheduled(scheduled(first, hours=7), crews=2, rng=first.record["schedule"]["seed"])
    assert_geodataframe_equal(again.sites, first.sites)
    assert_geodataframe_equal(again.routes, first.routes)


def test_sites_out_of_reach_are_named_and_kept_until_a_second_base_reaches_them(survey):
    base = survey.sites.query("role == 'base'")
    is_far = base.distance(shapely.Point(CORNER)) * 0.015 * 2 + 30 > 300
    with pytest.warns(gn.GeonmssWarning, match="still in the sample"):
        short = scheduled(survey, CORNER)
    assert short.record["schedule"]["out_of_reach"] == base["site_id"][is_far].tolist()
    assert base["site_id"][is_far].iloc[-1] in short.summary()
    check(short, base["site_id"][~is_far])
    both = scheduled(survey, {"Farm": CORNER, "Hut": CORNER + 8000})
    check(both)
    assert set(both.routes["base"]) == {"Farm", "Hut"}
    with pytest.raises(gn.GeonmssError, match="The nearest is .* km away"):
        scheduled(survey, CORNER - 50_000)


def test_a_base_is_the_same_however_it_is_given(survey, tmp_path):
    point = gpd.GeoSeries([shapely.Point(BASE)], crs=survey.sites.crs)
    lon, lat = point.to_crs(4326).get_coordinates().iloc[0]
    point.to_crs(3857).to_file(tmp_path / "base.gpkg")
    (tmp_path / "base.csv").write_text(f"Name;x;y\nHut;{BASE[0]};{BASE[1]}\n")
    files = [tmp_path / "base.gpkg", tmp_path / "base.csv"]
    for base in (point[0], (lon, lat), f"{lon},{lat} [EPSG:4326]", point.to_crs(4326), *files):
        start = scheduled(survey, base, effort=0).routes.geometry[0].coords[0]
        assert start == pytest.approx(BASE, abs=0.01)
    with pytest.raises(gn.GeonmssError, match="latitude first"):
        scheduled(survey, (lat, lon))
    with pytest.raises(gn.GeonmssError, match="a point for each base"):
        scheduled(survey, point.buffer(5))


def test_coordinates_that_fit_two_systems_are_refused(frame):
    near_zero = gpd.GeoDataFrame(geometry=frame.translate(*-CORNER)).set_crs(
        3857, allow_override=True
    )
    survey = gn.make_survey(near_zero, 5, method="lpm1", rng=1)
    with pytest.raises(gn.GeonmssError, match=r"0.03,0.04 \[EPSG:4326\]"):
        scheduled(survey, (0.03, 0.04))
    start = scheduled(survey, "0.03,0.04 [EPSG:4326]").routes.geometry[0].coords[0]
    assert start == pytest.approx((3340, 4453), abs=1)


@pytest.mark.parametrize(
    "options",
    [
        {"hours": 0},
        {"hours": 25},
        {"speed": -1},
        {"crews": 0},
        {"minutes_per_site": 300},
        {"road_speed": 40},
        {"travel_time": "a.tif", "speed": 5},
        {"base": (1, 2, 3)},
        {"base": []},
    ],
)
def test_impossible_options_are_refused_by_name(survey, options):
    with pytest.raises(gn.GeonmssError, match=f"{next(iter(options))}="):
        scheduled(survey, **options)


def test_each_panel_has_its_own_days(frame):
    survey = scheduled(gn.make_survey(frame, 20, panels=2, extra=2, effort=0, rng=1))
    check(survey, survey.sites.query("role == 'base'")["site_id"])
    stops = survey.routes.merge(survey.sites[["site_id", "panel"]], on="site_id")
    assert (stops["panel_x"] == stops["panel_y"]).all()
    assert survey.routes.groupby("panel")["day"].min().tolist() == [1, 1]


def test_shapes_second_stages_and_degrees_are_scheduled(second):
    area = layer([shapely.box(0, 0, 6000, 6000)])
    check(scheduled(gn.make_survey(area, 6, transects=500, effort=0, rng=1)))
    check(scheduled(second.first_stage))
    check(scheduled(second))
    table = gn.Survey.from_table(second.sites.to_crs(4326))
    with pytest.raises(gn.GeonmssError, match="Give its longitude and latitude"):
        scheduled(table)
    in_degrees = scheduled(table, (15.05, 45.19))
    assert in_degrees.routes.crs == 4326
    metres = in_degrees.routes.to_crs(second.sites.crs).length
    assert in_degrees.routes["km"].tolist() == pytest.approx((metres / 1000).tolist(), rel=1e-3)


def test_what_is_left_is_what_check_lists(survey):
    status = ["sampled", "inaccessible", "non-target", "sampled"]
    back = pd.DataFrame({"site_id": ["S01", "S02", "S03", "S04"], "status": status})
    begun = gn.add_results(scheduled(survey), back.assign(lead=[1, None, None, 2]))
    left = scheduled(begun)
    check(left, [*begun.account["to_visit"], "S02-R1"])
    assert left.sites["lead"].count() == 2 and "still to visit" in left.summary()
    done = survey.sites.query("role == 'base'")[["site_id"]].assign(status="sampled")
    with pytest.raises(gn.GeonmssError, match="No site is left"):
        scheduled(gn.add_results(survey, done))


def test_a_crews_own_columns_leave_the_schedule_as_it_is(survey):
    first = scheduled(survey)
    back = pd.DataFrame({"site_id": ["S01", "S02"], "crew": ["Ann", "Bo"], "day": [9, 9], "pH": 7})
    begun = gn.add_results(first, back)
    assert begun.sites[SLOTS].equals(first.sites[SLOTS])
    for later in (scheduled(begun), scheduled(gn.add_results(survey, back))):
        check(later, begun.account["to_visit"])
        assert "Ann" in later.sites.iloc[0].dropna().tolist()


def test_a_frames_own_day_is_kept_and_a_changed_sample_loses_its_schedule(frame):
    plain = gn.make_survey(frame.assign(day="Monday"), 8, effort=0, rng=1)
    survey = scheduled(plain)
    assert set(survey.sites["day_orig"]) == {"Monday"} and "'day_orig'" in survey.summary()
    with pytest.raises(gn.GeonmssError, match="belongs to the survey's schedule"):
        survey.assign(crew=1)
    for change in (lambda one: one.redraw(reserves=1), lambda one: gn.add_sites(one, 2, rng=1)):
        with pytest.warns(gn.GeonmssWarning, match="Schedule the visits again"):
            changed = change(survey)
        assert changed.routes is None and "schedule" not in changed.record
        assert_geodataframe_equal(changed.sites, change(plain).sites)


def test_a_declared_measurement_cannot_have_a_schedules_name(frame):
    clash, renamed = (
        gn.make_survey(frame, 5, method="lpm1", measure=[name], rng=1) for name in ("day", "night")
    )
    with pytest.raises(gn.GeonmssError, match="another name in measure="):
        scheduled(clash)
    check(scheduled(renamed))


def test_a_file_of_several_layers_is_asked_which(survey, tmp_path):
    gn.write_layers(path := tmp_path / "a.gpkg", hut=layer([shapely.Point(9, 9)]), b=survey.sites)
    with pytest.raises(gn.GeonmssError, match="a.gpkg:LAYER"):
        scheduled(survey, path)
    assert scheduled(survey, f"{path}:hut", hours=9).routes.geometry[0].coords[0] == (*CORNER + 9,)


@pytest.mark.parametrize("name", ["days.gpkg", "days.zip", "days.csv"])
def test_a_saved_schedule_opens_whole(survey, tmp_path, name):
    first = scheduled(survey, crews=2)
    first.save(tmp_path / name)
    opened = gn.read_survey(tmp_path / name)
    check(opened)
    assert opened.sites[SLOTS].equals(first.sites[SLOTS].reset_index(drop=True))
    assert opened.record["schedule"] == first.record["schedule"]


def test_the_reports_commands_give_the_same_days_and_no_base(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("geonmss.report.design.picture", lambda *_: "")
    frame.to_file("frame.gpkg")
    lines([(0, 4000), (8000, 4000)], owner=["Smith"]).to_file("my roads.fgb")
    (tmp_path / "back.csv").write_text("site_id,status\nS01,inaccessible\nS02,sampled\n")
    run("sample frame.gpkg -n 15 --reserves 1 --effort 0 --seed 3 -o survey.gpkg")
    travel = f"--base Granny={BASE[0]},{BASE[1]} --roads '{tmp_path}/my roads.fgb' --road-speed 30"
    said = run(f"schedule survey.gpkg {travel} --results back.csv --effort 0.1 -o days.gpkg")
    assert "Scheduled 14 site(s)" in said and "not a sample" in said
    page = report(tmp_path, "days.gpkg")
    assert "by road at 30 km/h" in text_of(page)
    assert not any(word in page for word in ("Granny", "503456", "Smith", str(tmp_path)))
    for line in commands(page)[:2]:
        run(shlex.split(line)[1:])
    assert_geodataframe_equal(
        gn.read_survey("rescheduled.gpkg").routes, gn.read_survey("days.gpkg").routes
    )
    assert "input" in run(f"schedule survey.gpkg {travel} -o 'my roads.fgb' --overwrite", 1)
    assert "again" in run("draw days.gpkg --seed saved -o drawn.gpkg")
    assert gn.read_survey("drawn.gpkg").routes is None


def test_the_search_shows_progress_and_can_be_cancelled(survey):
    with pytest.raises(gn.GeonmssCancelled):
        scheduled(survey, progress=lambda step, done: not ("days" in step and 0 < done < 1))


def test_a_plans_days_are_near_the_schedules(frame):
    plan = gn.sample_size(frame, mean=1, sd=0.5, base=BASE, days=12, rng=1, **DAY)
    row = plan.attrs["affordable"]
    assert row["days"] == 12 and plan["days"].is_monotonic_increasing
    assert row["assured_margin"] == plan.set_index("n")["assured_margin"][row["n"]]
    for n, days in [(row["n"], 12), plan[["n", "days"]].iloc[-1]]:
        survey = scheduled(gn.make_survey(frame, int(n), effort=0, rng=2))
        assert days == pytest.approx(survey.record["schedule"]["days"], rel=0.1)
    with pytest.raises(gn.GeonmssError, match="days= needs the base="):
        gn.sample_size(frame, mean=1, sd=0.5, days=12)
    with pytest.raises(gn.GeonmssError, match="Raise days= or crews="):
        gn.sample_size(frame, mean=1, sd=0.5, base=BASE, days=1, minutes_per_site=200, rng=1)
    with pytest.raises(gn.GeonmssError, match="Leave out base="):
        gn.sample_size(survey, "depth", more=True, base=BASE)


@pytest.mark.parametrize("goal", ["--mean 1 --margin 20%", "--change 0.3"])
def test_the_plan_command_prints_the_days(frame, tmp_path, goal):
    frame.to_file(tmp_path / "frame.gpkg")
    trips = f"--base {BASE[0]},{BASE[1]} --crews 2 --days 2"
    said = run(f"plan '{tmp_path / 'frame.gpkg'}' {goal} --sd 0.5 {trips} --seed 1")
    assert "2 day(s) allow about" in said and "each of 2 crews" in said
