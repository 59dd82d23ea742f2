"""`geonmss estimate`: totals, means and shares from a filled-in field sheet."""

from __future__ import annotations

from inspect import signature
from math import floor, isfinite, log10
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.field_files import output_option, refuse_replacing_input
from geonmss.cli.inputs import file_options
from geonmss.cli.options import overwrite_option, refuse_existing
from geonmss.cli.text_table import aligned
from geonmss.core.layers import schema

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ["estimate", "std_error", "lower", "upper"]
_MAXENT = "With --frame: the column that the sites were drawn with."


@click.command("estimate")
@click.argument("sheet", type=click.Path(path_type=Path))
@click.argument("columns", nargs=-1, required=True, metavar="COLUMN...")
@click.option("--by", metavar="COLUMN", help="Estimate for each value of a column separately.")
@click.option("--status", metavar="COLUMN", help="The field statuses.  [default: status]")
@click.option(
    "--variance",
    type=click.Choice(["nearest", "local_mean", "horvitz_thompson", "sen_yates_grundy"]),
    default="nearest",
    show_default=True,
    help="The last two are unbiased, and exist only for srs and maxent samples.",
)
@click.option(
    "--confidence", type=float, default=0.95, show_default=True, help="The intervals' level."
)
@click.option("--categories", is_flag=True, help="Read numbers as codes, and give their shares.")
@output_option("-o/--output", "output", (".csv", ".xlsx"), "Also save the table, unrounded.")
@overwrite_option
@file_options
@click.option("--frame", metavar="FILE", help="The frame of maxent sites, for unbiased variances.")
@click.option("--size", metavar="COLUMN", help=_MAXENT)
@click.option("--probabilities", metavar="COLUMN", help=_MAXENT)
@click.option("--strata", metavar="COLUMN", help=_MAXENT)
def command(
    sheet: Path,
    columns: tuple[str, ...],
    output: Path | None,
    overwrite: bool,
    frame: str | None,
    **options: Any,
) -> None:
    """Estimate totals, means and shares from a filled-in field sheet.

    SHEET is the field sheet (CSV or Excel) or the sites layer, with every row kept. Each COLUMN
    is a measurement: numbers give a total and a mean, and text gives each category's share.
    A site's status is sampled, non-target or inaccessible.

    \b
    Example:
      geonmss estimate sheet.csv zinc landuse --by soil
    """
    refuse_replacing_input(sheet, [output] if output else [])
    refuse_existing([output], overwrite)
    from geonmss.core.estimation.estimate import estimate
    from geonmss.core.estimation.fieldwork import read_fieldwork
    from geonmss.io.read import read_result
    from geonmss.io.write import write_layers

    own = signature(estimate).parameters
    reading = {name: options.pop(name) for name in list(options) if name not in own}
    sites = read_result(sheet, "sites", **reading)
    drawn_from = None if frame is None else read_result(frame, "design")
    tables = {name: estimate(sites, name, frame=drawn_from, **options) for name in columns}
    table = _stacked(tables, grouped=options["by"] is not None)
    if output is not None:
        write_layers(output, estimates=table)

    click.echo(read_fieldwork(sites, columns[0], options["status"]).summary())
    click.echo(f"\n{_printed(table, options['by'])}\n")
    click.echo(
        f"lower and upper bound a {100 * options['confidence']:g}% confidence interval, "
        f"with the {options['variance']} variance."
    )
    if schema.UNIT_SIZE in sites.columns:
        click.echo("Totals are over the area or length. Numbers are read as per m² or per m.")
    if output is not None:
        click.echo(f"Wrote {output}.")


def _stacked(tables: dict[str, pd.DataFrame], grouped: bool) -> pd.DataFrame:
    """One plain table for all the measurements."""
    import pandas as pd

    parts = []
    for name, table in tables.items():
        levels = ["group"] * grouped + ["category"] * (table.index.nlevels > 1 + grouped)
        part = table.rename_axis([*levels, "statistic"]).reset_index().assign(column=name)
        parts.append(part.astype(dict.fromkeys(levels, str)))
    stacked = pd.concat(parts, ignore_index=True)
    return stacked.filter(["column", "group", "category", "statistic", *_NUMBERS])


def _printed(table: pd.DataFrame, by: str | None) -> str:
    labels = table.drop(columns=_NUMBERS).fillna("")
    rows = [[by if name == "group" and by else name for name in table.columns]]
    for words, numbers in zip(labels.to_numpy(), table[_NUMBERS].to_numpy(), strict=True):
        rows.append([*words, *_rounded(numbers.tolist())])
    return aligned(rows, labels.shape[1])


def _rounded(row: list[float]) -> list[str]:
    """The row's numbers to the place of the standard error's third digit."""
    value, error, _, upper = map(abs, row)
    scale = error if error > 1e-9 * value else value or upper
    places = max(2 - floor(log10(scale)), 0) if isfinite(scale) and scale else 0
    return [f"{number:z,.{places}f}" if isfinite(number) else "unknown" for number in row]
