"""Let revisited sites count, by mixing their earlier sample's estimate with the new one's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.cells import RESTORE, blank, name_sites, optional_numbers
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.survey import reweight_for_losses
from geonmss.errors import GeonmssError, option, warn


@dataclass(frozen=True)
class Mixture:
    """The mixed weights, the sites that count as an earlier random sample, and their π in it.

    `unseen` is, at each such site, the share of its earlier sample that was non-target. If that
    sample `crosses_strata`, chance decided how many of its sites fell in each, so its variance is
    that of one stratum.
    """

    weight: Floats
    pooled: Bools
    earlier_prob: Floats
    unseen: Floats
    notes: tuple[str, ...]
    crosses_strata: bool = False


def pool(
    sheet: pd.DataFrame, weight: Floats, stratum: Ints, certain: Bools, kept: Bools, outside: Bools
) -> Mixture:
    """Mix the two samples in proportion to their numbers of random sites in each stratum.

    `weight` is the new sample's, in which a legacy site stands for itself alone. Each sample
    estimates the whole total without bias, and so does a fixed mix of the two.
    """
    earlier = _earlier_weights(sheet)
    old = certain & (earlier > 0)
    itself = np.nan_to_num(optional_numbers(sheet, schema.UNIT_SIZE), nan=1.0)
    # A site that was certain then is certain now.
    random = old & (earlier > itself * (1 + 1e-9))

    def by_stratum(values: Floats | Bools) -> Floats:
        return np.bincount(stratum, values)[stratum].astype(np.float64)

    n_old, n_new = by_stratum(random & kept), by_stratum(~certain & kept)
    share = n_old / np.maximum(n_old + n_new, 1)
    old &= share > 0
    mixed, unseen, notes, crosses = weight, np.zeros(len(sheet)), [], False
    if old.any():
        then = np.zeros(len(sheet))
        then[old] = reweight_for_losses(earlier[old], stratum[old], ~random[old], ~kept[old])
        notes.append(
            f"{(old & kept).sum():,} revisited sites are pooled with the new ones, in proportion "
            "to their numbers in each stratum. This assumes that they are a whole probability "
            "sample of the same population, and that earlier visits have not changed them."
        )
        both = (n_old > 0) & (n_new > 0)
        _warn_if_unlike(then[both], weight[both])
        samples = _Samples(then, weight, old & random & kept, ~certain & kept)
        if len(np.unique(stratum)) > 1 and not samples.have_like_strata(stratum):
            scaled = samples.post_stratified(stratum)
            then, crosses = (then, True) if scaled is None else (scaled, False)
        mixed = share * then + (1 - share) * weight
        group = np.zeros_like(stratum) if crosses else stratum
        for number in np.unique(group[old]):
            here = (group == number) & kept & (share > 0)
            unseen[here & old & random] = _not_revisited(
                then[here], weight[here], random[here], ~certain[here], outside[here]
            )
    if (idle := kept & certain & (mixed == 0) & (weight == 0)).any():
        notes.append(
            f"{idle.sum():,} legacy site(s) stand for no area or length, so their values count "
            f"for nothing ({name_sites(sheet, idle)}). If they are an earlier probability sample, "
            f"draw the survey with {option('pool', True)}."
        )
        warn(notes[-1])
    unit = itself[~certain].mean() if (~certain).any() else 1.0
    earlier_prob = unit / np.maximum(earlier, unit)
    return Mixture(mixed, old & random, earlier_prob, unseen, tuple(notes), crosses)


@dataclass(frozen=True)
class _Samples:
    """Each site's weight in the earlier sample and in the new one, and their random sites."""

    then: Floats
    now: Floats
    old: Bools
    new: Bools

    def have_like_strata(self, stratum: Ints) -> bool:
        """Whether the earlier sample was evidently drawn within each of today's strata.

        Then its weight goes a whole number of times into each stratum's size.
        """
        for number in np.unique(stratum[self.old]):
            here = stratum == number
            weights = self.then[here & self.old]
            absent = (self.now[here].sum() - self.then[here].sum()) / weights.mean()
            if not _are_equal(weights) or absent < -0.5 or abs(absent - round(absent)) > 0.02:
                return False
        return True

    def post_stratified(self, stratum: Ints) -> Floats | None:
        """The earlier weights, scaled to the size of each of today's strata.

        Returns None unless those sizes are known and the earlier sample lacks none of its sites.
        """
        size, found = np.bincount(stratum, self.now), np.bincount(stratum, self.then)
        random = np.bincount(stratum, self.then * self.old)
        # A stratum without earlier sites was either missed by chance or added to the frame.
        gap = min(abs(whole - found.sum()) for whole in (size.sum(), size[random > 0].sum()))
        known = all(_are_equal(self.now[self.new & (stratum == k)]) for k in np.flatnonzero(random))
        if not known or gap > 0.5 * self.then[self.old].mean():
            return None
        factor = 1 + np.divide(size - found, random, out=np.zeros_like(size), where=random > 0)
        return np.where(self.old, self.then * factor[stratum], self.then)


def _are_equal(weights: Floats) -> bool:
    """Whether there are weights, and they are near enough alike for their sum to be fixed."""
    return bool(len(weights) and np.ptp(weights) < 0.1 * weights.mean())


def _earlier_weights(sheet: pd.DataFrame) -> Floats:
    earlier = optional_numbers(sheet, schema.LEGACY_WEIGHT)
    if schema.LEGACY_WEIGHT in sheet.columns:
        bad = ~blank(sheet[schema.LEGACY_WEIGHT]) & ~(np.isfinite(earlier) & (earlier >= 0))
        if bad.any():
            raise GeonmssError(f"legacy_wgt is not a weight at {name_sites(sheet, bad)}. {RESTORE}")
    return np.nan_to_num(earlier)


def _not_revisited(then: Floats, now: Floats, old: Bools, new: Bools, outside: Bools) -> float:
    """Equal weights add up to the frame, so their shortfall shows it. Else the new sites must."""
    if not new.any():
        return 0.0
    if _are_equal(then[old]) and _are_equal(now[new]):
        return max(1 - float(then.sum() / now.sum()), 0.0)
    return float(outside[new].mean())


def _warn_if_unlike(then: Floats, now: Floats) -> None:
    """Both samples' weights should add up to the same population, within their own errors."""
    error = np.sqrt(sum(len(w) * w.var() for w in (then[then > 0], now[now > 1]) if len(w)))
    if now.sum() and abs(then.sum() - now.sum()) > 0.1 * now.sum() + 3 * error:
        warn(
            f"The revisited sites stand for {then.sum() / now.sum():.0%} of this survey's frame. "
            "Unless the rest was non-target, the two samples are not of the same population, and "
            "pooling them biases the estimates."
        )
