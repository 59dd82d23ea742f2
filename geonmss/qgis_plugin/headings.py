"""The real columns of a sheet with a title row, which QGIS calls Field1, Field2 and so on."""

from __future__ import annotations

import re
from typing import NamedTuple

from qgis.core import QgsFeatureRequest, QgsMapLayer, QgsVectorLayer

from .layers import unfiltered

_MADE_UP = re.compile(r"field_?\d+", re.IGNORECASE)
_NUMBER = re.compile(r"[\d\s.,:/+-]+")
_ROWS_SEARCHED = 20


class Heading(NamedTuple):
    """The feature that holds the columns' names, and each field's name in it."""

    row: int
    names: dict[str, str]


def heading_of(layer: QgsMapLayer | None) -> Heading | None:
    """The first full row of words. A table that QGIS has read well has none."""
    if layer is None or not isinstance(layer, QgsVectorLayer):
        return None
    fields = layer.fields().names()
    if not fields or 2 * sum(bool(_MADE_UP.fullmatch(name)) for name in fields) < len(fields):
        return None
    whole = unfiltered(layer)
    rows = [
        Heading(row.id(), {name: text for name in fields if (text := _text(row[name]))})
        for row in whole.getFeatures(QgsFeatureRequest().setLimit(_ROWS_SEARCHED))
    ]
    widest = max((len(row.names) for row in rows), default=0)
    # A heading may lack a name or two, but a title or a note fills much less of its row.
    first = next((row for row in rows if len(row.names) >= max(2, 0.7 * widest)), None)
    words = [] if first is None else list(first.names.values())
    is_heading = words and len(set(words)) == len(words) and not any(map(_NUMBER.fullmatch, words))
    return first if is_heading else None


def real_names(layer: QgsMapLayer | None, offered: list[str]) -> list[str]:
    heading = heading_of(layer)
    return [heading.names.get(name, name) for name in offered] if heading else offered


def _text(cell: object) -> str:
    return "" if cell is None or str(cell) == "NULL" else str(cell).strip()
