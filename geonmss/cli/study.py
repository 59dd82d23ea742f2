"""`geonmss study`: the paper's simulation study, run again."""

from pathlib import Path
from typing import Any

import click

from geonmss.cli.compare import repetition_options
from geonmss.cli.options import overwrite_option, resolve_seed, seed_option
from geonmss.errors import GeonmssError
from geonmss.text_table import aligned

_PARTS = ("clusters", "small", "meuse", "table2")


@click.command("study", short_help="Rerun the paper's simulations.")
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
    from geonmss.workflows.study.write import write_study

    settings, tables = write_study(layers, output, parts, swiss, seed, **options)
    click.echo(settings)
    for title in [title for title in tables if title != "Cluster masses"][:2]:
        click.echo(f"\n{title}\n{_aligned(tables[title])}")
    click.echo(f"\nWrote {output / 'report.md'}, with its pictures and scores beside it.")


def _aligned(markdown: str) -> str:
    header, _, *rows = (line.strip("| ").split(" | ") for line in markdown.splitlines())
    return aligned([header, *rows], labels=3)
