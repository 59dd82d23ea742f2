"""The cells of a sheet that people and spreadsheets have been at."""

import re
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.columns import first_rows, require_column
from geonmss.core.layers.numbers import NO_NUMBER, parse_numbers
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, listed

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
        for cell in column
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
