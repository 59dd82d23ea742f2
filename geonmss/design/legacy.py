"""Legacy sites: from a column, a layer or an earlier survey, and their weights if pooled."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.spatial import cKDTree

from geonmss.design.strata import cut_columns, find_strata
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.choices import NOT_SPREAD
from geonmss.errors import GeonmssError, listed, note, option, warn
from geonmss.frames.arguments import is_survey
from geonmss.io.formats import existing_path
from geonmss.io.read import read_result
from geonmss.io.record import read_record
from geonmss.layers import schema
from geonmss.layers.columns import (
    first_rows,
    free_names,
    name_sites,
    optional_numbers,
    require_column,
    texts,
)
from geonmss.layers.crs import unit_points
from geonmss.layers.geometry import has_several_points, single_points
from geonmss.layers.locations import Units, locate, require_layer
from geonmss.layers.numbers import parse_numbers
from geonmss.layers.site_matching import claim_units
from geonmss.options.design import Selection
from geonmss.options.paths import file_and_layer
from geonmss.weighting.sheet import is_drawn_here, weight_column, with_own_names
from geonmss.weighting.statuses import (
    NON_TARGET,
    SAMPLED,
    UNKNOWN,
    meanings,
    status_column,
)
from geonmss.weighting.weights import sampled_sites


@dataclass(frozen=True)
class EarlierSurvey:
    """The sites to revisit, with the attributes that they may bring into the frame.

    `names` is None if they have none, and `weights` unless they are pooled. `unit_ids` are NaN
    where unknown. `names_used` is the highest number in any name like S12, sampled or not.
    """

    sites: gpd.GeoDataFrame
    names: list[str] | None
    names_used: int
    unit_ids: Floats
    weights: Floats | None
    had_non_target: bool
    is_foreign: bool
    has_weights: bool

    def only(self, kept: Bools) -> "EarlierSurvey":
        """The same survey, with only these sites to revisit."""
        return replace(
            self,
            sites=self.sites[kept],
            names=None if self.names is None else np.array(self.names, object)[kept].tolist(),
            unit_ids=self.unit_ids[kept],
            weights=None if self.weights is None else self.weights[kept],
        )


def read_earlier(
    layer: pd.DataFrame | gpd.GeoSeries, frame: gpd.GeoDataFrame, pool: bool
) -> EarlierSurvey:
    """The layer's sites that were sampled. `frame` is the one that they are to join."""
    layer = require_layer(_with_points(layer), "legacy layer")
    if not has_several_points(frame).any():  # Otherwise the units are whole multipoints.
        layer = single_points(layer)
    sheet = _without_own_status(with_own_names(layer), frame)
    status = meanings(sheet, column := status_column(sheet))
    try:
        rows, weights = sampled_sites(sheet, weigh=False)[0], None
        counted, found = sampled_sites(sheet) if pool and len(rows) else (rows, None)
    except GeonmssError as error:
        raise GeonmssError(f"In the legacy layer: {error}") from None
    if not len(rows):
        raise GeonmssError("No site of the legacy layer was sampled. Check its statuses.")
    if pool:
        if found is None:
            raise GeonmssError(
                f"{option('pool', True)} needs the earlier sample's weights, and the legacy layer "
                "has no incl_prob, weight or wgt. Give that survey's own sites or sheet."
            )
        weights = pd.Series(found, counted).reindex(rows, fill_value=0.0).to_numpy()
        _warn_if_not_spread(sheet)
    is_named = schema.SITE_ID in sheet.columns
    if not is_named and column is not None and len(rows) < len(sheet):
        note(
            f"Only {len(rows):,} of the legacy layer's {len(sheet):,} sites were sampled, going by "
            f"{column!r}, so only those are revisited. Drop that column to revisit them all."
        )
    is_survey = pool or bool((status >= SAMPLED).any())
    is_survey |= is_named and (schema.ROLE in sheet.columns or bool(weight_column(sheet, None)))
    return EarlierSurvey(
        sites=_attributes(layer.iloc[rows], frame, is_survey, column),
        names=_names(sheet.iloc[rows]) if is_named else None,
        names_used=_highest_number(sheet) if is_named else 0,
        unit_ids=optional_numbers(sheet, schema.UNIT_ID)[rows],
        weights=weights,
        had_non_target=bool((status == NON_TARGET).any()) or schema.LEGACY_WEIGHT in sheet.columns,
        is_foreign=not is_drawn_here(sheet),
        has_weights=is_named and bool(weight_column(sheet, None)),
    )


