"""Make a table's geometry from its coordinate columns or its well-known text."""

from typing import NoReturn

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from geonmss.core.layers.crs import WGS84, Geometries
from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError, warn
from geonmss.io.names import unused_name
from geonmss.io.tables import headers
from geonmss.io.tables.headers import OWN_PREFIX, Pair

_ASK = "Name them with x= and y= (--x and --y)."


def with_geometry(
    table: pd.DataFrame, name: str, x: str | None, y: str | None, crs: CRS | None
) -> gpd.GeoDataFrame:
    """The table as a layer. `crs` is the user's; the result has the CRS that the table implies."""
    if isinstance(table, gpd.GeoDataFrame):
        table = pd.DataFrame(table.drop(columns=table.active_geometry_name))
    if x is None and (saved := _as_saved(table, name)) is not None:
        return saved
    pair = _choose_pair(table, name, x, y, crs)
    if pair is None:
        if (column := headers.geometry_column(table.columns)) is None:
            _refuse_columns(table, f"Cannot find the coordinate columns of {name}.")
        return _layer(table.drop(columns=column), _from_text(table[column], name), None)

    xs, ys = _coordinates(table[pair.x], name), _coordinates(table[pair.y], name)
    if pair.in_degrees:
        xs, ys = _degrees(xs, pair.x, table, name), _degrees(ys, pair.y, table, name)
    elif (zone := headers.zone_column(table.columns)) and table[zone].nunique() > 1:
        warn(
            f"Column {zone!r} of {name} names several zones, but all rows are read in one CRS. "
            "If their coordinates are in different zones, convert them first."
        )
    points = _points(xs, ys)
    outside = (np.abs(xs) > 360) | (np.abs(ys) > 90)
    is_grid = crs is not None and not crs.is_geographic
    if not (pair.in_degrees or (crs is not None and not is_grid)) or (is_grid and outside.any()):
        return _layer(table, points, None)
    if outside.any():
        row = int(outside.argmax())
        raise GeonmssError(
            f"In row {table.index[row]} of {name}, {pair.x} = {xs[row]:.10g} and {pair.y} = "
            f"{ys[row]:.10g} are not degrees. Check for swapped columns or a lost decimal mark, "
            "or name their projected CRS with crs= (--crs)."
        )
    if crs is not None and is_grid:
        warn(
            f"{pair.x} and {pair.y} are degrees, so they were converted from WGS 84 to {crs.name}."
        )
        return _layer(table, points, WGS84).to_crs(crs)
    return _layer(table, points, crs or WGS84)


def _as_saved(table: pd.DataFrame, name: str) -> gpd.GeoDataFrame | None:
    """The layer, if the table has a crs column beside x and y or wkt, as `write_layers` gives."""
    for prefix in (OWN_PREFIX, ""):
        x, y, wkt, crs = (
            headers.find_column(table.columns, prefix + part) for part in ("x", "y", "wkt", "crs")
        )
        if crs is None or not (wkt or (x and y)):
            continue
        named = table[crs].dropna().unique()
        if len(named) > 1:
            raise GeonmssError(
                f"Column {crs!r} of {name} names several CRSs, such as {named[0]} and {named[1]}. "
                "Convert the coordinates to one."
            )
        try:
            own = CRS.from_user_input(str(named[0]).removesuffix(".0")) if len(named) else None
        except CRSError:
            continue  # The user's own column, with another meaning.
        if wkt:
            return _layer(table.drop(columns=[wkt, crs]), _from_text(table[wkt], name), own)
        points = _points(_coordinates(table[x], name), _coordinates(table[y], name))
        return _layer(table.drop(columns=[x, y, crs]), points, own)
    return None


