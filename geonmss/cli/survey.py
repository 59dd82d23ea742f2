"""What `geonmss sample` and `geonmss draw` share: the flags of a draw, and saving its result."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from geonmss.cli.field_files import field_options
from geonmss.cli.options import combined, overwrite_option, progress_hook
from geonmss.core.layers import schema
from geonmss.progress import announce
from geonmss.workflows.measure_text import measure_from_words

if TYPE_CHECKING:
    from geonmss.workflows.survey.files import SurveyFiles
    from geonmss.workflows.survey.survey import Survey

boundary_option = click.option(
    "--boundary", metavar="FILE", help="Polygons to clip the Voronoi cells to."
)
measure_option = click.option(
    "--measure",
    multiple=True,
    callback=lambda _, __, words: measure_from_words(words) or None,
    metavar="NAME=UNIT",
    help="What will be measured: depth=cm, pH, or condition=good,fair,poor. Repeat it. Write "
    "tree:dbh=cm for what is recorded several times at a site.",
)
drawing_options = combined(
    click.option(
        "--reserves",
        type=click.IntRange(min=0),
        metavar="K",
        help="Add K ordered replacements for each site.",
    ),
    click.option(
        "--ordered",
        is_flag=True,
        default=None,
        help="Order the sites, so that any first few are a valid sample.",
    ),
    click.option(
        "--panels",
        type=click.IntRange(min=1),
        metavar="P",
        help="Split the order into P samples, for years or crews.",
    ),
)
output_options = combined(
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Save the survey: its sites, design and record. GeoPackage (.gpkg) is best.",
    ),
    measure_option,
    field_options,
    overwrite_option,
)


def save_and_report(survey: Survey, files: SurveyFiles) -> None:
    from geonmss.workflows.survey.survey import save_survey

    summary = survey.summary()
    announce("Writing", progress_hook())
    written = save_survey(survey, files)
    click.echo(f"{summary}\n")
    if not written:
        columns = [schema.SITE_ID, schema.UNIT_ID, schema.INCL_PROB, schema.LON, schema.LAT]
        click.echo(survey.sites[columns].dropna(axis=1).to_string(index=False, max_rows=40))
        click.echo("Nothing was saved. Add -o survey.gpkg and the seed above.")
        return
    click.echo(f"Wrote {', '.join(map(str, written))}.")
    if not files.keeps_design:
        click.echo("The design was not saved. To keep it, add -o survey.gpkg and this seed.")
