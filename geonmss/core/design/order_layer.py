"""What ordering reads from a sites layer, and how a part of it is weighted."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.cells import has_role, labels
from geonmss.core.layers.columns import first_rows, free_names, numeric_column
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.probabilities import CERTAIN
from geonmss.errors import GeonmssError, listed, warn

_WRITTEN = (*schema.ORDER_COLUMNS, schema.N_SITES, schema.N_RANDOM)


@dataclass(frozen=True)
class Roles:
    """Each row's part in the sample. A reserve is neither certain nor random."""

    is_certain: Bools
    is_random: Bools
    owner: Ints  # for a reserve, the row of its site; for any other row, its own number
    turn: Floats  # 1 for a site's first reserve, and 0 for the site
    stratum: Ints
    strata: list[Hashable]

    @property
    def is_site(self) -> Bools:
        return self.is_certain | self.is_random

    def count(self, rows: Bools) -> Ints:
        """How many of the flagged rows each stratum has."""
        return np.bincount(self.stratum[rows], minlength=len(self.strata))

    def in_order(self, position: np.ndarray, kept: Bools | None = None) -> Ints:
        """The rows by position, with each site before its reserves."""
        order = np.lexsort((self.turn, position))
        return order if kept is None else order[kept[order]]


def read_roles(sites: gpd.GeoDataFrame) -> Roles:
    if schema.INCL_PROB not in sites.columns:
        raise GeonmssError(
            f"The sites have no column {schema.INCL_PROB!r}. Give the result of select_sites or "
            "draw_sites, or add each site's inclusion probability under that name."
        )
    if schema.SITE_ID not in sites.columns and schema.SLOTS in sites.columns:
        raise GeonmssError("This is a design, not a sample. Give the result of draw_sites(design).")
    if schema.PSU_UNIT in sites.columns:
        raise GeonmssError("The sites of a second stage have no order that is safe to stop in.")
    prob = numeric_column(sites, schema.INCL_PROB, "probabilities")
    if (bad := (prob <= 0) | (prob > 1 + 1e-9)).any():
        raise GeonmssError(
            f"{schema.INCL_PROB} must be above 0 and at most 1, but is not in "
            f"{first_rows(sites, bad)}. Give the drawn sites only."
        )
    is_reserve = has_role(sites, schema.RESERVE_ROLE)
    owner, turn = np.arange(len(sites)), is_reserve.astype(float)
    if is_reserve.any():
        owner[is_reserve] = _owners(sites, is_reserve)
        if schema.RESERVE in sites.columns:
            turn[is_reserve] = numeric_column(sites[is_reserve], schema.RESERVE, "reserves' turns")
    stratum = np.zeros(len(sites), np.int64)
    strata: list[Hashable] = [None]
    if schema.STRATUM in sites.columns:
        stratum, names = pd.factorize(
            labels(sites[schema.STRATUM]), sort=True, use_na_sentinel=False
        )
        strata = names.tolist()
    is_certain = ~is_reserve & (prob >= CERTAIN)
    return Roles(is_certain, ~is_reserve & ~is_certain, owner, turn, stratum[owner], strata)


def is_ordered(sites: gpd.GeoDataFrame) -> bool:
    """Whether these sites were ordered.

    A frame may have columns of the same names from an earlier survey. Those stand before
    `incl_prob`, and the columns of this sample's order stand after it.
    """
    names = list(sites.columns)
    return {schema.INCL_PROB, schema.DRAW_ORDER, schema.N_RANDOM} <= set(names) and (
        names.index(schema.N_RANDOM) > names.index(schema.INCL_PROB)
    )


def without_order(sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A copy that is ready for a new order, with the user's columns of those names renamed."""
    if has_role(sites, schema.EXTRA_ROLE).any():
        raise GeonmssError(
            "These sites are already ordered, and some are extra. Ask make_survey for the panels, "
            "or choose how many sites to keep with first_sites before you order them again."
        )
    if is_ordered(sites):
        # A `panel` column that stands after the counts was added by the user, so it is kept.
        ours = sites.columns[: list(sites.columns).index(schema.N_RANDOM) + 1]
        dropped = [name for name in _WRITTEN if name in ours or name != schema.PANEL]
        sites = reweighted(sites).drop(columns=dropped, errors="ignore")
    return free_names(sites, _WRITTEN)


def reweighted(part: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A copy of part of an ordered sample, with each site's probability of being in that part."""
    roles, part = read_roles(part), part.copy()
    scaled = roles.is_random[roles.owner]
    drawn = numeric_column(part, schema.N_RANDOM, "the count of sites", scaled)[scaled]
    share = np.ones(len(part))
    share[scaled] = roles.count(roles.is_random)[roles.stratum[scaled]] / np.maximum(drawn, 1)
    if (share > 1).any():
        raise GeonmssError(
            f"There are more sites than their column {schema.N_RANDOM!r} says were drawn. Give one "
            "survey's sites, each once, with their strata as drawn."
        )
    part[schema.INCL_PROB] = numeric_column(part, schema.INCL_PROB, "probabilities") * share
    if schema.WEIGHT in part.columns:
        part[schema.WEIGHT] = numeric_column(part, schema.WEIGHT, "weights", scaled) / share
    return part


def warn_of_missed_strata(roles: Roles, parts: Mapping[str, Bools]) -> None:
    """Name the parts that hold none of a stratum's random sites."""
    found = []
    for part, rows in parts.items():
        missed = (roles.count(roles.is_random & rows) == 0) & (roles.count(roles.is_random) > 0)
        if missed.any():
            names = listed([repr(roles.strata[h]) for h in np.flatnonzero(missed)])
            what = "are all certain" if roles.strata == [None] else f"miss stratum {names}"
            found.append(f"{part} {what}.")
    if found:
        more = f" So do {len(found) - 3:,} more panels." if len(found) > 3 else ""
        warn(
            f"{' '.join(found[:3])}{more} Estimates from such a part will not cover the units "
            "that it had no chance to draw. Use larger parts, or fewer strata."
        )


def _owners(sites: gpd.GeoDataFrame, is_reserve: Bools) -> Ints:
    """The row of the site that each reserve stands in for."""
    names = sites[schema.SITE_ID].astype(str).to_numpy()
    rows = dict(zip(names[~is_reserve], np.flatnonzero(~is_reserve), strict=True))
    wanted = sites.get(schema.REPLACES, pd.Series("", sites.index)).astype(str)[is_reserve]
    owner = np.array([rows.get(name, -1) for name in wanted], np.int64)
    if (owner < 0).any():
        raise GeonmssError(
            f"The reserves {listed(list(names[is_reserve][owner < 0]))} name no site of this layer "
            f"in {schema.REPLACES!r}. Keep each reserve with its site, or drop it."
        )
    return owner
