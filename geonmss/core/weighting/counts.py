"""Counts that travel on every row, so that a part of a sheet cannot pass for the whole."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.cells import has_role, optional_numbers, read_strata, texts
from geonmss.core.layers.columns import free_names
from geonmss.engine.probabilities import CERTAIN
from geonmss.errors import listed, warn

_CONSEQUENCE = (
    "so totals leave out the part of the population that they stand for. Keep every row, with a "
    "status; use by for subgroups."
)


def with_counts(sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Ordered sites with `n_sites`, and each stratum's count of random sites in `n_random`."""
    if not {schema.N_SITES, schema.N_RANDOM} <= set(sites.columns):
        sites = free_names(sites, [schema.N_SITES, schema.N_RANDOM])
    base = ~has_role(sites, schema.RESERVE_ROLE)
    random = base & ~(optional_numbers(sites, schema.INCL_PROB) >= CERTAIN)
    stratum = read_strata(sites)[0]
    in_stratum = np.bincount(stratum, random).astype(np.int64)[stratum]
    return sites.assign(**{schema.N_SITES: int(base.sum()), schema.N_RANDOM: in_stratum})


def stated_count(sheet: pd.DataFrame) -> int:
    """How many sites the sheet says there were, or 0."""
    stated = optional_numbers(sheet, schema.N_SITES)
    stated = np.unique(stated[np.isfinite(stated)])
    return int(stated[0]) if len(stated) == 1 else 0


def warn_of_absent_rows(base: pd.DataFrame, whole: pd.DataFrame) -> None:
    """Say so if an unordered sample has lost rows. `base` is `whole` without its reserves."""
    names = texts(base[schema.SITE_ID]).str.upper() if schema.SITE_ID in base.columns else []
    count, absent = stated_count(whole), []
    if schema.LEGACY_ID in base.columns:
        # Revisited sites keep their names, so those have gaps. The clusters are still 1 to n.
        count = count or int(np.nan_to_num(optional_numbers(base, schema.CLUSTER)).max())
    elif len(names) and all(re.fullmatch(r"S\d{2,7}", name) for name in names):
        present, places = {int(name[1:]) for name in names}, len(names[0]) - 1
        last = max(*present, count)
        # The stops are numbered too, which gives away a missing last site.
        last += last + 1 in optional_numbers(whole, schema.VISIT)
        absent = [f"S{k:0{places}d}" for k in range(1, last + 1) if k not in present]
    if count > len(base):
        which = f" There is no row for {listed(absent)}," if absent else " The rest are absent,"
        warn(f"The sheet has {len(base):,} of the survey's {count:,} sites.{which} {_CONSEQUENCE}")
    elif absent:
        warn(f"There is no row for {listed(absent)}, {_CONSEQUENCE}")
