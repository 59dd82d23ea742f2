"""The area or length that each site stands for, where the sheet does not say."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.core.estimation.design_link import Link
from geonmss.core.estimation.stages import is_design_of_areas
from geonmss.core.estimation.units import check_named_columns, dimension_of, value_unit
from geonmss.core.field.sheet_values import optional_points
from geonmss.core.frames.source import Source
from geonmss.core.layers import schema
from geonmss.core.layers.cells import RESTORE, optional_numbers
from geonmss.core.plots.columns import PLOT_AREA
from geonmss.core.reader.tidy import with_own_names
from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError, silenced
from geonmss.estimate_options import EstimateOptions

_PROBES = 9


def with_sizes(
    sites: pd.DataFrame, column: Any, options: EstimateOptions
) -> tuple[pd.DataFrame, EstimateOptions]:
    """The sites and the design with the `unit_size` that this column's total needs."""
    sheet = with_own_names(sites)
    check_named_columns(sheet, options.values_per)
    dimension, design = None, options.design
    if options.weight is None and column is not None:
        dimension = dimension_of(value_unit(sheet, column, options.values_per))
    if isinstance(design, gpd.GeoDataFrame) and not is_design_of_areas(sites, options):
        design = _with_shape_sizes(design, dimension)
        sites = _completed_from(design, sites, sizes=options.weight is None)
    return _with_shape_sizes(sites, dimension), replace(options, design=design)


def _with_shape_sizes(layer: pd.DataFrame, dimension: int | None) -> pd.DataFrame:
    """Whole polygons or lines with their own size as `unit_size`, for values per area or length."""
    if dimension is None or schema.UNIT_SIZE in layer.columns:
        return layer
    if _shape_dimension(layer) == dimension:
        with silenced():
            return layer.assign(**{schema.UNIT_SIZE: Source(layer, dimension, quiet=True).measure})
    if dimension == 1 and {"transect", "length"} <= set(layer.columns):
        return layer.assign(**{schema.UNIT_SIZE: layer["length"]})
    return layer


def _completed_from(design: gpd.GeoDataFrame, sites: pd.DataFrame, sizes: bool) -> pd.DataFrame:
    """The sites with what a spreadsheet has lost and the design still has: places and `sizes`."""
    sheet = with_own_names(sites)
    lacks_size = sizes and schema.UNIT_SIZE in design.columns.difference(sheet.columns)
    ids = pd.Index(optional_numbers(design, schema.UNIT_ID))
    row = np.full(len(sheet), -1)
    if schema.UNIT_ID in sheet.columns and ids.is_unique:
        row = ids.get_indexer(pd.Index(optional_numbers(sheet, schema.UNIT_ID)))
    if lacks_size:
        sites = sites.assign(**{schema.UNIT_SIZE: _sizes(design, row)})
    if (row >= 0).all() and optional_points(sheet) is None:
        places = design.geometry.iloc[row].set_axis(sites.index)
        sites = gpd.GeoDataFrame(sites.assign(_place=places), geometry="_place")
    return sites


def size_dimension(sheet: pd.DataFrame, link: Link | None) -> int | None:
    """2 if `unit_size` is an area and 1 if it is a length. None if nothing shows which."""
    if schema.UNIT_SIZE not in sheet.columns:
        return None
    if PLOT_AREA in sheet.columns or schema.STAGE_PROB in sheet.columns:
        return 2
    if link is None:
        return _shape_dimension(sheet)
    return _shape_dimension(link.design) or _candidate_dimension(link)


def _sizes(design: gpd.GeoDataFrame, row: np.ndarray) -> Floats:
    size = optional_numbers(design, schema.UNIT_SIZE)
    if (row >= 0).any():
        return np.where(row >= 0, size[row], np.nan)
    if np.ptp(size) > 0:
        raise GeonmssError(f"The sites have lost the column unit_size, and unit_id too. {RESTORE}")
    return np.full(len(row), size[0])


def _shape_dimension(layer: pd.DataFrame) -> int | None:
    if not isinstance(layer, gpd.GeoDataFrame) or layer.active_geometry_name not in layer.columns:
        return None
    return max(int(shapely.get_dimensions(layer.geometry.array).max()), 0) or None


def _candidate_dimension(link: Link) -> int | None:
    """Candidates lie `unit_size` apart along a line, and its square root apart in an area."""
    rows = link.row[:: max(len(link.row) // _PROBES, 1)][:_PROBES]
    rows = rows[link.size[rows] > 0]
    if not len(rows) or len(link.xy) < 2:
        return None
    x, y = link.xy.T[:2]
    squares = ((x - x[row]) ** 2 + (y - y[row]) ** 2 for row in rows)
    gap = np.sqrt([np.partition(own, 1)[1] for own in squares])
    along, across = gap / link.size[rows], gap**2 / link.size[rows]
    is_length = np.mean((along > 0.7) & (along < 1.3)) > 0.6
    is_area = np.mean((across > 0.3) & (across < 1.5)) > 0.6
    return None if is_length == is_area else 1 if is_length else 2
