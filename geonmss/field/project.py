"""Write a folder that QField and Mergin Maps open: a QGIS project with its data beside it.

Each layer that a crew edits has a GeoPackage of its own, which is all that needs to come back.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import fromstring, tostring

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape
from pyproj import CRS

from geonmss.field.sheet import CENTRE, list_tables
from geonmss.io.attributes import attribute_table, geometry_name, unused_name, with_shapes, xml_text
from geonmss.io.styles import layer_style, progress_style
from geonmss.io.write import write_layers
from geonmss.layers import schema
from geonmss.layers.columns import free_names, has_role, optional_numbers
from geonmss.layers.crs import WGS84
from geonmss.layers.entries import (
    BEYOND_LIMIT,
    GPS_ACCURACY,
    GPS_LAT,
    GPS_LON,
    MARKED_AT,
    STATUSES,
    Entry,
    by_repeat,
    entries,
)
from geonmss.layers.form_text import NOTES
from geonmss.layers.symbols import order_columns

BACKGROUND = "background.tif"
_TEMPLATE = Path(__file__).with_name("project.qgs.jinja")
_PROJECT, _GROUND = "survey.qgs", "ground.gpkg"
_TAKEN = ("sites", "ground", "layer_styles")
# The layers that are only looked at, from the top down, with their names in the legend.
_GROUND_LAYERS = {
    "shapes": "Sites' shapes",
    "plots": "Plots",
    "bases": "Bases",
    "routes": "Days",
    "route": "Route (only for travel)",
    "lines": "Lines",
    "excluded": "Excluded",
    "boundary": "Study area",
}
_STOP = f'"{schema.VISIT}"'
_SUBPLOTS_SITE = "plot_of"
_STATUS_LABELS = ("sampled", "non-target (not replaced)", "inaccessible (go to its next reserve)")
# What the app fills in when a site is first given a status.
_STAMPS = {
    MARKED_AT: "format_date(now(), 'yyyy-MM-dd HH:mm:ss')",
    # QField always fills the gnss variables, and Mergin Maps has only the others.
    GPS_LAT: "y(coalesce(@gnss_coordinate, @position_coordinate))",
    GPS_LON: "x(coalesce(@gnss_coordinate, @position_coordinate))",
    GPS_ACCURACY: "coalesce(@gnss_horizontal_accuracy, @position_horizontal_accuracy)",
}
_ALIASES = {
    schema.SITE_ID: "Site",
    schema.STATUS: "Status",
    schema.VISIT: "Stop",
    schema.DRAW_ORDER: "Draw order",
    schema.REPLACES: "Replaces",
    NOTES: "Notes",
}
_ABOUT = (schema.VISIT, *schema.ORDER_COLUMNS, schema.ROLE, schema.LAT, schema.LON)


@dataclass(frozen=True)
class _Field:
    """A column in a form. Only a measurement, which has an `entry`, and two more can be edited."""

    name: str
    entry: Entry | None

    @property
    def alias(self) -> str:
        return _ALIASES.get(self.name, "") if self.entry is None else self.entry.header

    @property
    def is_editable(self) -> bool:
        return self.entry is not None or self.name in (schema.STATUS, NOTES)

    @property
    def is_long(self) -> bool:
        return self.entry is None and self.name == NOTES

    @property
    def choices(self) -> list[tuple[str, str]]:
        """Each choice's label and value."""
        if self.entry is not None:
            return [(name, name) for name in self.entry.classes]
        return (
            list(zip(_STATUS_LABELS, STATUSES, strict=True)) if self.name == schema.STATUS else []
        )

    @property
    def rule(self) -> str:
        column = _quoted(self.name)
        if self.entry is not None and self.entry.takes_limits:
            number = f"try(to_real(replace({column}, ',', '.')))"
            tests = " AND ".join([f"{number} IS NOT NULL", *self.entry.comparisons(number)])
            is_beyond = f"regexp_match({column}, '{BEYOND_LIMIT}')"
            return f"coalesce({column}, '') = '' OR {is_beyond} OR ({tests})"
        bounds = [] if self.entry is None else self.entry.comparisons(column)
        return f"{column} IS NULL OR ({' AND '.join(bounds)})" if bounds else ""


