"""`geonmss draw`: sites from a saved design."""

from pathlib import Path
from typing import Any

import click

from geonmss.cli.field_files import check_field_files, saved_layer
from geonmss.cli.inputs import file_options
from geonmss.cli.options import resolve_seed
from geonmss.cli.survey import SurveyFiles, summary, survey_options


@click.command("draw")
@click.argument("path", metavar="DESIGN", type=click.Path(path_type=Path))
@survey_options
@file_options
def command(
    path: Path, boundary: str | None, reserves: int, seed: int | None, **options: Any
) -> None:
    """Draw sites from a saved design.

    DESIGN is a file from 'geonmss sample', or a design saved from Python. The seed that 'geonmss
    sample' showed gives the same sites again, so reserves can be added later. Do not try seeds
    until the sites look good: that changes the inclusion probabilities.

    \b
    Example:
      geonmss draw survey.gpkg --seed 1 --reserves 2 -o with_reserves.gpkg
    """
    files = SurveyFiles(path, options)
    from geonmss.core.design.draw import draw_sites
    from geonmss.io.read import read_result

    design = read_result(path, "design", **options)
    check_field_files(design, **files.field)
    area = saved_layer(path, "boundary", boundary, design.crs)
    seed = resolve_seed(seed)
    sites = draw_sites(design, reserves=reserves, rng=seed)
    written = files.write(sites, design, area)
    click.echo("\n".join([*summary(sites, design, seed), *written]))
