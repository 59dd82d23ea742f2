"""Write a layer as GPX for a GPS, or as KML for Google Earth.

GDAL's two drivers will not do: one declares numbers in single precision, which spoils a design,
and the other turns columns such as `heading` or `begin` into camera settings, or drops them.
"""

from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.engine.arrays import Bools, Floats
from geonmss.errors import note, warn
from geonmss.io.attributes import attribute_table, times_as_text, xml_text
from geonmss.io.coordinates import find_column
from geonmss.io.write_vector import in_degrees
from geonmss.layers import schema
from geonmss.layers.crs import WGS84, Geometries, unit_points
from geonmss.layers.design_columns import PLOT_AREA, PLOT_ID, PLOT_SHARE
from geonmss.layers.symbols import BOOKKEEPING, SYMBOLS, order_labels

_NAMESPACE = "http://www.topografix.com/GPX/1/1"
# Many receivers cut a name here, and overwrite a waypoint that has the same one.
_NAME_LENGTH = 10
_MOST_TRACKS = 100  # A small receiver may hold no more.
_ABOUT_A_METRE = 1e-5  # In degrees
_NOT_FOR_THE_CREW = {*BOOKKEEPING, schema.N_SITES, schema.N_RANDOM, schema.MEASURES} - {
    schema.ROLE,
    schema.REPLACES,
    schema.STRATUM,
}


def write_gpx(
    path: Path,
    name: str,
    layer: gpd.GeoDataFrame,
    ground: Mapping[str, gpd.GeoDataFrame] = {},
    stops: list[str] | None = None,
) -> None:
    """A site that is a line or a polygon gets a waypoint and a track.

    `ground` may hold `plots`, and a schedule's `bases` and `days`, with a line for each.
    `stops` has each site's place in that schedule.
    """
    plots = ground.get("plots")
    shapes = np.asarray(in_degrees(layer, "GPX").array)
    table = attribute_table(layer, path.name)
    fields = pd.DataFrame({"name": _names(table), "cmt": "", "desc": _descriptions(table)})
    present = shapely.is_geometry(shapes) & ~shapely.is_empty(shapes)
    if not present.all():
        warn(f"{(~present).sum():,} rows have no geometry, so {path.name} leaves them out.")
    if is_sites := {schema.SITE_ID, schema.ROLE} <= set(table.columns):
        # Many receivers show the comment and no description.
        fields["cmt"] = stops or order_labels(table)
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
    if (bases := ground.get("bases")) is not None:
        names = pd.DataFrame({"name": _names(bases), "cmt": "Base", "sym": "Residence"})
        _add_waypoints(root, shapely.get_coordinates(in_degrees(bases, "GPX").array), names)
    if (days := ground.get("days")) is not None:
        lines = shapely.simplify(np.asarray(in_degrees(days, "GPX").array), _ABOUT_A_METRE)
        _add_tracks(root, lines, days[["name"]])
    if is_sites or not is_point.any():
        _add_tracks(root, shapes[~is_point], fields[~is_point].filter(["name", "cmt", "desc"]))
    if plots is not None:
        drawn = _plots_that_fit(plots, _MOST_TRACKS - len(root.findall("trk")), path)
        _add_tracks(root, np.asarray(in_degrees(plots, "GPX").array)[drawn], plot_fields[drawn])
    if (tracks := len(root.findall("trk"))) > _MOST_TRACKS:
        note(f"{path.name} has {tracks:,} tracks, and a handheld GPS may take only {_MOST_TRACKS}.")
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _plots_that_fit(plots: gpd.GeoDataFrame, room: int, path: Path) -> Bools:
    """A whole circle is known by its centre and radius, so those outlines are the first to go."""
    if len(plots) <= room:
        return np.ones(len(plots), dtype=bool)
    is_cut = (plots[PLOT_SHARE] < 1).to_numpy(bool)
    drawn = is_cut & (is_cut.sum() <= room)
    note(
        f"A handheld GPS may take only {_MOST_TRACKS} tracks, so {path.name} outlines "
        f"{'only the plots that an edge cuts' if drawn.any() else 'no plots'}. It has every centre."
    )
    return drawn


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


_COLOURS = {role: symbol.colour for role, symbol in SYMBOLS.items()} | {"plain": "#ffd700"}
# A colour only tints the icon, and the usual pin is yellow. Google Earth has these white ones.
_ICON = "https://maps.google.com/mapfiles/kml/paddle/wht-{}.png"


