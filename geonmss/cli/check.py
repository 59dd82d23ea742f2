"""`geonmss check`: what has come back, what was made of it, and what is still to visit."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from geonmss.cli.estimate_flags import option_flag
from geonmss.cli.field_files import output_option
from geonmss.cli.inputs import file_options
from geonmss.cli.options import combined, overwrite_option
from geonmss.cli.reading import reading_options, result_files
from geonmss.core.reader.reading import ReadOptions
from geonmss.text_table import aligned

_SHARED = ("status", "statuses", "below_limit", "missing")


@click.command("check", short_help="Account for the results so far, and list what is left.")
@click.argument("survey", type=click.Path(path_type=Path))
@reading_options
@combined(*map(option_flag, _SHARED))
@output_option(
    "-o/--output", "output", (".gpkg", ".xlsx"), "Save the sites to visit, and the account."
)
@overwrite_option
@file_options
def command(
    *, survey: Path, reading: ReadOptions, output: Path | None, overwrite: bool, **given: Any
) -> None:
    """Account for every row and column that has come back, and list what is still to visit.

    SURVEY is the saved survey, with its --results, or a filled-in field sheet. The account says
    which rows were used, which were left out and why, and what each column was taken for. It lists
    odd values, sites that were recorded far from their place, and the sites and reserves to visit.
    What would stop an estimate is listed last, with the flag that settles it.

    \b
    Examples:
      geonmss check survey.gpkg --results crew.xlsx --results lab.csv
      geonmss check survey.gpkg --results trees.csv --repeats sum --absent 0 -o check.gpkg
    """
    from geonmss.io.outputs import check_outputs

    check_outputs([output], inputs=[survey, *result_files(reading)], overwrite=overwrite)
    from geonmss.core.field.account_text import account_sections
    from geonmss.io.read import read_result
    from geonmss.workflows.analysis.check import check_results, save_check

    shared = {name: given.pop(name) for name in _SHARED}
    reading = replace(reading, encoding=given["encoding"], decimal=given["decimal"], **shared)
    joined = check_results(read_result(survey, "sites", needs_geometry=False, **given), reading)
    if output is not None:
        save_check(output, joined)
    for heading, sentences, table in account_sections(joined.sites.attrs["account"]):
        lines = [*sentences, *(aligned(table, len(table[0])).splitlines() if table else ())]
        click.echo("\n".join([heading, *(f"  {line}".rstrip() for line in lines), ""]))
    if output is not None:
        click.echo(f"Wrote {output}.")
