"""The options that decide the inclusion probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd

from geonmss.errors import require_choice

ALLOCATIONS = ("proportional", "equal", "optimal")
# A column, or a number for each stratum.
ByStratum = str | Mapping[Any, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """`build_design` describes each field."""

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

    def __post_init__(self) -> None:
        require_choice("allocation", self.allocation, ALLOCATIONS)
