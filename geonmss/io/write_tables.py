"""Write layers as CSV files and Excel workbooks that read back as the same layers."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geonmss.errors import GeonmssError, listed, warn
from geonmss.io.attributes import attribute_table, geometry_name, is_text, times_as_text, xml_text
from geonmss.io.coordinates import OWN_PREFIX
from geonmss.io.formats import file_stem, require_small_archive
from geonmss.io.text import escaped, starts_formula
from geonmss.layers import schema
from geonmss.layers.entries import NON_DETECTS, STATUSES, Entry, entries
from geonmss.layers.symbols import order_columns

# A formula's cell as openpyxl writes it: the address, its other attributes, and the formula.
_FORMULA_CELL = re.compile(
    r'<c r="(\w+)"([^>]*)>(<f(?: [^>]*)?(?:/>|>[^<]*</f>))\s*(?:<v\s*/>|<v></v>)?</c>'
)


def save_with_results(book: Any, path: Path, earlier: Path, replaced: list[str]) -> None:
    """Save a book that was loaded from `earlier`, and whose sheets `replaced` are new."""
    import openpyxl

    stored = openpyxl.load_workbook(earlier, data_only=True)
    book.calculation.fullCalcOnLoad = True
    book.save(saved := io.BytesIO())
    sheets = {sheet.path.lstrip("/"): sheet.title for sheet in book.worksheets}
    with_formulas = []
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for part in source.infolist():
            content = source.read(part)
            if (title := sheets.get(part.filename)) in stored.sheetnames:
                restore = partial(_with_result, stored[title])
                text, count = _FORMULA_CELL.subn(restore, content.decode())
                content = text.encode()
                with_formulas += [repr(title)] * (count > 0)
            target.writestr(part, content)
    if replaced and with_formulas:
        warn(
            f"Sheet {replaced[0]!r} of {earlier.name} was replaced. Formulas in "
            f"{listed(with_formulas)} that use it keep their old results until you open the file "
            "in Excel and save it."
        )


def _with_result(stored: Any, match: re.Match[str]) -> str:
    from openpyxl.utils.datetime import to_excel

    address, attributes, formula = match.groups()
    cell = stored[address]
    value, kind = cell.value, {"s": "str", "d": "n"}.get(cell.data_type, cell.data_type)
    if value is None and kind != "str":
        return match[0]
    if cell.data_type in ("d", "b"):
        value = int(value) if kind == "b" else to_excel(value, stored.parent.epoch)
    attributes = re.sub(r' t="\w+"', "", attributes)
    text = "" if value is None else escape(str(value))
    return f'<c r="{address}"{attributes} t="{kind}">{formula}<v>{text}</v></c>'


_GEOMETRY_COLUMNS = ("x", "y", "wkt", "crs")
_EXCEL_ROWS = 1_048_575
_EXCEL_TEXT = 32_767
_EXCEL_DIGITS = 15
_EXCEL_SHEET_NAME = 31
_LIST_ROWS = 20_000  # How far down the checks reach in an empty list, such as one of trees.
_HEADER_FILL = "E4E9F0"
_CLASSES_SHEET = "geonmss classes"


def write_text(path: Path, _: str, layer: gpd.GeoDataFrame) -> None:
    table = _flat_table(layer, path.name)
    separator, quoting = "\t" if path.suffix.lower() == ".tsv" else ",", False
    others = "[,;\t]".replace(separator, "")
    for column in table.columns:
        if is_text(table[column]):
            table[column] = table[column].map(escaped, na_action="ignore")
            # Quotes keep a cell whole in a program that splits at several separators.
            quoting |= table[column].astype(str).str.contains(rf"{others}['\s]*[=+\-@]").any()
        table[column] = times_as_text(table[column])
    # Excel takes a file as UTF-8 only if it starts with a byte-order mark.
    table.rename(columns=escaped).to_csv(
        path,
        index=False,
        sep=separator,
        quoting=csv.QUOTE_NONNUMERIC if quoting else csv.QUOTE_MINIMAL,
        encoding="utf-8-sig",
        lineterminator="\r\n",
    )


def write_workbook(
    path: Path, layers: dict[str, gpd.GeoDataFrame], earlier: Path, stale: Collection[str] | None
) -> None:
    """Write the layers, and the other sheets of the `earlier` file.

    A new survey or field sheet names the `stale` layers, and drops an earlier sheet's lists too.
    """
    import openpyxl

    if adding := zipfile.is_zipfile(earlier):
        require_small_archive(earlier)
        book = openpyxl.load_workbook(earlier, rich_text=True)
    else:
        book = openpyxl.Workbook()
        book.remove(book.active)
    titles = [file_stem(name)[:_EXCEL_SHEET_NAME] for name in layers]
    if len({title.lower() for title in titles}) < len(titles):
        raise GeonmssError(f"Sheet names must differ in their first {_EXCEL_SHEET_NAME} letters.")
    replaced = [] if stale is None else _drop_stale(book, stale, titles)
    found = next((entries(layer) for layer in layers.values() if _is_field_sheet(layer)), [])
    for title, layer in zip(titles, layers.values(), strict=True):
        if len(layer) > _EXCEL_ROWS:
            raise GeonmssError(f"Excel holds {_EXCEL_ROWS:,} rows. Write a .gpkg or .csv instead.")
        place = len(book.sheetnames)
        for old in [name for name in book.sheetnames if name.lower() == title.lower()]:
            place = book.sheetnames.index(old)
            replaced.append(old)
            del book[old]
        sheet, table = book.create_sheet(title, place), _flat_table(layer, f"sheet {title!r}")
        _fill(sheet, table)
        _add_checks(sheet, table, found)
    if adding:
        save_with_results(book, path, earlier, replaced)
    else:
        book.save(path)


def _drop_stale(book: Any, stale: Collection[str], titles: list[str]) -> list[str]:
    """Delete an earlier survey's sheets, but for those that are replaced where they stand."""
    others = [
        sheet for sheet in book.worksheets if sheet.title.lower() not in map(str.lower, titles)
    ]
    dropped = [sheet.title for sheet in others if sheet.title.lower() in stale or _is_list(sheet)]
    rules = [
        str(rule.formula1)
        for sheet in others
        if sheet.title not in dropped
        for rule in sheet.data_validations.dataValidation
    ]
    if _CLASSES_SHEET in book.sheetnames and not any(_CLASSES_SHEET in rule for rule in rules):
        del book[_CLASSES_SHEET]
    for title in dropped:
        del book[title]
    if dropped:
        book.active = 0
    return dropped


