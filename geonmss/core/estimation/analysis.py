"""A weighted sample and its variance estimator: built once, and used by every statistic."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation import variances
from geonmss.core.estimation.balance import credit_balance
from geonmss.core.estimation.calibration import choose_variance
from geonmss.core.estimation.class_variance import adjusted_totals
from geonmss.core.estimation.classes import read_groups
from geonmss.core.estimation.covariates import Predictors, read_covariates
from geonmss.core.estimation.design_link import Link, link_design, required
from geonmss.core.estimation.fieldwork import (
    Fieldwork,
    read_fieldwork,
    warn_of_uneven_weights,
)
from geonmss.core.estimation.plots import plot_notes
from geonmss.core.estimation.sheet import is_spread, with_crossed
from geonmss.core.estimation.sizes import size_dimension, with_sizes
from geonmss.core.estimation.stages import TwoStages, analyse_stages
from geonmss.core.estimation.units import Scale, read_scale
from geonmss.core.estimation.values import detection_limits, per_hectare, read_numbers
from geonmss.core.field.naming import returned_name
from geonmss.core.field.raw_sheet import read_sheet
from geonmss.core.field.sheet_values import (
    holds_numbers,
    warn_if_renamed,
)
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.core.reader.reading import ReadOptions
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.balance import Balance
from geonmss.engine.estimators.intervals import share_interval, student_interval
from geonmss.engine.estimators.quantiles import Draws
from geonmss.engine.estimators.regression import Regression
from geonmss.engine.estimators.shares import typical_weight
from geonmss.engine.estimators.survey import (
    Estimates,
    Sample,
    StratumVariance,
    estimate_ratios,
    estimate_totals,
)
from geonmss.engine.variance_table import VARIANCES
from geonmss.errors import GeonmssError, option, require_choice, warn
from geonmss.estimate_options import EstimateOptions
from geonmss.flag_values import column_names

COLUMNS = ["estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True)
class Analysis:
    """`values` have a row per site of `work.sheet` and a column per variable.

    `inside` marks the measured sites of one subgroup, and is all of them by default. `dimension`
    is 2 if the weights are areas and 1 if they are lengths, where that is known.
    """

    work: Fieldwork
    estimator: StratumVariance
    variance: str
    column: Any
    options: EstimateOptions
    notes: tuple[str, ...] = ()
    predictors: Predictors | None = None
    regression: Regression | None = None
    balance: Balance | None = None
    link: Link | None = None
    dimension: int | None = None
    stages: TwoStages | None = None

    @property
    def sample(self) -> Sample:
        return self.work.sample

    @property
    def confidence(self) -> float:
        return self.options.confidence

    def totals(self, values: Floats, inside: Bools | None = None) -> Estimates:
        """The total of each column."""
        inside = self._or_all(inside)
        if self.stages is not None:
            return self.stages.totals(values, inside)
        if self.work.classes is None:
            return self._with_fixed_weights(values, inside)
        return adjusted_totals(
            self.work, self._with_fixed_weights, values, inside, self.variance, self.regression
        )

    def _with_fixed_weights(self, values: Floats, inside: Bools) -> Estimates:
        if self.regression is not None:
            return self.regression.totals(values, inside, self.estimator)
        if self.balance is not None:
            return self.balance.totals(values, inside, self.estimator)
        skewed = VARIANCES[self.variance].allows_for_skew
        return estimate_totals(self.sample, values, inside, self.estimator, skewed)

    def means(self, values: Floats, inside: Bools | None = None) -> Estimates:
        """Each total over the subgroup's estimated size."""
        return self.ratios(values, np.ones((len(values), 1)), inside)

    def ratios(self, values: Floats, bases: Floats, inside: Bools | None = None) -> Estimates:
        """Each total over that of `bases`, which has one column or as many as `values`."""
        inside, adjusted = self._or_all(inside), self.regression is not None
        return estimate_ratios(self.sample, values, bases, inside, self.totals, adjusted)

    def narrowed(self, by: str | None, inside: Bools) -> "Analysis":
        """For one group of `by`: its covariates' own totals are used, if the design has them."""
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
        if stages is None:
            return Draws(int((inside & ~sample.certain).sum()), of_site)
        areas = replace(stages.areas, weight=stages.summed(sample.weight * inside))
        of_area = typical_weight(areas, areas.weight > 0)
        return Draws(stages.random_units(inside), max(of_site, of_area))

    def by_group(self, by: str | None, table_of: Callable[[Bools], pd.DataFrame]) -> pd.DataFrame:
        """The table of all measured sites, or those of the groups of `by` one under another."""
        if by is None:
            return table_of(self.sample.measured)
        warn_if_renamed(self.work.sheet, by)
        group, names = self.groups(by, "by")
        parts = [table_of(group == number) for number in range(len(names))]
        return pd.concat(parts, keys=names, names=[by])

    def measurements(self, column: str, categories: bool = False) -> tuple[Floats, pd.Index | None]:
        """One column of numbers, or a 0/1 column for each category and the categories' names."""
        measured = self.sample.measured
        cells = self.work.sheet[column][measured]
        if cells.dtype.kind in "mM" or isinstance(cells, gpd.GeoSeries):
            raise GeonmssError(f"Column {column!r} holds neither numbers nor categories.")
        if categories or not holds_numbers(cells):
            kind, names = self.groups(column, "the measurement")
            return (kind[:, None] == np.arange(len(names))).astype(np.float64), names
        numbers = read_numbers(self.work, column)
        return (numbers * per_hectare(self.work, self.scale(column).per_plot))[:, None], None

    def detection_limits(self, column: Any, y: Floats) -> Floats:
        """The limit of each non-detect among a column's values `y`, and NaN at the other sites."""
        factor = per_hectare(self.work, self.scale(column).per_plot)
        return detection_limits(self.work, column, y / factor) * factor

    def scale(self, column: Any, is_class: bool = False) -> Scale:
        """The units of a column's estimates."""
        sheet, per = self.work.sheet, self.options.values_per
        scale = read_scale(sheet, column, per, dimension=self.dimension, is_class=is_class)
        edges = [] if is_class else plot_notes(sheet[self.sample.measured], scale.per)
        return replace(scale, notes=(*scale.notes, *edges))

    def groups(self, column: Any, purpose: str) -> tuple[Ints, pd.Index]:
        """Each measured site's group (-1 for the others), and the groups' names in order."""
        measured = self.sample.measured
        name = returned_name(self.work.sheet, column)
        cells = require_column(self.work.sheet, name, purpose)[measured]
        code, names = read_groups(cells, column)
        group = np.full(len(measured), -1)
        group[measured] = code
        return group, names

    def finish(self, table: pd.DataFrame, *notes: str) -> pd.DataFrame:
        """Give the warnings that every table needs, and state in `attrs` how it was made."""
        if "std_error" in table.columns and (count := int(table["std_error"].isna().sum())):
            is_unbiased = VARIANCES[self.variance].is_unbiased
            negative = ", or a variance came out negative" if is_unbiased else ""
            warn(
                f"{count} estimate(s) have no standard error: they rest on a single site{negative}."
            )
        warn_of_uneven_weights(self.sample)
        table.attrs = {
            "variance": self.variance,
            "notes": [*self.work.notes, *self.notes, *notes],
            "confidence": self.confidence,
            "summary": self.work.summary(self.confidence),
            "non_target": dict(zip(COLUMNS, self.work.non_target(self.confidence), strict=True)),
        }
        return table

    def _or_all(self, inside: Bools | None) -> Bools:
        return self.sample.measured if inside is None else inside


