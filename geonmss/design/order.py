"""Putting sites in an order that is safe to stop in, and taking its first part."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.design.strata import find_strata
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.ordering import schedule, spread_ring
from geonmss.engine.probabilities import CERTAIN, allocate
from geonmss.engine.streams import Seed, stream, uniforms
from geonmss.engine.threads import map_in_threads
from geonmss.errors import GeonmssError, listed, option, warn
from geonmss.frames.arguments import LayerSource, open_sites
from geonmss.layers import schema
from geonmss.layers.columns import (
    base_sites,
    first_rows,
    free_names,
    has_role,
    labels,
    numeric_column,
    optional_numbers,
    texts,
)
from geonmss.layers.locations import locate, require_sites
from geonmss.layers.symbols import order_columns
from geonmss.options.declare import whole_number
from geonmss.options.design import Drawing, SampleSize
from geonmss.weighting.order import with_counts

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


def order_sites(
    sites: LayerSource, *, panels: int | None = None, rng: Seed | None = None
) -> gpd.GeoDataFrame:
    """Order a sample so that its first k sites, for any k, are a well-spread sample too.

    Each stratum's sites are put on a ring on which every run is well spread, and the order starts
    at a random place on it. So a part with k of a stratum's m random sites has probabilities of
    exactly `incl_prob`·k/m. Every stratum gets a site first, and then they keep their shares.

    Order once. Ordering again until a part looks good changes its probabilities.

    Parameters
    ----------
    sites : GeoDataFrame, Survey or path
        A sample by any method, with `incl_prob`, in any row order.
    panels : int, optional
        How many panels to cut the order into, for years or seasons. Each is a sample of its own.
    rng : int or Generator, optional
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    GeoDataFrame
        The sites in their order, with `draw_order` (from 1), `panel` if asked, and the counts
        `n_sites` and `n_random`, by which estimates weight a part. Certain and legacy sites come
        first and are in every part: their panel is 0. A reserve follows its site, and has its order
        and panel.

    See Also
    --------
    first_sites : The first part of the order, as a sample of its own.
    make_survey : Its `ordered`, `extra` and `panels` order the sites.

    References
    ----------
    Stevens and Olsen (2004). Spatially balanced sampling of natural resources. Journal of the
    American Statistical Association 99, 262–278.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.order_sites(gn.select_sites(frame, 7, method="nms", rng=1), panels=2, rng=1)
    >>> sites["panel"].tolist()
    [1, 1, 1, 1, 2, 2, 2]
    """
    return order_with_extras(open_sites(sites), None, panels=panels, rng=rng)


def first_sites(sites: LayerSource, k: int) -> gpd.GeoDataFrame:
    """The first k sites of an ordered sample, as a sample of their own.

    Parameters
    ----------
    sites : GeoDataFrame, Survey or path
        The result of `order_sites` or of this function, or one panel's rows of it.
    k : int
        How many sites to keep. Certain and legacy sites count, and reserves do not.

    Returns
    -------
    GeoDataFrame
        Those sites and their reserves, with the `incl_prob` and `weight` of the smaller sample.
        Extra sites among them become base sites.

    See Also
    --------
    order_sites : Makes the order.
    estimate : Weights a sample that stopped early in the same way.

    References
    ----------
    Stevens and Olsen (2004). Spatially balanced sampling of natural resources. Journal of the
    American Statistical Association 99, 262–278.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.order_sites(gn.select_sites(frame, 20, method="nms", rng=1), rng=1)
    >>> gn.first_sites(sites, 5)["weight"].round(6).tolist()
    [31.0, 31.0, 31.0, 31.0, 31.0]
    """
    sites, k = require_sites(open_sites(sites)), whole_number(k, "k")
    if not is_ordered(sites):
        raise GeonmssError(
            "These sites are in no order that is safe to stop in. Call order_sites first, and "
            f"keep its columns {schema.DRAW_ORDER} and {schema.N_RANDOM}."
        )
    roles = read_roles(sites)
    position = numeric_column(sites, schema.DRAW_ORDER, "the order")
    taken = np.sort(position[roles.is_site])
    least = max(1, int(roles.is_certain.sum()))
    if not least <= k <= len(taken):
        why = ": certain and legacy sites are in every part" if k < least else ""
        raise GeonmssError(f"k must be from {least:,} to {len(taken):,}, not {k:,}{why}.")
    if (repeated := taken[1:][np.diff(taken) == 0]).size:
        raise GeonmssError(
            f"Two sites have the {schema.DRAW_ORDER} {repeated[0]:.0f}. Give one survey's sites, "
            "each once."
        )
    kept = position <= taken[k - 1]
    _warn_of_gaps(sites, position, kept & roles.is_random)
    warn_of_missed_strata(roles, {f"The first {k:,} sites": kept})
    part = reweighted(sites.iloc[roles.in_order(position, kept)])
    if (is_extra := has_role(part, schema.EXTRA_ROLE)).any():
        part[schema.ROLE] = part[schema.ROLE].mask(is_extra, schema.BASE_ROLE)
    return with_counts(part.assign(**{schema.N_SITES: k}))


def order_with_extras(
    sites: gpd.GeoDataFrame, n: SampleSize | None, *, panels: int | None, rng: Seed | None
) -> gpd.GeoDataFrame:
    """Order the sites, and mark those after the first `n` as extra. `n` may be by stratum."""
    count = Drawing(panels=panels).panels or 1
    sites = without_order(require_sites(sites))
    roles = read_roles(sites)
    if count > max(1, roles.is_random.sum()) or (panels is not None and not roles.is_random.any()):
        raise _too_many_panels(count, int(roles.is_random.sum()))
    xy = locate(sites, quiet=True).xy
    # The sites are sorted first, so that the result does not depend on the order of their rows.
    names = sites.get(schema.SITE_ID, sites.get(schema.UNIT_ID, sites.index))
    rows = np.lexsort((*xy.T, np.asarray(names, str)))
    random = rows[roles.is_random[rows]]
    drawn = roles.count(roles.is_random)
    base = drawn if n is None else _base_counts(roles, n)
    if count > max(1, base.sum()):
        raise _too_many_panels(count, int(base.sum()))

    plan = schedule(base, drawn - base, count)
    groups = np.split(random[np.argsort(roles.stratum[random], kind="stable")], drawn.cumsum()[:-1])
    rings = map_in_threads(lambda group: group[spread_ring(xy[group])], groups, len(random) > 300)
    # The count of sites joins the seed. Otherwise a part that is ordered again with the same seed
    # would start at a place that depends on where the first order started.
    seed = [*stream(rng, "order").bit_generator.random_raw(4).tolist(), len(random)]
    chosen = plan.sites(rings, uniforms(stream(seed, "order"), len(rings)))

    position, panel = np.zeros((2, len(sites)), np.int64)
    order = np.append(rows[roles.is_certain[rows]], chosen)
    position[order], panel[chosen] = np.arange(1, len(order) + 1), plan.panel + 1
    is_extra = np.isin(np.arange(len(sites)), chosen[base.sum() :])
    sites[schema.DRAW_ORDER] = position[roles.owner]
    if is_extra.any():
        sites[schema.ROLE] = sites[schema.ROLE].mask(is_extra, schema.EXTRA_ROLE)
    if panels is not None:
        sites[schema.PANEL] = panel[roles.owner]
        parts = {f"The sites of panel {p}": (panel == p) & ~is_extra for p in range(1, count + 1)}
    else:
        parts = {"The base sites": ~is_extra}
    warn_of_missed_strata(roles, parts)
    return with_counts(sites.iloc[roles.in_order(position[roles.owner])])


def extended_order(sites: gpd.GeoDataFrame, addition: int, rng: Seed) -> gpd.GeoDataFrame:
    """The ordered sites, with an addition's after the planned ones and before any extras.

    The addition has a ring and a start of its own, and is a further panel if there are panels.
    Every probability in a stratum grew by one factor, so any part is still weighted by its count.
    """
    sites, counts = sites.reset_index(drop=True), (schema.N_SITES, schema.N_RANDOM)
    is_new = (sites[schema.ADDED_IN] == addition).to_numpy()
    new = sites[is_new].drop(columns=list(_WRITTEN), errors="ignore")
    place = order_with_extras(new, None, panels=None, rng=rng)[schema.DRAW_ORDER].sort_index()
    position, roles = optional_numbers(sites, schema.DRAW_ORDER).copy(), read_roles(sites)
    is_extra = has_role(sites, schema.EXTRA_ROLE)[roles.owner]
    position[is_new] = position[~is_new & ~is_extra].max() + place.to_numpy()
    position[is_extra] += place.max()
    sites[schema.DRAW_ORDER] = position.astype(np.int64)
    if schema.PANEL in order_columns(sites[~is_new]):
        panel = optional_numbers(sites, schema.PANEL)
        sites[schema.PANEL] = np.where(is_new, panel[~is_new].max() + 1, panel).astype(np.int64)
    return with_counts(sites.assign(**dict.fromkeys(counts, 0)).iloc[roles.in_order(position)])


def in_saved_order(sites: gpd.GeoDataFrame, saved: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The sites with the order, panels and extras that they were saved with, if those are whole.

    Up to version 0.3, the ring through the same sites could differ between processors.
    """
    if not (is_ordered(sites) and is_ordered(saved)):
        return sites
    roles, saved = read_roles(sites), base_sites(saved).drop_duplicates(schema.SITE_ID)
    row = pd.Index(texts(saved[schema.SITE_ID])).get_indexer(texts(sites[schema.SITE_ID]))
    row = row[roles.owner]
    numbers = {name: optional_numbers(saved, name)[row] for name in order_columns(sites)}
    for name, own in numbers.items():
        found, made = own[roles.is_site], sites[name][roles.is_site]
        if (row < 0).any() or not np.array_equal(np.sort(found), np.sort(made)):
            return sites
    role = np.where(roles.is_random, texts(saved[schema.ROLE]).to_numpy()[row], sites[schema.ROLE])
    columns = {name: own.astype(np.int64) for name, own in numbers.items()}
    sites = sites.assign(**columns, **{schema.ROLE: role.tolist()})
    return sites.iloc[roles.in_order(numbers[schema.DRAW_ORDER])]


