"""Written by `python -m geonmss.options` from evaluation.py. Do not edit."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    import os
    from collections.abc import Mapping, Sequence
    from typing import Any

    import geopandas as gpd
    import pandas as pd

    from geonmss import Survey
    from geonmss.options.design import (
        ByStratum,
        Columns,
    )
    from geonmss.options.evaluation import (
        Guess,
    )
    from geonmss.options.paths import FilePath
    from geonmss.options.schedule import (
        Bases,
    )
    from geonmss.progress import Progress


class ProbabilityKeywords(TypedDict, total=False):
    size: str | None
    probabilities: str | None


class IndexKeywords(TypedDict, total=False):
    indices: str | Sequence[str] | None
    moran_weights: str
    kernel: str
    bandwidth: float | None


class SpreadKeywords(TypedDict, total=False):
    size: str | None
    probabilities: str | None
    indices: str | Sequence[str] | None
    moran_weights: str
    kernel: str
    bandwidth: float | None


class DisparityKeywords(TypedDict, total=False):
    size: str | None
    probabilities: str | None
    kernel: str
    bandwidth: float | None


class CompareKeywords(TypedDict, total=False):
    methods: str | Sequence[str] | None
    column: str | None
    draws: int
    designs: int
    n_jobs: int | None
    indices: str | Sequence[str] | None
    moran_weights: str
    kernel: str
    bandwidth: float | None
    size: str | None
    probabilities: str | None
    rate_by: str | None
    rates: Mapping[Any, float] | None
    strata: Columns | None
    quantiles: int | None
    breaks: Sequence[float] | None
    allocation: str
    std_dev: ByStratum | None
    costs: ByStratum | None
    min_per_stratum: int | None
    legacy: FilePath | gpd.GeoDataFrame | Survey | None
    pool: bool
    min_distance: float | None
    allow_close: bool
    balance_on: Columns | None
    effort: float | None
    time_limit: float | None
    zones: int
    zone_order: str | None
    unit_order: str | None
    guide: str | None
    iterations: int | None
    target: float | None
    solver: str
    progress: Progress


class PlanKeywords(TypedDict, total=False):
    margin: float
    absolute: bool
    confidence: float
    alternative: str
    assurance: float | None
    statistic: str | None
    values_per: str | None
    category: Any
    pilot: Survey | pd.DataFrame | FilePath | None
    mean: Guess | None
    sd: Guess | None
    share: Guess | None
    accuracies: Guess | None
    change: float | None
    power: float
    revisited: float
    site_sd: Guess | None
    second_visit: Survey | pd.DataFrame | FilePath | None
    more: bool
    size: str | None
    rate_by: str | None
    rates: Mapping[Any, float] | None
    strata: Columns | None
    quantiles: int | None
    breaks: Sequence[float] | None
    allocation: str
    std_dev: ByStratum | None
    costs: ByStratum | None
    min_per_stratum: int | None
    balance_on: Columns | None
    progress: Progress
    base: Bases | None
    days: int | None
    hours: float
    minutes_per_site: float
    crews: int
    speed: float | None
    roads: gpd.GeoDataFrame | str | os.PathLike[str] | None
    road_speed: float | str | None
    travel_time: str | os.PathLike[str] | None
