"""`geonmss schedule`: day trips for a saved survey."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from geonmss.cli.options import flags, progress_hook, with_flags
from geonmss.cli.survey import output_options
from geonmss.errors import noting_warnings, warn
from geonmss.options.declare import changed, pick
from geonmss.options.field_files import FieldFiles
from geonmss.options.results import ReadOptions
from geonmss.options.schedule import SCHEDULE, DayTrips
from geonmss.progress import announce


@click.command("schedule", short_help="Share the sites among crews and days.")
@click.argument("path", metavar="SURVEY", type=click.Path(path_type=Path))
@click.option(
    "--base",
    multiple=True,
    required=True,
    metavar="FILE|X,Y",
    help="Where days start and end: a point layer, or coordinates in the sites' CRS or as "
    "longitude,latitude. Camp=X,Y names one. May be repeated.",
)
@flags(SCHEDULE)
@click.option(
    "--seed", type=click.IntRange(min=0), help="The search's seed. By default the survey's own."
)
@output_options
@flags(ReadOptions, into="reading")
def command(
    path: Path,
    base: tuple[str, ...],
    reading: ReadOptions,
    seed: int | None,
    output: Path | None,
    field: FieldFiles,
    overwrite: bool,
    **options: Any,
) -> None:
    """Share the sites among crews and days, in trips that start and end at a base.

    SURVEY is a file from 'geonmss sample'. Its sample does not change. The sites get a crew, a day
    and a visit, and the layer routes has each leg. The field files follow the schedule. With
    --results, only the sites and reserves that are still due are scheduled. The first days of a
    schedule are not a sample, so finish them all.

    \b
    Examples:
      geonmss schedule survey.gpkg --base 5.73,50.97 --crews 2 -o days.gpkg --map days.html
      geonmss schedule survey.gpkg --base camps.gpkg --roads roads.gpkg --road-speed 40
      geonmss schedule days.gpkg --base camps.gpkg --results week1.xlsx -o week2.gpkg
    """
    from geonmss.results.account import NOTHING_BACK
    from geonmss.results.add import add_results
    from geonmss.scheduling.schedule import schedule_visits, travel_inputs
    from geonmss.survey.files import SurveyFiles
    from geonmss.survey.record import Input, plain
    from geonmss.survey.schedule import schedule_summary
    from geonmss.survey.survey import open_survey, save_survey

    files, inputs = SurveyFiles(output, field, overwrite), [Input("survey", path)]
    files.check([*inputs, *travel_inputs(base, pick(DayTrips, options))])
    survey = replace(open_survey(path), _inputs=inputs)
    joining = {name: value for name, value in changed(reading).items() if name != "results"}
    if reading.tables or joining:
        with noting_warnings(quiet=True) as cautions:
            survey = add_results(survey, *reading.tables, **joining)
        # That some sites are still to visit is the very reason for a schedule.
        for text in (text for text in cautions if not text.startswith(NOTHING_BACK)):
            warn(text)
    survey = schedule_visits(survey, base, rng=seed, progress=progress_hook(), **options)
    schedule = survey.record["schedule"] | {"reading": plain(joining)}
    survey = replace(survey, record={**survey.record, "schedule": schedule})
    announce("Writing", progress_hook())
    written = save_survey(survey, files)
    click.echo(f"{with_flags(schedule_summary(schedule, survey.routes))}\n")
    if written:
        click.echo(f"Wrote {', '.join(map(str, written))}.")
    if not files.keeps_design:
        click.echo("The schedule was not saved. To keep it, add -o scheduled.gpkg.")
