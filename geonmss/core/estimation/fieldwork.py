"""Turn a sheet that came back from the field into a weighted sample."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from geonmss.core.field import measurements
from geonmss.core.field.sheet_values import site_positions
from geonmss.core.layers import schema
from geonmss.core.layers.cells import bare, blank, name_sites, read_strata, texts
from geonmss.core.layers.columns import require_column
from geonmss.core.reader import tidy
from geonmss.core.reader.status import NON_TARGET, SAMPLED, UNSTATED, read_status
from geonmss.core.weighting.weights import make_up, warn_if_rounded, weigh_visits
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.intervals import share_interval
from geonmss.engine.estimators.local import nearest_variance
from geonmss.engine.estimators.survey import Sample, StratumVariance, estimate_means
from geonmss.errors import GeonmssError, for_caller, listed, option, warn
from geonmss.estimate_options import EstimateOptions
from geonmss.flag_values import column_names

_UNEVEN_WEIGHTS = 20
Table = TypeVar("Table", bound=pd.DataFrame)
SheetOptions = EstimateOptions


@dataclass(frozen=True)
class Fieldwork:
    """The rows that count, in the order of `sample`, and what became of the others.

    `prob` is a site's chance of being in the part that was reached, and `sheet_prob` the one
    that it was drawn with. `pooled` sites are an earlier sample, with variance strata of their
    own. `lost` counts inaccessible sites and missing values. `reached` is the new sample before
    pooling and before any value was found missing. The output must state the `notes`.
    """

    sheet: pd.DataFrame
    sample: Sample
    prob: Floats
    replaced: int
    lost: int
    sheet_prob: Floats
    pooled: Bools
    unseen: Floats
    reached: Sample
    notes: tuple[str, ...] = ()

    def with_unseen(self, estimator: StratumVariance) -> StratumVariance:
        """The estimator, plus the variance from a pooled sample's earlier non-target sites.

        They were not revisited, so their zeros are not among the rows. Their share is `unseen`.
        """

        def variance(rows: Ints, z: Floats) -> Floats:
            return estimator(rows, z) + self.unseen[rows].sum() * z.mean(axis=0) ** 2

        return variance if self.unseen.any() else estimator

    def non_target(self, confidence: float = 0.95) -> tuple[float, ...]:
        """The share of the frame that is outside the population, its standard error and limits."""
        sites = replace(self.reached, measured=np.ones(len(self.reached.xy), dtype=bool))
        outside = (~self.reached.measured)[:, None].astype(np.float64)
        share = estimate_means(
            sites, outside, sites.measured, lambda rows, z: nearest_variance(sites.xy[rows], z)
        )
        return tuple(share_interval(share, confidence, int((~sites.certain).sum()))[0].tolist())

    def summary(self, confidence: float = 0.95) -> str:
        """What became of the sites, in a sentence or three."""
        sampled, reached = int(self.reached.measured.sum()), len(self.reached.measured)
        count = len(self.sheet) + self.lost
        text = (
            f"{count:,} sites: {sampled:,} sampled, {reached - sampled:,} non-target, "
            f"{count - reached:,} inaccessible and not replaced."
        )
        if self.replaced:
            text += f" A reserve stands in for {self.replaced:,}."
        if sampled < reached:
            share, _, lower, upper = self.non_target(confidence)
            text += (
                f" An estimated {share:.1%} of the frame is non-target ({100 * confidence:g}% "
                f"interval {lower:.1%} to {upper:.1%})."
            )
        return text


def read_fieldwork(sites: pd.DataFrame, column: Any, options: EstimateOptions) -> Fieldwork:
    """Apply statuses, reserves and the order, clean the column, and weight the sites."""
    if options.missing is False or (
        isinstance(options.missing, str) and options.missing == "refuse"
    ):
        options = replace(options, missing=None)
    rule = measurements.limit_rule(options.below_limit, column)
    sheet, weights = _tidy(sites, column, options)
    # With a frame, the strata are that frame's columns, and the sheet keeps its own.
    own_strata = options.strata if options.frame is None else None
    sheet, crossed = with_crossed(sheet, own_strata, "strata")
    options = replace(options, strata=crossed)
    if options.missing is not None:
        sheet[column] = measurements.without_codes(sheet[column], options.missing)
    status = read_status(sheet, options.status, options.statuses)
    values = sheet[column][np.isin(status, (UNSTATED, SAMPLED))]
    numeric = not options.categories and measurements.holds_numbers(values)
    has_value = ~blank(sheet[column], categories=not numeric)
    # R writes NA in the rows that nobody went to, so that alone is no sign of a visit.
    visited = has_value & ~((texts(sheet[column]) == "NA").to_numpy() & (status != UNSTATED).any())
    visits = weigh_visits(sheet, status, visited, weights, options)
    sheet, status, has_value = sheet.iloc[visits.rows], status[visits.rows], has_value[visits.rows]
    if weights == schema.INCL_PROB and column != schema.WEIGHT:
        warn_if_rounded(sheet)
    if options.strata is not None:
        sheet = sheet.assign(**{schema.STRATUM: sheet[options.strata]})
    stratum, names = read_strata(sheet)
    target = status != NON_TARGET
    _check_values(sheet, column, status, has_value, options)
    # The earlier sample has lost its non-target sites, so new ones show that share where they can.
    has_new = np.bincount(stratum, ~visits.certain & ~visits.pooled)[stratum] > 0
    own_weight = np.where(has_new, visits.unpooled_weight, visits.weight)
    certain = visits.certain | (visits.pooled & has_new)
    reached = Sample(site_positions(sheet), own_weight, stratum, certain, target)

    notes = [*visits.notes, *_origin(sites, column)]
    if numeric and sheet[column].dtype.kind not in "mM":
        measurements.question_sentinels(sheet, column, target)
        sheet = sheet.copy()
        sheet[column], note = measurements.replace_non_detects(sheet, column, target, rule)
        notes += [note] * bool(note)
    # The two samples of a pooled survey are independent, so each has its own variance.
    stratum = stratum + len(names) * visits.pooled
    weight, kept = visits.weight.copy(), has_value | ~target
    if not kept.all():
        lack = f"has a value of {column!r}"
        weight[target] = make_up(
            weight[target], stratum[target], names * 2, visits.certain[target], ~kept[target], lack
        )
        notes.append(
            f"Column {column!r} is missing at {name_sites(sheet, ~kept)}. The other sampled sites"
            f"{' of the same stratum' * any(names)} are weighted up, for this variable alone, "
            "which assumes that the missing values are like theirs."
        )
        warn(notes[-1])
    return Fieldwork(
        sheet=sheet[kept],
        sample=Sample(
            reached.xy[kept], weight[kept], stratum[kept], visits.certain[kept], target[kept]
        ),
        prob=visits.prob[kept],
        replaced=visits.replaced,
        lost=visits.lost + int((~kept).sum()),
        sheet_prob=visits.sheet_prob[kept],
        pooled=visits.pooled[kept],
        unseen=visits.unseen[kept],
        reached=reached,
        notes=tuple(notes),
    )


def with_crossed(table: Table, given: Any, purpose: str) -> tuple[Table, Any]:
    """The table with one column that crosses those `given`, and that column's name or None."""
    names = column_names(given, table.columns)
    columns = [require_column(table, name, purpose) for name in names]
    if len(names) < 2:
        return table, names[0] if names else None
    name = " and ".join(map(str, names))
    cells = [" / ".join(row) for row in zip(*map(texts, columns), strict=True)]
    return table.assign(**{name: cells}), name


