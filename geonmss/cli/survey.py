"""What `geonmss sample` and `geonmss draw` share: the flags of a draw, and saving its result."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import TYPE_CHECKING

import click

from geonmss.cli.field_files import field_options
from geonmss.cli.options import combined, flags, overwrite_option, progress_hook, with_flags
from geonmss.layers import schema
from geonmss.options.survey import SurveyOptions
from geonmss.progress import announce

if TYPE_CHECKING:
    from geonmss.survey.files import SurveyFiles
    from geonmss.survey.survey import Survey

measure_option = flags(SurveyOptions, only=["measure"])
output_options = combined(
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Save the survey: its sites, design and record. GeoPackage (.gpkg) is best.",
    ),
    field_options,
    overwrite_option,
)


def save_and_report(survey: Survey, files: SurveyFiles) -> None:
    from geonmss.survey.survey import save_survey

    announce("Writing", progress_hook())
    # Scoring the sample and clipping its cells are both compiled code, so they can share the cores.
    with ThreadPoolExecutor(1) as beside:
        summary = beside.submit(copy_context().run, survey.summary)
        written = save_survey(survey, files)
    # Only the frame's line names an option. The others hold the user's own names, unquoted.
    frame, newline, rest = summary.result().partition("\n")
    click.echo(f"{with_flags(frame)}{newline}{rest}\n")
    if not written:
        columns = [schema.SITE_ID, schema.UNIT_ID, schema.INCL_PROB, schema.LON, schema.LAT]
        click.echo(survey.sites[columns].dropna(axis=1).to_string(index=False, max_rows=40))
        click.echo("Nothing was saved. Add -o survey.gpkg and the seed above.")
        return
    click.echo(f"Wrote {', '.join(map(str, written))}.")
    if not files.keeps_design:
        click.echo("The design was not saved. To keep it, add -o survey.gpkg and this seed.")
