"""Turn the sheets of an Excel workbook into rows of cells."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

from geonmss.errors import GeonmssError

Rows = list[list[Any]]

# A formula that no value follows. One of type "str" may rightly give empty text.
_NO_VALUE = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_EMPTY: list[Any] = []
_BLOCK = 1 << 16


class NoResult(str):
    """The empty cell that stands for a formula whose result the file does not hold."""


def workbook_rows(path: Path) -> dict[str, Rows]:
    """The rows of each sheet. Numbers and dates keep their types."""
    data = path.read_bytes()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and drop-down lists, which are not read.
            # By its first bytes: an .xls file holds a small zip archive too, its theme.
            return _xlsx_rows(data) if data.startswith(b"PK") else _xls_rows(data)
    except MemoryError:
        raise
    except Exception as error:  # A file that is cut short fails these libraries in any way.
        raise GeonmssError(
            f"Cannot read {path.name}: it is damaged, has a password, or is not an Excel "
            "workbook. Save it again as .xlsx or .csv."
        ) from error


def _xlsx_rows(data: bytes) -> dict[str, Rows]:
    import openpyxl

    data, is_uncalculated = _trimmed(data)

    def sheets(data_only: bool) -> Any:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs understate them.
        return book.worksheets

    found = {
        sheet.title: [[_xlsx_cell(cell) for cell in row] if row else _EMPTY for row in sheet.rows]
        for sheet in sheets(data_only=True)
    }
    for sheet in sheets(data_only=False) if is_uncalculated else ():
        for values, cells in zip(found[sheet.title], sheet.rows, strict=True):
            for place, cell in enumerate(cells):
                if cell.data_type == "f" and values[place] is None:
                    values[place] = NoResult()
    for rows in found.values():
        while rows and all(cell is None for cell in rows[-1]):
            rows.pop()
    return found


def _trimmed(data: bytes) -> tuple[bytes, bool]:
    """The workbook without the empty rows below its tables, and whether a formula has no result.

    Formatting a whole column can write a million such rows, each of which openpyxl would read.
    """
    copy, is_uncalculated = io.BytesIO(), False
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as trimmed:
        for name in archive.namelist():
            with archive.open(name) as part:
                xml = _without_empty_rows(part) if "worksheets/" in name else part.read()
            is_uncalculated |= "worksheets/" in name and bool(
                b"<f" in xml and _NO_VALUE.search(xml)
            )
            trimmed.writestr(name, xml)
    return copy.getvalue(), is_uncalculated


def _without_empty_rows(part: IO[bytes]) -> bytes:
    """A sheet's XML, less each long run of rows that have their numbers and nothing in them."""
    kept, rest = [], b""
    while block := part.read(_BLOCK):
        rest += block
        start, end = rest.find(b'<row r="'), rest.rfind(b'<row r="')
        if start < 0 or start < end:
            end = len(rest) if start < 0 else end
            kept.append(b"" if _are_empty_rows(rest[:end]) else rest[:end])
            rest = rest[end:]
    last, mark, after = rest.partition(b"</sheetData>")
    return b"".join([*kept, b"" if mark and _are_empty_rows(last) else last, mark, after])


def _are_empty_rows(xml: bytes) -> bool:
    marks = (b"<v", b"<is", b"<f", b"</sheetData>")
    return xml.startswith(b'<row r="') and not any(mark in xml for mark in marks)


def _xlsx_cell(cell: Any) -> Any:
    return _coded(cell.value, cell.number_format) if type(cell.value) is int else cell.value


def _xls_rows(data: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _coded(int(cell.value), form and form.format_str)
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_466:  # The year 10000
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return None
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {sheet.name: [list(map(value, row)) for row in sheet] for sheet in book.sheets()}


def _coded(number: int, form: str | None) -> int | str:
    """The number 7 in the format 000 is the code 007."""
    return str(number).zfill(len(form)) if form and re.fullmatch("00+", form) else number
