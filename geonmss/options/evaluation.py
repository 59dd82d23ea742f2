"""The options of the indices, of a comparison of designs, and of a plan for the sample size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geonmss.engine.choices import INDICES, KERNELS, WEIGHTINGS
from geonmss.errors import GeonmssError, option
from geonmss.options.declare import (
    Keywords,
    changed,
    choice,
    declare,
    is_number,
    pick,
    validate,
)
from geonmss.options.design import METHODS, PROBABILITIES, Method, Selection
from geonmss.options.estimates import declare_alternative
from geonmss.options.flag_values import fraction, listed_values, named_values
from geonmss.options.paths import FilePath
from geonmss.options.schedule import DayTrips, PlannedDays

if TYPE_CHECKING:
    import pandas as pd

    from geonmss import Survey

# One number, or one for each stratum.
Guess = float | Mapping[Any, float]

MOST_DRAWS = 100_000
STUDY_PARTS = ("clusters", "small", "meuse", "table2")

_listed_names = partial(listed_values, read=str)


def names_among(name: str, given: Any, choices: Sequence[str]) -> list[str]:
    """One or several choices, each once."""
    names = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)
    return list(dict.fromkeys(choice(name, one, choices) for one in names or [""]))


@dataclass(frozen=True, kw_only=True, eq=False)
class IndexOptions:
    """Which indices of spread are computed, and how."""

    indices: str | Sequence[str] | None = declare(
        "str or list of str",
        f"Any of {', '.join(INDICES)}. The default is all four.",
        metavar="NAME,...",
        repeats=True,
        parse=_listed_names,
    )
    moran_weights: str = declare(
        '{"mass", "count"}',
        "A unit's neighbours hold a probability mass of 1, or number 1/probability.",
        default="mass",
        choices=WEIGHTINGS,
    )
    kernel: str = declare(
        '{"box", "disc"}',
        "The window in which the density disparity counts units.",
        default="box",
        choices=KERNELS,
    )
    bandwidth: float | None = declare(
        "float",
        "The disc's radius, or half the box's side, in metres.",
        "The box follows Scott's rule without it.",
        metavar="METRES",
    )

    def __post_init__(self) -> None:
        validate(self)
        if self.indices is not None:
            object.__setattr__(self, "indices", names_among("index", self.indices, INDICES))
        if self.bandwidth is None:
            if self.kernel == "disc":
                raise GeonmssError("The disc kernel needs a bandwidth: its radius in metres.")
        elif not is_number(self.bandwidth) or self.bandwidth <= 0:
            raise GeonmssError(
                f"bandwidth must be a distance in metres above 0, not {self.bandwidth!r}."
            )

    @property
    def names(self) -> list[str]:
        return list(self.indices or INDICES)

    @property
    def for_scorer(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("moran_weights", "kernel", "bandwidth")}


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """Which methods are compared, and how often."""

    methods: str | Sequence[str] | None = declare(
        "str or list of str",
        f"Any of {', '.join(METHODS)}. By default, all that suit the frame and are quick.",
        '`balance_on` adds "lcube", and "unbalanced", which is the default design without it.',
        metavar="NAME,...",
        repeats=True,
        parse=_listed_names,
    )
    column: str | None = declare(
        "str",
        "A numeric column, known for every unit, whose total each sample estimates.",
        "Values are multiplied by `unit_size` if the frame has it.",
        metavar="COLUMN",
    )
    draws: int = declare(
        "int", "Samples per method.", default=100, metavar="N", least=1, most=MOST_DRAWS
    )
    designs: int = declare(
        "int",
        "How often anneal, gms and nms are built. The draws are shared among the builds.",
        default=5,
        metavar="N",
        least=1,
        most=1_000,
    )
    n_jobs: int | None = declare(
        "int",
        "Processes to use, or -1 for every core. By default, one process uses two cores.",
        "`joblib.parallel_config` sets other backends.",
        metavar="N",
    )

    def __post_init__(self) -> None:
        validate(self)
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise GeonmssError(
                f"{option('n_jobs')} is a number of processes, or -1, not {self.n_jobs!r}."
            )


def _guess(text: str) -> Any:
    def parse(given: tuple[str, ...]) -> Guess:
        if len(given) == 1 and "=" not in given[0]:
            return fraction(given[0])
        return named_values(given, fraction, "NAME=NUMBER")

    text = f"{text}, or one for each stratum."
    return declare(
        "float or mapping", text, metavar="NUMBER|NAME=NUMBER", repeats=True, parse=parse
    )


_OF_A_CHANGE = ("power", "revisited", "site_sd", "second_visit")
_OF_A_MARGIN = ("margin", "assurance", "statistic", "category", "mean", "share", "accuracies")


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanOptions:
    """The margin that is wanted, and what is known of the variable."""

    margin: float = declare(
        "float",
        "The half-width wanted, as a fraction of the value: 0.1 is 10%.",
        default=0.1,
        metavar="NUMBER",
        type=str,
        parse=fraction,
    )
    absolute: bool = declare(
        "bool",
        "The margin is in the statistic's own units.",
        "0.05 for a share is then ±5 points.",
        default=False,
    )
    confidence: float = declare(
        "float",
        "The level of the interval.",
        default=0.95,
        metavar="NUMBER",
        type=str,
        parse=fraction,
    )
    alternative: str = declare_alternative()
    assurance: float | None = declare(
        "float",
        "The chance, such as 0.9, that the printed interval is within the margin. Give it when a "
        "contract sets the margin.",
        "Without it, a quicker plan reaches about three surveys in four.",
        metavar="NUMBER",
        type=str,
        parse=fraction,
    )
    statistic: str | None = declare(
        '{"total", "mean"}',
        "What the margin is of.",
        "The two differ only with `size`. The default is the total, but the mean for guesses, "
        "categories and absolute margins.",
        choices=("total", "mean"),
    )
    values_per: str | None = declare(
        "str",
        "What the values are per, such as ha, km or plot.",
        'A total is then in t where the values are in t/ha. "plot" suits a pilot whose sites have '
        "a `plot_area`.",
        metavar="UNIT",
    )
    category: Any = declare(
        "str or number", "Plan for the share of this one value of the column.", metavar="VALUE"
    )
    pilot: Survey | pd.DataFrame | FilePath | None = declare(
        "Survey, DataFrame or path",
        "An earlier survey, its filled sheet, or any points that have the column.",
        metavar="FILE",
        type=Path,
    )
    mean: Guess | None = _guess("A guessed mean")
    sd: Guess | None = _guess("A guessed standard deviation")
    share: Guess | None = _guess("A guessed share from 0 to 1")
    accuracies: Guess | None = _guess("The expected user's accuracy of the column's mapped classes")
    change: float | None = declare(
        "float",
        "Plan to detect this change in the mean, in the variable's units, in place of a margin.",
        "`sd` is then that of a revisited site's own change.",
        metavar="NUMBER",
    )
    power: float = declare(
        "float",
        "With a change, the chance that its limits will exclude 0.",
        default=0.8,
        metavar="NUMBER",
        type=str,
        parse=fraction,
    )
    revisited: float = declare(
        "float",
        "With a change, the share of the sites that the second visit returns to, from 0 to 1.",
        "The others are replaced by new ones.",
        default=1.0,
        metavar="NUMBER",
        type=str,
        parse=fraction,
    )
    site_sd: Guess | None = _guess(
        "If not all are revisited, a guessed standard deviation among the sites at one visit"
    )
    second_visit: Survey | pd.DataFrame | FilePath | None = declare(
        "Survey, DataFrame or path",
        "With a change, a later visit to the pilot's sites that holds its results.",
        metavar="FILE",
        type=Path,
    )
    more: bool = declare(
        "bool",
        "The source is a survey with results: find how many more sites it needs, and where.",
        default=False,
    )

    def __post_init__(self) -> None:
        validate(self)
        assurance, confidence, margin = self.assurance, self.confidence, self.margin
        if assurance is not None and not (isinstance(assurance, Real) and 0.5 <= assurance <= 0.99):
            raise GeonmssError(
                f"{option('assurance')} must lie from 0.5 to 0.99, as 0.9 does, not {assurance!r}."
            )
        if not isinstance(confidence, Real) or not 0 < confidence < 1:
            raise GeonmssError(
                f"{option('confidence')} must lie between 0 and 1, as 0.95 does, not "
                f"{confidence!r}."
            )
        if not isinstance(margin, Real) or not 0 < margin < (inf if self.absolute else 1):
            wanted = "above 0" if self.absolute else "between 0 and 1, such as 0.1 for ±10%"
            remedy = f" For the variable's units, add {option('absolute', True)}."
            raise GeonmssError(
                f"{option('margin')} must be a number {wanted}, not {margin!r}."
                + ("" if self.absolute else remedy)
            )
        self._check_change()

    def _check_change(self) -> None:
        given = changed(self)
        if self.change is None:
            for name in (name for name in _OF_A_CHANGE if name in given):
                raise GeonmssError(f"{option(name)} needs the {option('change')} to be detected.")
            return
        for name in (name for name in _OF_A_MARGIN if name in given):
            raise GeonmssError(
                f"A plan for a {option('change')} is in the mean's own units, and takes no "
                f"{option(name)}. Leave it out."
            )
        if not is_number(self.change) or not self.change:
            raise GeonmssError(
                f"{option('change')} must be a number other than 0, not {self.change!r}."
            )
        if self.alternative == ("less" if self.change > 0 else "greater"):
            raise GeonmssError(
                f"{option('alternative', self.alternative)} cannot show a change of "
                f"{self.change:g}. A fall is a negative {option('change')}, and goes with less."
            )
        if not is_number(self.power, 0.5) or self.power > 0.99:
            raise GeonmssError(
                f"{option('power')} must lie from 0.5 to 0.99, as 0.8 does, not {self.power!r}."
            )
        if not is_number(self.revisited, 0) or self.revisited > 1:
            raise GeonmssError(
                f"{option('revisited')} is a share from 0 to 1, not {self.revisited!r}."
            )

    def require_change_source(self, column: str | None) -> None:
        names = ("pilot", "second_visit", "sd", "site_sd")
        given = {name for name in names if getattr(self, name) is not None}
        if column is not None and given == {"pilot", "second_visit"}:
            return
        ways = (column is not None) + ("sd" in given)
        if given & {"pilot", "second_visit"} or ways > 1 or (not ways and self.revisited > 0):
            raise GeonmssError(
                f"Say in one way how a site's own change varies: {option('sd')}; a column of the "
                f"frame that holds each unit's change; or a column, {option('pilot')} and "
                f"{option('second_visit')}."
            )
        if self.revisited < 1 and "site_sd" not in given:
            raise GeonmssError(
                "New sites bring the differences between places into a change. Give their "
                f"standard deviation as {option('site_sd')}."
            )

    @property
    def guesses(self) -> list[str]:
        """The names of the guesses that were given."""
        names = ("mean", "sd", "share", "accuracies")
        return [name for name in names if getattr(self, name) is not None]

    def require_one_source(self, column: str | None) -> None:
        others = [name for name in ("pilot", "category") if getattr(self, name) is not None]
        given = {*self.guesses, *others}
        if column is not None:
            allowed = given <= {"pilot", "category"} or given == {"accuracies"}
        else:
            allowed = given in ({"share"}, {"mean", "sd"}) or (given == {"sd"} and self.absolute)
        if not allowed:
            raise GeonmssError(
                "Say in one way what the variable is like: a column of the frame; a column and "
                f"{option('pilot')}; {option('mean')} and {option('sd')}; {option('share')}; "
                f"or the column of mapped classes and {option('accuracies')}."
            )


def planned_selection(column: str | None, options: Mapping[str, Any]) -> Selection:
    """A plan's selection. An empty `std_dev` is to be filled in from the plan's own variable."""
    implied: dict[str, Any] = {}
    if options.get("accuracies") is not None:
        if options.get("strata") not in (None, column, [column]):
            raise GeonmssError(f"The mapped classes are the strata. Leave out {option('strata')}.")
        implied["strata"] = column
    if str(options.get("allocation")).lower() == "optimal" and options.get("std_dev") is None:
        implied["std_dev"] = {}
    return pick(Selection, {**options, **implied})


INDEX = Keywords("IndexKeywords", IndexOptions)
SPREAD = Keywords(
    "SpreadKeywords", Selection, IndexOptions, only=[*PROBABILITIES.fields, *INDEX.fields]
)
DISPARITY = Keywords(
    "DisparityKeywords",
    Selection,
    IndexOptions,
    only=[*PROBABILITIES.fields, "kernel", "bandwidth"],
)
COMPARE = Keywords(
    "CompareKeywords", Comparison, IndexOptions, Selection, Method, without=["method", "history"]
)
PLAN = Keywords(
    "PlanKeywords",
    *(PlanOptions, Selection, Method, PlannedDays, DayTrips),
    # Given probabilities fix n, so there would be nothing to plan.
    without=[
        *("probabilities", "legacy", "pool"),
        *(name for name in Method.__annotations__ if name not in ("balance_on", "progress")),
    ],
)
