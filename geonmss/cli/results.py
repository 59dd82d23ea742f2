"""The flags that every command of estimates shares: where the results are, and how to read them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

import click

from geonmss.cli.inputs import file_options
from geonmss.cli.options import combined
from geonmss.core.reader.options import BelowLimit, Missing, Panels, SheetOptions, Statuses

if TYPE_CHECKING:
    import geopandas as gpd

_FILE = click.Path(path_type=Path)
_VARIANCES = ["calibrated", "nearest", "local_mean", "horvitz_thompson", "sen_yates_grundy"]


class Keywords(TypedDict):
    """What `estimate` and the functions like it all take."""

    design: gpd.GeoDataFrame | None
    status: str | None
    statuses: Statuses | None
    weight: str | None
    strata: str | None
    missing: Missing | None
    below_limit: BelowLimit | None
    panels: Panels | None
    variance: str | None
    confidence: float


class Opened(NamedTuple):
    """Sites with their results, and the keywords to estimate from them with."""

    sites: gpd.GeoDataFrame
    design: gpd.GeoDataFrame | None
    keywords: Keywords


class Reading(TypedDict):
    """The flags of `file_options`."""

    layer: str | None
    crs: str | None
    x: str | None
    y: str | None
    encoding: str | None
    decimal: str | None


@dataclass(frozen=True)
class AnalysisFlags:
    """The flags of `analysis_options`, as they were given."""

    results: tuple[Path, ...]
    design: Path | None
    sheet: SheetOptions
    reading: Reading
    variance: str | None
    confidence: float

    @property
    def inputs(self) -> list[Path | None]:
        """The files that no output may replace."""
        return [*self.results, self.design]

    def open(
        self, path: Path, results: Sequence[Path] | None = None, needs_design: bool = False
    ) -> Opened:
        """Read a survey or a sheet, and join `results` to it: by default those of --results."""
        from geonmss.workflows.analysis.estimates import open_sites

        sheet, results = self.sheet, self.results if results is None else results
        sites, design = open_sites(
            path,
            results=results,
            design=self.design,
            needs_design=needs_design or self.variance == "calibrated",
            status=sheet.status,
            statuses=sheet.statuses,
            **self.reading,
        )
        keywords = Keywords(
            design=design,
            status=None if results else sheet.status,
            statuses=None if results else sheet.statuses,
            weight=sheet.weight,
            strata=sheet.strata,
            missing=sheet.missing,
            below_limit=sheet.below_limit,
            panels=sheet.panels,
            variance=self.variance,
            confidence=self.confidence,
        )
        return Opened(sites, design, keywords)


def _repeated(flag: str, name: str, metavar: str, text: str, read: Callable[..., Any]) -> Any:
    """A flag that may be repeated, and is None if it is absent."""

    def callback(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> Any:
        return read(given) if given else None

    return click.option(flag, name, metavar=metavar, multiple=True, callback=callback, help=text)


def _pairs(given: tuple[str, ...]) -> dict[str, str]:
    """WORD=VALUE, several to a flag if commas part them."""
    items = [
        item for text in given for item in (text.split(",") if text.count("=") > 1 else [text])
    ]
    if lone := [item for item in items if "=" not in item]:
        raise click.BadParameter(f"{lone[0]!r} has no '=' between a name and its meaning.")
    return {key.strip(): value.strip() for key, _, value in (i.rpartition("=") for i in items)}


def _rules(given: tuple[str, ...]) -> BelowLimit:
    return given[0] if len(given) == 1 and "=" not in given[0] else _pairs(given)


def listed_numbers(given: tuple[str, ...], kind: click.ParamType = click.FLOAT) -> list[Any]:
    """The numbers of a repeated flag, which commas may part."""
    return [kind.convert(item.strip(), None, None) for text in given for item in text.split(",")]


_options = combined(
    click.option(
        "--results",
        type=_FILE,
        metavar="FILE",
        multiple=True,
        help="A crew's or a laboratory's file of site names and values. May be repeated.",
    ),
    click.option(
        "--design",
        type=_FILE,
        metavar="FILE",
        help="The saved survey, whose design gives the calibrated variance.",
    ),
    click.option("--status", metavar="COLUMN", help="The field statuses.  [default: status]"),
    _repeated(
        "--statuses",
        "statuses",
        "WORD=STATUS",
        "What a status of your own means, as in dry=non-target. May be repeated.",
        _pairs,
    ),
    _repeated(
        "--below-limit",
        "below_limit",
        "[COLUMN=]RULE",
        "What <0.5 or ND counts as: zero, half (of the limit), limit, or a number.",
        _rules,
    ),
    _repeated(
        "--missing",
        "missing",
        "reweight|CODE",
        "Weight up the other sites where a value is blank, or is a code such as -999.",
        lambda given: given[0] if len(given) == 1 else list(given),
    ),
    click.option("--weight", metavar="COLUMN", help="The weights of a sample from elsewhere."),
    click.option("--strata", metavar="COLUMN", help="The strata of a sample from elsewhere."),
    _repeated(
        "--panel",
        "panels",
        "NUMBER",
        "Use only this panel. Repeat it, or separate numbers by commas.",
        lambda given: listed_numbers(given, click.INT),
    ),
    click.option(
        "--variance",
        type=click.Choice(_VARIANCES),
        help="By default calibrated where an annealed design is at hand, and otherwise nearest. "
        "The last two are unbiased, and exist only for srs and maxent samples.",
    ),
    click.option(
        "--confidence", type=float, default=0.95, show_default=True, help="The intervals' level."
    ),
    file_options,
)


def analysis_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared flags, which reach the command as its one argument `flags`."""

    @_options
    @wraps(command)
    def run(
        *,
        results: tuple[Path, ...],
        design: Path | None,
        status: str | None,
        statuses: Statuses | None,
        below_limit: BelowLimit | None,
        missing: Missing | None,
        weight: str | None,
        strata: str | None,
        panels: Panels | None,
        variance: str | None,
        confidence: float,
        layer: str | None,
        crs: str | None,
        x: str | None,
        y: str | None,
        encoding: str | None,
        decimal: str | None,
        **own: Any,
    ) -> None:
        sheet = SheetOptions(
            status=status,
            statuses=statuses,
            weight=weight,
            strata=strata,
            missing=missing,
            below_limit=below_limit,
            panels=panels,
        )
        reading = Reading(layer=layer, crs=crs, x=x, y=y, encoding=encoding, decimal=decimal)
        command(flags=AnalysisFlags(results, design, sheet, reading, variance, confidence), **own)

    return run
