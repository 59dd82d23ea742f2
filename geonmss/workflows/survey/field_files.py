"""The files that go into the field: the map, the sheet, and waypoints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd

from geonmss.core.field.sheet import field_sheet
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.core.layers.crs import require_crs
from geonmss.errors import GeonmssError, option
from geonmss.flag_values import column_names
from geonmss.io.atomic import all_or_none, replacing
from geonmss.io.formats import FilePath
from geonmss.io.write import write_layers

_SUFFIXES = {
    "map": (".html", ".htm"),
    "sheet": (".csv", ".xlsx"),
    "gpx": (".gpx",),
    "kml": (".kml",),
}


@dataclass(frozen=True, kw_only=True)
class FieldFiles:
    """Which files to write, and how the map looks. `Survey.save` describes each field."""

    map: FilePath | None = None
    sheet: FilePath | None = None
    gpx: FilePath | None = None
    kml: FilePath | None = None
    popup: str | Sequence[str] = ()
    title: str | None = None
    basemap: str | None = None
    background: FilePath | None = None
    background_size: float | None = None

    def __post_init__(self) -> None:
        for name, path in self.paths.items():
            if path.suffix.lower() not in _SUFFIXES[name]:
                raise GeonmssError(f"{option(name)} must end in {' or '.join(_SUFFIXES[name])}.")

    @property
    def paths(self) -> dict[str, Path]:
        given = {"map": self.map, "sheet": self.sheet, "gpx": self.gpx, "kml": self.kml}
        return {name: Path(path).expanduser() for name, path in given.items() if path is not None}

    def check(self, layer: gpd.GeoDataFrame) -> None:
        """Refuse files that this frame or these sites cannot give."""
        ours = (*schema.RESERVED, *schema.ORDER_COLUMNS, *schema.REVISIT_COLUMNS)
        for name in column_names(self.popup, layer.columns):
            if name.removesuffix("_orig").lower() not in ours:
                require_column(layer, name, "a popup column")
        for name, purpose in (("map", "A map"), ("gpx", "GPX"), ("kml", "KML")):
            if name in self.paths:
                require_crs(layer, purpose)

    def write(
        self,
        layers: Mapping[str, gpd.GeoDataFrame],
        added: dict[str, gpd.GeoDataFrame] | None = None,
    ) -> None:
        """`layers` holds the sites, and any of a survey's others. The map also draws `added`."""
        sites, lists = layers["sites"], self.paths
        with all_or_none():
            if (page := lists.pop("map", None)) is not None:
                from geonmss.viz.map import map_sites

                field_map = map_sites(
                    sites,
                    layers.get("design"),
                    columns=column_names(self.popup, sites.columns) or None,
                    boundary=layers.get("boundary"),
                    lines=layers.get("lines"),
                    excluded=layers.get("excluded"),
                    layers=added,
                    title=self.title,
                    basemap=self.basemap,
                    background=self.background,
                    background_size=self.background_size,
                )
                with replacing(page) as scratch:
                    field_map.save(scratch)
            # Sites from elsewhere have no order to visit them in, but make waypoints all the same.
            if lists and schema.SITE_ID in sites.columns:
                sites = field_sheet(sites)
            for path in lists.values():
                write_layers(path, sites=sites)
