"""The change between two surveys."""

from collections.abc import Sequence
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation.repeated import analyse_repeated
from geonmss.errors import GeonmssError, option
from geonmss.estimate_options import (
    BelowLimit,
    Columns,
    EstimateOptions,
    Missing,
    Statuses,
    ValuesPer,
    documents_options,
)


@documents_options
def estimate_change(
    before: pd.DataFrame,
    after: pd.DataFrame,
    column: str,
    *,
    by: str | None = None,
    match: str | None = None,
    design: gpd.GeoDataFrame | Sequence[gpd.GeoDataFrame | None] | None = None,
    variance: str | None = None,
    confidence: float = 0.95,
    categories: bool = False,
    values_per: ValuesPer | None = None,
    adjust_by: Columns | None = None,
    status: str | None = None,
    statuses: Statuses | None = None,
    weight: str | None = None,
    strata: Columns | None = None,
    psu: str | None = None,
    missing: Missing | None = None,
    below_limit: BelowLimit | None = None,
) -> pd.DataFrame:
    """Estimate the change in a total, a mean or each category's share: later minus earlier.

    Each survey is weighted as `estimate` weights it. A revisited site adds only its own change
    to the error, so revisits narrow the interval. It is known by having the same `site_id` (or
    `legacy_id`) in the same place, and a reserve is paired as the site that it stands in for.

    Parameters
    ----------
    before : DataFrame or GeoDataFrame
        The earlier survey's sites, with their results.
    after : DataFrame or GeoDataFrame
        The later survey's: a second visit to the same sample, other panels of it, a survey that
        has the earlier sites as legacy, or an independent survey.
    column : str
        The measurement, under the same name in both.
    match : str, optional
        A column that has the same value at both visits to a site, wherever the sheets place it.
    design : GeoDataFrame or a pair of them, optional
        The design that both surveys were drawn from, or each one's, for the calibrated variance.
        That serves independent surveys only: revisits and panels keep `nearest`.

    Returns
    -------
    DataFrame
        The rows and columns of `estimate`. ``attrs["notes"]`` says how many sites were paired.

    See Also
    --------
    estimate_trend : The slope through several years.
    estimate_difference : Differences between the groups of one survey.

    References
    ----------
    McDonald, T. L. (2003). Review of environmental monitoring methods: survey designs.
    Environmental Monitoring and Assessment 85, 277-292.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> before = gn.select_sites(frame, 20, method="nms", rng=1)
    >>> after = before.assign(zinc=before["zinc"] - 25)
    >>> gn.estimate_change(before, after, "zinc").loc["mean"].round(6).tolist()
    [-25.0, 0.0, -25.0, -25.0]
    """
    options = EstimateOptions.among(locals() | {"design": None})
    designs = list(design) if isinstance(design, list | tuple) else [design, design]
    if len(designs) != 2:
        raise GeonmssError(f"{option('design')} takes one design, or a list of one per survey.")
    both = analyse_repeated({"Before": before, "After": after}, designs, column, match, options)
    return both.table(by, partial(both.combination, np.array([-1.0, 1.0])))