def _is_list(sheet: Any) -> bool:
    """Whether a worksheet is one of a field sheet's lists, by our header and our checks."""
    corner = sheet["A1"]
    is_ours = corner.value == schema.SITE_ID and str(corner.fill.fgColor.rgb).endswith(_HEADER_FILL)
    return is_ours and bool(sheet.data_validations.dataValidation)


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.styles import Font, PatternFill

    for place, column in enumerate(table.columns, start=1):
        for row, value in enumerate([column, *table[column].tolist()], start=1):
            if pd.isna(value) or value == "":
                continue
            if isinstance(value := _cell_value(value, column), str):
                put_text(sheet.cell(row, place), value)
            else:
                sheet.cell(row, place, value)
        head = sheet.cell(1, place)
        head.font, head.fill = Font(bold=True), PatternFill("solid", fgColor=_HEADER_FILL)
        sheet.column_dimensions[head.column_letter].width = _width(table[column])
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToWidth, sheet.page_setup.fitToHeight = 1, 0
    sheet.page_margins.left = sheet.page_margins.right = 0.4
    sheet.print_options.gridLines = True
    if _is_field_sheet(table):
        is_ordered = bool(order_columns(table))
        advice = "To stop early, follow draw_order." if is_ordered else "Visit every site."
        advice = f"The numbers under visit only save travel. {advice}"
        if set(schema.SCHEDULE_COLUMNS) <= set(table.columns):
            advice = "Finish every day: the first days are not a sample."
        sheet.oddHeader.center.text = advice
    sheet.oddFooter.center.text = "&P / &N"


def _width(column: pd.Series) -> float:
    """As narrow as the column allows, since all of them are printed on one page."""
    # Excel rounds a fraction to fit, but shows a date or a long whole number as ####.
    digits = "{:.9g}".format if column.dtype.kind == "f" else str
    longest = max((len(digits(value)) for value in column.dropna().head(1000)), default=0)
    return min(max(len(str(column.name)), longest or 11), 40) + 2


def _is_field_sheet(layer: pd.DataFrame) -> bool:
    return {schema.VISIT, schema.SITE_ID, schema.STATUS} <= set(layer.columns)