def _warn_if_not_spread(sheet: pd.DataFrame) -> None:
    """The new sites will not record how the earlier ones were drawn."""
    if schema.DRAWN_BY in sheet.columns and texts(sheet[schema.DRAWN_BY]).isin(NOT_SPREAD).any():
        warn(
            "The earlier sample was not spread. Unless this one is drawn in the same way, estimate "
            f"with {option('variance', 'hajek')}, or the intervals may be too narrow."
        )


def _with_points(layer: pd.DataFrame | gpd.GeoSeries) -> pd.DataFrame | gpd.GeoSeries:
    """A sheet from pandas has its sites' places in `lon` and `lat`."""
    if type(layer) is not pd.DataFrame or not {schema.LON, schema.LAT} <= set(layer.columns):
        return layer
    points = gpd.points_from_xy(parse_numbers(layer[schema.LON]), parse_numbers(layer[schema.LAT]))
    return gpd.GeoDataFrame(layer.copy(), geometry=points, crs=4326)


def _without_own_status(sheet: pd.DataFrame, frame: gpd.GeoDataFrame) -> pd.DataFrame:
    """Drop a status that is an attribute of the units, and refuse field statuses in other words."""
    if (column := status_column(sheet)) is None:
        return sheet
    words, status = texts(sheet[column]), meanings(sheet, column)
    unknown, own = status == UNKNOWN, status_column(with_own_names(frame.iloc[:0]))
    own = next((name for name in frame.columns if str(name).lower() == str(own).lower()), None)
    if own is None or not words.isin(texts(frame[own].drop_duplicates())).all():
        if not unknown.any():
            return sheet
        if schema.SITE_ID in sheet.columns:
            raise GeonmssError(
                f"The legacy layer has the unknown status {words[unknown].iloc[0]!r} at "
                f"{name_sites(sheet, (words == words[unknown].iloc[0]).to_numpy())}. Change field "
                "statuses to sampled, non-target or inaccessible, or drop that column."
            )
    return sheet.drop(columns=[c for c in sheet.columns if str(c).lower() == str(column).lower()])


def _attributes(
    sites: gpd.GeoDataFrame, frame: gpd.GeoDataFrame, is_survey: bool, status: str | None
) -> gpd.GeoDataFrame:
    """A survey keeps only what the frame knows of every unit: the rest is last year's results."""
    # A Shapefile or a spreadsheet often has the same column in another letter case.
    known = {str(name).lower(): name for name in frame.columns if name not in sites.columns}
    known.pop(str(sites.active_geometry_name).lower(), None)
    sites = sites.rename(
        columns=lambda c: c if c in frame.columns else known.pop(str(c).lower(), c)
    )
    if not is_survey:
        return sites.drop(columns={schema.SITE_ID} - set(frame.columns), errors="ignore")
    kept = sites[[sites.active_geometry_name]].copy()
    for name in frame.columns.difference([frame.active_geometry_name, *kept.columns], sort=False):
        is_ours = name in schema.RESERVED or str(name).lower() == str(status).lower()
        source = f"{name}_orig"  # Where the survey took a column's name, its values went here.
        if source not in sites.columns or source in frame.columns:
            source = "" if is_ours else name
        if source in sites.columns and frame[name].notna().any():
            kept[name] = sites[source].array
    return kept


def _names(sheet: pd.DataFrame) -> list[str]:
    """Each site's name, or '' if it has none of its own."""
    names = texts(sheet[schema.SITE_ID])
    if sheet[schema.SITE_ID].dtype.kind == "f":
        names = names.str.removesuffix(".0")
    return names.tolist()


