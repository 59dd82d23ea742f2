"""What each site that counts stands for, after reserves, stopping early, losses and pooling."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.survey import reweight_for_losses
from geonmss.engine.probabilities import CERTAIN
from geonmss.errors import GeonmssError, listed, option, warn
from geonmss.layers import schema
from geonmss.layers.columns import (
    RESTORE,
    blank,
    has_role,
    in_strata,
    labels,
    name_sites,
    optional_numbers,
    read_strata,
    required_numbers,
)
from geonmss.layers.numbers import parse_numbers
from geonmss.options.estimates import EstimateOptions
from geonmss.weighting import order
from geonmss.weighting.order import counted_rows, is_ordered, reserve_links
from geonmss.weighting.sheet import (
    INTENSITY,
    OWN_COLUMNS,
    SITE_USE,
    is_drawn_here,
    searched_shares,
    tidy_rows,
    weight_column,
    with_own_names,
)
from geonmss.weighting.statuses import (
    INACCESSIBLE,
    NON_TARGET,
    SAMPLED,
    TARGET_UNREACHED,
    UNKNOWN,
    UNSTATED,
    UNVISITED,
    meanings,
    read_status,
    status_column,
)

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
        if crosses:
            # A share that grew with the sites that chance put in a stratum would bias its total.
            usual = by_stratum(then * random) / np.maximum(n_old, 1)
            expected = np.divide(by_stratum(weight), usual, out=0 * usual, where=usual > 0)
            share = np.divide(expected, expected + n_new, out=0 * share, where=share > 0)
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

        Then its weight goes a whole number of times into each stratum's size. A stratum with no
        new site does not show its size, so it must have a weight that no other stratum has.
        """
        for number in np.unique(stratum[self.old]):
            here = stratum == number
            weights = self.then[here & self.old]
            if self.new[here].any():
                absent = (self.now[here].sum() - self.then[here].sum()) / weights.mean()
                is_own = absent > -0.5 and abs(absent - round(absent)) <= 0.02
            else:
                is_own = not np.isclose(self.then[self.old & ~here], weights.mean()).any()
            if not (is_own and _are_equal(weights)):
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


@dataclass(frozen=True)
class Weights:
    """The sites that are known to be target or not. `rows` are their positions in the sheet.

    A target site that was not reached has handed on its `weight`, but keeps its `unpooled_weight`.
    """

    rows: Ints
    weight: Floats
    unpooled_weight: Floats
    prob: Floats
    sheet_prob: Floats
    certain: Bools
    pooled: Bools
    unseen: Floats
    response: Floats
    replaced: int
    lost: int
    notes: tuple[str, ...]
    crosses_strata: bool = False