def write_kml(
    path: Path,
    name: str,
    layer: gpd.GeoDataFrame,
    ground: Mapping[str, gpd.GeoDataFrame] = {},
    stops: list[str] | None = None,
) -> None:
    """As `write_gpx`. Plots, the centres of subplots, the days and the bases each get a folder."""
    folders = {"attributes": (name, layer)}
    folders |= {
        f"{key}_attributes": (key, ground[key]) for key in ("days", "bases") if key in ground
    }
    if (plots := ground.get("plots")) is not None:
        plots = plots.rename(columns={PLOT_ID: "name"})
        folders["plot_attributes"] = ("plots", plots.drop(columns=schema.SITE_ID))
        if (plots["name"] != plots[schema.SITE_ID]).any():
            centres = gpd.points_from_xy(plots[schema.LON], plots[schema.LAT], crs=WGS84)
            pins = gpd.GeoDataFrame(plots[["name", PLOT_SHARE]], geometry=centres)
            folders["subplot_attributes"] = ("subplots", pins)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add_styles(document)
    tables = {key: attribute_table(rows, path.name) for key, (_, rows) in folders.items()}
    for key, table in tables.items():
        fields = SubElement(document, "Schema", name=key, id=key)
        for column in table.columns:
            kind = _field_type(table[column])
            SubElement(fields, "SimpleField", name=xml_text(column), type=kind)
    for key, (title, rows) in folders.items():
        folder = SubElement(document, "Folder")
        SubElement(folder, "name").text = xml_text(title)
        snippets = stops if stops and rows is layer else order_labels(tables[key])
        _add_placemarks(folder, in_degrees(rows, "KML"), tables[key], key, snippets)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add_placemarks(
    folder: Element, shapes: gpd.GeoSeries, table: pd.DataFrame, key: str, snippets: list[str]
) -> None:
    label = find_column(table.columns, schema.SITE_ID) or find_column(table.columns, "name")
    texts = {column: _texts(table[column]) for column in table.columns}
    for row, (shape, order) in enumerate(zip(shapes, snippets, strict=True)):
        values = {column: text[row] for column, text in texts.items() if text[row] is not None}
        placemark = SubElement(folder, "Placemark")
        if label in values:
            SubElement(placemark, "name").text = values[label]
        if order:
            SubElement(placemark, "Snippet").text = order  # Shown under the name in the list.
        role = values.get(schema.ROLE)
        SubElement(placemark, "styleUrl").text = f"#{role if role in _COLOURS else 'plain'}"
        data = SubElement(SubElement(placemark, "ExtendedData"), "SchemaData")
        data.set("schemaUrl", f"#{key}")
        for column, value in values.items():
            SubElement(data, "SimpleData", name=xml_text(column)).text = value
        if shape is not None:
            _add_shape(placemark, shape)


def _add_styles(document: Element) -> None:
    for role, colour in _COLOURS.items():
        style = SubElement(document, "Style", id=role)
        reverse = bytes.fromhex(colour[1:])[::-1].hex()  # KML writes alpha, blue, green, red.
        for part, alpha in (("IconStyle", "ff"), ("LineStyle", "ff"), ("PolyStyle", "30")):
            SubElement(SubElement(style, part), "color").text = alpha + reverse
        if symbol := SYMBOLS.get(role):
            icon = style[0]
            SubElement(icon, "scale").text = "0.7" if symbol.hollow else "1.1"
            shape = "blank" if symbol.hollow else symbol.shape
            SubElement(SubElement(icon, "Icon"), "href").text = _ICON.format(shape)
            SubElement(icon, "hotSpot", x="0.5", y="0", xunits="fraction", yunits="fraction")


def _field_type(column: pd.Series) -> str:
    if column.dtype.kind in "iu":
        return "string" if (column.abs() >= 2**31).any() else "int"
    return {"f": "double", "b": "bool"}.get(column.dtype.kind, "string")


def _texts(column: pd.Series) -> list[str | None]:
    if column.dtype.kind == "b":
        column = column.astype("Int64")
    return [None if pd.isna(v) else xml_text(str(v)) for v in times_as_text(column).tolist()]


def _add_shape(parent: Element, shape: shapely.Geometry) -> None:
    if shape.is_empty:
        return
    if hasattr(shape, "geoms"):
        group = SubElement(parent, "MultiGeometry")
        for part in shape.geoms:
            _add_shape(group, part)
    elif shape.geom_type == "Polygon":
        polygon = SubElement(parent, "Polygon")
        _add_shape(SubElement(polygon, "outerBoundaryIs"), shape.exterior)
        for hole in shape.interiors:
            _add_shape(SubElement(polygon, "innerBoundaryIs"), hole)
    else:
        text = " ".join(f"{x!r},{y!r}" for x, y in shapely.get_coordinates(shape).tolist())
        element = SubElement(parent, shape.geom_type)
        if shape.geom_type == "LineString":  # Otherwise a long line runs through the hills.
            SubElement(element, "tessellate").text = "1"
        SubElement(element, "coordinates").text = text
