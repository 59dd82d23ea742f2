"""The one route through the sites, which the sheet, the map and the forms all follow."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.cells import has_role, optional_numbers, texts
from geonmss.core.layers.symbols import order_columns
from geonmss.core.layers.units import locate
from geonmss.core.stages.columns import in_reserve_area
from geonmss.core.weighting.order import is_ordered, read_panels
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.clustering.path import short_path
from geonmss.errors import GeonmssError, listed, option


def visit_numbers(sites: gpd.GeoDataFrame) -> tuple[Ints, Floats]:
    """Each row's stop on the route, from 1, and its turn there: 0, then 1 for a first reserve."""
    stop = sites[schema.SITE_ID].astype(str)
    turn = np.zeros(len(sites))
    if {schema.ROLE, schema.REPLACES, schema.RESERVE} <= set(sites.columns):
        follows = has_role(sites, schema.RESERVE_ROLE) & ~in_reserve_area(sites)
        stop = stop.where(~follows, sites[schema.REPLACES].to_numpy())
        turn = np.nan_to_num(optional_numbers(sites, schema.RESERVE)) * follows
    stop_number = pd.factorize(stop, sort=True)[0]
    by_stop = np.lexsort((turn, stop_number))
    heads = by_stop[np.unique(stop_number[by_stop], return_index=True)[1]]
    stops, xy = sites.iloc[heads], locate(sites, quiet=True).xy[heads]
    # The sites of a second stage's reserve areas come last, since few of them will be needed.
    stands_by = in_reserve_area(stops)
    route = np.flatnonzero(~stands_by)
    if len(route) and has_draw_order(stops.iloc[route]):
        route = route[_ordered_route(stops.iloc[route], xy[route])]
    elif len(route):
        route = route[short_path(xy[route])]
    return np.argsort(np.append(route, np.flatnonzero(stands_by)))[stop_number] + 1, turn


def awaited_areas(sites: pd.DataFrame) -> list[str]:
    """For each site of a reserve area, the area that must prove inaccessible first; else ''."""
    if not (stands_by := in_reserve_area(sites)).any():
        return [""] * len(sites)
    turns = optional_numbers(sites, schema.RESERVE)
    places = list(zip(texts(sites[schema.REPLACES]), turns, strict=True))
    areas = {places[row]: sites[schema.PSU].iloc[row] for row in np.flatnonzero(stands_by)}
    return [
        str(areas.get((area, turn - 1), area)) if waits else ""
        for (area, turn), waits in zip(places, stands_by, strict=True)
    ]


def has_draw_order(stops: pd.DataFrame) -> bool:
    """Whether the sites, less their reserves, are ordered. A user's own column has no counts."""
    return schema.N_RANDOM in stops.columns and is_ordered(stops)


def in_panel(sites: pd.DataFrame, panel: int | None) -> Bools:
    """Which rows a panel's crew needs: its own, and the sites that belong to every panel."""
    if panel is None:
        return np.ones(len(sites), dtype=bool)
    if schema.PANEL not in order_columns(sites):
        raise GeonmssError(
            f"{option('panel')} needs sites that were drawn with {option('panels')}. Leave it out."
        )
    numbers = optional_numbers(sites, schema.PANEL)
    known = np.unique(numbers[numbers > 0]).astype(int).tolist()
    if isinstance(panel, bool) or panel not in known:
        raise GeonmssError(
            f"{option('panel')} must be one of {listed([*map(str, known)], 12)}, not {panel!r}."
        )
    return (numbers == panel) | ~(numbers > 0)


def _ordered_route(stops: gpd.GeoDataFrame, xy: Floats) -> Ints:
    """A short route through each panel, and elsewhere the order, which is safe to stop in."""
    by_order = np.argsort(optional_numbers(stops, schema.DRAW_ORDER))
    extra = has_role(stops, schema.EXTRA_ROLE)[by_order]
    planned = by_order[~extra]
    if (panel := read_panels(stops)) is None:
        return np.append(planned, by_order[extra])
    parts = [planned[panel[planned] == number] for number in np.unique(panel[planned])]
    return np.concatenate([*(part[short_path(xy[part])] for part in parts), by_order[extra]])
