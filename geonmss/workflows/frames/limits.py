"""Read the layers and distances that say where sites may not lie."""

import os
from numbers import Real
from typing import Any

import geopandas as gpd
import shapely
from pyproj import CRS

from geonmss.core.frames.rules import Limit, Limits
from geonmss.core.layers.source_layers import dimension_of
from geonmss.errors import GeonmssError, option, warn
from geonmss.io.formats import is_raster
from geonmss.io.read import read_result
from geonmss.workflows.frames.options import (
    FrameOptions,
    file_and_layer,
    several,
)

REMOVED = "removed"


def read_limits(options: FrameOptions, crs: CRS | None, mask_layer: str | None = None) -> Limits:
    """The options' layers and distances, checked. `crs` is the frame's."""
    within = None
    if options.within is not None:
        within = _limit(options.within, "the mask", 0.0, crs, mask_layer, "boundary")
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
            problem = f"The points and lines of {limit.name} have no area"
            remedy = f"Give a distance from them with {option(names[1])}."
            if dimension_of(limit.shapes) < 2:
                raise GeonmssError(f"{problem}. {remedy}")
            warn(f"{problem}, so only its polygons count. {remedy}")
    return tuple(limits)


def _limit(
    given: Any,
    name: str,
    distance: float,
    crs: CRS | None,
    layer: str | None = None,
    preferred: str | None = None,
) -> Limit:
    if isinstance(given, str | os.PathLike):
        path, named = file_and_layer(given)
        name = named or path.stem
        if named is None and is_raster(path):
            from geonmss.io.raster.outline import marked_ground

            given = marked_ground(path)
        else:
            try:
                given = read_result(path, preferred, layer=named or layer, assumed=crs)
            except GeonmssError as error:  # That option is the frame's own.
                advice = f"one with {option('layer')}", f"one, as in {path.name}:LAYER"
                raise GeonmssError(str(error).replace(*advice)) from None
    elif isinstance(given, shapely.Geometry):
        given = gpd.GeoSeries([given], crs=crs)
    if not isinstance(given, gpd.GeoDataFrame | gpd.GeoSeries):
        raise GeonmssError(f"Give a GeoDataFrame or a path as {name}, not {type(given).__name__}.")
    shapes = given.geometry[shapely.get_num_coordinates(given.geometry.array) > 0]
    if shapes.crs is None and crs is not None:
        warn(f"There is no CRS for {name}, so it is taken to be in {crs.name}.")
        shapes = shapes.set_crs(crs)
    if shapes.crs is not None and crs is None:
        raise GeonmssError(f"The frame has no CRS, and {name} has. Name it with {option('crs')}.")
    return Limit(name, shapes, distance)


def _metres(distance: object, name: str) -> float:
    if isinstance(distance, Real) and not isinstance(distance, bool) and 0 <= float(distance) < 1e7:
        return float(distance)
    raise GeonmssError(f"{option(name)} must be a distance in metres, 0 or more, not {distance!r}.")