def _add_checks(sheet: Any, table: pd.DataFrame, found: list[Entry]) -> None:
    """Lists to choose from, and bounds. They only warn, so that no true value is kept out."""
    from openpyxl.worksheet.datavalidation import DataValidation

    if schema.SITE_ID not in table.columns:
        return
    letters = {name: sheet.cell(1, k).column_letter for k, name in enumerate(table.columns, 1)}
    last = len(table) + 1 if len(table) else _LIST_ROWS

    def check(column: str, **rule: Any) -> None:
        cells = f"{letters[column]}2:{letters[column]}{last}"
        sheet.add_data_validation(DataValidation(sqref=cells, allow_blank=True, **rule))

    if schema.STATUS in letters and len(table):
        check(schema.STATUS, type="list", formula1=_choices(sheet.parent, STATUSES))
        sheet.column_dimensions[letters[schema.STATUS]].width = 14
        for row in range(2, last + 1):
            sheet.row_dimensions[row].height = 24  # Room to write by hand.
    for entry in (entry for entry in found if entry.header in letters):
        if entry.classes:
            kind, formula = "list", _choices(sheet.parent, entry.classes)
            advice = "Choose one of the classes in the list."
        else:
            kind, formula = "custom", _number_formula(entry, f"{letters[entry.header]}2")
            advice = f"Enter {entry.rule}, without its unit. {NON_DETECTS}"
        message = {"showErrorMessage": True, "errorStyle": "warning", "error": advice}
        check(entry.header, type=kind, formula1=formula, **message)


def _number_formula(entry: Entry, cell: str) -> str:
    tests = entry.comparisons(cell) + ([f"{cell} = INT({cell})"] if entry.is_whole else [])
    is_right = f"AND({', '.join(tests)})" if tests else "TRUE"
    is_censored = f'OR(LEFT({cell}) = "<", LEFT({cell}) = ">", UPPER({cell}) = "ND")'
    return f"IF(ISNUMBER({cell}), {is_right}, {is_censored})".replace(" ", "")


def _choices(book: Any, choices: tuple[str, ...]) -> str:
    """The choices themselves, or where Excel could misread them, their cells on a hidden sheet."""
    text = ",".join(choices)
    if len(text) < 255 and all(re.fullmatch(r"[^\W\d][\w ./-]*", one) for one in choices):
        return f'"{text}"'
    if _CLASSES_SHEET not in book.sheetnames:
        book.create_sheet(_CLASSES_SHEET).sheet_state = "hidden"
    hidden = book[_CLASSES_SHEET]
    # Earlier columns stay, since a sheet that is kept may use them.
    held = [tuple(filter(None, column)) for column in hidden.iter_cols(values_only=True)]
    place = 1 + (held.index(choices) if choices in held else sum(map(bool, held)))
    for row, choice in enumerate(choices, start=1):
        put_text(cell := hidden.cell(row, place), choice)
    return f"'{_CLASSES_SHEET}'!${cell.column_letter}$1:${cell.column_letter}${len(choices)}"


def put_text(cell: Any, text: str) -> None:
    """Put text in a workbook's cell, so that it is never taken for a formula."""
    cell.value, cell.data_type = xml_text(text), "s"
    if starts_formula(text):
        cell.quotePrefix = True  # It then stays text when the cell is edited.


def _cell_value(value: Any, column: str) -> Any:
    """The value, or its text where Excel would lose part of it."""
    if isinstance(value, str):
        if len(value) > _EXCEL_TEXT:
            raise GeonmssError(
                f"Column {column!r} has text longer than the {_EXCEL_TEXT:,} letters of an Excel "
                "cell. Write a .gpkg or .csv instead."
            )
        return value
    if isinstance(value, datetime):
        return value.isoformat() if value.tzinfo or value.year < 1900 else value
    if isinstance(value, int):
        return str(value) if abs(value) >= 10**_EXCEL_DIGITS else value
    return value if np.isfinite(value) else str(value)


def _flat_table(layer: gpd.GeoDataFrame, where: str) -> pd.DataFrame:
    """The attributes, then x and y (or wkt for other shapes), then the CRS."""
    if _is_field_sheet(layer) and entries(layer):
        layer = layer.drop(columns=schema.MEASURES)  # The headers say the same.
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
