"""Percentiles and the cumulative distribution, with intervals."""

from collections.abc import Sequence
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation.analysis import COLUMNS, Analysis, analyse
from geonmss.core.estimation.cautions import give_cautions
from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.quantiles import estimate_curve
from geonmss.errors import GeonmssError, option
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

PERCENTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_STATISTICS = ["percentile", "cdf", "non_target"]


@documents_options
def estimate_distribution(
    sites: pd.DataFrame,
    column: str,
    *,
    percentiles: float | Sequence[float] | None = None,
    at: float | Sequence[float] | Literal["all"] | None = None,
    by: str | None = None,
    design: gpd.GeoDataFrame | None = None,
    covariates: Columns | None = None,
    variance: str | None = None,
    confidence: float = 0.95,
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
    """Estimate a column's percentiles, and the share of the population at or below given values.

    A percentile interpolates between the sampled values along their weighted distribution, as
    spsurvey's does. Its interval holds every value whose own share could be that percentile, and
    is infinite on a side where the sample is too small to bound it.

    Parameters
    ----------
    sites : DataFrame or GeoDataFrame
        The drawn sites or their filled-in field sheet, with every row kept.
    column : str
        The measurement, which must be numbers.
    percentiles : float or sequence of float, optional
        Fractions, such as 0.5 for the median.
    at : float, sequence of float or "all", optional
        The values to give the cumulative share at; "all" is each sampled value. With neither
        this nor `percentiles`, that whole curve is given, and seven percentiles from 5% to 95%.

    Returns
    -------
    DataFrame
        Rows ``("percentile", fraction)`` and ``("cdf", value)``, under each group of `by`.
        Columns `estimate`, `std_error`, `lower` and `upper`. The share of the frame that is
        non-target is in ``attrs["non_target"]``; without `by`, it is a last row if it is not 0.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.select_sites(frame, 40, method="nms", rng=1)
    >>> gn.estimate_distribution(sites, "zinc", percentiles=0.5, at=500).index.tolist()
    [('percentile', 0.5), ('cdf', 500.0)]
    """
    analysis = analyse(sites, column, EstimateOptions.among(locals()))
    return distribution_table(analysis, percentiles, at)


def distribution_table(analysis: Analysis, percentiles: Any, at: Any) -> pd.DataFrame:
    """The table of `estimate_distribution`."""
    if percentiles is None and at is None:
        percentiles, at = PERCENTILES, "all"
    whole_curve = isinstance(at, str) and at == "all"
    wanted, limits = (
        _numbers("percentiles", percentiles),
        None if whole_curve else _numbers("at", at),
    )
    if len(odd := wanted[(wanted <= 0) | (wanted >= 1)]):
        raise GeonmssError(
            f"{option('percentiles')} must lie between 0 and 1, as 0.5 does for the median, not "
            f"{odd[0]:g}."
        )
    if limits is not None and not len(wanted) + len(limits):
        raise GeonmssError(f"Give a number in {option('percentiles')} or in {option('at')}.")
    column, by = analysis.column, analysis.options.by
    values, kinds = analysis.measurements(column)
    if kinds is not None:
        raise GeonmssError(
            f"Column {column!r} holds categories such as {kinds[0]!r}, which have no percentiles. "
            "A plain estimate gives their shares."
        )
    table = analysis.by_group(
        by,
        lambda inside: _table(analysis.narrowed(by, inside), values[:, 0], wanted, limits, inside),
    )
    if by is None and not analysis.work.reached.measured.all():
        table.loc[("non_target", np.nan), :] = analysis.work.non_target(analysis.confidence)
    unbounded = "Where a limit is open (infinite), there are too few sites to bound the percentile."
    notes = [unbounded] if np.isinf(table.to_numpy()).any() else []
    table = analysis.finish(table, *notes, *give_cautions(analysis, column, None, by))
    scale = analysis.scale(column)
    table.attrs |= scale.facts(percentile=scale.mean_unit)
    table.attrs.update(column=column, whole_curve=whole_curve)
    return table


def _numbers(name: str, given: Any) -> Floats:
    """The distinct numbers of an option, in the order given."""
    try:
        numbers = np.asarray(list(given) if np.ndim(given) or isinstance(given, set) else given)
        numbers = np.empty(0) if given is None else numbers.astype(np.float64).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise GeonmssError(f"{option(name)} takes a number or a list of numbers, not {given!r}.")
    return pd.unique(numbers)


def _table(
    analysis: Analysis, y: Floats, wanted: Floats, limits: Floats | None, inside: Bools
) -> pd.DataFrame:
    """The percentiles and shares of one group of sites; no `limits` means at every value."""
    sample, confidence = analysis.sample, analysis.confidence
    exact_at = np.empty(0) if limits is None else limits
    if sample.weight[inside].any():
        curve = estimate_curve(sample, y, inside, analysis.means, confidence, exact_at)
        limits = curve.values if limits is None else limits
        rows = np.vstack([curve.percentiles(wanted, confidence), curve.at(limits)])
    else:  # Legacy sites in an area stand for none of it.
        limits, rows = exact_at, np.full((len(wanted) + len(exact_at), len(COLUMNS)), np.nan)
    # Levels in the rows' own order keep pandas from warning that the index is not sorted.
    codes, points = pd.factorize(np.append(wanted, limits))
    statistic = np.repeat([0, 1], [len(wanted), len(limits)])
    index = pd.MultiIndex([_STATISTICS, points], [statistic, codes], names=["statistic", "at"])
    return pd.DataFrame(rows, index, COLUMNS)
