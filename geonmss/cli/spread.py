"""`geonmss spread`: score a sample, ours or anyone's, and the design behind it."""

from __future__ import annotations

from math import exp, sqrt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.field_files import output_option
from geonmss.cli.inputs import frame_options
from geonmss.cli.options import overwrite_option, probability_options, progress_hook
from geonmss.cli.spread_options import PICTURES, indices_option
from geonmss.core.layers import schema
from geonmss.errors import GeonmssError, using_flags
from geonmss.workflows.frames.options import FrameOptions

if TYPE_CHECKING:
    import geopandas as gpd

_GIVE_SITES = "Give the frame and then the sites: geonmss spread FRAME SITES."


@click.command("spread")
@click.argument("path", metavar="FRAME", type=click.Path(path_type=Path))
@click.argument("sites_path", metavar="[SITES]", type=click.Path(path_type=Path), required=False)
@probability_options
@indices_option
@click.option(
    "--moran-weights",
    type=click.Choice(["mass", "count"]),
    default="mass",
    show_default=True,
    help="A unit's neighbours hold a probability mass of 1, or number 1/probability.",
)
@click.option(
    "--kernel",
    type=click.Choice(["box", "disc"]),
    default="box",
    show_default=True,
    help="The window in which the density disparity counts units.",
)
@click.option("--bandwidth", type=float, metavar="METRES", help="That window's radius.")
@click.option("--expected", is_flag=True, help="Also average over all of a design's samples.")
@click.option(
    "--variance",
    metavar="COLUMN",
    multiple=True,
    help="Give a design's exact variance for the total of a column that every unit has.",
)
@output_option("-o/--output", "output", (".csv", ".xlsx", ".gpkg"), "Save the indices, unrounded.")
@click.option(
    "--densities",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Save a layer that shows where the sites crowd and where they leave gaps.",
)
@output_option("--plot-densities", "plot_densities", PICTURES, "Plot density against density.")
@output_option("--plot-design", "plot_design", PICTURES, "Plot a design's clusters and sites.")
@output_option("--plot-bars", "plot_bars", PICTURES, "Plot a design's bars.")
@overwrite_option
@click.option("--sites-layer", metavar="NAME", help="The layer or sheet of the sites.")
@click.option("--sites-crs", metavar="CRS", help="The CRS of SITES, if the file names none.")
@click.option("--sites-x", metavar="COLUMN", help="The easting or longitude column of SITES.")
@click.option("--sites-y", metavar="COLUMN", help="The northing or latitude column of SITES.")
@frame_options
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="Seeds candidate points, and the draws where --expected cannot score every sample.",
)
def command(
    path: Path,
    sites_path: Path | None,
    indices: list[str] | None,
    moran_weights: str,
    expected: bool,
    variance: tuple[str, ...],
    output: Path | None,
    densities: Path | None,
    overwrite: bool,
    seed: int,
    frame_options: FrameOptions,
    size: str | None,
    probabilities: str | None,
    kernel: str,
    bandwidth: float | None,
    plot_densities: Path | None,
    plot_design: Path | None,
    plot_bars: Path | None,
    sites_layer: str | None,
    sites_crs: str | None,
    sites_x: str | None,
    sites_y: str | None,
) -> None:
    """Score how evenly sites cover their frame.

    Give a saved survey, or a FRAME and SITES from any source. If the sites were drawn with
    unequal probabilities and FRAME is not their design, name the --size that was used.

    \b
    Examples:
      geonmss spread survey.gpkg --expected
      geonmss spread lakes.gpkg visited.csv
    """
    import pandas as pd

    from geonmss.core.design.columns import read_design
    from geonmss.core.evaluation.matched_sample import matched_sample
    from geonmss.core.evaluation.spread import check_index_options, chosen_indices, disparity_parts
    from geonmss.core.layers.columns import base_sites
    from geonmss.engine.indices.scorer import Scorer
    from geonmss.io.atomic import all_or_none
    from geonmss.io.outputs import check_outputs
    from geonmss.io.read import read_result
    from geonmss.io.write import output_paths, write_layers
    from geonmss.workflows.frames.source import load_frame
    from geonmss.workflows.survey.spread_words import index_lines

    plots = {"densities": plot_densities, "design": plot_design, "bars": plot_bars}
    options: dict[str, Any] = {"kernel": kernel, "bandwidth": bandwidth}
    options["moran_weights"] = moran_weights
    names = chosen_indices(indices)
    check_index_options(**options)
    layers = [] if densities is None else output_paths(densities, ["densities"])
    written = [file for file in (output, *layers, *plots.values()) if file is not None]
    check_outputs(written, inputs=[path, sites_path, *frame_options.files], overwrite=overwrite)

    with using_flags({name: f"--sites-{name}" for name in ("layer", "crs", "x", "y")}):
        sites = read_result(
            sites_path or path, "sites", layer=sites_layer, crs=sites_crs, x=sites_x, y=sites_y
        )
    if sites_path is None and schema.SITE_ID not in sites.columns:
        raise GeonmssError(f"{path.name} is not a saved survey. {_GIVE_SITES}")
    n = len(base_sites(sites))
    loaded = load_frame(path, frame_options, n=n, rng=seed, size=size, probabilities=probabilities)
    frame = loaded.frame
    if sites_path is None and schema.SITE_ID in frame.columns and schema.ROLE in frame.columns:
        raise GeonmssError(f"{path.name} holds sites but no design. {_GIVE_SITES}")
    if expected or variance or plots["design"] or plots["bars"]:
        if sites_path is None and schema.DRAWN_BY in sites.columns:
            raise GeonmssError(
                f"{sites['drawn_by'].iloc[0]} has no list of samples to sum over or plot. "
                "'geonmss compare' gives its mean indices and its error."
            )
        read_design(frame)
    sample = matched_sample(frame, sites, loaded.size, loaded.probabilities)
    scorer = Scorer(sample.xy, sample.prob, **options)

    click.echo(f"Frame: {loaded.description}")
    click.echo(f"Sites: {n:,}, scored with {sample.basis}\n")
    found = scorer.score(sample.rows, [name for name in names if name != "density_disparity"])
    layer = None
    if "density_disparity" in names or densities or plots["densities"]:
        parts, layer = disparity_parts(sample, scorer)
        found.update(parts.to_dict())
    unspread = scorer.unspread(names)
    click.echo("\n".join(index_lines(found, unspread)))
    table = pd.DataFrame({"sites": found})
    if expected:
        from geonmss.core.evaluation.properties import expected_spread

        means = expected_spread(frame, indices=names, progress=progress_hook(), rng=seed, **options)
        click.echo("\n".join(_expected_lines(frame, means)))
        table = table.join(means.add_prefix("design_"))
    for column in variance:
        from geonmss.core.evaluation.properties import design_variance

        exact = design_variance(frame, column)
        click.echo(f"\nTotal of {column}: variance {exact:.6g}, standard error {sqrt(exact):.6g}")

    with all_or_none():
        _save_plots(plots, frame, sites, layer)
        if output is not None:
            write_layers(output, spread=table.reset_index(names="measure"))
        if densities is not None:
            write_layers(densities, densities=layer)
    if written:
        click.echo(f"\nWrote {', '.join(map(str, written))}.")


