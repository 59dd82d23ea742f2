"""Write a layer as KML.

GDAL's two drivers will not do: one declares numbers in single precision, which spoils a design,
and the other turns columns such as `heading` or `begin` into camera settings, or drops them.
"""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import geopandas as gpd
import pandas as pd
import shapely

from geonmss.core.layers import schema
from geonmss.core.layers.crs import WGS84
from geonmss.core.layers.symbols import SYMBOLS, order_labels
from geonmss.core.plots.columns import PLOT_ID, PLOT_SHARE
from geonmss.io.attributes import attribute_table, times_as_text, xml_text
from geonmss.io.tables.headers import find_column
from geonmss.io.write_vector import in_degrees

_COLOURS = {role: symbol.colour for role, symbol in SYMBOLS.items()} | {"plain": "#ffd700"}
# A colour only tints the icon, and the usual pin is yellow. Google Earth has these white ones.
_ICON = "https://maps.google.com/mapfiles/kml/paddle/wht-{}.png"


def write_kml(
    path: Path, name: str, layer: gpd.GeoDataFrame, plots: gpd.GeoDataFrame | None = None
) -> None:
    """Plots get a folder of outlines, and subplots one of pins at their centres as well."""
    folders = {"attributes": (name, layer)}
    if plots is not None:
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
        _add_placemarks(folder, in_degrees(rows, "KML"), tables[key], key)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add_placemarks(folder: Element, shapes: gpd.GeoSeries, table: pd.DataFrame, key: str) -> None:
    label = find_column(table.columns, schema.SITE_ID) or find_column(table.columns, "name")
    texts = {column: _texts(table[column]) for column in table.columns}
    for row, (shape, order) in enumerate(zip(shapes, order_labels(table), strict=True)):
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
