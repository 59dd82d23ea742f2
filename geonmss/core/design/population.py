"""What every method starts from: the units, their strata and their inclusion probabilities."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.design.legacy import mark_legacy
from geonmss.core.design.probabilities import scale_to_sample, unit_sizes, whole_number, wrong_sum
from geonmss.core.design.selection import Selection
from geonmss.core.design.strata import (
    SampleSize,
    share_total,
    sizes_as_mapped,
    split_strata,
)
from geonmss.core.layers import schema
from geonmss.core.layers.columns import free_names, numeric_column, require_column
from geonmss.core.layers.crs import Plane
from geonmss.core.layers.units import locate
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, warn


@dataclass(frozen=True)
class Population:
    """A copy of the frame with `unit_id` and `incl_prob`, and the same as arrays."""

    frame: gpd.GeoDataFrame
    xy: Floats
    prob: Floats
    groups: list[Ints]
    plane: Plane

    def numbers(self, given: gpd.GeoDataFrame, name: str, purpose: str, needed: Bools) -> Floats:
        """A numeric column of the frame as it was `given`, over the population's rows."""
        require_column(given, name, purpose)
        # The population may have renamed the column or added rows, but it keeps the columns' order.
        column = self.frame.iloc[:, [given.columns.get_loc(name)]].set_axis([name], axis=1)
        return numeric_column(column, name, purpose, needed)


def saved_population(design: gpd.GeoDataFrame) -> Population:
    """The population that a saved design holds."""
    units = locate(design, quiet=True)
    prob = numeric_column(design, schema.INCL_PROB, "probabilities")
    groups = [np.arange(len(prob))]
    if schema.STRATUM in design.columns:
        groups = list(split_strata(design, schema.STRATUM, prob > 0).values())
    return Population(units.frame, units.xy, prob, groups, units.plane)


def define_population(
    frame: gpd.GeoDataFrame, n: SampleSize, selection: Selection | None = None, **loose: Any
) -> Population:
    selection = selection or Selection(**loose)
    size, probabilities, legacy = selection.size, selection.probabilities, selection.legacy
    strata, allocation = selection.strata, selection.allocation
    if isinstance(n, pd.Series):
        n = n.to_dict()
    if strata is None and (isinstance(n, Mapping) or allocation != "proportional"):
        raise GeonmssError("Sample sizes by stratum need strata. Name the column that holds them.")
    units = locate(frame)
    is_legacy = np.zeros(len(units.xy), bool)
    if legacy is not None:
        units, is_legacy = mark_legacy(units, legacy, strata, frame.crs)
    sizes = unit_sizes(units, size, probabilities, is_legacy)
    groups: dict[Hashable, Ints] = {None: np.arange(len(sizes))}
    if strata is not None:
        groups = split_strata(units.frame, strata, is_legacy | (sizes > 0))
    if isinstance(n, Mapping):
        counts = sizes_as_mapped(n, groups, is_legacy | (sizes > 0))
    elif strata is None:
        counts = np.array([whole_number(n, "n")])
    elif probabilities is None:
        counts = share_total(whole_number(n, "n"), groups, sizes, is_legacy, allocation)
    else:
        counts = _implied_counts(whole_number(n, "n"), groups, sizes + is_legacy, probabilities)

    prob = np.zeros(len(sizes))
    for (name, rows), count in zip(groups.items(), counts.tolist(), strict=True):
        where = "the frame" if strata is None else f"stratum {name!r}"
        part = slice(None) if strata is None else rows
        left, where = _left_to_draw(count, sizes[part], is_legacy[part], where)
        prob[part] = scale_to_sample(sizes[part], left, size, probabilities, where)
    prob[is_legacy] = 1.0

    result = free_names(units.frame, schema.RESERVED)
    result[schema.UNIT_ID] = np.arange(1, len(result) + 1)
    result[schema.INCL_PROB] = prob
    if strata is not None:
        result[schema.STRATUM] = units.frame[strata].array
    if legacy is not None:
        result["legacy"] = is_legacy.astype(np.int64)
    return Population(result, units.xy, prob, list(groups.values()), units.plane)


def _implied_counts(n: int, groups: dict[Hashable, Ints], prob: Floats, name: str) -> Ints:
    """Each stratum's n, when the probabilities are given and so decide it."""
    totals = np.array([prob[rows].sum() for rows in groups.values()])
    if round(totals.sum()) != n:
        raise wrong_sum(name, totals.sum(), n)
    return np.rint(totals).astype(np.int64)


def _left_to_draw(n: int, sizes: Floats, legacy: Bools, where: str) -> tuple[int, str]:
    """How many sites are left to chance, and what to call the units that they come from."""
    fixed = int(legacy.sum())
    if fixed > n:
        raise GeonmssError(
            f"There are {fixed} legacy sites in {where}, and they count toward n = {n}. Raise n."
        )
    if fixed == n and sizes.any():
        cause = "Legacy sites fill the sample" if fixed else "No site is asked for"
        warn(f"{cause} in {where}, so estimates will not cover its other units.")
    return n - fixed, f"{where} (less its {fixed} legacy sites)" if fixed else where
