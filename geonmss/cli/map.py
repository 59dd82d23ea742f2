"""`geonmss map`: the field map, field sheet and GPS files for sites that are already drawn."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.field_files import field_options, output_option
from geonmss.cli.options import file_options, overwrite_option
from geonmss.cli.survey import measure_option
from geonmss.errors import GeonmssError, collecting_notes
from geonmss.layers import schema
from geonmss.options.field_files import FieldFiles

if TYPE_CHECKING:
    from geonmss.layers.measure import MeasureArgument


@click.command("map")
@click.argument("survey", type=click.Path(path_type=Path))
@output_option("-o/--output", "output", (".html", ".htm"), "The same as --map.")
@measure_option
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
    measure: MeasureArgument | None,
    field: FieldFiles,
    **reading: Any,
) -> None:
    """Make the field map, sheet, GPS files, form and project for drawn sites.

    SURVEY is a file from 'geonmss sample' or 'geonmss draw', or any layer of sites. A design and
    a boundary saved with it are drawn too. With no output named, the map is written beside it.
    The files follow its schedule, if it has one, and the map shows any results that it holds.

    \b
    Examples:
      geonmss map survey.gpkg -o survey.html --sheet sheet.xlsx --gpx sites.gpx
      geonmss map survey.gpkg --crew 2 -o crew2.html --sheet crew2.xlsx
    """
    from geonmss.field.files import check_field_files, write_field_files
    from geonmss.io.read import read_result
    from geonmss.io.record import read_record
    from geonmss.io.replacing import check_outputs
    from geonmss.layers.measure import read_measure, with_measurements
    from geonmss.survey.survey import saved_layer, saved_shapes

    if output is not None and field.map is not None:
        raise GeonmssError("-o and --map are the same option. Give one of them.")
    if output is not None or not field.outputs:
        field = replace(field, map=output or survey.parent / f"{survey.stem}.html")
    inputs = [survey, design, boundary, field.background, *add]
    check_outputs(field.paths.values(), folders=field.folders, inputs=inputs, overwrite=overwrite)
    sites = read_result(survey, "sites", **reading)
    record = read_record(survey)
    if measure := measure or (record or {}).get("options", {}).get("measure"):
        sites = with_measurements(sites, read_measure(measure))
    check_field_files(field, sites)
    if "sheet" in field.paths and schema.SITE_ID not in sites.columns:
        raise GeonmssError(f"{survey.name} has no site_id, so it gives no sheet. Draw first.")

    layers = {"sites": sites} | saved_shapes(survey, record, sites.crs)
    if design is not None and record is None:  # One crew's sites take the survey's plots.
        layers = saved_shapes(Path(design), read_record(Path(design)), sites.crs) | layers
    for role, path in (("design", design), ("boundary", boundary)):
        if path is not None:
            layers[role] = read_result(path, role, assumed=sites.crs)
    needs_design = (field.map is not None or field.crew is not None) and design is None
    if needs_design and (saved := saved_layer(survey, "design", sites.crs)) is not None:
        layers["design"] = saved
    if name := (record or {}).get("layers", {}).get(schema.OBSERVATIONS):
        layers[schema.OBSERVATIONS] = read_result(survey, None, layer=name, needs_geometry=False)
    added = {Path(path).name: read_result(path, None, assumed=sites.crs) for path in add}
    with collecting_notes() as notes:
        write_field_files(field, layers, added)
    for text in notes:
        click.echo(text)
    click.echo(f"Wrote {', '.join(map(str, field.outputs))}.")
    if field.show_units and "design" not in layers:
        click.echo("The map has no clusters or units. Name their file with --design to add them.")
