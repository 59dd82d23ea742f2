"""Options that several commands share."""

import os
import secrets
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pkgutil import resolve_name
from typing import Any

import click

from geonmss.progress import Hook

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def combined(*options: Decorator) -> Decorator:
    """One decorator that adds several options, in the order given."""

    def add(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return add


def gathered(argument: str, kind: str) -> Decorator:
    """Hand a command one `argument`: the dataclass `kind`, made from the flags of its fields.

    The class is named and not imported, so that --help stays instant.
    """

    def gather(command: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(command)
        def with_value(**flags: Any) -> Any:
            made = resolve_name(kind)
            given = {field.name: flags.pop(field.name, None) for field in fields(made)}
            value = made(**{name: given[name] for name in given if given[name] not in (None, ())})
            return command(**flags, **{argument: value})

        return with_value

    return gather


def repeated_option(*flags: str, metavar: str, help: str, type: type = str) -> Any:
    """A flag that gives None, one value or a list, as its Python argument takes."""

    def unpacked(_: click.Context, __: click.Parameter, given: tuple[Any, ...]) -> Any:
        return list(given) if len(given) > 1 else next(iter(given), None)

    return click.option(
        *flags, type=type, metavar=metavar, multiple=True, callback=unpacked, help=help
    )


seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    help="The same seed gives the same result. One is made up and shown if none is given.",
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing files.")
probability_options = combined(
    click.option("--size", metavar="COLUMN", help="Make probabilities proportional to a column."),
    click.option("--probabilities", metavar="COLUMN", help="Take probabilities from a column."),
)


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a new one that is short enough to write down."""
    return secrets.randbelow(10**9) if seed is None else seed


def progress_hook() -> Hook | None:
    """With GEONMSS_PROGRESS=lines, a hook that prints for another program, such as QGIS."""
    if os.environ.get("GEONMSS_PROGRESS") != "lines":
        return None
    last = ""

    def show(step: str, done: float) -> None:
        nonlocal last
        if (line := f"Progress: {int(100 * done)} {step}") != last:
            click.echo(last := line, err=True)

    return show
