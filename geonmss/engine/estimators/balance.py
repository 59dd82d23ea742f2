"""The variance of a total from a sample that was balanced on covariates.

Write y as a function of the covariates plus a residual. The estimate's error is then the sample's
imbalance in the covariates times their slopes, plus the residuals' error (Deville and Tillé,
2005). The imbalance is known for this very sample, so a sample that has lost its balance loses
the credit too. The residuals get the variance that a spread sample's values get.

Slopes are fitted on the differences between neighbouring sites, since the spread has already
cancelled the broad trend. They have a normal prior whose scale is averaged over by its likelihood,
so that useless covariates cost few degrees of freedom.
"""

from dataclasses import replace

import numpy as np

from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.regression import _within_strata as contrasts_within_strata
from geonmss.engine.estimators.survey import Estimates, Sample, StratumVariance, estimate_totals

# The prior's ratios of what the covariates explain between neighbours to what they leave.
_SIGNAL = np.geomspace(0.01, 300, 19)
# Neighbourhoods overlap, so this many contrasts say as much as one independent value.
_OVERLAP = 1.3


class Balance:
    """`x` (sites, q) has the weighted covariates, less their strata's means in the frame.

    Its columns' sums are thus the sample's imbalance. `beyond` is the share of a variable's local
    variance by which the frame's own units miss the population.
    """

    def __init__(self, sample: Sample, x: Floats, beyond: float = 0.0) -> None:
        self._sample, self._x, self._beyond = sample, x, beyond
        self._contrasts = contrasts = contrasts_within_strata(sample)
        # What follows the weights themselves is left to the residuals' own estimator.
        weights = contrasts @ sample.weight
        size = weights @ weights
        self._weights = weights / np.sqrt(
            size if size > 1e-12 * sample.weight.max() ** 2 else np.inf
        )
        local = self._local(x)
        squares, self._axes = np.linalg.eigh(local.T @ local)
        seen = squares > 1e-9 * max(squares.max(), 1e-9 * (x**2).sum())
        self._length = np.sqrt(np.where(seen, squares, 0))
        self._basis = local @ self._axes / np.where(seen, self._length, np.inf)
        # Independent noise of variance 1 has this variance along each direction of the basis.
        self._noise = np.where(seen, ((contrasts.T @ self._basis) ** 2).sum(axis=0), 1.0)
        self._all_noise = float(
            (contrasts.data**2).sum() - ((contrasts.T @ self._weights) ** 2).sum()
        )
        random = ~sample.certain
        self._seen = seen
        self._free = (
            int(random.sum()) - len(np.unique(sample.stratum[random])) - int(self._weights.any())
        )
        self._prior = _SIGNAL * self._all_noise / max(squares[seen].sum(), 1e-300)

    @property
    def has_slopes(self) -> bool:
        """Whether the sites are enough, and differ enough, to show any slope."""
        return self._free > 2 and bool(self._seen.any())

    def totals(self, values: Floats, inside: Bools, variance: StratumVariance) -> Estimates:
        """The Horvitz-Thompson totals, with variances that credit the balance."""
        sample = self._sample
        z = np.where(inside[:, None], values, 0.0) * sample.weight[:, None]
        local = self._local(z)
        scores = self._basis.T @ local
        signal = self._prior[:, None] * self._length**2
        shrinkage = signal / (signal + self._noise)
        posterior = self._posterior(local, scores, shrinkage)
        kept = shrinkage.T @ posterior
        slopes = self._axes @ (kept * scores / np.where(self._seen, self._length, 1)[:, None])
        fitted = self._x @ slopes

        # The fit has made the residuals too small, and the slopes have an error of their own.
        spent = self._noise @ kept
        inflation = 1 / np.maximum(1 - spent / self._all_noise, 0.05)
        left = self._local(z - fitted) ** 2
        noise = left.sum(axis=0) * inflation / self._all_noise
        imbalance = self._x.sum(axis=0)
        unknown = (self._prior[:, None] * (1 - shrinkage)) @ (imbalance @ self._axes) ** 2
        known = (imbalance @ slopes) ** 2 + noise * (unknown @ posterior)
        known += self._beyond * ((self._contrasts @ fitted) ** 2).sum(axis=0)

        residuals = (z - fitted) / np.where(sample.weight > 0, sample.weight, 1)[:, None]
        found = estimate_totals(sample, residuals, inside | self._x.any(axis=1), variance, True)
        sites = max(int((inside & ~sample.certain).sum()) - 1, 1)
        freedom = np.minimum(found.freedom, sites) * (1 - (kept**2).sum(axis=0) / self._free)
        return replace(
            found,
            value=z.sum(axis=0),
            variance=found.variance * inflation + known,
            freedom=np.maximum(freedom, 1),
        )

    def _local(self, z: Floats) -> Floats:
        """The differences between neighbours, less the part that follows the weights."""
        local = self._contrasts @ z
        return np.asarray(local - np.outer(self._weights, self._weights @ local))

    def _posterior(self, local: Floats, scores: Floats, shrinkage: Floats) -> Floats:
        """The probability of each of the prior's scales (rows), for each variable (columns)."""
        slopes = int(self._seen.sum())
        others = max(self._free - slopes, 0) / _OVERLAP
        rest = np.maximum((local**2).sum(axis=0) - (scores**2).sum(axis=0), 0)
        rest *= others / max(self._all_noise - self._noise[self._seen].sum(), 1e-9)
        squares = ((1 - shrinkage) / self._noise) @ scores**2 + rest
        fit = np.log1p(-shrinkage).sum(axis=1, keepdims=True)
        fit = (fit - (slopes + others) * np.log(np.maximum(squares, 1e-300))) / 2
        posterior = np.exp(fit - fit.max(axis=0))
        return np.asarray(posterior / posterior.sum(axis=0))
