"""The field sheet: the sites in visiting order, with a status column to fill in."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.core.layers import schema
from geonmss.core.layers.cells import has_role, optional_numbers
from geonmss.core.layers.columns import free_names
from geonmss.core.layers.crs import unit_points
from geonmss.core.layers.units import locate, require_sites
from geonmss.core.weighting.order import is_ordered, read_panels
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.clustering.path import short_path
from geonmss.errors import GeonmssError

_FIRST = (schema.VISIT, schema.SITE_ID, schema.ROLE, schema.REPLACES, schema.STATUS)
# What estimates need, out of the crew's way at the far right.
_LAST = (
    schema.STRATUM,
    schema.CLUSTER,
    schema.RESERVE,
    schema.UNIT_ID,
    schema.UNIT_SIZE,
    schema.INCL_PROB,
    schema.WEIGHT,
    *schema.REVISIT_COLUMNS,
    schema.DRAWN_BY,
    schema.N_RANDOM,
    schema.N_SITES,
)
_FOR_DRAWING_ONLY = {*schema.DESIGN_COLUMNS, schema.SHORT_BORDER_SHARE} - set(_LAST)


def field_sheet(sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """List the sites in a short visiting order, with an empty `status` column.

    Save it with `write_layers` as CSV or Excel to fill in, or as GPX or KML for a GPS. The
    filled-in sheet goes straight into `estimate`. The order follows straight lines, not roads.
    Ordered sites are listed in their `draw_order`, so that a crew may stop anywhere. Panels each
    get a route of their own, and must be finished. Extra sites come last, in their order.

    Parameters
    ----------
    sites : GeoDataFrame
        From `draw_sites` or `select_sites`.

    Returns
    -------
    GeoDataFrame
        One point per site. `visit` numbers the stops from 1, and a site's reserves follow it in
        their order with the same number. `n_sites` says how many sites the survey has. Your own
        column of any of these names is kept under another, with a warning.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sheet = gn.field_sheet(gn.select_sites(frame, 5, method="nms", rng=1))
    >>> sheet.columns[:4].tolist()
    ['visit', 'site_id', 'role', 'status']
    """
    sites = require_sites(sites)
    if schema.SITE_ID not in sites.columns:
        raise GeonmssError("A field sheet needs drawn sites, with a site_id. Use draw_sites first.")
    units = locate(sites, quiet=True)

    stop = sites[schema.SITE_ID].astype(str)
    turn = np.zeros(len(sites))
    if {schema.ROLE, schema.REPLACES, schema.RESERVE} <= set(sites.columns):
        stop = stop.where(~has_role(sites, schema.RESERVE_ROLE), sites[schema.REPLACES].to_numpy())
        turn = sites[schema.RESERVE].to_numpy()
    stop_number = pd.factorize(stop, sort=True)[0]
    by_stop = np.lexsort((turn, stop_number))
    heads = by_stop[np.unique(stop_number[by_stop], return_index=True)[1]]
    stops = sites.iloc[heads]
    # A column of the user's own that is called draw_order comes without the counts.
    ordered = schema.N_RANDOM in sites.columns and is_ordered(stops)
    route = _ordered_route(stops, units.xy[heads]) if ordered else short_path(units.xy[heads])
    visit = np.argsort(route)[stop_number] + 1

    sheet = free_names(sites, [schema.STATUS, schema.VISIT] + [schema.N_SITES] * (not ordered))
    sheet = sheet.assign(**{schema.VISIT: visit, schema.STATUS: ""})
    if not ordered:
        sheet[schema.N_SITES] = _survey_size(stops)
    geometry = sheet.active_geometry_name
    points = shapely.points(unit_points(np.asarray(sheet.geometry.array)))
    sheet[geometry] = gpd.array.from_shapely(points, crs=sheet.crs)
    first = [*_FIRST[:2], *schema.ORDER_COLUMNS * ordered, *_FIRST[2:], schema.LON, schema.LAT]
    placed = {*first, *_LAST, *_FOR_DRAWING_ONLY, geometry}
    own = [name for name in sheet.columns if name not in placed]
    columns = [name for name in (*first, *own, *_LAST, geometry) if name in sheet.columns]
    return sheet[columns].iloc[np.lexsort((turn, visit))]


def _ordered_route(stops: gpd.GeoDataFrame, xy: Floats) -> Ints:
    """A short route through each panel, and elsewhere the order, which is safe to stop in."""
    by_order = np.argsort(optional_numbers(stops, schema.DRAW_ORDER))
    extra = has_role(stops, schema.EXTRA_ROLE)[by_order]
    planned = by_order[~extra]
    if (panel := read_panels(stops)) is None:
        return np.append(planned, by_order[extra])
    parts = [planned[panel[planned] == number] for number in np.unique(panel[planned])]
    return np.concatenate([*(part[short_path(xy[part])] for part in parts), by_order[extra]])


def _survey_size(stops: gpd.GeoDataFrame) -> int:
    """The clusters are numbered to n, so a sheet for one crew still knows of the whole survey."""
    is_drawn = {schema.UNIT_ID, schema.ROLE} <= set(stops.columns)
    clusters = np.nan_to_num(optional_numbers(stops, schema.CLUSTER))
    return int(max(len(stops), clusters.max() * is_drawn))
