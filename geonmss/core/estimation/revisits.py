"""Which sites of several surveys are visits to one place."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from geonmss.core.estimation.fieldwork import Fieldwork
from geonmss.core.field.sheet_values import site_points
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.core.layers.units import locate
from geonmss.core.layers.visits.cells import blank, read_strata, texts
from geonmss.core.layers.visits.reserves import reserve_links
from geonmss.core.layers.visits.tidy import with_own_names
from geonmss.engine.arrays import Floats, Ints
from geonmss.errors import GeonmssError, listed, option, warn

# A GPS fix moves a site, but by far less than this part of the distance between sites.
_SAME_PLACE = 0.1


@dataclass(frozen=True)
class Revisits:
    """For each survey's counted sites: their places, the strata they were drawn in, and where."""

    place: list[Ints]
    family: list[Ints]
    xy: list[Floats]
    note: str


def find_revisits(
    surveys: Sequence[pd.DataFrame], works: Sequence[Fieldwork], match: str | None
) -> Revisits:
    """Pair the sites that have one name and one place, or the same value of `match`."""
    sheets = [with_own_names(sites) for sites in surveys]
    sheets = [
        s[~blank(s[schema.SITE_ID])] if schema.SITE_ID in s.columns else s[:0] for s in sheets
    ]
    placed = _in_one_plane([work.sheet for work in works] + sheets)
    xy, listed_xy = placed[: len(works)], placed[len(works) :]
    spacings = [np.median(cKDTree(own).query(own, k=2)[0][:, 1]) for own in xy]
    near = _SAME_PLACE * np.nan_to_num(min(spacings), posinf=0) + 1e-6
    names = [
        _names(work.sheet, own, sheet, known) if match is None else _given(work.sheet, own, match)
        for work, own, sheet, known in zip(works, xy, sheets, listed_xy, strict=True)
    ]
    place: list[Ints] = []
    for later, own in enumerate(xy):
        place.append(np.arange(len(own)) + sum(map(len, place)))
        new = place[later].copy()
        for earlier in reversed(range(later)):
            for row, other in _pairs(names[later], names[earlier], near, match):
                if place[later][row] == new[row] and place[earlier][other] not in place[later]:
                    place[later][row] = place[earlier][other]
        if later and match is None and (place[later] == new).all():
            random = [xy[t][~works[t].sample.certain] for t in (later, later - 1)]
            _warn_if_renamed(random[0], random[1], near)
    visits = np.bincount(np.concatenate(place))
    note = (
        f"{(visits > 1).sum():,} of the {(visits > 0).sum():,} sites were revisited, and the "
        "intervals allow for that."
        if visits.max() > 1
        else "No site was revisited."
    )
    return Revisits(place, _families(works, sheets, listed_xy, near), xy, note)


def _in_one_plane(sheets: list[pd.DataFrame]) -> list[Floats]:
    """Each sheet's positions. Alone, a sheet in degrees would be given a plane of its own."""
    points = [site_points(sheet).geometry for sheet in sheets if len(sheet)]
    crs = next((own.crs for own in points if own.crs is not None), None)
    shapes = [(own if own.crs is None else own.to_crs(crs)).to_numpy() for own in points]
    xy = locate(gpd.GeoDataFrame(geometry=np.concatenate(shapes), crs=crs), quiet=True).xy
    return np.split(xy, np.cumsum([len(sheet) for sheet in sheets])[:-1])


def _table(names: pd.Series, xy: Floats, legacy: bool = False) -> pd.DataFrame:
    # A spreadsheet may have made 12 into 12.0.
    name = texts(names).str.upper().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    table = pd.DataFrame({"row": range(len(xy)), "name": name, "x": xy[:, 0], "y": xy[:, 1]})
    return table.assign(legacy=legacy)[~blank(names)]


