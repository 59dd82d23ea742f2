"""The options of day trips: the working day, and how crews travel."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Union

from geonmss.errors import GeonmssError, option
from geonmss.options.declare import (
    Keywords,
    changed,
    declare,
    is_number,
    pick,
    require_at_most,
    validate,
)
from geonmss.options.paths import FilePath
from geonmss.progress import Progress

if TYPE_CHECKING:
    import geopandas as gpd
    import shapely

Bases = Union["gpd.GeoDataFrame", "shapely.Point", FilePath, Sequence[Any], Mapping[Any, Any]]

WALKING_SPEED, TOP_SPEED = 4, 1000  # km/h


def _number_or_name(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


@dataclass(frozen=True, kw_only=True, eq=False)
class DayTrips:
    hours: float = declare(
        "float",
        "The length of a day, from leaving the base to coming back.",
        default=8,
        metavar="H",
    )
    minutes_per_site: float = declare(
        "float",
        "The time spent at each site, with any walk along its transect or between its subplots.",
        default=30,
        metavar="MINUTES",
        least=0,
    )
    crews: int = declare(
        "int", "How many crews share the days.", default=1, metavar="K", least=1, most=100
    )
    speed: float | None = declare(
        "float",
        "Kilometres an hour in a straight line across country, or off the roads. By default 4.",
        metavar="KM/H",
    )
    roads: gpd.GeoDataFrame | str | os.PathLike[str] | None = declare(
        "GeoDataFrame or path",
        "Lines to drive along, in either direction. A crew walks from the nearest point on them.",
        "Roads meet where they share a vertex, or where one ends within 10 m of another. Lines "
        "that merely cross are a bridge. Roads that are not joined to a base's are not used.",
        metavar="FILE",
    )
    road_speed: float | str | None = declare(
        "float or str",
        "Kilometres an hour on the roads: one number, or their column. By default the column "
        "'speed'.",
        metavar="KM/H|COLUMN",
        parse=_number_or_name,
    )
    travel_time: str | os.PathLike[str] | None = declare(
        "str or Path",
        "A raster of the minutes that one kilometre takes in each cell, such as 15 on foot. Its "
        "empty cells are barriers.",
        "Settings may follow its path, as in ``pace.tif:nodata=0``.",
        metavar="RASTER",
    )

    def __post_init__(self) -> None:
        validate(self)
        _require_positive("hours", self.hours, 24)
        if self.speed is not None:
            _require_positive("speed", self.speed, TOP_SPEED)
        if self.road_speed is not None and not isinstance(self.road_speed, str):
            _require_positive("road_speed", self.road_speed, TOP_SPEED)
        if self.minutes_per_site >= 60 * self.hours:
            raise GeonmssError(
                f"{option('minutes_per_site', self.minutes_per_site)} leaves no time to travel in "
                f"a day of {self.hours:g} hours. Lower it, or raise {option('hours')}."
            )
        for other in ("roads", "speed"):
            if self.travel_time is not None and getattr(self, other) is not None:
                raise GeonmssError(
                    f"{option('travel_time')} gives the speed everywhere, so it cannot go with "
                    f"{option(other)}. Leave one of them out."
                )
        if self.road_speed is not None and self.roads is None:
            raise GeonmssError(
                f"{option('road_speed')} needs {option('roads')}. For straight lines, give "
                f"{option('speed')}."
            )


def _require_positive(name: str, value: Any, most: int) -> None:
    if not is_number(value, 0) or not value:
        raise GeonmssError(f"{option(name)} must be a number above 0, not {value!r}.")
    require_at_most(name, value, most)


@dataclass(frozen=True, kw_only=True, eq=False)
class TripSearch:
    effort: float = declare(
        "float",
        "The work of the search for short trips, as a multiple of the usual amount.",
        default=1,
        metavar="TIMES",
        least=0,
        most=1000,
    )
    progress: Progress = declare(
        "bool or callable",
        "Whether to show a bar, or a function to tell, as for `make_survey`.",
        python_only=True,
    )

    def __post_init__(self) -> None:
        validate(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class PlannedDays:
    base: Bases | None = declare(
        "GeoDataFrame, path or coordinates",
        "Show the days that each n takes from this base: a point layer, or coordinates.",
        "It and the other options of travel are as for `schedule_visits`.",
        metavar="FILE|X,Y",
        repeats=True,
    )
    days: int | None = declare(
        "int",
        "With a base, the days that each crew has. Shows the most sites that fit in them.",
        metavar="D",
        least=1,
    )

    def __post_init__(self) -> None:
        validate(self)


def require_base(options: Mapping[str, Any]) -> None:
    """Refuse a plan's options of travel if there is no base to travel from."""
    given = changed(pick(DayTrips, options), pick(PlannedDays, options))
    if given and "base" not in given:
        raise GeonmssError(f"{option(min(given))} needs the {option('base')} that days start from.")


SCHEDULE = Keywords("ScheduleKeywords", DayTrips, TripSearch)
