"""Totals, means, shares, ratios and differences, with standard errors and intervals."""

from dataclasses import replace
from itertools import combinations
from typing import Unpack

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.intervals import NO_ERROR, share_interval
from geonmss.engine.estimators.survey import Estimates
from geonmss.errors import GeonmssError, option
from geonmss.estimation.analysis import Analysis, each_column, find_cautions
from geonmss.estimation.lists import list_table
from geonmss.estimation.sample import Sites
from geonmss.estimation.tables import COLUMNS, one_sided, statistics_table
from geonmss.estimation.units import HECTARE, Scale
from geonmss.estimation.variables import Variable, plot_areas
from geonmss.layers import schema
from geonmss.layers.columns import labels
from geonmss.options.declare import pick, takes
from geonmss.options.estimates import DIFFERENCE, ESTIMATE, RATIO, Columns, EstimateOptions
from geonmss.options.estimates_keywords import DifferenceKeywords, EstimateKeywords, RatioKeywords

# With no more sites than this in a class, a symmetric interval for its total covers too rarely.
_FEW_HITS = 15


@takes(ESTIMATE)
def estimate(sites: Sites, column: Columns, **options: Unpack[EstimateKeywords]) -> pd.DataFrame:
    """Estimate the population's total and mean of a column, or the share of each category.

    The total is Σ y/π (Horvitz and Thompson, 1952), and the mean is that over Σ 1/π. There is no
    total of a level such as a pH, nor over an area until a unit or `values_per` says what each
    value is per. A list's column, such as a tree's species, can be estimated or give the groups.

    Parameters
    ----------
    sites : Survey, DataFrame, str or Path
        The survey with its results, or its file. A table of sites or a filled-in field sheet,
        with every row kept, serves too.
    column : str or list of str
        The measurement. Text or a pandas categorical gives category shares. A list gives each
        one's rows under its name.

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
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 15, size="copper", effort=0, rng=1)
    >>> table = gn.estimate(survey, "copper")  # Exact, since π is proportional to copper.
    >>> round(float(table.loc["total", "estimate"])), int(survey.design["copper"].sum())
    (6249, 6249)
    """
    return each_column(sites, column, pick(EstimateOptions, options), estimate_table)


def estimate_table(analysis: Analysis) -> pd.DataFrame:
    """The table of `estimate`."""
    variable, scale = analysis.variable, analysis.variable.scale
    if analysis.list_rows is not None:
        table, cautions = list_table(analysis)
    else:
        # The strata's shares are fixed by the design. Any other category's may be off by chance.
        known = analysis.options.by is None and _made_the_strata(analysis)
        table = analysis.by_group(
            lambda inside: group_table(analysis.narrowed(inside), known, inside)
        )
        cautions = find_cautions(analysis, None if variable.is_share else variable.numbers)
    table = analysis.finish(scale.converted(table), *scale.notes, cautions=cautions)
    table.attrs |= scale.facts(total=scale.total_unit, mean=scale.mean_unit)
    return table


def _made_the_strata(analysis: Analysis) -> bool:
    """Whether a column is the strata themselves, and not a finding that agrees with them."""
    sheet, column, design = (
        analysis.work.sheet,
        analysis.variable.name,
        analysis.survey.survey.design,
    )
    names = list(sheet.columns)
    if schema.STRATUM not in names:
        return False
    # In a sites layer the frame's own columns come first, and findings are added at the end.
    ours = [names.index(name) for name in (schema.UNIT_ID, schema.SITE_ID) if name in names]
    is_layer = len(ours) == 2 and ours[0] < ours[1]
    from_frame = names[: ours[0]] if is_layer else []
    if design is not None:
        pairs = design.filter([column, schema.STRATUM]).drop_duplicates()
        same = pairs.shape[1] == 2 and labels(pairs[column]).equals(labels(pairs[schema.STRATUM]))
        from_frame = [column] if same else []
    return column in (schema.STRATUM, analysis.options.strata, *from_frame) and labels(
        sheet[column]
    ).equals(labels(sheet[schema.STRATUM]))


def group_table(analysis: Analysis, known: bool, inside: Bools) -> pd.DataFrame:
    """The estimates for one group of sites."""
    variable = analysis.variable
    values = variable.values
    totals = analysis.interval(analysis.totals(values, inside))
    means = analysis.means(values, inside)
    if not variable.is_share:
        return statistics_table(variable.classes, totals, analysis.interval(means))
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
    return statistics_table(variable.classes, totals, shares)


# Beyond this relative error of the denominator, the linearised interval is unreliable.
_ROUGH_BASE = 0.3


