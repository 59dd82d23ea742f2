"""A survey's shapes and units as the plain, compact data that the field map's scripts draw."""

import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import cKDTree

from geonmss.engine.arrays import Floats, Ints
from geonmss.layers.crs import WGS84, Geometries, lon_lat, transformed

PALETTE = ("#1f77b4", "#2a9d55", "#d1495b", "#8e6bbf", "#d9a400", "#17a8b8", "#8c564b", "#e377c2")
# As many for the field map, where red stands for what was excluded.
COLOURS = ("#1f77b4", "#2a9d55", "#8e6bbf", "#d9a400", "#17a8b8", "#8a9a1b", "#5c6f82", "#b48ce0")
_NO_CLUSTER = "#8a8a8a"
# Budgets that keep the page small enough to mail, and quick on a phone.
MOST_UNITS = 30_000
_MOST_VERTICES = 30_000


def unwrap_longitudes(lon: Floats, centre: float) -> Floats:
    """Longitudes within 180° of `centre`, so that a frame across the date line stays whole."""
    return lon - 360 * np.round((lon - centre) / 360)


def area_features(
    shapes: gpd.GeoSeries, sites: Floats, properties: Sequence[dict[str, Any]] | None = None
) -> list[dict[str, Any]]:
    """GeoJSON features in degrees, simplified away from the `sites` until they fit the budget."""
    # Round a survey of the whole globe, a shape may reach past the rim of its plane.
    xy, row = shapely.get_coordinates(shapes.array, return_index=True)
    is_off = np.isin(
        range(len(shapes)), row[~np.isfinite(transformed(xy, shapes.crs, WGS84)).all(1)]
    )
    geometry = shapely.transform(
        np.asarray(shapes.mask(is_off, None).to_crs(WGS84).array),
        lambda xy: np.column_stack([unwrap_longitudes(xy[:, 0], sites[0, 0]), xy[:, 1]]).round(6),
    )
    if np.ptp(sites[:, 1]) > 90:  # There, one across the map's own edge would be a streak.
        west, _, east, _ = shapely.bounds(geometry).T
        geometry[east - west > 180] = None
    geometry = _within_budget(geometry, sites, may_join=properties is None)
    texts = shapely.to_geojson(geometry)
    return [
        {
            "type": "Feature",
            "properties": {} if properties is None else properties[row],
            "geometry": json.loads(texts[row]),
        }
        for row in np.flatnonzero(
            ~shapely.is_missing(geometry) & ~shapely.is_empty(geometry)
        ).tolist()
    ]


def _within_budget(geometry: Geometries, sites: Floats, may_join: bool) -> Geometries:
    """The shapes, simplified. Too many points or lines become one shape."""
    if shapely.get_num_coordinates(geometry).sum() <= _MOST_VERTICES:
        return geometry
    kind = shapely.get_dimensions(geometry)
    if kind.max() == 0:
        return np.array([shapely.multipoints(thinned(shapely.get_coordinates(geometry), 5_000))])
    if kind.max() == 1 and may_join:
        # Simplifying keeps both ends of each line, so a network's reaches are joined first.
        lines = shapely.get_parts(shapely.get_parts(geometry[kind == 1]))
        geometry = np.array([shapely.line_merge(shapely.multilinestrings(lines))])
    extent = np.ptp(shapely.total_bounds(geometry).reshape(2, 2), axis=0).max()
    for share in (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3):
        # Without topology kept, specks smaller than the tolerance drop out too.
        simpler = shapely.simplify(geometry, share * extent, preserve_topology=False)
        if shapely.get_num_coordinates(simpler).sum() <= _MOST_VERTICES:
            break
    return _exact_near(sites, geometry, simpler, share * extent)


def _exact_near(sites: Floats, exact: Geometries, simpler: Geometries, error: float) -> Geometries:
    """The simpler shapes, with the vertices near the sites put back.

    A site then lies on its river, and on the right side of an edge. No segment further than
    `error` from a site can have been moved across it.
    """
    parts, owner = shapely.get_parts(exact, return_index=True)
    rings, polygon = shapely.get_rings(parts, return_index=True)
    is_line = shapely.get_dimensions(parts) == 1
    paths = np.concatenate([rings, parts[is_line]])
    xy, path = shapely.get_coordinates(paths, return_index=True)
    middles, half = (xy[1:] + xy[:-1]) / 2, np.hypot(*np.diff(xy, axis=0).T) / 2
    gap = np.where(path[1:] == path[:-1], cKDTree(sites).query(middles)[0] - half, np.inf)
    # With very many sites, only the nearest segments fit the budget.
    reach = min(2 * error, np.partition(gap, most := min(_MOST_VERTICES, len(gap) - 1))[most])
    is_near = gap <= max(reach, 0)
    kept = np.append(is_near, False) | np.append(False, is_near)
    kept |= np.isin(xy @ [1, 1j], shapely.get_coordinates(simpler) @ [1, 1j])

    starts = np.searchsorted(path, np.arange(len(paths) + 1))
    pieces = [xy[a:b][kept[a:b]] for a, b in pairwise(starts)]
    shapes: list[list[Any]] = [[] for _ in exact]
    firsts = np.searchsorted(polygon, np.arange(len(parts) + 1))
    for part, (a, b) in enumerate(pairwise(firsts)):
        if a < b and len(pieces[a]) > 3:
            holes = [hole for hole in pieces[a + 1 : b] if len(hole) > 3]
            shapes[owner[part]].append(shapely.Polygon(pieces[a], holes))
    for part, piece in zip(np.flatnonzero(is_line).tolist(), pieces[len(rings) :], strict=True):
        if len(piece) > 1:
            shapes[owner[part]].append(shapely.LineString(piece))
    return np.array([_gathered(own, old) for own, old in zip(shapes, simpler, strict=True)])


def _gathered(parts: list[Any], otherwise: Any) -> Any:
    kinds = {part.geom_type for part in parts}
    if len(kinds) != 1:
        return otherwise
    return (shapely.MultiPolygon if kinds == {"Polygon"} else shapely.MultiLineString)(parts)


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
    share = f"{len(rows):,} of " if len(rows) < len(frame) else ""
    lon, lat = lon_lat(frame.geometry.iloc[rows])
    known = np.isfinite(lon)
    return {
        "name": f"Frame units ({share}{len(frame):,})",
        "lon": unwrap_longitudes(lon[known], centre).round(6).tolist(),
        "lat": lat[known].round(6).tolist(),
        "colour": (colours[rows][known] + 1).tolist(),
        "palette": [_NO_CLUSTER, *COLOURS],
    }