def _highest_number(sheet: pd.DataFrame) -> int:
    numbers = texts(sheet[schema.SITE_ID]).str.extract(r"(?i)^S(\d{1,15})(?:-R\d+)?$")[0].dropna()
    found = [0, *map(int, numbers), *optional_numbers(sheet, schema.NAMES_USED)]
    if len(numbers):  # Rows may have been dropped, but a sheet says how many there were.
        found += optional_numbers(sheet, schema.N_SITES).tolist()
    return int(np.nanmax(found))


# Other software's weights may be in these units, where ours are in m or m².
_OTHER_UNITS = {"km": 1e3, "hectares": 1e4, "km²": 1e6}
_AROUND = 9
_ROUNDING_METRES = 0.1
# Less new ground than this share is not worth a stratum, and may be only a grid's ragged edge.
_LEAST_GROWTH = 0.01


def surroundings(units: Units, xy: Floats) -> tuple[Ints, Floats]:
    """The rows of the few units around each site, and how far from them the frame may reach."""
    located = np.flatnonzero(units.located)
    tree = cKDTree(units.xy[located], balanced_tree=False, compact_nodes=False)
    around = located[tree.query(xy, k=range(1, min(_AROUND, tree.n) + 1))[1]]
    if schema.UNIT_SIZE not in units.frame.columns:
        return around, np.zeros(len(xy))
    # On a grid or along a line, a candidate's second neighbour is one spacing away.
    return around, 1.5 * tree.query(units.xy[around[:, 0]], k=[3])[0][:, 0]


def lies_on(units: Units, xy: Floats, shapes: gpd.GeoDataFrame) -> Bools:
    """Whether each site is in one of the polygons, or on one of the lines or points."""
    tree = shapely.STRtree(units.plane.project(shapes.geometry))
    found = tree.query(shapely.points(xy), "dwithin", distance=_ROUNDING_METRES)[0]
    return np.isin(np.arange(len(xy)), found)


def new_ground(units: Units, design: gpd.GeoDataFrame | None) -> Bools:
    """The units that an earlier survey could not have drawn, as far as its `design` shows."""
    new = np.zeros(len(units.xy), bool)
    # The cells that were kept of a large raster do not show its extent.
    if design is None or schema.STAGE_PROB in design.columns:
        return new
    earlier = locate(
        design[optional_numbers(design, schema.INCL_PROB) > 0], units.plane, quiet=True
    )
    xy = units.xy[units.located]
    around, reach = surroundings(earlier, xy)
    gap = np.hypot(*(earlier.xy[around[:, 0]] - xy).T)
    new[units.located] = gap > np.maximum(reach, _SAME_PLACE_METRES)
    return new & (new.mean() > _LEAST_GROWTH)


def pooled_weights(
    units: Units, earlier: EarlierSurvey, outside: Bools, new: Bools, has_strata: bool
) -> Floats:
    """Each site's weight in the frame's own measure. One outside stands for none of the frame."""
    assert earlier.weights is not None
    weights, is_continuous = earlier.weights.copy(), schema.UNIT_SIZE in units.frame.columns
    whole = float((old := units.located & ~new).sum())
    if is_continuous:
        whole = float(np.nansum(optional_numbers(units.frame, schema.UNIT_SIZE)[old]))
        for unit, factor in _OTHER_UNITS.items():
            if earlier.is_foreign and 0.3 < weights.sum() * factor / whole < 1.5:
                note(f"The legacy sites' weights fit the frame as {unit}, so they were converted.")
                weights *= factor
                break
    weights[outside] = 0.0
    share = weights.sum() / whole
    if not 0.02 < share < 5:
        raise GeonmssError(
            f"By their weights, the legacy sites in this frame stand for {share:.3g} times its "
            f"extent, so they are no sample of it. Check the layer, or leave out "
            f"{option('pool', True)}."
        )
    is_even = np.ptp(earlier.weights) < 0.1 * earlier.weights.mean()
    error = np.sqrt(len(weights) * weights.var()) / whole
    if abs(share - 1) > 0.1 + 3 * error and (share > 1 or not earlier.had_non_target):
        problem = (
            f"By their weights, the legacy sites stand for {share:.0%} of this frame. Pooling is "
            "biased unless they are a sample of all of it, or the part that they miss is a "
            "stratum of its own."
        )
        if not has_strata:
            raise GeonmssError(
                f"{problem} Give the earlier survey's own file as {option('legacy')}, with every "
                f"row kept, or set the new ground apart with {option('strata')}."
            )
        warn(problem)
    elif outside.any() and not earlier.had_non_target and (is_continuous or is_even):
        weights /= share  # How many fell in what is left is chance, but its extent is known.
    # In a list of units, a site that was added is now one of them, and stands for itself.
    return weights if is_continuous else np.where(outside, 1.0, weights)


