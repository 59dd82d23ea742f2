"""`geonmss sample`: from any frame to sites, layers and a map."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from geonmss.cli.inputs import frame_options
from geonmss.cli.options import combined, gathered, progress_hook, resolve_seed, seed_option
from geonmss.cli.plots import plot_options
from geonmss.cli.selection import balance_option, sample_size_option, selection_options
from geonmss.cli.survey import boundary_option, drawing_options, output_options, save_and_report

if TYPE_CHECKING:
    from geonmss.core.design.methods import Method
    from geonmss.core.design.selection import Selection
    from geonmss.core.design.strata import SampleSize
    from geonmss.core.layers.measure import Measure
    from geonmss.core.plots.options import PlotOptions
    from geonmss.workflows.frames.options import FrameOptions
    from geonmss.workflows.survey.drawing import Drawing
    from geonmss.workflows.survey.field_files import FieldFiles
    from geonmss.workflows.survey.steps import Companions

_RULES = "polar, horizontal, vertical, random, radial, diagonal, centroid, max or hilbert"
_method_options = combined(
    click.option(
        "--method",
        "name",
        default="anneal",
        show_default=True,
        metavar="NAME",
        help="anneal, gms or nms; or a rival: srs, maxent, lpm1, lpm2, scps, grts, hip, das, "
        "wave, lcube.",
    ),
    click.option("--min-distance", type=float, metavar="METRES", help="Keep sites this far apart."),
    click.option(
        "--spread-on",
        multiple=True,
        metavar="COLUMN",
        help="Spread over a column too. Repeat it, or separate names by commas.",
    ),
    balance_option,
    click.option("--effort", type=float, metavar="TIMES", help="Scales the search's work."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Stop the search early."),
    click.option("--zones", type=int, metavar="M", help="Zones per cluster.  [default: 4]"),
    click.option("--zone-order", metavar="RULE", help=f"For nms and gms: {_RULES}."),
    click.option("--unit-order", metavar="RULE", help="The same rules, for units within a zone."),
    click.option(
        "--guide",
        metavar="INDEX",
        help="variance trades a little evenness for a smaller error on smooth variables. For gms: "
        "moran, voronoi, local_balance, density_disparity or moran+voronoi.",
    ),
    click.option("--iterations", type=int, metavar="N", help="For gms: the iteration limit."),
    click.option("--target", type=float, metavar="SCORE", help="For gms: a score to stop at."),
    click.option("--solver", metavar="NAME", help="transport (the default) or expanded."),
    gathered("method", "geonmss.core.design.methods:Method"),
)
_companion_options = combined(
    click.option(
        "--legacy",
        metavar="COLUMN|FILE",
        help="Sites to revisit, which count toward n: last year's survey or sheet, any layer, or a "
        "yes/no column.",
    ),
    click.option("--legacy-layer", metavar="NAME", help="Their layer, if the file has several."),
    click.option(
        "--pool",
        is_flag=True,
        help="The legacy sites are a probability sample too: let estimates use both.",
    ),
    click.option(
        "--first-stage",
        metavar="SURVEY",
        help="A saved survey of whole areas: draw n units in each of its areas.",
    ),
    click.option(
        "--psu",
        metavar="COLUMN",
        help="With --first-stage, the column that names each unit's area. By default, its place.",
    ),
    boundary_option,
    gathered("companions", "geonmss.workflows.survey.steps:Companions"),
)


@click.command("sample")
@click.argument("path", metavar="FRAME", type=click.Path(path_type=Path))
@sample_size_option
@seed_option
@output_options
@drawing_options
@click.option(
    "--extra",
    type=click.IntRange(min=0),
    metavar="K",
    help="Add K sites, to use in order if money remains or many prove non-target.",
)
@gathered("drawing", "geonmss.workflows.survey.drawing:Drawing")
@plot_options
@_companion_options
@selection_options
@frame_options
@_method_options
def command(
    path: Path,
    n: SampleSize,
    seed: int | None,
    output: Path | None,
    measure: Measure | None,
    field: FieldFiles,
    overwrite: bool,
    drawing: Drawing,
    plots: PlotOptions,
    companions: Companions,
    selection: Selection,
    frame_options: FrameOptions,
    method: Method,
) -> None:
    """Choose n evenly spread sites with exact inclusion probabilities.

    FRAME is a layer of points, polygons or lines, a CSV or Excel table, or a raster. Sites are
    placed within polygons and along lines, unless --whole-units is given.

    \b
    Example:
      geonmss sample meuse.gpkg -n 15 --size copper -o survey.gpkg --map survey.html
    """
    from geonmss.engine.jit import compiling_on_two_cores
    from geonmss.workflows.survey.files import SurveyFiles
    from geonmss.workflows.survey.steps import SurveyRequest, new_survey

    method = replace(method, progress=progress_hook())
    request = SurveyRequest(
        path, n, frame_options, selection, method, drawing, companions, measure, plots
    )
    files = SurveyFiles(output, field, overwrite)
    files.check(request.inputs)
    with compiling_on_two_cores():
        save_and_report(new_survey(request, resolve_seed(seed), field), files)
