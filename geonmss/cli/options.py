"""Options that several commands share."""

import os
import secrets
from collections.abc import Callable, Container, Iterable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import click

from geonmss.errors import GeonmssError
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
strata_options = combined(
    click.option("--strata", metavar="COLUMN", help="Sample each value of a column separately."),
    click.option(
        "--allocation",
        type=click.Choice(["proportional", "equal"]),
        default="proportional",
        show_default=True,
        help="How one total is shared among strata.",
    ),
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


def column_names(given: Iterable[str], columns: Container[str]) -> list[str]:
    """The names in a repeated flag. Commas part them, except in a column's own name."""
    return [
        name
        for text in given
        for name in ([text] if text in columns else map(str.strip, text.split(",")))
    ]


def refuse_existing(paths: Iterable[str | Path | None], overwrite: bool) -> None:
    """Stop, before any work is done, if an output cannot or may not be written."""
    seen = set()
    for path in (Path(path) for path in paths if path is not None):
        if path.resolve() in seen:
            raise GeonmssError(f"Two outputs are both called {path}. Give each its own name.")
        seen.add(path.resolve())
        if path.is_dir():
            raise GeonmssError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not overwrite:
            raise GeonmssError(f"{path} exists. Choose another name, or add --overwrite.")
        if not path.parent.is_dir():
            raise GeonmssError(f"The folder {path.parent} does not exist. Create it first.")
        if not os.access(path.parent, os.W_OK):
            raise GeonmssError(f"The folder {path.parent} is read-only. Choose another.")
        if path.exists() and not os.access(path, os.W_OK):
            raise GeonmssError(f"{path} is write-protected. Choose another name.")