def weigh_visits(
    sheet: pd.DataFrame, status: Ints, has_value: Bools, weights: str, options: EstimateOptions
) -> Weights:
    """Find the rows of a tidy sheet that count, and weight them from the column `weights`."""
    base, rows = counted_rows(sheet, status, has_value)
    sites = sheet.iloc[base]
    if SITE_USE in sheet.columns:
        part = order.spsurvey_part(sites, status[rows], has_value[rows], options)
    elif is_drawn_here(sheet) and order.is_ordered(sites):
        part = order.reached_part(sites, status[rows], has_value[rows], options)
    else:
        part = order.whole_part(sites, sheet, options)
    used, notes = part.used, list(part.notes)
    if options.weight is not None or not is_drawn_here(sheet):
        idle, said = _counts_for_nothing(sheet.iloc[rows], status[rows], has_value[rows], weights)
        used, notes = used & ~idle, notes + said
    replaced = int(((rows != base) & (status[rows] != TARGET_UNREACHED))[used].sum())
    rows = rows[used]
    sites, sheet, status = sites[used], sheet.iloc[rows], status[rows]
    if (skipped := status == UNVISITED).any():
        raise GeonmssError(
            f"Only a reserve can go unvisited, not {name_sites(sheet, skipped)}. Set the status "
            "to inaccessible if it could not be sampled."
        )
    if not len(sheet):
        raise GeonmssError(f"Column {weights!r} gives no site a weight. {RESTORE}")

    sheet_prob, certain = _probabilities(sheet, weights, options.weight is not None)
    certain &= searched_shares(sheet) >= CERTAIN
    prob = sheet_prob * part.factor[used]
    weight = 1 / prob * _sizes(sheet)
    stratum, names = read_strata(sheet, options.strata or schema.STRATUM)
    kept, classes, outside = status != INACCESSIBLE, options.adjust_by, status == NON_TARGET
    if classes is None or (kept.all() and not replaced):
        own = make_up(weight, stratum, names, certain, ~kept, "was reached")
        mixed = pool(sheet, own, stratum, certain, kept, outside)
    else:
        # Classes cut across both samples of a pooled survey, so the pooling comes first.
        mixed = pool(sheet, weight, stratum, certain, np.ones(len(sheet), dtype=bool), outside)
        drawn = _as_drawn(sites, sheet, weights, mixed.weight)
        fixed = certain & ~mixed.pooled
        adjusted = make_up_by_class(
            sheet, classes, mixed.weight, fixed, ~kept, "was reached", drawn
        )
        own = weight * np.divide(adjusted, mixed.weight, out=1.0 * kept, where=mixed.weight > 0)
        mixed = replace(mixed, weight=adjusted)
    if not kept.all():
        notes.append(
            f"{(~kept).sum():,} of {len(kept):,} sites were inaccessible and not replaced "
            f"({name_sites(sheet, ~kept)}). The estimates assume that they are like the other "
            f"sites{peers(classes, names)}."
        )
        warn(notes[-1])
    if classes is not None and replaced:
        notes.append(f"Each class of {classes!r} keeps the weight that it had before any reserve.")
    visits = Weights(
        rows=rows[kept],
        weight=mixed.weight[kept],
        unpooled_weight=own[kept],
        prob=np.where(mixed.pooled, mixed.earlier_prob, prob)[kept],
        sheet_prob=sheet_prob[kept],
        certain=(certain & ~mixed.pooled)[kept],
        pooled=mixed.pooled[kept],
        unseen=mixed.unseen[kept],
        response=response_rate(weight, own)[kept],
        replaced=replaced,
        lost=int((~kept).sum()),
        notes=(*notes, *mixed.notes),
        crosses_strata=mixed.crosses_strata,
    )
    if (status == TARGET_UNREACHED).any():
        return _with_unreached(visits, sheet[kept], status[kept], options)
    return visits


def _with_unreached(
    visits: Weights, sheet: pd.DataFrame, status: Ints, options: EstimateOptions
) -> Weights:
    """Target sites that were not reached hand their weight to the sampled sites alone."""
    target, weight = status != NON_TARGET, visits.weight.copy()
    lost, certain = (status == TARGET_UNREACHED)[target], visits.certain[target]
    stratum, names = read_strata(sheet, options.strata or schema.STRATUM)
    if options.adjust_by is None:
        weight[target] = make_up_by_weight(
            weight[target], stratum[target], names, certain, lost, "was sampled"
        )
    else:
        weight[target] = make_up_by_class(
            sheet[target], options.adjust_by, weight[target], certain, lost, "was sampled"
        )
    note = (
        f"{lost.sum():,} sites are target but were not reached "
        f"({name_sites(sheet[target], lost)}). The estimates assume that they are like the sampled "
        f"sites{peers(options.adjust_by, names)}."
    )
    warn(note)
    response = visits.response * response_rate(visits.weight, weight)
    return replace(visits, weight=weight, response=response, notes=(*visits.notes, note))


def _counts_for_nothing(
    sheet: pd.DataFrame, status: Ints, has_value: Bools, weights: str
) -> tuple[Bools, list[str]]:
    """Weights that were adjusted elsewhere are 0 or blank at the sites that do not count."""
    weight = parse_numbers(sheet[weights])
    has_result = (status == SAMPLED) | ((status == UNSTATED) & has_value)
    if not (idle := has_result & (weight == 0)).any():
        notes = []
    else:
        notes = [f"Column {weights!r} is 0 at {name_sites(sheet, idle)}, so those do not count."]
    return (weight == 0) | (np.isnan(weight) & ~has_result), notes