def warn_of_lone_sites(work: Fieldwork) -> None:
    """Say how the variance of a stratum with one random site is found."""
    stratum, names = read_strata(work.sheet)
    random = ~work.sample.certain
    count = np.bincount(work.sample.stratum, random)[work.sample.stratum]
    lone = np.unique(stratum[random & (count == 1)])
    if len(lone) and work.sample.measured.sum() > 1:
        where = f"Stratum {listed([names[k] for k in lone])}" if any(names) else "The survey"
        warn(
            f"{where} has one randomly drawn site, which cannot show its own variance. It is "
            "borrowed from the differences among that site and the three nearest to it."
        )


def warn_of_uneven_weights(sample: Sample) -> None:
    """Most samples miss the few units with huge weights, and then cannot show what they add."""
    random = ~sample.certain & (sample.weight > 0)
    weights = pd.Series(sample.weight[random]).groupby(sample.stratum[random])
    if (ratio := (weights.max() / weights.min()).max()) > _UNEVEN_WEIGHTS:
        warn(
            f"Some sites weigh {ratio:,.0f} times as much as others. The intervals may be too "
            "narrow, except for the total of something that grows with the size column."
        )


def _tidy(sites: pd.DataFrame, column: Any, options: EstimateOptions) -> tuple[pd.DataFrame, str]:
    """The sheet's sites under the schema's names, and the column that weights them."""
    sheet = tidy.with_own_names(sites)
    weights = tidy.weight_column(sheet, options.weight, column)
    if weights is None:
        lack = "no incl_prob" if schema.WEIGHT in sheet.columns else "neither incl_prob nor weight"
        raise GeonmssError(
            f"The sites have {lack}, so nothing can be estimated. Keep those columns in the field "
            f"sheet, join it to the survey with {for_caller('add_results', '--results')}, or name "
            f"a column of weights with {option('weight')}."
        )
    sheet = tidy.tidy_rows(sheet, weights)
    tidy.refuse_design(sheet)
    if isinstance(column, str) and column not in sheet.columns:
        alike = [name for name in sites.columns if bare(name) == bare(column)]
        sheet = sheet.assign(**{column: sheet[alike[0]]}) if len(alike) == 1 else sheet
    require_column(sheet, column, "the measurement")
    return sheet.copy(), weights


def _check_values(
    sheet: pd.DataFrame, column: Any, status: Ints, has_value: Bools, options: EstimateOptions
) -> None:
    empty = (status != NON_TARGET) & ~has_value
    unstated = (status == UNSTATED) & (status == SAMPLED).any()
    if (silent := empty & unstated).any():
        raise GeonmssError(
            f"Column {column!r} has no value at {name_sites(sheet, silent, 10)}, and there is no "
            "status. Add the missing results, or set the status to say what happened there."
        )
    if empty.any() and options.missing is None:
        raise GeonmssError(
            f"Column {column!r} has no value at {name_sites(sheet, empty, 10)}. Enter it, or set "
            "the status to non-target or inaccessible. If only this value was lost, give "
            f"{option('missing', 'reweight')}."
        )
    if (status == NON_TARGET).all():
        raise GeonmssError("No site was sampled: every one is non-target or inaccessible.")
    if unstated.any():
        warn(
            f"There is a value but no status at {name_sites(sheet, unstated)}, which is taken as "
            "sampled."
        )


def _origin(sites: pd.DataFrame, column: Any) -> list[str]:
    """What `add_results` noted of this column, or a warning that it was not among the results."""
    returned = sites.attrs.get(measurements.RETURNED)
    if returned is None or column not in returned["survey"]:
        return [returned["rules"][column]] if returned and column in returned["rules"] else []
    note = f"Column {column!r} holds the survey's own values: no returned file gave it new ones."
    warn(note)
    return [note]
