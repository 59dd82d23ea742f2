"""Write a folder that QField and Mergin Maps open: a QGIS project with its data beside it.

Each layer that a crew edits has a GeoPackage of its own, which is all that needs to come back.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, fromstring, indent

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geonmss.core.field.entry import Entry, by_repeat, entries
from geonmss.core.field.sheet import CENTRE, list_tables
from geonmss.core.layers import schema
from geonmss.core.layers.cells import has_role, optional_numbers
from geonmss.core.layers.crs import WGS84
from geonmss.core.layers.symbols import order_columns
from geonmss.io.attributes import attribute_table, geometry_name, with_shapes, xml_text
from geonmss.io.field_project_forms import (
    PARENT,
    add_list_form,
    add_options,
    add_site_form,
    with_crew_columns,
)
from geonmss.io.names import unused_name
from geonmss.io.styles import layer_style, progress_style
from geonmss.io.write import write_layers

BACKGROUND = "background.tif"
_PROJECT, _GROUND = "survey.qgs", "ground.gpkg"
_TAKEN = ("sites", "ground", "layer_styles")
# The layers that are only looked at, from the top down, with their names in the legend.
_GROUND_LAYERS = {
    "shapes": "Sites' shapes",
    "plots": "Plots",
    "route": "Route (only for travel)",
    "lines": "Lines",
    "excluded": "Excluded",
    "boundary": "Study area",
}
# QField then lets no one add, move or delete a site.
_LOCKS = ("is_geometry_locked", "is_feature_addition_locked", "is_feature_deletion_locked")


@dataclass
class _Project:
    """A project's XML, to which layers are added from the top of the legend down."""

    root: Element = field(default_factory=lambda: Element("qgis", version="3.22.0"))

    def __post_init__(self) -> None:
        self.tree = SubElement(self.root, "layer-tree-group")
        self.layers = SubElement(self.root, "projectlayers")
        self.relations = SubElement(self.root, "relations")

    def add(self, key: str, name: str, source: str, crs: CRS | None, style: str | None) -> Element:
        kind, provider = ("raster", "gdal") if source == BACKGROUND else ("vector", "ogr")
        layer = fromstring(style or "<qgis/>")
        layer.tag, name = "maplayer", xml_text(name)
        layer.attrib.pop("version", None)
        layer.set("type", kind)
        texts = {"id": _layer_id(key), "datasource": f"./{source}", "layername": name}
        for tag, text in (texts | {"provider": provider}).items():
            SubElement(layer, tag).text = text
        if crs is not None:
            _add_crs(SubElement(layer, "srs"), crs)
        self.layers.append(layer)
        entry = {
            "id": _layer_id(key),
            "name": name,
            "source": f"./{source}",
            "checked": "Qt::Checked",
        }
        SubElement(self.tree, "layer-tree-layer", entry, providerKey=provider, expanded="1")
        return layer

    def relate(self, key: str, name: str, column: str) -> None:
        """Make a list's rows belong to the sites, so that a site's form can show and add them."""
        ends = {"referencingLayer": _layer_id(key), "referencedLayer": _layer_id("sites")}
        relation = SubElement(self.relations, "relation", ends, id=key, name=xml_text(name))
        SubElement(relation, "fieldRef", referencingField=column, referencedField=schema.SITE_ID)


def write_project(
    folder: Path,
    sheet: gpd.GeoDataFrame,
    ground: Mapping[str, gpd.GeoDataFrame],
    title: str,
    shown: Sequence[str],
    background_crs: CRS | None,
) -> None:
    """Write the project for the rows of a field sheet. `shown` are more columns for the form.

    `ground` holds any of the layers to look at. With `background_crs`, the folder already has the
    raster `BACKGROUND`, in red, green, blue and opacity.
    """
    project, found = _Project(), entries(sheet)
    sites, fields = _with_fields(sheet, [entry for entry in found if entry.repeat is None], found)
    sites = _stored(folder, "sites", with_crew_columns(sites, fields))
    site_layer = project.add("sites", "Sites", _source("sites"), sites.crs, progress_style(sites))
    add_options(
        SubElement(site_layer, "customproperties"), {f"QFieldSync/{k}": True for k in _LOCKS}
    )

    lists: dict[str, str] = {}
    for repeat, table in list_tables(sheet, ground.get("plots")).items():
        key = unused_name(re.sub(r"\W+", "_", repeat).strip("_") or "list", [*_TAKEN, *lists])
        lists[key] = repeat
        _add_list(project, folder, key, table, by_repeat(found)[repeat])
    add_site_form(site_layer, sites, fields, shown, lists)

    ground = {**ground, "route": _route(sheet)}
    ground = {name: ground[name] for name in _GROUND_LAYERS if len(ground.get(name, ()))}
    if ground:
        write_layers(folder / _GROUND, **ground)
    for name, layer in ground.items():
        source, style = f"{_GROUND}|layername={name}", layer_style(name, layer)
        element = project.add(name, _GROUND_LAYERS[name], source, layer.crs, style)
        element.set("readOnly", "1")
        element.set("labelsEnabled", "0")
        # A tap then finds the site, and not the ground under it.
        flags = SubElement(element, "flags")
        for flag, value in (("Identifiable", "0"), ("Searchable", "0"), ("Removable", "1")):
            SubElement(flags, flag).text = value
    if background_crs is not None:
        raster = project.add("background", "Background", BACKGROUND, background_crs, None)
        bands = {"redBand": "1", "greenBand": "2", "blueBand": "3", "alphaBand": "4"}
        SubElement(SubElement(raster, "pipe"), "rasterrenderer", bands, type="multibandcolor")
    _add_settings(project.root, sheet, title)
    indent(project.root)
    ElementTree(project.root).write(folder / _PROJECT, encoding="utf-8", xml_declaration=True)


