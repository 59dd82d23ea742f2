"""Totals, means and category shares, with standard errors and intervals."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation.analysis import COLUMNS, Analysis, Covariates, EstimateOptions, analyse
from geonmss.core.estimation.fieldwork import BelowLimit, Missing, Panels, SheetOptions, Statuses
from geonmss.core.estimation.variances import MaxentFrame
from geonmss.core.field.sheet_values import labels
from geonmss.core.layers import schema
from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.intervals import NO_ERROR, share_interval


def estimate(
    sites: pd.DataFrame,
    column: str,
    *,
    by: str | None = None,
    design: gpd.GeoDataFrame | None = None,
    covariates: Covariates | None = None,
    variance: str | None = None,
    confidence: float = 0.95,
    categories: bool = False,
    status: str | None = None,
    statuses: Statuses | None = None,
    weight: str | None = None,
    strata: str | None = None,
    missing: Missing | None = None,
    below_limit: BelowLimit | None = None,
    panels: Panels | None = None,
    frame: gpd.GeoDataFrame | None = None,
    size: str | None = None,
    probabilities: str | None = None,
) -> pd.DataFrame:
    """Estimate the population's total and mean of a column, or the share of each category.

    The total is Σ y/π (Horvitz and Thompson, 1952), and the mean is that over Σ 1/π. Where the
    sites have a `unit_size`, each term is multiplied by it: y is then read as an amount per m²
    or per m, and the total is over the area or length.

    Parameters
    ----------
    sites : DataFrame or GeoDataFrame
        The drawn sites or their filled-in field sheet, with every row kept.
    column : str
        The measurement. Text or a pandas categorical gives category shares. A sampled site
        without a value is refused.
    by : str, optional
        Estimate separately for each value of this column.
    status : str, optional
        The column of field statuses; by default `status`, if there is one. A `sampled` site
        counts, as does a blank one with a value. A `non-target` site is outside the population.
        An `inaccessible` site passes to its first reserve that was reached; without one, it is
        assumed to be like the rest of its stratum.
    variance : {"nearest", "local_mean", "horvitz_thompson", "sen_yates_grundy"}
        `nearest` (Grafström and Schelin, 2014) and `local_mean` (Stevens and Olsen, 2003)
        compare neighbouring sites, and suit any spread design. The other two are unbiased, and
        exist only for `srs` and `maxent` samples.
    confidence : float
        The level of the intervals.
    categories : bool
        Read a column of numbers, such as land-cover codes, as categories.
    frame : GeoDataFrame, optional
        The frame of `maxent` sites with unequal probabilities, for their unbiased variances only.
    size, probabilities, strata : str, optional
        The columns of `frame` that were given to `select_sites`.

    Returns
    -------
    DataFrame
        Rows `total` and `mean`, or `total` and `share` under each category, all under each
        group of `by`. Columns `estimate`, `std_error`, `lower` and `upper`.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.select_sites(frame, 15, size="copper", method="nms", rng=1)
    >>> table = gn.estimate(sites, "copper")  # Exact, since π is proportional to copper.
    >>> round(float(table.loc["total", "estimate"])), int(frame["copper"].sum())
    (6249, 6249)
    """
    options = EstimateOptions(
        sheet=SheetOptions(
            status=status,
            statuses=statuses,
            weight=weight,
            strata=strata if frame is None else None,
            missing=missing,
            below_limit=below_limit,
            panels=panels,
            categories=categories,
        ),
        design=design,
        variance=variance,
        covariates=covariates,
        confidence=confidence,
        maxent=MaxentFrame(frame, size, probabilities, None if frame is None else strata),
    )
    analysis = analyse(sites, column, options)
    values, kinds = analysis.measurements(column, categories)
    # The strata's shares are fixed by the design. Any other category's may be off by chance.
    known = by is None and _made_the_strata(analysis.work.sheet, column, options)
    return analysis.finish(analysis.by_group(by, partial(_table, analysis, values, kinds, known)))


def _made_the_strata(sheet: pd.DataFrame, column: str, options: EstimateOptions) -> bool:
    """Whether a column is the strata themselves, and not a finding that agrees with them."""
    names = list(sheet.columns)
    if schema.STRATUM not in names:
        return False
    # The frame's own columns stand before unit_id, and what is found in the field comes after.
    from_frame = names[: names.index(schema.UNIT_ID)] if schema.UNIT_ID in names else []
    if options.design is not None:
        design = options.design
        whole = {column, schema.STRATUM} <= set(design.columns)
        same = whole and labels(design[column]).equals(labels(design[schema.STRATUM]))
        from_frame = [column] * same
    return column in (schema.STRATUM, options.sheet.strata, *from_frame) and labels(
        sheet[column]
    ).equals(labels(sheet[schema.STRATUM]))


def _table(
    analysis: Analysis, values: Floats, kinds: pd.Index | None, known: bool, inside: Bools
) -> pd.DataFrame:
    """The estimates for one group of sites."""
    totals = analysis.interval(analysis.totals(values, inside))
    means = analysis.means(values, inside)
    if kinds is None:
        rows = np.vstack([totals, analysis.interval(means)])
        return pd.DataFrame(rows, pd.Index(["total", "mean"], name="statistic"), COLUMNS)
    if known:
        shares = share_interval(means, analysis.confidence, random_sites=0)
    else:
        shares = analysis.share_interval(means, inside)
    totals[:, 2] = np.maximum(totals[:, 2], 0)
    # A category that was seen everywhere or nowhere is not therefore known.
    size = analysis.sample.weight[inside].sum()
    flat = totals[:, 1] < NO_ERROR * size
    totals[flat, 2:] = shares[flat, 2:] * size
    index = pd.MultiIndex.from_product([kinds, ["total", "share"]], names=[kinds.name, "statistic"])
    return pd.DataFrame(np.hstack([totals, shares]).reshape(-1, 4), index, COLUMNS)
