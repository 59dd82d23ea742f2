"""The three ways to travel, as the search for trips sees them."""

from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from geonmss.engine.arrays import Floats, Ints
from geonmss.layers.crs import Plane
from geonmss.options.schedule import WALKING_SPEED, DayTrips
from geonmss.progress import Progress, announce
from geonmss.scheduling.network import Report
from geonmss.scheduling.roads import Roads, minutes_per_metre


class Travel(Protocol):
    """Travel between numbered places, of which the first are the bases."""

    def minutes(self, places: Ints, report: Report) -> Floats:
        """The time between each two of these places, which begin with all the bases."""

    def paths(self, legs: Ints, at_most: Floats, report: Report) -> list[tuple[Floats, float]]:
        """The vertices and the time of each leg between two places. `minutes` gave `at_most`."""


class StraightLines:
    def __init__(self, xy: Floats, speed: float) -> None:
        self._xy, self._pace = xy, minutes_per_metre(speed)

    def minutes(self, places: Ints, report: Report) -> Floats:
        return cdist(self._xy[places], self._xy[places]) * self._pace

    def paths(self, legs: Ints, at_most: Floats, report: Report) -> list[tuple[Floats, float]]:
        return [(ends, np.hypot(*(ends[0] - ends[1])) * self._pace) for ends in self._xy[legs]]


def open_travel(
    trips: DayTrips, plane: Plane, xy: Floats, bases: list[str], progress: Progress
) -> Travel:
    """Travel between the places at `xy`, of which the first are the bases with these names."""
    if trips.travel_time is not None:
        from geonmss.scheduling.raster import Surface

        return Surface(trips, plane, xy, bases, progress)
    if trips.roads is not None:
        announce("Reading the roads", progress)
        return Roads(trips, plane, xy, len(bases))
    return StraightLines(xy, trips.speed or WALKING_SPEED)