_YES = {"1", "1.0", "true", "t", "yes", "y"}
_NO = {"0", "0.0", "false", "f", "no", "n", ""}
# A change of datum moves a point by a metre or two; it is still the same unit.
_SAME_PLACE_METRES = 2.0
# The candidates already stand for the whole area or length, and no first stage chose this row.
_ADDED_ROW = {schema.UNIT_SIZE: 0.0, schema.STAGE_PROB: 1.0}


@dataclass(frozen=True)
class Legacy:
    """The units with any legacy site added, which are legacy, and the design's columns for them."""

    units: Units
    flag: Bools
    columns: dict[str, Any] = field(default_factory=dict)
    new_ground: Bools | None = None  # What a pooled sample did not cover, if there is any.


def open_legacy(
    selection: Selection, frame: gpd.GeoDataFrame, crs: CRS | None, layer: str | None = None
) -> Selection:
    """The selection with `legacy` as a column's name or a layer, and a pooled survey's design."""
    given, design = selection.legacy, selection.earlier_design
    if isinstance(given, str) and (given in frame.columns or not Path(given).suffix):
        return selection
    if isinstance(given, str | os.PathLike):
        path, named = file_and_layer(given)
        given = read_result(path, "sites", layer=layer or named, assumed=crs)
        if selection.pool and "design" in (read_record(existing_path(path)) or {}).get(
            "layers", ()
        ):
            design = read_result(path, None, layer="design", assumed=crs)
    elif given is not None and is_survey(given):
        given, design = given.sites, given.design
    return replace(selection, legacy=given, earlier_design=design)


def mark_legacy(units: Units, selection: Selection, crs: CRS | None) -> Legacy:
    """`crs` is that of the frame as it was given, which a layer without one is taken to share."""
    selection = open_legacy(selection, units.frame, crs)
    legacy = selection.legacy
    if isinstance(legacy, pd.DataFrame | gpd.GeoSeries):
        return _from_layer(units, read_earlier(legacy, units.frame, selection.pool), selection, crs)
    if selection.pool:
        raise GeonmssError(
            f"{option('pool', True)} needs the earlier survey's weights. Give its sites or its "
            f"filled sheet as {option('legacy')}."
        )
    if legacy is None:
        return Legacy(units, np.zeros(len(units.xy), bool))
    column = require_column(units.frame, legacy, "legacy")
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip().str.lower()
    flag = text.isin(_YES).to_numpy()
    if (unclear := ~flag & ~text.isin(_NO).to_numpy()).any():
        raise GeonmssError(
            f"Column {legacy!r}, used as legacy, is neither yes nor no in "
            f"{first_rows(units.frame, unclear)}. Use 1 and 0, true and false, or yes and no."
        )
    _require_located(units.frame, flag & ~units.located)
    if not flag.any():
        warn(f"Column {legacy!r} flags no unit, so the design has no legacy sites.")
    return Legacy(units, flag)


def _require_located(layer: gpd.GeoDataFrame, lost: Bools) -> None:
    if lost.any():
        raise GeonmssError(
            f"A legacy site has no geometry, in {first_rows(layer, lost)}. Give it one or drop it."
        )


