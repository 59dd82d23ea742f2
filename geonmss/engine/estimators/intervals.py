"""Standard errors and confidence intervals, as columns: estimate, error, lower, upper."""

import numpy as np
from scipy.special import ndtri, stdtrit

from geonmss.engine.arrays import Floats
from geonmss.engine.estimators.survey import Estimates

# A share's standard error below this is rounding.
NO_ERROR = 1e-12


def student_interval(estimates: Estimates, confidence: float) -> Floats:
    """The estimate, plus and minus t standard errors. A negative variance gives NaN.

    A skew lengthens the side of the long tail by the first Edgeworth term, and leaves the other.
    """
    value, variance = estimates.value, estimates.variance
    negative = variance < -1e-12 * value**2
    error = np.sqrt(np.where(negative, np.nan, np.maximum(variance, 0)))
    margin = stdtrit(estimates.freedom, (1 + confidence) / 2) * error
    tail = error * estimates.skew * (2 * ndtri((1 + confidence) / 2) ** 2 + 1) / 6
    lower, upper = value - margin + np.minimum(tail, 0), value + margin + np.maximum(tail, 0)
    return np.column_stack([value, error, lower, upper])


def share_interval(shares: Estimates, confidence: float, random_sites: int) -> Floats:
    """Wilson's interval at the effective sample size, which stays within 0 and 1.

    A category that never differs between neighbours, such as one found at every site or at
    none, has no variance to go by, and takes the number of sites as its sample size. Where a
    heavier site may have been missed, the "rule of three" bounds what such sites hold, and the two
    margins are added in squares (Newcombe, 1998).
    """
    share, error = student_interval(shares, confidence)[:, :2].T
    share = share.clip(0, 1)
    flat = error < NO_ERROR
    per_site = error**2 / np.maximum(share * (1 - share), NO_ERROR)
    per_site[flat] = 1 / random_sites if random_sites else 0
    freedom = np.where(flat, max(random_sites - 1, 1), shares.freedom)
    pull = stdtrit(freedom, (1 + confidence) / 2) ** 2 * per_site
    centre = (share + pull / 2) / (1 + pull)
    margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    unseen = -np.log(1 - confidence) if random_sites else 0.0
    lower = share - np.hypot(share - centre + margin, unseen * shares.missed_down)
    upper = share + np.hypot(centre + margin - share, unseen * shares.missed_up)
    return np.column_stack([share, error, *np.clip([lower, upper], 0, 1)])
