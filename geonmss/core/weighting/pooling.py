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

    `unseen` is, at each such site, the share of its earlier sample that was non-target.
    """

    weight: Floats
    pooled: Bools
    earlier_prob: Floats
    unseen: Floats
    notes: tuple[str, ...]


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
    mixed, unseen, notes = weight, np.zeros(len(sheet)), []
    if old.any():
        then = np.zeros(len(sheet))
        then[old] = reweight_for_losses(earlier[old], stratum[old], ~random[old], ~kept[old])
        mixed = share * then + (1 - share) * weight
        notes.append(
            f"{(old & kept).sum():,} revisited sites are pooled with the new ones, in proportion "
            "to their numbers in each stratum. This assumes that they are a whole probability "
            "sample of the same population, and that earlier visits have not changed them."
        )
        both = (n_old > 0) & (n_new > 0)
        _warn_if_unlike(then[both], weight[both])
        for number in np.unique(stratum[old]):
            here = (stratum == number) & kept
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
    return Mixture(mixed, old & random, unit / np.maximum(earlier, unit), unseen, tuple(notes))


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
    if all(np.ptp(weight) < 0.1 * weight.mean() for weight in (then[old], now[new])):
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
