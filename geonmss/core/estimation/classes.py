"""One list of classes for several columns, whose codes may be numbers here and text there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.layers.cells import labels
from geonmss.core.layers.numbers import parse_numbers
from geonmss.engine.arrays import Ints
from geonmss.errors import listed, warn


def common_classes(
    columns: Sequence[pd.Series], ignore_case: bool = False
) -> tuple[list[Ints], pd.Index]:
    """Each cell's class, and the classes as the first column that has them writes them.

    3, 3.0, '3' and '03' are one class, unless one column tells them apart, as with 3.1 and '3.10'.
    """
    cells = [labels(column) for column in columns]
    keys = [_keys(column, ignore_case) for column in cells]
    if any(_tells_apart(*pair) for pair in zip(cells, keys, strict=True)):
        keys = [[_text(cell, ignore_case) for cell in column] for column in cells]
    name: dict[Any, Any] = {}
    for column, own in zip(cells, keys, strict=True):
        for cell, key in zip(column, own, strict=True):
            name.setdefault(key, int(cell) if isinstance(cell, float) and cell % 1 == 0 else cell)
    order = sorted(name, key=lambda key: (isinstance(key, str), key))
    first = columns[0].dtype
    if isinstance(first, pd.CategoricalDtype) and first.ordered:
        ranked = _keys(labels(first.categories.to_series()), ignore_case)
        order.sort(key=lambda key: ranked.index(key) if key in ranked else len(ranked))
    number = {key: place for place, key in enumerate(order)}
    codes = [np.array([number[key] for key in own], dtype=np.int64) for own in keys]
    return codes, pd.Index([name[key] for key in order])


def _keys(cells: pd.Series, ignore_case: bool) -> list[float | str]:
    numbers = parse_numbers(cells).tolist()
    return [
        number if np.isfinite(number) else _text(cell, ignore_case)
        for cell, number in zip(cells, numbers, strict=True)
    ]


def _text(cell: Any, ignore_case: bool) -> str:
    return str(cell).casefold() if ignore_case else str(cell)


def _tells_apart(cells: pd.Series, keys: list[float | str]) -> bool:
    """Whether a column has codes such as '1.1' and '1.10', which are equal only as numbers."""
    written = {
        (key, cell)
        for cell, key in zip(cells, keys, strict=True)
        if isinstance(cell, str) and isinstance(key, float) and key % 1
    }
    return len(written) > len({key for key, _ in written})


def read_groups(cells: pd.Series, column: Any) -> tuple[Ints, pd.Index]:
    """Each cell's group, and the groups' names in order. Blank cells form a last group."""
    found = labels(cells)
    try:
        names = sorted(set(found.dropna()))
    except TypeError:  # Excel leaves numbers and text side by side.
        found = found.map(str, na_action="ignore")
        names = sorted(set(found.dropna()))
    if isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.ordered:
        order = labels(cells.cat.categories.to_series()).dropna().drop_duplicates()
        names = [name for name in order if name in names] or names
    folded = pd.Series([str(name).casefold() for name in names], dtype=object)
    if (alike := folded.duplicated(keep=False)).any():
        spellings = listed([repr(names[k]) for k in np.flatnonzero(alike)])
        warn(f"Column {column!r} has {spellings}, which count as different values.")
    code = pd.Index(names, dtype=object).get_indexer(found)
    if (code < 0).any():
        warn(f"{(code < 0).sum():,} site(s) have no {column!r}, and form the group '(blank)'.")
        code, names = np.where(code < 0, len(names), code), [*names, "(blank)"]
    return code, pd.Index(names, name=column)
