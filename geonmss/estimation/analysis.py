"""A weighted sample with its variance estimator, which every statistic reads, and its cautions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.choices import VARIANCES
from geonmss.engine.estimators.intervals import (
    Draws,
    share_interval,
    student_interval,
    typical_weight,
)
from geonmss.engine.estimators.regression import Balance, Regression
from geonmss.engine.estimators.shift import CommonShift
from geonmss.engine.estimators.survey import (
    MUCH_HEAVIER,
    Estimates,
    Sample,
    StratumVariance,
    estimate_ratios,
    estimate_totals,
)
from geonmss.errors import GeonmssError, listed, option, warn
from geonmss.estimation.composites import VARIANCE, Composites, read_composites
from geonmss.estimation.design import (
    DesignLink,
    Predictors,
    credit_balance,
    link_design,
    read_covariates,
    required,
    size_dimension,
)
from geonmss.estimation.list_rows import ListRows, per_row_variable, read_list_rows
from geonmss.estimation.sample import (
    Fieldwork,
    Sites,
    Spread,
    SurveySample,
    read_sample,
    uneven_weight_cautions,
    weigh_sites,
)
from geonmss.estimation.stages import TwoStages, analyse_stages
from geonmss.estimation.tables import COLUMNS, as_columns, in_one_table, one_sided
from geonmss.estimation.units import check_named_columns, with_shape_sizes
from geonmss.estimation.variables import Variable, read_variable, site_groups
from geonmss.estimation.variances import (
    SHIFT_NOTE,
    adjusted_totals,
    choose_variance,
    common_shift,
    random_variance,
)
from geonmss.layers import schema
from geonmss.layers.sheet_places import refuse_if_renamed
from geonmss.options.estimates import EstimateOptions, two_sided_level
from geonmss.options.flag_values import column_names


@dataclass(frozen=True)
class Analysis:
    """`values` have a row per site of `work.sheet` and a column per variable.

    `inside` marks the measured sites of one subgroup, and is all of them by default. `dimension`
    is 2 if the weights are areas and 1 if they are lengths, where that is known.
    """

    survey: SurveySample
    work: Fieldwork
    estimator: StratumVariance
    variance: str
    options: EstimateOptions
    notes: tuple[str, ...] = ()
    variables: tuple[Variable, ...] = ()
    predictors: Predictors | None = None
    regression: Regression | None = None
    balance: Balance | None = None
    dimension: int | None = None
    stages: TwoStages | None = None
    shift: CommonShift | None = None
    list_rows: ListRows | None = None
    composites: Composites | None = None

    @property
    def sample(self) -> Sample:
        return self.work.sample

    @property
    def variable(self) -> Variable:
        return self.variables[0]

    @cached_property
    def groups(self) -> tuple[Ints, pd.Index]:
        """Each measured site's group of `by` (-1 for the others), and the groups' names."""
        if (by := self.options.by) is None:
            return np.where(self.sample.measured, 0, -1), pd.Index([""])
        group, names = site_groups(self.work, by, "by")
        if self.composites is not None and self.composites.are_split_by(group):
            raise GeonmssError(
                f"Some composites mix sites of different {by!r}, so those groups have no values "
                f"of their own. Give {option('by')} the strata, or groups of whole strata."
            )
        return group, names

    @property
    def confidence(self) -> float:
        """The two-sided level that gives the limits. A one-sided 95% limit is a 90% interval's."""
        return two_sided_level(self.options.confidence, self.options.alternative)

    def totals(self, values: Floats, inside: Bools | None = None) -> Estimates:
        """The total of each column."""
        inside = self._or_all(inside)
        if self.stages is not None:
            return self.stages.totals(values, inside)
        if self.composites is not None:
            return self.composites.totals(values, inside)
        # Asked for by name, the textbook's variance stays as other software has it.
        if self.work.classes is None or self.options.variance == "stratified_random":
            found = self._with_fixed_weights(values, inside)
        else:
            found = adjusted_totals(
                self.work, self._with_fixed_weights, values, inside, self.regression
            )
        if self.shift is None:
            return found
        z = np.where(inside[:, None], values, 0.0) * self.sample.weight[:, None]
        return replace(found, variance=found.variance + self.shift.variance(z))

    def _with_fixed_weights(self, values: Floats, inside: Bools) -> Estimates:
        if self.regression is not None:
            return self.regression.totals(values, inside, self.estimator)
        if self.balance is not None:
            return self.balance.totals(values, inside, self.estimator)
        skewed = VARIANCES[self.variance].allows_for_skew
        is_spread = self.variance == "calibrated" and self.work.spread is not Spread.RANDOM
        return estimate_totals(self.sample, values, inside, self.estimator, skewed, is_spread)

    def means(self, values: Floats, inside: Bools | None = None) -> Estimates:
        """Each total over the subgroup's estimated size."""
        return self.ratios(values, np.ones((len(values), 1)), inside)

    def ratios(self, values: Floats, bases: Floats, inside: Bools | None = None) -> Estimates:
        """Each total over that of `bases`, which has one column or as many as `values`."""
        inside, adjusted = self._or_all(inside), self.regression is not None
        return estimate_ratios(self.sample, values, bases, inside, self.totals, adjusted)

    def narrowed(self, inside: Bools) -> "Analysis":
        """For one group of `by`: its covariates' own totals are used, if the design has them."""
        by = self.options.by
        if self.predictors is None or (within := self.predictors.subgroup(by, inside)) is None:
            return self
        return replace(self, regression=self.predictors.regression(within))

    def interval(self, estimates: Estimates) -> Floats:
        """A row of `COLUMNS` for each estimate, by Student's t."""
        return student_interval(estimates, self.confidence)

    def share_interval(self, shares: Estimates, inside: Bools | None = None) -> Floats:
        """A row of `COLUMNS` for each share of the sites `inside`, by Wilson's rule."""
        return share_interval(shares, self.confidence, self.draws(self._or_all(inside)).count)

    def draws(self, inside: Bools) -> Draws:
        """The independent draws behind a group. With two stages, a whole area may be missed."""
        sample, stages = self.sample, self.stages
        of_site = typical_weight(sample, inside)
        if self.composites is not None and self.composites.is_bulked:
            count = self.composites.count(inside)
            return Draws(count, of_site * inside.sum() / max(count, 1))
        if stages is None:
            return Draws(int((inside & ~sample.certain).sum()), of_site)
        areas = replace(stages.areas, weight=stages.summed(sample.weight * inside))
        of_area = typical_weight(areas, areas.weight > 0)
        return Draws(stages.random_units(inside), max(of_site, of_area))

    def by_group(self, table_of: Callable[[Bools], pd.DataFrame]) -> pd.DataFrame:
        """The table of all measured sites, or those of the groups of `by` one under another."""
        if (by := self.options.by) is None:
            return table_of(self.sample.measured)
        group, names = self.groups
        parts = [table_of(group == number) for number in range(len(names))]
        return pd.concat(parts, keys=names, names=[by])

    def finish(
        self, table: pd.DataFrame, *notes: str, cautions: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Warn of the reasons to distrust a table, and state in `attrs` how it was made."""
        cautions = [*cautions, *uneven_weight_cautions(self.sample)]
        if self.stages is not None:
            cautions += self.stages.cautions
        if "std_error" in table.columns and (count := int(table["std_error"].isna().sum())):
            is_unbiased = VARIANCES[self.variance].is_unbiased
            negative = ", or a variance came out negative" if is_unbiased else ""
            cautions.append(
                f"{count} estimate(s) have no standard error: they rest on a single site{negative}."
            )
        for caution in cautions:
            warn(caution)
        level = self.options.confidence
        table.attrs = {
            "variance": self.variance,
            "notes": [*self.work.notes, *self.notes, *notes, *cautions],
            "cautions": cautions,
            "confidence": level,
            "alternative": self.options.alternative,
            "summary": self.work.summary(level),
            "non_target": dict(zip(COLUMNS, self.work.non_target(level), strict=True)),
        }
        return one_sided(table)

    def require_sites(self, statistic: str) -> None:
        """Refuse a statistic that needs one value at each site, where there is a list."""
        if self.list_rows is not None:
            raise GeonmssError(
                f"{statistic} needs one value at each site, and {self.list_rows.column!r} belongs "
                f"to the list {self.list_rows.name!r}. A plain estimate takes it, and "
                f"{option('repeats')} gives each site a value when the results are added."
            )

    def _or_all(self, inside: Bools | None) -> Bools:
        return self.sample.measured if inside is None else inside


def analyse(survey: SurveySample, *columns: Any) -> Analysis:
    """The sites that have all these columns, with their weights and their variance estimator.

    Columns that count the same sites share one estimator.
    """
    check_named_columns(survey.sheet, survey.options.values_per)
    list_rows = read_list_rows(survey, columns[0]) if columns else None
    if list_rows is not None and list_rows.is_per_row:
        columns = ()  # Every sampled site counts, even one whose list is empty.
    work = weigh_sites(survey, columns)
    sample = work.sample
    key = np.column_stack([sample.xy, sample.weight, sample.measured, work.prob]).tobytes()
    # Whether the sites were bulked depends on the column.
    if key not in survey.cache or schema.COMPOSITE in work.sheet.columns:
        survey.cache[key] = with_variance(survey, work, columns)
    shared: Analysis = survey.cache[key]
    variables = []
    for column in columns:
        refuse_if_renamed(work.sheet, column)
        variables.append(read_variable(work, column, survey.options, shared.dimension))
    if list_rows is not None and list_rows.is_per_row:
        variables.append(per_row_variable(list_rows, work, survey.options, shared.dimension))
    return replace(shared, work=work, variables=tuple(variables), list_rows=list_rows)


def each_column(
    sites: Sites,
    column: Any,
    options: EstimateOptions,
    table_of: Callable[[Analysis], pd.DataFrame],
    per: Any = None,
) -> pd.DataFrame:
    """A statistic's table for one column, or those of a list of columns one under another."""
    columns, bases = as_columns(column), [] if per is None else [per]
    survey = read_sample(sites, [*columns, *bases], options)
    return in_one_table(column, [table_of(analyse(survey, name, *bases)) for name in columns])


def with_variance(survey: SurveySample, work: Fieldwork, columns: Sequence[Any]) -> Analysis:
    """All that depends on which sites count, and on whether these columns were bulked."""
    options, composites = survey.options, read_composites(survey, work, columns)
    if work.areas is not None:
        stages = analyse_stages(survey, work, analyse)
        own: dict[str, Any] = {"survey": survey, "options": options, "notes": stages.notes}
        dimension = size_dimension(work.sheet, None)
        return replace(stages.first, **own, stages=stages, predictors=None, dimension=dimension)
    link = None
    if survey.design is not None and work.placed:
        link = link_design(with_shape_sizes(survey.design, work.extent), work)
    if composites is not None:
        plain = (random_variance("stratified_random", work), VARIANCE, options, (composites.note,))
        dimension = size_dimension(work.sheet, link)
        return Analysis(survey, work, *plain, dimension=dimension, composites=composites)
    return of_single_sites(survey, work, link)


def of_single_sites(survey: SurveySample, work: Fieldwork, link: DesignLink | None) -> Analysis:
    """As `with_variance`, for one stage of sites that were not bulked."""
    options = survey.options
    name, estimator, notes = choose_variance(survey, work, link)
    analysis = Analysis(survey, work, work.with_unseen(estimator), name, options, tuple(notes))
    analysis = replace(analysis, dimension=size_dimension(work.sheet, link))
    if (
        link is not None
        and work.spread is Spread.RANKED
        and options.variance in (None, "calibrated")
    ):
        notes.append(SHIFT_NOTE)
        analysis = replace(analysis, shift=common_shift(link), notes=tuple(notes))
    if not options.has_covariates:
        if link is None or options.variance not in (None, "calibrated"):
            return analysis
        balance, credited = credit_balance(link)
        return replace(analysis, balance=balance, notes=(*notes, *credited))
    link = required(link, option("covariates"))
    predictors = read_covariates(link, column_names(options.covariates, link.design.columns))
    notes.append(
        f"These are regression estimates, on {', '.join(predictors.names)}. The intervals allow "
        "for the slopes having been estimated."
    )
    regression = predictors.regression()
    return replace(analysis, notes=tuple(notes), predictors=predictors, regression=regression)


# In simulations, intervals from so few sites or so skewed a sample covered poorly.
FEW_SITES = 10
_SKEWED = 1.5
# Amounts that vary by this much of their mean have a long tail, which a lesser skew betrays.
_WIDE_VARIATION, _SKEWED_AMOUNTS = 0.6, 1.0
# From this many sites, an interval that allows for skew copes with more.
_ENOUGH_FOR_SKEW, _WIDER_VARIATION = 25, 0.9
_MANY_LOST = 0.1
_TOO_NARROW = "intervals may be too narrow."

_FEW = f"rest on {FEW_SITES} random sites or fewer"
_EXTREME = "rest on a few extreme values, and most samples miss the largest"
_FLAT = "rest on one value alone, and rarer ones may have been missed"
_FLAT_WHERE_HEAVY = (
    "rest on one value alone in a thinly sampled stratum, and rarer ones may have been missed there"
)


def find_cautions(analysis: Analysis, y: Floats | None) -> list[str]:
    """Each reason to distrust the intervals.

    `y` has the number at each site whose total or mean is estimated: for a ratio or a change, its
    linearised value. It is None for categories and percentiles, which extreme values do not harm.
    """
    sample, column, by = analysis.sample, analysis.variable.name, analysis.options.by
    group, names = analysis.groups
    groups_by_cause: dict[str, list[str]] = {}
    for number, name in enumerate(names):
        if cause := _cause(analysis, (group == number) & ~sample.certain, y):
            groups_by_cause.setdefault(cause, []).append(repr(name))
    cautions = []
    for cause, groups in groups_by_cause.items():
        where = "" if by is None else f" where {by!r} is {listed(groups)}"
        cautions.append(f"The estimates of {column!r}{where} {cause}. Their {_TOO_NARROW}")
    return cautions + _unsuited_variance(analysis, column)


def _cause(analysis: Analysis, rows: Bools, y: Floats | None) -> str | None:
    """The first reason why one group's random sites, `rows`, may not support an interval."""
    sample = analysis.sample
    if 0 < rows.sum() <= FEW_SITES:
        return _FEW
    if y is None or not sample.weight[rows].any():
        return None
    y, weight = y[rows], sample.weight[rows]
    if np.ptp(y) == 0:
        return _FLAT
    z = weight * (y - np.average(y, weights=weight))
    skew = abs(np.mean(z**3)) / np.mean(z**2) ** 1.5
    copes = VARIANCES[analysis.variance].allows_for_skew and len(y) >= _ENOUGH_FOR_SKEW
    is_wide = y.min() >= 0 and y.std() > (_WIDER_VARIATION if copes else _WIDE_VARIATION) * y.mean()
    # Cochran's rule for the size of a skewed sample, as Sugden, Smith and Jones (2000) refined it.
    if skew > (_SKEWED_AMOUNTS if is_wide else _SKEWED) and len(y) < 28 + 25 * skew**2:
        return _EXTREME
    strata = pd.Series(y).groupby(sample.stratum[rows])
    flat = ((strata.transform("nunique") == 1) & (strata.transform("size") > 1)).to_numpy()
    if flat.any() and not flat.all() and weight[flat].max() > MUCH_HEAVIER * weight[~flat].max():
        return _FLAT_WHERE_HEAVY
    return None


def _unsuited_variance(analysis: Analysis, column: Any) -> list[str]:
    """A local variance holds only for sites that are evenly spread."""
    work = analysis.work
    if analysis.options.variance not in ("nearest", "local_mean"):
        return []
    if work.spread is Spread.RANDOM:
        cause = "these were drawn without regard to place"
    elif work.spread is Spread.RANKED:
        cause = "nms and gms move all their sites the same way at once"
    elif work.lost > _MANY_LOST * (len(work.sheet) + work.lost):
        cause = f"{work.lost:,} of these were lost"
    else:
        return []
    start = f"The estimates of {column!r} have a variance for evenly spread sites"
    return [f"{start}, and {cause}. Their {_TOO_NARROW} Leave out {option('variance')}."]
