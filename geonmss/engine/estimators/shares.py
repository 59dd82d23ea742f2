"""Limits for weighted shares that hold near 0 and 1, where a sample shows little variance."""

import numpy as np
from scipy.special import betaincinv, ndtr, stdtrit

from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.intervals import NO_ERROR
from geonmss.engine.estimators.survey import Estimates, Sample

# A whole missed site would give Clopper and Pearson's limits, which are wider than they need be.
# This much of one gives a share that none of n sites had the 95% limit 3 / n.
_MISSED = 0.7


def typical_weight(sample: Sample, among: Bools) -> float:
    """The weight of the site that stands for an average unit. Certain sites hide nothing."""
    weight = sample.weight[among & ~sample.certain]
    return float(weight @ weight / weight.sum()) if weight.sum() else 0.0


def beta_interval(
    shares: Estimates, confidence: float, random_sites: int, down: float, up: float
) -> Floats:
    """Columns estimate, error, lower and upper.

    Each limit allows for a site that the sample just missed, and is a quantile of the beta
    distribution with the mean and variance that would then result. `down` and `up` are the
    weights, as shares of the whole, of a site that would lower the share and of one that would
    raise it.
    """
    share, variance = shares.value.clip(0, 1), np.maximum(shares.variance, 0)
    freedom = np.where(variance < NO_ERROR**2, random_sites, shares.freedom)
    # The missed site guards a handful of sites already, and Student's t would do so again.
    tail = ndtr(stdtrit(np.maximum(freedom, 10), (1 - confidence) / 2))
    lower = 1 - _upper_limit(1 - share, variance, down, tail)
    upper = _upper_limit(share, variance, up, tail)
    return np.column_stack([share, np.sqrt(variance), np.minimum(lower, share), upper])


def _upper_limit(share: Floats, variance: Floats, missed: float, tail: Floats) -> Floats:
    whole = 1 + _MISSED * missed
    mean = (share + _MISSED * missed) / whole
    spread = (variance + _MISSED * (missed * (1 - mean)) ** 2) / whole**2
    with np.errstate(divide="ignore", invalid="ignore"):
        sites = mean * (1 - mean) / spread
        limit = betaincinv(mean * sites, (1 - mean) * sites, 1 - tail)
    return np.maximum(np.where((spread < NO_ERROR**2) | (mean > 1 - NO_ERROR), mean, limit), share)
