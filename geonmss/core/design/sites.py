"""Selected rows, with the columns that make them sites."""

import geopandas as gpd
import numpy as np

from geonmss.core.layers import schema
from geonmss.core.layers.columns import free_names
from geonmss.core.layers.crs import lon_lat
from geonmss.engine.arrays import Ints


def site_layer(
    frame: gpd.GeoDataFrame, sample: Ints, reserves: Ints | None = None
) -> gpd.GeoDataFrame:
    """The sample's rows, then its reserves'. `reserves` has a row per site, padded with -1."""
    names = [f"S{i + 1:0{max(2, len(str(len(sample))))}}" for i in range(len(sample))]
    spare = np.empty((0, 0), np.int64) if reserves is None else reserves
    owner, turn = np.nonzero(spare >= 0)
    rows = np.append(sample, spare[owner, turn])
    sites = free_names(frame.iloc[rows], schema.SITE_COLUMNS)
    role = np.where(np.arange(len(rows)) < len(sample), "base", "reserve")
    prob = sites[schema.INCL_PROB].to_numpy(np.float64)
    if "legacy" in sites.columns:
        role = np.where(sites["legacy"].isin([1, "1"]) & (prob == 1), "legacy", role)
    sites[schema.SITE_ID] = names + [
        f"{names[i]}-R{k + 1}" for i, k in zip(owner, turn, strict=True)
    ]
    sites[schema.WEIGHT] = 1 / prob
    sites[schema.ROLE] = role.tolist()
    sites["lon"], sites["lat"] = lon_lat(sites)
    if reserves is not None:
        sites[schema.REPLACES] = [""] * len(sample) + [names[i] for i in owner]
        sites["reserve"] = np.append(np.zeros(len(sample), np.int64), turn + 1)
    return sites
