"""`geonmss estimate`: totals, means, shares and percentiles from what came back from the field."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from geonmss.cli.estimate_table import print_tables, table_option
from geonmss.cli.field_files import output_option
from geonmss.cli.estimate_flags import AnalysisFlags, analysis_options, parsed
from geonmss.core.layers import schema
from geonmss.flag_values import fraction, listed_values

if TYPE_CHECKING:
    import pandas as pd


@click.command("estimate", short_help="Estimate totals, means, shares and percentiles.")
@click.argument("sheet", type=click.Path(path_type=Path))
@click.argument("columns", nargs=-1, required=True, metavar="COLUMN...")
@click.option(
    "--percentiles",
    metavar="FRACTIONS",
    multiple=True,
    callback=parsed(lambda given: listed_values(given, fraction)),
    help="Also estimate these percentiles, such as 0.5,0.9.",
)
@click.option(
    "--at",
    metavar="VALUES",
    multiple=True,
    callback=parsed(lambda given: "all" if given == ("all",) else listed_values(given)),
    help="Also estimate the share at or below each value; 'all' gives the whole curve.",
)
@output_option("--plot", "plot", (".png", ".pdf", ".svg"), "Draw the cumulative distribution.")
@output_option(
    "--joined", "joined", (".gpkg",), "Save the sites with their results, to map or to revisit."
)
@table_option
@analysis_options("estimate")
def command(
    *,
    sheet: Path,
    columns: tuple[str, ...],
    percentiles: list[float] | None,
    at: list[float] | Literal["all"] | None,
    plot: Path | None,
    joined: Path | None,
    output: Path | None,
    overwrite: bool,
    flags: AnalysisFlags,
) -> None:
    """Estimate totals, means, shares and percentiles from the field's results.

    SHEET is the saved survey, with its --results, or a filled-in field sheet with every row kept.
    Each COLUMN is a measurement: numbers give a total and a mean, and text gives each category's
    share. A site's status is sampled, non-target or inaccessible.

    \b
    Examples:
      geonmss estimate survey.gpkg zinc --results crew.xlsx --results lab.csv
      geonmss estimate sheet.csv zinc landuse --by soil --design survey.gpkg
    """
    from geonmss.io.outputs import check_outputs

    plots = _plot_paths(plot, columns)
    outputs = [output, joined, *plots.values()]
    check_outputs(outputs, inputs=[sheet, *flags.inputs], overwrite=overwrite)
    from geonmss.core.estimation.analysis import analyse
    from geonmss.core.estimation.distribution import distribution_table
    from geonmss.core.estimation.estimate import estimate_table
    from geonmss.io.atomic import all_or_none
    from geonmss.workflows.analysis.estimates import save_estimates, save_joined

    sites, options = flags.open(sheet)
    by = options.by
    tables: list[tuple[str, pd.DataFrame]] = []
    curves = {}
    for name in dict.fromkeys(columns):
        analysis = analyse(sites, name, options)
        tables.append((name, estimate_table(analysis)))
        plain = replace(analysis, predictors=None, regression=None)
        if percentiles or at:
            tables.append((name, distribution_table(plain, percentiles, at)))
        if plots:
            curves[plots[name]] = distribution_table(plain, percentiles, "all")
    with all_or_none():
        save_estimates(output, tables, by, curves)
        if joined is not None:
            save_joined(joined, sites)

    click.echo(tables[0][1].attrs["summary"])
    print_tables(tables, options.confidence, by)
    if schema.UNIT_SIZE in sites.columns:
        click.echo("Totals are over the area or length. Numbers are read as per m² or per m.")
    for path in filter(None, outputs):
        click.echo(f"Wrote {path}.")


def _plot_paths(plot: Path | None, columns: tuple[str, ...]) -> dict[str, Path]:
    """Several columns get a file each: plot_zinc.png."""
    from geonmss.io.formats import side_file

    if plot is None:
        return {}
    return {name: plot if len(columns) == 1 else side_file(plot, name) for name in columns}
