"""The change between two surveys, and the slope through several years."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.intervals import NO_ERROR, student_interval
from geonmss.engine.estimators.survey import Estimates
from geonmss.errors import GeonmssError, option, require_choice
from geonmss.estimation.repeated import Design, Repeated, each_repeated
from geonmss.estimation.sample import Sites
from geonmss.estimation.tables import in_one_table
from geonmss.estimation.variances import local_variance
from geonmss.layers.numbers import parse_numbers
from geonmss.options.declare import pick, takes
from geonmss.options.estimates import CHANGE, Columns, EstimateOptions
from geonmss.options.estimates_keywords import ChangeKeywords


@takes(CHANGE)
def estimate_change(
    before: Sites,
    after: Sites,
    column: Columns,
    *,
    differences: bool = False,
    design: Design | Sequence[Design] = None,
    **options: Unpack[ChangeKeywords],
) -> pd.DataFrame:
    """Estimate the change in a total, a mean or each category's share: later minus earlier.

    Each survey is weighted as `estimate` weights it. A revisited site adds only its own change
    to the error, so revisits narrow the interval. It is known by having the same `site_id` (or
    `legacy_id`) in the same place, and a reserve is paired as the site that it stands in for.
    One that either visit lost is left out of both. The change is for the ground that both surveys
    share.

    Parameters
    ----------
    before : Survey, DataFrame, str or Path
        The earlier survey with its results, or its file, or a table of its sites.
    after : Survey, DataFrame, str or Path
        The later survey: a second visit to the same sample, other panels of it, a survey that has
        the earlier sites as legacy, or an independent survey.
    column : str or list of str
        The measurement, under the same name in both.
    differences : bool, default False
        With `by`, compare each pair of groups, such as a project and its control. A row
        ``(group, other)`` is the change in the first's mean minus that in the second's.
    design : GeoDataFrame or a pair of them, optional
        For tables, the design that both were drawn from, or each one's. Its calibrated variance
        serves independent surveys only: revisits and panels keep `nearest`.

    Returns
    -------
    DataFrame
        The rows and columns of `estimate`. ``attrs["notes"]`` says how many sites were paired.
        ``attrs["not_shared"]`` has the rows for any ground that is only in "Before" or "After".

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
    return in_one_table(
        column, change_tables(before, after, column, differences, design, **options)
    )


def change_tables(
    before: Sites,
    after: Sites,
    column: Columns,
    differences: bool = False,
    design: Design | Sequence[Design] = None,
    **options: Any,
) -> list[pd.DataFrame]:
    """Each column's table of `estimate_change`."""
    designs = list(design) if isinstance(design, list | tuple) else [design, design]
    if len(designs) != 2:
        raise GeonmssError(f"{option('design')} takes one design, or a list of one per survey.")

    def table_of(both: Repeated) -> pd.DataFrame:
        signs = np.array([-1.0, 1.0])
        return (
            both.differences(signs) if differences else both.table(partial(both.combination, signs))
        )

    surveys, match = {"Before": before, "After": after}, options.get("match")
    return each_repeated(surveys, designs, column, match, pick(EstimateOptions, options), table_of)


MODELS = ("design", "slr", "wlr")


@takes(CHANGE)
def estimate_trend(
    surveys: Mapping[float, Sites],
    column: Columns,
    *,
    model: str = "design",
    design: Design | Mapping[float, Design] = None,
    **options: Unpack[ChangeKeywords],
) -> pd.DataFrame:
    """Estimate the slope per year of a total, a mean or each category's share.

    Parameters
    ----------
    surveys : mapping
        Each year, as a number, and its survey with results or a table of its sites. Revisited
        sites are found as in `estimate_change`.
    column : str or list of str
        The measurement, under the same name in every year.
    model : {"design", "slr", "wlr"}, default "design"
        With `design`, the interval is for the least-squares slope of these years' true values,
        and comes from the sampling errors and the revisits. `slr` gives the same slope, with an
        interval from the years' scatter about the line: it allows for good and bad years, but
        ignores revisits and needs many years. `wlr` also weights each year by its precision.
        The last two are spsurvey's.
    design : GeoDataFrame or mapping, optional
        For tables, the design that they were all drawn from, or each year's.

    Returns
    -------
    DataFrame
        The rows and columns of `estimate`, per year. ``attrs["intercepts"]`` lists each row's
        line at the first year.

    See Also
    --------
    estimate_change : The change between two surveys.

    References
    ----------
    McDonald, T. L. (2003). Review of environmental monitoring methods: survey designs.
    Environmental Monitoring and Assessment 85, 277-292.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.select_sites(frame, 20, method="nms", rng=1)
    >>> years = {2026 + k: sites.assign(zinc=sites["zinc"] - 10 * k) for k in (0, 1, 3)}
    >>> round(float(gn.estimate_trend(years, "zinc").loc["mean", "estimate"]), 6)
    -10.0
    """
    return in_one_table(column, trend_tables(surveys, column, model, design, **options))


