"""Legs by straight lines, by road and over a raster, timed again from their own shapes."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from rasterio import Affine

import geonmss as gn
from tests.rasters import raster
from tests.regions import (
    CORNER,
    check_schedule,
    few_bridges,
    layer,
    lines,
    open_ground,
    pace_file,
    peninsula,
    points_along,
)

DAY = {"hours": 8, "minutes_per_site": 20}


def drawn(frame, n=40):
    return gn.make_survey(frame, n, method="lpm1", rng=1)


def sites_at(*xy):
    names = [f"S{k}" for k in range(1, len(xy) + 1)]
    return gn.Survey.from_table(layer(shapely.points(xy), site_id=names, role="base", weight=1))


def first_leg(site, base=(0, 0), **options):
    return gn.schedule_visits(sites_at(site), CORNER + base, **options).routes.iloc[0]


def paces_along(routes, path, step):
    xy, metres, leg = points_along(routes, step)
    with rasterio.open(path) as file:
        points = gpd.GeoSeries(shapely.points(xy), crs=routes.crs).to_crs(file.crs)
        pace = file.read(1)[rasterio.transform.rowcol(file.transform, points.x, points.y)]
    return np.bincount(leg, pace * metres / 1000)


def test_straight_trips_fit_the_day_and_the_crews_share_them():
    frame, options = open_ground(np.random.default_rng(1))
    survey = gn.schedule_visits(drawn(frame), **options, **DAY, crews=3, effort=0.1)
    minutes = survey.routes.length / 1000 / 12 * 60
    check_schedule(survey, minutes, **DAY)
    assert survey.routes["minutes"].tolist() == pytest.approx(minutes.tolist())
    days = survey.sites.groupby("crew")["day"].max()
    assert len(days) == 3 and np.ptp(days.to_numpy()) <= 1
    assert survey.record["schedule"]["days"] == days.max()


def test_trips_by_road_fit_the_day_and_cross_the_river_only_by_bridges():
    frame, options = few_bridges(np.random.default_rng(1))
    survey, roads = gn.schedule_visits(drawn(frame), **options, **DAY, effort=0.1), options["roads"]
    xy, metres, leg = points_along(survey.routes, 1e9)
    piece, road = roads.sindex.nearest(shapely.points(xy), max_distance=1e-6, return_all=False)
    speed = np.full(len(xy), 4.0)
    speed[piece] = roads["speed"].to_numpy()[road]
    minutes = np.bincount(leg, metres * 0.06 / speed)
    check_schedule(survey, minutes, **DAY)
    assert survey.routes["minutes"].tolist() == pytest.approx(minutes.tolist(), abs=0.01)
    crossings = survey.routes.intersection(lines([(20e3, 0), (20e3, 40e3)]).geometry[0])
    north = crossings.get_coordinates()["y"] - CORNER[1]
    assert len(north) and (np.minimum(abs(north - 8500), abs(north - 32_500)) < 1000).all()


SOUTH_ROAD = [(0, 0), (6000, 0)]


@pytest.mark.parametrize(
    ("side_road", "minutes"),
    [
        ([(3000, 0), (3000, 2000)], 5),  # A junction at no vertex.
        ([(3000, 4), (3000, 2000)], 5),  # It stops short,
        ([(3000, -4), (3000, 2000)], 5),  # or overshoots.
        ([(3000, -500), (3000, 2000)], 3 + 30),  # A bridge, so the site is reached on foot.
        ([(3000, 1000), (3000, 2000)], 3 + 30),  # A road that no vehicle gets to.
    ],
)
def test_roads_meet_at_ends_and_not_at_bridges(side_road, minutes):
    both = layer([shapely.MultiLineString([SOUTH_ROAD, side_road]), None], Speed=[60, None])
    for roads in (both, both.to_crs(4326), both.explode().force_3d(5).to_frame().assign(speed=60)):
        assert first_leg((3000, 2000), roads=roads)["minutes"] == pytest.approx(minutes, abs=0.02)


def test_a_base_is_not_stranded_on_its_own_driveway():
    roads = lines(SOUTH_ROAD, [(0, 60), (0, 100)])
    leg = first_leg((6000, 0), (0, 100), roads=roads, road_speed=60, speed=6)
    assert leg["minutes"] == pytest.approx(1 + 6)


def test_a_crew_walks_between_near_sites_but_not_from_one_bank_to_the_other():
    roads = lines([(0, 0), (9000, 0), (9000, 600), (0, 600)], kmh=[60])
    for *xy, km in [((1000, -3000), (1300, -3000), 0.3), ((1000, 100), (1000, 400), 16.9)]:
        survey = sites_at(*xy)
        survey = gn.schedule_visits(survey, CORNER + [9000, 300], roads=roads, road_speed="kmh")
        assert survey.routes["km"][1] == pytest.approx(km)


def test_a_walk_may_be_quicker_than_a_slow_track():
    leg = first_leg((3000, 100), roads=lines(SOUTH_ROAD), road_speed=2)
    assert leg["minutes"] == pytest.approx(np.hypot(3, 0.1) * 15)


@pytest.mark.parametrize(
    ("columns", "message"),
    [({}, "no column 'speed'"), ({"speed": [0]}, "is 0 in row 1"), ({"speed": [None]}, "missing")],
)
def test_roads_need_their_speeds(columns, message):
    with pytest.raises(gn.GeonmssError, match=message):
        first_leg((6000, 0), roads=lines(SOUTH_ROAD, **columns))
    leg = first_leg((6000, 0), roads=lines(SOUTH_ROAD, **columns), road_speed=40)
    assert leg["minutes"] == pytest.approx(9)


def test_a_boat_goes_round_the_land_within_the_day(tmp_path):
    frame, options = peninsula(np.random.default_rng(1), tmp_path)
    survey = gn.schedule_visits(drawn(frame, 30), **options, **DAY, effort=0.1)
    minutes = paces_along(survey.routes, options["travel_time"], 10)
    assert survey.routes["minutes"].tolist() == pytest.approx(minutes.tolist(), rel=0.005)
    check_schedule(survey, survey.routes["minutes"], **DAY)


@pytest.mark.parametrize("cells", [40, 450])  # The second is coarsened.
def test_a_thin_diagonal_wall_holds_and_its_one_gate_stays_open(tmp_path, cells):
    pace, size = np.where(np.eye(cells), np.nan, 10), 4000 / cells
    survey, base = sites_at((500, 1500), (1500, 700)), CORNER + [1500, 500]
    with pytest.warns(gn.GeonmssWarning, match="S1 cannot be visited.*empty cells"):
        gn.schedule_visits(survey, base, travel_time=pace_file(tmp_path / "a.tif", pace, size))
    pace[cells * 3 // 4, cells * 3 // 4] = 10
    path = pace_file(tmp_path / "b.tif", pace, size)
    routes = gn.schedule_visits(survey, base, travel_time=path).routes
    assert np.isfinite(paces_along(routes, path, size / 10)).all()
    assert routes["km"].sum() == pytest.approx(4 * np.hypot(1.5, 2.5), rel=0.15)


def test_a_track_one_cell_wide_is_kept_when_a_raster_is_coarsened(tmp_path):
    pace = np.full((450, 450), 30.0)
    pace[100] = 2
    leg = first_leg((4405, 1005), (5, 1005), travel_time=pace_file(tmp_path / "a.tif", pace, 10))
    assert leg["minutes"] == pytest.approx(4.4 * 2)


def test_sites_that_are_closer_than_the_cells_are_joined_directly(tmp_path):
    path = pace_file(tmp_path / "a.tif", np.array([[10, 20], [40, 30]]), 1000)
    survey = sites_at((900, 800), (950, 700), (1200, 1050), (850, 1100))
    routes = gn.schedule_visits(survey, CORNER + [800, 900], travel_time=path).routes
    assert (routes.count_coordinates() == 2).all()
    assert routes["minutes"].tolist() == pytest.approx(paces_along(routes, path, 0.1), rel=0.001)


def test_a_raster_in_degrees_is_measured_on_the_ground(tmp_path):
    pace = np.full((100, 100), 12, np.float32)
    pace[:70, 50] = np.nan
    path = raster(tmp_path / "a.tif", pace, Affine(0.002, 0, 14.95, 0, -0.002, 45.3), 4326)
    assert first_leg((0, 9000), travel_time=path)["minutes"] == pytest.approx(9 * 12, rel=0.05)
    routes = gn.schedule_visits(sites_at((6000, 5000)), CORNER, travel_time=path).routes
    assert routes["minutes"].tolist() == pytest.approx(paces_along(routes, path, 10), rel=0.01)


def test_a_rasters_doubtful_values_are_refused_with_their_remedy(tmp_path):
    pace = np.full((10, 10), 15.0)
    site, base = (950, 50), (50, 50)
    with pytest.raises(gn.GeonmssError, match="minutes per metre"):
        first_leg(site, base, travel_time=pace_file(tmp_path / "m.tif", pace / 1000, 100))
    pace[5] = 0
    path = pace_file(tmp_path / "zero.tif", pace, 100)
    with pytest.raises(gn.GeonmssError, match="zero.tif:nodata=0"):
        first_leg(site, base, travel_time=path)
    assert first_leg(site, base, travel_time=f"{path}:nodata=0")["minutes"] == pytest.approx(13.5)
    with pytest.raises(gn.GeonmssError, match="'Base' is on an empty cell"):
        first_leg(site, (50, 550), travel_time=f"{path}:nodata=0")


def test_input_past_a_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("geonmss.scheduling.raster.MOST_CELLS", 99)
    monkeypatch.setattr("geonmss.scheduling.roads.MOST_SEGMENTS", 1)
    with pytest.raises(gn.GeonmssError, match="100 cells.*Clip"):
        first_leg((9, 9), travel_time=pace_file(tmp_path / "a.tif", np.ones((10, 10)), 100))
    with pytest.raises(gn.GeonmssError, match="2 segments.*Clip"):
        first_leg((9, 9), roads=lines(SOUTH_ROAD, SOUTH_ROAD), road_speed=9)
    with pytest.raises(gn.GeonmssError, match="2,001 sites.*panels"):
        gn.schedule_visits(sites_at(*np.random.default_rng(1).random((2001, 2))), CORNER)
