"""Totals, means and category shares, with standard errors and intervals."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation.analysis import COLUMNS, Analysis, analyse
from geonmss.core.estimation.cautions import give_cautions
from geonmss.core.field.sheet_values import labels
from geonmss.core.layers import schema
from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.intervals import NO_ERROR, share_interval
from geonmss.estimate_options import (
    BelowLimit,
    Columns,
    EstimateOptions,
    Missing,
    Panels,
    Statuses,
    ValuesPer,
    documents_options,
)
from geonmss.flag_values import column_names

# With no more sites than this in a class, a symmetric interval for its total covers too rarely.
_FEW_HITS = 15


@documents_options
def estimate(
    sites: pd.DataFrame,
    column: str,
    *,
    by: str | None = None,
    design: gpd.GeoDataFrame | None = None,
    covariates: Columns | None = None,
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
    panels: Panels | None = None,
    frame: gpd.GeoDataFrame | None = None,
    size: str | None = None,
    probabilities: str | None = None,
) -> pd.DataFrame:
    """Estimate the population's total and mean of a column, or the share of each category.

    The total is Σ y/π (Horvitz and Thompson, 1952), and the mean is that over Σ 1/π. Where the
    sites have a `unit_size`, each term is multiplied by it, and the total is over the area or
    length. See `values_per` for its unit.

    Parameters
    ----------
    sites : DataFrame or GeoDataFrame
        The sites with their results, or their filled-in field sheet, with every row kept.
    column : str
        The measurement. Text or a pandas categorical gives category shares.

    Returns
    -------
    DataFrame
        Rows `total` and `mean`, or `total` and `share` under each category, all under each
        group of `by`. Columns `estimate`, `std_error`, `lower` and `upper`. In its `attrs`,
        "variance" names the estimator, "notes" lists what a reader must be told, "summary" says
        what became of the sites, and "non_target" estimates the share that is no target.
        "units" gives the unit of each statistic.

    See Also
    --------
    estimate_distribution : Percentiles, and the share at or below a value.
    estimate_ratio : One total over another.
    estimate_difference : Differences between groups.
    final_weights : The weights that these estimates use.

    References
    ----------
    Horvitz, D. G. and Thompson, D. J. (1952). A generalization of sampling without replacement
    from a finite universe. Journal of the American Statistical Association 47, 663-685.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.select_sites(frame, 15, size="copper", method="nms", rng=1)
    >>> table = gn.estimate(sites, "copper")  # Exact, since π is proportional to copper.
    >>> round(float(table.loc["total", "estimate"])), int(frame["copper"].sum())
    (6249, 6249)
    """
    return estimate_table(analyse(sites, column, EstimateOptions.among(locals())))


def estimate_table(analysis: Analysis) -> pd.DataFrame:
    """The table of `estimate`."""
    column, options, by = analysis.column, analysis.options, analysis.options.by
    values, kinds = analysis.measurements(column, options.categories)
    # The strata's shares are fixed by the design. Any other category's may be off by chance.
    known = by is None and _made_the_strata(analysis.work.sheet, column, options)
    table = analysis.by_group(
        by, lambda inside: _table(analysis.narrowed(by, inside), values, kinds, known, inside)
    )
    scale = analysis.scale(column, is_class=kinds is not None)
    notes = scale.apply(table)
    notes += give_cautions(analysis, column, None if kinds is not None else values[:, 0], by)
    table = analysis.finish(table, *notes)
    table.attrs |= scale.facts(total=scale.total_unit, mean=scale.mean_unit)
    return table


def _made_the_strata(sheet: pd.DataFrame, column: str, options: EstimateOptions) -> bool:
    """Whether a column is the strata themselves, and not a finding that agrees with them."""
    names = list(sheet.columns)
    if schema.STRATUM not in names:
        return False
    # In a sites layer the frame's own columns come first, and findings are added at the end.
    ours = [names.index(name) for name in (schema.UNIT_ID, schema.SITE_ID) if name in names]
    is_layer = len(ours) == 2 and ours[0] < ours[1]
    from_frame = names[: ours[0]] if is_layer else []
    if options.design is not None:
        pairs = options.design.filter([column, schema.STRATUM]).drop_duplicates()
        same = pairs.shape[1] == 2 and labels(pairs[column]).equals(labels(pairs[schema.STRATUM]))
        from_frame = [column] if same else []
    named = column_names(options.strata, names)
    return column in (schema.STRATUM, *named, *from_frame) and labels(sheet[column]).equals(
        labels(sheet[schema.STRATUM])
    )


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
    is_adjusted = analysis.variance == "calibrated" or analysis.regression is not None
    is_rare = values[inside].sum(axis=0) <= min(_FEW_HITS, inside.sum() / 4)
    # A rare category is counted too low more often than too high, as Wilson's limit knows.
    skewed = is_adjusted | ((is_rare | (np.asarray(means.missed_up) > 0)) & (not known))
    totals[:, 0] = np.maximum(totals[:, 0], 0)
    upper = totals[:, 0] + (shares[:, 3] - shares[:, 0]) * size
    totals[skewed, 3] = np.fmax(totals[:, 3], upper)[skewed]
    if not known and np.any(means.missed_down):
        lower = totals[:, 0] - (shares[:, 0] - shares[:, 2]) * size
        totals[:, 2] = np.fmin(totals[:, 2], lower).clip(0)
    index = pd.MultiIndex.from_product([kinds, ["total", "share"]], names=[kinds.name, "statistic"])
    return pd.DataFrame(np.hstack([totals, shares]).reshape(-1, 4), index, COLUMNS)
