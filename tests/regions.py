"""Made-up regions to travel in, and checks of a schedule that do not use its solver."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from rasterio import Affine

from tests.rasters import raster
from tests.worlds import CRS, SOUTH, WEST

CORNER, SIDE = np.array([WEST, SOUTH]), 40_000


def layer(shapes, **columns):
    """Shapes whose coordinates are metres from the regions' corner."""
    shapes = shapely.transform(np.asarray(shapes), lambda xy: xy + CORNER)
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=CRS)


def lines(*vertices, **columns):
    return layer([shapely.LineString(one) for one in vertices], **columns)


def pace_file(path, pace, cell, crs=CRS, **profile):
    """A raster of minutes per km, whose first row is the southern one. NaN is a barrier."""
    grid = Affine(cell, 0, WEST, 0, -cell, SOUTH + cell * len(pace))
    return raster(path, np.float32(pace[::-1]), grid, crs, **profile)


def open_ground(rng, folder=None, units=3000):
    """A frame, and the options of its day trips."""
    frame = layer(shapely.points(rng.random((units, 2)) * SIDE))
    return frame, {"base": CORNER + [17_000, 19_000], "speed": 12}


def few_bridges(rng, folder=None, units=3000, across=40):
    """A bent grid of lanes and main roads, with a river down its middle that has two bridges."""
    i, j = np.mgrid[:across, :across]
    xy = (np.dstack([i, j]) + 0.5 + rng.uniform(-0.3, 0.3, (across, across, 2))) * SIDE / across
    main = across // 5
    is_dry = (i[1:] != across // 2) | np.isin(j[1:], (main, 4 * main))
    ends = [np.stack([xy[:-1], xy[1:]], 2)[is_dry], np.stack([xy[:, :-1], xy[:, 1:]], 2)]
    is_main = np.r_[j[1:][is_dry], i[:, 1:].ravel()] % main == 0
    roads = shapely.linestrings(np.vstack([one.reshape(-1, 2, 2) for one in ends]))
    roads = layer(roads, speed=np.where(is_main, 50, rng.uniform(10, 25, len(roads))))
    return open_ground(rng, units=units)[0], {"base": CORNER + [17_000, 19_000], "roads": roads}


def peninsula(rng, folder, units=3000, across=400):
    """A sea with a long, thin peninsula and an island, on which a boat's speed varies."""
    y, x = (np.mgrid[:across, :across] + 0.5) / across
    pace = 3 + np.sin(7 * x) * np.cos(5 * y) + rng.uniform(0, 0.5, x.shape)
    is_land = (np.abs(x - 0.5 - 0.1 * np.sin(6 * y)) < 0.015) & (y < 0.75)
    is_land |= np.hypot(x - 0.2, y - 0.3) < 0.08
    pace[is_land] = np.nan
    xy = rng.random((units, 2)) * SIDE
    column, row = (xy * across / SIDE).astype(int).T
    frame = layer(shapely.points(xy[~is_land[row, column]]))
    path = pace_file(folder / "sea.tif", pace, SIDE / across)
    return frame, {"base": CORNER + [14_000, 26_000], "travel_time": path}


REGIONS = {
    "few bridges": few_bridges,
    # With lanes every 250 m and not every km, less of the travel is a walk that no order can save.
    "few bridges, dense roads": partial(few_bridges, across=159),
    "peninsula": peninsula,
    "open ground": open_ground,
}


def points_along(routes, step):
    """Points at most `step` apart on every leg, with the length and the leg of each."""
    xy, leg = shapely.get_coordinates(routes.segmentize(step).array, return_index=True)
    is_piece = leg[1:] == leg[:-1]
    middles, metres = (xy[1:] + xy[:-1]) / 2, np.hypot(*np.diff(xy, axis=0).T)
    return middles[is_piece], metres[is_piece], leg[1:][is_piece]


def check_schedule(survey, minutes, hours, minutes_per_site, names=None):
    """Every site is visited once, in unbroken trips that fit the day at these minutes per leg."""
    sites, routes = survey.sites.set_index("site_id"), survey.routes
    stops = routes.dropna(subset="site_id").set_index("site_id")
    names = sites.index[sites["role"] != "reserve"] if names is None else names
    assert sorted(stops.index) == sorted(names) == sorted(sites.index[sites["day"].notna()])
    slots = ["crew", "day", "visit"]
    assert (sites.loc[stops.index, slots] == stops[slots]).all(axis=None)
    ends = shapely.get_point(stops.geometry.array, -1)
    assert shapely.distance(ends, sites.geometry[stops.index].array).max() < 1e-3
    keys = [name for name in ("panel", "crew", "day") if name in routes]
    for _, legs in routes.assign(own=pd.Series(minutes).to_numpy()).groupby(keys):
        assert legs["visit"].tolist() == [*range(1, len(legs)), pd.NA]
        start, end = (shapely.get_point(legs.geometry.array, k) for k in (0, -1))
        assert shapely.distance(start, np.roll(end, 1)).max() < 1e-3
        assert legs["own"].sum() + minutes_per_site * (len(legs) - 1) <= 60 * hours + 1e-6
