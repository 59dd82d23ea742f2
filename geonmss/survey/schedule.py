"""A survey's schedule in words, and the command that makes it again."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from geonmss.errors import listed
from geonmss.layers import schema
from geonmss.options.flag_values import quoted
from geonmss.survey.record import IN_MEMORY, flags_text
from geonmss.text_table import aligned

NOT_A_SAMPLE = "The first days of a schedule are not a sample, so finish every day"


def schedule_sentences(schedule: Mapping[str, Any]) -> list[str]:
    """What was scheduled and how. They name no file and give no position."""
    options, bases = schedule["options"], schedule["bases"]
    left = " that were still to visit" if schedule["visited"] else ""
    start = "one base" if len(bases) == 1 else f"{len(bases)} bases"
    sentences = [
        f"Scheduled {schedule['sites']:,} site(s){left} in {schedule['trips']:,} day trip(s) from "
        f"{start}, with {schedule['travel_hours']:,.1f} hours and {schedule['km']:,.0f} km of "
        "travel.",
        f"A day has at most {options['hours']:g} hours, and a site takes "
        f"{options['minutes_per_site']:g} minutes.",
        f"Travel is {_travel(options)}.",
    ]
    if missed := schedule["out_of_reach"]:
        sentences.append(f"Out of reach in a day, and still in the sample: {listed(missed, 200)}.")
    return sentences


def _travel(options: Mapping[str, Any]) -> str:
    if "travel_time" in options:
        return "over a raster of travel times, whose empty cells are barriers"
    straight = f"in straight lines at {options['speed']:g} km/h"
    if "roads" not in options:
        return straight
    speed = options.get("road_speed", "speed")
    speed = f"the speeds in column {speed!r}" if isinstance(speed, str) else f"{speed:g} km/h"
    return f"by road at {speed}, and off the roads {straight}"


def crew_table(routes: pd.DataFrame, minutes_per_site: float) -> list[list[str]]:
    """A header, and each crew's days, sites and travel in each panel."""
    keys = [name for name in (schema.PANEL, schema.CREW) if name in routes.columns]
    rows = [["", "Days", "Sites", "Travel (h)", "km", "Longest day (h)"]]
    for names, legs in routes.groupby(keys):
        is_stop = legs[schema.VISIT].notna()
        days = (legs[schema.MINUTES] + minutes_per_site * is_stop).groupby(legs[schema.DAY]).sum()
        travel = f"{legs[schema.MINUTES].sum() / 60:,.1f}", f"{legs[schema.KM].sum():,.0f}"
        counts = f"{len(days):,}", f"{is_stop.sum():,}"
        label = ", ".join(f"{key} {name}" for key, name in zip(keys, names, strict=True))
        rows.append([label.capitalize(), *counts, *travel, f"{days.max() / 60:.1f}"])
    return rows


def schedule_summary(schedule: Mapping[str, Any], routes: pd.DataFrame) -> str:
    table = aligned(crew_table(routes, schedule["options"]["minutes_per_site"]), 1)
    advice = f"{NOT_A_SAMPLE}{' of a panel' if schema.PANEL in routes.columns else ''}."
    notes = [f"Note: {text}" for text in schedule["notes"]]
    return "\n".join([*schedule_sentences(schedule), *notes, "", table, "", advice])


def schedule_command(options: Mapping[str, Any], saved: str, output: str) -> str:
    """The command that schedules the survey in `saved`, or the call if it had layers in memory."""
    if IN_MEMORY not in repr(options):
        return f"geonmss schedule {quoted(saved)} {flags_text(options)} -o {output}"
    survey = f"gn.read_survey({saved!r})"
    if "results" in options:
        survey = f"gn.add_results({survey}, {options['results']!r})"
    words = ", ".join(f"{name}={value!r}" for name, value in options.items() if name != "results")
    call = f'gn.schedule_visits({survey}, {words}).save("{output}")'
    return call.replace(repr(IN_MEMORY), "LAYER")
