"""Checked access to the columns and cells of a layer or a sheet."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any
from unicodedata import normalize

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, listed, note
from geonmss.layers import schema
from geonmss.layers.numbers import NO_NUMBER, parse_numbers


def share_column(frame: pd.DataFrame) -> str:
    """What `border_share` is called in a design, which may have been through a Shapefile."""
    is_short = (
        schema.BORDER_SHARE not in frame.columns and schema.SHORT_BORDER_SHARE in frame.columns
    )
    return schema.SHORT_BORDER_SHARE if is_short else schema.BORDER_SHARE


def free_names(frame: gpd.GeoDataFrame, names: Iterable[str]) -> gpd.GeoDataFrame:
    """A copy in which the user's columns of these names, in any letter case, are renamed."""
    wanted = set(names)
    taken = {str(column).lower() for column in frame.columns}
    renamed = {}
    for column in frame.columns:
        if str(column).lower() in wanted:
            name, number = f"{column}_orig", 1
            while name.lower() in taken:
                number += 1
                name = f"{column}_orig{number}"
            taken.add(name.lower())
            renamed[column] = name
    frame = frame.copy()
    if not renamed:
        return frame
    changes = ", ".join(f"{old!r} is now {new!r}" for old, new in renamed.items())
    note(f"Some of your columns have names that geonmss uses, so {changes}.")
    geometry = frame.active_geometry_name
    return frame.rename(columns=renamed).set_geometry(renamed.get(geometry, geometry))


def close_column(frame: pd.DataFrame, name: object) -> str | None:
    """The column that a mistyped name probably means."""
    columns = {str(column).lower(): str(column) for column in frame.columns}
    return next((columns[k] for k in get_close_matches(str(name).lower(), columns, n=1)), None)


def require_column(frame: pd.DataFrame, name: object, purpose: str) -> pd.Series:
    """The named column, or a refusal that suggests what was meant. `purpose` is such as 'size'."""
    if not pd.api.types.is_hashable(name):
        raise GeonmssError(f"{purpose} must be a column's name. Add the values as a column first.")
    if name in frame.columns:
        return frame[name]
    columns, close = list(map(str, frame.columns)), close_column(frame, name)
    listed = ", ".join(columns[:12]) + (", ..." if len(columns) > 12 else "")
    hint = f"Did you mean {close!r}?" if close else f"The columns are: {listed}."
    raise GeonmssError(f"There is no column {name!r} to use as {purpose}. {hint}")


def numeric_column(
    frame: pd.DataFrame, name: object, purpose: str, needed: Bools | None = None
) -> Floats:
    """The named column as finite numbers. Only the `needed` rows are checked; others may be NaN."""
    column = require_column(frame, name, purpose)
    if column.dtype.kind in "mM" or isinstance(column, gpd.GeoSeries):
        raise GeonmssError(f"Column {name!r} does not hold numbers, so it cannot be {purpose}.")
    values = parse_numbers(column)
    bad = ~np.isfinite(values) if needed is None else ~np.isfinite(values) & needed
    if bad.any():
        missing = column.isna().to_numpy()
        if (bad & ~missing).any():
            bad &= ~missing
            fault = f"is not a number (such as {str(column.iloc[int(bad.argmax())])!r})"
        else:
            fault = "is missing"
        raise GeonmssError(
            f"Column {name!r}, used as {purpose}, {fault} in {first_rows(frame, bad)}. "
            "Correct those values or drop those rows."
        )
    return values


def first_rows(frame: pd.DataFrame, mask: Bools) -> str:
    """Name the first flagged rows, counting from 1, as in 'rows 3, 8, 9 and 12 more'."""
    rows = np.flatnonzero(mask)
    shown = [str(row + 1) for row in rows[:5]]
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        shown = [f"{row + 1} (index {frame.index[row]})" for row in rows[:3]]
    more = f" and {len(rows) - len(shown):,} more" if len(rows) > len(shown) else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(shown)}{more}"


