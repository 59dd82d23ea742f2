"""Legacy sites: units that must be revisited, given as a flag column or as a layer."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geonmss.core.design.strata import find_strata
from geonmss.core.layers import schema
from geonmss.core.layers.columns import base_sites, first_rows, free_names, require_column
from geonmss.core.layers.crs import unit_points
from geonmss.core.layers.units import Units, locate, require_layer
from geonmss.engine.arrays import Bools, Ints
from geonmss.errors import GeonmssError, warn

_YES = {"1", "1.0", "true", "t", "yes", "y"}
_NO = {"0", "0.0", "false", "f", "no", "n", ""}
# A change of datum moves a point by a metre or two; it is still the same unit.
_SAME_PLACE_METRES = 2.0
# The candidates already stand for the whole area or length, and no first stage chose this row.
_ADDED_ROW = {schema.UNIT_SIZE: 0.0, schema.STAGE_PROB: 1.0}


def mark_legacy(
    units: Units, legacy: str | gpd.GeoDataFrame, strata: str | None, crs: CRS | None
) -> tuple[Units, Bools]:
    """The units, with any legacy site that was not among them added, and which are legacy.

    `crs` is that of the frame as it was given, which a layer without one is taken to share.
    """
    if isinstance(legacy, pd.DataFrame | gpd.GeoSeries):
        sites = base_sites(require_layer(legacy, "legacy layer"))
        if sites.crs is None and crs is not None:
            warn(f"The legacy layer has no CRS, so it is taken to be in {crs.name}.")
            sites = sites.set_crs(crs)
        elif sites.crs is not None and crs is None:
            raise GeonmssError(
                "The legacy layer has a CRS and the frame has none. Name the frame's."
            )
        return _from_layer(units, sites, strata)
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
    return units, flag


def _require_located(layer: gpd.GeoDataFrame, lost: Bools) -> None:
    if lost.any():
        raise GeonmssError(
            f"A legacy site has no geometry, in {first_rows(layer, lost)}. Give it one or drop it."
        )


def _from_layer(units: Units, sites: gpd.GeoDataFrame, strata: str | None) -> tuple[Units, Bools]:
    frame = units.frame
    xy = unit_points(units.plane.project(sites.geometry))
    _require_located(sites, ~np.isfinite(xy.sum(axis=1)))
    tree = shapely.STRtree(units.plane.project(frame.geometry))
    flag = np.zeros(len(frame), bool)
    new, closest, widest_gap = [], [], 0.0
    is_repeat, places = np.zeros(len(sites), bool), set()
    for i, point in enumerate(shapely.points(xy)):
        tied, gap = tree.query_nearest(point, return_distance=True)
        unclaimed = np.sort(tied[~flag[tied]])
        if gap[0] <= _SAME_PLACE_METRES and len(unclaimed):
            flag[unclaimed[0]] = True
        elif gap[0] <= _SAME_PLACE_METRES or point in places:
            is_repeat[i] = True
        else:
            places.add(point)
            new.append(i)
            closest.append(tied.min())
            widest_gap = max(widest_gap, gap[0])
    if is_repeat.any():
        warn(
            f"The legacy layer repeats an earlier unit or place in {first_rows(sites, is_repeat)}. "
            "Each counts as one site."
        )
    if not new:
        return units, flag
    warn(
        f"{len(new)} of {len(sites)} legacy sites are not units of the frame (up to "
        f"{widest_gap:,.0f} m from one), so they were added to it as new rows."
    )
    frame = _with_rows(frame, sites.iloc[new], np.array(closest), strata)
    return locate(frame, units.plane, quiet=True), np.append(flag, np.ones(len(new), bool))


def _with_rows(
    frame: gpd.GeoDataFrame, sites: gpd.GeoDataFrame, closest: Ints, strata: str | None
) -> gpd.GeoDataFrame:
    rows = sites.copy() if frame.crs is None else sites.to_crs(frame.crs)
    if rows.active_geometry_name != (geometry := frame.active_geometry_name):
        rows = free_names(rows, {str(geometry).lower()} & set(rows.columns))
        rows = rows.rename_geometry(geometry)
    # A Shapefile or a spreadsheet often has the same column in another letter case.
    known = {str(name).lower(): name for name in frame.columns if name not in rows.columns}
    rows = rows.rename(columns=lambda c: c if c in frame.columns else known.pop(str(c).lower(), c))
    if schema.SITE_ID in rows.columns and schema.ROLE in rows.columns:
        # An earlier survey's design columns mean nothing here, but its site names do.
        rows = rows.drop(
            columns=[c for c in schema.RESERVED if c in rows.columns and c != schema.SITE_ID]
        )
    if pd.api.types.is_integer_dtype(frame.index):
        rows.index = pd.RangeIndex(len(rows)) + frame.index.max() + 1
    else:
        rows.index = pd.Index([f"legacy-{i + 1}" for i in range(len(rows))])
    if strata is not None:
        rows[strata] = _strata_of(rows, require_column(frame, strata, "strata"), closest)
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


def _strata_of(rows: gpd.GeoDataFrame, column: pd.Series, closest: Ints) -> pd.Series:
    """Each new row's own stratum, as the frame's column writes it, or else its nearest unit's."""
    nearest = column.iloc[closest].set_axis(rows.index)
    if column.name not in rows.columns:
        return nearest
    own = rows[column.name].astype(object)
    own = own.where(own.notna(), nearest.astype(object)).tolist()
    found = find_strata(own, column.dropna().unique().tolist())
    unknown = [value for value, name in zip(own, found, strict=True) if name is None]
    if not unknown:
        return pd.Series(found, rows.index, column.dtype)
    warn(
        f"A legacy site has {unknown[0]!r} in {column.name!r}, which no unit of the frame has, so "
        "it forms a stratum of its own. Check the spelling."
    )
    return pd.Series([v if f is None else f for v, f in zip(own, found, strict=True)], rows.index)
