"""`geonmss draw`: sites from a saved design."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from geonmss.cli.options import file_options, flags
from geonmss.cli.survey import output_options, save_and_report
from geonmss.options.field_files import FieldFiles
from geonmss.options.survey import SURVEY


def _seed(_: click.Context, __: click.Parameter, given: str | None) -> int | str | None:
    if given is not None and given != "saved" and not given.strip().isdecimal():
        raise click.BadParameter("give a whole number, or 'saved'.")
    return given if given in (None, "saved") else int(given or "")


@click.command("draw")
@click.argument("path", metavar="SURVEY", type=click.Path(path_type=Path))
@click.option(
    "--seed",
    callback=_seed,
    metavar="N|saved",
    help="'saved' repeats the recorded sample. Without a seed, a new sample is drawn.",
)
@flags(SURVEY, only=["reserves", "ordered", "panels", "boundary", "measure"])
@output_options
@file_options
def command(
    path: Path,
    seed: int | str | None,
    reserves: int,
    ordered: bool,
    panels: int | None,
    boundary: str | None,
    output: Path | None,
    measure: dict[str, Any] | None,
    field: FieldFiles,
    overwrite: bool,
    **reading: Any,
) -> None:
    """Draw sites from a saved design.

    SURVEY is a file from 'geonmss sample', or a design saved from Python. With --seed saved the
    sites are the same again, so reserves or an order can be added later. Do not try seeds until
    the sites look good: that changes the inclusion probabilities.

    \b
    Example:
      geonmss draw survey.gpkg --seed saved --reserves 2 -o with_reserves.gpkg
    """
    from geonmss.io.read import read_result
    from geonmss.io.record import read_record
    from geonmss.survey.files import SurveyFiles
    from geonmss.survey.record import Input
    from geonmss.survey.redraw import redraw
    from geonmss.survey.survey import Survey, saved_layer, saved_shapes, with_measure, with_plots

    files = SurveyFiles(output, field, overwrite)
    inputs = [Input("survey", path), Input("boundary", boundary)]
    files.check(inputs)
    design, record = read_result(path, "design", **reading), read_record(path)
    shapes = saved_shapes(path, record, design.crs)
    shapes.pop("routes", None)
    if boundary is not None:
        shapes["boundary"] = read_result(boundary, "boundary", assumed=design.crs)
    source = click.get_current_context().get_parameter_source("reserves")
    as_recorded = seed == "saved" and source is click.core.ParameterSource.DEFAULT
    count = None if as_recorded else reserves
    saved = saved_layer(path, "sites", design.crs) if record else None
    sites, facts = redraw(design, saved, record, seed, count, ordered or None, panels)
    survey = Survey(sites, design, facts, **shapes, _inputs=inputs)
    save_and_report(with_measure(with_plots(survey), measure), files)
