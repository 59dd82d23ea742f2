"""Restrict a frame by layers or files."""

import os
from numbers import Real
from typing import Any

import geopandas as gpd
import shapely
from pyproj import CRS

from geonmss.core.frames.removal import in_turn
from geonmss.core.frames.restrict import remaining, restrict_source, restrict_units
from geonmss.core.frames.rules import Limit, Limits
from geonmss.core.frames.source import Source
from geonmss.core.layers.source_layers import dimension_of, single_points
from geonmss.core.layers.strays import without_strays
from geonmss.core.layers.units import require_layer
from geonmss.errors import GeonmssError, option, warn
from geonmss.io.formats import FilePath, is_raster
from geonmss.io.read import read_result
from geonmss.workflows.frame_options import (
    FrameOptions,
    Layer,
    Layers,
    Metres,
    file_and_layer,
    several,
)

REMOVED = "removed"


def restrict_frame(
    frame: gpd.GeoDataFrame | FilePath,
    *,
    within: Layer | None = None,
    exclude: Layers | None = None,
    buffer: Metres | None = None,
    edge: float | None = None,
    near: Layers | None = None,
    reach: Metres | None = None,
    whole_units: bool = False,
) -> gpd.GeoDataFrame:
    """Take out of a frame what cannot be surveyed. Estimates will not cover what goes.

    Points stay or go. Lines and polygons are cut, ready for `frame_from_lines` and
    `frame_from_polygons`. Each layer may be in any CRS, and may be a GeoDataFrame, a shapely
    geometry in the frame's CRS, or a path such as ``"roads.shp"`` or ``"base.gpkg:roads"``.
    A raster stands for its cells that are not 0. Distances are in metres, whatever the CRS.

    Parameters
    ----------
    frame : GeoDataFrame, str or Path
        Points, lines or polygons, or a file of these. A raster gives a point for each cell.
    within : layer, optional
        Keep only what is in these polygons.
    exclude : layer or list of layers, optional
        Leave out what these cover.
    buffer : float or list of float, optional
        Also leave out what is this close to `exclude`: one distance, or one for each layer.
    edge : float, optional
        Stay this far inside the study area: `within`, and the frame's own polygons. The seams
        between polygons are not edges.
    near : layer or list of layers, optional
        Keep only what is within `reach` of any of these, such as roads.
    reach : float or list of float, optional
        That distance: one, or one for each layer.
    whole_units : bool
        Keep or drop each row whole, judged by its one point: inside a polygon, or halfway along
        a line.

    Returns
    -------
    GeoDataFrame
        What is left, with the frame's columns, index and CRS. ``attrs["removed"]`` lists what
        went: `reason`, `amount`, its `unit` (m², m or units), and its `share` of the frame.

    Examples
    --------
    >>> import geopandas as gpd, shapely
    >>> field = gpd.GeoSeries([shapely.box(500_000, 0, 500_300, 200)], crs=32632)
    >>> track = shapely.LineString([(500_100, 0), (500_100, 200)])
    >>> left = restrict_frame(field, exclude=track, buffer=15)
    >>> float(left.area.sum()), left.attrs["removed"][0]["share"]
    (54000.0, 0.1)
    """
    options = FrameOptions(
        within=within, exclude=exclude, buffer=buffer, edge=edge, near=near, reach=reach
    )
    if isinstance(frame, str | os.PathLike) and is_raster(frame):
        from geonmss.workflows.source import load_frame

        loaded = load_frame(frame, options)
        loaded.frame.attrs[REMOVED] = list(loaded.removed)
        return loaded.frame
    layer = read_result(frame, None) if isinstance(frame, str | os.PathLike) else frame
    layer = require_layer(layer)
    earlier, limits = layer.attrs.get(REMOVED, ()), read_limits(options, layer.crs)
    if not limits:
        return layer.copy()
    if whole_units or not (dimension := dimension_of(layer)):
        layer = without_strays(layer)
        layer = layer if whole_units else single_points(layer)
        kept, removal = restrict_units(layer, limits)
        result = layer[kept].copy()
    else:
        source = Source(layer, dimension, quiet=True)
        removal = restrict_source(source, limits)
        result = remaining(source)
    result.attrs[REMOVED] = list(in_turn(earlier, removal.rows))
    return result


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
