"""Totals, means and category shares, with standard errors and intervals."""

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
from geonmss.errors import listed, option, warn

# In simulations, intervals from so few sites or so skewed a sample covered poorly.
_FEW_SITES = 10
_SKEWED = 1.5
_SITES_PER_SQUARED_SKEW = 25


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
        The sites with their results, or their filled-in field sheet, with every row kept.
    column : str
        The measurement. Text or a pandas categorical gives category shares.
    by : str, optional
        Estimate separately for each value of this column.
    design : GeoDataFrame, optional
        The design that the sites were drawn from, such as `survey.design`. With it, the
        intervals show what the spread has gained.
    covariates : str or list of str, optional
        Columns of `design`, numbers or categories, that predict the measurement. Their known
        totals correct the estimates, by slopes that are fitted between neighbouring sites.
    variance : str, optional
        "nearest" (Grafström and Schelin, 2014) and "local_mean" (Stevens and Olsen, 2003)
        compare neighbouring sites. "calibrated" scales `nearest` by how much of that variation
        the sample's layout cancels. It is the default with a `design` that is not nms or gms,
        and otherwise `nearest` is. "horvitz_thompson" and "sen_yates_grundy" are unbiased, and
        exist only for `srs` and `maxent` samples.
    confidence : float
        The level of the intervals.
    categories : bool
        Read a column of numbers, such as land-cover codes, as categories.
    status : str, optional
        The column of field statuses; by default `status`, if there is one. A `sampled` site
        counts, as does a blank one with a value. A `non-target` site is outside the population.
        An `inaccessible` site passes to its first reserve that was reached; without one, it is
        assumed to be like the rest of its stratum.
    statuses : mapping, optional
        Your own words for those statuses, such as `{"dry": "non-target"}`.
    weight : str, optional
        A column of weights, to use in place of `incl_prob`.
    strata : str, optional
        The sites' column of strata, if it is not `stratum`. With `frame`, that frame's column.
    missing : "reweight", or codes such as -999, optional
        Let sampled sites lack this value. The rest of their stratum then stands for them.
    below_limit : "zero", "half", "limit", a number, or a mapping by column, optional
        What a value such as `<0.5` or `ND` counts as.
    panels : int or list of int, optional
        The panels of an ordered sample to use.
    frame : GeoDataFrame, optional
        The frame of `maxent` sites with unequal probabilities, for their unbiased variances only.
    size, probabilities : str, optional
        The columns of `frame` that were given to `select_sites`.

    Returns
    -------
    DataFrame
        Rows `total` and `mean`, or `total` and `share` under each category, all under each
        group of `by`. Columns `estimate`, `std_error`, `lower` and `upper`. In its `attrs`,
        "variance" names the estimator, "notes" lists what a reader must be told, "summary" says
        what became of the sites, and "non_target" estimates the share that is no target.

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
    table = analysis.by_group(
        by, lambda inside: _table(analysis.narrowed(by, inside), values, kinds, known, inside)
    )
    cautions = []
    if options.has_covariates or "calibrated" in (analysis.variance, variance):
        cautions = _cautions(analysis, column, None if kinds is not None else values[:, 0], by)
    for caution in cautions:
        warn(caution)
    return analysis.finish(table, *cautions)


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
        from_frame = [column] * same
    return column in (schema.STRATUM, options.sheet.strata, *from_frame) and labels(
        sheet[column]
    ).equals(labels(sheet[schema.STRATUM]))


def _cautions(analysis: Analysis, column: str, y: Floats | None, by: str | None) -> list[str]:
    """Where the sample itself shows that its intervals may cover less often than they should."""
    sample = analysis.sample
    group, names = np.where(sample.measured, 0, -1), pd.Index([""])
    if by is not None:
        group, names = analysis.groups(by, "by")
    few, skewed, flat = [], [], []
    for number, name in enumerate(names):
        rows = (group == number) & ~sample.certain
        if 0 < rows.sum() <= _FEW_SITES:
            few.append(repr(name))
        elif y is not None and rows.any():
            z = sample.weight[rows] * (y[rows] - np.average(y[rows], weights=sample.weight[rows]))
            if np.ptp(y[rows]) == 0:
                flat.append(repr(name))
            elif (skew := abs(np.mean(z**3)) / np.mean(z**2) ** 1.5) > _SKEWED and (
                rows.sum() < _SITES_PER_SQUARED_SKEW * skew**2
            ):
                skewed.append(repr(name))
    coded = y is not None and np.isin(y, (0, 1)).all()
    remedy = f" For presence and absence, {option('categories', True)} does better." * bool(coded)
    causes = [
        (few, f"rest on {_FEW_SITES} random sites or fewer", ""),
        (skewed, "rest on a few extreme values, and most samples miss the largest", remedy),
        (flat, "rest on one value alone, and rarer ones may have been missed", remedy),
    ]
    return [
        f"The estimates of {column!r}{f' where {by!r} is {listed(found)}' * (by is not None)} "
        f"{cause}. Their intervals may be too narrow.{advice}"
        for found, cause, advice in causes
        if found
    ]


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
    if analysis.variance == "calibrated" or analysis.regression is not None:
        # A rare category is counted too low more often than too high, as Wilson's limit knows.
        totals[:, 0] = np.maximum(totals[:, 0], 0)
        totals[:, 3] = np.fmax(totals[:, 3], totals[:, 0] + (shares[:, 3] - shares[:, 0]) * size)
    index = pd.MultiIndex.from_product([kinds, ["total", "share"]], names=[kinds.name, "statistic"])
    return pd.DataFrame(np.hstack([totals, shares]).reshape(-1, 4), index, COLUMNS)
