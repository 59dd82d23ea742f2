"""The options that decide the inclusion probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd

from geonmss.core.design.probabilities import whole_number
from geonmss.errors import GeonmssError, option, require_choice

ALLOCATIONS = ("proportional", "equal", "optimal")
# A column, or a number for each stratum.
ByStratum = str | Mapping[Any, float]

_NEEDS = {"rates": "rate_by", "rate_by": "rates"} | dict.fromkeys(
    ("quantiles", "breaks", "min_per_stratum"), "strata"
)
_EXCLUSIVE = (
    ("quantiles", "breaks"),
    *(("probabilities", other) for other in ("rates", "std_dev", "costs", "min_per_stratum")),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """`build_design` describes each field. Those that contradict each other are refused here."""

    size: str | None = None
    probabilities: str | None = None
    rate_by: str | None = None
    rates: Mapping[Any, float] | None = None
    strata: str | Sequence[str] | None = None
    quantiles: int | None = None
    breaks: Sequence[float] | None = None
    allocation: str = "proportional"
    std_dev: ByStratum | None = None
    costs: ByStratum | None = None
    min_per_stratum: int | None = None
    legacy: str | gpd.GeoDataFrame | None = None
    pool: bool = False
    # The shapes behind the frame, which show whether a pooled site is still in it.
    study_area: gpd.GeoDataFrame | None = None
    excluded_ground: gpd.GeoDataFrame | None = None

    def __post_init__(self) -> None:
        require_choice("allocation", self.allocation, ALLOCATIONS)
        given = {name for name, value in vars(self).items() if value is not None}
        if not self.strata_columns:
            given.discard("strata")
        for name, needed in _NEEDS.items():
            if name in given and needed not in given:
                raise GeonmssError(f"{option(name)} needs {option(needed)} as well.")
        for one, other in _EXCLUSIVE:
            if {one, other} <= given:
                raise GeonmssError(f"Give {option(one)} or {option(other)}, not both.")
        for name in sorted(given & {"quantiles", "min_per_stratum"}):
            whole_number(getattr(self, name), name)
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
    def frame_strata(self) -> list[str]:
        """The columns whose every value should have candidates of its own."""
        names = [] if self.has_classes else self.strata_columns
        return names if self.rate_by is None or self.rate_by in names else [*names, self.rate_by]

    @property
    def needed_columns(self) -> list[str]:
        """The other columns that every unit needs a value in."""
        names = self.strata_columns if self.has_classes else []
        return names + [name for name in (self.std_dev, self.costs) if isinstance(name, str)]

    def without_allocation(self) -> "Selection":
        """The same, for an n that is already shared among the strata."""
        return replace(self, allocation="proportional", std_dev=None, costs=None)
