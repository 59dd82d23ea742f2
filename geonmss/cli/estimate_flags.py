"""The flags that the commands of estimates share, generated from `EstimateOptions`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.inputs import file_options
from geonmss.cli.options import Decorator, combined
from geonmss.cli.reading import reading_options, result_files
from geonmss.core.reader.reading import ReadOptions
from geonmss.errors import GeonmssError, flag
from geonmss.estimate_options import DECLARED, EstimateOptions
from geonmss.flag_values import column_names

if TYPE_CHECKING:
    import pandas as pd

_FILE_OPTIONS = ("layer", "crs", "x", "y", "encoding", "decimal")
# Releases had these flags, which could never be used. They are hidden, and say why.
_WITHDRAWN = {
    "accuracy": {"below_limit": "these columns hold classes"},
    "change": {"panels": "each year's results show which were visited"},
    "report": dict.fromkeys(
        ("design", "weight", "strata", "layer", "crs", "x", "y"),
        "a report takes that from the survey",
    ),
}


@dataclass(frozen=True)
class AnalysisFlags:
    """A command's shared flags. `options` lacks the design and the frame, which are still files."""

    options: EstimateOptions
    returned: ReadOptions
    design: Path | None
    frame: Path | None
    file_options: dict[str, Any]

    @property
    def inputs(self) -> list[Path | None]:
        """The files that no output may replace."""
        return [*result_files(self.returned), self.design, self.frame]

    def with_results(self, results: Sequence[Any]) -> AnalysisFlags:
        return replace(self, returned=replace(self.returned, results=results))

    def open(self, path: Path, columns: Sequence[str]) -> tuple[pd.DataFrame, EstimateOptions]:
        """A survey's or a sheet's sites with their results, and the options to estimate with."""
        from geonmss.io.read import read_result
        from geonmss.workflows.analysis.estimates import open_sites

        options = self.options
        named = (options.by, options.adjust_by, options.strata, options.weight, options.psu)
        sites, design = open_sites(
            path,
            self.returned,
            design=self.design,
            needs_design=options.has_covariates or options.variance == "calibrated",
            needed=[*columns, *(name for given in named for name in column_names(given, ()))],
            **self.file_options,
        )
        if self.returned.asks_for_join:  # The join has put the statuses into the standard words.
            options = replace(options, status=None, statuses=None)
        frame = None if self.frame is None else read_result(self.frame, "design")
        return sites, replace(options, design=design, frame=frame)


def parsed(parse: Callable[[Any], Any]) -> Callable[..., Any]:
    """A click callback that gives None for an absent flag, and names the flag in a refusal."""

    def callback(_: click.Context, __: click.Parameter, given: Any) -> Any:
        try:
            return None if given in (None, ()) else parse(given)
        except GeonmssError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def option_flag(name: str) -> Decorator:
    declared, default = DECLARED[name], getattr(EstimateOptions, name)
    names = (declared.flag or flag(name), name)
    text = f"{declared.help} May be repeated." if declared.repeats else declared.help
    if default is False:
        return click.option(*names, is_flag=True, help=text)
    if declared.choices:
        return click.option(*names, type=click.Choice(declared.choices), help=text)
    return click.option(
        *names,
        type=str,
        metavar=declared.metavar,
        multiple=declared.repeats,
        callback=parsed(Path if declared.metavar == "FILE" else declared.parse),
        help=text,
        **({} if default is None else {"default": default, "show_default": True}),
    )


def _require_results(reading: ReadOptions) -> None:
    given = [name for name, value in vars(reading).items() if value is not None]
    if given and not reading.asks_for_join:
        raise click.UsageError(
            f"{flag(given[0])} is for the files of --results. Give the saved survey, and the "
            "filled-in sheet with --results."
        )


def analysis_options(name: str) -> Decorator:
    """Add the shared flags of the command `name`, which reach it as its one argument `flags`."""
    withdrawn = _WITHDRAWN.get(name, {})
    own = [key for key, option in DECLARED.items() if name in option.commands or key in withdrawn]
    add_flags = combined(reading_options, *map(option_flag, own), file_options)

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @add_flags
        @wraps(command)
        def run(*, reading: ReadOptions, **given: Any) -> None:
            for parameter in click.get_current_context().command.params:
                if parameter.name in withdrawn and given[parameter.name] is not None:
                    reason = withdrawn[parameter.name]
                    raise click.UsageError(f"Leave out {parameter.opts[0]}: {reason}.")
            options = {key: given.pop(key) for key in own}
            design, frame = options.pop("design", None), options.pop("frame", None)
            files = {key: given.pop(key) for key in _FILE_OPTIONS}
            _require_results(reading)
            shared = {
                key: value for key, value in (options | files).items() if hasattr(reading, key)
            }
            reading = replace(reading, **shared)
            if reading.repeats is None:  # Only repeats need these before the estimate applies them.
                reading = replace(reading, below_limit=None, missing=None)
            command(
                flags=AnalysisFlags(EstimateOptions(**options), reading, design, frame, files),
                **given,
            )

        for parameter in vars(run)["__click_params__"]:
            parameter.hidden = parameter.name in withdrawn
        return run

    return decorate