@dataclass(frozen=True)
class _Layer:
    """A layer as the template takes it. `link` is the column that names a list row's site."""

    key: str
    name: str
    source: str
    crs: CRS | None
    style: str = ""
    provider: str = "ogr"
    fields: list[_Field] = field(default_factory=list)
    needs_values: bool = False
    link: str = schema.SITE_ID

    @property
    def measured(self) -> list[str]:
        return [one.name for one in self.fields if one.entry is not None]


def write_project(
    folder: Path,
    sheet: gpd.GeoDataFrame,
    ground: Mapping[str, gpd.GeoDataFrame],
    title: str,
    shown: Sequence[str],
    background_crs: CRS | None,
    has_days: bool,
) -> None:
    """Write the project for the rows of a field sheet. `shown` are more columns for the form.

    `ground` holds any of the layers to look at. With `background_crs`, the folder already has the
    raster `BACKGROUND`, in red, green, blue and opacity. If the sheet `has_days`, its `routes`
    take the place of the straight route.
    """
    found = entries(sheet)
    sites = _site_layer(folder, sheet, found, has_days)
    lists, taken = [], list(_TAKEN)
    for repeat, table in list_tables(sheet, ground.get("plots")).items():
        taken.append(unused_name(re.sub(r"\W+", "_", repeat).strip("_") or "list", taken))
        lists.append(_list_layer(folder, taken[-1], table, by_repeat(found)[repeat]))
    background = _Layer("background", "Background", BACKGROUND, background_crs, provider="gdal")
    plain = [one.name for one in sites.fields if one.entry is None]
    templates = Environment(
        autoescape=True, finalize=_escaped, undefined=StrictUndefined, trim_blocks=True
    )
    templates.filters["quoted"] = _quoted
    project = templates.from_string(_TEMPLATE.read_text("utf-8")).render(
        title=title,
        sites=sites,
        lists=lists,
        shapes=_shape_layers(folder, ground if has_days else {**ground, "route": _route(sheet)}),
        backgrounds=[] if background_crs is None else [background],
        stamps={name: stamp for name, stamp in _STAMPS.items() if name in plain},
        about=[
            name
            for name in dict.fromkeys((*schema.SCHEDULE_COLUMNS * has_days, *_ABOUT, *shown))
            if name in plain
        ],
        has_reserves=schema.REPLACES in plain,
        view=_first_view(sheet, ground.get(schema.ROUTES)),
    )
    (folder / _PROJECT).write_text(project, encoding="utf-8")


def _site_layer(
    folder: Path, sheet: gpd.GeoDataFrame, found: list[Entry], has_days: bool
) -> _Layer:
    """The sites with an empty status, and empty columns for notes and for the app's stamps."""
    sites, fields = _with_fields(sheet, [entry for entry in found if entry.repeat is None], found)
    text = pd.Series(None, index=sites.index, dtype="string")
    added = dict.fromkeys(_STAMPS, np.nan) | {MARKED_AT: text, NOTES: ""}
    # A measurement keeps its name, even if it is one of these.
    added = {name: empty for name, empty in added.items() if name not in map(str.lower, fields)}
    sites = free_names(sites, added).assign(**added, **{schema.STATUS: text})
    columns = _write_layer(folder, "sites", sites, fields)
    # A schedule numbers each day's stops from 1, so a number needs its day.
    style = _style_elements(progress_style(sites, _day_and_stop(sheet) if has_days else _STOP))
    return _Layer("sites", "Sites", _source("sites"), sheet.crs, style, fields=columns)


def _day_and_stop(sheet: pd.DataFrame) -> str:
    """The expression for a label such as 'crew 1, day 3, stop 2'."""
    names = [schema.CREW] * bool(sheet[schema.CREW].nunique() > 1) + [schema.DAY]
    if schema.PANEL in order_columns(sheet) and sheet[schema.PANEL].nunique() > 1:
        names.insert(0, schema.PANEL)
    return "".join(f"'{name} ' || \"{name}\" || ', ' || " for name in names) + f"'stop ' || {_STOP}"


