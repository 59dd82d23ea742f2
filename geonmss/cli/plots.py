"""Flags for plots and for transects."""

import click

from geonmss.cli.options import combined, gathered
from geonmss.flag_values import listed_values


def _subplots(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list | None:
    def pair(text: str) -> tuple[float, float]:
        bearing, metres = text.split(":")
        return float(bearing), float(metres)

    return listed_values(given, pair, "BEARING:METRES, such as 120:36.6") or None


plot_options = combined(
    click.option(
        "--plot-radius",
        type=float,
        metavar="METRES",
        help="Make each site a circular plot, cut to the frame and to its own stratum.",
    ),
    click.option(
        "--subplots",
        multiple=True,
        metavar="BEARING:METRES",
        callback=_subplots,
        help="Make each site a cluster of such circles, as in 0:0,0:30,120:30,240:30.",
    ),
    click.option(
        "--centres-inside",
        is_flag=True,
        help="Keep every plot's centre inside the frame. Edges then count too little.",
    ),
    gathered("plots", "geonmss.core.plots.options:PlotOptions"),
)
transect_options = combined(
    click.option(
        "--transects",
        type=float,
        metavar="METRES",
        help="Make the units parallel lines across the polygons, this far apart.",
    ),
    click.option(
        "--transect-angle",
        type=float,
        metavar="DEGREES",
        help="Their direction, clockwise from the map grid's north.  [default: 0]",
    ),
    click.option(
        "--transect-length", type=float, metavar="METRES", help="Cut them into such segments."
    ),
    click.option(
        "--transect-width",
        type=float,
        metavar="METRES",
        help="The whole width of the strip that is searched, for totals over the area.",
    ),
)
