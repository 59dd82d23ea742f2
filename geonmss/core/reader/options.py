"""The choices in reading a filled-in sheet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Statuses = Mapping[Any, str]
Missing = bool | str | float | Sequence[str | float]
BelowLimit = str | float | Mapping[str, str | float]
Panels = int | Sequence[int]


@dataclass(frozen=True, kw_only=True)
class SheetOptions:
    """How to read a sheet. Each is the keyword of `estimate` that has its name."""

    status: str | None = None
    statuses: Statuses | None = None
    weight: str | None = None
    strata: str | None = None
    missing: Missing | None = None
    below_limit: BelowLimit | None = None
    panels: Panels | None = None
    categories: bool = False
