"""A survey's layers as the plain, compact data that field_map.js draws."""

import datetime
import json
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from geonmss.core.layers import schema
from geonmss.core.layers.crs import WGS84, Geometries, lon_lat
from geonmss.core.layers.symbols import SYMBOLS, order_values
from geonmss.engine.arrays import Floats, Ints

PALETTE = ("#1f77b4", "#2a9d55", "#d1495b", "#8e6bbf", "#d9a400", "#17a8b8", "#8c564b", "#e377c2")
_NO_CLUSTER = "#8a8a8a"
# Budgets that keep the page small enough to mail, and quick on a phone.
MOST_UNITS = 30_000
_MOST_VERTICES = 30_000
_LONGEST_TEXT = 1_000


def near(lon: Floats, centre: float) -> Floats:
    """Longitudes within 180° of `centre`, so that a frame across the date line stays whole."""
    return lon - 360 * np.round((lon - centre) / 360)


def as_text(value: object) -> str:
    """An attribute as a person would write it."""
    if isinstance(value, bytes | bytearray | memoryview):
        return f"({len(value):,} bytes)"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value, precision=12, fractional=False, trim="-")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    text = str(value)
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def site_records(
    sites: gpd.GeoDataFrame, lon: Floats, lat: Floats, columns: list[Any]
) -> list[dict[str, Any]]:
    """The name, role, position, order and popup values of each site."""

    def texts(name: Any) -> list[str]:
        if name not in sites.columns:
            return [""] * len(sites)
        return [as_text(value) for value in sites[name].array]

    values = [texts(name) for name in columns]
    order = order_values(sites)
    labels = zip(texts(schema.SITE_ID), texts(schema.ROLE), texts(schema.REPLACES), strict=True)
    return [
        {
            "id": name or str(row + 1),
            schema.ROLE: role if name and role in SYMBOLS else schema.BASE_ROLE,
            schema.REPLACES: replaces,
            "at": [round(float(lat[row]), 6), round(float(lon[row]), 6)],
            "values": [column[row] for column in values],
            "order": order[row][0],
            "panel": order[row][1],
        }
        for row, (name, role, replaces) in enumerate(labels)
    ]


def area_features(
    shapes: gpd.GeoSeries, centre: float, colours: Ints | None = None
) -> list[dict[str, Any]]:
    """GeoJSON features in degrees, simplified until they fit the budget."""
    geometry = shapely.transform(
        np.asarray(shapes.to_crs(WGS84).array),
        lambda xy: np.column_stack([near(xy[:, 0], centre), xy[:, 1]]).round(6),
    )
    geometry = _within_budget(geometry)
    texts = shapely.to_geojson(geometry)
    return [
        {
            "type": "Feature",
            "properties": {} if colours is None else {"colour": PALETTE[colours[row]]},
            "geometry": json.loads(texts[row]),
        }
        for row in np.flatnonzero(~shapely.is_missing(geometry) & ~shapely.is_empty(geometry))
    ]


def _within_budget(geometry: Geometries) -> Geometries:
    """The shapes, simplified. Too many points or lines become one shape."""
    if shapely.get_num_coordinates(geometry).sum() <= _MOST_VERTICES:
        return geometry
    kind = shapely.get_dimensions(geometry)
    if kind.max() == 0:
        return np.array([shapely.multipoints(thinned(shapely.get_coordinates(geometry), 5_000))])
    if kind.max() == 1:
        # Simplifying keeps both ends of each line, so a network's reaches are joined first.
        lines = shapely.get_parts(shapely.get_parts(geometry[kind == 1]))
        geometry = np.array([shapely.line_merge(shapely.multilinestrings(lines))])
    extent = np.ptp(shapely.total_bounds(geometry).reshape(2, 2), axis=0).max()
    for share in (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3):
        # Without topology kept, specks smaller than the tolerance drop out too.
        simpler = shapely.simplify(geometry, share * extent, preserve_topology=False)
        if shapely.get_num_coordinates(simpler).sum() <= _MOST_VERTICES:
            break
    return simpler


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """At most so many rows. They are taken at random, since every k-th of a grid makes stripes."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def distinct_colours(xy: Floats) -> Ints:
    """A place in the palette for each point, unlike those of its nearest neighbours."""
    colours = np.full(len(xy), -1)
    neighbours = cKDTree(xy).query(xy, k=list(range(1, min(len(xy), 16) + 1)))[1]
    for point, nearest in enumerate(neighbours):
        taken = [colour for colour in dict.fromkeys(colours[nearest].tolist()) if colour >= 0]
        free = [colour for colour in range(len(PALETTE)) if colour not in taken]
        colours[point] = free[0] if free else taken[-1]
    return colours


def unit_dots(frame: gpd.GeoDataFrame, colours: Ints, centre: float) -> dict[str, Any]:
    """The frame's units, or a share of them. A colour of -1 is a unit in no cluster."""
    rows = thinned(np.arange(len(frame)), MOST_UNITS)
    share = f"{len(rows):,} of " * (len(rows) < len(frame))
    lon, lat = lon_lat(frame.geometry.iloc[rows])
    known = np.isfinite(lon)
    return {
        "name": f"Frame units ({share}{len(frame):,})",
        "lon": near(lon[known], centre).round(6).tolist(),
        "lat": lat[known].round(6).tolist(),
        "colour": (colours[rows][known] + 1).tolist(),
        "palette": [_NO_CLUSTER, *PALETTE],
    }
