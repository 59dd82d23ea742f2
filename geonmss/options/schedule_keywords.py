"""Written by `python -m geonmss.options` from schedule.py. Do not edit."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    import os

    import geopandas as gpd

    from geonmss.progress import Progress


class ScheduleKeywords(TypedDict, total=False):
    hours: float
    minutes_per_site: float
    crews: int
    speed: float | None
    roads: gpd.GeoDataFrame | str | os.PathLike[str] | None
    road_speed: float | str | None
    travel_time: str | os.PathLike[str] | None
    effort: float
    progress: Progress
