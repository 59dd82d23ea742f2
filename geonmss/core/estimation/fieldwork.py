"""Turn a sheet that came back from the field into a weighted sample."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geonmss.core.estimation.sheet import check_values, origin_notes, tidy_sheet
from geonmss.core.field.sheet_values import optional_points, site_positions
from geonmss.core.layers import schema
from geonmss.core.layers.cells import name_sites, read_strata, texts
from geonmss.core.reader import limits
from geonmss.core.reader.status import NON_TARGET, TARGET_UNREACHED, UNSTATED
from geonmss.core.stages.weighting import AreaVisits, psu_column, weigh_stages
from geonmss.core.weighting.nonresponse import (
    make_up,
    make_up_by_class,
    make_up_by_weight,
    peers,
    response_rate,
)
from geonmss.core.weighting.weights import warn_if_rounded, weigh_visits
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.intervals import share_interval
from geonmss.engine.estimators.local import nearest_variance
from geonmss.engine.estimators.survey import Sample, StratumVariance, estimate_means
from geonmss.engine.estimators.unbiased import simple_random_variance
from geonmss.engine.variance_table import NOT_SPREAD
from geonmss.errors import listed, warn
from geonmss.estimate_options import EstimateOptions

_UNEVEN_WEIGHTS = 20


class NonDetects(NamedTuple):
    """Which sites are below a detection limit, and that limit, or NaN if it is not stated."""

    below: Bools
    limit: Floats


@dataclass(frozen=True)
class Fieldwork:
    """The rows that count, in the order of `sample`, and what became of the others.

    `prob` is a site's chance of being in the part that was reached, and `sheet_prob` the one
    that it was drawn with. `pooled` sites are an earlier sample, with variance strata of their
    own. `lost` counts inaccessible sites and missing values. `reached` is the new sample before
    pooling and before any value was found missing. Its `unreached` sites are known to be target.
    `response` is the weight that a site would have had with no losses, over the one that it has.
    Sites that are not `placed` came without coordinates. The output must state the `notes`.
    """

    sheet: pd.DataFrame
    sample: Sample
    prob: Floats
    replaced: int
    lost: int
    sheet_prob: Floats
    pooled: Bools
    unseen: Floats
    response: Floats
    reached: Sample
    notes: tuple[str, ...] = ()
    unreached: int = 0
    placed: bool = True
    classes: Ints | None = None  # The nonresponse classes, if they changed any weight.
    non_detects: dict[Any, NonDetects] = field(default_factory=dict)
    areas: AreaVisits | None = None  # The first stage, if there are two.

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
        is_haphazard = texts(self.sheet.get(schema.DRAWN_BY, pd.Series())).isin(NOT_SPREAD).any()

        def variance(rows: Ints, z: Floats) -> Floats:
            if self.areas is not None:
                return self.areas.between(rows, z)
            if self.placed and not is_haphazard:
                return nearest_variance(sites.xy[rows], z)
            return simple_random_variance(0, z)

        share = estimate_means(sites, outside, sites.measured, variance)
        return tuple(share_interval(share, confidence, int((~sites.certain).sum()))[0].tolist())

    def summary(self, confidence: float = 0.95) -> str:
        """What became of the sites, in a sentence or three."""
        target, reached = int(self.reached.measured.sum()), len(self.reached.measured)
        count = len(self.sheet) + self.lost
        unreached = f"{self.unreached:,} target but not reached, " if self.unreached else ""
        text = (
            f"{count:,} sites: {target - self.unreached:,} sampled, {reached - target:,} "
            f"non-target, {unreached}{count - reached:,} inaccessible and not replaced."
        )
        if self.replaced:
            text += f" A reserve stands in for {self.replaced:,}."
        if target < reached:
            share, _, lower, upper = self.non_target(confidence)
            text += (
                f" An estimated {share:.1%} of the frame is non-target ({100 * confidence:g}% "
                f"interval {lower:.1%} to {upper:.1%})."
            )
        return text


def read_fieldwork(
    sites: pd.DataFrame, column: Any, options: EstimateOptions, per: Any = None
) -> Fieldwork:
    """Apply statuses, reserves and the order, clean the column, and weight the sites.

    A site must also have a value of the column `per`, if one is named. With no `column`, the
    weights are those of a measurement that every sampled site has.
    """
    columns = [name for name in (column, per) if name is not None]
    rules = [limits.limit_rule(options.below_limit, name) for name in columns]
    tidy = tidy_sheet(sites, columns, options)
    options = tidy.options
    returned = (tidy.sheet, tidy.status, tidy.visited, tidy.weights)
    if (psu := psu_column(tidy.sheet, options)) is None:
        visits, areas = weigh_visits(*returned, options), None
    else:
        visits, areas = weigh_stages(*returned, psu, options)
    sheet, status = tidy.sheet.iloc[visits.rows].copy(), tidy.status[visits.rows]
    if tidy.weights == schema.INCL_PROB and schema.WEIGHT not in columns:
        warn_if_rounded(sheet)
    if options.strata is not None:
        sheet[schema.STRATUM] = sheet[options.strata]
    stratum, names = read_strata(sheet)
    target, unreached = status != NON_TARGET, status == TARGET_UNREACHED
    lacking = np.zeros(len(sheet), dtype=bool)
    for name, has_value in (
        tidy.has_value or {None: tidy.visited | (tidy.status != UNSTATED)}
    ).items():
        check_values(sheet, name, status, has_value[visits.rows], options)
        lacking |= target & ~unreached & ~has_value[visits.rows]
    # The earlier sample has lost its non-target sites, so new ones show that share where they can.
    has_new = np.bincount(stratum, ~visits.certain & ~visits.pooled)[stratum] > 0
    own_weight = np.where(has_new, visits.unpooled_weight, visits.weight)
    certain = visits.certain | (visits.pooled & has_new)
    placed = optional_points(sheet) is not None
    xy = site_positions(sheet) if placed else np.arange(len(sheet))[:, None] * np.array([1.0, 0])
    reached = Sample(xy, own_weight, stratum, certain, target)

    notes, sampled, kept = list(visits.notes), target & ~unreached, ~lacking & ~unreached
    non_detects = {}
    for name, rule in zip(columns, rules, strict=True):
        notes += origin_notes(sites, name)
        if tidy.is_numeric[name] and sheet[name].dtype.kind not in "mM":
            limits.question_sentinels(sheet, name, sampled)
            below, _, limit = limits.censoring(sheet, name)
            non_detects[name] = NonDetects(below[kept], np.where(below, limit, np.nan)[kept])
            sheet[name], note = limits.replace_non_detects(sheet, name, sampled, rule)
            notes += [note] if note else []
    # The two samples of a pooled survey are independent, so each has its own variance.
    stratum = stratum + len(names) * visits.pooled
    weight = visits.weight.copy()
    if lacking.any():
        which = " or ".join(map(repr, columns))
        losses = (visits.certain[sampled], lacking[sampled], f"has a value of {which}")
        if options.adjust_by is None:
            # Where one of two pooled samples has no value in a stratum, the other stands for it.
            answered = np.isin(stratum, stratum[sampled & ~lacking & ~visits.certain])
            if (alone := lacking & ~answered & ~visits.certain).any():
                both, certain = stratum[sampled] % len(names), visits.certain[sampled]
                weight[sampled] = make_up_by_weight(
                    weight[sampled], both, names, certain, alone[sampled], losses[2]
                )
            weight[sampled] = make_up(weight[sampled], stratum[sampled], names * 2, *losses)
        else:
            weight[sampled] = make_up_by_class(
                sheet[sampled], options.adjust_by, weight[sampled], *losses
            )
        notes.append(
            f"Column {which} is missing at {name_sites(sheet, lacking)}. The other sampled sites"
            f"{peers(options.adjust_by, names)} are weighted up, for this variable alone, which "
            "assumes that the missing values are like theirs."
        )
        warn(notes[-1])
    if visits.crosses_strata:
        stratum = np.where(visits.pooled, len(names), stratum)
    response, classes = (visits.response * response_rate(visits.weight, weight))[kept], None
    if options.adjust_by is not None and not np.allclose(response, 1):
        classes = read_strata(sheet[kept], options.adjust_by)[0]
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
        response=response,
        classes=classes,
        reached=reached,
        notes=tuple(notes),
        unreached=int(unreached.sum()),
        placed=placed,
        non_detects=non_detects,
        areas=None if areas is None else areas.only(kept),
    )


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
