"""The options for reading what came back from the field."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geonmss.options.declare import Keywords, declare
from geonmss.options.flag_values import named_values, one_or_by_column, one_or_list, several

if TYPE_CHECKING:
    import pandas as pd

    from geonmss.io.formats import FilePath

Statuses = Mapping[Any, str]
Missing = bool | str | float | Sequence[str | float]
ColumnRule = str | float | Mapping[str, str | float]
REPEATS = ("mean", "median", "sum", "min", "max", "first", "last", "mode", "count")
MEANINGS = ("valid", "below", "above", "rejected")
# The roles that a user can give to a column by name.
NAMED_ROLES = ("site", "status", "analyte", "value", "unit", "qualifier", "limit")
BY_COLUMN: dict[str, Any] = {"parse": one_or_by_column, "repeats": True}


def _kept_values(given: tuple[str, ...]) -> dict[str, list[str]]:
    kept: dict[str, list[str]] = {}
    for text in given:
        for column, value in named_values([text], form="COLUMN=VALUE").items():
            kept.setdefault(column, []).append(value)
    return kept


@dataclass(frozen=True, kw_only=True)
class CellOptions:
    """What statuses, codes and non-detects mean. A join and an estimate both take these."""

    status: str | None = declare(
        "str",
        "The column of field statuses, if it is not called status.",
        "A `sampled` site counts, as does a blank one with a value. A `non-target` site is outside "
        "the population. An `inaccessible` site passes to its first reserve that was reached; "
        "without one, it is assumed to be like the rest of its stratum. A `target-inaccessible` "
        "site is known to be in the population, so only sampled sites stand for it.",
        metavar="COLUMN",
    )
    statuses: Statuses | None = declare(
        "mapping",
        "What your own words for the statuses mean.",
        'An example is ``{"dry": "non-target"}``.',
        metavar="WORD=STATUS",
        parse=lambda given: named_values(given, form="WORD=STATUS, such as dry=non-target"),
        repeats=True,
    )
    missing: Missing | None = declare(
        '"reweight", float, str or list',
        "A code for a lost value, such as -999, or reweight for blanks alone. An estimate weights "
        "up the other sites where a value is lost.",
        "Without it, an estimate refuses a sampled site that lacks the value.",
        metavar="reweight|CODE",
        parse=one_or_list,
        repeats=True,
    )
    below_limit: ColumnRule | None = declare(
        '{"zero", "half", "limit"}, float or mapping',
        "What <0.5 or ND counts as: zero, half (of the limit), limit, or a number.",
        "A mapping gives each column its own rule.",
        metavar="[COLUMN=]RULE",
        **BY_COLUMN,
    )
    ignore: str | Sequence[str] | None = declare(
        "str or list of str",
        "A column that was questioned, and is plain data whose values are true.",
        "It may also be a questioned site's name, or a file's.",
        metavar="COLUMN",
        parse=list,
        repeats=True,
    )

    def ignores(self, name: object) -> bool:
        """Whether `ignore` has this name, in any case."""
        return str(name).casefold() in (str(one).casefold() for one in several(self.ignore))


@dataclass(frozen=True, kw_only=True)
class ReadOptions(CellOptions):
    """Which files came back, and how to read them."""

    results: FilePath | pd.DataFrame | Sequence[FilePath | pd.DataFrame] | None = declare(
        "str, Path, DataFrame or a list of them",
        "A crew's or a laboratory's file, or one of its sheets, as in crew.xlsx:plots.",
        metavar="FILE[:LAYER]",
        parse=list,
        repeats=True,
    )
    site: str | None = declare(
        "str",
        "The results' column of site names, if it is not found.",
        "If the sites have a column of that name, such as your own lake numbers, the results may "
        "use its values.",
        metavar="COLUMN",
    )
    analyte: str | None = declare(
        "str", "In a long table, the column that says what each row measures.", metavar="COLUMN"
    )
    value: str | None = declare(
        "str",
        "In a long table, the column of values.",
        "In a wide one, it is the column that `unit`, `qualifier` and `limit` describe.",
        metavar="COLUMN",
    )
    unit: str | None = declare("str", "The column of units.", metavar="COLUMN")
    qualifier: str | None = declare(
        "str", "The column of qualifiers, such as <, U or Not Detected.", metavar="COLUMN"
    )
    limit: str | None = declare("str", "The column of detection limits.", metavar="COLUMN")
    numbers: str | None = declare(
        '{"sites", "stops"}',
        "Whether a bare 7 in the results is the site S07, or the seventh stop on the route.",
        "A schedule numbers each day's stops from 1, so there a number can only be a site's.",
        choices=("sites", "stops"),
    )
    units: Mapping[str, str] | None = declare(
        "mapping",
        "The unit of a variable's values that state none, or what a written unit means.",
        'Examples are ``{"nitrate": "ug/L"}`` and ``{"ppm": "mg/L"}``.',
        metavar="NAME=UNIT",
        parse=lambda given: named_values(given, form="NAME=UNIT, such as nitrate=ug/L"),
        repeats=True,
    )
    codes: Mapping[str, str] | None = declare(
        "mapping",
        f"What an unknown qualifier, sample type or review state means: {', '.join(MEANINGS)}.",
        'An example is ``{"XB": "rejected"}``.',
        metavar="CODE=MEANING",
        parse=lambda given: named_values(given, form="CODE=MEANING, such as XB=rejected"),
        repeats=True,
    )
    keep: Mapping[str, Any] | None = declare(
        "mapping",
        "Use only the rows with this value, in each table that has the column.",
        'Examples are ``{"visit": 1}`` and ``{"depth": [0, 0.5]}``. A year or a month matches the '
        "dates in it.",
        metavar="COLUMN=VALUE",
        parse=_kept_values,
        repeats=True,
    )
    repeats: str | Mapping[str, str] | None = declare(
        "str or mapping",
        f"How a site's several values become one: {', '.join(REPEATS)}.",
        'A mapping gives each column its own rule, and ``"*"`` the rest. By default equal values '
        "count once, and different ones are refused. A blank is no value, so `last` takes each "
        "column from the last row that has it. To take every column from one visit, use `keep`.",
        metavar="[COLUMN=]RULE",
        **BY_COLUMN,
    )
    absent: ColumnRule | None = declare(
        "float, str or mapping",
        "The value of a sampled site that has no row, such as 0 for a plot without trees.",
        metavar="[COLUMN=]VALUE",
        **BY_COLUMN,
    )
    above_limit: ColumnRule | None = declare(
        '"limit", float or mapping',
        "What a value such as >2419.6 counts as: limit, or a number.",
        metavar="[COLUMN=]RULE",
        **BY_COLUMN,
    )
    encoding: str | None = declare(
        "str", "The encoding of a text file that is not in Unicode, such as cp1250.", metavar="NAME"
    )
    decimal: str | None = declare(
        '{".", ","}', "The decimal mark, if the numbers leave that open.", choices=(".", ",")
    )

    @property
    def tables(self) -> list[Any]:
        """The `results`, however many they are."""
        if self.results is None:
            return []
        return list(self.results) if isinstance(self.results, list | tuple) else [self.results]

    @property
    def regroups_rows(self) -> bool:
        """Whether these options say how to read a sheet that has no results to join."""
        roles = (self.analyte, self.value, self.unit, self.qualifier, self.limit)
        return any((self.keep, self.repeats, self.units, self.codes, *roles))

    @property
    def asks_for_join(self) -> bool:
        return bool(self.tables) or self.regroups_rows or self.above_limit is not None


ADD_RESULTS = Keywords("AddResultsKeywords", ReadOptions, without=["results"])
READ_RESULTS = Keywords(
    "ReadResultsKeywords",
    ReadOptions,
    only=[*NAMED_ROLES, "ignore", "codes", "encoding", "decimal"],
)
