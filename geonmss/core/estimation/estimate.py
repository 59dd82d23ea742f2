"""Totals, means and category shares, with standard errors and intervals."""

from functools import partial
from numbers import Real
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation import variances
from geonmss.core.estimation.fieldwork import (
    Fieldwork,
    read_fieldwork,
    warn_of_lone_sites,
    warn_of_uneven_weights,
)
from geonmss.core.field.sheet_values import (
    holds_numbers,
    labels,
    required_numbers,
    warn_if_renamed,
)
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.intervals import NO_ERROR, share_interval, student_interval
from geonmss.engine.estimators.survey import (
    Sample,
    StratumVariance,
    estimate_means,
    estimate_totals,
)
from geonmss.errors import GeonmssError, listed, require_choice, warn

_COLUMNS = ["estimate", "std_error", "lower", "upper"]


def estimate(
    sites: pd.DataFrame,
    column: str,
    *,
    by: str | None = None,
    status: str | None = None,
    variance: str = "nearest",
    confidence: float = 0.95,
    categories: bool = False,
    frame: gpd.GeoDataFrame | None = None,
    size: str | None = None,
    probabilities: str | None = None,
    strata: str | None = None,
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
    require_choice("variance", variance, variances.VARIANCES)
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise GeonmssError(f"confidence must lie between 0 and 1, as 0.95 does, not {confidence}.")
    drawn_with = {"size": size, "probabilities": probabilities, "strata": strata}
    if frame is None and (given := [name for name in drawn_with if drawn_with[name] is not None]):
        raise GeonmssError(
            f"{given[0]} goes only with the frame of maxent sites. Leave it out: estimates read "
            "the sites' own columns incl_prob and stratum."
        )
    work = read_fieldwork(sites, column, status)
    for name in (column, by):
        warn_if_renamed(sites, name)
    if variance in variances.UNBIASED:
        estimator = _unbiased(variance, work, frame, drawn_with)
    else:
        estimator = variances.local_variance(variance, work.sample.xy, work.prob)
        warn_of_lone_sites(work)

    values, kinds = _measurements(work, column, categories)
    # The strata's shares are fixed by the design. Any other category's may be off by chance.
    known = by is None and _is_stratum(work.sheet, column)
    summarise = partial(_table, work.sample, values, kinds, estimator, confidence, known)
    if by is None:
        table = summarise(work.sample.measured)
    else:
        group, names = _groups(work, by, "by")
        parts = [summarise(group == number) for number in range(len(names))]
        table = pd.concat(parts, keys=names, names=[by])
    _warn_of_missing_errors(table, variance)
    warn_of_uneven_weights(work.sample)
    return table


def _unbiased(
    name: str, work: Fieldwork, frame: gpd.GeoDataFrame | None, drawn_with: dict[str, str | None]
) -> StratumVariance:
    method = variances.design_with_joint_probabilities(name, work.sheet, work.sample)
    if work.lost or work.replaced:
        raise GeonmssError(
            f"The {name} variance is unbiased only for the sample as drawn, and some sites were "
            "inaccessible. Use the variance nearest or local_mean."
        )
    if method == "srs":
        return variances.simple_random_variance(work.prob)
    random = ~work.sample.certain
    by_stratum = pd.Series(work.prob[random]).groupby(work.sample.stratum[random])
    if frame is None and (by_stratum.nunique() == 1).all():
        warn(
            "The sites' probabilities are equal, so maxent is taken to be simple random sampling. "
            "Give the frame if its other units had different ones."
        )
        return variances.simple_random_variance(work.prob)
    return variances.maxent_variance(name, work.sheet, work.sample, work.prob, frame, **drawn_with)


def _measurements(work: Fieldwork, column: str, categories: bool) -> tuple[Floats, pd.Index | None]:
    """One column of numbers, or a 0/1 column for each category and the categories' names."""
    measured = work.sample.measured
    cells = work.sheet[column][measured]
    if cells.dtype.kind in "mM" or isinstance(cells, gpd.GeoSeries):
        raise GeonmssError(f"Column {column!r} holds neither numbers nor categories.")
    if categories or not holds_numbers(cells):
        kind, names = _groups(work, column, "the measurement")
        return (kind[:, None] == np.arange(len(names))).astype(np.float64), names
    remedy = "Enter a number, or ask for categories if the values are codes."
    values = np.zeros((len(measured), 1))
    values[measured, 0] = required_numbers(work.sheet[measured], column, "the measurement", remedy)
    return values, None


def _is_stratum(sheet: pd.DataFrame, column: str) -> bool:
    return schema.STRATUM in sheet.columns and labels(sheet[column]).equals(
        labels(sheet[schema.STRATUM])
    )


def _groups(work: Fieldwork, column: Any, purpose: str) -> tuple[Ints, pd.Index]:
    """Each measured site's group (-1 for the others), and the groups' names in order."""
    measured = work.sample.measured
    cells = require_column(work.sheet, column, purpose)[measured]
    found = labels(cells)
    try:
        names = sorted(set(found.dropna()))
    except TypeError:  # Excel leaves numbers and text side by side.
        found = found.map(str, na_action="ignore")
        names = sorted(set(found.dropna()))
    if isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.ordered:
        order = labels(cells.cat.categories.to_series()).dropna().drop_duplicates()
        names = [name for name in order if name in names] or names
    folded = pd.Series([str(name).casefold() for name in names], dtype=object)
    if (alike := folded.duplicated(keep=False)).any():
        spellings = listed([repr(names[k]) for k in np.flatnonzero(alike)])
        warn(f"Column {column!r} has {spellings}, which count as different values.")
    code = pd.Index(names, dtype=object).get_indexer(found)
    if (code < 0).any():
        warn(f"{(code < 0).sum():,} site(s) have no {column!r}, and form the group '(blank)'.")
        code, names = np.where(code < 0, len(names), code), [*names, "(blank)"]
    group = np.full(len(measured), -1)
    group[measured] = code
    return group, pd.Index(names, name=column)


def _table(
    sample: Sample,
    values: Floats,
    kinds: pd.Index | None,
    estimator: StratumVariance,
    confidence: float,
    known: bool,
    inside: Bools,
) -> pd.DataFrame:
    """The estimates for one group of sites."""
    totals = student_interval(estimate_totals(sample, values, inside, estimator), confidence)
    means = estimate_means(sample, values, inside, estimator)
    if kinds is None:
        rows = np.vstack([totals, student_interval(means, confidence)])
        return pd.DataFrame(rows, pd.Index(["total", "mean"], name="statistic"), _COLUMNS)
    random_sites = 0 if known else int((inside & ~sample.certain).sum())
    shares = share_interval(means, confidence, random_sites)
    totals[:, 2] = np.maximum(totals[:, 2], 0)
    # A category that was seen everywhere or nowhere is not therefore known.
    size = sample.weight[inside].sum()
    flat = totals[:, 1] < NO_ERROR * size
    totals[flat, 2:] = shares[flat, 2:] * size
    index = pd.MultiIndex.from_product([kinds, ["total", "share"]], names=[kinds.name, "statistic"])
    return pd.DataFrame(np.hstack([totals, shares]).reshape(-1, 4), index, _COLUMNS)


def _warn_of_missing_errors(table: pd.DataFrame, variance: str) -> None:
    if count := int(table["std_error"].isna().sum()):
        negative = ", or a variance came out negative" if variance in variances.UNBIASED else ""
        warn(f"{count} estimate(s) have no standard error: they rest on a single site{negative}.")