def _choose_pair(
    table: pd.DataFrame, name: str, x: str | None, y: str | None, crs: CRS | None
) -> Pair | None:
    if x is not None and y is not None:
        found = [headers.find_column(table.columns, wanted) for wanted in (x, y)]
        if found[0] is None or found[1] is None:
            _refuse_columns(table, f"{name} has no column {x if found[0] is None else y!r}.")
        if found[0] == found[1]:
            raise GeonmssError(f"x and y are both {x!r}. Name two different columns.")
        known = headers.coordinate_pairs(found)
        if known and known[0].in_degrees and known[0].x != found[0]:
            warn(f"x is {x!r} and y is {y!r}, but x is usually the longitude. Check the order.")
        return Pair(found[0], found[1], bool(known) and known[0].in_degrees)

    pairs = headers.coordinate_pairs(table.columns)
    pairs = [pair for pair in pairs if table[pair.x].notna().any()] or pairs
    # Beside well-known text, coordinate columns are only a label point.
    if (column := headers.geometry_column(table.columns)) and _holds_geometry(table[column]):
        return None
    # Degrees need no CRS, so they serve best unless the user names a projected one.
    want_degrees = crs is None or crs.is_geographic
    pairs = [pair for pair in pairs if pair.in_degrees == want_degrees] or pairs
    if len(pairs) > 1:
        listed = "; ".join(f"{pair.x} and {pair.y}" for pair in pairs)
        raise GeonmssError(f"{name} has several pairs of coordinate columns: {listed}. {_ASK}")
    return pairs[0] if pairs else None


def _coordinates(column: pd.Series, name: str) -> Floats:
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    text = column.dropna().astype(str)
    bad = pd.to_numeric(text, errors="coerce").isna()
    if not bad.any():
        return column.astype(np.float64).to_numpy()
    # Decimal commas are fine by themselves, so point at a worse cell if there is one.
    worse = pd.to_numeric(text.str.replace(",", "."), errors="coerce").isna()
    culprit = text[worse if worse.any() else bad]
    raise GeonmssError(
        f"Column {column.name!r} of {name} has {culprit.iloc[0]!r} in row {culprit.index[0]}. "
        "Coordinates must be plain numbers with one kind of decimal mark; correct or delete it."
    )


def _degrees(values: Floats, column: str, table: pd.DataFrame, name: str) -> Floats:
    """Decimal degrees east or north, from a column that may hold something less."""
    if (minutes := headers.minutes_column(table.columns, column)) and not (values % 1 > 0).any():
        raise GeonmssError(
            f"{name} has degrees in {column!r} and minutes in {minutes!r}. Add columns of decimal "
            f"degrees. {_ASK}"
        )
    if headers.is_west_or_south(column) and not (values < 0).any():
        warn(f"Column {column!r} of {name} counts west or south, so it is read as negative.")
        return -values
    return values


def _points(xs: Floats, ys: Floats) -> Geometries:
    points = shapely.points(xs, ys)
    points[~(np.isfinite(xs) & np.isfinite(ys))] = None
    return points


def _parse(column: pd.Series) -> Geometries:
    values = column.to_numpy(object, na_value=None)
    if pd.api.types.infer_dtype(values) == "bytes":
        return shapely.from_wkb(values, on_invalid="ignore")
    text = [None if value is None else str(value) for value in values]
    return shapely.from_wkt(np.array(text, dtype=object), on_invalid="ignore")


def _holds_geometry(column: pd.Series) -> bool:
    return bool(shapely.is_geometry(_parse(column.dropna().head(5))).any())


def _from_text(column: pd.Series, name: str) -> Geometries:
    geometry = _parse(column)
    if (bad := shapely.is_missing(geometry) & column.notna().to_numpy()).any():
        raise GeonmssError(
            f"Column {column.name!r} of {name} is not well-known text in row "
            f"{column.index[bad][0]}. Correct it, or name coordinate columns with x= and y=."
        )
    return geometry


def _layer(table: pd.DataFrame, geometry: Geometries, crs: CRS | None) -> gpd.GeoDataFrame:
    table = table.rename(columns={"geometry": unused_name("geometry", table.columns)})
    return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=geometry, crs=crs)


def _refuse_columns(table: pd.DataFrame, problem: str) -> NoReturn:
    listed = ", ".join(repr(str(column)[:30]) for column in table.columns[:12])
    more = ", ..." if len(table.columns) > 12 else ""
    raise GeonmssError(f"{problem} Its columns are {listed}{more}. {_ASK}")
