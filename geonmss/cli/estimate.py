"""`geonmss estimate`: totals, means, shares and percentiles from what came back from the field."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from geonmss.cli.estimate_flags import AnalysisFlags, analysis_options, parsed
from geonmss.cli.estimate_table import holding_warnings, print_tables, table_option
from geonmss.cli.field_files import output_option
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
@click.option(
    "--interpolate/--no-interpolate",
    default=None,
    help="Whether percentiles may lie between the sampled values, as spsurvey's do. By default "
    "they may, except for counts and scores.",
)
@click.option("--per", metavar="COLUMN", help="Also estimate each total's ratio to this column's.")
@click.option("--differences", is_flag=True, help="With --by: also compare each pair of groups.")
@output_option(
    "--weights",
    "weights",
    (".csv", ".xlsx", ".gpkg"),
    "Save the sites that count, with the weights and strata that were used.",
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
    interpolate: bool | None,
    per: str | None,
    differences: bool,
    weights: Path | None,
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
      geonmss estimate sheet.csv carbon --values-per ha --by owner --differences
    """
    from geonmss.io.outputs import check_outputs

    if differences and flags.options.by is None:
        raise click.UsageError("--differences compares groups. Name their column with --by.")
    plots = _plot_paths(plot, columns)
    outputs = [output, joined, weights, *plots.values()]
    check_outputs(outputs, inputs=[sheet, *flags.inputs], overwrite=overwrite)
    from geonmss.core.estimation.columns import estimate_columns
    from geonmss.core.estimation.final_weights import weights_of_columns
    from geonmss.io.atomic import all_or_none
    from geonmss.workflows.analysis.estimates import holds_design, save_estimates, save_joined

    with holding_warnings() as held:
        sites, options = flags.open(sheet, [*columns, *([] if per is None else [per])])
        found = estimate_columns(sites, columns, options, per=per)
        tables: list[tuple[str, pd.DataFrame]] = []
        curves = {}
        for one in found:
            own, plain = [one.table, one.ratio], one.without_covariates()
            if differences:
                own.append(one.differences())
            if percentiles or at:
                own.append(plain.distribution(percentiles, at, interpolate))
            if plots:
                curves[plots[one.column]] = plain.distribution(percentiles, "all", interpolate)
            tables += [(one.column, table) for table in own if table is not None]
        with all_or_none():
            save_estimates(output, tables, options.by, curves)
            if joined is not None:
                save_joined(joined, sites)
            if weights is not None:
                used = weights_of_columns([one.analysis for one in found], sites)
                save_joined(weights, used, "weights")
        click.echo(tables[0][1].attrs["summary"])
        print_tables(tables, options.by, held)
    if schema.UNIT_SIZE in sites.columns and any(
        one.holds_numbers and one.table.attrs["values_per"] is None for one in found
    ):
        click.echo(
            "Totals are over the area or length. Numbers are read as per m² or per m, unless their "
            "unit or --values-per says otherwise."
        )
    if options.design is None and options.variance is None and holds_design(sheet):
        click.echo(
            f"These intervals do not use the design that was saved with {sheet.name}. For those of "
            f"the report, add --design {sheet}"
        )
    for path in filter(None, outputs):
        click.echo(f"Wrote {path}.")


def _plot_paths(plot: Path | None, columns: tuple[str, ...]) -> dict[str, Path]:
    """Several columns get a file each: plot_zinc.png."""
    from geonmss.io.formats import side_file

    if plot is None:
        return {}
    return {name: plot if len(columns) == 1 else side_file(plot, name) for name in columns}
