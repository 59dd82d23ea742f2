"""Which rows count: reserves that stand in, and the part of an order that was reached."""

import re
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.probabilities import CERTAIN
from geonmss.errors import GeonmssError, listed, option, warn
from geonmss.layers import schema
from geonmss.layers.columns import (
    free_names,
    has_role,
    in_strata,
    name_sites,
    optional_numbers,
    read_strata,
    texts,
)
from geonmss.layers.numbers import parse_numbers
from geonmss.options.estimates import EstimateOptions
from geonmss.weighting.sheet import DESIGN_WEIGHT, INTENSITY, REPLACED_SITE, SITE_USE
from geonmss.weighting.statuses import (
    INACCESSIBLE,
    NON_TARGET,
    SAMPLED,
    TARGET_UNREACHED,
    UNSTATED,
    UNVISITED,
)


def with_counts(sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Ordered sites with `n_sites`, and each stratum's count of random sites in `n_random`."""
    if not {schema.N_SITES, schema.N_RANDOM} <= set(sites.columns):
        sites = free_names(sites, [schema.N_SITES, schema.N_RANDOM])
    base = ~has_role(sites, schema.RESERVE_ROLE)
    random = base & ~(optional_numbers(sites, schema.INCL_PROB) >= CERTAIN)
    stratum = read_strata(sites)[0]
    in_stratum = np.bincount(stratum, random).astype(np.int64)[stratum]
    return sites.assign(**{schema.N_SITES: int(base.sum()), schema.N_RANDOM: in_stratum})


def stated_count(sheet: pd.DataFrame) -> int:
    """How many sites the sheet says there were, or 0."""
    stated = optional_numbers(sheet, schema.N_SITES)
    stated = np.unique(stated[np.isfinite(stated)])
    return int(stated[0]) if len(stated) == 1 else 0


def absent_rows(which: str) -> GeonmssError:
    """Nothing says whether an absent site was lost, non-target or in another group."""
    return GeonmssError(
        f"There is no row for {which}, so totals would leave out what they stand for. Keep every "
        f"row, with a status such as inaccessible or non-target. For a subgroup, use "
        f"{option('by')}."
    )


def require_every_site(sheet: pd.DataFrame, design: pd.DataFrame) -> None:
    """Refuse a sample with fewer sites than its design gives. Whole strata may be left out."""
    if not {schema.SITE_ID, schema.INCL_PROB} <= set(sheet.columns) or schema.DRAW_ORDER in sheet:
        return
    base = sheet[reserve_links(sheet)[0] == ""]
    prob = pd.Series(optional_numbers(design, schema.INCL_PROB))
    if schema.STRATUM in base.columns.intersection(design.columns):
        present = design[schema.STRATUM].astype(str).isin(base[schema.STRATUM].astype(str))
        prob = prob[present.to_numpy()]
    if (count := round(prob.sum())) > len(base):
        _require_numbered_rows(base, sheet)
        raise absent_rows(f"{count - len(base):,} of the survey's {count:,} sites")


def _require_numbered_rows(base: pd.DataFrame, whole: pd.DataFrame) -> None:
    """Refuse an unordered sample whose names have gaps. `base` is `whole` without its reserves."""
    if not {schema.UNIT_ID, schema.CLUSTER, schema.N_SITES, schema.VISIT} & set(base.columns):
        return  # Another program's names may have gaps for any reason.
    if schema.INCL_PROB not in base.columns:
        return  # Final weights have been made up for the sites that they leave out.
    names = texts(base[schema.SITE_ID]).str.upper() if schema.SITE_ID in base.columns else []
    count, absent = stated_count(whole), []
    if schema.LEGACY_ID in base.columns:
        # Revisited sites keep their names, so those have gaps. The clusters are still 1 to n.
        count = count or int(np.nan_to_num(optional_numbers(base, schema.CLUSTER)).max())
    elif len(names) and all(re.fullmatch(r"S\d{2,7}", name) for name in names):
        present, places = {int(name[1:]) for name in names}, len(names[0]) - 1
        last = max(*present, count)
        # The stops are numbered too, which gives away a missing last site.
        last += last + 1 in optional_numbers(whole, schema.VISIT)
        absent = [f"S{k:0{places}d}" for k in range(1, last + 1) if k not in present]
    stratum = read_strata(base)[0]
    if absent and schema.STRATUM in base.columns:
        # Each stratum's sites are numbered in one run, and whole strata may be left out.
        runs = pd.Series([int(name[1:]) for name in names]).groupby(stratum)
        if (runs.max() - runs.min() + 1 == runs.size()).all():
            warn(
                f"There is no row for {listed(absent)}. The estimates are for the strata that have "
                "rows, and hold only if those have all of theirs."
            )
            return
    if absent or count > len(base):
        raise absent_rows(
            listed(absent) or f"{count - len(base):,} of the survey's {count:,} sites"
        )


def counted_rows(sheet: pd.DataFrame, status: Ints, has_value: Bools) -> tuple[Ints, Ints]:
    """The rows that are not reserves, and the row that speaks for each of them.

    An inaccessible site passes to its first reserve that was reached, even a non-target one:
    passing over that would count land outside the population as if it were inside. A site with
    no such reserve keeps its own row. One that is known to be target passes only to a target.
    """
    if schema.SITE_ID not in sheet.columns:
        if has_role(sheet, schema.RESERVE_ROLE).any():
            raise GeonmssError("The sheet has reserves but no site_id. Keep that column.")
        return np.arange(len(sheet)), np.arange(len(sheet))
    names = texts(sheet[schema.SITE_ID]).str.upper()
    if (repeated := names.duplicated().to_numpy()).any():
        raise GeonmssError(
            f"There is more than one row for {name_sites(sheet, repeated)}. Keep one row per "
            "site, for example the mean of its visits. Join crews' copies to the saved "
            "survey as results."
        )
    parent, turn = reserve_links(sheet)
    is_reserve = parent != ""
    base = np.flatnonzero(~is_reserve)
    place = pd.Index(names[base]).get_indexer(parent)
    if (orphan := is_reserve & (place < 0)).any():
        raise GeonmssError(
            f"The sheet has the reserve {name_sites(sheet, orphan)} without the site it stands "
            "in for. Keep every site's row, and mark those not reached as inaccessible."
        )

    reached = np.where(status == UNSTATED, has_value, np.isin(status, (SAMPLED, NON_TARGET)))
    counted, passed_over = base.copy(), np.zeros(len(sheet), dtype=bool)
    for row in np.argsort(turn, kind="stable"):
        so_far = status[counted[place[row]]] if is_reserve[row] else SAMPLED
        if so_far not in (INACCESSIBLE, TARGET_UNREACHED):
            continue
        if so_far == INACCESSIBLE:
            takes_over = reached[row] or status[row] == TARGET_UNREACHED
        else:
            takes_over = reached[row] and status[row] != NON_TARGET
        if takes_over:
            counted[place[row]] = row
        passed_over[row] = status[row] not in (INACCESSIBLE, TARGET_UNREACHED) and not reached[row]
    passed_over &= (counted != base)[place]
    if passed_over.any():
        warn(
            f"The reserve {name_sites(sheet, passed_over)} was not tried, yet a later one was "
            "used. It is taken as inaccessible; choosing among reserves biases the estimates."
        )
    needless = is_reserve & (status == SAMPLED)
    needless[counted] = False
    if needless.any():
        warn(
            f"The reserve {name_sites(sheet, needless)} was sampled but is left out: a reserve "
            "counts only when its site and all earlier reserves are inaccessible."
        )
    return base, counted


def reserve_links(sheet: pd.DataFrame) -> tuple[np.ndarray, Floats]:
    """The site that each row stands in for, in capitals ('' if none), and its turn."""
    # The name says it too, so deleting the other columns cannot turn a reserve into a site.
    parts = [re.fullmatch(r"(S\d+)-R(\d+)", name.upper()) for name in texts(sheet[schema.SITE_ID])]
    parent = np.array([part[1] if part else "" for part in parts], dtype=object)
    turn = np.array([float(part[2]) if part else 0.0 for part in parts])
    # Last year's stand-in keeps its name when it is revisited.
    parent[has_role(sheet, schema.LEGACY_ROLE)] = ""
    if schema.LEGACY_ID in sheet.columns:
        parent[(texts(sheet[schema.LEGACY_ID]) == texts(sheet[schema.SITE_ID])).to_numpy()] = ""
    stated = has_role(sheet, schema.RESERVE_ROLE)
    if {schema.REPLACES, schema.RESERVE} <= set(sheet.columns):
        named = [name.upper() or "?" for name in texts(sheet[schema.REPLACES])]
        parent = np.where(stated, named, parent)
        turn = np.where(stated, parse_numbers(sheet[schema.RESERVE]), turn)
    elif {SITE_USE, REPLACED_SITE} <= set(sheet.columns):
        near = parse_numbers(texts(sheet[SITE_USE]).str.extract(r"(?i)near\D*(\d+)")[0])
        parent = np.where(near > 0, texts(sheet[REPLACED_SITE]).str.upper(), parent)
        turn = np.where(near > 0, near, turn)
    if (unlinked := stated & (parent == "")).any():
        raise GeonmssError(
            f"Nothing says which site the reserve {name_sites(sheet, unlinked)} stands in for. "
            "Keep the columns replaces and reserve, or drop the rows of unused reserves."
        )
    return parent, turn


@dataclass(frozen=True)
class UsedPart:
    """The sites that make up the sample, and the factor k/m on each one's probability."""

    used: Bools
    factor: Floats
    notes: tuple[str, ...] = ()


def is_ordered(base: pd.DataFrame) -> bool:
    """Whether these sites, less their reserves, have an order of ours."""
    place = optional_numbers(base, schema.DRAW_ORDER)
    return bool(len(np.unique(place[place >= 1])) == len(base))


def read_panels(base: pd.DataFrame) -> Floats | None:
    """Each ordered site's panel. Ours are runs of the order, unlike a user's own column."""
    panel = optional_numbers(base, schema.PANEL)
    planned = ~has_role(base, schema.EXTRA_ROLE)
    along = panel[planned][np.argsort(optional_numbers(base, schema.DRAW_ORDER)[planned])]
    if not len(along) or np.isnan(along).any() or (np.diff(along) < 0).any():
        return None
    return np.nan_to_num(panel, nan=along[-1] + 1)


def reached_part(
    base: pd.DataFrame, status: Ints, has_value: Bools, options: EstimateOptions
) -> UsedPart:
    """The part of an ordered sample that counts. The arrays speak for the rows of `base`."""
    certain = optional_numbers(base, schema.INCL_PROB) >= CERTAIN
    stratum, names = read_strata(base)
    place, panel = optional_numbers(base, schema.DRAW_ORDER), read_panels(base)
    chosen = _chosen(panel, options) | certain
    reached = np.where(status == UNSTATED, has_value, status != UNVISITED)
    if (status == SAMPLED).any():
        extra = has_role(base, schema.EXTRA_ROLE)
        if (unused := extra & (status == UNSTATED) & has_value & chosen).any():
            warn(f"The extra {name_sites(base, unused)} has a value but no status, so is left out.")
        reached &= ~unused
    run = np.zeros(len(base)) if panel is None else panel
    reached &= chosen & ~certain
    # A gap stays in the sample, to be refused or made up for like any site without a value.
    used = certain | _before_last(place, reached, run, stratum)
    if (gap := used & ~certain & ~reached).any() and (
        options.missing is None or (status == SAMPLED).any() or (status[gap] == UNVISITED).any()
    ):
        raise GeonmssError(
            f"There is a gap in the order: nothing came back from {name_sites(base, gap, 10)}, "
            "though later sites were reached. Only the first sites, or whole panels, are a random "
            "sample. Visit those, or set their status to inaccessible."
        )
    if (skipped := _before_last(place, reached, run) & ~used).any():
        warn(
            f"There is a gap in the order at {name_sites(base, skipped, 10)}. The estimates hold "
            "only if the work in that stratum stopped for reasons unrelated to those sites."
        )
    present = np.bincount(stratum, ~certain).astype(np.float64)
    drawn = _drawn(base, stratum, present, int(certain.sum()), place, run)
    count = np.bincount(stratum, used & ~certain)
    if len(empty := np.flatnonzero((count == 0) & (drawn > 0))):
        raise GeonmssError(
            f"No randomly drawn site{in_strata(names, empty)} was reached, so nothing is known of "
            "that part. Go on in the order until it has one."
        )
    factor = np.where(certain, 1, (count / np.maximum(drawn, 1))[stratum])
    if count.sum() == drawn.sum():
        return UsedPart(used, factor)
    numbers = [f"{number:g}" for number in np.unique(run[reached]) if number]
    panels = "panels" if len(numbers) > 1 else "panel"
    where = f", in {panels} {listed(numbers, 12)}" if numbers else ""
    note = (
        f"{count.sum():,.0f} of the {drawn.sum():,.0f} ordered random sites count{where}, and are "
        "weighted up for the rest. This assumes that the results did not decide where to stop."
    )
    return UsedPart(used, factor, (note,))


def spsurvey_part(
    base: pd.DataFrame, status: Ints, has_value: Bools, options: EstimateOptions
) -> UsedPart:
    """spsurvey's evaluated sites. They share the weight that its design gave to the Base sites."""
    _chosen(None, options)
    over = has_role(base, "over", SITE_USE)
    # A value at every Over site came with the frame, and is no sign of a visit.
    visited = ~over | (has_value & ~has_value[over & (status == UNSTATED)].all())
    used = np.where(status == UNSTATED, visited, status != UNVISITED)
    stratum, names = read_strata(base, options.strata or schema.STRATUM)
    if len(empty := np.flatnonzero(np.bincount(stratum, used) == 0)):
        raise GeonmssError(
            f"No site{in_strata(names, empty)} was evaluated. Drop its rows to estimate the rest."
        )
    name = base[schema.SITE_ID].astype(str) if schema.SITE_ID in base.columns else None
    place = np.arange(len(base)) if name is None else np.argsort(np.argsort(name.to_numpy(str)))
    if (gap := _before_last(place, used, stratum) & ~used).any():
        warn(
            f"There is a gap in the order: {name_sites(base, gap, 10)} was not evaluated, though "
            "later sites were. The estimates assume that it is like the rest of its stratum."
        )
    notes = []
    if unused := int((over & ~used).sum()):
        notes.append(
            f"{unused:,} sites whose siteuse is Over have no status of use, so are left out."
        )
    weight = optional_numbers(base, options.weight or DESIGN_WEIGHT)
    adjusted = np.abs(weight * optional_numbers(base, INTENSITY) - 1) > 1e-3
    if INTENSITY not in base.columns:
        adjusted = np.array([options.weight not in (None, DESIGN_WEIGHT, schema.WEIGHT)])
    factor = (np.bincount(stratum, used) / np.maximum(np.bincount(stratum, ~over), 1))[stratum]
    if adjusted.any() or (factor == 1).all():
        return UsedPart(used, np.ones(len(base)), tuple(notes))
    notes.append(
        f"{used.sum():,} sites were evaluated where siteuse has {(~over).sum():,} as Base, so "
        "each stratum's weights are scaled by its own ratio of those counts."
    )
    return UsedPart(used, factor, tuple(notes))


def whole_part(base: pd.DataFrame, sheet: pd.DataFrame, options: EstimateOptions) -> UsedPart:
    """A sample with no order counts as a whole or not at all."""
    _chosen(None, options)
    if options.weight is None:
        _require_numbered_rows(base, sheet)
    return UsedPart(np.ones(len(base), dtype=bool), np.ones(len(base)))


def _chosen(panel: Floats | None, options: EstimateOptions) -> Bools:
    if options.panels is None:
        return np.array(True)
    if panel is None:
        raise GeonmssError(
            f"{option('panels')} needs sites that were drawn in panels, with their columns "
            "draw_order and panel. Leave it out."
        )
    known = sorted(set(panel[panel > 0].tolist()))
    wanted = list(options.panels) if np.iterable(options.panels) else [options.panels]
    if not wanted or not set(wanted) <= set(known):
        choices = listed([f"{number:g}" for number in known], 12)
        raise GeonmssError(
            f"{option('panels')} must choose from the panels {choices}, not {options.panels!r}."
        )
    return np.isin(panel, wanted)


def _before_last(place: Floats | Ints, reached: Bools, *groups: Floats | Ints) -> Bools:
    """The sites up to the last one of their group that was reached."""
    last = pd.Series(np.where(reached, place, -1)).groupby(list(groups)).transform("max")
    return place <= last.to_numpy()


def _drawn(
    base: pd.DataFrame, stratum: Ints, present: Floats, certain: int, place: Floats, run: Floats
) -> Floats:
    """How many random sites each stratum had before any rows were dropped."""
    if schema.N_RANDOM not in base.columns:
        _require_numbered_rows(base, base)
        return present
    stated = pd.Series(optional_numbers(base, schema.N_RANDOM)).groupby(stratum).max().to_numpy()
    drawn = np.fmax(stated, present)
    if (unseen := int(stated_count(base) - drawn.sum() - certain)) > 0:
        raise absent_rows(f"{unseen:,} certain or legacy sites (panel 0), or for a whole stratum")
    absent: list[int] = []
    # The extra sites are dealt to the panels in turn, so their places are not consecutive.
    planned = ~has_role(base, schema.EXTRA_ROLE) | (run == 0)
    for number in np.unique(run[planned]):
        places = place[planned & (run == number)].astype(int)
        absent += sorted(set(range(places.min() if number else 1, places.max())) - set(places))
    if absent:
        raise absent_rows(f"the sites with draw_order {listed([*map(str, absent)])}")
    return drawn
