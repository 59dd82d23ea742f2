"""Read a sheet that people and spreadsheets have been at: stray rows, spaces and decimal commas."""

from typing import Any
from unicodedata import normalize

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.columns import first_rows, require_column
from geonmss.core.layers.units import locate
from geonmss.engine.arrays import Bools, Floats
from geonmss.errors import GeonmssError, listed, warn

_OWN_NAMES = {*schema.RESERVED, "status", schema.VISIT, schema.UNIT_SIZE}
# What spreadsheets and statistics programs write in a cell that has no value.
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "<na>", "-")
_DECIMAL_COMMA = r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?"
_COULD_BE_THOUSANDS = r"[-+]?[1-9]\d{0,2},\d{3}"


def tidy_sheet(sites: pd.DataFrame) -> pd.DataFrame:
    """The sheet's sites in the frame's order, so that sorting the sheet changes no result."""
    if not isinstance(sites, pd.DataFrame):
        raise GeonmssError(
            f"The sites must be a table, not a {type(sites).__name__}. "
            "Open a file with read_frame(path)."
        )
    if sites.columns.has_duplicates:
        repeated = sites.columns[sites.columns.duplicated()][0]
        raise GeonmssError(f"The sites have two columns called {repeated!r}. Rename one.")
    sheet = sites.copy()
    # unit_size is not reserved, so beside an untouched incl_prob a "Unit size" is the user's own.
    wanted = _OWN_NAMES - ({schema.UNIT_SIZE} if schema.INCL_PROB in sites.columns else set())
    for name in sites.columns:
        plain = "_".join(str(name).lower().split())
        if plain in wanted and plain not in sheet.columns:
            sheet[plain] = sheet[name]
    if not {schema.INCL_PROB, schema.WEIGHT} & set(sheet.columns):
        raise GeonmssError(
            "The sites have neither incl_prob nor weight, so nothing can be estimated. "
            "Keep those columns in the field sheet."
        )
    if schema.SITE_ID in sheet.columns and (unnamed := blank(sheet[schema.SITE_ID])).any():
        stray = unnamed & blank(sheet.filter([schema.INCL_PROB, schema.WEIGHT]).iloc[:, 0])
        written = np.any([~blank(sheet.loc[stray, name]) for name in sheet.columns], axis=0)
        if count := int(written.sum()):
            warn(f"{count} row(s) have no site_id and no weight, so they are left out.")
        sheet = sheet[~stray]
    if sheet.empty:
        raise GeonmssError("There are no sites. Check the layer, and any filter on it.")
    if schema.UNIT_ID in sheet.columns:
        order = pd.to_numeric(sheet[schema.UNIT_ID], errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        sheet = sheet.iloc[np.argsort(order, kind="stable")]
    return sheet


def warn_if_renamed(layer: pd.DataFrame, name: Any) -> None:
    """Say so where a name that the user's own column once had now leads to one of ours."""
    own = f"{name}_orig"
    both = name in schema.RESERVED and {name, own} <= set(layer.columns)
    if both and not layer[name].equals(layer[own]):
        warn(f"Column {name!r} is the one that geonmss added. Your own is {own!r}.")


def texts(column: pd.Series) -> pd.Series:
    """The cells as text without surrounding spaces; an empty cell is ''."""
    cells = column.to_numpy(dtype=object)
    filled = np.where(pd.isna(cells), "", cells)
    return pd.Series([str(cell).strip() for cell in filled], dtype=object)


def blank(column: pd.Series) -> Bools:
    """Which cells hold no value."""
    return np.array([text.lower() in _NO_VALUE for text in texts(column)], dtype=bool)


def labels(column: pd.Series) -> pd.Series:
    """The cells as names of groups: text that looks the same is the same, and '' is missing."""
    cleaned = [
        (normalize("NFC", " ".join(cell.split())) or None) if isinstance(cell, str) else cell
        for cell in column
    ]
    return pd.Series(cleaned, dtype=object)


def parse_numbers(column: pd.Series) -> Floats:
    """The cells as numbers, with NaN for any that is not plainly one."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(np.float64, na_value=np.nan, copy=True)
    cells = texts(column).str.lower().replace({"true": "1", "false": "0"})
    cells = cells.str.replace("\N{MINUS SIGN}", "-")
    comma = cells.str.fullmatch(_DECIMAL_COMMA)
    doubtful = cells.str.fullmatch(_COULD_BE_THOUSANDS)
    # "1,250" is a decimal only where the column's other cells show that commas are.
    if not (comma & ~doubtful).any() or cells.str.contains(r"\d\.\d").any():
        comma &= ~doubtful
    cells = cells.where(~comma, cells.str.replace(",", "."))
    return pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan, copy=True)


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is measurements, even if notes such as '<0.5' have made it text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if pd.api.types.is_numeric_dtype(column) or (filled := column[~blank(column)]).empty:
        return True
    numeric = np.isfinite(parse_numbers(filled)) | texts(filled).str.fullmatch(r"[-+<>]?[\d.,]+")
    return bool(numeric.mean() >= 0.5)


def required_numbers(sheet: pd.DataFrame, name: Any, purpose: str, remedy: str) -> Floats:
    """A column in which every cell must be a finite number."""
    column = require_column(sheet, name, purpose)
    values = parse_numbers(column)
    if (bad := ~np.isfinite(values)).any():
        example = texts(column).iloc[int(bad.argmax())]
        fault = f"is not a plain number (such as {example!r})" if example else "is missing"
        raise GeonmssError(f"Column {name!r} {fault} at {name_sites(sheet, bad)}. {remedy}")
    return values


def site_positions(sheet: pd.DataFrame) -> Floats:
    """Where the sites are, in metres: from their geometry, or else from coordinate columns."""
    if not isinstance(sheet, gpd.GeoDataFrame) or sheet.active_geometry_name not in sheet.columns:
        for x, y, crs in (("lon", "lat", 4326), ("x", "y", None)):
            if {x, y} <= set(sheet.columns) and not blank(sheet[x]).all():
                remedy = "Restore it from the original sheet."
                xy = [required_numbers(sheet, name, "a coordinate", remedy) for name in (x, y)]
                points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*xy), crs=crs)
                return locate(points, quiet=True).xy
        raise GeonmssError("The sites have no geometry, and no lon and lat. Keep those columns.")
    units = locate(sheet, quiet=True)
    if not units.located.all():
        raise GeonmssError(
            f"There are no coordinates for {name_sites(sheet, ~units.located)}. "
            "Restore them from the original sheet."
        )
    return units.xy


def name_sites(sheet: pd.DataFrame, mask: Bools) -> str:
    """Name the first flagged sites, as in 'S03, S08 and 12 more'."""
    if schema.SITE_ID not in sheet.columns:
        return first_rows(sheet, mask)
    return listed(sorted(texts(sheet[schema.SITE_ID])[mask].replace("", "a row without site_id")))
