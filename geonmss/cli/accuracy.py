"""`geonmss accuracy`: check a classified map against what was found at the sites."""

from pathlib import Path
from typing import TypedDict

import click

from geonmss.cli.estimate_table import print_tables, table_option
from geonmss.cli.results import AnalysisFlags, analysis_options
from geonmss.core.layers import schema
from geonmss.core.reader.options import Missing, Panels, Statuses
from geonmss.text_table import aligned


class _Reading(TypedDict):
    status: str | None
    statuses: Statuses | None
    weight: str | None
    strata: str | None
    missing: Missing | None
    panels: Panels | None


@click.command("accuracy", short_help="Estimate a classified map's accuracy and true areas.")
@click.argument("sheet", type=click.Path(path_type=Path))
@click.argument("mapped")
@click.argument("observed")
@click.option("--by", metavar="COLUMN", help="Estimate for each value of a column separately.")
@table_option
@analysis_options
def command(
    *,
    sheet: Path,
    mapped: str,
    observed: str,
    by: str | None,
    output: Path | None,
    overwrite: bool,
    flags: AnalysisFlags,
) -> None:
    """Estimate a classified map's accuracy, and each class's true area.

    SHEET is the saved survey, with its --results, or a filled-in field sheet. MAPPED and OBSERVED
    are the columns of the map's class and of the class that was found. A sample that was not
    spread gets the stratified random variance.

    \b
    Example:
      geonmss accuracy survey.gpkg landcover found --results checks.xlsx
    """
    from geonmss.io.outputs import check_outputs

    if flags.sheet.below_limit is not None:
        raise click.UsageError("--below-limit is for numbers, and these columns hold classes.")
    check_outputs([output], inputs=[sheet, *flags.inputs], overwrite=overwrite)
    from geonmss.core.estimation.accuracy import error_matrix, estimate_accuracy
    from geonmss.workflows.analysis.estimates import save_estimates

    sites, design, given = flags.open(sheet)
    reading = _Reading(
        status=given["status"],
        statuses=given["statuses"],
        weight=given["weight"],
        strata=given["strata"],
        missing=given["missing"],
        panels=given["panels"],
    )
    table = estimate_accuracy(
        sites,
        mapped,
        observed,
        by=by,
        design=design,
        variance=flags.variance,
        confidence=flags.confidence,
        **reading,
    )
    matrix = error_matrix(sites, mapped, observed, **reading)
    save_estimates(output, [(observed, table)], by, {})

    click.echo(table.attrs["summary"])
    rows = [[str(name), *(f"{share:.4f}" for share in row)] for name, row in matrix.iterrows()]
    click.echo(f"\nShares of the whole, with {mapped} down and {observed} across:\n")
    click.echo(aligned([["", *map(str, matrix.columns)], *rows], 1))
    print_tables([(observed, table)], flags.confidence, by)
    unit = (
        "are areas in m², or lengths in m" if schema.UNIT_SIZE in sites.columns else "count units"
    )
    click.echo(
        f"Totals {unit if flags.sheet.weight is None else 'are in the unit of the weights'}."
    )
    if output is not None:
        click.echo(f"Wrote {output}.")
