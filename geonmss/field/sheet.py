"""The field sheet, which lists the sites in the order of the visits."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Geod

from geonmss.errors import GeonmssError, option
from geonmss.field.due import first_of_stops, stops_of
from geonmss.field.privacy import FOR_ESTIMATES, crew_sites, named_columns
from geonmss.field.route import has_draw_order, route_order
from geonmss.frames.arguments import LayerSource, open_sites
from geonmss.frames.candidates import LENGTH, TRANSECT
from geonmss.layers import schema
from geonmss.layers.columns import free_names, optional_numbers
from geonmss.layers.crs import WGS84, unit_points
from geonmss.layers.design_columns import PLOT_ID, SUBPLOT, SUBPLOT_AREAS, in_reserve_area
from geonmss.layers.entries import Entry, by_repeat, entries
from geonmss.layers.locations import require_sites

_FIRST = (schema.COMPOSITE, schema.ROLE, schema.REPLACES, schema.STATUS)
# What estimates need, out of the crew's way at the far right.
_LAST = (schema.RESERVE, schema.UNIT_ID, *FOR_ESTIMATES, schema.N_RANDOM, schema.N_SITES)
CENTRE = ("centre_lon", "centre_lat")  # Of a subplot.
LINE_COLUMNS = ("start_lat", "start_lon", "end_lat", "end_lon", "length_m", LENGTH, "bearing")


def field_sheet(
    sites: LayerSource, *, columns: str | Sequence[str] | None = None
) -> gpd.GeoDataFrame:
    """List the sites in a short visiting order, with empty columns to fill in.

    Save it with `write_layers` as CSV or Excel to fill in, or as GPX or KML for a GPS. The
    filled-in sheet goes straight into `estimate`. The order follows straight lines, not roads,
    and is the one that `map_sites` shows. Ordered sites are listed in their `draw_order`, so that
    a crew may stop anywhere. Panels each get a route of their own, and must be finished. Extra
    sites come last, in their order. A survey with a schedule follows that instead.

    Parameters
    ----------
    sites : GeoDataFrame, path or Survey
        From `make_survey`, `draw_sites` or `select_sites`.
    columns : str or list of str, optional
        The frame's columns that the crew may see. By default the sheet has none of them.

    Returns
    -------
    GeoDataFrame
        One point per site. `visit` numbers the stops from 1, and a site's reserves follow it in
        their order with the same number. `status` is empty, and so is a column such as
        ``depth (cm)`` for each measurement that `measure` declared. A whole line has its ends,
        length and bearing. `n_sites` says how many sites the survey has. The design's columns that
        an estimate reads come last. With a schedule, `crew` and `day` come first, `visit` starts
        again each day, and the sites that have no day come last with all three empty.

    See Also
    --------
    Survey.save : Write the sheet together with the map, a form and GPS files.
    add_results : Join the filled-in sheet to the survey.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> survey = gn.make_survey(frame, 5, method="nms", measure={"depth": "cm"}, rng=1)
    >>> gn.field_sheet(survey).columns[:5].tolist()
    ['visit', 'site_id', 'role', 'status', 'depth (cm)']
    """
    sites = require_sites(open_sites(sites))
    if schema.SITE_ID not in sites.columns:
        raise GeonmssError("A field sheet needs drawn sites, with a site_id. Use draw_sites first.")
    sites = crew_sites(sites, named_columns(sites, columns))
    by_visit, numbers = route_order(sites)
    stops = sites.iloc[first_of_stops(*stops_of(sites))]
    stops = stops[~in_reserve_area(stops)]
    is_ordered = has_draw_order(stops)
    found = entries(sites)

    if schema.DAY in numbers.columns:
        sites = sites.drop(columns=numbers.columns)
    added: dict[str, object] = {name: numbers[name].array for name in numbers.columns}
    added[schema.STATUS] = ""
    ends = line_ends(sites)
    if {TRANSECT, LENGTH} <= set(sites.columns):
        ends = ends.drop(columns="length_m", errors="ignore")  # A transect has its length already.
    added |= {name: column.to_numpy() for name, column in ends.items()}
    if not is_ordered:
        added[schema.N_SITES] = _survey_size(stops)
    first = [*numbers, schema.SITE_ID, *(schema.ORDER_COLUMNS if is_ordered else ()), *_FIRST]
    last = [*_LAST, schema.MEASURES] if found else _LAST
    sheet = free_names(sites, added).assign(**added)
    sheet, headers = _with_entries(sheet, found, {*first, *last, schema.LON, schema.LAT})
    geometry = sheet.active_geometry_name
    points = shapely.points(unit_points(np.asarray(sheet.geometry.array)))
    sheet[geometry] = gpd.array.from_shapely(points, crs=sheet.crs)
    first += [*headers, schema.LON, schema.LAT, *ends]
    own = [name for name in sheet.columns if name not in {*first, *last, geometry}]
    in_order = dict.fromkeys((*first, *own, *last, geometry))
    return sheet[[name for name in in_order if name in sheet.columns]].iloc[by_visit]


def list_tables(sheet: pd.DataFrame, plots: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """A table to fill in for each list. Subplots have their rows, and the others start empty."""
    tables = {}
    for repeat, found in by_repeat(entries(sheet)).items():
        rows = pd.DataFrame({schema.SITE_ID: pd.Series(dtype=object)})
        if repeat == SUBPLOT and plots is not None and SUBPLOT_AREAS in sheet.columns:
            stop = pd.Index(sheet[schema.SITE_ID]).get_indexer(plots[schema.SITE_ID])
            ours = plots[stop >= 0].iloc[np.argsort(stop[stop >= 0], kind="stable")]
            rows = ours[[PLOT_ID, schema.LON, schema.LAT]]
            rows = rows.rename(
                columns=dict(zip(rows.columns, (schema.SITE_ID, *CENTRE), strict=True))
            )
        tables[repeat] = rows.assign(**{entry.header: _empty(entry, rows) for entry in found})
    return tables


def _with_entries(
    sheet: gpd.GeoDataFrame, found: list[Entry], ours: set[str]
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """The sheet with an empty column for each value that a site has, and their headers."""
    # A list of classes, such as each tree's species, gives no one value for the site.
    found = [entry for entry in found if entry.repeat is None or not entry.classes]
    for entry in found:
        if (name := entry.header.lower()) == schema.WEIGHT:
            sheet = sheet.drop(columns=name, errors="ignore")  # incl_prob says the same.
        elif name in ours and name in sheet.columns:
            raise GeonmssError(
                f"{option('measure')} has {entry.name!r}, which the sheet needs for itself. Give "
                "that measurement another name."
            )
    taken = {text.lower() for entry in found for text in (entry.name, entry.header)} - ours
    sheet = free_names(sheet, taken)
    columns = {entry.header: _empty(entry, sheet) for entry in found}
    return sheet.assign(**columns), list(columns)


def _empty(entry: Entry, rows: pd.DataFrame) -> pd.Series:
    kind = "string" if entry.classes else "Int64" if entry.is_whole else "float64"
    return pd.Series(None, index=rows.index, dtype=kind)


def line_ends(sites: gpd.GeoDataFrame) -> pd.DataFrame:
    """Where whole lines start and end, their length, and the end's bearing from true north."""
    is_line = shapely.get_dimensions(sites.geometry.array) == 1
    if not is_line.any():
        return pd.DataFrame(index=range(len(sites)))
    is_placed = sites.crs is not None and sites.crs.geodetic_crs is not None
    lines = np.asarray((sites.to_crs(WGS84) if is_placed else sites).geometry.array)
    lines = shapely.line_merge(lines[is_line], directed=True)
    start, end = (np.array([shapely.get_coordinates(one)[k] for one in lines]) for k in (0, -1))
    if is_placed:
        x, y, geod = schema.LON, schema.LAT, Geod(ellps="WGS84")
        length = np.array([geod.geometry_length(line) for line in lines])
        bearing = np.array([geod.inv(*a, *b)[0] for a, b in zip(start, end, strict=True)])
    else:
        x, y, length = "x", "y", shapely.length(lines)
        bearing = np.degrees(np.arctan2(*(end - start).T))
    values = {f"start_{y}": start[:, 1], f"start_{x}": start[:, 0]}
    values |= {f"end_{y}": end[:, 1], f"end_{x}": end[:, 0]}
    values["length_m"] = length.round(1)
    values["bearing"] = np.where((start == end).all(axis=1), np.nan, bearing.round(1) % 360)
    return pd.DataFrame(values, index=np.flatnonzero(is_line)).round(6).reindex(range(len(sites)))


def _survey_size(stops: gpd.GeoDataFrame) -> int:
    """The clusters are numbered to n, so a sheet for one crew still knows of the whole survey."""
    is_drawn = {schema.UNIT_ID, schema.ROLE} <= set(stops.columns)
    clusters = np.nan_to_num(optional_numbers(stops, schema.CLUSTER))
    return int(max(len(stops), clusters.max(initial=0) if is_drawn else 0))
