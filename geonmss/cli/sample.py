"""`geonmss sample`: from any frame to sites, layers and a map."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.field_files import check_field_files
from geonmss.cli.inputs import frame_options
from geonmss.cli.options import (
    column_names,
    combined,
    probability_options,
    resolve_seed,
    strata_options,
)
from geonmss.cli.survey import SurveyFiles, summary, survey_options
from geonmss.errors import GeonmssError
from geonmss.workflows.frame_options import FrameOptions

if TYPE_CHECKING:
    from geonmss.workflows.frame_kinds import LoadedFrame

_RULES = "polar, horizontal, vertical, random, radial, diagonal, centroid, max or hilbert"
_method_options = combined(
    click.option(
        "--method",
        default="anneal",
        show_default=True,
        metavar="NAME",
        help="anneal, gms or nms; or a rival: srs, maxent, lpm1, lpm2, scps, grts, hip, das, wave.",
    ),
    click.option("--min-distance", type=float, metavar="METRES", help="Keep sites this far apart."),
    click.option(
        "--spread-on",
        multiple=True,
        metavar="COLUMN",
        help="Spread over a column too. Repeat it, or separate names by commas.",
    ),
    click.option("--effort", type=float, metavar="TIMES", help="Scales the search's work."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Stop the search early."),
    click.option("--zones", type=int, metavar="M", help="Zones per cluster.  [default: 4]"),
    click.option("--zone-order", metavar="RULE", help=f"For nms and gms: {_RULES}."),
    click.option("--unit-order", metavar="RULE", help="The same rules, for units within a zone."),
    click.option(
        "--guide",
        metavar="INDEX",
        help="For gms: moran, voronoi, local_balance, density_disparity or moran+voronoi.",
    ),
    click.option("--iterations", type=int, metavar="N", help="For gms: the iteration limit."),
    click.option("--target", type=float, metavar="SCORE", help="For gms: a score to stop at."),
    click.option("--solver", metavar="NAME", help="transport (the default) or expanded."),
)
_METHOD = (
    *("method", "allocation", "reserves", "min_distance", "effort", "time_limit", "zones"),
    *("zone_order", "unit_order", "guide", "iterations", "target", "solver"),
)


def _sample_size(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> Any:
    """One total, or the sizes in 'forest=10,grass=5'. A stratum's name may hold a comma."""
    if len(given) == 1 and given[0].strip().isdecimal():
        return int(given[0])
    if all(text.strip().isdecimal() for text in given):
        raise click.BadParameter("the total is given twice.")
    sizes: dict[str, int] = {}
    for text in given:
        for part in [text] if text.count("=") <= 1 else text.split(","):
            name, equals, count = (word.strip() for word in part.rpartition("="))
            if not equals or not count.isdecimal():
                raise click.BadParameter(f"{part!r} is neither a whole number nor STRATUM=NUMBER.")
            if name in sizes:
                raise click.BadParameter(f"stratum {name!r} is given twice.")
            sizes[name] = int(count)
    return sizes


@click.command("sample")
@click.argument("path", metavar="FRAME", type=click.Path(path_type=Path))
@click.option(
    "-n",
    multiple=True,
    required=True,
    callback=_sample_size,
    metavar="N",
    help="The number of sites, or with --strata one for each: forest=10,grass=5.",
)
@probability_options
@strata_options
@click.option(
    "--legacy",
    metavar="COLUMN|FILE",
    help="Sites that must be revisited: a yes/no column, or a layer. They count toward n.",
)
@click.option("--legacy-layer", metavar="NAME", help="Their layer, if the file has several.")
@survey_options
@_method_options
@frame_options
def command(
    path: Path,
    n: int | dict[str, int],
    legacy: str | None,
    legacy_layer: str | None,
    boundary: str | None,
    spread_on: tuple[str, ...],
    seed: int | None,
    frame_options: FrameOptions,
    **options: Any,
) -> None:
    """Choose n evenly spread sites with exact inclusion probabilities.

    FRAME is a layer of points, polygons or lines, a CSV or Excel table, or a raster. Sites are
    placed within polygons and along lines, unless --whole-units is given.

    \b
    Example:
      geonmss sample meuse.gpkg -n 15 --size copper -o survey.gpkg --map survey.html
    """
    files = SurveyFiles(path, options)
    files.refuse_replacing_layer(path, frame_options.layer)
    from geonmss.core.design.select import design_and_sites
    from geonmss.io.read import read_result

    method = {name: value for name in _METHOD if (value := options.pop(name)) is not None}
    seed = resolve_seed(seed)
    from geonmss.workflows.source import load_frame

    loaded = load_frame(path, frame_options, n=n, rng=seed, **options)
    check_field_files(loaded.frame, **files.field)
    area = loaded.boundary
    if boundary is not None:
        area = read_result(boundary, "boundary", assumed=loaded.given_crs)
    click.echo(f"Frame: {loaded.description}")
    design, sites = design_and_sites(
        loaded.frame,
        n,
        size=loaded.size,
        probabilities=loaded.probabilities,
        strata=options["strata"],
        legacy=_legacy(legacy, legacy_layer, loaded),
        spread_on=column_names(spread_on, loaded.frame.columns),
        rng=seed,
        **method,
    )
    written = files.write(sites, design, area)
    click.echo("\n".join([*summary(sites, design, seed), *written]))


def _legacy(given: str | None, layer: str | None, loaded: LoadedFrame) -> Any:
    """A column's name, or the layer in a file."""
    from geonmss.io.read import read_result

    if given is None and layer is not None:
        raise GeonmssError("--legacy-layer needs --legacy, the file that holds it.")
    if given is None or given in loaded.frame.columns or not Path(given).suffix:
        return given
    return read_result(given, "sites", layer=layer, assumed=loaded.given_crs)
