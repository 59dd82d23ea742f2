"""Day trips from a table of travel times, by PyVRP, and their sharing among crews."""

import warnings
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError
from geonmss.options.schedule import DayTrips
from geonmss.scheduling.network import Report

MOST_SITES = 2_000
# One more day must save this share of a day in travel.
_COST_OF_A_DAY = 0.05
_SPARE_DAYS, _FIRST_ITERATIONS = 3, 5


class Trip(NamedTuple):
    """A base and the sites of one day in their order, as rows of the table of times."""

    base: int
    stops: list[int]


def usual_iterations(sites: int) -> int:
    return min(50 * sites, 5_000 + 5 * sites)


def find_trips(
    minutes: Floats, bases: int, day: DayTrips, iterations: int, seed: int, report: Report
) -> list[Trip]:
    """Short trips to every site that a day is enough for. The bases are the first rows."""
    # PyVRP is quickest with lengths alone. So each leg takes in half the time at its two ends.
    stay = np.where(np.arange(len(minutes)) < bases, 0, day.minutes_per_site / 2)
    length = np.minimum(np.maximum(minutes, minutes.T) + stay + stay[:, None], 120 * day.hours)
    seconds, limit = np.ceil(60 * length - 1e-6).astype(np.int64), int(3600 * day.hours + 1e-6)
    np.fill_diagonal(seconds, 0)
    rows = np.flatnonzero(2 * seconds[:bases].min(axis=0) <= limit)
    if len(rows) == bases:
        return []
    seconds = seconds[np.ix_(rows, rows)]
    # The search only ever trades its best trips for better ones that fit, so it starts from a fit.
    home = seconds[:bases].argmin(axis=0).tolist()
    trips = [Trip(home[site], [site]) for site in range(bases, len(rows))]
    trips = _improved(trips, seconds, bases, limit, _FIRST_ITERATIONS, seed, lambda _: None)
    trips = _improved(trips, seconds, bases, limit, iterations, seed, report)
    return [Trip(trip.base, rows[trip.stops].tolist()) for trip in trips]


def _improved(
    trips: list[Trip],
    seconds: Any,
    bases: int,
    limit: int,
    iterations: int,
    seed: int,
    report: Report,
) -> list[Trip]:
    """Search from these trips. It is slowed by unused days, so it has only a few to spare."""
    try:
        import pyvrp
    except ModuleNotFoundError:
        raise GeonmssError(
            "Day trips need PyVRP, which has no ready build for Intel Macs. 'pip install pyvrp' "
            "compiles it."
        ) from None
    days = np.bincount([trip.base for trip in trips], minlength=bases) + _SPARE_DAYS
    fleet = [
        pyvrp.VehicleType(
            int(days[base]),
            start_depot=base,
            end_depot=base,
            fixed_cost=int(_COST_OF_A_DAY * limit),
            max_distance=limit,
        )
        for base in range(bases)
    ]
    data = pyvrp.ProblemData(
        locations=[pyvrp.Location(0, 0)] * len(seconds),
        clients=[pyvrp.Client(row) for row in range(bases, len(seconds))],
        depots=[pyvrp.Depot(row) for row in range(bases)],
        vehicle_types=fleet,
        distance_matrices=[seconds],
        duration_matrices=[np.zeros_like(seconds)],
    )
    routes = [pyvrp.Route(data, [row - bases for row in stops], base) for base, stops in trips]
    counter = count()

    def stop(best_cost: int) -> bool:
        report((done := next(counter)) / max(iterations, 1))
        return done >= iterations

    # The library's own settings are for searches that are a hundred times as long.
    settings = pyvrp.SolveParams(
        ils=pyvrp.IteratedLocalSearchParams(history_length=1 + iterations // 60),
        penalty=pyvrp.PenaltyParams(solutions_between_updates=50),
        neighbourhood=pyvrp.search.NeighbourhoodParams(num_neighbours=20),
        operators=[pyvrp.search.Relocate1, pyvrp.search.Swap11, pyvrp.search.SwapTails],
    )
    with warnings.catch_warnings(action="ignore", category=pyvrp.exceptions.PenaltyBoundWarning):
        best = pyvrp.solve(
            data, stop, seed, False, params=settings, initial_solution=pyvrp.Solution(data, routes)
        ).best
    return [
        Trip(route.start_depot(), [bases + visit.idx for visit in route if visit.is_client()])
        for route in best.routes()
    ]


def shared_out(trips: list[Trip], xy: Floats, crews: int) -> list[list[Trip]]:
    """Each crew's trips. Their numbers differ by one at most, and each crew keeps to one side."""

    def bearing(trip: Trip) -> tuple[int, float]:
        east, north = xy[trip.stops].mean(axis=0) - xy[trip.base]
        return trip.base, np.arctan2(east, north) % (2 * np.pi)

    in_turn = sorted(trips, key=bearing)
    return [[in_turn[k] for k in own] for own in np.array_split(np.arange(len(trips)), crews)]