def trend_tables(
    surveys: Mapping[float, Sites],
    column: Columns,
    model: str,
    design: Design | Mapping[float, Design] = None,
    **options: Any,
) -> list[pd.DataFrame]:
    """Each column's table of `estimate_trend`."""
    require_choice("model", model, MODELS)
    if model != "design" and pick(EstimateOptions, options).has_covariates:
        raise GeonmssError(f"{option('covariates')} go only with {option('model', 'design')}.")
    keys, years = _years(surveys, fewest=2 if model == "design" else 3)
    if isinstance(design, Mapping) and (odd := [key for key in design if key not in surveys]):
        raise GeonmssError(f"{option('design')} has the year {odd[0]!r}, which has no survey.")
    designs = [design.get(key) if isinstance(design, Mapping) else design for key in keys]
    named = {f"{year:g}": surveys[key] for key, year in zip(keys, years, strict=True)}
    table_of, match = partial(_trend_table, years - years[0], model), options.get("match")
    return each_repeated(named, designs, column, match, pick(EstimateOptions, options), table_of)


def _trend_table(years: Floats, model: str, series: Repeated) -> pd.DataFrame:
    intercepts: list[float] = []
    table = series.table(partial(_slopes, series, years, model, intercepts))
    table.attrs["intercepts"] = intercepts
    if model != "design":
        table.attrs["variance"] = f"{model} model's"
        table.attrs["notes"][-1] = (
            "The intervals come from the years' scatter, and ignore revisits."
        )
    return table


def _years(surveys: Mapping[float, Sites], fewest: int) -> tuple[list[float], Floats]:
    """The keys in order of time, and each as a number."""
    if not isinstance(surveys, Mapping):
        raise GeonmssError("Give each year with its sites, as in {2026: first, 2027: second}.")
    keys = list(surveys)
    years = parse_numbers(pd.Series(keys, dtype=object))
    if (bad := ~np.isfinite(years) | pd.Series(years).duplicated().to_numpy()).any():
        raise GeonmssError(
            f"Each survey needs its own year, such as 2026 or 2026.5, not {keys[bad.argmax()]!r}."
        )
    if len(years) < fewest:
        raise GeonmssError(f"This trend needs at least {fewest} years, and has {len(years)}.")
    return [keys[k] for k in years.argsort()], np.sort(years)


def _slopes(
    series: Repeated, years: Floats, model: str, intercepts: list[float], inside: list[Bools]
) -> Floats:
    """One group's rows. Its lines' first values are added to `intercepts`."""
    each = series.each(inside)
    weights = _precisions(series, inside) if model == "wlr" else np.ones_like(each)
    weights = weights / weights.sum(axis=0)
    middle = years @ weights
    along = years[:, None] - middle
    spread = (weights * along**2).sum(axis=0)
    slope, level = (weights * along * each).sum(axis=0) / spread, (weights * each).sum(axis=0)
    first = (level - slope * middle).reshape(2, -1).T * [series.scale.factor, 1]
    intercepts += first[:, 0 if series.scale.has_total else 1 :].ravel().tolist()
    if model == "design":
        return series.combination(along[:, 0] / (along[:, 0] ** 2).sum(), inside)
    freedom = np.full_like(slope, len(years) - 2)
    variance = (weights * (each - level - slope * along) ** 2).sum(axis=0) / spread / freedom
    return student_interval(Estimates(slope, variance, freedom), series.analyses[0].confidence)


def _precisions(series: Repeated, inside: list[Bools]) -> Floats:
    """Each year's weight, from spsurvey's variance: that of the group's sites in each stratum."""
    rows = []
    for analysis, y, own in zip(series.analyses, series.values, inside, strict=True):
        sample, variance = analysis.sample, np.zeros(2 * y.shape[1])
        local = local_variance("local_mean", sample.xy, 1 / np.maximum(sample.weight, NO_ERROR))
        for stratum in np.unique(sample.stratum[own]):
            if len(sites := np.intersect1d(sample.random_sites(stratum), own.nonzero())) > 1:
                weight = sample.weight[sites]
                centred = (y[sites] - weight @ y[sites] / weight.sum()) / sample.weight[own].sum()
                variance += local(sites, weight[:, None] * np.hstack([y[sites], centred]))
        rows.append(variance)
    # A year that shows no variance cannot be weighted by it, so then all count alike.
    flat = (np.array(rows) <= NO_ERROR * np.max(rows, axis=0)).any(axis=0)
    return 1 / np.where(flat, 1, rows)
