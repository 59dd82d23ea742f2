"""Hand the weight of sites that gave no result to those that did."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.layers.cells import blank, in_strata, labels, name_sites
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.survey import reweight_for_losses
from geonmss.errors import GeonmssError, listed, option, warn

_FEWEST_RESPONDENTS = 5


def make_up(
    weight: Floats, stratum: Ints, names: list[str], certain: Bools, lost: Bools, lack: str
) -> Floats:
    """Hand the lost sites' weight to their strata, or refuse if no site is left to take it."""
    if not lost.any():
        return weight
    if (silent := _silent_groups(weight, stratum, certain, lost)).any():
        _refuse_strata(names, silent, lack)
    with np.errstate(invalid="ignore"):  # A stratum of legacy sites may stand for no area.
        return np.nan_to_num(reweight_for_losses(weight, stratum, certain, lost))


def make_up_by_weight(
    weight: Floats, stratum: Ints, names: list[str], certain: Bools, lost: Bools, lack: str
) -> Floats:
    """As `make_up`, but each stratum's weights keep their sum exactly."""
    if (silent := _silent_groups(weight, stratum, certain, lost)).any():
        _refuse_strata(names, silent, lack)
    wanted = np.bincount(stratum, weight * ~certain).astype(np.float64)
    return _scaled(weight, stratum, certain, lost, wanted)


@dataclass(frozen=True)
class Drawn:
    """The sites as they were drawn, before any reserve took a place: their rows and weights."""

    sheet: pd.DataFrame
    weight: Floats


def make_up_by_class(
    sheet: pd.DataFrame,
    column: Any,
    weight: Floats,
    certain: Bools,
    lost: Bools,
    lack: str,
    drawn: Drawn | None = None,
) -> Floats:
    """The weighting-class adjustment: each class of `column` keeps the sum of its weights.

    A reserve may be of another class than its site, so the sums are those of the sites `drawn`.
    """
    drawn = drawn or Drawn(sheet, weight)
    for rows in (drawn.sheet, sheet):
        if (empty := blank(rows[column], categories=True) & (weight > 0)).any():
            raise GeonmssError(
                f"Column {column!r} has no class at {name_sites(rows, empty)}. "
                f"{option('adjust_by')} needs one at every site, those with no result included. "
                "Enter it, or use a column of the frame."
            )
    cells = labels(pd.concat([drawn.sheet[column], sheet[column]]))
    codes, classes = pd.factorize(cells, use_na_sentinel=False)
    planned, found = np.split(codes, 2)
    count = len(classes)
    wanted = np.bincount(planned, drawn.weight * ~certain, count).astype(np.float64)
    respondents = np.bincount(found, ~certain & ~lost & (weight > 0), count)
    silent = _silent_groups(weight, found, certain, lost, count) | (wanted > 0) & (respondents == 0)
    if silent.any():
        raise GeonmssError(
            f"No randomly drawn site whose {column!r} is {_named(classes, silent)} {lack}, so "
            "nothing is known of that class. Merge it with a similar one, or leave out "
            f"{option('adjust_by')}."
        )
    has_losses = np.bincount(planned, ~certain & (lost | (planned != found)), count) > 0
    if (few := has_losses & (respondents < _FEWEST_RESPONDENTS)).any():
        warn(
            f"Where {column!r} is {_named(classes, few)}, fewer than {_FEWEST_RESPONDENTS} sites "
            "stand for those with no result, so the intervals may be too narrow. Merge such a "
            "class with a similar one."
        )
    return _scaled(weight, found, certain, lost, wanted)


def response_rate(before: Floats, after: Floats) -> Floats:
    """Each site's weight before an adjustment over its weight after, or 1 where it has none."""
    return np.divide(before, after, out=np.ones(len(before)), where=(before > 0) & (after > 0))


def peers(adjust_by: Any, strata: list[str]) -> str:
    """Words that say which sites stand for a lost one, to follow 'the other sites'."""
    if adjust_by is not None:
        return f" with the same {adjust_by!r}"
    return " of the same stratum" if any(strata) else ""


def _scaled(weight: Floats, group: Ints, certain: Bools, lost: Bools, wanted: Floats) -> Floats:
    """Each group's random respondents sum to `wanted`, and all share a lost certain site."""

    def sums(values: Floats) -> Floats:
        return np.bincount(group, values, len(wanted))[group].astype(np.float64)

    def over(top: Floats, bottom: Floats) -> Floats:
        return np.divide(top, bottom, out=np.zeros(len(weight)), where=bottom > 0)

    kept = weight * ~lost
    kept = np.where(certain, kept, kept * over(wanted[group], sums(kept * ~certain)))
    return kept * (1 + over(sums(weight * (certain & lost)), sums(kept)))


def _silent_groups(
    weight: Floats, group: Ints, certain: Bools, lost: Bools, groups: int = 0
) -> Bools:
    """The groups with lost weight, and no site that could take it."""

    def has(sites: Bools) -> Bools:
        return np.bincount(group, sites & (weight > 0), groups) > 0

    return (has(~certain & lost) & ~has(~certain & ~lost)) | (has(lost) & ~has(~lost))


def _refuse_strata(names: list[str], silent: Bools, lack: str) -> None:
    raise GeonmssError(
        f"No randomly drawn site{in_strata(names, np.flatnonzero(silent))} {lack}, so nothing is "
        "known of that part. Drop its rows to estimate the rest, or give it the stratum of a "
        "similar one."
    )


def _named(classes: Any, which: Bools) -> str:
    return listed([repr(str(name)) for name in classes[which]])
