"""Which sites of several surveys are visits to one place."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from math import dist
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, listed, option, warn
from geonmss.estimation.sample import Fieldwork, SurveySample
from geonmss.layers import schema
from geonmss.layers.columns import blank, read_strata, require_column, texts
from geonmss.layers.locations import locate
from geonmss.layers.sheet_places import site_points
from geonmss.results.site_names import one_spelling
from geonmss.weighting.order import reserve_links
from geonmss.weighting.statuses import INACCESSIBLE, SAMPLED, TARGET_UNREACHED, UNSTATED

# A GPS fix moves a site, but by far less than this part of the distance between sites.
_SAME_PLACE = 0.1
# If this share of the sites lie where earlier ones did, they are those under other names.
_RENAMED = 0.9
_NO_MATCH = "none"


@dataclass(frozen=True)
class Revisits:
    """For each survey's counted sites: their places, the strata they were drawn in, and where.

    A site that is `lost_elsewhere` was due in another survey too, and gave no value there.
    """

    place: list[Ints]
    family: list[Ints]
    xy: list[Floats]
    lost_elsewhere: list[Bools]

    @property
    def note(self) -> str:
        visits = np.bincount(np.concatenate(self.place))
        if visits.max() == 1:
            return "No site was revisited."
        return (
            f"{(visits > 1).sum():,} of the {(visits > 0).sum():,} sites were revisited, and the "
            "intervals allow for that."
        )

    def only(self, kept: Sequence[Bools]) -> "Revisits":
        lists: list[Any] = [self.place, self.family, self.xy, self.lost_elsewhere]
        return Revisits(*([a[k] for a, k in zip(own, kept, strict=True)] for own in lists))


class _Tag(NamedTuple):
    """A name that a counted site answers to, and the place that goes with that name."""

    name: str
    row: int
    xy: list[float]
    legacy: bool
    written: str


def find_revisits(
    surveys: Sequence[SurveySample], works: Sequence[Fieldwork], match: str | None
) -> Revisits:
    """Pair the sites that have one name and one place, or the same value of `match`."""
    sheets, lost = [own.sheet for own in surveys], list(map(_lost_rows, surveys, works))
    sheets = [
        s[~blank(s[schema.SITE_ID])] if schema.SITE_ID in s.columns else s[:0] for s in sheets
    ]
    if has_places := all(work.placed for work in works):
        placed = _in_one_plane([work.sheet for work in works] + sheets + lost)
        xy, listed_xy, lost_xy = (placed[k * len(works) :][: len(works)] for k in range(3))
        spacings = [np.median(cKDTree(own).query(own, k=2)[0][:, 1]) for own in xy]
        near = _SAME_PLACE * np.nan_to_num(min(spacings), posinf=0) + 1e-6
    else:  # Independent surveys use the same names, so only `match` can pair such sites.
        if match is None:
            _require_match(sheets)
        xy, near = [work.sample.xy for work in works], np.inf
        sheets, listed_xy = [s[:0] for s in sheets], [own[:0] for own in xy]
    if match == _NO_MATCH:
        names: list[list[_Tag]] = [[] for _ in works]
    elif match is not None:
        names = [_given(work.sheet, own, match) for work, own in zip(works, xy, strict=True)]
    elif has_places:
        names = list(map(_names, [work.sheet for work in works], xy, sheets, listed_xy))
    else:
        names = [[] for _ in works]
    place: list[Ints] = []
    for later, own in enumerate(xy):
        place.append(np.arange(len(own)) + sum(map(len, place)))
        new = place[later].copy()
        for earlier in reversed(range(later)):
            for row, other in _pairs(names[later], names[earlier], near, match):
                if place[later][row] == new[row] and place[earlier][other] not in place[later]:
                    place[later][row] = place[earlier][other]
        if later and has_places and match is None and (place[later] == new).all():
            gap, row = cKDTree(xy[later - 1]).query(own)
            is_same = (gap <= near) & ~pd.Index(np.where(gap <= near, row, -1)).duplicated()
            if is_same[~works[later].sample.certain].sum() > _RENAMED * len(own):
                place[later][is_same] = place[later - 1][row[is_same]]
    visits = np.bincount(np.concatenate(place))
    lost_elsewhere = [np.zeros(len(own), dtype=bool) for own in xy]
    for t, u in permutations(range(len(works)), 2) if visits.max() > 1 else ():
        if match is None:
            is_due = cKDTree(lost_xy[u]).query(xy[t])[0] <= near
        else:
            due = one_spelling(texts(lost[u][match]).tolist())
            names_here = one_spelling(texts(works[t].sheet[match]).tolist())
            is_due = np.isin(names_here, [name for name in due if name])
        lost_elsewhere[t] |= is_due & ~np.isin(place[t], place[u])
    return Revisits(place, _families(works, sheets, listed_xy, near), xy, lost_elsewhere)


def _lost_rows(survey: SurveySample, work: Fieldwork) -> pd.DataFrame:
    """The sites that were due and do not count. Those of another year's panel were not due."""
    sheet, is_due = survey.sheet, survey.status == UNSTATED
    if schema.PANEL in sheet.columns:
        is_due &= sheet[schema.PANEL].isin(work.sheet[schema.PANEL]).to_numpy()
    elif schema.DRAW_ORDER in sheet.columns:
        is_due[:] = False
    is_due |= np.isin(survey.status, (SAMPLED, INACCESSIBLE, TARGET_UNREACHED))
    if schema.SITE_ID in sheet.columns:
        is_due &= ~blank(sheet[schema.SITE_ID])
    return sheet[is_due & ~sheet.index.isin(work.sheet.index) & bool(work.lost)]


