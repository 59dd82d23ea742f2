"""Find a returned table among a sheet's rows: under its title, and whichever way it lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.reader import layouts as role
from geonmss.core.reader.layouts import USUAL, header_key, is_site_header, matches
from geonmss.core.reader.site_names import SiteNames, has_letters
from geonmss.core.reader.table import Table, word, written
from geonmss.core.reader.units import is_known
from geonmss.engine.arrays import Bools
from geonmss.errors import GeonmssError
from geonmss.io.tables.read import table_cells
from geonmss.io.tables.rows import Rows

SEARCHED_ROWS = 120


@dataclass(frozen=True)
class Finder:
    """Knows a table by its sites' names, or by the header above them, which may be `site`."""

    names: SiteNames
    site: str | None

    def is_header(self, cell: Any) -> bool:
        return is_site_header(cell) or (
            self.site is not None and header_key(cell) == header_key(self.site)
        )

    def is_in_table(self, row: Sequence[Any]) -> bool:
        """Whether a row is a header or a site's, as opposed to a title."""
        cells = [cell for cell in row if written(cell)]
        return len(cells) > 1 and any(self.is_header(c) or self.names.is_name(c) for c in cells)

    def table(self, rows: Rows, label: str, separator: str, top: int | None = None) -> Table:
        if top is None and self.is_transposed(rows):
            rows, top = self._turned(rows), 0
        top = self.header_row(rows[:SEARCHED_ROWS], label) if top is None else top
        cells = table_cells(rows, top, label, separator)
        return with_units_row(
            Table(label, cells, usual_mark=None if separator == ";" else "."), self
        )

    def header_row(self, rows: Rows, label: str) -> int:
        """The row with a header of site names, or else the fullest one above the first site."""
        found = []
        for cells in zip_longest(*(row[:200] for row in rows)):
            headers = [
                i
                for i, c in enumerate(cells[:-1])
                if self.is_header(c) and self.is_in_table(rows[i])
            ]
            hits = [i for i, cell in enumerate(cells) if self.names.is_name(cell)]
            # A title may name a site too, but the table names more of them further down.
            above = [i for i in headers if not hits or i < hits[len(hits) // 2]]
            if hits or above:
                found.append(((len({cells[i] for i in hits}), bool(above)), above, hits))
        _, above, hits = max(found, key=lambda column: column[0], default=(None, [], [len(rows)]))
        if above:
            return (
                above[0]
                if rows[above[0]] == rows[above[-1]] or not hits
                else max([i for i in above if i < hits[0]] or above[:1])
            )
        filled = {i: [cell for cell in rows[i] if written(cell)] for i in range(hits[0])}
        if found and not any(filled.values()):
            raise GeonmssError(f"{label} has no header. Add a first row that names its columns.")
        # A row of units below the header has fewer words, or comes later.
        return max(filled, key=lambda i: sum(map(has_letters, filled[i])), default=0)

    def is_transposed(self, rows: Rows) -> bool:
        """Whether the sites are the columns."""
        across, down = (
            max((self._count(line) for line in lines), default=0)
            for lines in (rows[:20], zip_longest(*(row[:200] for row in rows[:SEARCHED_ROWS])))
        )
        return (
            across > max(down, 1)
            and down <= 2
            and not any(map(self._heads_sites, zip_longest(*rows[:20])))
        )

    def _heads_sites(self, column: Sequence[Any]) -> bool:
        """A sheet of one row names its site twice, where a reserve has a column for its site."""
        pairs = zip(column, column[1:], strict=False)
        return any(self.is_header(above) and self.names.is_name(cell) for above, cell in pairs)

    def _count(self, line: Sequence[Any]) -> int:
        return len({cell for cell in line if self.names.is_name(cell)})

    def _turned(self, rows: Rows) -> Rows:
        """A row for each site. Columns of units and limits go beside each variable's values."""
        top = max(range(min(len(rows), 20)), key=lambda i: self._count(rows[i]))
        columns = [list(column) for column in zip_longest(*rows[top:])]
        first = next(k for k, column in enumerate(columns) if self.names.is_name(column[0]))
        about = {
            k: written(column[0])
            for k, column in enumerate(columns)
            if matches(f"{USUAL[role.UNIT]}|{USUAL[role.LIMIT]}", written(column[0]))
        }
        titled = [
            k for k in range(first) if k not in about and any(map(has_letters, columns[k][1:]))
        ]
        titled.sort(key=lambda k: not matches(USUAL[role.ANALYTE], written(columns[k][0])))
        if not titled:
            raise GeonmssError("The sites are columns, but no column names what each row measures.")
        titles = list(map(written, columns[titled[0]][1:]))
        header = [
            "site_id",
            *titles,
            *(f"{t} {about[k]}" if t else "" for k in about for t in titles),
        ]
        beside = [cell for k in about for cell in columns[k][1:]]
        # Each row keeps the number of its column.
        body = [
            [*column, *beside]
            if k >= first and k not in about and any(map(written, column))
            else []
            for k, column in enumerate(columns)
        ]
        return [header, *body[1:]]


def with_units_row(table: Table, finder: Finder) -> Table:
    """Take a row of units from under the header."""
    if len(table.cells) < 2 or table.units:
        return table
    first = {
        name: word(written(cell))
        for name, column in table.cells.items()
        for cell in column.iloc[:1]
    }
    units = {
        str(name): text[1:-1].strip() if text[0] + text[-1] in ("()", "[]") else text
        for name, text in first.items()
        if text and not matches(USUAL[role.UNIT], text.strip(":"))
    }
    is_site = any(finder.names.find(text) >= 0 or text[:1].isdigit() for text in units.values())
    if is_site or not any(is_known(text) for text in units.values() if text):
        return table
    cells = without_rows(table.cells, np.arange(len(table.cells)) == 0)
    lon_lat = None if table.lon_lat is None else table.lon_lat[1:]
    return replace(table, cells=cells, units=units, lon_lat=lon_lat)


def without_rows(cells: pd.DataFrame, dropped: Bools) -> pd.DataFrame:
    cells = cells[~dropped].copy()
    for name in cells.select_dtypes("category"):
        cells[name] = cells[name].cat.remove_unused_categories()
    return cells
