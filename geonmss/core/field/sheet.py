"""The field sheet: the sites in visiting order, with a status column to fill in."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.core.layers import schema
from geonmss.core.layers.columns import free_names
from geonmss.core.layers.crs import unit_points
from geonmss.core.layers.units import locate, require_sites
from geonmss.engine.clustering.path import short_path
from geonmss.errors import GeonmssError

_FIRST = (schema.VISIT, schema.SITE_ID, schema.ROLE, schema.REPLACES, "status", "lon", "lat")
# What estimates need, out of the crew's way at the far right.
_LAST = (
    schema.STRATUM,
    schema.CLUSTER,
    "reserve",
    schema.UNIT_ID,
    schema.UNIT_SIZE,
    schema.INCL_PROB,
    schema.WEIGHT,
    schema.DRAWN_BY,
)
_FOR_DRAWING_ONLY = {*schema.DESIGN_COLUMNS, schema.SHORT_BORDER_SHARE} - set(_LAST)


def field_sheet(sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """List the sites in a short visiting order, with an empty `status` column.

    Save it with `write_layers` as CSV or Excel to fill in, or as GPX or KML for a GPS. The
    filled-in sheet goes straight into `estimate`. The order follows straight lines, not roads.

    Parameters
    ----------
    sites : GeoDataFrame
        From `draw_sites` or `select_sites`.

    Returns
    -------
    GeoDataFrame
        One point per site. `visit` numbers the stops from 1, and a site's reserves follow it in
        their order with the same number. Your own `status` or `visit` column is kept under
        another name, with a warning.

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
    if {schema.ROLE, schema.REPLACES, "reserve"} <= set(sites.columns):
        stop = stop.where(
            (sites[schema.ROLE] != "reserve").to_numpy(), sites[schema.REPLACES].to_numpy()
        )
        turn = sites["reserve"].to_numpy()
    stop_number = pd.factorize(stop, sort=True)[0]
    by_stop = np.lexsort((turn, stop_number))
    heads = by_stop[np.unique(stop_number[by_stop], return_index=True)[1]]
    visit = np.argsort(short_path(units.xy[heads]))[stop_number] + 1

    sheet = free_names(sites, ["status", schema.VISIT]).assign(visit=visit, status="")
    geometry = sheet.active_geometry_name
    points = shapely.points(unit_points(np.asarray(sheet.geometry.array)))
    sheet[geometry] = gpd.array.from_shapely(points, crs=sheet.crs)
    placed = {*_FIRST, *_LAST, *_FOR_DRAWING_ONLY, geometry}
    own = [name for name in sheet.columns if name not in placed]
    columns = [name for name in (*_FIRST, *own, *_LAST, geometry) if name in sheet.columns]
    return sheet[columns].iloc[np.lexsort((turn, visit))]