def base_sites(sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The sample itself: the sites less their reserves."""
    if schema.ROLE not in sites.columns or schema.SITE_ID not in sites.columns:
        return sites
    return sites[(sites[schema.ROLE] != schema.RESERVE_ROLE).to_numpy(bool, na_value=True)]


RESTORE = "Restore it from the original sheet."
_NO_VALUE = {"", "-", *NO_NUMBER}
_NO_CATEGORY = _NO_VALUE - {"na", "none"}


def texts(column: pd.Series) -> pd.Series:
    """The cells as text without surrounding spaces; an empty cell is ''."""
    cells = column.to_numpy(dtype=object)
    filled = np.where(pd.isna(cells), "", cells)
    return pd.Series([str(cell).strip() for cell in filled], dtype=object)


def blank(column: pd.Series, categories: bool = False) -> Bools:
    """Which cells hold no value. Among categories, NA and None are names."""
    words = _NO_CATEGORY if categories else _NO_VALUE
    return np.array([text.lower() in words for text in texts(column)], dtype=bool)


def labels(column: pd.Series) -> pd.Series:
    """The cells as names of groups: text that looks the same is the same, and '' is missing."""
    cleaned = [
        (normalize("NFC", " ".join(cell.split())) or None) if isinstance(cell, str) else cell
        for cell in column.tolist()
    ]
    return pd.Series(cleaned, dtype=object)


def bare(word: object) -> str:
    """A header or a status without its case, spaces and punctuation."""
    return re.sub(r"[\s_./#:\-‐-―]", "", normalize("NFKC", str(word)).casefold())


def optional_numbers(sheet: pd.DataFrame, name: str) -> Floats:
    """A column's numbers, or NaN throughout if there is no such column."""
    return parse_numbers(sheet[name]) if name in sheet.columns else np.full(len(sheet), np.nan)


def required_numbers(sheet: pd.DataFrame, name: Any, purpose: str, remedy: str) -> Floats:
    """A column in which every cell must be a finite number."""
    column = require_column(sheet, name, purpose)
    values = parse_numbers(column)
    if (bad := ~np.isfinite(values)).any():
        example = texts(column).iloc[int(bad.argmax())]
        fault = f"is not a plain number (such as {example!r})" if example else "is missing"
        raise GeonmssError(f"Column {name!r} {fault} at {name_sites(sheet, bad)}. {remedy}")
    return values


def has_role(sheet: pd.DataFrame, role: str, column: str = schema.ROLE) -> Bools:
    """Which rows have this role."""
    if column not in sheet.columns:
        return np.zeros(len(sheet), dtype=bool)
    return np.array([text.lower() == role for text in texts(sheet[column])], dtype=bool)


def read_strata(sheet: pd.DataFrame, column: Any = schema.STRATUM) -> tuple[Ints, list[str]]:
    """Each row's stratum, and the strata's names in quotes; [''] if there are none."""
    # spsurvey writes None where there are no strata.
    if column not in sheet.columns or texts(sheet[column]).isin(["", "None"]).all():
        return np.zeros(len(sheet), dtype=np.int64), [""]
    stratum, names = pd.factorize(labels(sheet[column]), use_na_sentinel=False)
    return stratum, [repr(str(name)) for name in names]


def in_strata(names: list[str], which: Ints) -> str:
    """Words such as " in stratum 'a'", or none where there are no strata."""
    return f" in stratum {listed([names[k] for k in which])}" if any(names) else ""


def name_sites(sheet: pd.DataFrame, mask: Bools, most: int = 5) -> str:
    """Name the first flagged sites, as in 'S03, S08 and 12 more'."""
    if schema.SITE_ID not in sheet.columns:
        return first_rows(sheet, mask)
    names = texts(sheet[schema.SITE_ID])[mask].replace("", "a row without site_id")
    return listed(sorted(names), most)
