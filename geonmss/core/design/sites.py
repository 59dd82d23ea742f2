"""Selected rows, with the columns that make them sites."""

import geopandas as gpd
import numpy as np

from geonmss.core.design.balance import BALANCE_ON, remembered_names
from geonmss.core.layers import schema
from geonmss.core.layers.cells import optional_numbers, texts
from geonmss.core.layers.columns import free_names
from geonmss.core.layers.crs import lon_lat
from geonmss.engine.arrays import Bools, Ints


def site_layer(
    frame: gpd.GeoDataFrame, sample: Ints, reserves: Ints | None = None
) -> gpd.GeoDataFrame:
    """The sample's rows, then its reserves'. `reserves` has a row per site, padded with -1."""
    names, names_used = _names(frame.iloc[sample])
    spare = np.empty((0, 0), np.int64) if reserves is None else reserves
    owner, turn = np.nonzero(spare >= 0)
    rows = np.append(sample, spare[owner, turn])
    sites = free_names(frame.iloc[rows], schema.SITE_COLUMNS)
    if remembered_names(frame):  # That column describes the design, and not its rows.
        del sites[BALANCE_ON]
    role = np.where(np.arange(len(rows)) < len(sample), schema.BASE_ROLE, schema.RESERVE_ROLE)
    role = np.where(_is_legacy(sites), schema.LEGACY_ROLE, role)
    sites[schema.SITE_ID] = names + [
        f"{names[i]}-R{k + 1}" for i, k in zip(owner, turn, strict=True)
    ]
    sites[schema.WEIGHT] = 1 / sites[schema.INCL_PROB].to_numpy(np.float64)
    sites[schema.ROLE] = role.tolist()
    sites[schema.LON], sites[schema.LAT] = lon_lat(sites)
    if reserves is not None:
        sites[schema.REPLACES] = [""] * len(sample) + [names[i] for i in owner]
        sites[schema.RESERVE] = np.append(np.zeros(len(sample), np.int64), turn + 1)
    if names_used is not None:
        sites[schema.NAMES_USED] = names_used
    return sites


def _is_legacy(sites: gpd.GeoDataFrame) -> Bools:
    if schema.LEGACY not in sites.columns:
        return np.zeros(len(sites), bool)
    certain = sites[schema.INCL_PROB].to_numpy(np.float64) == 1
    return sites[schema.LEGACY].isin([1, "1"]).to_numpy(bool) & certain


def _names(sites: gpd.GeoDataFrame) -> tuple[list[str], int | None]:
    """S01 onward. In a revisit, the earlier names and then numbers that were never given out."""
    names, used = np.full(len(sites), "", object), 0
    if is_revisit := {schema.LEGACY, schema.LEGACY_ID, schema.NAMES_USED} <= set(sites.columns):
        earlier = texts(sites[schema.LEGACY_ID])
        if sites[schema.LEGACY_ID].dtype.kind == "f":  # A table gives 12 back as 12.0.
            earlier = earlier.str.removesuffix(".0")
        names = np.where(_is_legacy(sites), earlier, names)
        used = int(np.nanmax([0, *optional_numbers(sites, schema.NAMES_USED)]))
    last = used + int((new := names == "").sum())
    names[new] = [f"S{k:0{max(2, len(str(last)))}}" for k in range(used + 1, last + 1)]
    return names.tolist(), last if is_revisit else None