def _from_layer(
    units: Units, earlier: EarlierSurvey, selection: Selection, crs: CRS | None
) -> Legacy:
    sites, count = earlier.sites, len(units.xy)
    if sites.crs is None and crs is not None:
        note(f"The legacy layer has no CRS, so it is taken to be in {crs.name}.")
        sites = sites.set_crs(crs)
    elif sites.crs is not None and crs is None:
        raise GeonmssError("The legacy layer has a CRS and the frame has none. Name the frame's.")
    xy = unit_points(units.plane.project(sites.geometry))
    _require_located(sites, ~np.isfinite(xy.sum(axis=1)))
    nearest, gap = claim_units(units, xy, earlier.unit_ids - 1)
    around, outside = nearest[:, None], gap > _SAME_PLACE_METRES
    grown = new_ground(units, selection.earlier_design if selection.pool else None)
    if selection.pool:
        around, outside, kept = _placed_for_pooling(units, sites, xy, gap, selection)
        pooled = pooled_weights(units, earlier, outside, grown, bool(selection.strata))
        earlier = replace(earlier, sites=sites, weights=pooled)
        earlier, xy, nearest, gap = earlier.only(kept), xy[kept], nearest[kept], gap[kept]
        sites, around, outside = earlier.sites, around[kept], outside[kept]
    rows, off = nearest.copy(), gap > _SAME_PLACE_METRES
    rows[off] = count + pd.factorize(xy[off, 0] + 1j * xy[off, 1])[0]
    if (is_repeat := pd.Index(rows).duplicated()).any():
        note(
            f"The legacy layer repeats an earlier unit or place in {first_rows(sites, is_repeat)}. "
            "Each counts as one site."
        )
    new = off & ~is_repeat
    total, columns = count + int(new.sum()), {}
    if earlier.names is not None:
        columns[schema.LEGACY_ID] = np.full(total, "", object)
        names = pd.Series(earlier.names, dtype=object)[~is_repeat]
        columns[schema.LEGACY_ID][rows[~is_repeat]] = _without_repeats(names)
        columns[schema.NAMES_USED] = np.full(total, earlier.names_used)
    if selection.pool:
        weights = np.bincount(rows, earlier.weights, total)
        columns[schema.LEGACY_WEIGHT] = np.where(np.isin(range(total), rows), weights, np.nan)
    _check_additions(units, earlier, gap[new & outside], selection.pool)
    if new.any():
        frame = _with_rows(units.frame, sites[new], around[new], selection)
        units = locate(frame, units.plane, quiet=True)
    flag = np.bincount(rows, minlength=total) > 0
    grown = np.pad(grown, (0, total - count)) & ~flag
    return Legacy(units, flag, columns, grown if grown.any() else None)


def _placed_for_pooling(
    units: Units, sites: gpd.GeoDataFrame, xy: Floats, gap: Floats, selection: Selection
) -> tuple[Ints, Bools, Bools]:
    """The units around each site, whether it is outside the frame, and whether it is revisited."""
    around, reach = surroundings(units, xy)
    off, barred = gap > _SAME_PLACE_METRES, np.zeros(len(xy), bool)
    outside = off & (gap > reach if selection.has_cell is None else ~selection.has_cell(sites))
    # Candidates cannot show a hole or an exclusion that is narrower than their spacing.
    if selection.study_area is not None:
        outside |= off & ~lies_on(units, xy, selection.study_area)
    if selection.excluded_ground is not None:
        barred = off & lies_on(units, xy, selection.excluded_ground)
    elif units.frame.attrs.get("removed") and (off & ~outside).any():
        warn(
            "Ground was removed from this frame, and legacy sites that lie on it may be pooled. "
            f"Give the source and {option('exclude')} to make_survey, which leaves them out."
        )
    if barred.any():
        note(
            f"{barred.sum():,} of {len(xy):,} legacy sites lie on ground that is now excluded, so "
            "they are neither revisited nor pooled."
        )
    return around, outside | barred, ~barred


def _without_repeats(names: pd.Series) -> pd.Series:
    if (again := names.str.upper().duplicated() & (names != "")).any():
        note(
            f"The legacy layer has {listed(names[again].unique().tolist())} at several places. "
            "The first keeps the name, and the others get new ones."
        )
    return names.mask(again, "")


