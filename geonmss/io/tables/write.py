"""Write layers as CSV files and Excel workbooks that read back as the same layers."""

import warnings
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geonmss.core.layers import schema
from geonmss.errors import GeonmssError
from geonmss.io.attributes import attribute_table, geometry_name, is_text, times_as_text, xml_text
from geonmss.io.formats import file_stem
from geonmss.io.tables.formulas import escaped
from geonmss.io.tables.headers import OWN_PREFIX

_GEOMETRY_COLUMNS = ("x", "y", "wkt", "crs")
_EXCEL_ROWS = 1_048_575
_EXCEL_TEXT = 32_767
_EXCEL_DIGITS = 15
_EXCEL_SHEET_NAME = 31


def write_text(path: Path, _: str, layer: gpd.GeoDataFrame) -> None:
    table = _flat_table(layer, path.name)
    for column in table.columns:
        if is_text(table[column]):
            table[column] = table[column].map(escaped, na_action="ignore")
        table[column] = times_as_text(table[column])
    # Excel takes a file as UTF-8 only if it starts with a byte-order mark.
    table.rename(columns=escaped).to_csv(
        path,
        index=False,
        sep="\t" if path.suffix.lower() == ".tsv" else ",",
        encoding="utf-8-sig",
        lineterminator="\r\n",
    )


def write_workbook(path: Path, layers: dict[str, gpd.GeoDataFrame], earlier: Path) -> None:
    import openpyxl

    if zipfile.is_zipfile(earlier):
        book = openpyxl.load_workbook(earlier, rich_text=True)
    else:
        book = openpyxl.Workbook()
        book.remove(book.active)
    titles = [file_stem(name)[:_EXCEL_SHEET_NAME] for name in layers]
    if len({title.lower() for title in titles}) < len(titles):
        raise GeonmssError(f"Sheet names must differ in their first {_EXCEL_SHEET_NAME} letters.")
    for title, layer in zip(titles, layers.values(), strict=True):
        if len(layer) > _EXCEL_ROWS:
            raise GeonmssError(f"Excel holds {_EXCEL_ROWS:,} rows. Write a .gpkg or .csv instead.")
        place = len(book.sheetnames)
        for old in [name for name in book.sheetnames if name.lower() == title.lower()]:
            place = book.sheetnames.index(old)
            del book[old]
        _fill(book.create_sheet(title, place), _flat_table(layer, f"sheet {title!r}"))
    book.save(path)


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.styles import Font
    from openpyxl.worksheet.datavalidation import DataValidation

    for place, column in enumerate(table.columns, start=1):
        for row, value in enumerate([column, *table[column].tolist()], start=1):
            if pd.isna(value) or value == "":
                continue
            cell = sheet.cell(row, place, value := _cell_value(value, column))
            if isinstance(value, str):
                cell.data_type = "s"
                if escaped(value) != value:
                    cell.quotePrefix = True  # It then stays text when the cell is edited.
        head = sheet.cell(1, place)
        head.font = Font(bold=True)
        letter = head.column_letter
        sheet.column_dimensions[letter].width = min(max(len(column) + 3, 13), 40)
        if column == "status" and schema.VISIT in table.columns and len(table):
            choices = '"sampled,non-target,inaccessible"'
            cells = f"{letter}2:{letter}{len(table) + 1}"
            sheet.add_data_validation(DataValidation(type="list", formula1=choices, sqref=cells))
    sheet.freeze_panes = "A2"


def _cell_value(value: Any, column: str) -> Any:
    """The value, or its text where Excel would lose part of it."""
    if isinstance(value, str):
        if len(value) > _EXCEL_TEXT:
            raise GeonmssError(
                f"Column {column!r} has text longer than the {_EXCEL_TEXT:,} letters of an Excel "
                "cell. Write a .gpkg or .csv instead."
            )
        return xml_text(value)
    if isinstance(value, datetime):
        return value.isoformat() if value.tzinfo or value.year < 1900 else value
    if isinstance(value, int):
        return str(value) if abs(value) >= 10**_EXCEL_DIGITS else value
    return value if np.isfinite(value) else str(value)


def _flat_table(layer: gpd.GeoDataFrame, where: str) -> pd.DataFrame:
    """The attributes, then x and y (or wkt for other shapes), then the CRS."""
    if geometry_name(layer) is None:
        return attribute_table(layer, where)
    table = attribute_table(layer, where, taken=[OWN_PREFIX + name for name in _GEOMETRY_COLUMNS])
    prefix = OWN_PREFIX if set(_GEOMETRY_COLUMNS) & set(map(str.lower, table.columns)) else ""
    shapes = np.asarray(layer.geometry.where(~layer.is_empty, None).array)
    if (shapely.get_type_id(shapes) <= 0).all() and not shapely.has_z(shapes).any():
        own = {"x": shapely.get_x(shapes), "y": shapely.get_y(shapes)}
    else:
        own = {"wkt": shapely.to_wkt(shapes, rounding_precision=-1)}
    own["crs"] = _crs_text(layer.crs)
    return table.assign(**{prefix + name: values for name, values in own.items()})


def _crs_text(crs: CRS | None) -> str | None:
    """The shortest text that names the CRS exactly, since every row repeats it."""
    if crs is None:
        return None
    if authority := crs.to_authority(min_confidence=90):
        return ":".join(authority)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That PROJ text may lose something, which is checked.
        short = (
            (crs.to_proj4() or "").replace(" +", " ").removeprefix("+") if crs.is_projected else ""
        )
    return short if short and CRS(short).equals(crs) else crs.to_wkt()
