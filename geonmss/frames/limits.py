"""Read the layers and distances that say where sites may not lie."""

import os
from numbers import Real
from typing import Any

import geopandas as gpd
import shapely
from pyproj import CRS

from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError, note, option, silenced, warn
from geonmss.frames.rules import Limit, Limits
from geonmss.io.formats import existing_path, is_raster
from geonmss.io.read import read_result
from geonmss.layers.crs import is_local
from geonmss.layers.geometry import dimension_of
from geonmss.options.flag_values import several
from geonmss.options.frames import FrameOptions
from geonmss.options.paths import RasterSettings, file_and_layer

REMOVED = "removed"


def read_limits(options: FrameOptions, crs: CRS | None) -> Limits:
    """The options' layers and distances, checked. `crs` is the frame's."""
    within = None
    if options.within is not None:
        within = _limit(options.within, "the mask", 0.0, crs, "boundary")
        if dimension_of(within.shapes) < 2:
            raise GeonmssError("The mask has no polygons. Give the study area, or leave it out.")
    return Limits(
        within,
        _metres(options.edge or 0, "edge"),
        _each(options.exclude, options.buffer, ("exclude", "buffer"), "excluded", crs),
        _each(options.near, options.reach, ("near", "reach"), "access", crs),
    )


def _each(
    layers: Any, distances: Any, names: tuple[str, str], label: str, crs: CRS | None
) -> tuple[Limit, ...]:
    layers, distances = several(layers), [_metres(d, names[1]) for d in several(distances)]
    if distances and not layers:
        raise GeonmssError(f"{option(names[1])} needs {option(names[0])}, a layer to measure from.")
    if layers and not distances and names[1] == "reach":
        raise GeonmssError(f"{option('near')} needs {option('reach')}, a distance in metres.")
    if len(distances) <= 1:
        distances = (distances or [0.0]) * len(layers)
    if len(distances) != len(layers):
        raise GeonmssError(
            f"Give {option(names[1])} one distance, or one for each layer of {option(names[0])} "
            f"({len(layers)}), not {len(distances)}."
        )
    limits = []
    for number, (layer, distance) in enumerate(zip(layers, distances, strict=True), start=1):
        name = f"{label} layer {number}" if len(layers) > 1 else f"the {label} layer"
        limits.append(limit := _limit(layer, name, distance, crs))
        if not distance and shapely.get_dimensions(limit.shapes.array).min(initial=2) < 2:
            raise GeonmssError(
                f"The points and lines of {limit.name} have no area. Give a distance from them "
                f"with {option(names[1])}, or drop them."
            )
    return tuple(limits)


def _limit(
    given: Any,
    name: str,
    distance: float,
    crs: CRS | None,
    preferred: str | None = None,
) -> Limit:
    if isinstance(given, str | os.PathLike):
        path, named = file_and_layer(given)
        name, settings = named or path.stem, RasterSettings.parse(given)
        named = named or settings.layer
        if is_raster(path, named):
            limit = _raster_limit(settings, distance, crs)
            if preferred is None:
                return limit
            name, given = limit.name, _whole_ground(settings)
        elif settings != RasterSettings(path, settings.name, layer=settings.layer, is_extra=True):
            raise GeonmssError(
                f"{existing_path(path).name} is not a raster, so it takes no settings. Give "
                f"{path.name}, or {path.name}:LAYER."
            )
        else:
            try:
                given = read_result(path, preferred, layer=named, assumed=crs)
            except GeonmssError as error:  # That option is the frame's own.
                advice = f"one with {option('layer')}", f"one, as in {path.name}:LAYER"
                raise GeonmssError(str(error).replace(*advice)) from None
    elif isinstance(given, shapely.Geometry):
        given = gpd.GeoSeries([given], crs=crs)
    if not isinstance(given, gpd.GeoDataFrame | gpd.GeoSeries):
        raise GeonmssError(f"Give a GeoDataFrame or a path as {name}, not {type(given).__name__}.")
    shapes = given.geometry[shapely.get_num_coordinates(given.geometry.array) > 0]
    has_own_crs = shapes.crs is not None or crs is None
    return Limit(name, _shared_crs(shapes, name, crs), distance, has_own_crs=has_own_crs)


def _raster_limit(settings: RasterSettings, distance: float, crs: CRS | None) -> Limit:
    """A raster's marked cells, of which only those near the frame will be read."""
    from geonmss.frames.raster_cells import marked_ground, window_over
    from geonmss.io.raster import open_band

    chosen = [str(x) for x in (settings.name, settings.layer, settings.band) if x is not None]
    words = [f"{settings.path.stem} band {x}" if x.isdigit() else x for x in chosen[-1:]]
    name = " ".join([*(words or [settings.path.stem]), settings.threshold]).strip()

    def read(bounds: Floats, bounds_crs: CRS | None) -> gpd.GeoSeries:
        with open_band(settings) as band:
            band.crs = _shared_crs(gpd.GeoSeries(crs=band.crs), name, crs).crs
            if (window := window_over(band, bounds, bounds_crs)) is not None:
                return marked_ground(band, window)
        with silenced(), open_band(settings) as band:
            advice = band.misplaced_advice()
        warn(f"No part of {name} is near the frame, so it has no effect there. {advice}")
        return gpd.GeoSeries(crs=bounds_crs)

    return Limit(name, gpd.GeoSeries(crs=crs), distance, read)


def _whole_ground(settings: RasterSettings) -> gpd.GeoSeries:
    from geonmss.frames.raster_cells import marked_ground
    from geonmss.io.raster import open_band

    with open_band(settings) as band:
        return marked_ground(band, is_mask=True)


def _shared_crs(shapes: gpd.GeoSeries, name: str, crs: CRS | None) -> gpd.GeoSeries:
    """The shapes, in the frame's CRS if they name none."""
    if shapes.crs is None and crs is not None:
        note(f"There is no CRS for {name}, so it is taken to be in {crs.name}.")
        return shapes.set_crs(crs)
    if is_local(crs) and not is_local(shapes.crs):
        raise GeonmssError(f"The frame has no CRS, and {name} has. Name it with {option('crs')}.")
    return shapes


def _metres(distance: object, name: str) -> float:
    if isinstance(distance, Real) and not isinstance(distance, bool) and 0 <= float(distance) < 1e7:
        return float(distance)
    raise GeonmssError(f"{option(name)} must be a distance in metres, 0 or more, not {distance!r}.")
