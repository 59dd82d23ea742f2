"""Checked access to a layer's columns."""

from collections.abc import Iterable
from difflib import get_close_matches

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.numbers import parse_numbers
from geonmss.engine.arrays import Bools, Floats
from geonmss.errors import GeonmssError, warn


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
    warn(f"Some of your columns have names that geonmss uses, so {changes}.")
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