def _shape_layers(folder: Path, ground: Mapping[str, gpd.GeoDataFrame]) -> list[_Layer]:
    ground = {name: ground[name] for name in _GROUND_LAYERS if len(ground.get(name, ()))}
    if ground:
        write_layers(folder / _GROUND, **ground)
    return [
        _Layer(
            name,
            _GROUND_LAYERS[name],
            f"{_GROUND}|layername={name}",
            layer.crs,
            _style_elements(layer_style(name, layer)),
        )
        for name, layer in ground.items()
    ]


def _with_fields(
    table: pd.DataFrame, own: list[Entry], found: list[Entry]
) -> tuple[pd.DataFrame, dict[str, Entry]]:
    """The table with a field for each of its `own` entries, without the unit if that is free."""
    others = [entry.header for entry in found if entry not in own]
    table = table.drop(columns=[*others, schema.MEASURES] if found else [], errors="ignore")
    taken = {str(name).lower() for name in table.columns}
    fields = {one.header if one.name.lower() in taken else one.name: one for one in own}
    table = table.astype({one.header: "string" for one in own if one.takes_limits})
    return table.rename(columns={entry.header: name for name, entry in fields.items()}), fields


def _list_layer(folder: Path, key: str, table: pd.DataFrame, listed: list[Entry]) -> _Layer:
    """Trees and the like are added by the crew. Subplots are there already, each at its centre."""
    table, fields = _with_fields(table, listed, listed)
    table = table.astype({schema.SITE_ID: "string"})
    crs, link = None, schema.SITE_ID
    if len(table):
        centres = gpd.points_from_xy(*map(table.pop, CENTRE))
        parents = table[schema.SITE_ID].str.rpartition("-")[0]
        crs, link = WGS84, _SUBPLOTS_SITE
        table = gpd.GeoDataFrame(table.assign(**{link: parents}), geometry=centres, crs=crs)
    return _Layer(
        f"list_{key}",
        str(listed[0].repeat),
        _source(key),
        crs,
        fields=_write_layer(folder, key, table, fields),
        # A row that the crew adds must be whole, or the site's sum would be too small.
        needs_values=not len(table),
        link=link,
    )


def _write_layer(
    folder: Path, name: str, table: pd.DataFrame, fields: Mapping[str, Entry]
) -> list[_Field]:
    """Write a layer, and return its columns under the names that they have in the file."""
    plain = attribute_table(table, f"the project's layer {name!r}")
    stored = plain if geometry_name(table) is None else with_shapes(plain, table.geometry)
    write_layers(folder / f"{name}.gpkg", **{name: stored})
    columns = (unused_name("fid", plain.columns), *plain.columns)
    return [_Field(column, fields.get(column)) for column in columns]


def _source(name: str) -> str:
    return f"{name}.gpkg|layername={name}"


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


def _first_view(sheet: gpd.GeoDataFrame, routes: gpd.GeoDataFrame | None) -> list[float]:
    shapes = [*sheet.geometry, *(() if routes is None else routes.geometry)]
    corners = shapely.total_bounds(shapes).reshape(2, 2)
    margin = max(0.08 * np.ptp(corners, axis=0).max(), 0.002 if sheet.crs.is_geographic else 200)
    return (corners + [[-margin], [margin]]).ravel().tolist()


def _style_elements(style: str | None) -> str:
    """What is inside a style's root, which a project holds in its layer's own element."""
    return "".join(tostring(part, encoding="unicode") for part in fromstring(style or "<qgis/>"))


def _quoted(name: str) -> str:
    """A column in an expression, whatever its name holds."""
    return '"' + name.replace('"', '""') + '"'


def _escaped(value: object) -> Markup:
    """Beyond escaping: XML allows few control characters, and attributes lose their line breaks."""
    if isinstance(value, Markup):
        return value
    return escape(xml_text(str(value))).replace("\n", Markup("&#10;"))
