"""The options of a design: those that decide the probabilities, and those of its method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from geonmss.engine.choices import GUIDES, RIVALS, RULES, SOLVERS
from geonmss.errors import GeonmssError, note, option
from geonmss.options.declare import Keywords, changed, declare, is_number, validate
from geonmss.options.flag_values import column_or_numbers, listed_values, named_values, one_or_list
from geonmss.options.paths import FilePath
from geonmss.progress import Progress

if TYPE_CHECKING:
    import geopandas as gpd

    from geonmss import Survey

SampleSize = int | Mapping[Any, int] | str
Columns = str | Sequence[str]
# A column, or a number for each stratum.
ByStratum = str | Mapping[Any, float]

MOST_SITES = 500_000
_MOST_EFFORT = 10_000

_NEEDS = {"rates": "rate_by", "rate_by": "rates"} | dict.fromkeys(
    ("quantiles", "breaks", "min_per_stratum"), "strata"
)
_EXCLUSIVE = (
    ("quantiles", "breaks"),
    *(("probabilities", other) for other in ("size", "rates", "std_dev", "costs")),
    ("probabilities", "min_per_stratum"),
)


def require_few_enough(sites: float) -> None:
    """Refuse a sample that is past the limit, before any work is done."""
    if sites > MOST_SITES:
        raise GeonmssError(
            f"{sites:,} sites were asked for, and the limit is {MOST_SITES:,}. Ask for fewer."
        )


def total_sites(n: Any) -> int:
    """How many sites n asks for, as far as that is known before the frame is read."""
    sizes = dict(n.items()).values() if hasattr(n, "items") else [n]
    return sum(int(size) for size in sizes if is_number(size, least=0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """What decides the inclusion probabilities. Options that contradict each other are refused."""

    size: str | None = declare(
        "str",
        "A column that probabilities are proportional to, capped at 1.",
        '"area" and "length" measure the geometry. By default every unit, or every square metre, '
        "has the same chance.",
        metavar="COLUMN",
    )
    probabilities: str | None = declare(
        "str", "A column of probabilities that sum to n, in place of a size.", metavar="COLUMN"
    )
    rate_by: str | None = declare(
        "str", "A column of categories that are drawn at different rates.", metavar="COLUMN"
    )
    rates: Mapping[Any, float] | None = declare(
        "mapping",
        "The relative rate of each category. Others have the rate 1.",
        'An example is ``{"bog": 3}``.',
        metavar="NAME=RATE",
        repeats=True,
        parse=partial(named_values, read=float, form="CATEGORY=NUMBER"),
    )
    strata: Columns | None = declare(
        "str or list of str",
        "A column whose every value is sampled separately. Several columns are crossed.",
        metavar="COLUMN",
        repeats=True,
        parse=one_or_list,
    )
    quantiles: int | None = declare(
        "int",
        "Cut a numeric column of strata into this many classes of equal extent.",
        metavar="K",
        least=1,
    )
    breaks: Sequence[float] | None = declare(
        "list of float",
        "Cut a numeric column of strata at these values.",
        metavar="A,B,...",
        repeats=True,
        parse=listed_values,
    )
    allocation: str = declare(
        '{"proportional", "equal", "optimal"}',
        "How one total is shared among the strata.",
        '"optimal" is Neyman\'s rule: in proportion to extent times `std_dev`, over the root of '
        "`costs`.",
        default="proportional",
        choices=("proportional", "equal", "optimal"),
    )
    std_dev: ByStratum | None = declare(
        "str or mapping",
        "For optimal allocation: a column like the measurement, or each stratum's standard "
        "deviation.",
        "A column with one value in each stratum is taken to hold those.",
        metavar="COLUMN|NAME=SD",
        repeats=True,
        parse=column_or_numbers,
    )
    costs: ByStratum | None = declare(
        "str or mapping",
        "For optimal allocation: what a visit costs in each stratum, or a column to take its mean "
        "from.",
        metavar="COLUMN|NAME=COST",
        repeats=True,
        parse=column_or_numbers,
    )
    min_per_stratum: int | None = declare(
        "int", "The fewest sites that a stratum may get.", metavar="K", least=1
    )
    legacy: FilePath | gpd.GeoDataFrame | Survey | None = declare(
        "str, path, GeoDataFrame or Survey",
        "Sites to revisit, which count toward n: last year's survey or sheet, any layer, or a "
        "yes/no column.",
        "An earlier survey gives the sites that were sampled, with their names.",
        metavar="COLUMN|FILE",
    )
    pool: bool = declare(
        "bool",
        "The legacy sites are a probability sample too, so let estimates use both samples.",
        "Their weights are kept as `legacy_wgt`.",
        default=False,
    )
    # The shapes behind the frame, which show whether a pooled site is still in it.
    study_area: gpd.GeoDataFrame | None = None
    excluded_ground: gpd.GeoDataFrame | None = None
    # Which sites lie on a raster's data, of which the frame may hold only some cells.
    has_cell: Callable[[gpd.GeoDataFrame], Any] | None = None
    # The pooled survey's design, which shows what ground is new.
    earlier_design: gpd.GeoDataFrame | None = None

    def __post_init__(self) -> None:
        validate(self)
        given = set(changed(self)) - (set() if self.strata_columns else {"strata"})
        for name, needed in _NEEDS.items():
            if name in given and needed not in given:
                raise GeonmssError(f"{option(name)} needs {option(needed)} as well.")
        for one, other in _EXCLUSIVE:
            if {one, other} <= given:
                raise GeonmssError(f"Give {option(one)} or {option(other)}, not both.")
        optimal, its_options = option("allocation", "optimal"), sorted(given & {"std_dev", "costs"})
        if its_options and self.allocation != "optimal":
            raise GeonmssError(f"{option(its_options[0])} is for {optimal}. Add that.")
        if self.allocation == "optimal" and not its_options:
            raise GeonmssError(
                f"{optimal} needs {option('std_dev')}: a column like the one to be measured, or "
                "each stratum's standard deviation."
            )

    @property
    def strata_columns(self) -> list[str]:
        """The columns that the strata are made from."""
        if isinstance(self.strata, list | tuple):
            return [name for i, name in enumerate(self.strata) if name not in self.strata[:i]]
        return [] if self.strata is None else [self.strata]  # type: ignore[list-item]

    @property
    def has_classes(self) -> bool:
        """Whether strata are cut from a number."""
        return self.quantiles is not None or self.breaks is not None

    @property
    def frame_needs(self) -> dict[str, Any]:
        """The keywords that tell `load_frame` which columns a design will use, and how."""
        cut = self.strata_columns if self.has_classes else []
        # Every value of these should have candidates of its own.
        categories = [] if self.has_classes else self.strata_columns
        if self.rate_by not in (None, *categories):
            categories = [*categories, str(self.rate_by)]
        return {
            "size": self.size,
            "probabilities": self.probabilities,
            "strata": categories,
            "needed": cut + [name for name in (self.std_dev, self.costs) if isinstance(name, str)],
            "breaks": {cut[0]: self.breaks} if len(cut) == 1 and self.breaks is not None else None,
        }

    def without_allocation(self) -> Selection:
        """The same, for an n that is already shared among the strata."""
        return replace(self, allocation="proportional", std_dev=None, costs=None)


_CLUSTERING = ("zones", "solver")
_RANKING = ("zone_order", "unit_order")
_SEARCH = ("effort", "time_limit")
# The methods that arrange balanced clusters, and the options that each takes.
CLUSTERED = {
    "anneal": (*_CLUSTERING, *_SEARCH, "min_distance", "allow_close", "guide", "balance_on"),
    "gms": (*_CLUSTERING, *_SEARCH, *_RANKING, "guide", "iterations", "target", "history"),
    "nms": (*_CLUSTERING, *_RANKING),
}
METHODS = (*CLUSTERED, *RIVALS)
BALANCING = ("anneal", "lcube")
FOR_VARIANCE = "variance"


@dataclass(frozen=True, kw_only=True, eq=False)
class Method:
    """A method with its options, checked before any work is done."""

    method: str = declare(
        "str",
        f"anneal, the paper's gms or nms, or a rival: {', '.join(RIVALS)}.",
        "Rivals have no clusters, so they take no reserves and none of the options from "
        '`min_distance` to `solver`, except that "lcube" takes `balance_on`.',
        default="anneal",
        metavar="NAME",
        choices=METHODS,
    )
    min_distance: float | None = declare(
        "float",
        "Metres to keep between sites, reserves included.",
        "It is refused unless every sample that the design can draw keeps it.",
        metavar="METRES",
        least=0,
    )
    allow_close: bool = declare(
        "bool",
        "Accept close pairs where the minimum distance cannot be kept.",
        "A warning gives their exact chance.",
        default=False,
    )
    balance_on: Columns | None = declare(
        "str or list of str",
        "A column or an added raster in which the sample should match the frame. The sites stay "
        "spread on the map.",
        "Numbers and classes are both balanced, and estimates credit the balance. A unit with no "
        "value keeps its probability, and such units are balanced as a class of their own.",
        metavar="COLUMN",
        repeats=True,
        parse=list,
    )
    effort: float | None = declare(
        "float",
        "The work of the search, as a multiple of the usual amount.",
        metavar="TIMES",
        least=0,
    )
    time_limit: float | None = declare(
        "float",
        "Stop the search after this many seconds, with its best design so far.",
        "A search that is cut short cannot be repeated from its seed.",
        metavar="SECONDS",
        least=0,
    )
    zones: int = declare(
        "int", "The number of zones in each cluster.", default=4, metavar="M", least=1, most=10_000
    )
    zone_order: str | None = declare(
        "str",
        f"For nms and gms, the rule that ranks a cluster's zones: {', '.join(RULES)}. It is polar "
        "unless given.",
        metavar="RULE",
        choices=RULES,
    )
    unit_order: str | None = declare(
        "str",
        "For nms and gms, the rule that ranks a zone's units, with the same choices.",
        metavar="RULE",
        choices=RULES,
    )
    guide: str | None = declare(
        "str",
        "What the search lowers. For anneal, variance trades a little evenness for a smaller error "
        f"on smooth variables. For gms: {', '.join(GUIDES)}. It is moran unless given.",
        metavar="INDEX",
        choices=(*GUIDES, FOR_VARIANCE),
    )
    iterations: int | None = declare("int", "For gms, the most iterations.", metavar="N", least=0)
    target: float | None = declare("float", "For gms, a score to stop at.", metavar="SCORE")
    history: list[Any] | None = declare(
        "list",
        "For gms, a list that receives the edits that led to the best design.",
        python_only=True,
    )
    solver: str = declare(
        '{"transport", "expanded"}',
        "How the balanced clusters are found. expanded is the paper's slower way.",
        default="transport",
        choices=SOLVERS,
    )
    progress: Progress = declare(
        "bool or callable",
        "Whether to show a bar (by default, on a terminal), or a function of a step's name and its "
        "fraction done. If that returns False, the call ends with `GeonmssCancelled`.",
        python_only=True,
    )

    def __post_init__(self) -> None:
        validate(self)
        if self.allow_close and self.min_distance is None:
            raise GeonmssError(f"{option('allow_close')} needs {option('min_distance')} as well.")
        if self.target is not None and not is_number(self.target):
            raise GeonmssError(f"{option('target')} must be a number, not {self.target!r}.")
        if self.history is not None and not isinstance(self.history, list):
            raise GeonmssError("history must be a list, which the edits are added to.")
        # The annealer plans all its steps first, so a time limit does not bound its memory.
        stops_in_time = self.name == "gms" and self.time_limit is not None
        if (self.effort or 0) > _MOST_EFFORT and not stops_in_time:
            raise GeonmssError(
                f"{option('effort')} is a multiple of the usual search, and {self.effort:g} is too "
                f"much. Give at most {_MOST_EFFORT:,}; try 10."
            )
        for name in changed(self):
            if name not in ("method", "progress"):
                self._check_applies(name)

    @property
    def name(self) -> str:
        return self.method

    def _check_applies(self, name: str) -> None:
        value = getattr(self, name)
        if name == "balance_on":
            if self.name not in BALANCING and not (isinstance(value, list | tuple) and not value):
                raise GeonmssError(
                    f"Method {self.name!r} cannot take {option(name)}. Leave that out, or use the "
                    "default method or 'lcube'."
                )
            return
        if self.name in RIVALS:
            raise rival_refusal(self.name, name)
        takers = [method for method, own in CLUSTERED.items() if name in own]
        if name == "guide":
            if value == FOR_VARIANCE and self.name != "anneal":
                raise GeonmssError(f"{option(name, value)} is for the default method, 'anneal'.")
            takers = [method_guided_by(value)]
        if self.name not in takers:
            names = " or ".join(map(repr, takers))
            message = f"{option(name)} has no effect on method {self.name!r}. It is for {names}."
            if name == "min_distance":
                raise GeonmssError(message)
            note(message)


def method_guided_by(guide: object) -> str:
    return "anneal" if str(guide).lower() == FOR_VARIANCE else "gms"


def rival_refusal(method: str, name: str) -> GeonmssError:
    """The refusal of an option that only our own methods take."""
    return GeonmssError(
        f"Method {method!r} has no clusters and no search, so it cannot take {option(name)}. "
        "Leave that out, or use the default method."
    )


@dataclass(frozen=True, kw_only=True)
class Drawing:
    """What is added to a draw."""

    reserves: int = declare(
        "int",
        "How many ordered replacements to add for each site.",
        "They come from the site's own cluster, in proportion to their probabilities, and leave "
        "the base sites as they were.",
        default=0,
        metavar="K",
        least=0,
        most=1_000,
    )
    ordered: bool = declare(
        "bool",
        "Order the sites, so that any first few are a valid sample.",
        "The order is in `draw_order`.",
        default=False,
    )
    extra: int = declare(
        "int",
        "Add this many sites after the n, to use in order if money remains or many prove "
        "non-target.",
        "It implies `ordered`.",
        default=0,
        metavar="K",
        least=0,
        most=MOST_SITES,
    )
    panels: int | None = declare(
        "int",
        "Split the order into this many samples, for years or seasons.",
        "It implies `ordered`.",
        metavar="P",
        least=1,
        most=1_000,
    )

    def __post_init__(self) -> None:
        validate(self)


PROBABILITIES = Keywords("ProbabilityKeywords", Selection, only=["size", "probabilities"])
CLUSTERS = Keywords("ClusterKeywords", Selection, Method, only=[*PROBABILITIES.fields, "solver"])
DESIGN = Keywords("DesignKeywords", Selection, Method)
DRAW = Keywords("DrawKeywords", Drawing, only=["reserves"])
SELECT = Keywords(
    "SelectKeywords", Selection, Method, Drawing, without=["ordered", "extra", "panels"]
)
