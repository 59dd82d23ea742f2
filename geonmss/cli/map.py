"""`geonmss map`: the field map, field sheet and GPS files for sites that are already drawn."""

from pathlib import Path
from typing import Any

import click

from geonmss.cli.field_files import (
    check_field_files,
    field_options,
    field_paths,
    output_option,
    refuse_replacing_input,
    saved_layer,
    write_field_files,
)
from geonmss.cli.inputs import file_options
from geonmss.cli.options import overwrite_option, refuse_existing
from geonmss.core.layers import schema
from geonmss.errors import GeonmssError


@click.command("map")
@click.argument("survey", type=click.Path(path_type=Path))
@output_option("-o/--output", "output", (".html", ".htm"), "The same as --map.")
@field_options
@click.option("--design", metavar="FILE", help="The design or frame, if it is saved elsewhere.")
@click.option("--boundary", metavar="FILE", help="The study area's polygons.")
@click.option(
    "--add",
    multiple=True,
    metavar="FILE",
    help="More shapes to draw, such as tracks or rivers. May be repeated.",
)
@overwrite_option
@file_options
def command(
    survey: Path,
    output: Path | None,
    design: str | None,
    boundary: str | None,
    add: tuple[str, ...],
    overwrite: bool,
    **options: Any,
) -> None:
    """Make the field map, field sheet and GPS files for drawn sites.

    SURVEY is a file from 'geonmss sample' or 'geonmss draw', or any layer of sites. A design and
    a boundary saved with it are drawn too. With no output named, the map is written beside it.

    \b
    Example:
      geonmss map survey.gpkg -o survey.html --sheet sheet.xlsx --gpx sites.gpx
    """
    if output is not None and options["map_path"] is not None:
        raise GeonmssError("-o and --map are the same option. Give one of them.")
    options["map_path"] = options["map_path"] or output
    if not field_paths(**options):
        options["map_path"] = survey.parent / f"{survey.stem}.html"
    paths = field_paths(**options)
    refuse_replacing_input(survey, paths)
    refuse_existing(paths, overwrite)
    from geonmss.io.read import read_result

    reading = {
        name: options.pop(name) for name in ("layer", "crs", "x", "y", "encoding", "decimal")
    }
    sites = read_result(survey, "sites", **reading)
    check_field_files(sites, **options)
    if options["sheet_path"] is not None and schema.SITE_ID not in sites.columns:
        raise GeonmssError(f"{survey.name} has no site_id, so it gives no sheet. Draw sites first.")

    frame = area = None
    if options["map_path"] is not None:
        frame = saved_layer(survey, "design", design, sites.crs)
        area = saved_layer(survey, "boundary", boundary, sites.crs)
    layers = {Path(path).name: read_result(path, None, assumed=sites.crs) for path in add}
    write_field_files(sites, frame, boundary=area, layers=layers, **options)
    click.echo(f"Wrote {', '.join(map(str, paths))}.")
    if options["map_path"] is not None and frame is None:
        click.echo("The map has no clusters or units. Name their file with --design to add them.")
