"""Flags that decide the sample size, the strata and the probabilities."""

from collections.abc import Callable
from typing import Any

import click

from geonmss.cli.options import Decorator, combined, gathered, probability_options, repeated_option
from geonmss.errors import GeonmssError
from geonmss.flag_values import named_values

Words = tuple[str, ...]


def named_numbers(given: Words, number: Callable[[str], float], form: str) -> dict[str, Any]:
    """The numbers in 'forest=10,grass=5'. A name may hold a comma, or end as '>=5' does."""
    try:
        return named_values(given, number, form)
    except GeonmssError as error:
        raise click.BadParameter(str(error)) from None


def _sample_size(_: click.Context, __: click.Parameter, given: Words) -> Any:
    if all(text.strip().isdecimal() for text in given):
        if len(given) > 1:
            raise click.BadParameter("the total is given twice.")
        return int(given[0])
    if len(given) == 1 and "=" not in given[0] and any(map(str.isalpha, given[0])):
        return given[0]
    return named_numbers(given, int, "a whole number, STRATUM=NUMBER or a column")


def _column_or_numbers(_: click.Context, __: click.Parameter, given: Words) -> Any:
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    return named_numbers(given, float, "STRATUM=NUMBER") or None


def _rates(_: click.Context, __: click.Parameter, given: Words) -> Any:
    return named_numbers(given, float, "CATEGORY=NUMBER") or None


def _breaks(_: click.Context, __: click.Parameter, given: Words) -> Any:
    try:
        return [float(part) for text in given for part in text.split(",")] or None
    except ValueError:
        raise click.BadParameter("give numbers, such as 100,250.5.") from None


def allocation_option(*choices: str) -> Decorator:
    return click.option(
        "--allocation",
        type=click.Choice(choices),
        default="proportional",
        show_default=True,
        help="How one total is shared among strata.",
    )


sample_size_option = click.option(
    "-n",
    multiple=True,
    required=True,
    callback=_sample_size,
    metavar="N",
    help="The number of sites; or with --strata forest=10,grass=5, or a column that holds them.",
)
strata_option = repeated_option(
    "--strata",
    metavar="COLUMN",
    help="Sample each value of a column separately. Repeat it to cross several.",
)
balance_option = click.option(
    "--balance-on",
    multiple=True,
    metavar="COLUMN",
    help="Make the sample match the frame in a column or an added raster, and keep it spread. "
    "Repeat it, or separate names by commas.",
)
selection_options = combined(
    probability_options,
    click.option("--rate-by", metavar="COLUMN", help="A column of categories, for --rates."),
    click.option(
        "--rates",
        multiple=True,
        callback=_rates,
        metavar="NAME=RATE",
        help="Draw these categories at a relative rate, without strata: bog=3,fen=2.",
    ),
    strata_option,
    click.option(
        "--quantiles",
        type=click.IntRange(min=1),
        metavar="K",
        help="Cut a numeric --strata column into K classes of equal size.",
    ),
    click.option(
        "--breaks",
        multiple=True,
        callback=_breaks,
        metavar="A,B,...",
        help="Cut a numeric --strata column at these values.",
    ),
    allocation_option("proportional", "equal", "optimal"),
    click.option(
        "--std-dev",
        multiple=True,
        callback=_column_or_numbers,
        metavar="COLUMN|NAME=SD",
        help="For optimal allocation: a column like the measurement, or each stratum's deviation.",
    ),
    click.option(
        "--costs",
        multiple=True,
        callback=_column_or_numbers,
        metavar="COLUMN|NAME=COST",
        help="For optimal allocation: what a visit costs in each stratum.",
    ),
    click.option(
        "--min-per-stratum", type=click.IntRange(min=1), metavar="K", help="The fewest sites."
    ),
    gathered("selection", "geonmss.core.design.selection:Selection"),
)