def _with_fields(
    table: pd.DataFrame, own: list[Entry], found: list[Entry]
) -> tuple[pd.DataFrame, dict[str, Entry]]:
    """The table with a field for each of its `own` entries, without the unit if that is free."""
    others = [entry.header for entry in found if entry not in own]
    table = table.drop(columns=[*others, schema.MEASURES] if found else [], errors="ignore")
    taken = {str(name).lower() for name in table.columns}
    fields = {one.header if one.name.lower() in taken else one.name: one for one in own}
    return table.rename(columns={entry.header: name for name, entry in fields.items()}), fields


def _add_list(
    project: _Project, folder: Path, key: str, table: pd.DataFrame, listed: list[Entry]
) -> None:
    """Trees and the like are added by the crew. Subplots are there already, each at its centre."""
    table, fields = _with_fields(table, listed, listed)
    table = table.astype({schema.SITE_ID: "string"})
    crs, link = None, schema.SITE_ID
    if len(table):
        centres = gpd.points_from_xy(*map(table.pop, CENTRE))
        parents = table[schema.SITE_ID].str.rpartition("-")[0]
        crs, link = WGS84, PARENT
        table = gpd.GeoDataFrame(table.assign(**{link: parents}), geometry=centres, crs=crs)
    table = _stored(folder, key, table)
    name = str(listed[0].repeat)
    add_list_form(project.add(f"list_{key}", name, _source(key), crs, None), table, fields)
    project.relate(f"list_{key}", name, link)


def _stored(folder: Path, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Write a layer, and return it with the names that its columns have in the file."""
    plain = attribute_table(table, f"the project's layer {name!r}")
    stored = plain if geometry_name(table) is None else with_shapes(plain, table.geometry)
    write_layers(folder / f"{name}.gpkg", **{name: stored})
    return stored


def _source(name: str) -> str:
    return f"{name}.gpkg|layername={name}"


def _layer_id(key: str) -> str:
    return f"{key}_of_survey"  # QGIS replaces an id of ten letters or fewer.


def _route(sheet: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A line through each panel's sites. A draw order with no panels would only be a scribble."""
    stops = sheet[~has_role(sheet, schema.RESERVE_ROLE) & ~has_role(sheet, schema.EXTRA_ROLE)]
    ours = order_columns(sheet)
    if ours and schema.PANEL not in ours:
        stops = stops.iloc[:0]
    panel = np.nan_to_num(optional_numbers(stops[ours], schema.PANEL)).astype(int)
    numbers = [number for number in np.unique(panel) if (panel == number).sum() > 1]
    xy = shapely.get_coordinates(stops.geometry.array)
    lines = [shapely.LineString(xy[panel == number]) for number in numbers]
    return gpd.GeoDataFrame({schema.PANEL: numbers}, geometry=lines, crs=sheet.crs)


def _add_crs(parent: Element, crs: CRS) -> None:
    system = SubElement(parent, "spatialrefsys")
    SubElement(system, "wkt").text = crs.to_wkt()
    SubElement(system, "authid").text = ":".join(crs.to_authority(min_confidence=100) or ())


def _add_settings(root: Element, sheet: gpd.GeoDataFrame, title: str) -> None:
    """The title, the CRS, the first view, and that paths are relative."""
    root.set("projectname", xml_text(title))
    SubElement(root, "title").text = xml_text(title)
    _add_crs(SubElement(root, "projectCrs"), sheet.crs)
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas")
    corners = sheet.total_bounds.reshape(2, 2)
    margin = max(0.08 * np.ptp(corners, axis=0).max(), 0.002 if sheet.crs.is_geographic else 200)
    view = (corners + [[-margin], [margin]]).ravel().tolist()
    extent = SubElement(canvas, "extent")
    for tag, value in zip(("xmin", "ymin", "xmax", "ymax"), view, strict=True):
        SubElement(extent, tag).text = repr(value)
    _add_crs(SubElement(canvas, "destinationsrs"), sheet.crs)
    properties = SubElement(root, "properties")
    for scope, name, kind, value in (
        ("Paths", "Absolute", "bool", "false"),
        ("SpatialRefSys", "ProjectionsEnabled", "int", "1"),
        ("Measure", "Ellipsoid", "QString", "EPSG:7030"),
        ("Measurement", "DistanceUnits", "QString", "meters"),
    ):
        SubElement(SubElement(properties, scope), name, type=kind).text = value