def _sizes(sheet: pd.DataFrame) -> Floats:
    if schema.UNIT_SIZE not in sheet.columns:
        return np.ones(len(sheet))
    return required_numbers(sheet, schema.UNIT_SIZE, "the units' size", RESTORE)


def _as_drawn(base: pd.DataFrame, sheet: pd.DataFrame, weights: str, weight: Floats) -> Drawn:
    """The sites whose places the rows of `sheet` take, with their own weights where known."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = parse_numbers(base[weights]) / parse_numbers(sheet[weights])
        ratio = 1 / ratio if weights in (schema.INCL_PROB, INTENSITY) else ratio
        ratio *= np.nan_to_num(optional_numbers(base, schema.UNIT_SIZE) / _sizes(sheet), nan=1)
    return Drawn(base, weight * np.where(np.isfinite(ratio) & (ratio > 0), ratio, 1))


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
        other = f" Name weights in other units with {option('weight')}." if counts_units else ""
        raise GeonmssError(
            f"Column {name!r} does not give {fault} at {name_sites(sheet, bad)}. {RESTORE}{other}"
        )
    if counts_units:
        return prob, prob >= CERTAIN
    return prob, np.abs(optional_numbers(sheet, schema.INCL_PROB) - 1) <= 1 - CERTAIN


def sampled_sites(sites: pd.DataFrame, *, weigh: bool = True) -> tuple[Ints, Floats | None]:
    """The positions of the sampled rows, and their weights in that survey if it has any.

    Without statuses, the sampled rows are the base and legacy sites. A weight is in units, m²
    or m, and allows for losses, stopping early and pooling.
    """
    sheet = with_own_names(sites).reset_index(drop=True)
    weights = weight_column(sheet, None)
    if weights is not None and (weigh or schema.SITE_ID in sheet.columns):
        sheet = tidy_rows(sheet, weights)
        status = read_status(sheet, None)
    elif UNKNOWN in (status := meanings(sheet, status_column(sheet))):
        status = np.full(len(sheet), UNSTATED)  # A plain layer's own attribute.

    reserve, spare = _spare_rows(sheet, weights is not None)
    has_value = look_visited(sheet, status, spare)
    sampled = np.where(status == UNSTATED, has_value, status == SAMPLED)
    if weights is None or not weigh:
        return np.sort(sheet.index.to_numpy()[sampled]), None
    if not is_ordered(sheet[~reserve]):
        status = np.where(~spare & (status == UNSTATED) & ~has_value, INACCESSIBLE, status)
    visits = weigh_visits(sheet, status, has_value, weights, EstimateOptions())
    rows = sheet.index.to_numpy()[visits.rows[sampled[visits.rows]]]
    return np.sort(rows), visits.weight[sampled[visits.rows]][np.argsort(rows)]


def look_visited(sheet: pd.DataFrame, status: Ints, spare: Bools | None = None) -> Bools:
    """The rows that a crew seems to have been to, where no one measurement is named."""
    spare = _spare_rows(sheet, True)[1] if spare is None else spare
    return _has_results(sheet, status) | (~spare & ~(status == SAMPLED).any())


def _spare_rows(sheet: pd.DataFrame, is_sample: bool) -> tuple[Bools, Bools]:
    """The reserves, and all the rows that are used only at need."""
    reserve = has_role(sheet, schema.RESERVE_ROLE)
    if schema.SITE_ID in sheet.columns and is_sample:
        reserve = reserve_links(sheet)[0] != ""
    extra = has_role(sheet, schema.EXTRA_ROLE) | has_role(sheet, "over", SITE_USE)
    return reserve, reserve | extra


def _has_results(sheet: pd.DataFrame, status: Ints) -> Bools:
    """The rows with a value in a column that looks measured: full where sampled, else empty."""
    found = np.zeros(len(sheet), dtype=bool)
    missed = np.isin(status, (INACCESSIBLE, TARGET_UNREACHED, UNVISITED))
    for name in sheet.columns:
        if name not in (*OWN_COLUMNS, schema.CREW, schema.DAY) and (
            missed.any() or (status == SAMPLED).any()
        ):
            filled = ~blank(sheet[name])
            if not filled.all() and filled[status == SAMPLED].all() and not filled[missed].any():
                found |= filled
    return found
