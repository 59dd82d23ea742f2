"""Turn a sheet that came back from the field into a weighted sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.field.sheet_values import (
    blank,
    labels,
    name_sites,
    parse_numbers,
    required_numbers,
    site_positions,
    tidy_sheet,
)
from geonmss.core.field.status import (
    INACCESSIBLE,
    NON_TARGET,
    SAMPLED,
    UNSTATED,
    UNVISITED,
    counted_rows,
    read_status,
)
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.survey import Sample, reweight_for_losses
from geonmss.engine.probabilities import CERTAIN
from geonmss.errors import GeonmssError, listed, warn

_RESTORE = "Restore it from the original sheet."
_UNEVEN_WEIGHTS = 20


Statuses = Mapping[Any, str]
Missing = bool | str | float | Sequence[str | float]
BelowLimit = str | float | Mapping[str, str | float]
Panels = int | Sequence[int]


@dataclass(frozen=True, kw_only=True)
class SheetOptions:
    """How to read a sheet. Each is the keyword of `estimate` that has its name."""

    status: str | None = None
    statuses: Statuses | None = None
    weight: str | None = None
    strata: str | None = None
    missing: Missing | None = None
    below_limit: BelowLimit | None = None
    panels: Panels | None = None
    categories: bool = False


@dataclass(frozen=True)
class Fieldwork:
    """The rows that count, in the order of `sample`, and what became of the others."""

    sheet: pd.DataFrame
    sample: Sample
    prob: Floats
    replaced: int
    lost: int
    sheet_prob: Floats
    pooled: Bools
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        """What became of the sites, in a sentence."""
        sampled, reached = int(self.sample.measured.sum()), len(self.sheet)
        text = (
            f"{reached + self.lost:,} sites: {sampled:,} sampled, {reached - sampled:,} "
            f"non-target, {self.lost:,} inaccessible and not replaced."
        )
        return text + (f" A reserve stands in for {self.replaced:,}." if self.replaced else "")


def read_fieldwork(
    sites: pd.DataFrame, column: Any, options: SheetOptions | str | None = None
) -> Fieldwork:
    """Apply statuses and reserves, and weight the sites that remain."""
    status = options.status if isinstance(options, SheetOptions) else options
    sheet = tidy_sheet(sites)
    _refuse_design(sheet)
    has_value = ~blank(require_column(sheet, column, "the measurement"))
    outcome = read_status(sheet, status)
    rows, replaced = counted_rows(sheet, outcome, has_value)
    sheet, outcome, has_value = sheet.iloc[rows], outcome[rows], has_value[rows]
    lost = outcome == INACCESSIBLE
    measured = ~lost & (outcome != NON_TARGET)
    _check_outcomes(sheet, column, outcome, measured, has_value)

    prob = _probabilities(sheet, column)
    certain = prob >= CERTAIN
    weight = 1 / prob
    if schema.UNIT_SIZE in sheet.columns:
        weight *= required_numbers(sheet, schema.UNIT_SIZE, "the units' size", _RESTORE)
    stratum, names = _strata(sheet)
    _check_losses(sheet, stratum, names, certain, lost)
    weight = reweight_for_losses(weight, stratum, certain, lost)
    kept = ~lost
    sample = Sample(
        site_positions(sheet[kept]), weight[kept], stratum[kept], certain[kept], measured[kept]
    )
    return Fieldwork(
        sheet[kept],
        sample,
        prob[kept],
        replaced,
        int(lost.sum()),
        prob[kept],
        np.zeros(kept.sum(), bool),
    )


def warn_of_lone_sites(work: Fieldwork) -> None:
    """Say how the variance of a stratum with one random site is found."""
    stratum, names = _strata(work.sheet)
    lone = np.flatnonzero(np.bincount(stratum[~work.sample.certain]) == 1)
    if len(lone) and work.sample.measured.sum() > 1:
        where = f"Stratum {listed([names[k] for k in lone])}" if any(names) else "The survey"
        warn(
            f"{where} has one randomly drawn site, which cannot show its own variance. It is "
            "borrowed from the differences among that site and the three nearest to it."
        )


def warn_of_uneven_weights(sample: Sample) -> None:
    """Most samples miss the few units with huge weights, and then cannot show what they add."""
    random = ~sample.certain & (sample.weight > 0)
    weights = pd.Series(sample.weight[random]).groupby(sample.stratum[random])
    if (ratio := (weights.max() / weights.min()).max()) > _UNEVEN_WEIGHTS:
        warn(
            f"Some sites weigh {ratio:,.0f} times as much as others. The intervals may be too "
            "narrow, except for the total of something that grows with the size column."
        )


def _refuse_design(sheet: pd.DataFrame) -> None:
    """A design has incl_prob too, and would pass for a sample with far too large a total."""
    if schema.SITE_ID not in sheet.columns and {schema.CLUSTER, schema.INCL_PROB} <= set(
        sheet.columns
    ):
        n = parse_numbers(sheet[schema.CLUSTER]).max()
        if len(sheet) > n and abs(parse_numbers(sheet[schema.INCL_PROB]).sum() - n) < 1e-6 * n:
            raise GeonmssError("This is a whole design. Give the sites that were drawn from it.")


def _check_outcomes(
    sheet: pd.DataFrame, column: Any, outcome: Ints, measured: Bools, has_value: Bools
) -> None:
    if (skipped := outcome == UNVISITED).any():
        raise GeonmssError(
            f"Only a reserve can go unvisited, not {name_sites(sheet, skipped)}. Set the status "
            "to inaccessible if it could not be sampled."
        )
    if (empty := measured & ~has_value).any():
        raise GeonmssError(
            f"Column {column!r} has no value at {name_sites(sheet, empty)}. Enter it (0 if none "
            "was found), or set the status to non-target or inaccessible."
        )
    if not measured.any():
        raise GeonmssError("No site was sampled: every one is non-target or inaccessible.")
    if (outcome == SAMPLED).any() and (unstated := outcome == UNSTATED).any():
        warn(
            f"There is a value but no status at {name_sites(sheet, unstated)}, which is taken as "
            "sampled."
        )


def _probabilities(sheet: pd.DataFrame, column: Any) -> Floats:
    if schema.INCL_PROB in sheet.columns:
        name, prob = (
            schema.INCL_PROB,
            required_numbers(sheet, schema.INCL_PROB, "probabilities", _RESTORE),
        )
    elif column == schema.WEIGHT:
        raise GeonmssError("The sites have no incl_prob. Keep that column in the field sheet.")
    else:
        with np.errstate(divide="ignore"):
            name, prob = (
                schema.WEIGHT,
                1 / required_numbers(sheet, schema.WEIGHT, "weights", _RESTORE),
            )
    if (bad := (prob <= 0) | (prob > 1 + 1e-9)).any():
        raise GeonmssError(
            f"Column {name!r} does not give a probability above 0 and at most 1 at "
            f"{name_sites(sheet, bad)}. {_RESTORE}"
        )
    if schema.WEIGHT in sheet.columns and column != schema.WEIGHT:
        differs = np.abs(parse_numbers(sheet[schema.WEIGHT]) * prob - 1) > 1e-3
        if differs.any():
            warn(
                f"weight is not 1 / incl_prob at {name_sites(sheet, differs)}. Estimates use "
                "incl_prob; check that a spreadsheet has not rounded it."
            )
    return prob


def _strata(sheet: pd.DataFrame) -> tuple[Ints, list[str]]:
    if schema.STRATUM not in sheet.columns:
        return np.zeros(len(sheet), dtype=np.int64), [""]
    stratum, names = pd.factorize(labels(sheet[schema.STRATUM]), use_na_sentinel=False)
    return stratum, [repr(str(name)) for name in names]


def _check_losses(
    sheet: pd.DataFrame, stratum: Ints, names: list[str], certain: Bools, lost: Bools
) -> None:
    """Refuse where no site is left to speak for the lost ones, and otherwise say who does."""
    if not lost.any():
        return
    random_gone = (np.bincount(stratum, ~certain) > 0) & ~(
        np.bincount(stratum, ~certain & ~lost) > 0
    )
    silent = np.flatnonzero(random_gone | (np.bincount(stratum, ~lost) == 0))
    if len(silent):
        where = f" in stratum {listed([names[k] for k in silent])}" if any(names) else ""
        raise GeonmssError(
            f"No randomly drawn site{where} was reached, so nothing is known of that part. "
            "Drop its rows to estimate the rest, or give it the stratum of a similar one."
        )
    peers = "the other sites of the same stratum" if any(names) else "the other sites"
    warn(
        f"{lost.sum():,} of {len(lost):,} sites were inaccessible and not replaced "
        f"({name_sites(sheet, lost)}). The estimates assume that they are like {peers}."
    )
