"""Turn a CSV file into rows of cells."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from geonmss.errors import GeonmssError
from geonmss.io.tables.workbooks import Rows as Rows
from geonmss.io.tables.workbooks import workbook_rows as workbook_rows
from geonmss.io.text import read_text

HEADER_DEPTH = 100
_SEPARATORS = ",;\t| "


def text_rows(
    path: Path, encoding: str | None, is_header: Callable[[list[Any]], bool]
) -> tuple[Rows, str]:
    """The rows of a delimited file, and the separator with which it has a header."""
    text = read_text(path, encoding).rstrip("\x1a")
    separator = find_separator(text, is_header)
    return split_rows(text, separator, path.name), separator


def row_reader(text: str, separator: str, strict: bool = False) -> Iterator[list[str]]:
    # A polygon's well-known text can pass the csv module's default limit on one cell.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_separator(text: str, is_header: Callable[[list[Any]], bool]) -> str:
    def merit(separator: str) -> tuple[int, bool, int]:
        top = list(islice(row_reader(text[:200_000], separator), HEADER_DEPTH))
        for row, below in zip(top, [*top[1:], []], strict=True):
            if is_header(row):
                # Spaces also part the words of a title, so they are the last resort.
                return 1 + (separator != " "), len(row) == len(below), len(row)
        return 0, separator != " ", sum(map(len, top))

    return max(_SEPARATORS, key=merit)


def split_rows(text: str, separator: str, name: str) -> Rows:
    rows: Rows = []
    try:
        for row in row_reader(text, separator, strict=True):
            rows.append(row)
    except csv.Error as error:
        # Spaces after a closing quote are harmless. An open quote would swallow whole rows.
        tolerant = list(row_reader(text, separator))
        if "end of data" in str(error) or any("\n" in cell for cell in tolerant[len(rows)]):
            raise GeonmssError(
                f"Row {len(rows) + 1} of {name} opens a quotation mark that is not closed. "
                "Close it or remove it."
            ) from None
        rows = tolerant
    return rows
