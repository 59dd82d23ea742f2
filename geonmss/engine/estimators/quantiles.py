"""A weighted sample's cumulative distribution, and the percentiles that are read from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.intervals import NO_ERROR
from geonmss.engine.estimators.shares import beta_interval
from geonmss.engine.estimators.survey import Estimates, Sample

# The variance changes slowly along the curve, so in a large sample it is interpolated.
_MOST_STEPS = 200


@dataclass(frozen=True)
class Draws:
    """How many independent draws a group rests on, and the weight of one that it missed."""

    count: int
    typical_weight: float


@dataclass(frozen=True)
class Curve:
    """The distinct `values`, ascending, and the share at or below each.

    `shares` has the columns estimate, error, lower and upper, and a first row for what lies
    below every value.
    """

    values: Floats
    shares: Floats

    def at(self, limits: Floats) -> Floats:
        """The rows of `shares` for any limits."""
        return self.shares[np.searchsorted(self.values, limits, side="right")]

    def steps(self, wanted: Floats) -> Ints:
        """The position of the least value whose share reaches each percentile."""
        step = np.searchsorted(self.shares[1:, 0], wanted - NO_ERROR)
        return np.minimum(step, len(self.values) - 1)

    def percentiles(self, wanted: Floats, confidence: float, occurring: Bools) -> Floats:
        """Columns estimate, error, lower and upper. A limit beyond the sample is infinite.

        The interval holds every value at which the curve's own interval holds the percentile.
        An estimate is interpolated between the values, unless it is to be an `occurring` one.
        """
        share, _, low, high = self.shares.T
        low, high = np.nan_to_num(low, nan=0), np.nan_to_num(high, nan=1)
        value = np.interp(wanted, share[1:], self.values)
        value = np.where(occurring, self.values[self.steps(wanted)], value)
        steps = np.concatenate([[-np.inf], self.values, [np.inf]])
        lower = steps[np.searchsorted(np.maximum.accumulate(high), wanted)]
        upper = steps[np.searchsorted(np.minimum.accumulate(low[::-1])[::-1], wanted)]
        # An open side says nothing of the curve's slope, so the error rests on what was seen.
        reach = np.interp(wanted, share, self.shares[:, 1]) * (z := ndtri((1 + confidence) / 2))
        ends = np.clip([wanted - reach, wanted + reach], 0, 1)
        rise = np.diff(np.interp(ends, share[1:], self.values), axis=0)[0]
        error = rise / np.maximum(ends[1] - ends[0], 1e-300) * reach / z
        return np.column_stack([value, error, np.minimum(lower, value), np.maximum(upper, value)])


def estimate_curve(
    sample: Sample,
    y: Floats,
    inside: Bools,
    means: Callable[[Floats, Bools], Estimates],
    confidence: float,
    exact_at: Floats,
    draws: Draws,
) -> Curve:
    """The distribution of `y` over the sites `inside` a group, which must have some weight.

    `draws` are the group's independent draws: its random sites, or their first-stage units.
    """
    inside = inside & (sample.weight > 0)
    values, step = np.unique(y[inside], return_inverse=True)
    below = np.concatenate([[0], np.cumsum(np.bincount(step, sample.weight[inside]))])
    share = below / below[-1]
    knots = np.union1d(
        np.linspace(0, len(values), _MOST_STEPS + 1).round().astype(np.int64),
        np.searchsorted(values, exact_at, side="right"),
    )
    indicators = y[:, None] <= np.concatenate([[-np.inf], values])[knots]
    found = means(indicators.astype(np.float64), inside)
    shift, variance, freedom = (
        np.interp(share, share[knots], part)
        for part in (found.value - share[knots], found.variance, found.freedom)
    )
    # Covariates shift each share on its own, and the curve must still rise.
    share = (share + np.where(np.abs(shift) < NO_ERROR, 0, shift)).clip(0, 1)
    share = (np.maximum.accumulate(share) + np.minimum.accumulate(share[::-1])[::-1]) / 2
    missed = draws.typical_weight / below[-1]
    shares = Estimates(share, variance, freedom)
    return Curve(values, beta_interval(shares, confidence, draws.count, missed, missed))
