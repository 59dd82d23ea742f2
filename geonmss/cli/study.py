"""`geonmss study`: the paper's simulation study, run again."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.compare import repetition_options
from geonmss.cli.options import overwrite_option, resolve_seed, seed_option
from geonmss.cli.text_table import aligned
from geonmss.errors import GeonmssError

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd
    from matplotlib.figure import Figure

_PARTS = ("clusters", "small", "meuse", "table2")


@click.command("study")
@click.argument("layers", type=click.Path(path_type=Path), default="sample_layers")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="study",
    show_default=True,
    metavar="FOLDER",
    help="Where the tables and pictures go.",
)
@click.option(
    "--part", "parts", type=click.Choice(_PARTS), multiple=True, help="Only this; may be repeated."
)
@click.option("--swiss", metavar="FILE", help="Add the Swiss amphibian sites to the small frames.")
@repetition_options(designs=3)
@seed_option
@overwrite_option
def command(
    layers: Path,
    output: Path,
    parts: tuple[str, ...],
    swiss: str | None,
    seed: int | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Rerun the study of the paper "Intelligent n-Means Spatial Sampling".

    LAYERS is the folder sample_layers of the geonmss repository. The study takes some minutes,
    and writes report.md, its pictures, and every score as CSV.

    \b
    Example:
      geonmss study sample_layers -o study --seed 1 --jobs -1
    """
    parts, seed = parts or _PARTS, resolve_seed(seed)
    if swiss and "small" not in parts:
        raise GeonmssError("The Swiss sites are one of the small frames. Add --part small.")
    if output.is_file():
        raise GeonmssError(f"{output} is a file. Give the name of a folder.")
    if output.exists() and any(output.iterdir()) and not overwrite:
        raise GeonmssError(f"{output} is not empty. Choose another folder, or add --overwrite.")
    from geonmss.io.atomic import replacing
    from geonmss.viz.comparison import plot_clusterings
    from geonmss.workflows import study
    from geonmss.workflows.study_tables import mass_table, study_summary, study_tables

    frames = _read_frames(layers, swiss, seed)
    output.mkdir(parents=True, exist_ok=True)
    settings = f"Seed {seed}; {options['draws']} draws per method; {options['designs']} builds"
    settings += f" of each geonmss design; effort {options['effort'] or 1:g}."
    click.echo(settings)

    tables, figures, data = {}, {}, {}
    if cases := study.study_cases(parts, swiss is not None):
        draws = study.run_cases(frames, cases, seed, **options)
        data = {"draws": draws, "summary": study_summary(draws)}
        tables, figures = study_tables(data["summary"]), _box_plots(draws)
        for title in list(tables)[:2]:
            click.echo(f"\n{title}\n{_aligned(tables[title])}")
    if "clusters" in parts:
        clusterings = study.run_clusterings(frames, seed)
        tables["Cluster masses"] = mass_table(clusterings)
        for kind in ("equal", "unequal"):
            rows = [(name, frames[name], clusterings[name, kind]) for name in study.SMALL_FRAMES]
            figures[f"clusters_{kind}"] = plot_clusterings(rows)

    report = ["# Results", settings, *(f"## {title}\n\n{table}" for title, table in tables.items())]
    report += ["## Pictures", *(f"![{name}]({name}.png)" for name in figures)]
    with replacing(output / "report.md") as scratch:
        scratch.write_text("\n\n".join(report) + "\n", encoding="utf-8")
        for name, table in data.items():
            table.to_csv(scratch.with_name(f"{name}.csv"), index=False)
        for name, figure in figures.items():
            figure.savefig(scratch.with_name(f"{name}.png"), dpi=100)
    click.echo(f"\nWrote {output / 'report.md'}, with its pictures and scores beside it.")


def _read_frames(layers: Path, swiss: str | None, seed: int) -> dict[str, gpd.GeoDataFrame]:
    from geonmss.io.read import read_frame
    from geonmss.workflows.study import FRAMES, reduced_swiss

    paths = {name: layers / f"{name}.gpkg" for name in FRAMES}
    if missing := [path for path in paths.values() if not path.exists()]:
        raise GeonmssError(
            f"There is no {missing[0]}. Give the folder sample_layers of the geonmss repository."
        )
    frames = {name: read_frame(path) for name, path in paths.items()}
    if swiss is not None:
        # The published table is in Swiss metres, and names no CRS.
        crs = "EPSG:2056" if swiss.lower().endswith(".csv") else None
        frames["swiss"] = reduced_swiss(read_frame(swiss, crs=crs), seed)
    return frames


def _box_plots(draws: pd.DataFrame) -> dict[str, Figure]:
    from geonmss.viz.comparison import plot_cases

    figures = {}
    for part, rows in draws.groupby("part", sort=False):
        cases = {}
        for (frame, kind, n), case in rows.groupby(["frame", "probabilities", "n"], sort=False):
            row, column = f"{frame}, {kind} π", f"n = {n}"
            titles = {"meuse": (f"Meuse, {column}", f"{kind} π"), "table2": (frame, column)}
            cases[titles.get(part, (row, column))] = case
        for index in ("moran", "voronoi", "local_balance", "density_disparity"):
            if index in rows.columns and rows[index].notna().any():
                figures[f"{part}_{index}"] = plot_cases(cases, index)
    return figures


def _aligned(markdown: str) -> str:
    header, _, *rows = (line.strip("| ").split(" | ") for line in markdown.splitlines())
    return aligned([header, *rows], labels=3)
