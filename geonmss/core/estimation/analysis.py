"""A weighted sample and its variance estimator: built once, and used by every statistic."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation import variances
from geonmss.core.estimation.calibration import choose_variance
from geonmss.core.estimation.covariates import Predictors, read_covariates
from geonmss.core.estimation.design_link import link_design, required
from geonmss.core.estimation.fieldwork import (
    Fieldwork,
    read_fieldwork,
    warn_of_uneven_weights,
    with_crossed,
)
from geonmss.core.field.sheet_values import (
    holds_numbers,
    labels,
    required_numbers,
    warn_if_renamed,
)
from geonmss.core.layers.columns import require_column
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.intervals import share_interval, student_interval
from geonmss.engine.estimators.regression import Regression
from geonmss.engine.estimators.survey import (
    Estimates,
    Sample,
    StratumVariance,
    estimate_ratios,
    estimate_totals,
)
from geonmss.engine.variance_table import VARIANCES
from geonmss.errors import GeonmssError, listed, option, require_choice, warn
from geonmss.estimate_options import EstimateOptions
from geonmss.flag_values import column_names

COLUMNS = ["estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True)
class Analysis:
    """`values` have a row per site of `work.sheet` and a column per variable.

    `inside` marks the measured sites of one subgroup, and is all of them by default.
    """

    work: Fieldwork
    estimator: StratumVariance
    variance: str
    column: Any
    options: EstimateOptions
    notes: tuple[str, ...] = ()
    predictors: Predictors | None = None
    regression: Regression | None = None

    @property
    def sample(self) -> Sample:
        return self.work.sample

    @property
    def confidence(self) -> float:
        return self.options.confidence

    def totals(self, values: Floats, inside: Bools | None = None) -> Estimates:
        """The total of each column."""
        inside = self._or_all(inside)
        if self.regression is not None:
            return self.regression.totals(values, inside, self.estimator)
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
        random_sites = int((self._or_all(inside) & ~self.sample.certain).sum())
        return share_interval(shares, self.confidence, random_sites)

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
        remedy = "Enter a number, or ask for categories if the values are codes."
        values = np.zeros((len(measured), 1))
        values[measured, 0] = required_numbers(
            self.work.sheet[measured], column, "the measurement", remedy
        )
        return values, None

    def groups(self, column: Any, purpose: str) -> tuple[Ints, pd.Index]:
        """Each measured site's group (-1 for the others), and the groups' names in order."""
        measured = self.sample.measured
        cells = require_column(self.work.sheet, column, purpose)[measured]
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

    def finish(self, table: pd.DataFrame, *notes: str) -> pd.DataFrame:
        """Give the warnings that every table needs, and state in `attrs` how it was made."""
        if "std_error" in table.columns and (count := int(table["std_error"].isna().sum())):
            negative = ", or a variance came out negative" * (self.variance in variances.UNBIASED)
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


def analyse(sites: pd.DataFrame, column: Any, options: EstimateOptions) -> Analysis:
    """Weight the sites that count for `column`, and choose their variance estimator."""
    if options.variance is not None:
        require_choice("variance", options.variance, VARIANCES)
    maxent = _maxent_frame(options)
    work = read_fieldwork(sites, column, options)
    warn_if_renamed(sites, column)
    link = None if options.design is None else link_design(options.design, work)
    name, estimator, notes = choose_variance(work, link, options.variance, maxent)
    analysis = Analysis(work, work.with_unseen(estimator), name, column, options, tuple(notes))
    if not options.has_covariates:
        return analysis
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
