"""Read the tables that come back from crews and laboratories. They need no coordinates."""

from pathlib import Path

import geopandas as gpd
import pandas as pd

from geonmss.core.field.site_names import SiteNames
from geonmss.core.layers import schema
from geonmss.errors import GeonmssError, require_choice
from geonmss.io import formats
from geonmss.io.read_vector import read_parquet, read_vector
from geonmss.io.tables.formulas import restored
from geonmss.io.tables.read import table_cells
from geonmss.io.tables.rows import Rows, text_rows, workbook_rows
from geonmss.io.tables.values import typed_columns


def read_returned(
    source: formats.FilePath | pd.DataFrame,
    label: str,
    names: SiteNames,
    encoding: str | None,
    decimal: str | None,
) -> list[tuple[str, pd.DataFrame]]:
    """Each table of the survey's sites in a file or a DataFrame, with what to call it."""
    if decimal is not None:
        require_choice("decimal mark", decimal, (".", ","))
    pages, separator = _pages(source, label, names, encoding)
    tables = []
    for page, rows in pages.items():
        if (found := names.locate(rows, page)) is None:
            continue
        top, place = found
        header = rows[top] + [None] * (place + 1 - len(rows[top]))
        # The names' column may have no header, as where pandas wrote it as the index.
        header[place] = column = str(header[place] or "").strip() or schema.SITE_ID
        cells = table_cells([*rows[:top], header, *rows[top + 1 :]], top, page, separator)
        if separator:
            cells = cells.map(lambda cell: restored(cell) if isinstance(cell, str) else cell)
        cells = names.known_rows(cells, column, page)
        if len(cells):
            usual = "" if separator == ";" else "."
            values = cells.drop(columns=schema.SITE_ID)
            table = typed_columns(values, page, (), decimal, usual, are_results=True)
            table = table.rename(columns=restored) if separator else table
            tables.append((page, table.assign(**{schema.SITE_ID: cells[schema.SITE_ID]})))
    if not tables:
        raise GeonmssError(
            f"{label} names none of the survey's sites. It needs a column, such as site_id, with "
            f"names such as {names.names[0]}."
        )
    return tables


def _pages(
    source: formats.FilePath | pd.DataFrame, label: str, names: SiteNames, encoding: str | None
) -> tuple[dict[str, Rows], str]:
    """The rows of each sheet, and the separator if they come from text."""
    if isinstance(source, pd.DataFrame):
        return {label: _rows(source)}, ""
    path: Path = formats.existing_path(source)
    if (suffix := path.suffix.lower()) in formats.WORKBOOKS:
        sheets = workbook_rows(path)
        named = {f"{label} (sheet {name!r})": rows for name, rows in sheets.items()}
        return named if len(sheets) > 1 else dict(zip([label], sheets.values(), strict=False)), ""
    if suffix in formats.TEXT_TABLES:
        rows, separator = text_rows(path, encoding, names.is_in_table)
        return {label: rows}, separator
    is_parquet = suffix in formats.PARQUET
    layer = read_parquet(path) if is_parquet else read_vector(path, None, "sites", encoding)
    return {label: _rows(layer)}, ""


def _rows(table: pd.DataFrame) -> Rows:
    if isinstance(table, gpd.GeoDataFrame):
        table = pd.DataFrame(table.select_dtypes(exclude="geometry"))
    if table.index.name is not None or not pd.api.types.is_numeric_dtype(table.index):
        table = table.reset_index(drop=table.index.name in table.columns)
    cells = table.astype(object).where(table.notna(), None)
    return [list(table.columns), *cells.to_numpy().tolist()]
