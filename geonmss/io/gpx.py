"""Write a layer as GPX: sites and points as waypoints, other shapes as tracks."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.core.layers import schema
from geonmss.core.layers.crs import Geometries, unit_points
from geonmss.core.layers.symbols import BOOKKEEPING, SYMBOLS, order_labels
from geonmss.core.plots.columns import PLOT_AREA, PLOT_ID, PLOT_SHARE
from geonmss.engine.arrays import Floats
from geonmss.errors import warn
from geonmss.io.attributes import attribute_table, times_as_text, xml_text
from geonmss.io.tables.headers import find_column
from geonmss.io.write_vector import in_degrees

_NAMESPACE = "http://www.topografix.com/GPX/1/1"
# Many receivers cut a name here, and overwrite a waypoint that has the same one.
_NAME_LENGTH = 10
_NOT_FOR_THE_CREW = {*BOOKKEEPING, schema.N_SITES, schema.N_RANDOM, schema.MEASURES} - {
    schema.ROLE,
    schema.REPLACES,
    schema.STRATUM,
}


def write_gpx(
    path: Path, name: str, layer: gpd.GeoDataFrame, plots: gpd.GeoDataFrame | None = None
) -> None:
    """A site that is a line or a polygon gets a waypoint and a track, and each plot a track."""
    shapes = np.asarray(in_degrees(layer, "GPX").array)
    table = attribute_table(layer, path.name)
    fields = pd.DataFrame({"name": _names(table), "cmt": "", "desc": _descriptions(table)})
    present = shapely.is_geometry(shapes) & ~shapely.is_empty(shapes)
    if not present.all():
        warn(f"{(~present).sum():,} rows have no geometry, so {path.name} leaves them out.")
    if is_sites := {schema.SITE_ID, schema.ROLE} <= set(table.columns):
        fields["cmt"] = order_labels(table)  # Many receivers show the comment and no description.
        usual = SYMBOLS[schema.BASE_ROLE]
        fields["sym"] = [SYMBOLS.get(role, usual).waypoint for role in table[schema.ROLE]]
    shapes, fields = shapes[present], fields[present]
    is_point = shapely.get_dimensions(shapes) == 0

    root = Element("gpx", version="1.1", creator="geonmss", xmlns=_NAMESPACE)
    # The format wants every waypoint before the first track.
    if is_sites or is_point.any():
        _add_waypoints(root, unit_points(shapes), fields)
    if plots is not None:
        plot_fields = pd.DataFrame(
            {"name": [xml_text(str(name)) for name in plots[PLOT_ID]], "desc": _shares(plots)}
        )
        subplots = (plots[PLOT_ID] != plots[schema.SITE_ID]).to_numpy(bool)
        centres = plots[[schema.LON, schema.LAT]].to_numpy(np.float64)
        _add_waypoints(root, centres[subplots], plot_fields[subplots].assign(sym="Pin, Green"))
    if is_sites or not is_point.any():
        _add_tracks(root, shapes[~is_point], fields[~is_point].filter(["name", "cmt", "desc"]))
    if plots is not None:
        _add_tracks(root, np.asarray(in_degrees(plots, "GPX").array), plot_fields)
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add_waypoints(root: Element, xy: Floats, fields: pd.DataFrame) -> None:
    for (lon, lat), texts in zip(xy.tolist(), fields.to_dict("records"), strict=True):
        _add_texts(_add_place(root, "wpt", lon, lat), texts)


def _add_tracks(root: Element, shapes: Geometries, fields: pd.DataFrame) -> None:
    """Each line, and each ring of a polygon, is a segment of its shape's track."""
    for shape, texts in zip(shapes, fields.to_dict("records"), strict=True):
        _add_texts(track := SubElement(root, "trk"), texts)
        parts = shapely.get_parts(shapely.get_parts(shape))
        for line in (*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]):
            segment = SubElement(track, "trkseg")
            for lon, lat in shapely.get_coordinates(line).tolist():
                _add_place(segment, "trkpt", lon, lat)


def _add_place(parent: Element, tag: str, lon: float, lat: float) -> Element:
    lon = lon if -180 <= lon <= 180 else (lon + 180) % 360 - 180
    # The format allows no exponent, which repr gives to a place near the equator.
    lat_text, lon_text = (np.format_float_positional(value, trim="0") for value in (lat, lon))
    return SubElement(parent, tag, lat=lat_text, lon=lon_text)


def _add_texts(parent: Element, texts: dict) -> None:
    for tag, text in texts.items():
        if text:
            SubElement(parent, tag).text = text


def _shares(plots: gpd.GeoDataFrame) -> list[str]:
    return [
        f"Search {area:,.0f} m2, {share:.0%} of the circle"
        for area, share in zip(plots[PLOT_AREA], plots[PLOT_SHARE], strict=True)
    ]


def _names(table: pd.DataFrame) -> list[str]:
    """The site's ID or the user's name. If those would clash on a receiver, a number leads."""
    numbers = [f"{row + 1:0{len(str(len(table)))}}" for row in range(len(table))]
    column = find_column(table.columns, schema.SITE_ID) or find_column(table.columns, "name")
    if column is None:
        return numbers
    names = ["" if pd.isna(name) else xml_text(str(name)).strip() for name in table[column]]
    if all(names) and len({name[:_NAME_LENGTH].upper() for name in names}) == len(names):
        return names
    return [f"{number} {name}".strip() for number, name in zip(numbers, names, strict=True)]


def _descriptions(table: pd.DataFrame) -> list[str]:
    """GPX has no attributes, so they are listed in each description."""
    shown = {c: times_as_text(table[c]).tolist() for c in table if c not in _NOT_FOR_THE_CREW}
    return [
        xml_text(
            "; ".join(
                f"{column}: {values[row]}"
                for column, values in shown.items()
                if pd.notna(values[row]) and values[row] != ""
            )
        )
        for row in range(len(table))
    ]