def analyse(
    sites: pd.DataFrame,
    column: Any,
    options: EstimateOptions,
    *,
    per: Any = None,
    built: dict[bytes, Analysis] | None = None,
) -> Analysis:
    """Weight the sites that count for `column` and `per`, and choose their variance estimator.

    Calls with the same sites and options may share a dict `built`. Columns that count the same
    sites then share one calibration.
    """
    if options.variance is not None:
        require_choice("variance", options.variance, VARIANCES)
    reading = ReadOptions(status=options.status, statuses=options.statuses, missing=options.missing)
    sites = read_sheet(sites, [name for name in (column, per) if name is not None], reading)
    sites, options = with_sizes(sites, column, options)
    work = read_fieldwork(sites, column, options, per)
    warn_if_renamed(sites, column)
    built, sample = {} if built is None else built, work.sample
    key = np.column_stack([sample.xy, sample.weight, sample.measured, work.prob]).tobytes()
    if key not in built:
        built[key] = _with_variance(work, column, options)
    return replace(built[key], work=work, column=column, options=options)


def _with_variance(work: Fieldwork, column: Any, options: EstimateOptions) -> Analysis:
    """All that depends on which sites count, and not on their values."""
    if work.areas is not None:
        stages = analyse_stages(work, options, analyse)
        own: dict[str, Any] = {"work": work, "notes": stages.notes, "stages": stages}
        dimension = size_dimension(work.sheet, None)
        return replace(stages.first, **own, predictors=None, link=None, dimension=dimension)
    maxent, asked, unplaced = _maxent_frame(options), options.variance, []
    if not work.placed:
        is_our_sheet = {schema.SITE_ID, schema.INCL_PROB} <= set(work.sheet.columns)
        if asked is None and not (is_our_sheet or is_spread(work.sheet)):
            asked = "stratified_random"
            unplaced = [
                "The sites have no coordinates, so the intervals give no credit for spread."
            ]
        elif asked in (None, "calibrated", "nearest", "local_mean"):
            raise GeonmssError(
                "The sites have no geometry, and no lon and lat. Keep those columns, or give "
                f"{option('variance', 'stratified_random')}."
            )
    link = None if options.design is None else link_design(options.design, work)
    name, estimator, notes = choose_variance(work, link, asked, maxent)
    notes += unplaced
    analysis = Analysis(work, work.with_unseen(estimator), name, column, options, tuple(notes))
    analysis = replace(analysis, link=link, dimension=size_dimension(work.sheet, link))
    if not options.has_covariates:
        if link is None or asked not in (None, "calibrated"):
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


def _maxent_frame(options: EstimateOptions) -> variances.MaxentFrame:
    frame, strata = options.frame, None
    if frame is not None:
        frame, strata = with_crossed(frame, options.strata, "strata")
    return variances.MaxentFrame(frame, options.size, options.probabilities, strata)
