"""Where the day trips start: a point layer, its file, or bare coordinates."""

import os
import re
from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError, collecting_notes, option
from geonmss.io.formats import existing_path
from geonmss.io.read import parse_crs, read_result
from geonmss.io.record import read_record
from geonmss.layers.columns import first_rows, texts
from geonmss.layers.crs import WGS84, Plane, is_local
from geonmss.layers.geometry import dimension_of, single_points
from geonmss.layers.locations import require_layer
from geonmss.options.declare import is_number
from geonmss.options.paths import file_and_layer

MOST_BASES = 50
# Bare coordinates are read in the CRS that puts them within so many metres of a site.
_NEAR = 150_000
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# QGIS writes a point with its CRS in brackets.
_TYPED = re.compile(
    rf"\s*(?:(?P<name>.+?)\s*=\s*)?(?P<x>{_NUMBER})\s*[, ]\s*(?P<y>{_NUMBER})"
    r"\s*(?:\[(?P<crs>.*)\])?\s*"
)


def is_typed(given: object) -> bool:
    """Whether a base is given as the text of its coordinates, and not as a file."""
    return isinstance(given, str) and _TYPED.fullmatch(given) is not None


def listed_bases(given: Any) -> list[Any]:
    """Each layer or file as it is, and each bare point as the text that a command takes."""
    if isinstance(given, Mapping):
        return [f"{name}={_as_text(point)}" for name, point in given.items()]
    is_several = isinstance(given, list | tuple | np.ndarray) and not any(map(is_number, given))
    return [
        one
        if isinstance(one, str | os.PathLike | gpd.GeoDataFrame | gpd.GeoSeries)
        else _as_text(one)
        for one in (given if is_several else [given])
    ]


def _as_text(point: Any) -> str:
    if isinstance(point, shapely.Point) and not point.is_empty:
        point = point.x, point.y
    if is_typed(point):
        return str(point)
    is_pair = isinstance(point, list | tuple | np.ndarray) and len(point) == 2
    if not is_pair or not all(map(is_number, point)):
        raise GeonmssError(
            f"{option('base')} takes a point layer, its file, or coordinates such as (5.7, 50.9)."
        )
    return ",".join(repr(float(number)).removesuffix(".0") for number in point)


def read_bases(given: Any, plane: Plane, sites: Floats) -> tuple[list[str], Floats]:
    """The bases' names, and their positions in the plane, where `sites` are."""
    names: list[str] = []
    places = [np.empty((0, 2))]
    for one in listed_bases(given):
        own, xy = _from_text(one, plane, sites) if is_typed(one) else _from_layer(one, plane, sites)
        names += own
        places.append(xy)
    if not 0 < len(names) <= MOST_BASES:
        raise GeonmssError(f"{option('base')} has {len(names):,} points. Give 1 to {MOST_BASES}.")
    numbered = [f"{name or 'Base'} {k}" for k, name in enumerate(names, 1)]
    names = [name or "Base" for name in names]
    names = [n if names.count(n) == 1 else other for n, other in zip(names, numbered, strict=True)]
    xy = np.vstack(places)
    if (lost := ~np.isfinite(xy).all(axis=1)).any():
        raise GeonmssError(f"{names[lost.argmax()]!r} is nowhere near the sites. Check its CRS.")
    return names, xy


def _from_text(text: str, plane: Plane, sites: Floats) -> tuple[list[str], Floats]:
    parts = _TYPED.fullmatch(text)
    assert parts is not None
    xy, name = np.array([[float(parts["x"]), float(parts["y"])]]), parts["name"] or ""
    if parts["crs"] and not is_local(plane.output_crs):
        return [name], plane.points_from(xy, parse_crs(parts["crs"]))
    return [name], _bare(xy, plane, sites)


def saved_schedule(given: object) -> dict[str, Any] | None:
    """The record of a schedule, if this is the whole file of a scheduled survey."""
    if not isinstance(given, str | os.PathLike) or file_and_layer(given)[1] is not None:
        return None
    return (read_record(existing_path(given)) or {}).get("schedule")


def _from_layer(given: Any, plane: Plane, sites: Floats) -> tuple[list[str], Floats]:
    if schedule := saved_schedule(given):
        crs, places = read_result(given, "sites").crs, shapely.points(schedule["base_places"])
        given = gpd.GeoDataFrame({"name": schedule["bases"]}, geometry=places, crs=crs)
    layer = open_travel_layer(given, "base", plane)
    if dimension_of(layer):
        raise GeonmssError(f"{option('base')} has lines or polygons. Give a point for each base.")
    if (lost := (layer.geometry.isna() | layer.is_empty).to_numpy()).any():
        raise GeonmssError(f"The base in {first_rows(layer, lost)} has no position. Drop that row.")
    layer = single_points(layer)
    named = [column for column in layer.columns if str(column).lower() == "name"]
    names = texts(layer[named[0]]).tolist() if named else [""] * len(layer)
    xy = shapely.get_coordinates(layer.geometry.array)
    if is_local(layer.crs):
        return names, _bare(xy, plane, sites)
    return names, plane.points_from(xy, layer.crs)


def open_travel_layer(given: object, name: str, plane: Plane) -> gpd.GeoDataFrame:
    """The layer of the argument `name`. If it has no CRS, its reader decides on one."""
    if isinstance(given, str | os.PathLike):
        path, inner = file_and_layer(given)
        try:
            with collecting_notes():
                given = read_result(path, name, layer=inner)
        except GeonmssError as error:
            advice = f"one with {option('layer')}", f"one, as in {path.name}:LAYER"
            raise GeonmssError(str(error).replace(*advice)) from None
    layer = require_layer(given, f"{name} layer")
    if not is_local(layer.crs):
        require_shared_crs(plane, option(name))
    return layer


def require_shared_crs(plane: Plane, name: str) -> None:
    """Refuse to relate a layer that has a place on the Earth to sites that have none."""
    if is_local(plane.output_crs):
        raise GeonmssError(
            f"{name} has a CRS, and the sites have none. Make the survey with {option('crs')}."
        )


def _bare(xy: Floats, plane: Plane, sites: Floats) -> Floats:
    """Coordinates in the sites' CRS, or as longitude and latitude: whichever puts them nearby."""
    own, crs = plane.project_points(xy), plane.output_crs
    if crs is None or is_local(crs):
        return own
    if np.abs(xy).max() > 360:
        if crs.is_geographic:
            raise GeonmssError(
                "The sites are in degrees, and the base is not. Give its longitude and latitude, "
                "or a point layer with a CRS."
            )
        return own

    def is_near(points: Floats) -> bool:
        return bool(np.abs(points[0] - sites).max(axis=1).min() < _NEAR)

    degrees, (x, y) = plane.points_from(xy, WGS84), xy[0]
    typed = f"{x:.10g},{y:.10g}"
    if is_near(degrees) and is_near(own) and not crs.is_geographic:
        raise GeonmssError(
            f"The base at {typed} may be in degrees or in {crs.name}. Give it as a point layer, "
            f"or with its CRS, as in {option('base', f'{typed} [EPSG:4326]')}."
        )
    if is_near(own):
        return own
    if not is_near(degrees) and is_near(plane.points_from(xy[:, ::-1], WGS84)):
        raise GeonmssError(
            f"The base at {typed} seems to have its latitude first. Give the longitude first, as "
            f"in {option('base', f'{y:.10g},{x:.10g}')}."
        )
    return degrees
