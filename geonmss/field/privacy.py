"""What may leave the office: the one list of the columns and shapes that a crew's files carry.

A frame may hold names, phone numbers or health data, and its undrawn units may be people's homes.
So a file carries what is listed here and what the user names, and nothing else.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.field.route import is_scheduled
from geonmss.frames.candidates import LENGTH, LINE_GAP, TRANSECT
from geonmss.frames.outline import frame_outline, width
from geonmss.layers import schema
from geonmss.layers.columns import require_column
from geonmss.layers.composites import has_composites
from geonmss.layers.design_columns import (
    PLOT_AREA,
    PLOT_ID,
    PLOT_SHARE,
    SUBPLOT,
    SUBPLOT_AREAS,
    is_second_stage,
)
from geonmss.layers.locations import Units
from geonmss.layers.measure import declared_measurements
from geonmss.layers.symbols import REASON, order_columns
from geonmss.options.flag_values import column_names

Layers = Mapping[str, gpd.GeoDataFrame]

# To find a site and its reserves. `unit_id` is only a row number, by which results are checked.
_FOR_THE_CREW = (
    schema.SITE_ID,
    schema.ROLE,
    schema.REPLACES,
    schema.RESERVE,
    schema.LON,
    schema.LAT,
    schema.UNIT_ID,
    schema.LEGACY_ID,
)
# Only the sheet has these, so that it can go straight into an estimate. A stratum may be a private
# class, and a probability shows a unit's size.
FOR_ESTIMATES = (
    schema.STRATUM,
    schema.CLUSTER,
    schema.ADDED_IN,
    schema.UNIT_SIZE,
    schema.STAGE_PROB,
    schema.INCL_PROB,
    schema.WEIGHT,
    schema.LEGACY_WEIGHT,
    schema.NAMES_USED,
    *schema.STAGE_COLUMNS[1:],
    schema.DRAWN_BY,
)
_SHAPE_COLUMNS = {
    "boundary": (),
    "lines": (),
    "excluded": (REASON,),
    schema.ROUTES: (
        schema.PANEL,
        *schema.SCHEDULE_COLUMNS,
        schema.SITE_ID,
        schema.BASE,
        schema.MINUTES,
        schema.KM,
    ),
    "plots": (
        *(PLOT_ID, schema.SITE_ID, SUBPLOT, schema.ROLE),
        *(PLOT_AREA, PLOT_SHARE, schema.LON, schema.LAT),
    ),
}
# An outline is drawn on a grid with at most so many cells across, each at least so many metres.
_OUTLINE_CELLS, _SMALLEST_CELL = 40, 100


def named_columns(sites: pd.DataFrame, names: str | Sequence[str] | None) -> list[Any]:
    """The columns that the user named. Their own Zone has become Zone_orig in a design."""
    renamed = {str(name).removesuffix("_orig"): name for name in sites.columns}
    found = [
        name if name in sites.columns else renamed.get(name, name)
        for name in column_names(names, sites.columns)
    ]
    for name in found:
        require_column(sites, name, "a column for the crew")
    return found


def crew_sites(sites: gpd.GeoDataFrame, named: Sequence[Any] = ()) -> gpd.GeoDataFrame:
    """The sites with the columns that a crew and an estimate need, and the `named` ones."""
    kept = {*_FOR_THE_CREW, *FOR_ESTIMATES, *named}
    # A design leaves the following names to the user's own columns, unless it uses them itself.
    if ordered := order_columns(sites):
        kept |= {*ordered, schema.N_RANDOM, schema.N_SITES}
    if is_scheduled(sites):
        kept |= set(schema.SCHEDULE_COLUMNS)
    if declared_measurements(sites):
        kept.add(schema.MEASURES)
    if has_composites(sites):
        kept.add(schema.COMPOSITE)
    if is_second_stage(sites):
        kept.add(schema.PSU)
    if schema.RANK in sites.columns and schema.SLOTS not in sites.columns:
        kept.add(schema.RANK)  # It tells an estimate that the design was nms or gms.
    for group in ((PLOT_SHARE, PLOT_AREA, SUBPLOT_AREAS), (LINE_GAP, TRANSECT, LENGTH, PLOT_AREA)):
        if group[0] in sites.columns:
            kept |= set(group)
    return _with_only(sites, kept)


def without_design(sheet: gpd.GeoDataFrame, named: Sequence[Any]) -> gpd.GeoDataFrame:
    """A field sheet's rows for a phone or a GPS, from which no estimate is made directly."""
    return _with_only(sheet, {*sheet.columns} - {*FOR_ESTIMATES} | {*named})


def crew_shapes(layers: Layers, show_units: bool) -> dict[str, gpd.GeoDataFrame]:
    """The survey's other layers that a crew is shown, without their sources' attributes."""
    shapes = {
        name: _with_only(layers[name], set(columns))
        for name, columns in _SHAPE_COLUMNS.items()
        if name in layers
    }
    if "excluded" in shapes and not show_units:
        shapes["excluded"] = excluded_ground(shapes["excluded"], layers["sites"])
    return shapes


def excluded_ground(excluded: gpd.GeoDataFrame, sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """What was cut from an area or a network. Shapes of the sites' own kind are undrawn units."""
    kinds = shapely.get_dimensions(sites.geometry.array)
    return excluded[~np.isin(shapely.get_dimensions(excluded.geometry.array), kinds)]


def rough_outline(units: Units) -> shapely.Geometry:
    """A polygon in metres round the grid cells that hold units, which shows no unit's position."""
    xy = shapely.get_coordinates(units.plane.project(units.frame.geometry[units.located]))
    doublings = np.ceil(np.log2(max(width(xy) / (_OUTLINE_CELLS * _SMALLEST_CELL), 1)))
    cell = _SMALLEST_CELL * 2**doublings
    corners = pd.DataFrame(xy // cell).drop_duplicates().to_numpy()
    centres = (corners + 0.5) * cell
    points = gpd.GeoDataFrame(geometry=shapely.points(centres))
    cells = Units(points, centres, np.ones(len(centres), bool), units.plane)
    return frame_outline(cells).buffer(0.75 * cell, quad_segs=4)


def _with_only(layer: gpd.GeoDataFrame, kept: set[Any]) -> gpd.GeoDataFrame:
    geometry = layer.active_geometry_name
    return layer[[name for name in layer.columns if name in kept or name == geometry]]
