"""Totals and means from a stratified sample, with their variances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.local import NEIGHBOURS

# Takes the positions of one stratum's random sites and their y / pi; gives each column's variance.
StratumVariance = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class Sample:
    """The sites that count. One that is not `measured` lies outside the population."""

    xy: Floats
    weight: Floats
    stratum: Ints
    certain: Bools
    measured: Bools

    def random_sites(self, stratum: int) -> Ints:
        """The positions of a stratum's sites that chance chose."""
        return np.flatnonzero((self.stratum == stratum) & ~self.certain)


@dataclass(frozen=True)
class Estimates:
    """One entry per variable. `freedom` is the variance's degrees of freedom.

    `skew` is the estimate's own skewness, where its interval is to allow for that.
    """

    value: Floats
    variance: Floats
    freedom: Floats
    skew: Floats | float = 0.0


def reweight_for_losses(weight: Floats, stratum: Ints, certain: Bools, lost: Bools) -> Floats:
    """Hand the lost sites' part of the population to the rest of their strata.

    A random site stands for one unit of probability whatever its weight, so those are made up
    by count. A certain site stands for itself alone, so it is made up by weight.
    """

    def by_stratum(values: Floats | Bools) -> Floats:
        return np.bincount(stratum, values)[stratum].astype(np.float64)

    by_count = by_stratum(~certain) / np.maximum(by_stratum(~certain & ~lost), 1)
    kept = np.where(lost, 0.0, np.where(certain, weight, weight * by_count))
    return kept * (1 + by_stratum(weight * (certain & lost)) / by_stratum(kept))


def estimate_totals(
    sample: Sample, values: Floats, inside: Bools, variance: StratumVariance, skewed: bool = False
) -> Estimates:
    """The Horvitz-Thompson total of each column of `values` over the sites `inside` a group."""
    z = np.where(inside[:, None], values, 0.0) * sample.weight[:, None]
    summed, spread, third = np.zeros((3, values.shape[1]))
    for stratum in np.unique(sample.stratum[inside & ~sample.certain]):
        rows = sample.random_sites(stratum)
        if len(rows) > 1:
            part, freedom = variance(rows, z[rows]), max(int(inside[rows].sum()) - 1, 1)
            if skewed:
                third += _skew_of_sum(z[rows]) * np.maximum(part, 0) ** 1.5
        else:
            part, freedom = _borrowed_variance(sample, values, rows[0])
        summed += part
        spread += part**2 / freedom
    # Satterthwaite: a stratum with few sites and most of the variance widens the interval.
    pooled = np.divide(summed**2, spread, out=np.ones_like(summed), where=spread > 0)
    skew = np.divide(third, np.abs(summed) ** 1.5, out=np.zeros_like(third), where=third != 0)
    return Estimates(z.sum(axis=0), summed, np.maximum(pooled, 1), skew)


def estimate_means(
    sample: Sample, values: Floats, inside: Bools, variance: StratumVariance
) -> Estimates:
    """The ratio of each total to the group's estimated size, with its linearised variance."""
    totals = partial(estimate_totals, sample, variance=variance)
    return estimate_ratios(sample, values, np.ones((len(values), 1)), inside, totals)


def estimate_ratios(
    sample: Sample,
    values: Floats,
    bases: Floats,
    inside: Bools,
    totals: Callable[[Floats, Bools], Estimates],
    adjusted: bool = False,
) -> Estimates:
    """Each total over that of `bases`, with the variance that `totals` finds for the residuals.

    `adjusted` says that `totals` moves its estimates, as a regression does.
    """
    # Legacy sites that were added to a frame of candidates stand for no area, and have no mean.
    size = sample.weight[inside] @ bases[inside]
    size[size == 0] = np.nan
    ratio = sample.weight[inside] @ values[inside] / size
    if adjusted:
        better = totals(bases, inside).value
        size = np.where(better > size / 2, better, size)
    residuals = totals(np.nan_to_num((values - ratio * bases) / size), inside)
    if adjusted:
        ratio = ratio + residuals.value
    # A lone site equals its own mean, which says nothing about the error.
    counted = inside[:, None] & (bases != 0)
    peers = np.bincount(sample.stratum, ~sample.certain)[sample.stratum] > 1
    alone = (counted.sum(axis=0) == 1) & counted[peers & ~sample.certain].any(axis=0)
    variance = np.where(alone | np.isnan(ratio), np.nan, residuals.variance)
    return Estimates(ratio, variance, residuals.freedom, residuals.skew)


def _skew_of_sum(z: Floats) -> Floats:
    centred = z - z.mean(axis=0)
    scale = (centred**2).sum(axis=0) ** 1.5
    return np.divide((centred**3).sum(axis=0), scale, out=np.zeros_like(scale), where=scale > 0)


def _borrowed_variance(sample: Sample, values: Floats, site: int) -> tuple[Floats, int]:
    """For a stratum's only site: take y to vary there as it does among the nearest sites."""
    measured = np.flatnonzero(sample.measured)
    distance = np.linalg.norm(sample.xy[measured] - sample.xy[site], axis=1)
    nearest = measured[np.argsort(distance, kind="stable")[: NEIGHBOURS + 1]]
    if len(nearest) < 2:
        return np.full(values.shape[1], np.nan), 1
    return sample.weight[site] ** 2 * values[nearest].var(axis=0, ddof=1), len(nearest) - 1