def _in_one_plane(sheets: list[pd.DataFrame]) -> list[Floats]:
    """Each sheet's positions. Alone, a sheet in degrees would be given a plane of its own."""
    points = [site_points(sheet).geometry for sheet in sheets if len(sheet)]
    crs = next((own.crs for own in points if own.crs is not None), None)
    shapes = [(own if own.crs is None else own.to_crs(crs)).to_numpy() for own in points]
    xy = locate(gpd.GeoDataFrame(geometry=np.concatenate(shapes), crs=crs), quiet=True).xy
    return np.split(xy, np.cumsum([len(sheet) for sheet in sheets])[:-1])


def _tags(names: Iterable[str], xy: Floats, legacy: bool = False) -> list[_Tag]:
    names = list(names)
    spelled = one_spelling(names)
    return [
        _Tag(spelled[row], row, place, legacy, name)
        for row, (name, place) in enumerate(zip(names, xy.tolist(), strict=True))
        if name.lower() not in ("", "-", "na", "n/a", "nan")
    ]


def _names(counted: pd.DataFrame, xy: Floats, sheet: pd.DataFrame, known: Floats) -> list[_Tag]:
    """A site answers to its earlier name, to its own, and to that of the site it stands in for."""
    if schema.SITE_ID not in counted.columns:
        return []
    tags = _tags(texts(counted[schema.SITE_ID]), xy)
    if schema.LEGACY_ID in counted.columns:
        tags += _tags(texts(counted[schema.LEGACY_ID]), xy, legacy=True)
    if any(parent := reserve_links(counted)[0]):
        row = pd.Index(texts(sheet[schema.SITE_ID]).str.upper()).get_indexer(parent)
        tags += _tags(np.where(row < 0, "", parent), known[row])
    return list({(tag.row, tag.name): tag for tag in tags}.values())


def _given(counted: pd.DataFrame, xy: Floats, match: str) -> list[_Tag]:
    tags = _tags(texts(require_column(counted, match, "matching revisited sites")), xy)
    if twice := [
        name for name, count in Counter(tag.written.upper() for tag in tags).items() if count > 1
    ]:
        raise GeonmssError(
            f"Column {match!r} has {listed(twice)} at two sites of one survey. Give each place "
            "its own value, or none if it was visited once."
        )
    return tags


def _namesakes(later: list[_Tag], earlier: list[_Tag], near: float) -> list[tuple[_Tag, int, bool]]:
    """Each later tag whose name was used before, the row that had it, and whether in that place."""
    named = {tag.name: tag for tag in earlier}
    return [
        (tag, then.row, dist(tag.xy, then.xy) <= near)
        for tag in later
        if (then := named.get(tag.name))
    ]


def _pairs(
    later: list[_Tag], earlier: list[_Tag], near: float, match: str | None
) -> list[tuple[int, int]]:
    """The rows, later and earlier, of the sites that two surveys share."""
    both = _namesakes(later, earlier, near)
    # Independent surveys use the same names, and by chance some of those fall in the same place.
    agree = [together for tag, _, together in both if not tag.legacy]
    if match is None and sum(agree) < len(agree) / 2:
        both = [pair for pair in both if pair[0].legacy]
    if moved := sorted({tag.written for tag, _, together in both if not together}):
        advice = "They count as the same sites, as asked."
        if match is None:
            advice = f"They count as different sites; {option('match', schema.SITE_ID)} pairs them."
        warn(f"The surveys have {listed(moved)} in different places. {advice}")
    return [(tag.row, row) for tag, row, together in both if together or match is not None]


def _require_match(sheets: list[pd.DataFrame]) -> None:
    """Without coordinates, only the user knows whether a name means the same site in each."""
    names = [set(texts(sheet[schema.SITE_ID])) for sheet in sheets if len(sheet)]
    if any(first & second for first, second in combinations(names, 2)):
        raise GeonmssError(
            "The surveys use the same site names, and have no coordinates. If a name means the "
            f"same site in each, give {option('match', schema.SITE_ID)}. If they are different "
            f"sites, give {option('match', _NO_MATCH)}."
        )


def _families(
    works: Sequence[Fieldwork], sheets: list[pd.DataFrame], xy: list[Floats], near: float
) -> list[Ints]:
    """Sheets are parts of one ordered sample unless a number in the order has two places."""
    orders = [_order(sheet, own) for sheet, own in zip(sheets, xy, strict=True)]

    def one_sample(first: list[_Tag], second: list[_Tag]) -> bool:
        agree = [together for _, _, together in _namesakes(first, second, near)]
        return bool(first and second) and sum(agree) >= len(agree) / 2

    numbers: dict[tuple[int, str, bool], int] = {}
    families = []
    for survey, work in enumerate(works):
        first = next((k for k in range(survey) if one_sample(orders[k], orders[survey])), survey)
        stratum, names = read_strata(work.sheet)
        keys = [(first, names[k], pooled) for k, pooled in zip(stratum, work.pooled, strict=True)]
        families.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys]))
    return families


def _order(sheet: pd.DataFrame, xy: Floats) -> list[_Tag]:
    if schema.DRAW_ORDER not in sheet.columns or sheet.empty:
        return []
    base = reserve_links(sheet)[0] == ""
    return _tags(texts(sheet[schema.DRAW_ORDER])[base], xy[base])
