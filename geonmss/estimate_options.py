"""Every option of the estimates, declared once. Flags and docstrings are generated from here.

To add an option, add a field, and add its name to the signatures of the functions that take it.
This module imports nothing heavy, so that `--help` stays instant.
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

from geonmss.engine.variance_table import VARIANCE_HELP, VARIANCES
from geonmss.errors import GeonmssError, option
from geonmss.flag_values import fraction, listed_values, named_values, one_or_by_column

if TYPE_CHECKING:
    import geopandas as gpd

Columns = str | Sequence[str]
Statuses = Mapping[Any, str]
Missing = bool | str | float | Sequence[str | float]
BelowLimit = str | float | Mapping[str, str | float]
ValuesPer = str | Mapping[str, str]
Panels = int | Sequence[int]
Function = TypeVar("Function", bound=Callable[..., Any])

COMMANDS = ("estimate", "accuracy", "change", "report")


@dataclass(frozen=True)
class Declaration:
    """How an option is described, and how its flag is read.

    `kind` is its type in a docstring. `help` serves the flag, and `more` follows it in a docstring.
    `parse` gets the flag's text, or a tuple of texts if the flag `repeats`.
    """

    kind: str
    help: str
    more: str = ""
    metavar: str = "COLUMN"
    parse: Callable[[Any], Any] = str
    choices: tuple[str, ...] = ()
    repeats: bool = False
    flag: str | None = None
    commands: tuple[str, ...] = COMMANDS


def _option(kind: str, help: str, more: str = "", *, default: Any = None, **flag: Any) -> Any:
    return field(default=default, metadata={"declared": Declaration(kind, help, more, **flag)})


def _one_or_list(given: tuple[str, ...]) -> str | list[str]:
    return given[0] if len(given) == 1 else list(given)


_FROM_ELSEWHERE = ("estimate", "accuracy", "change")


@dataclass(frozen=True, kw_only=True)
class EstimateOptions:
    """Each field is the keyword of `estimate` that has its name."""

    by: str | None = _option("str", "Estimate for each value of a column separately.")
    design: gpd.GeoDataFrame | None = _option(
        "GeoDataFrame",
        "The design that the sites were drawn from, which gives the calibrated variance.",
        "Give `survey.design`, so that the intervals show what the spread has gained.",
        metavar="FILE",
        commands=_FROM_ELSEWHERE,
    )
    covariates: Columns | None = _option(
        "str or list of str",
        "Columns of the design, numbers or categories, that predict the measurement.",
        "Their known totals correct the estimates, by slopes that are fitted between "
        "neighbouring sites.",
        parse=list,
        repeats=True,
        commands=("estimate", "report"),
    )
    variance: str | None = _option(
        "str",
        VARIANCE_HELP,
        '"nearest" (Grafström and Schelin, 2014) and "local_mean" (Stevens and Olsen, 2003) '
        'compare neighbouring sites. "calibrated" scales "nearest" to allow for the error that '
        'even spacing cancels. "horvitz_thompson" and "sen_yates_grundy" are unbiased, and exist '
        'only for `srs` and `maxent` samples. "hajek" and "stratified_random" give no credit for '
        "spread.",
        choices=tuple(VARIANCES),
    )
    confidence: float = _option(
        "float", "The level of the intervals.", default=0.95, metavar="LEVEL", parse=fraction
    )
    categories: bool = _option(
        "bool",
        "Read numbers as codes, and give their shares.",
        default=False,
        commands=("estimate", "change", "report"),
    )
    values_per: ValuesPer | None = _option(
        "str or mapping",
        "What each value is per: ha, km2, acre, km and so on, or plot. A class's total is given in "
        "that unit.",
        "The total is then in t where the mean is in t/ha. The default is the unit in the column's "
        "header or in `measure`, and otherwise m² or m. A mapping gives each column its own.",
        metavar="[COLUMN=]UNIT",
        parse=one_or_by_column,
        repeats=True,
    )
    adjust_by: Columns | None = _option(
        "str or list of str",
        "A column of nonresponse classes: the weight of a site with no result goes to the others "
        "of its class, in place of its stratum. Several columns are crossed.",
        "Every site needs a class, whether it was reached or not.",
        parse=_one_or_list,
        repeats=True,
    )
    status: str | None = _option(
        "str",
        "The column of field statuses, if it is not called status.",
        "A `sampled` site counts, as does a blank one with a value. A `non-target` site is outside "
        "the population. An `inaccessible` site passes to its first reserve that was reached; "
        "without one, it is assumed to be like the rest of its stratum. A `target-inaccessible` "
        "site is known to be in the population, so only sampled sites stand for it.",
    )
    statuses: Statuses | None = _option(
        "mapping",
        "What your own words for the statuses mean.",
        'An example is ``{"dry": "non-target"}``.',
        metavar="WORD=STATUS",
        parse=lambda given: named_values(given, form="WORD=STATUS, such as dry=non-target"),
        repeats=True,
    )
    weight: str | None = _option(
        "str",
        "The column of weights of a sample from elsewhere, to use in place of incl_prob.",
        commands=_FROM_ELSEWHERE,
    )
    strata: Columns | None = _option(
        "str or list of str",
        "The column of strata of a sample from elsewhere. Several columns are crossed.",
        "With `frame`, these are that frame's columns.",
        parse=_one_or_list,
        repeats=True,
        commands=_FROM_ELSEWHERE,
    )
    psu: str | None = _option(
        "str",
        "The column of first-stage units, in a sample from elsewhere that has two stages.",
        commands=_FROM_ELSEWHERE,
    )
    missing: Missing | None = _option(
        '"reweight", float, str or list',
        "Weight up the other sites where a value is blank, or is a code such as -999.",
        "Without it, a sampled site that lacks the value is refused.",
        metavar="reweight|CODE",
        parse=_one_or_list,
        repeats=True,
    )
    below_limit: BelowLimit | None = _option(
        '{"zero", "half", "limit"}, float or mapping',
        "What <0.5 or ND counts as: zero, half (of the limit), limit, or a number.",
        "A mapping gives each column its own rule.",
        metavar="[COLUMN=]RULE",
        parse=one_or_by_column,
        repeats=True,
        commands=("estimate", "change", "report"),
    )
    panels: Panels | None = _option(
        "int or list of int",
        "Use only these panels of an ordered sample.",
        metavar="NUMBER",
        parse=lambda given: listed_values(given, int, "a whole number"),
        repeats=True,
        flag="--panel",
        commands=("estimate", "accuracy", "report"),
    )
    frame: gpd.GeoDataFrame | None = _option(
        "GeoDataFrame",
        "The frame of maxent sites with unequal probabilities, for their unbiased variances.",
        metavar="FILE",
        commands=("estimate",),
    )
    size: str | None = _option(
        "str", "That frame's column of sizes, if the draw used one.", commands=("estimate",)
    )
    probabilities: str | None = _option(
        "str", "That frame's column of probabilities, if the draw used one.", commands=("estimate",)
    )

    def __post_init__(self) -> None:
        if not isinstance(self.confidence, Real) or not 0 < self.confidence < 1:
            raise GeonmssError(
                f"{option('confidence')} must lie between 0 and 1, as 0.95 does, not "
                f"{self.confidence}."
            )

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> EstimateOptions:
        """The options among a public function's arguments, which it gives as `locals()`."""
        return cls(**{name: arguments[name] for name in DECLARED if name in arguments})

    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults, as keywords."""
        values = {own.name: (getattr(self, own.name), own.default) for own in fields(self)}
        return {
            name: value
            for name, (value, default) in values.items()
            if value is not None and (default is None or value != default)
        }

    @property
    def has_covariates(self) -> bool:
        given = self.covariates
        return given is not None and (not isinstance(given, Sized) or len(given) > 0)


DECLARED: dict[str, Declaration] = {
    own.name: own.metadata["declared"] for own in fields(EstimateOptions)
}


def documents_options(function: Function) -> Function:
    """Add to a docstring's Parameters each option that the function takes and does not describe."""
    text, entries = inspect.cleandoc(function.__doc__ or ""), []
    for name, parameter in inspect.signature(function).parameters.items():
        if name in DECLARED and not re.search(rf"^{name} : ", text, re.MULTILINE):
            declared, default = DECLARED[name], parameter.default
            usual = "optional" if default is None else f"default {default}"
            meaning = textwrap.fill(f"{declared.help} {declared.more}".strip(), 92)
            entries.append(
                f"\n{name} : {declared.kind}, {usual}\n{textwrap.indent(meaning, '    ')}"
            )
    end = re.search(r"\n\n(Returns|See Also|Examples)\n-", text)
    if end is not None:
        function.__doc__ = text[: end.start()] + "".join(entries) + text[end.start() :]
    return function