def _check_additions(units: Units, earlier: EarlierSurvey, gaps: Floats, pool: bool) -> None:
    if len(gaps):
        note(
            f"{len(gaps)} of {len(earlier.sites)} legacy sites are not units of the frame (up to "
            f"{gaps.max():,.0f} m from one), so they were added to it as new rows."
            + (" They lie outside it, and are not pooled." if pool else "")
        )
    if pool or schema.UNIT_SIZE not in units.frame.columns:
        return
    problem = (
        "In an area or a network a legacy site stands only for its own spot, so it counts for "
        "nothing or next to nothing in estimates."
    )
    if earlier.has_weights:
        raise GeonmssError(
            f"{problem} These are an earlier sample, so add {option('pool', True)} to make them "
            f"count. To revisit them apart from the estimates, keep only their {schema.SITE_ID} "
            "and their places."
        )
    warn(f"{problem} If the sites are an earlier probability sample, add {option('pool', True)}.")


def _with_rows(
    frame: gpd.GeoDataFrame, sites: gpd.GeoDataFrame, around: Ints, selection: Selection
) -> gpd.GeoDataFrame:
    rows = sites.copy() if frame.crs is None else sites.to_crs(frame.crs)
    if rows.active_geometry_name != (geometry := frame.active_geometry_name):
        rows = free_names(rows, {str(geometry).lower()} & set(rows.columns))
        rows = rows.rename_geometry(geometry)
    if pd.api.types.is_integer_dtype(frame.index):
        rows.index = pd.RangeIndex(len(rows)) + frame.index.max() + 1
    else:
        rows.index = pd.Index([f"legacy-{i + 1}" for i in range(len(rows))])
    cut = cut_columns(frame, selection)
    for name in selection.strata_columns:
        column = require_column(frame, name, "strata")
        if selection.pool and name in rows.columns and name not in cut:
            rows[name] = rows[name].where(_still_there(rows[name], column, around))
        rows[name] = _strata_of(rows, column, around[:, 0], name in cut)
    if schema.CELL_AREA in frame.columns:
        rows[schema.CELL_AREA] = frame[schema.CELL_AREA].to_numpy()[around[:, 0]]
    rows = free_names(rows, _ADDED_ROW.keys() - set(frame.columns))
    rows = rows.assign(**{name: value for name, value in _ADDED_ROW.items() if name in frame})
    # Whole numbers would turn into floats, and long ones lose digits, where a row lacks them.
    parts = [
        part.astype(
            {
                name: "boolean" if part[name].dtype.kind == "b" else "Int64"
                for name in part.columns.difference(other.columns, sort=False)
                if part[name].dtype.kind in "ib"
            }
        )
        for part, other in ((frame, rows), (rows, frame))
    ]
    return pd.concat(parts).rename_axis(frame.index.name)


def _still_there(own: pd.Series, column: pd.Series, around: Ints) -> Bools:
    """Whether each site's earlier stratum is still found around it. Pooling is by today's."""
    found = find_strata(own.tolist(), column.dropna().unique().tolist())
    nearby = (column.iloc[rows].dropna().tolist() for rows in around)
    return np.array([name in names for name, names in zip(found, nearby, strict=True)])


def _strata_of(rows: gpd.GeoDataFrame, column: pd.Series, closest: Ints, is_cut: bool) -> pd.Series:
    """Each new row's own stratum, as the frame's column writes it, or else its nearest unit's."""
    nearest = column.iloc[closest].set_axis(rows.index)
    if column.name not in rows.columns:
        return nearest
    if is_cut:
        numbers = pd.Series(parse_numbers(rows[column.name]), rows.index).fillna(nearest)
        return numbers.astype(column.dtype) if column.dtype.kind == "f" else numbers
    own = rows[column.name].astype(object)
    own = own.where(own.notna(), nearest.astype(object)).tolist()
    found = find_strata(own, column.dropna().unique().tolist())
    if None in found:
        raise GeonmssError(
            f"A legacy site has {own[found.index(None)]!r} in {column.name!r}, which no unit of "
            "the frame has. Correct it, or empty it to take the nearest unit's."
        )
    return pd.Series(found, rows.index, column.dtype)
