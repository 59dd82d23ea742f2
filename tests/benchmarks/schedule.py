"""Day trips: `python -m tests.benchmarks.schedule quality`, or `speed`."""

import sys
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import shapely

import geonmss as gn
from geonmss.layers.locations import locate
from geonmss.options.declare import pick
from geonmss.options.schedule import DayTrips
from geonmss.scheduling.travel import open_travel
from tests.benchmarks.timing import best_time, peak_megabytes
from tests.regions import REGIONS, few_bridges, peninsula

DAY = {"hours": 8, "minutes_per_site": 20}


def route_cut_into_days(survey, options):
    """The hours of travel if the sheet's one route is followed until each day is full."""
    stops, day = locate(gn.field_sheet(survey.sites)), pick(DayTrips, options)
    xy = np.vstack([options["base"], stops.xy])
    travel = open_travel(day, stops.plane, xy, ["Base"], False)
    legs = np.array([(k - back, k) for k in range(1, len(xy)) for back in (k, 1)])
    paths = travel.paths(legs, np.full(len(legs), 60 * day.hours), lambda _: None)
    total = spent = home = 0
    for from_base, from_last in np.reshape([minutes for _, minutes in paths], (-1, 2)):
        if spent + from_last + day.minutes_per_site + from_base > 60 * day.hours:
            total, spent, from_last = total + home, 0, from_base
        total, spent, home = total + from_last, spent + from_last + day.minutes_per_site, from_base
    return (total + home) / 60


def quality(folder):
    print("region, n, seed: travel / cut route (0.85), / 20x search (1.02), plan's days, days")
    missed = 0
    for name, region in REGIONS.items():
        for seed, n in enumerate((80, 150, 300), 1):
            frame, options = region(np.random.default_rng(seed), folder)
            options |= DAY
            # The plan for this margin has a row for n.
            plan = gn.sample_size(frame, mean=1, sd=1, margin=2 / n**0.5, rng=seed, **options)
            n, planned = plan.loc[(plan["n"] - n).abs().idxmin(), ["n", "days"]]
            survey = gn.make_survey(frame, int(n), rng=seed)
            ours, longer = (
                gn.schedule_visits(survey, effort=effort, **options).record["schedule"]
                for effort in (1, 20)
            )
            saving = ours["travel_hours"] / route_cut_into_days(survey, options)
            gap = ours["travel_hours"] / longer["travel_hours"]
            is_met = saving <= 0.85 and gap <= 1.02 and abs(planned / ours["days"] - 1) <= 0.1
            missed += not is_met
            figures = f"{saving:.3f}, {gap:.3f}, {planned}, {ours['days']}"
            print(f"{name}, {n}, {seed}: {figures}{'' if is_met else '  MISSED'}", flush=True)
    return missed


def speed(folder):
    rng, missed = np.random.default_rng(1), 0
    cases = {
        "roads": few_bridges(rng, units=20_000, across=159),
        "raster": peninsula(rng, folder, units=20_000, across=2000),
    }
    print(f"{(shapely.get_num_points(cases['roads'][1]['roads'].geometry) - 1).sum():,} segments")
    for name, (frame, options) in cases.items():
        survey = gn.make_survey(frame, 300, rng=1)
        draw = best_time(lambda frame=frame: gn.make_survey(frame, 300, rng=1))
        began, given = process_time(), {"survey": survey, **options, **DAY}
        schedule = best_time(lambda given=given: gn.schedule_visits(**given), 1)
        missed += schedule > 10 * draw
        print(
            f"{name}: {schedule:.1f} s ({process_time() - began:.1f} of CPU) against {draw:.2f} s "
            f"to draw, {schedule / draw:.1f} times (at most 10)"
        )
    print(f"Peak memory: {peak_megabytes():,.0f} MB (under 1,500)")
    return missed + (peak_megabytes() > 1500)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        parts = [{"quality": quality, "speed": speed}[name] for name in sys.argv[1:]]
        sys.exit(bool(sum(part(Path(folder)) for part in parts or (quality, speed))))
