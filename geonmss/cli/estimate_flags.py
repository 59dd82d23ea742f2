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
from geonmss.errors import GeonmssError, flag
from geonmss.estimate_options import DECLARED, EstimateOptions

if TYPE_CHECKING:
    import geopandas as gpd

_READING = ("layer", "crs", "x", "y", "encoding", "decimal")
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
    results: tuple[Path, ...]
    design: Path | None
    frame: Path | None
    reading: dict[str, Any]

    @property
    def inputs(self) -> list[Path | None]:
        """The files that no output may replace."""
        return [*self.results, self.design, self.frame]

    def open(
        self, path: Path, results: Sequence[Path] | None = None
    ) -> tuple[gpd.GeoDataFrame, EstimateOptions]:
        """A survey's or a sheet's sites with `results`, and the options to estimate them with."""
        from geonmss.io.read import read_result
        from geonmss.workflows.analysis.estimates import open_sites

        options, results = self.options, self.results if results is None else results
        sites, design = open_sites(
            path,
            results=results,
            design=self.design,
            needs_design=options.has_covariates or options.variance == "calibrated",
            status=options.status,
            statuses=options.statuses,
            **self.reading,
        )
        if results:  # The join has put the statuses into the standard words.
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


def _flag(name: str) -> Decorator:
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


def analysis_options(name: str) -> Decorator:
    """Add the shared flags of the command `name`, which reach it as its one argument `flags`."""
    withdrawn = _WITHDRAWN.get(name, {})
    own = [key for key, option in DECLARED.items() if name in option.commands or key in withdrawn]
    add_flags = combined(
        click.option(
            "--results",
            type=click.Path(path_type=Path),
            metavar="FILE",
            multiple=True,
            help="A crew's or a laboratory's file of site names and values. May be repeated.",
        ),
        *(_flag(key) for key in own),
        file_options,
    )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @add_flags
        @wraps(command)
        def run(*, results: tuple[Path, ...], **given: Any) -> None:
            for parameter in click.get_current_context().command.params:
                if parameter.name in withdrawn and given[parameter.name] is not None:
                    reason = withdrawn[parameter.name]
                    raise click.UsageError(f"Leave out {parameter.opts[0]}: {reason}.")
            options = {key: given.pop(key) for key in own}
            design, frame = options.pop("design", None), options.pop("frame", None)
            reading = {key: given.pop(key) for key in _READING}
            flags = AnalysisFlags(EstimateOptions(**options), results, design, frame, reading)
            command(flags=flags, **given)

        for parameter in vars(run)["__click_params__"]:
            parameter.hidden = parameter.name in withdrawn
        return run

    return decorate
