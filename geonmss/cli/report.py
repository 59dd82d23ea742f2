"""`geonmss report`: a survey, and any results, as one page to hand in."""

from pathlib import Path

import click

from geonmss.cli.field_files import output_option
from geonmss.cli.options import overwrite_option
from geonmss.cli.results import AnalysisFlags, analysis_options
from geonmss.errors import GeonmssError, option

# Flags of the estimates that are for sheets from elsewhere. A saved survey knows all that itself.
_NOT_FOR_A_SURVEY = ("design", "weight", "strata", "layer", "crs", "x", "y")


@click.command("report", short_help="Write a survey up as one page to print.")
@click.argument("survey", type=click.Path(path_type=Path))
@click.argument("named", nargs=-1, metavar="[COLUMN]...")
@output_option("-o/--output", "output", (".html", ".htm"), "The report.  [default: report.html]")
@click.option("--title", metavar="TEXT", help="The report's heading.")
@click.option(
    "--column", "columns", metavar="COLUMN", multiple=True, help="Another way to name a COLUMN."
)
@click.option("--by", metavar="COLUMN", help="Estimate for each value of a column separately.")
@click.option("--categories", is_flag=True, help="Read numbers as codes, and give their shares.")
@click.option(
    "--covariates",
    metavar="COLUMN",
    multiple=True,
    help="A column of the design that predicts the measurement. May be repeated.",
)
@analysis_options
@overwrite_option
def command(
    *,
    survey: Path,
    named: tuple[str, ...],
    output: Path | None,
    title: str | None,
    columns: tuple[str, ...],
    by: str | None,
    categories: bool,
    covariates: tuple[str, ...],
    flags: AnalysisFlags,
    overwrite: bool,
) -> None:
    """Write a report of a survey, with its methods, map and any estimates.

    SURVEY is the output of 'sample' or 'draw'. The report is one HTML file; print it from a
    browser for a PDF. With --results it estimates each COLUMN, or else every returned measurement.

    \b
    Examples:
      geonmss report survey.gpkg -o report.html --title "Meuse, spring"
      geonmss report survey.gpkg zinc landuse --results crew.xlsx --results lab.csv
    """
    sheet, output = flags.sheet, output or Path("report.html")
    given = {"design": flags.design, "weight": sheet.weight, "strata": sheet.strata} | flags.reading
    for name in _NOT_FOR_A_SURVEY:
        if given[name] is not None:
            raise GeonmssError(f"A report takes that from the survey. Leave out {option(name)}.")
    from geonmss.workflows.report.write import write_report

    write_report(
        output,
        survey,
        results=flags.results,
        columns=[*named, *columns],
        title=title,
        by=by,
        categories=categories,
        covariates=covariates,
        variance=flags.variance,
        confidence=flags.confidence,
        status=sheet.status,
        statuses=sheet.statuses,
        missing=sheet.missing,
        below_limit=sheet.below_limit,
        panels=sheet.panels,
        encoding=flags.reading["encoding"],
        decimal=flags.reading["decimal"],
        overwrite=overwrite,
    )
    click.echo(f"Wrote {output}.")


for _flag in command.params:
    if isinstance(_flag, click.Option) and _flag.name in _NOT_FOR_A_SURVEY:
        _flag.hidden = True