def _expected_lines(design: gpd.GeoDataFrame, means: Any) -> list[str]:
    from geonmss.core.evaluation.properties import design_entropy
    from geonmss.workflows.survey.spread_words import figure

    lines = ["", f"{'Over the design':<19}{'mean':>8}{'std':>8}"]
    for name, row in means.iterrows():
        how = f"exact, over all {row['samples']:,} samples"
        if not row["exact"]:
            how = f"from {row['samples']:,} draws, standard error {row['std_error']:.2g}"
        lines.append(f"  {name:<17}{figure(row['mean'])}{figure(row['std'])}  {how}")
    entropy = design_entropy(design)
    alike = f"as random as {exp(entropy):,.0f} equally likely samples"
    return [*lines, f"  {'entropy':<17}{figure(entropy)}{'':8}  {alike}"]


def _save_plots(
    plots: dict[str, Path | None],
    frame: gpd.GeoDataFrame,
    sites: gpd.GeoDataFrame,
    layer: gpd.GeoDataFrame | None,
) -> None:
    import geonmss
    from geonmss.io.atomic import replacing

    for name, target in plots.items():
        if target is not None:
            shown = (layer,) if name == "densities" else (frame, sites)
            with replacing(target) as scratch:
                getattr(geonmss, f"plot_{name}")(*shown).savefig(scratch, dpi=150)
