"""The flags that say which files came back, and how to read them."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any

import click

from geonmss.cli.options import combined
from geonmss.core.reader.reading import ReadOptions
from geonmss.errors import flag
from geonmss.flag_values import named_values


def column_rules(given: tuple[str, ...]) -> str | dict[str, str]:
    """One rule for every column, or COLUMN=RULE. Beside those, a bare rule is for the rest."""
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    return named_values(text if "=" in text else f"*={text}" for text in given)


def _kept_values(given: tuple[str, ...]) -> dict[str, list[str]]:
    kept: dict[str, list[str]] = {}
    for text in given:
        for column, value in named_values([text], form="COLUMN=VALUE").items():
            kept.setdefault(column, []).append(value)
    return kept


# How a flag that may be repeated is parsed, by the form of its value.
_PARSERS: dict[str, Callable[[tuple[str, ...]], Any]] = {
    "FILE[:LAYER]": tuple,
    "COLUMN=VALUE": _kept_values,
    "[COLUMN=]RULE": column_rules,
    "[COLUMN=]VALUE": column_rules,
}
_FLAGGED = {field.name: field.metadata for field in fields(ReadOptions) if field.metadata}


def _option(name: str) -> Any:
    if (parse := _PARSERS.get(_FLAGGED[name]["metavar"])) is None:
        return click.option(flag(name), **_FLAGGED[name])
    return click.option(
        flag(name),
        multiple=True,
        callback=lambda _, __, given: parse(given) if given else None,
        **_FLAGGED[name],
    )


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags of `ReadOptions`, which reach the command as its one argument `reading`."""

    @combined(*map(_option, _FLAGGED))
    @wraps(command)
    def run(**flags: Any) -> None:
        reading = ReadOptions(**{name: flags.pop(name) for name in _FLAGGED})
        command(reading=reading, **flags)

    return run


def result_files(reading: ReadOptions) -> list[Path]:
    """The files of --results, without their layers, which no output may replace."""
    from geonmss.workflows.frames.options import file_and_layer

    return [file_and_layer(given)[0] for given in reading.results or ()]
