"""Units and non-detects travel in two columns of the sites, so they outlive a save or a merge.

`meas_units` holds {"lead": "ug/L"} in every row. `meas_limit` holds {"lead": ["<0.5", 0.25,
"half"]} where a rule has put a number in place of a value beyond a limit: that value, the number
and the rule. Both go on in `meas_unit2` and so on where a Shapefile's cell would be too short.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.layers.measure import declared_measurements
from geonmss.core.reader.units import Unit, parse_unit, split_header
from geonmss.engine.arrays import Ints

UNITS, LIMITS = "meas_units", "meas_limit"
# A merge adds _x and _y.
_PARTS = {UNITS: r"meas_unit?s?\d*(_[xy])*", LIMITS: r"meas_limi?t?\d*(_[xy])*"}
_CELL_BYTES, _NAME_BYTES = 250, 10  # In a Shapefile


def unit_of(sites: pd.DataFrame, column: Any) -> Unit | None:
    """A column's unit: as `add_results` stored it, as `measure` declared it, or from its header."""
    stated = {text for row in _read(sites, UNITS)[1] if (text := _entry(row, column))}
    return parse_unit(stated.pop()) if len(stated) == 1 else expected_unit(sites, column)


def expected_unit(sites: pd.DataFrame, column: Any) -> Unit | None:
    """The unit that `measure` or the header gives a column."""
    declared = {one.name: one.unit for one in declared_measurements(sites) if one.unit}
    text = _entry(declared, column)
    return split_header(column)[1] if text is None else parse_unit(text)


def is_storage(name: Any) -> bool:
    """Whether this is one of the columns that hold units and limits."""
    return any(re.fullmatch(pattern, str(name)) for pattern in _PARTS.values())


def is_read(sites: pd.DataFrame, column: Any) -> bool:
    """Whether the reader has made this column, so that its flags and units are already in it."""
    rows = (row for store in _PARTS for row in _read(sites, store)[1])
    return any(_entry(row, column) is not None for row in rows)


def entries(sites: pd.DataFrame, store: str, column: Any) -> list[Any]:
    """What each row's store says of a column, or None."""
    codes, rows = _read(sites, store)
    found = [_entry(row, column) for row in rows]
    return [found[code] for code in codes.tolist()]


def set_units(sites: pd.DataFrame, units: Mapping[Any, str | None]) -> None:
    """Store some columns' units, in place. "" says that one has none, and None removes it."""
    codes, rows = _read(sites, UNITS)
    merged = [row | {str(name): unit for name, unit in units.items()} for row in rows]
    texts = ["".join(_text(k, v) for k, v in row.items() if v is not None) for row in merged]
    _write(sites, UNITS, np.array(texts, dtype=object)[codes])


def set_limits(sites: pd.DataFrame, limits: Mapping[Any, Mapping[int, str]]) -> None:
    """Store some columns' `limit_entry` for each row's position, in place of any earlier ones."""
    codes, rows = _read(sites, LIMITS)
    kept = ["".join(_text(k, v) for k, v in row.items() if k not in limits) for row in rows]
    texts = np.array(kept, dtype=object)[codes]
    for name, by_row in limits.items():
        start = json.dumps(str(name), ensure_ascii=False)
        texts[list(by_row)] += np.array([f"{start}: {e}\n" for e in by_row.values()], dtype=object)
    _write(sites, LIMITS, texts)


def limit_entry(text: str, number: float, rule: str | float) -> str:
    """A value beyond a limit, or "" for a mean of such and others, and what a rule made of it."""
    return f"[{_json(text)}, {number!r}, {_json(rule)}]"


def _columns(sites: pd.DataFrame, store: str) -> list[Any]:
    return [name for name in sites.columns if re.fullmatch(_PARTS[store], str(name))]


def _read(sites: pd.DataFrame, store: str) -> tuple[Ints, list[dict[str, Any]]]:
    """Each row's place among the store's distinct contents, and those contents."""
    if not (names := _columns(sites, store)):
        return np.zeros(len(sites), dtype=np.int64), [{}]
    places: dict[tuple[str, ...], int] = {}
    parts = [[cell if isinstance(cell, str) else "" for cell in sites[n].tolist()] for n in names]
    codes = [places.setdefault(cells, len(places)) for cells in zip(*parts, strict=True)]
    return np.array(codes, dtype=np.int64), [_decoded(cells) for cells in places]


def _write(sites: pd.DataFrame, store: str, texts: np.ndarray) -> None:
    """Each row's entries, one to a line. With nothing to hold, a store takes no column."""
    for name in _columns(sites, store):
        del sites[name]
    codes, lines = pd.factorize(texts)
    cells = list(map(_cells, lines))
    for place in range(max(map(len, cells), default=0)):
        number = str(place + 1) if place else ""
        column = np.array([row[place] if place < len(row) else None for row in cells], dtype=object)
        sites[store[: _NAME_BYTES - len(number)] + number] = column[codes]


def _entry(row: Mapping[str, Any], column: Any) -> Any:
    """The entry under a column's name, which a Shapefile may have cut short."""
    name = str(column)
    if name in row or not _NAME_BYTES - 1 <= len(name.encode()) <= _NAME_BYTES:
        return row.get(name)
    start = re.sub(r"_\d+$", "", name)
    found = [
        v for key, v in row.items() if key.startswith(start) and len(key.encode()) > _NAME_BYTES
    ]
    return found[0] if found and all(value == found[0] for value in found) else None


def _decoded(cells: tuple[str, ...]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for cell in cells:
        if cell.startswith("{"):
            with suppress(ValueError):
                row |= json.loads(cell)
    return row


@lru_cache(maxsize=4096, typed=True)
def _json(value: str | float) -> str:
    return json.dumps(value, ensure_ascii=False)


def _text(name: str, entry: Any) -> str:
    return json.dumps({name: entry}, ensure_ascii=False)[1:-1] + "\n"


def _cells(lines: str) -> tuple[str, ...]:
    cells: list[str] = []
    whole = lines[:-1].replace("\n", ", ")
    for text in [whole] if len(whole.encode()) <= _CELL_BYTES else lines.split("\n"):
        if cells and text and len(cells[-1].encode()) + len(text.encode()) <= _CELL_BYTES:
            cells[-1] += f", {text}"
        elif text:
            cells.append(text)
    return tuple(f"{{{cell}}}" for cell in cells)