def _names(counted: pd.DataFrame, xy: Floats, sheet: pd.DataFrame, known: Floats) -> pd.DataFrame:
    """A site answers to its name, to its earlier name, and to that of the site it stands in for."""
    if schema.SITE_ID not in counted.columns:
        return _table(pd.Series([""] * len(xy)), xy)
    tables = [_table(counted[schema.SITE_ID], xy)]
    if schema.LEGACY_ID in counted.columns:
        tables.insert(0, _table(counted[schema.LEGACY_ID], xy, legacy=True))
    parent = reserve_links(counted)[0]
    row = pd.Index(texts(sheet[schema.SITE_ID]).str.upper()).get_indexer(parent)
    tables.append(_table(pd.Series(np.where(row < 0, "", parent)), known[row]))
    return pd.concat(tables).drop_duplicates(["row", "name"])


def _given(counted: pd.DataFrame, xy: Floats, match: str) -> pd.DataFrame:
    table = _table(require_column(counted, match, "matching revisited sites"), xy)
    if (twice := table["name"].duplicated()).any():
        raise GeonmssError(
            f"Column {match!r} has {listed(table['name'][twice].unique().tolist())} at two sites "
            "of one survey. Give each place its own value, or none if it was visited once."
        )
    return table


def _pairs(later: pd.DataFrame, earlier: pd.DataFrame, near: float, match: str | None) -> Ints:
    """The rows, later and earlier, of the sites that two surveys share."""
    both = later.merge(earlier, on="name", suffixes=("", "_then"))
    together = np.hypot(both["x"] - both["x_then"], both["y"] - both["y_then"]) <= near
    trusted = both["legacy"] | (match is not None)
    # Independent surveys use the same names, and by chance some of those fall in the same place.
    independent = together[~trusted].mean() < 0.5
    paired = (together & (trusted | (not independent))) | (match is not None)
    if len(moved := both["name"][~together & (trusted | (not independent))].unique().tolist()):
        advice = "They count as the same sites, as asked."
        if match is None:
            advice = f"They count as different sites; {option('match', schema.SITE_ID)} pairs them."
        warn(f"The surveys have {listed(moved)} in different places. {advice}")
    return both.loc[paired, ["row", "row_then"]].to_numpy(np.int64)


def _warn_if_renamed(later: Floats, earlier: Floats, near: float) -> None:
    if len(earlier) and (cKDTree(earlier).query(later)[0] <= near).sum() > 0.9 * len(later):
        warn(
            "The surveys visit the same places, but not under the same site_id, so the intervals "
            f"are wider than they need be. Name a column that pairs them with {option('match')}."
        )


def _families(
    works: Sequence[Fieldwork], sheets: list[pd.DataFrame], xy: list[Floats], near: float
) -> list[Ints]:
    """Sheets are parts of one ordered sample unless a number in the order has two places."""
    orders = [_order(sheet, own) for sheet, own in zip(sheets, xy, strict=True)]

    def one_sample(first: pd.DataFrame | None, second: pd.DataFrame | None) -> bool:
        if first is None or second is None:
            return False
        both = first.merge(second, on="name")
        apart = np.hypot(both["x_x"] - both["x_y"], both["y_x"] - both["y_y"]) > near
        return bool(apart.sum() <= len(both) / 2)

    numbers: dict[tuple[int, str, bool], int] = {}
    families = []
    for survey, work in enumerate(works):
        first = next((k for k in range(survey) if one_sample(orders[k], orders[survey])), survey)
        stratum, names = read_strata(work.sheet)
        keys = [(first, names[k], pooled) for k, pooled in zip(stratum, work.pooled, strict=True)]
        families.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys]))
    return families


def _order(sheet: pd.DataFrame, xy: Floats) -> pd.DataFrame | None:
    if schema.DRAW_ORDER not in sheet.columns or sheet.empty:
        return None
    base = reserve_links(sheet)[0] == ""
    return _table(sheet[schema.DRAW_ORDER][base], xy[base])
