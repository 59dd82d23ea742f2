"""`geonmss estimate`: totals, means, shares and percentiles from what came back from the field."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from geonmss.cli.estimate_table import print_tables, table_option
from geonmss.cli.field_files import output_option
from geonmss.cli.results import AnalysisFlags, analysis_options, listed_numbers
from geonmss.core.layers import schema
from geonmss.workflows.survey.typed_names import column_names

if TYPE_CHECKING:
    import pandas as pd

_MAXENT = "With --frame, as is --strata: the column that the sites were drawn with."


@click.command("estimate", short_help="Estimate totals, means, shares and percentiles.")
@click.argument("sheet", type=click.Path(path_type=Path))
@click.argument("columns", nargs=-1, required=True, metavar="COLUMN...")
@click.option("--by", metavar="COLUMN", help="Estimate for each value of a column separately.")
@click.option("--categories", is_flag=True, help="Read numbers as codes, and give their shares.")
@click.option(
    "--covariates",
    metavar="COLUMN",
    multiple=True,
    help="A column of the design that predicts the measurement. May be repeated.",
)
@click.option(
    "--percentiles",
    metavar="FRACTIONS",
    multiple=True,
    callback=lambda _, __, given: listed_numbers(given) or None,
    help="Also estimate these percentiles, such as 0.5,0.9.",
)
@click.option(
    "--at",
    metavar="VALUES",
    multiple=True,
    callback=lambda _, __, given: "all" if given == ("all",) else listed_numbers(given) or None,
    help="Also estimate the share at or below each value; 'all' gives the whole curve.",
)
@output_option("--plot", "plot", (".png", ".pdf", ".svg"), "Draw the cumulative distribution.")
@output_option(
    "--joined", "joined", (".gpkg",), "Save the sites with their results, to map or to revisit."
)
@table_option
@analysis_options
@click.option("--frame", metavar="FILE", help="The frame of maxent sites, for unbiased variances.")
@click.option("--size", metavar="COLUMN", help=_MAXENT)
@click.option("--probabilities", metavar="COLUMN", help=_MAXENT)
def command(
    *,
    sheet: Path,
    columns: tuple[str, ...],
    by: str | None,
    categories: bool,
    covariates: tuple[str, ...],
    percentiles: list[float] | None,
    at: list[float] | Literal["all"] | None,
    plot: Path | None,
    joined: Path | None,
    output: Path | None,
    overwrite: bool,
    flags: AnalysisFlags,
    frame: str | None,
    size: str | None,
    probabilities: str | None,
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
    check_outputs(outputs, inputs=[sheet, frame, *flags.inputs], overwrite=overwrite)
    from geonmss.core.estimation.distribution import estimate_distribution
    from geonmss.core.estimation.estimate import estimate
    from geonmss.io.atomic import all_or_none
    from geonmss.io.read import read_result
    from geonmss.workflows.analysis.estimates import save_estimates, save_joined

    sites, design, keywords = flags.open(sheet, needs_design=bool(covariates))
    drawn_from = None if frame is None else read_result(frame, "design")
    predictors = None if design is None else column_names(covariates, design.columns) or None
    tables: list[tuple[str, pd.DataFrame]] = []
    curves = {}
    for name in dict.fromkeys(columns):
        table = estimate(
            sites,
            name,
            by=by,
            categories=categories,
            covariates=predictors,
            frame=drawn_from,
            size=size,
            probabilities=probabilities,
            **keywords,
        )
        tables.append((name, table))
        distribution = partial(estimate_distribution, sites, name, by=by, **keywords)
        if percentiles or at:
            tables.append((name, distribution(percentiles=percentiles, at=at)))
        if plots:
            curves[plots[name]] = distribution(percentiles=percentiles, at="all")
    with all_or_none():
        save_estimates(output, tables, by, curves)
        if joined is not None:
            save_joined(joined, sites)

    click.echo(tables[0][1].attrs["summary"])
    print_tables(tables, flags.confidence, by)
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
