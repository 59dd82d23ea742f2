"""Merge what several tables say of one column, and tell new values from the survey's own."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.field.measurements import holds_numbers
from geonmss.core.layers.cells import bare, blank, labels, texts
from geonmss.core.layers.numbers import parse_numbers
from geonmss.engine.arrays import Bools, Ints
from geonmss.errors import GeonmssError

# A crew and a laboratory may each have their own of these for one site.
_REMARK = re.compile(
    r".*(notes?|comments?|remarks?|date)|crew|team|observers?|surveyors?|analyst|time"
    r"|(sample|lab)?(id|no|nr)|index|unnamed\d+|column\d+"
)


@dataclass(frozen=True)
class Entries:
    """One table's filled cells of one column, and the position of each one's site."""

    table: str
    sites: Ints
    cells: np.ndarray

    @classmethod
    def of(cls, table: str, sites: Ints, column: pd.Series) -> "Entries":
        """Read numbers now, since the next table may have another decimal mark."""
        cells, numeric = column.to_numpy(dtype=object, copy=True), holds_numbers(column)
        if numeric and not pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "M":
            numbers = parse_numbers(column)
            is_code = texts(column).str.match(r"0\d|[+\d]\d{15}|\d+[eE]\d").to_numpy(bool)
            cells = np.where(np.isfinite(numbers) & ~is_code, numbers, cells)
        return cls(table, sites, cells).only(~blank(column, categories=not numeric))

    def only(self, kept: Bools) -> "Entries":
        """Some of the cells."""
        return replace(self, sites=self.sites[kept], cells=self.cells[kept])

    def repeats(self, column: pd.Series, rtol: float = 1e-6, atol: float = 0) -> Bools:
        """Which cells are the survey's own value again, as a spreadsheet may have rounded it."""
        return _same(self.cells, column.to_numpy(dtype=object)[self.sites], rtol, atol)


def merged(name: Any, parts: list[Entries], site_names: list[str]) -> tuple[pd.Series, list[str]]:
    """Every site's value, and a description of each conflict."""
    values = np.full(len(site_names), None, dtype=object)
    source, conflicts = np.full(len(site_names), "", dtype=object), []
    for part in parts:
        # A table that repeats a site goes round again.
        while len(part.sites):
            first = ~pd.Index(part.sites).duplicated()
            sites, cells = part.sites[first], part.cells[first]
            empty = source[sites] == ""
            again = np.flatnonzero(~empty)
            for k in again[~_same(cells[again], values[sites[again]], 1e-9, 0)]:
                site = sites[k]
                if _REMARK.fullmatch(bare(name)):
                    values[site] = f"{values[site]}; {cells[k]}"
                else:
                    conflicts.append(
                        f"{name!r} at {site_names[site]} is {values[site]} in {source[site]} and "
                        f"{cells[k]} in {part.table}"
                    )
            values[sites[empty]], source[sites[empty]] = cells[empty], part.table
            part = part.only(~first)
    column = pd.Series(values, dtype=object)
    if pd.api.types.infer_dtype(column) in ("integer", "mixed-integer-float", "empty"):
        whole = (
            pd.api.types.infer_dtype(column) == "integer" and column.dropna().abs().max() > 2**53
        )
        return column.astype("Int64" if whole else np.float64), conflicts
    return column.infer_objects(), conflicts


def refuse_conflicts(conflicts: list[str]) -> None:
    """Nothing says which of two results is right."""
    if conflicts:
        more = f"; and {len(conflicts) - 8:,} more" if len(conflicts) > 8 else ""
        raise GeonmssError(
            f"The results conflict: {'; '.join(conflicts[:8])}{more}. Keep one value for each "
            "site, for example the mean of its visits, or give one of the columns another name."
        )


def _same(first: np.ndarray, second: np.ndarray, rtol: float, atol: float) -> Bools:
    if first.tolist() == [None if c is pd.NA else c for c in second]:
        return np.ones(len(first), dtype=bool)
    pair = [pd.Series(cells, dtype=object) for cells in (first, second)]
    one, other = (
        texts(labels(cells)).str.casefold().str.replace(r"[ t]00:00:00$", "", regex=True)
        for cells in pair
    )
    close = np.isclose(parse_numbers(pair[0]), parse_numbers(pair[1]), rtol=rtol, atol=atol)
    return close | (one == other).to_numpy()
