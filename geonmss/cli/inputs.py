"""Flags that say how an input file is read."""

import click

from geonmss.cli.options import combined, gathered, repeated_option
from geonmss.cli.plots import transect_options
from geonmss.errors import GeonmssError
from geonmss.io.raster.settings import file_and_layer


def _added_rasters(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    added = {}
    for text in given:
        column, equals, path = text.partition("=")
        if not equals or file_and_layer(text)[0].exists():
            column, path = "", text
        file, name = file_and_layer(path)
        added[column.strip() or (name if name and not name.isdigit() else file.stem)] = path
    if len(added) < len(given):
        raise GeonmssError("Two added rasters have one name. Use --add-raster COLUMN=FILE.")
    return added


def _band(text: str) -> int | str:
    return int(text) if str(text).lstrip("-").isdigit() else text


file_options = combined(
    click.option("--layer", metavar="NAME", help="The layer or sheet, if the file has several."),
    click.option("--crs", help="The CRS of a file that names none, such as EPSG:32632."),
    click.option("--x", metavar="COLUMN", help="A table's easting or longitude column."),
    click.option("--y", metavar="COLUMN", help="A table's northing or latitude column."),
    click.option("--encoding", metavar="NAME", help="A file's text encoding, such as cp1250."),
    click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark."),
)
# The command gets these as one argument, `frame_options`.
frame_options = combined(
    file_options,
    click.option(
        "--spacing",
        type=float,
        metavar="METRES",
        help="Distance between candidate points in polygons, along lines or on a raster.",
    ),
    click.option(
        "--whole-units",
        is_flag=True,
        help="Treat each polygon or line as one unit, instead of placing points in it.",
    ),
    transect_options,
    click.option(
        "--band", type=_band, metavar="NUMBER|NAME", help="A raster's band.  [default: 1]"
    ),
    repeated_option(
        "--nodata", type=float, metavar="VALUE", help="A raster value that means no data."
    ),
    click.option(
        "--add-raster",
        metavar="[COLUMN=]FILE",
        multiple=True,
        callback=_added_rasters,
        help="Add a column with a raster's value at each unit. May be repeated. Settings may "
        "follow the file, as in slope=stack.tif:band=2:nodata=-9999:crs=EPSG:4326.",
    ),
    click.option(
        "--mask", "--within", "within", metavar="FILE", help="Keep only what is in these polygons."
    ),
    repeated_option(
        "--exclude",
        metavar="FILE[:LAYER]",
        help="Leave out what this layer covers. May be repeated. A raster may have a threshold, "
        "as in slope.tif:above=30.",
    ),
    repeated_option(
        "--buffer",
        type=float,
        metavar="METRES",
        help="Keep this far from --exclude. Give one, or one for each.",
    ),
    click.option(
        "--edge", type=float, metavar="METRES", help="Keep this far inside the study area's edge."
    ),
    repeated_option(
        "--near",
        metavar="FILE[:LAYER]",
        help="Keep within --reach of this layer, such as roads. May be repeated.",
    ),
    repeated_option(
        "--reach",
        type=float,
        metavar="METRES",
        help="How far from --near. Give one, or one for each.",
    ),
    gathered("frame_options", "geonmss.workflows.frames.options:FrameOptions"),
)
