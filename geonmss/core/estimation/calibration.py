"""Which variance a survey gets: calibrated in each stratum that allows it, if it has a design."""

import numpy as np

from geonmss.core.estimation.design_link import DrawnStratum, Link, required
from geonmss.core.estimation.fieldwork import Fieldwork, warn_of_lone_sites
from geonmss.core.estimation.variances import (
    UNBIASED,
    MaxentFrame,
    drawing_methods,
    local_variance,
    random_variance,
    unbiased_variance,
    with_losses,
)
from geonmss.core.layers import schema
from geonmss.core.layers.cells import in_strata, optional_numbers, read_strata
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.estimators.calibrated import FEWEST_SITES, Calibration, Weighting
from geonmss.engine.estimators.survey import StratumVariance
from geonmss.engine.variance_table import NOT_SPREAD
from geonmss.errors import option, warn

# Candidates only stand for their area or length, so taking many of them exhausts nothing.
_MOST_CREDIT = 0.15


def choose_variance(
    work: Fieldwork, link: Link | None, asked: str | None, maxent: MaxentFrame
) -> tuple[str, StratumVariance, list[str]]:
    """The name of the estimator that is really used, the estimator, and notes on the choice."""
    if asked in UNBIASED:
        return asked, unbiased_variance(asked, work, maxent), []
    warn_of_lone_sites(work)
    notes: list[str] = []
    is_ranked = link is not None and link.is_ranked
    if is_ranked and asked in (None, "calibrated"):
        notes.append(
            "The calibrated variance is no help for nms and gms designs, whose intervals may be "
            "too narrow with any estimator."
        )
        if asked is not None:
            warn(notes[-1])
    if asked == "calibrated" or (asked is None and link is not None and not is_ranked):
        estimator, left = _calibrated_variance(required(link, option("variance", "calibrated")))
        notes += left
        if estimator is not None:
            return "calibrated", estimator, notes
    if asked in ("hajek", "stratified_random"):
        return asked, random_variance(asked, work.prob), notes
    if asked in ("nearest", "local_mean"):
        return asked, local_variance(asked, work.sample.xy, work.prob), notes
    name, estimator = model_free_variance(work)
    if name == "nearest" and work.lost:
        notes.append("Where the lost sites add much to the variance, that is allowed for.")
    return name, estimator, notes


def model_free_variance(work: Fieldwork) -> tuple[str, StratumVariance]:
    """The estimator that suits how the sites were chosen and lost, and needs no design."""
    if _is_haphazard(work):
        return "hajek", random_variance("hajek", work.prob)
    return "nearest", with_losses(local_variance("nearest", work.sample.xy, work.prob), work)


def _is_haphazard(work: Fieldwork) -> bool:
    return not drawing_methods(work.sheet).isdisjoint(NOT_SPREAD)


def _calibrated_variance(link: Link) -> tuple[StratumVariance | None, list[str]]:
    """The estimator, or None if no stratum allows it, and notes on the strata that do not."""
    work, sample = link.work, link.work.sample
    fitted = {
        stratum: _calibration(link, part)
        for stratum, part in link.parts.items()
        if len(part.sites) >= FEWEST_SITES and _has_own_weights(link, part)
    }
    name, fallback = model_free_variance(work)

    def variance(rows: Ints, z: Floats) -> Floats:
        own = fitted.get(int(sample.stratum[rows[0]]))
        return fallback(rows, z) if own is None else own.variance(z)

    stratum, names = read_strata(work.sheet)
    left = ~sample.certain & ~np.isin(sample.stratum, list(fitted))
    few = np.bincount(sample.stratum, ~sample.certain)[sample.stratum] < FEWEST_SITES
    reasons = {
        "the pooled sites come from an earlier design": left & work.pooled,
        f"fewer than {FEWEST_SITES} random sites are too few": left & ~work.pooled & few,
        "the weights or strata are not the design's own": left & ~work.pooled & ~few,
    }
    notes = [
        f"The variance{' of the pooled sites' if work.pooled[sites].all() else ''}"
        f"{in_strata(names, np.unique(stratum[sites]))} is {name}, not calibrated: {reason}."
        for reason, sites in reasons.items()
        if sites.any()
    ]
    return variance if fitted else None, notes


def _has_own_weights(link: Link, part: DrawnStratum) -> bool:
    """Whether the weights follow the design's probabilities, as those from elsewhere may not."""
    ratio = link.work.prob[part.sites] / link.prob[link.row[part.sites]]
    strata = link.stratum[link.row[part.sites]]
    return all(np.ptp(own := ratio[strata == k]) < 0.05 * own.max() for k in np.unique(strata))


def _calibration(link: Link, part: DrawnStratum) -> Calibration:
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
    if _is_haphazard(work):
        lost = 1.0
    weighting = Weighting(link.size[rows] / part.site_prob, float(link.size[part.units].sum()))
    return Calibration(part.ground, link.xy[rows], part.site_prob, weighting, beyond, lost)
