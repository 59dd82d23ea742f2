"""A report's section on the day trips, and the command that schedules them again.

A base may be someone's home, so the report gives neither its name nor its position.
"""

import re

from geonmss.options.flag_values import several
from geonmss.report.commands import REDRAWN, ShortPaths
from geonmss.report.page import Html, command, element, paragraph, table
from geonmss.scheduling.bases import is_typed
from geonmss.survey.record import IN_MEMORY
from geonmss.survey.schedule import crew_table, schedule_command, schedule_sentences
from geonmss.survey.survey import Survey


def schedule_section(survey: Survey) -> list[Html]:
    if survey.routes is None:
        return []
    schedule = survey.record["schedule"]
    how = (
        f"The trips were planned on {schedule['date']} with PyVRP (Wouda, Lan and Kool, 2024). "
        "These are planned times, and not a record of the fieldwork. A schedule changes no site "
        "and no probability, but its first days are not a sample."
    )
    return [
        element("h2", "Days in the field"),
        paragraph(*schedule_sentences(schedule), *schedule["notes"]),
        table(crew_table(survey.routes, schedule["options"]["minutes_per_site"])),
        paragraph(how),
    ]


def schedule_commands(survey: Survey, saved: str, paths: ShortPaths) -> list[Html]:
    """The command that follows the draw's. `saved` is the name of the survey's file."""
    if survey.routes is None:
        return []
    schedule = survey.record["schedule"]
    options, files = paths(schedule["options"]), schedule["inputs"]
    how = f"With geonmss {schedule['version']}, this gives those sites the same schedule"
    is_reused = any(one["role"] == "survey" for one in files)
    if is_reused or any(one == IN_MEMORY or is_typed(one) for one in options["base"]):
        options["base"] = saved
        files = [one for one in files if one["role"] not in ("base", "survey")]
        how += ", from the bases that the saved survey holds"
    if schedule["visited"]:
        results = [paths(name) for name in schedule["results"]] or ["table 1"]
        options["results"] = [re.sub(r"^table (\d+).*", r"TABLE\1.csv", name) for name in results]
        options |= schedule.get("reading", {})
        how += ", if the results that had come back are read as they were then"
    source = REDRAWN if survey.record.get("command") else saved
    text = schedule_command(options | {"rng": schedule["seed"]}, source, "rescheduled.gpkg")
    rows = [(file["name"].strip("<>"), file["sha256"]) for file in files]
    checksums = [table([["Input", "SHA-256"], *rows], labels=2)] if rows else []
    return [paragraph(f"{how}:"), command(text), *checksums]


def schedule_paths(survey: Survey) -> list[str]:
    """The files that the schedule was made from, as they were typed."""
    schedule = survey.record.get("schedule", {"options": {}, "results": []})
    given = [several(schedule["options"].get(name)) for name in ("base", "roads", "travel_time")]
    return [path for some in (*given, schedule["results"]) for path in some]