@takes(RATIO)
def estimate_ratio(
    sites: Sites, column: Columns, per: str, **options: Unpack[RatioKeywords]
) -> pd.DataFrame:
    """Estimate one column's total over another's, such as dead trees per tree or nests per metre.

    This is the ratio of the two weighted totals, not the mean of the sites' own ratios. Its
    variance is the linearised one. A site counts only if it has both values.

    Parameters
    ----------
    sites : Survey, DataFrame, str or Path
        The survey with its results, or its file. A table of sites or a filled-in field sheet,
        with every row kept, serves too.
    column : str or list of str
        The numerator, which must be numbers.
    per : str
        The denominator, which must be numbers. It may be 0 at some sites.

    Returns
    -------
    DataFrame
        The row `ratio`, under each group of `by`, with the columns and `attrs` of `estimate`.

    See Also
    --------
    estimate : Totals, means and shares.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, 3rd edition. Wiley.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.select_sites(frame, 30, method="nms", rng=1)
    >>> gn.estimate_ratio(sites, "lead", "zinc").index.tolist()
    ['ratio']
    """
    if per is None:
        raise GeonmssError("Name the column to divide by, as in estimate_ratio(survey, 'a', 'b').")
    return each_column(sites, column, pick(EstimateOptions, options), ratio_table, per)


def ratio_table(analysis: Analysis) -> pd.DataFrame:
    """The table of `estimate_ratio`, from an analysis of both columns."""
    (numerator, denominator), by = analysis.variables, analysis.options.by
    analysis.require_sites("A ratio")
    column, values, top = numerator.name, _numbers(numerator), numerator.scale
    per, bases, bottom = denominator.name, _numbers(denominator), denominator.scale
    values, top = _on_same_plots(analysis, values, top, bottom)
    bases, bottom = _on_same_plots(analysis, bases, bottom, top)
    residuals, rough = np.zeros(len(values)), []

    def table_of(inside: Bools) -> pd.DataFrame:
        group = analysis.narrowed(inside)
        ratio, base = group.ratios(values, bases, inside), group.totals(bases, inside)
        residuals[inside] = np.nan_to_num(values - ratio.value * bases)[inside, 0]
        rough.append(base.variance[0] > (_ROUGH_BASE * base.value[0]) ** 2 > 0)
        return pd.DataFrame(group.interval(ratio), pd.Index(["ratio"], name="statistic"), COLUMNS)

    table = analysis.by_group(table_of)
    if table["estimate"].isna().all():
        raise GeonmssError(f"The total of {per!r} is 0, so there is no ratio to it.")
    notes, cautions = [], []
    if table["estimate"].isna().any():
        notes.append(f"A group whose total of {per!r} is 0 has no ratio.")
    if any(rough):
        where = "" if by is None else f" in some groups of {by!r}"
        cautions.append(
            f"The total of {per!r} has a standard error above {_ROUGH_BASE:.0%}{where}, so the "
            "ratio's interval may be too narrow."
        )
    exact = np.abs(residuals) <= 1e-12 * np.abs(values[:, 0])
    cautions += find_cautions(analysis, np.where(exact, 0, residuals))
    table.attrs = analysis.finish(table.dropna(subset="estimate"), *notes, cautions=cautions).attrs
    table.attrs |= top.facts(ratio=_ratio_unit(top, bottom, column, per))
    return one_sided(table)


def _numbers(variable: Variable) -> Floats:
    column = variable.name
    if (kinds := variable.classes) is not None:
        raise GeonmssError(
            f"A ratio needs numbers, and column {column!r} holds categories such as {kinds[0]!r}. "
            f"Use {option('by')} for it, or make a column of 0 and 1."
        )
    return variable.values


def _on_same_plots(
    analysis: Analysis, values: Floats, own: Scale, other: Scale
) -> tuple[Floats, Scale]:
    """Beside an amount per plot, a length or count that is per nothing was also found on the plot.

    A column of 0 and 1 marks plots, and stays as it is.
    """
    if not other.per_plot or own.per is not None or np.isin(values, (0, 1)).all():
        return values, own
    on_plots = replace(other, total_unit=own.mean_unit)
    return values * (HECTARE / plot_areas(analysis.work, other))[:, None], on_plots


def _ratio_unit(top: Scale, bottom: Scale, column: str, per: str) -> str:
    """Such as 't per stems' for t/ha over stems/ha. A column with no unit gives its name."""
    if top.per is not None and top.factor == bottom.factor:
        return f"{top.total_unit or column} per {bottom.total_unit or per}"
    return f"{top.mean_unit or column} per {bottom.mean_unit or per}"


_MOST_GROUPS = 50