def sizes_with_extras(n: SampleSize, extra: int) -> SampleSize:
    """The sample size with `extra` more sites, which the strata share in proportion to their n."""
    if not isinstance(n, Mapping | pd.Series):
        return whole_number(n, "n") + extra
    asked = {key: whole_number(size, "n", 0, f" for stratum {key!r}") for key, size in n.items()}
    sizes = np.array(list(asked.values()), np.int64)
    if sizes.any():
        sizes += allocate(sizes.astype(float), extra, 0 * sizes, np.where(sizes > 0, extra, 0))
    return dict(zip(asked, sizes.tolist(), strict=True))


def _base_counts(roles: Roles, n: SampleSize) -> Ints:
    """How many of each stratum's random sites are among the first n."""
    drawn, certain = roles.count(roles.is_random), roles.count(roles.is_certain)
    if isinstance(n, Mapping | pd.Series):
        asked, base = pd.Series(n), -certain
        for name, size in zip(find_strata(labels(asked.index), roles.strata), asked, strict=True):
            if name is not None:
                base[roles.strata.index(name)] += size
    else:
        left, least = whole_number(n, "n") - int(certain.sum()), np.minimum(drawn, 1)
        base = (
            allocate(drawn.astype(float), left, least, drawn)
            if left >= max(1, least.sum())
            else 0 * drawn
        )
    if (short := (base < 0) | ((base == 0) & (drawn > 0))).any():
        names = [repr(name) for name, flag in zip(roles.strata, short, strict=True) if flag]
        where = "" if roles.strata == [None] else f" in stratum {listed(names)}"
        raise GeonmssError(
            f"With the extra sites, {certain[short].sum():,} sites{where} are certain or legacy. "
            "They come first, and leave no room in n for the other units. Raise n, or lower "
            f"{option('extra')}."
        )
    return np.minimum(base, drawn)


def _too_many_panels(panels: int, sites: int) -> GeonmssError:
    return GeonmssError(
        f"{option('panels', panels)} needs a site for each panel, but there are only {sites:,} "
        "besides the certain and legacy ones, which are in every panel. Ask for fewer panels."
    )


def _warn_of_gaps(sites: gpd.GeoDataFrame, position: np.ndarray, used: np.ndarray) -> None:
    """Warn if a position is missing between the first and the last site that a panel uses."""
    # The extra sites are dealt to the panels in turn, so a panel's extra sites always have gaps.
    used = used & ~has_role(sites, schema.EXTRA_ROLE)
    panel = sites[schema.PANEL] if schema.PANEL in sites.columns else np.zeros(len(sites))
    held = pd.Series(position[used].astype(np.int64)).groupby(np.asarray(panel)[used])
    absent = [p for _, own in held for p in np.setdiff1d(np.arange(own.min(), own.max()), own)]
    if absent:
        warn(
            f"No site has the {schema.DRAW_ORDER} {listed([str(p) for p in absent])}. The "
            "probabilities hold only if those rows were left out by stratum or by chance."
        )
