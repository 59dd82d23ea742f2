"""Units and non-detects travel in two columns of the sites, so they outlive a save or a merge.

`meas_units` holds {"lead": "ug/L"} in every row. `meas_limit` holds {"lead": ["<0.5", 0.25,
"half"]} where a rule has put a number in place of a value beyond a limit: that value, the number
and the rule. Both go on in `meas_unit2` and so on where a Shapefile's cell would be too short.
"""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from geonmss.core.layers.measure import declared_measurements
from geonmss.core.reader.units import Unit, parse_unit, split_header

UNITS, LIMITS = "meas_units", "meas_limit"
_CELL_BYTES, _NAME_BYTES = 250, 10  # In a Shapefile


def unit_of(sites: pd.DataFrame, column: Any) -> Unit | None:
    """A column's unit: as `add_results` stored it, as `measure` declared it, or from its header."""
    stated = {text for text in entries(sites, UNITS, column) if isinstance(text, str)}
    if len(stated) == 1:
        return parse_unit(stated.pop())
    declared = {one.name: one.unit for one in declared_measurements(sites) if one.unit}
    text = _entry(declared, column)
    return split_header(column)[1] if text is None else parse_unit(text)


def is_storage(name: Any) -> bool:
    """Whether this is one of the columns that hold units and limits."""
    return _is_part(name, UNITS) or _is_part(name, LIMITS)


def entries(sites: pd.DataFrame, store: str, column: Any) -> list[Any]:
    """What each row's store says of a column, or None."""
    return [_entry(row, column) for row in read_store(sites, store)]


def read_store(sites: pd.DataFrame, store: str) -> list[dict[str, Any]]:
    """Each row's entries. Rows with the same ones share a dict."""
    parts = [sites[name].tolist() for name in sites.columns if _is_part(name, store)]
    rows = list(zip(*parts, strict=True)) if parts else [()] * len(sites)
    decoded = {cells: _decoded(cells) for cells in set(rows)}
    return [decoded[cells] for cells in rows]


def write_store(sites: pd.DataFrame, store: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Replace a store, in place. With nothing to hold, it takes no column."""
    for name in [name for name in sites.columns if _is_part(name, store)]:
        del sites[name]
    encoded = {key: _encoded(row) for key, row in {id(row): row for row in rows}.items()}
    cells = [encoded[id(row)] for row in rows]
    for place in range(max(map(len, cells), default=0)):
        number = str(place + 1) if place else ""
        name = store[: _NAME_BYTES - len(number)] + number
        sites[name] = [row[place] if place < len(row) else None for row in cells]


def _is_part(name: Any, store: str) -> bool:
    # A merge adds _x and _y.
    return re.fullmatch(f"{store[:8]}{store[8]}?{store[9]}?\\d*(_[xy])*", str(name)) is not None


def _entry(row: Mapping[str, Any], column: Any) -> Any:
    """The entry under a column's name, which a Shapefile may have cut short."""
    name = str(column)
    if not row or name in row:
        return row.get(name)
    found = []
    if len(name.encode()) >= _NAME_BYTES - 1:
        start = re.sub(r"_\d+$", "", name) if len(name.encode()) == _NAME_BYTES else name
        found = [
            value
            for key, value in row.items()
            if key.startswith(start) and len(key.encode()) > _NAME_BYTES >= len(name.encode())
        ]
    return found[0] if found and all(value == found[0] for value in found) else None


def _decoded(cells: tuple[Any, ...]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for cell in cells:
        if isinstance(cell, str) and cell.startswith("{"):
            with suppress(ValueError):
                row |= json.loads(cell)
    return row


def _encoded(row: Mapping[str, Any]) -> list[str]:
    cells: list[str] = []
    for key, value in row.items():
        text = json.dumps({key: value}, ensure_ascii=False)
        if cells and len((cells[-1] + text).encode()) <= _CELL_BYTES:
            cells[-1] = f"{cells[-1][:-1]}, {text[1:]}"
        else:
            cells.append(text)
    return cells


def is_read(sites: pd.DataFrame, column: Any) -> bool:
    """Whether the reader has made this column, so that its flags and units are already in it."""
    return any(e is not None for store in (UNITS, LIMITS) for e in entries(sites, store, column))


def set_entries(sites: pd.DataFrame, store: str, found: Mapping[Any, Any]) -> None:
    """Replace what a store says of some columns, in place. None removes an entry.

    For units that is one text for a column, and for limits a dict of rows' entries.
    """
    rows = read_store(sites, store)
    if store == UNITS:
        merged = {id(row): {**row, **{str(k): v for k, v in found.items()}} for row in rows}
        merged = {
            key: {k: v for k, v in row.items() if v is not None} for key, row in merged.items()
        }
        write_store(sites, store, [merged[id(row)] for row in rows])
        return
    rows = [{k: v for k, v in row.items() if k not in found} if row else row for row in rows]
    for name, by_row in found.items():
        for place, entry in by_row.items():
            rows[place] = {**rows[place], str(name): entry}
    write_store(sites, store, rows)
