"""The choice of variance estimator, and the reasons why a design may not allow one."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.design.probabilities import unit_sizes
from geonmss.core.estimation.fieldwork import Fieldwork
from geonmss.core.field.sheet_values import required_numbers, texts
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.core.layers.units import locate
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.estimators import local, unbiased
from geonmss.engine.estimators.survey import Sample, StratumVariance
from geonmss.engine.probabilities import proportional
from geonmss.errors import GeonmssError, option, warn

UNBIASED = {
    "horvitz_thompson": unbiased.horvitz_thompson_variance,
    "sen_yates_grundy": unbiased.sen_yates_grundy_variance,
}
# Below this share of the variance, what losses add lies within the local estimators' own margin.
_NOTABLE_LOSS = 0.2
_USE_LOCAL = "Leave out the variance, or use nearest or local_mean for a spread sample."


@dataclass(frozen=True)
class MaxentFrame:
    """The frame of `maxent` sites, and the columns of it that they were drawn with."""

    frame: gpd.GeoDataFrame | None = None
    size: str | None = None
    probabilities: str | None = None
    strata: str | None = None

    def __post_init__(self) -> None:
        if self.frame is None and (self.size is not None or self.probabilities is not None):
            raise GeonmssError(
                f"{option('probabilities' if self.size is None else 'size')} goes only with the "
                "frame of maxent sites. Leave it out: estimates read the sites' own incl_prob."
            )


def local_variance(name: str, xy: Floats, prob: Floats) -> StratumVariance:
    """`nearest` or `local_mean`, within one stratum at a time."""

    def variance(rows: Ints, z: Floats) -> Floats:
        nearest = local.nearest_variance(xy[rows], z)
        if name == "nearest" or len(rows) <= local.NEIGHBOURS:
            return nearest
        local_mean = local.local_mean_variance(xy[rows], prob[rows], z)
        return np.where(local_mean < 0, nearest, local_mean)

    return variance


def with_losses(estimator: StratumVariance, work: Fieldwork) -> StratumVariance:
    """A local estimator, plus the variance that lost sites add by leaving gaps in the spread.

    The sites that gave a result are taken as a random subsample of those drawn. Its error comes
    from all the variation, and not only from that between neighbours (two-phase sampling).
    """

    def variance(rows: Ints, z: Floats) -> Floats:
        own, lost = estimator(rows, z), np.maximum(1 - work.response[rows], 0).mean()
        if work.pooled[rows].all():  # Their response rate is that of legacy sites, which is 1.
            lost = max(lost, work.lost / (work.lost + len(work.sheet)))
        added = lost * (unbiased.simple_random_variance(0, z) - own)
        return own + np.where(added > _NOTABLE_LOSS * own, added, 0.0)

    return variance if work.lost else estimator


def drawing_methods(sheet: pd.DataFrame) -> set[str]:
    """The methods that the sites name as having drawn them. Designs with clusters name none."""
    return set(texts(sheet[schema.DRAWN_BY])) if schema.DRAWN_BY in sheet.columns else set()


def random_variance(name: str, prob: Floats) -> StratumVariance:
    """`hajek` or `stratified_random`, which give no credit for spread."""
    if name == "stratified_random":
        return lambda _, z: unbiased.simple_random_variance(0, z)
    return lambda rows, z: unbiased.hajek_variance(prob[rows], z)


def unbiased_variance(name: str, work: Fieldwork, drawn_from: MaxentFrame) -> StratumVariance:
    """`horvitz_thompson` or `sen_yates_grundy`, where the design allows them."""
    method = design_with_joint_probabilities(name, work.sheet, work.sample)
    if work.lost or work.replaced:
        raise GeonmssError(
            f"The {name} variance is unbiased only for the sample as drawn, and some sites were "
            "inaccessible. Use the variance hajek."
        )
    if method == "srs":
        return simple_random_variance(work.prob)
    random = ~work.sample.certain
    by_stratum = pd.Series(work.prob[random]).groupby(work.sample.stratum[random])
    if drawn_from.frame is None and (by_stratum.nunique() == 1).all():
        warn(
            "The sites' probabilities are equal, so maxent is taken to be simple random sampling. "
            "Give the frame if its other units had different ones."
        )
        return simple_random_variance(work.prob)
    return maxent_variance(name, work.sheet, work.sample, work.prob, drawn_from)


def design_with_joint_probabilities(name: str, sheet: pd.DataFrame, sample: Sample) -> str:
    """'srs' or 'maxent', whichever drew the sites; a refusal for any other design."""
    methods = drawing_methods(sheet)
    needs = f"The {name} variance needs every pair of units to have a known chance above 0 of"
    if not methods and schema.CLUSTER in sheet.columns:
        raise GeonmssError(
            f"{needs} being drawn together, and two units of one cluster never are. {_USE_LOCAL}"
        )
    if methods not in ({"srs"}, {"maxent"}):
        design = " and ".join(sorted(methods)) or "a design that is not named in drawn_by"
        raise GeonmssError(
            f"{needs} being drawn together. That holds for srs and maxent, and these sites come "
            f"from {design}. {_USE_LOCAL}"
        )
    if (np.bincount(sample.stratum[~sample.certain]) == 1).any():
        raise GeonmssError(
            f"{needs} being drawn together, and in a stratum with one site no two are. {_USE_LOCAL}"
        )
    return methods.pop()


def simple_random_variance(prob: Floats) -> StratumVariance:
    """Either unbiased estimator, for `srs`."""
    return lambda rows, z: unbiased.simple_random_variance(prob[rows].mean(), z)


def maxent_variance(
    name: str,
    sheet: pd.DataFrame,
    sample: Sample,
    prob: Floats,
    drawn_from: MaxentFrame,
) -> StratumVariance:
    """An unbiased estimator for `maxent`, whose joint probabilities depend on the whole frame."""
    from geonmss.engine.rivals.maxent import joint_probabilities

    frame, size = drawn_from.frame, drawn_from.size
    probabilities, strata = drawn_from.probabilities, drawn_from.strata
    remedy = "Give the frame that they were drawn from, with the same size and strata."
    if frame is None:
        raise GeonmssError(f"The {name} variance of maxent sites needs every unit's size. {remedy}")
    units = locate(frame, quiet=True)
    if size is None and probabilities is None and schema.INCL_PROB in frame.columns:
        probabilities = schema.INCL_PROB
        strata = schema.STRATUM if strata is None and schema.STRATUM in frame.columns else strata
    sizes = unit_sizes(units, size, probabilities)
    unit_id = (
        frame[schema.UNIT_ID] if schema.UNIT_ID in frame.columns else np.arange(1, len(frame) + 1)
    )
    position = pd.Index(unit_id).get_indexer_for(
        required_numbers(sheet, schema.UNIT_ID, "the link to the frame", "Keep that column.")
    )
    mismatch = GeonmssError(f"This frame does not give the sites' probabilities. {remedy}")
    if len(position) != len(sheet) or (position[~sample.certain] < 0).any():
        raise mismatch
    sizes[position[sample.certain & (position >= 0)]] = 0
    group = np.zeros(len(frame))
    if strata is not None:
        group = pd.factorize(require_column(frame, strata, "strata"))[0]

    joint = {}
    for stratum in np.unique(sample.stratum[~sample.certain]):
        rows = sample.random_sites(stratum)
        own_sizes = np.where(group == group[position[rows[0]]], sizes, 0.0)
        if not own_sizes[position[rows]].all():
            raise mismatch
        frame_prob = proportional(own_sizes, len(rows))
        if not np.allclose(frame_prob[position[rows]], prob[rows], rtol=1e-4, atol=0):
            raise mismatch
        joint[stratum] = joint_probabilities(frame_prob, position[rows])
    return lambda rows, z: UNBIASED[name](joint[sample.stratum[rows[0]]], z)
