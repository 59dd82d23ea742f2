"""The choices in reading returned files. Commands import this, so it imports nothing heavy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Repeats = str | Mapping[str, str]
Absent = float | str | Mapping[str, float | str]
LimitRule = str | float | Mapping[str, str | float]
REPEATS = ("mean", "median", "sum", "min", "max", "first", "last", "mode", "count")
# The roles that a user can give to a column by name.
NAMED_ROLES = ("site", "status", "analyte", "value", "unit", "qualifier", "limit")


def _flagged(metavar: str, text: str) -> Any:
    return field(default=None, metadata={"metavar": metavar, "help": text})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Which files came back, and how to read them. `add_results` describes each field.

    A field with help has a flag of its own in `cli/reading.py`. The others belong to estimates
    and to other inputs too, so a command fills them in from the flags that it has already.
    """

    results: Sequence[Any] | None = _flagged(
        "FILE[:LAYER]", "A crew's or a laboratory's file, or one of its sheets. May be repeated."
    )
    site: str | None = _flagged("COLUMN", "The results' column of site names.")
    analyte: str | None = _flagged("COLUMN", "In a long table, what each row measures.")
    value: str | None = _flagged("COLUMN", "In a long table, each row's value.")
    unit: str | None = _flagged("COLUMN", "The values' units.")
    qualifier: str | None = _flagged("COLUMN", "The values' qualifiers, such as < or U.")
    limit: str | None = _flagged("COLUMN", "The values' detection limits.")
    keep: Mapping[str, Any] | None = _flagged(
        "COLUMN=VALUE", "Use only the rows with this value, as in visit=1. May be repeated."
    )
    repeats: Repeats | None = _flagged(
        "[COLUMN=]RULE", f"How a site's several values become one: {', '.join(REPEATS)}."
    )
    absent: Absent | None = _flagged(
        "[COLUMN=]VALUE", "The value of a sampled site that has no row, such as 0."
    )
    above_limit: LimitRule | None = _flagged(
        "[COLUMN=]RULE", "What a value such as >2419.6 counts as: limit, or a number."
    )
    status: str | None = None
    statuses: Mapping[Any, str] | None = None
    below_limit: LimitRule | None = None
    missing: bool | str | float | Sequence[str | float] | None = None
    encoding: str | None = None
    decimal: str | None = None

    @property
    def regroups_rows(self) -> bool:
        """Whether these options say how to read a sheet that has no results to join."""
        return any(
            (
                self.keep,
                self.repeats,
                self.analyte,
                self.value,
                self.unit,
                self.qualifier,
                self.limit,
            )
        )

    @property
    def asks_for_join(self) -> bool:
        return bool(self.results) or self.regroups_rows or self.above_limit is not None
