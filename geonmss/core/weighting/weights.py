"""What each site that counts stands for, after reserves, stopping early, losses and pooling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.cells import (
    RESTORE,
    in_strata,
    name_sites,
    optional_numbers,
    read_strata,
    required_numbers,
)
from geonmss.core.layers.numbers import parse_numbers
from geonmss.core.reader.status import INACCESSIBLE, NON_TARGET, SAMPLED, UNSTATED, UNVISITED
from geonmss.core.reader.tidy import INTENSITY, SITE_USE, is_drawn_here
from geonmss.core.weighting import order
from geonmss.core.weighting.pooling import pool
from geonmss.core.weighting.reserves import counted_rows
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.survey import reweight_for_losses
from geonmss.engine.probabilities import CERTAIN
from geonmss.errors import GeonmssError, option, warn
from geonmss.estimate_options import EstimateOptions


@dataclass(frozen=True)
class Visits:
    """The sites that were reached. `rows` are their positions in the sheet that was given."""

    rows: Ints
    weight: Floats
    unpooled_weight: Floats
    prob: Floats
    sheet_prob: Floats
    certain: Bools
    pooled: Bools
    unseen: Floats
    replaced: int
    lost: int
    notes: tuple[str, ...]


def weigh_visits(
    sheet: pd.DataFrame, status: Ints, has_value: Bools, weights: str, options: EstimateOptions
) -> Visits:
    """Find the rows of a tidy sheet that count, and weight them from the column `weights`."""
    base, rows = counted_rows(sheet, status, has_value)
    sites = sheet.iloc[base]
    if SITE_USE in sheet.columns:
        part = order.spsurvey_part(sites, status[rows], has_value[rows], options)
    elif is_drawn_here(sheet) and order.is_ordered(sites):
        part = order.reached_part(sites, status[rows], has_value[rows], options)
    else:
        part = order.whole_part(sites, sheet, options)
    used = part.used
    if options.weight is not None or not is_drawn_here(sheet):
        # Weights that were adjusted elsewhere are 0 or blank at the sites that do not count.
        stated = ~np.isin(status[rows], (UNSTATED, SAMPLED))
        used = used & ~(stated & (np.nan_to_num(parse_numbers(sheet[weights])[rows]) == 0))
    replaced, rows = int((rows != base)[used].sum()), rows[used]
    sheet, status = sheet.iloc[rows], status[rows]
    if (skipped := status == UNVISITED).any():
        raise GeonmssError(
            f"Only a reserve can go unvisited, not {name_sites(sheet, skipped)}. Set the status "
            "to inaccessible if it could not be sampled."
        )
    if not len(sheet):
        raise GeonmssError(f"Column {weights!r} gives no site a weight. {RESTORE}")

    sheet_prob, certain = _probabilities(sheet, weights, options.weight is not None)
    prob = sheet_prob * part.factor[used]
    weight = 1 / prob
    if schema.UNIT_SIZE in sheet.columns:
        weight *= required_numbers(sheet, schema.UNIT_SIZE, "the units' size", RESTORE)
    stratum, names = read_strata(sheet, options.strata or schema.STRATUM)
    kept, notes = status != INACCESSIBLE, list(part.notes)
    own = make_up(weight, stratum, names, certain, ~kept, "was reached")
    if not kept.all():
        peers = "the other sites of the same stratum" if any(names) else "the other sites"
        notes.append(
            f"{(~kept).sum():,} of {len(kept):,} sites were inaccessible and not replaced "
            f"({name_sites(sheet, ~kept)}). The estimates assume that they are like {peers}."
        )
        warn(notes[-1])
    mixed = pool(sheet, own, stratum, certain, kept, status == NON_TARGET)
    return Visits(
        rows=rows[kept],
        weight=mixed.weight[kept],
        unpooled_weight=own[kept],
        prob=np.where(mixed.pooled, mixed.earlier_prob, prob)[kept],
        sheet_prob=sheet_prob[kept],
        certain=(certain & ~mixed.pooled)[kept],
        pooled=mixed.pooled[kept],
        unseen=mixed.unseen[kept],
        replaced=replaced,
        lost=int((~kept).sum()),
        notes=(*notes, *mixed.notes),
    )


def make_up(
    weight: Floats, stratum: Ints, names: list[str], certain: Bools, lost: Bools, lack: str
) -> Floats:
    """Hand the lost sites' weight to their strata, or refuse if no site is left to take it."""
    if not lost.any():
        return weight

    def count(sites: Bools) -> Floats:
        return np.bincount(stratum, sites & (weight > 0)).astype(np.float64)

    silent = (count(~certain & lost) > 0) & (count(~certain & ~lost) == 0)
    silent |= (count(lost) > 0) & (count(~lost) == 0)
    if silent.any():
        raise GeonmssError(
            f"No randomly drawn site{in_strata(names, np.flatnonzero(silent))} {lack}, so nothing "
            "is known of that part. Drop its rows to estimate the rest, or give it the stratum of "
            "a similar one."
        )
    with np.errstate(invalid="ignore"):  # A stratum of legacy sites may stand for no area.
        return np.nan_to_num(reweight_for_losses(weight, stratum, certain, lost))


def _probabilities(sheet: pd.DataFrame, name: str, is_named: bool) -> tuple[Floats, Bools]:
    """Each site's probability as the sheet has it, and whether it was certain to be drawn."""
    is_prob = name == schema.INCL_PROB or (name == INTENSITY and not is_named)
    values = required_numbers(sheet, name, "probabilities" if is_prob else "weights", RESTORE)
    with np.errstate(divide="ignore"):
        prob = values if is_prob else 1 / values
    # Other software's weights may be lengths or areas, so 1 is a weight like any other.
    counts_units = name == schema.INCL_PROB or (is_drawn_here(sheet) and not is_named)
    if (bad := (prob <= 0) | np.isinf(prob) | (counts_units & (prob > 1 + 1e-9))).any():
        fault = "a probability above 0 and at most 1" if counts_units else "a weight above 0"
        other = f" Name weights in other units with {option('weight')}." * counts_units
        raise GeonmssError(
            f"Column {name!r} does not give {fault} at {name_sites(sheet, bad)}. {RESTORE}{other}"
        )
    if counts_units:
        return prob, prob >= CERTAIN
    return prob, np.abs(optional_numbers(sheet, schema.INCL_PROB) - 1) <= 1 - CERTAIN


def warn_if_rounded(sheet: pd.DataFrame) -> None:
    """`weight` repeats `incl_prob`, which shows whether a spreadsheet has rounded that."""
    product = optional_numbers(sheet, schema.WEIGHT) * optional_numbers(sheet, schema.INCL_PROB)
    if (differs := np.abs(product - 1) > 1e-3).any():
        warn(
            f"weight is not 1 / incl_prob at {name_sites(sheet, differs)}. Estimates use "
            "incl_prob; check that a spreadsheet has not rounded it, or ask for "
            f"{option('weight', schema.WEIGHT)}."
        )