@takes(DIFFERENCE)
def estimate_difference(
    sites: Sites, column: Columns, by: str, **options: Unpack[DifferenceKeywords]
) -> pd.DataFrame:
    """Estimate the difference between the means of each pair of groups.

    Two groups' own intervals may overlap although their difference is clear, so use this to
    compare them. The variance allows for the groups being parts of one sample.

    Parameters
    ----------
    sites : Survey, DataFrame, str or Path
        The survey with its results, or its file. A table of sites or a filled-in field sheet,
        with every row kept, serves too.
    column : str or list of str
        The measurement. Text gives the difference in each category's share.
    by : str
        The column of groups.

    Returns
    -------
    DataFrame
        A row ``(group, other)`` for each pair, in the order of `estimate`'s groups: the first's
        mean minus the second's. Categories add a third level. The columns and `attrs` are those of
        `estimate`.

    See Also
    --------
    estimate : Each group's own total and mean, with `by`.
    estimate_change : The difference between two surveys.

    References
    ----------
    Newcombe, R. G. (1998). Interval estimation for the difference between independent
    proportions: comparison of eleven methods. Statistics in Medicine 17, 873-890.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> frame["level"] = frame["elev"].gt(8).map({True: "high", False: "low"})
    >>> sites = gn.select_sites(frame, 40, method="nms", rng=1)
    >>> gn.estimate_difference(sites, "zinc", "level").index.tolist()
    [('high', 'low')]
    """
    return each_column(
        sites, column, pick(EstimateOptions, {**options, "by": by}), difference_table
    )


def difference_table(analysis: Analysis) -> pd.DataFrame:
    """The table of `estimate_difference`."""
    variable, by = analysis.variable, analysis.options.by
    analysis.require_sites("A difference")
    if by is None:
        raise GeonmssError(f"Name the column of the groups to compare, with {option('by')}.")
    group, names = analysis.groups
    if not 2 <= len(names) <= _MOST_GROUPS:
        raise GeonmssError(
            f"Column {by!r} has {len(names):,} group(s) among the sampled sites. Differences need "
            f"from 2 to {_MOST_GROUPS}: name another column, or merge its groups."
        )
    values, kinds = variable.values, variable.classes
    inside = [group == number for number in range(len(names))]
    means = [analysis.narrowed(own).means(values, own) for own in inside]
    pairs, rows = list(combinations(range(len(names)), 2)), []
    for a, b in pairs:
        found = _difference(analysis, values, (inside[a], inside[b]), (means[a], means[b]))
        rows.append(analysis.interval(found))
        if kinds is not None:
            shares = [analysis.share_interval(means[k], inside[k]) for k in (a, b)]
            rows[-1][:, 2:] = _share_limits(found, *shares)
    keys = [(names[a], names[b]) for a, b in pairs]
    index = pd.MultiIndex.from_tuples(keys, names=["group", "other"])
    if kinds is not None:
        labels = [(*key, kind) for key in keys for kind in kinds]
        index = pd.MultiIndex.from_tuples(labels, names=[*index.names, variable.name])
    notes, cautions = [], find_cautions(analysis, variable.numbers)
    if len(pairs) > 1:
        notes.append(
            f"Each interval is for one comparison. Among {len(pairs):,} pairs, some may exclude 0 "
            "by chance."
        )
    table = analysis.finish(
        pd.DataFrame(np.vstack(rows), index, COLUMNS), *notes, cautions=cautions
    )
    table.attrs |= variable.scale.facts(difference=variable.scale.mean_unit)
    return table


def _difference(
    analysis: Analysis,
    values: Floats,
    inside: tuple[Bools, Bools],
    means: tuple[Estimates, Estimates],
) -> Estimates:
    """The first mean minus the second, with the variance of their linearised difference."""
    plain, weight = replace(analysis, regression=None), analysis.sample.weight
    terms = np.zeros_like(values)
    for sign, own in zip((1, -1), inside, strict=True):
        if size := weight[own].sum():
            terms[own] = sign * (values[own] - weight[own] @ values[own] / size) / size
    joint = plain.totals(terms, inside[0] | inside[1])
    apart = means[0].variance + means[1].variance
    variance = joint.variance
    if analysis.regression is not None:
        # Each group has slopes of its own, so only a covariance that adds is carried over.
        before = sum(plain.means(values, own).variance for own in inside)
        variance = apart * np.fmax(variance / np.maximum(before, 1e-300), 1)
    # As in Welch's test, a small group with most of the variance widens the interval.
    spread = sum(mean.variance**2 / mean.freedom for mean in means)
    freedom = np.divide(apart**2, spread, out=joint.freedom.copy(), where=spread > 0)
    variance = np.where(np.isnan(apart), np.nan, variance)
    value = means[0].value - means[1].value
    return Estimates(value, variance, np.minimum(freedom, joint.freedom), joint.skew)


def _share_limits(found: Estimates, first: Floats, second: Floats) -> Floats:
    """Newcombe's limits from the two shares' own, which have width even for a share of 0 or 1."""
    apart = first[:, 1] ** 2 + second[:, 1] ** 2
    is_known = apart > NO_ERROR**2
    stretch = np.sqrt(np.divide(found.variance, apart, out=np.ones_like(apart), where=is_known))
    down = np.hypot(first[:, 0] - first[:, 2], second[:, 3] - second[:, 0]) * stretch
    up = np.hypot(first[:, 3] - first[:, 0], second[:, 0] - second[:, 2]) * stretch
    return np.column_stack([found.value - down, found.value + up]).clip(-1, 1)
