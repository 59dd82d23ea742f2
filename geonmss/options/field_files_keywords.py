"""Written by `python -m geonmss.options` from field_files.py. Do not edit."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    import os
    from collections.abc import Sequence


class FieldKeywords(TypedDict, total=False):
    map: str | os.PathLike[str] | None
    sheet: str | os.PathLike[str] | None
    gpx: str | os.PathLike[str] | None
    kml: str | os.PathLike[str] | None
    form: str | os.PathLike[str] | None
    project: str | os.PathLike[str] | None
    panel: int | None
    crew: int | None
    addition: int | None
    popup: str | Sequence[str]
    show_units: bool
    title: str | None
    basemap: str | None
    background: str | os.PathLike[str] | None
    background_size: float | None
