"""The variance of a change or a trend between surveys of which some have two stages."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from geonmss.core.estimation.analysis import Analysis
from geonmss.core.estimation.stage_variance import TwoStages
from geonmss.core.estimation.variances import local_variance
from geonmss.core.layers import schema
from geonmss.core.layers.cells import optional_numbers, texts
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.contrasts import Visit, contrast_variance
from geonmss.engine.estimators.survey import estimate_totals


def share_areas(analyses: Sequence[Analysis]) -> bool:
    """Whether every survey has two stages, and some area is in more than one of them."""
    stages = [analysis.stages for analysis in analyses if analysis.stages is not None]
    if len(stages) < len(analyses):
        return False
    return bool(np.bincount(np.concatenate(_places(stages))).max() > 1)


def staged_contrast_variance(
    analyses: Sequence[Analysis], terms: Sequence[Floats], inside: Sequence[Bools]
) -> tuple[Floats, Floats, Floats]:
    """As `contrast_variance`, with the areas as the places that may be revisited."""
    if not share_areas(analyses):
        parts = [
            analysis.totals(own / np.maximum(analysis.sample.weight, 1e-300)[:, None], among)
            for analysis, own, among in zip(analyses, terms, inside, strict=True)
        ]
        variance = np.sum([part.variance for part in parts], axis=0)
        spread = np.sum([part.variance**2 / part.freedom for part in parts], axis=0)
        return variance, _freedom(variance, spread), np.zeros_like(variance)
    stages = [analysis.stages for analysis in analyses if analysis.stages is not None]
    places = _places(stages)
    visits = [_visit(t, len(stages), own, places[t]) for t, own in enumerate(stages)]
    between, freedom, skew = contrast_variance(
        visits,
        [own.summed(z) for own, z in zip(stages, terms, strict=True)],
        [own.holding(among) for own, among in zip(stages, inside, strict=True)],
    )
    # These estimators have no finite population correction, so only certain areas add a part.
    added = [own.areas.certain @ own.within(z) for own, z in zip(stages, terms, strict=True)]
    sites = min(own.random_units(among) for own, among in zip(stages, inside, strict=True))
    within = np.sum(added, axis=0)
    spread = between**2 / freedom + within**2 / max(sites - 1, 1)
    return between + within, _freedom(between + within, spread), skew


def _visit(survey: int, count: int, stages: TwoStages, place: Ints) -> Visit:
    areas = stages.areas
    if stages.is_spread:
        local = local_variance("nearest", areas.xy, stages.first.work.prob)
    else:
        local = _with_replacement
    family = areas.stratum * count + survey
    return Visit(areas, place, family, partial(estimate_totals, areas, variance=local), local)


def _with_replacement(rows: Ints, z: Floats) -> Floats:
    return np.asarray(len(rows) * z.var(axis=0, ddof=1))


def _places(stages: Sequence[TwoStages]) -> list[Ints]:
    """A number for each area. One that geonmss drew is known by its name and its unit."""
    keys = []
    for own in stages:
        sheet = own.first.work.sheet
        names = texts(sheet[schema.SITE_ID])
        if schema.UNIT_ID in sheet.columns:
            names += [f" {unit:.0f}" for unit in optional_numbers(sheet, schema.UNIT_ID)]
        keys.append(names)
    numbers = pd.factorize(pd.concat(keys))[0]
    return np.split(numbers, np.cumsum([len(own) for own in keys])[:-1])


def _freedom(variance: Floats, spread: Floats) -> Floats:
    return np.maximum(np.divide(variance**2, spread, out=np.ones_like(spread), where=spread > 0), 1)
