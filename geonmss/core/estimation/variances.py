"""The choice of variance estimator, and the reasons why a design may not allow one."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.design.probabilities import unit_sizes
from geonmss.core.field.sheet_values import required_numbers, texts
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.core.layers.units import locate
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.estimators import local, unbiased
from geonmss.engine.estimators.survey import Sample, StratumVariance
from geonmss.engine.probabilities import proportional
from geonmss.errors import GeonmssError

UNBIASED = {
    "horvitz_thompson": unbiased.horvitz_thompson_variance,
    "sen_yates_grundy": unbiased.sen_yates_grundy_variance,
}
VARIANCES = ("nearest", "local_mean", *UNBIASED)
_USE_LOCAL = "Use the variance nearest or local_mean."


def local_variance(name: str, xy: Floats, prob: Floats) -> StratumVariance:
    """`nearest` or `local_mean`, within one stratum at a time."""

    def variance(rows: Ints, z: Floats) -> Floats:
        nearest = local.nearest_variance(xy[rows], z)
        if name == "nearest" or len(rows) <= local.NEIGHBOURS:
            return nearest
        local_mean = local.local_mean_variance(xy[rows], prob[rows], z)
        return np.where(local_mean < 0, nearest, local_mean)

    return variance


def design_with_joint_probabilities(name: str, sheet: pd.DataFrame, sample: Sample) -> str:
    """'srs' or 'maxent', whichever drew the sites; a refusal for any other design."""
    methods = set(texts(sheet[schema.DRAWN_BY])) if schema.DRAWN_BY in sheet.columns else set()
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
    frame: gpd.GeoDataFrame | None,
    *,
    size: str | None,
    probabilities: str | None,
    strata: str | None,
) -> StratumVariance:
    """An unbiased estimator for `maxent`, whose joint probabilities depend on the whole frame."""
    from geonmss.engine.rivals.maxent import joint_probabilities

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
