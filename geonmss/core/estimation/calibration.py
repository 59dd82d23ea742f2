"""Which variance a survey gets: calibrated in each stratum that allows it, if it has a design."""

import numpy as np

from geonmss.core.estimation.design_link import Link, Part, required
from geonmss.core.estimation.fieldwork import Fieldwork, warn_of_lone_sites
from geonmss.core.estimation.variances import (
    UNBIASED,
    MaxentFrame,
    local_variance,
    random_variance,
    unbiased_variance,
)
from geonmss.core.layers import schema
from geonmss.core.layers.cells import in_strata, optional_numbers, read_strata, texts
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.estimators.calibrated import FEWEST_SITES, Calibration, Weighting
from geonmss.engine.estimators.survey import StratumVariance
from geonmss.errors import option, warn

_NOT_SPREAD = ("srs", "maxent")
# Candidates only stand for their area or length, so taking many of them exhausts nothing.
_MOST_CREDIT = 0.15


def choose_variance(
    work: Fieldwork, link: Link | None, asked: str | None, maxent: MaxentFrame
) -> tuple[str, StratumVariance, list[str]]:
    """The name of the estimator that is really used, the estimator, and notes on the choice."""
    name = asked or "nearest"
    notes: list[str] = []
    if name in UNBIASED:
        return name, unbiased_variance(name, work, maxent), notes
    warn_of_lone_sites(work)
    if name in ("hajek", "stratified_random"):
        return name, random_variance(name, work.prob), notes
    if link is not None and link.is_ranked and asked in (None, "calibrated"):
        notes.append(
            "The calibrated variance is no help for nms and gms designs, whose intervals may be "
            "too narrow with any estimator."
        )
        if asked is not None:
            warn(notes[-1])
    elif link is not None and asked is None:
        name = "calibrated"
    if name == "calibrated":
        estimator, left = _calibrated_variance(required(link, option("variance", name)))
        notes += left
        if estimator is not None:
            return name, estimator, notes
        name = "nearest"
    return name, local_variance(name, work.sample.xy, work.prob), notes


def _calibrated_variance(link: Link) -> tuple[StratumVariance | None, list[str]]:
    """The estimator, or None if no stratum allows it, and notes on the strata that do not."""
    work, sample = link.work, link.work.sample
    fitted = {
        stratum: _calibration(link, part)
        for stratum, part in link.parts.items()
        if len(part.sites) >= FEWEST_SITES and _has_own_weights(link, part)
    }
    nearest = local_variance("nearest", sample.xy, work.prob)

    def variance(rows: Ints, z: Floats) -> Floats:
        own = fitted.get(int(sample.stratum[rows[0]]))
        return nearest(rows, z) if own is None else own.variance(z)

    stratum, names = read_strata(work.sheet)
    left = ~sample.certain & ~np.isin(sample.stratum, list(fitted))
    few = np.bincount(sample.stratum, ~sample.certain)[sample.stratum] < FEWEST_SITES
    reasons = {
        "the pooled sites come from an earlier design": left & work.pooled,
        f"fewer than {FEWEST_SITES} random sites are too few": left & ~work.pooled & few,
        "the weights or strata are not the design's own": left & ~work.pooled & ~few,
    }
    notes = [
        f"The variance{' of the pooled sites' * bool(work.pooled[sites].all())}"
        f"{in_strata(names, np.unique(stratum[sites]))} is nearest, not calibrated: {reason}."
        for reason, sites in reasons.items()
        if sites.any()
    ]
    return variance if fitted else None, notes


def _has_own_weights(link: Link, part: Part) -> bool:
    """Whether the weights follow the design's probabilities, as those from elsewhere may not."""
    ratio = link.work.prob[part.sites] / link.prob[link.row[part.sites]]
    strata = link.stratum[link.row[part.sites]]
    return all(np.ptp(own := ratio[strata == k]) < 0.05 * own.max() for k in np.unique(strata))


def _calibration(link: Link, part: Part) -> Calibration:
    work, rows = link.work, link.row[part.sites]
    columns = link.design.columns
    beyond = 0.0
    if schema.STAGE_PROB in columns:
        # The units are themselves a sample of a raster's cells, with an error of its own.
        first_stage = optional_numbers(
            link.design[[schema.STAGE_PROB]].iloc[rows], schema.STAGE_PROB
        )
        beyond = float(np.mean(part.site_prob * (1 - np.nan_to_num(first_stage))))
    elif schema.UNIT_SIZE in columns:
        beyond = max(float(part.site_prob.mean()) - _MOST_CREDIT, 0.0)
    lost = 1 - min(float(np.mean(part.site_prob / work.prob[part.sites])), 1.0)
    if (
        schema.DRAWN_BY in work.sheet.columns
        and texts(work.sheet[schema.DRAWN_BY])[0] in _NOT_SPREAD
    ):
        lost = 1.0
    weighting = Weighting(link.size[rows] / part.site_prob, float(link.size[part.units].sum()))
    return Calibration(part.ground, link.xy[rows], part.site_prob, weighting, beyond, lost)
