"""Flags that say how an input file is read."""

import click

from geonmss.cli.options import combined

file_options = combined(
    click.option("--layer", metavar="NAME", help="The layer or sheet, if the file has several."),
    click.option("--crs", help="The CRS of a file that names none, such as EPSG:32632."),
    click.option("--x", metavar="COLUMN", help="A table's easting or longitude column."),
    click.option("--y", metavar="COLUMN", help="A table's northing or latitude column."),
    click.option("--encoding", metavar="NAME", help="A file's text encoding, such as cp1250."),
    click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark."),
)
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
    click.option("--band", type=click.IntRange(min=1), help="A raster's band.  [default: 1]"),
    click.option("--mask", metavar="FILE", help="Use only a raster's cells in these polygons."),
    click.option(
        "--add-raster",
        metavar="[COLUMN=]FILE",
        multiple=True,
        help="Add a column with a raster's value at each unit. May be repeated.",
    ),
)
