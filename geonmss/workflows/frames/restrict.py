"""Restrict a frame by layers or files."""

import os

import geopandas as gpd

from geonmss.core.frames.removal import in_turn
from geonmss.core.frames.restrict import remaining, restrict_source, restrict_units
from geonmss.core.frames.source import Source
from geonmss.core.layers.source_layers import dimension_of, single_points
from geonmss.core.layers.strays import without_strays
from geonmss.core.layers.units import require_layer
from geonmss.io.formats import FilePath, is_raster
from geonmss.io.read import read_result
from geonmss.workflows.frames.limits import REMOVED, read_limits
from geonmss.workflows.frames.options import (
    FrameOptions,
    Layer,
    Layers,
    Metres,
)
from geonmss.workflows.frames.source import load_frame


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
