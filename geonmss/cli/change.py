"""`geonmss change`: the change between two surveys, or the trend through several years."""

from itertools import cycle
from pathlib import Path
from typing import Any

import click

from geonmss.cli.estimate_options import (
    holding_warnings,
    input_files,
    print_tables,
    survey_flags,
    table_option,
    with_its_results,
)
from geonmss.cli.options import parsed
from geonmss.options.declare import Keywords, changed
from geonmss.options.estimates import CHANGE, TableOptions
from geonmss.options.flag_values import listed_values

_FILES = (".csv", ".xlsx", ".xls", ".gpkg", ".shp", ".geojson")


@click.command("change", short_help="Estimate the change between surveys, or a trend.")
@click.argument("arguments", nargs=-1, required=True, metavar="SURVEY... COLUMN...")
@click.option(
    "--years",
    metavar="YEARS",
    multiple=True,
    callback=parsed(listed_values),
    help="Each survey's year, such as 2026,2027,2028. The result is then the slope per year.",
)
@click.option(
    "--model",
    type=click.Choice(["design", "slr", "wlr"]),
    help="With --years: an interval from the sampling errors, or from the years' scatter about "
    "a simple or a weighted line.  [default: design]",
)
@click.option(
    "--differences", is_flag=True, help="With --by: also compare each pair of groups' changes."
)
@table_option
@survey_flags(Keywords("", TableOptions, only=["design"]), CHANGE)
def command(
    *,
    arguments: tuple[str, ...],
    years: list[float] | None,
    model: str | None,
    differences: bool,
    output: Path | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Estimate the change between two surveys, or the trend through several years.

    Each SURVEY is a filled-in field sheet or a saved survey, the earliest first. Give --results
    once for each, or name a file's survey, as in before=FILE, after=FILE or 2027=FILE. One saved
    survey serves for every year.

    \b
    Examples:
      geonmss change 2026.xlsx 2027.xlsx zinc
      geonmss change survey.gpkg zinc --results 2026.csv --results 2027.csv
      geonmss change 2026.gpkg 2031.gpkg carbon --by treatment --differences
      geonmss change a.xlsx b.xlsx c.xlsx zinc --years 2026,2027,2030
    """
    from geonmss.io.replacing import check_outputs

    if model and not years:
        raise click.UsageError("--model is for a trend, and needs --years.")
    if differences and (years or given["by"] is None):
        raise click.UsageError("--differences compares the groups of --by, between two surveys.")
    names = [f"{year:g}" for year in years or ()] or ["before", "after"]
    if len(set(names)) < len(names):
        raise click.UsageError("--years has one year twice. Tell them apart, as 2026,2026.5 does.")
    results = tuple(given["results"] or ())
    paths, columns = _surveys_and_columns(arguments, len(names), bool(results))
    each = [{**given, "results": files} for files in _results_by_survey(results, names)]
    inputs = [*paths, *(file for own in each for file in input_files(own))]
    check_outputs([output], inputs=inputs, overwrite=overwrite)
    from geonmss.cli.estimate_files import save_estimates
    from geonmss.estimation.change import change_tables, trend_tables

    with holding_warnings() as held:
        needed = [*columns, *filter(None, [given["match"]])]
        opened = [with_its_results(*pair, needed) for pair in zip(paths, each, strict=True)]
        surveys, options = [survey for survey, _ in opened], opened[0][1]
        asked = {"match": given["match"], **changed(options)}
        if years:
            by_year = dict(zip(years, surveys, strict=True))
            found = trend_tables(by_year, columns, model or "design", **asked)
        else:
            found = change_tables(surveys[0], surveys[1], columns, **asked)
        if differences:
            found += change_tables(surveys[0], surveys[1], columns, differences=True, **asked)
        tables = list(zip(cycle(columns), found))
        save_estimates(output, tables, options.by, {})

        click.echo(tables[0][1].attrs["summary"])
        click.echo("\nThe slope per year:" if years else "\nAfter minus before:")
        print_tables(tables, options.by, held, margins=False)
    if output is not None:
        click.echo(f"Wrote {output}.")


def _surveys_and_columns(
    arguments: tuple[str, ...], surveys: int, has_results: bool
) -> tuple[list[Path], list[str]]:
    """The files come first, and a column's name has no extension of a file that we read."""
    is_file = [Path(word).is_file() or Path(word).suffix.lower() in _FILES for word in arguments]
    count = (is_file + [False]).index(False, 1)
    if count == len(arguments):
        raise click.UsageError("Name the measurement's column after the surveys.")
    if count != surveys and not (count == 1 and has_results):
        raise click.UsageError(
            f"Found {count} survey(s) before {arguments[count]!r}. Give two, or as many as "
            "--years has, or one saved survey with each year's --results."
        )
    paths = [Path(word) for word in arguments[:count]]
    return paths * (surveys // count), list(dict.fromkeys(arguments[count:]))


def _results_by_survey(given: tuple[str, ...], names: list[str]) -> list[list[str]]:
    if not given:
        return [[] for _ in names]
    parts = [path.partition("=") for path in given]
    if not any(name in names and file for name, _, file in parts) and len(given) == len(names):
        return [[path] for path in given]
    if {name for name, _, _ in parts} != set(names):
        raise click.UsageError(
            f"Give --results once for each of the {len(names)} surveys, or name each file's "
            f"survey, from {names[0]}=FILE to {names[-1]}=FILE."
        )
    return [[file for own, _, file in parts if own == name] for name in names]
