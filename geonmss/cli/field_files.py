"""The files that go into the field: flags that several commands share, and their writing."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.options import column_names, combined
from geonmss.core.layers import schema
from geonmss.errors import GeonmssError

if TYPE_CHECKING:
    import geopandas as gpd
    from pyproj import CRS


def output_option(flags: str, name: str, suffixes: tuple[str, ...], text: str) -> Any:
    """An option that names a file to write. `flags` is such as '-o/--output'."""

    def check(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
        if path is not None and path.suffix.lower() not in suffixes:
            raise click.BadParameter(f"the name must end in {' or '.join(suffixes)}.")
        return path

    kind = click.Path(path_type=Path)
    return click.option(
        *flags.split("/"), name, type=kind, metavar="FILE", callback=check, help=text
    )


field_options = combined(
    output_option(
        "--map", "map_path", (".html", ".htm"), "Write a field map that needs no network."
    ),
    output_option("--sheet", "sheet_path", (".csv", ".xlsx"), "Write a field sheet to fill in."),
    output_option("--gpx", "gpx_path", (".gpx",), "Write waypoints for a GPS."),
    output_option("--kml", "kml_path", (".kml",), "Write the sites for Google Earth."),
    click.option(
        "--popup",
        multiple=True,
        metavar="COLUMN",
        help="A column to show in the map's popups. Repeat it, or separate names by commas.",
    ),
    click.option("--title", metavar="TEXT", help="The map's title."),
    click.option(
        "--basemap",
        type=click.Choice(["topographic", "satellite", "streets", "openstreetmap"]),
        help="The base map shown at first, when there is a network.",
    ),
)
_PATHS = ("map_path", "sheet_path", "gpx_path", "kml_path")
FIELD_OPTIONS = (*_PATHS, "popup", "title", "basemap")


def field_paths(**options: Any) -> list[Path]:
    """The files that `write_field_files` writes for these options."""
    return [options[name] for name in _PATHS if options.get(name) is not None]


def refuse_replacing_input(source: Path, outputs: list[Path]) -> None:
    """A filled-in sheet cannot be made again, so not even --overwrite may replace it."""
    if source.resolve() in [path.resolve() for path in outputs]:
        raise GeonmssError(f"{source} is the input. Give the output another name.")


def saved_layer(
    survey: Path, layer: str, given: str | None, crs: CRS | None
) -> gpd.GeoDataFrame | None:
    """The layer from the file that was named, or else the one saved with the sites, if any.

    `crs` is that of the sites.
    """
    from geonmss.io.formats import CONTAINERS, side_file
    from geonmss.io.read import read_result

    if given is not None:
        return read_result(given, layer, assumed=crs)
    if survey.suffix.lower() in CONTAINERS or side_file(survey, layer).exists():
        with suppress(GeonmssError):
            return read_result(survey, None, layer=layer, assumed=crs)
    return None


def check_field_files(layer: gpd.GeoDataFrame, **options: Any) -> None:
    """Refuse, before anything is written, files that this frame or these sites cannot give."""
    from geonmss.core.layers.columns import require_column
    from geonmss.core.layers.crs import require_crs

    for name in column_names(options["popup"], layer.columns):
        if name.removesuffix("_orig").lower() not in schema.RESERVED:
            require_column(layer, name, "a popup column")
    for name, purpose in (("map_path", "A map"), ("gpx_path", "GPX"), ("kml_path", "KML")):
        if options.get(name) is not None:
            require_crs(layer, purpose)


def write_field_files(
    sites: gpd.GeoDataFrame,
    design: gpd.GeoDataFrame | None,
    *,
    boundary: gpd.GeoDataFrame | None = None,
    layers: dict[str, gpd.GeoDataFrame] | None = None,
    **options: Any,
) -> None:
    """Write what the flags of `field_options` ask for. `design` may be a plain frame."""
    from geonmss.io.atomic import replacing
    from geonmss.io.write import write_layers

    if options.get("map_path") is not None:
        from geonmss.viz.map import map_sites

        field_map = map_sites(
            sites,
            design,
            columns=column_names(options["popup"], sites.columns) or None,
            boundary=boundary,
            layers=layers,
            title=options.get("title"),
            basemap=options.get("basemap"),
        )
        with replacing(options["map_path"]) as scratch:
            field_map.save(scratch)
    if lists := field_paths(**options | {"map_path": None}):
        from geonmss.core.field.sheet import field_sheet

        # Sites from elsewhere have no order to visit them in, but make waypoints all the same.
        sheet = field_sheet(sites) if schema.SITE_ID in sites.columns else sites
        for path in lists:
            write_layers(path, sites=sheet)
