"""The field map: one page that holds its scripts, styles and data, and needs no network."""

import base64
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import folium
import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from branca.element import Element, MacroElement
from pyproj import CRS
from xyzservices import TileProvider, providers

from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError, require_choice
from geonmss.evaluation.shapes import clipped_cells, group_hulls
from geonmss.field.map_data import (
    COLOURS,
    area_features,
    distinct_colours,
    unit_dots,
    unwrap_longitudes,
)
from geonmss.field.map_work import fieldwork, site_shapes
from geonmss.field.privacy import Layers, excluded_ground, named_columns, rough_outline
from geonmss.field.route import chosen_rows
from geonmss.frames.arguments import LayerSource, is_survey, open_layer, open_sites
from geonmss.frames.outline import Boundary, frame_outline, polygonal
from geonmss.io.read import read_result
from geonmss.io.record import read_record
from geonmss.layers import schema
from geonmss.layers.columns import base_sites, first_rows, require_column
from geonmss.layers.crs import lon_lat, require_crs
from geonmss.layers.design_columns import is_second_stage
from geonmss.layers.locations import Units, for_drawing, locate, require_layer, require_sites
from geonmss.layers.symbols import (
    EXCLUDED_COLOUR,
    LINES_COLOUR,
    ROUTE_COLOUR,
    STATUS_COLOURS,
    SYMBOLS,
    exclusions,
)
from geonmss.options.field_files import FieldFiles
from geonmss.options.paths import file_and_layer

_OF_A_SURVEY = ("design", "boundary", "lines", "excluded", "plots", "routes", "observations")
# More clusters than this would bury the sites, so they start switched off.
_MOST_CLUSTERS_SHOWN = 40
_OUTLINE = {"color": "#555555", "weight": 2, "fill": False}
_CLUSTERS = {"color": COLOURS[0], "weight": 1.5, "fill": True, "fillOpacity": 0.16}
_CELLS = {"color": "#12355b", "weight": 1.2, "dashArray": "5 5", "fill": False}
_LINES = {"color": LINES_COLOUR, "weight": 2, "fill": False}
_FRAME = _LINES | {"weight": 1, "opacity": 0.7}
_EXCLUDED = {"color": EXCLUDED_COLOUR, "weight": 1, "fill": True, "fillOpacity": 0.3}


def map_sites(
    sites: LayerSource,
    design: LayerSource | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    show_units: bool = False,
    boundary: Boundary | None = None,
    lines: gpd.GeoDataFrame | None = None,
    excluded: gpd.GeoDataFrame | None = None,
    plots: gpd.GeoDataFrame | None = None,
    layers: Mapping[str, gpd.GeoDataFrame] | None = None,
    panel: int | None = None,
    crew: int | None = None,
    title: str | None = None,
    basemap: str | TileProvider | None = None,
    background: str | os.PathLike[str] | None = None,
    background_size: float | None = None,
) -> folium.Map:
    """Make a field map: one HTML file that works on a phone with no network.

    It leads a crew along the route of `field_sheet`, or through each day of a schedule. It shows
    where they are, and offers the right reserve for a site that they mark inaccessible. Their marks
    stay in the browser, and can be saved as a CSV file that `add_results` reads. Marks belong to a
    visit, and a new one begins after three weeks without a mark. Unless you ask, the page holds
    none of the frame's columns and no undrawn unit. Detailed outlines are simplified, except near
    the sites.

    Parameters
    ----------
    sites : GeoDataFrame, path or Survey
        The sites, with or without reserves. They need a CRS. Whole lines and polygons are drawn
        as their shapes. Sites that have a status or a result start out marked. A survey brings its
        design, its shapes and the paths of its schedule.
    design : GeoDataFrame, optional
        A design or a frame. It adds a rough outline, and the sites' Voronoi cells.
    columns : str or list of str, optional
        The attributes on a site's card.
    show_units : bool, default False
        Whether to add the design's clusters and units, and the units that were excluded. Whoever
        has the page can then read their positions. At most 30,000 units are drawn.
    boundary : GeoDataFrame, GeoSeries or shapely polygon, optional
        The study area, in place of the outline drawn round the units. Each polygon is drawn.
    lines : GeoDataFrame, optional
        The rivers or roads that the sites were drawn along.
    excluded : GeoDataFrame, optional
        What was removed from the frame. The legend lists each value of its `reason` column.
    plots : GeoDataFrame, optional
        The ground to search at each `site_id`, as in `Survey.plots`.
    layers : mapping from name to GeoDataFrame, optional
        More shapes to draw, such as tracks or rivers.
    panel : int, optional
        Show only this panel, with the numbers that it has on the whole survey's route.
    crew : int, optional
        Show only this crew's days of the schedule, and the sites that have no day.
    title : str, optional
        Shown on the legend and the browser's tab.
    basemap : {"topographic", "openstreetmap", "satellite", "streets"} or TileProvider, optional
        The base map to start with. The legend offers them all. They need a network, and the
        page makes no request until one is chosen. The last two are Esri's, whose terms ask for
        an ArcGIS account. OpenStreetMap serves only a page with a web address, so one that is
        opened from disk shows "topographic" instead. For a service with a key, give an
        `xyzservices.TileProvider`.
    background : str or Path, optional
        A raster in any CRS, such as a GeoTIFF, to carry inside the page. Only the part round the
        survey is kept. A single band without a palette is shown in greys.
    background_size : float, default 5
        The most megabytes that the background may add. It is made coarser until it fits.

    Returns
    -------
    folium.Map
        Write it with ``.save("sites.html")``.

    See Also
    --------
    Survey.save : Write the map with all of a survey's layers, and its other field files.
    field_sheet : The same route as a table.

    Examples
    --------
    >>> import geonmss as gn
    >>> design = gn.build_design(gn.read_frame("sample_layers/meuse.gpkg"), 5, method="nms", rng=1)
    >>> field_map = gn.map_sites(gn.draw_sites(design, rng=2), design, columns=["zinc"])
    >>> "S05" in field_map.get_root().render()
    True
    """
    held = {"sites": open_sites(sites)}
    held |= _other_layers(sites, held["sites"].crs)
    given = {"boundary": boundary, "lines": lines, "excluded": excluded, "plots": plots}
    given["design"] = None if design is None else open_layer(design, "design")
    held |= {name: layer for name, layer in given.items() if layer is not None}
    if not isinstance(layers, Mapping | None):
        raise GeonmssError("Give each of the layers a name, as in layers={'rivers': rivers}.")
    options = FieldFiles(
        popup=() if columns is None else columns,
        show_units=show_units,
        panel=panel,
        crew=crew,
        title=title,
        basemap=basemap,
        background=background,
        background_size=background_size,
    )
    return field_map(held, options, layers)


def _other_layers(given: object, crs: CRS | None) -> dict[str, Any]:
    """What a survey brings beside its sites, whether it is open or saved."""
    if is_survey(given):
        return {name: getattr(given, name) for name in _OF_A_SURVEY}
    if not isinstance(given, str | os.PathLike):
        return {}
    path, layer = file_and_layer(given)
    saved = (read_record(Path(path)) or {}).get("layers", {}) if layer in (None, "sites") else {}
    return {
        name: read_result(path, None, layer=saved[name], assumed=crs, needs_geometry=False)
        for name in _OF_A_SURVEY
        if name in saved
    }


def field_map(layers: Mapping[str, Any], options: FieldFiles, added: Layers | None) -> folium.Map:
    """The map of a survey's `layers`, with the user's `added` ones."""
    design, boundary, lines = (layers.get(name) for name in ("design", "boundary", "lines"))
    background, show_units = options.background, options.show_units
    sites = require_sites(layers["sites"], design)
    require_crs(sites, "A map")
    lon, lat = lon_lat(sites)
    if (lost := np.isnan(lon) | (np.abs(lat) > 90)).any():
        raise GeonmssError(
            f"The sites in {first_rows(sites, lost)} have no position on the Earth. "
            "Check their geometry and CRS."
        )
    places = np.column_stack([unwrap_longitudes(lon, lon[0]), lat])
    kept = chosen_rows(sites, options)
    survey = fieldwork(layers, places, kept, _card_columns(sites, options.popup), options)
    sites, places, plots = sites[kept], places[kept], _checked_plots(layers.get("plots"))
    survey |= {
        "siteShapes": site_shapes(sites, plots, survey["sites"], places),
        "basemaps": offered_basemaps(options.basemap),
        "symbols": {role: asdict(symbol) for role, symbol in SYMBOLS.items()},
        "statusColours": STATUS_COLOURS,
        "routeColour": ROUTE_COLOUR,
        "areas": [],
    }
    if design is not None or boundary is not None:
        frame = sites if design is None else design
        require_crs(frame, "A map")
        units = locate(frame, quiet=True)
        survey["areas"] = _outline_and_cells(sites, units, boundary, places, lines is not None)
        if design is not None and show_units:
            _add_design(survey, units, places, shown=background is None)
    extras = [("Lines", lines, _LINES)]
    for name, layer in exclusions(layers.get("excluded")).items():
        extras.append((name, layer if show_units else excluded_ground(layer, sites), _EXCLUDED))
    for number, (name, layer) in enumerate((added or {}).items()):
        style = {"color": COLOURS[-1 - number % len(COLOURS)], "weight": 2.5, "fill": False}
        extras.append((str(name), require_layer(layer, f"layer {name!r}"), style))
    for name, shapes, style in extras:
        if shapes is not None and len(shapes):
            shapes = require_layer(shapes, f"layer {name!r}")
            require_crs(shapes, f"The map's layer {name!r}")
            survey["areas"].append(_area(name, area_features(shapes.geometry, places), style))
    has_outline = design is not None or boundary is not None
    in_view = survey["siteShapes"] + (survey["areas"][:1] if has_outline else [])
    seen = [shapely.geometry.shape(one) for area in in_view for one in area["features"]]
    seen += [shapely.Point(corner[::-1]) for day in survey["days"] for corner in day["bounds"]]
    corners = shapely.total_bounds([shapely.multipoints(places), *seen]).reshape(2, 2)
    survey["bounds"] = corners[:, ::-1].tolist()
    if background is not None:
        from geonmss.field.map_background import background_picture

        size = options.background_size
        survey["background"] = background_picture(background, size, survey["bounds"], places)
    return OfflineMap(survey)


def _checked_plots(plots: gpd.GeoDataFrame | None) -> gpd.GeoDataFrame | None:
    if plots is not None:
        plots = require_layer(plots, "plots layer")
        require_crs(plots, "The map's plots")
        require_column(plots, schema.SITE_ID, "each plot's site")
    return plots


def _card_columns(sites: gpd.GeoDataFrame, columns: str | Sequence[str] | None) -> list[Any]:
    """The named columns, and the names by which a crew knows a site's area or an earlier visit."""
    ours = [schema.PSU] if is_second_stage(sites) else []
    ours += sites.columns.intersection([schema.LEGACY_ID]).tolist()
    return list(dict.fromkeys([*ours, *named_columns(sites, columns)]))


def _area(name: str, features: list, style: dict[str, Any], shown: bool = True) -> dict[str, Any]:
    return {"name": name, "features": features, "style": style, "shown": shown}


def _outline_and_cells(
    sites: gpd.GeoDataFrame,
    units: Units,
    boundary: Boundary | None,
    places: Floats,
    has_lines: bool,
) -> list[dict[str, Any]]:
    """The study area or else a rough outline of the units, and the sites' Voronoi cells in it."""
    units = for_drawing(units)
    outline = rough_outline(units) if boundary is None else frame_outline(units, boundary)
    name, shapes = "Frame outline" if boundary is None else "Study area", np.array([outline])
    if isinstance(boundary, gpd.GeoDataFrame | gpd.GeoSeries):
        shapes = polygonal(units.plane.project(boundary.geometry))
    features = area_features(units.plane.restore(shapes), places)
    areas = [_area(name, features, _OUTLINE, boundary is not None or not has_lines)]
    if len(sample := base_sites(sites)):
        cells = clipped_cells(locate(sample, units.plane, quiet=True).xy, outline)
        features = area_features(units.plane.restore(cells), places)
        areas.append(_area("Voronoi cells", features, _CELLS, shown=False))
    return areas


def _add_design(survey: dict[str, Any], units: Units, places: Floats, shown: bool) -> None:
    """Add the clusters, if the frame has them, and the units in their clusters' colours."""
    frame = units.frame
    unit_colours = np.full(len(frame), -1)
    if {schema.CLUSTER, schema.BORDER_TO} <= set(frame.columns):
        hulls = group_hulls(units, [schema.CLUSTER])
        colours = distinct_colours(shapely.get_coordinates(hulls.centroid))
        features = area_features(hulls.geometry, places, [{"colour": COLOURS[k]} for k in colours])
        is_clear = shown and len(hulls) <= _MOST_CLUSTERS_SHOWN and not survey["siteShapes"]
        survey["areas"].insert(1, _area("Clusters", features, _CLUSTERS, is_clear))
        hull = pd.Index(hulls[schema.CLUSTER]).get_indexer(frame[schema.CLUSTER])
        unit_colours = np.where(hull >= 0, colours[hull], -1)
    if (shapely.get_dimensions(frame.geometry.array) > 0).any():
        survey["areas"].append(_area("Frame shapes", area_features(frame.geometry, places), _FRAME))
    survey["units"] = unit_dots(frame, unit_colours, places[0, 0]) | {"shown": shown}


_BASEMAPS = {
    "topographic": providers.OpenTopoMap,
    "openstreetmap": providers.OpenStreetMap.Mapnik,
    "satellite": providers.Esri.WorldImagery,
    "streets": providers.Esri.WorldStreetMap,
}
# Esri's older tile services answer without a key, but its terms ask for an account and this credit.
_ESRI_CREDIT = 'Powered by <a href="https://www.esri.com">Esri</a> | '
_ESRI_TERMS = "Esri: needs an ArcGIS account"


def offered_basemaps(chosen: str | TileProvider | None) -> list[dict[str, Any]]:
    """Every base map, with `chosen` marked as the one to start with."""
    offered = []
    if isinstance(chosen, TileProvider):
        offered.append(_entry(chosen.name, chosen, escape(chosen.attribution), True))
    elif chosen is not None:
        require_choice("basemap", chosen, _BASEMAPS)
    for key, provider in _BASEMAPS.items():
        name = "OpenStreetMap" if key == "openstreetmap" else key.capitalize()
        is_esri = provider.name.startswith("Esri")
        credit = (_ESRI_CREDIT if is_esri else "") + provider.html_attribution
        terms = {"terms": _ESRI_TERMS} if is_esri else {}
        from_disk = {"fromDisk": "Topographic"} if key == "openstreetmap" else {}
        offered.append(_entry(name, provider, credit, key == chosen) | terms | from_disk)
    return offered


def _entry(name: str, provider: TileProvider, credit: str, shown: bool) -> dict[str, Any]:
    zooms = {"maxNativeZoom": provider.get("max_zoom", 18), "maxZoom": 22}
    return {
        "name": name,
        "fromDisk": name,
        "url": provider.build_url(fill_subdomain=False),
        "shown": shown,
        "options": {"attribution": credit, **zooms},
    }


class OfflineMap(folium.Map):
    """A map that carries Leaflet itself, and draws `survey` with the scripts in map_page/."""

    def __init__(self, survey: dict[str, Any]) -> None:
        super().__init__(tiles=None, control_scale=True, maxZoom=21, zoomSnap=0.25)
        # Lists of our own: folium's are shared by every map in the process.
        self.default_js = []
        self.default_css = []
        self.add_child(_SurveyScript(survey))

    def render(self, **kwargs: Any) -> Any:
        """Put the libraries at the top of the page, then render as folium does."""
        header = self.get_root().header  # type: ignore[attr-defined]
        header.add_child(_Verbatim(_libraries()), name="geonmss_libraries")
        if _holds_font_icon(self):
            # Markers that the user added with folium.Icon need folium's online plug-ins.
            for name, url in folium.Map.default_js:
                if name not in ("leaflet", "jquery"):
                    self.add_js_link(name, url)
            for name, url in folium.Map.default_css:
                if name != "leaflet_css":
                    self.add_css_link(name, url)
        super().render(**kwargs)


class _Verbatim(Element):
    """Text that goes into the page as it is. A plain Element would run it through Jinja."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **kwargs: Any) -> str:
        return self.text


class _SurveyScript(MacroElement):
    """The call that hands the survey to main.js."""

    def __init__(self, survey: dict[str, Any]) -> None:
        super().__init__()
        self.bounds = survey["bounds"]
        text = json.dumps(survey, separators=(",", ":"), allow_nan=False)
        # Without a "<" no value can close the script element or open a comment.
        self.json = text.replace("<", "\\u003c")

    def _get_self_bounds(self) -> Any:
        return self.bounds

    def render(self, **kwargs: Any) -> Any:
        assert self._parent is not None
        call = _Verbatim(f"drawFieldMap({self._parent.get_name()}, {self.json});")
        self.get_root().script.add_child(call, name=self.get_name())  # type: ignore[attr-defined]


def _holds_font_icon(element: Element) -> bool:
    return isinstance(getattr(element, "icon", None), folium.Icon) or any(
        isinstance(child, folium.Icon) or _holds_font_icon(child)
        for child in element._children.values()
    )


def _libraries() -> str:
    """Leaflet, our own script and style, and the jQuery that popups added by users expect."""
    leaflet = files("xstatic.pkg.leaflet") / "data"
    own = Path(__file__).with_name("map_page")

    def image(name: str) -> str:
        encoded = base64.b64encode((leaflet / "images" / name).read_bytes()).decode()
        return f"data:image/png;base64,{encoded}"

    style = re.sub(
        r"url\(images/([\w.-]+)\)",
        lambda match: f"url({image(match[1])})",
        (leaflet / "leaflet.css").read_text("utf-8"),
    )
    marker = {
        "imagePath": " ",
        "iconUrl": image("marker-icon.png"),
        "iconRetinaUrl": image("marker-icon-2x.png"),
        "shadowUrl": image("marker-shadow.png"),
    }
    code = "\n".join(path.read_text("utf-8") for path in sorted(own.glob("*.js")))
    scripts = [
        re.sub(r"//# sourceMappingURL=.*", "", (leaflet / "leaflet.js").read_text("utf-8")),
        f"L.Icon.Default.mergeOptions({json.dumps(marker)});",
        (files("xstatic.pkg.jquery") / "data" / "jquery.min.js").read_text("utf-8"),
        f'var drawFieldMap = (() => {{\n"use strict";\n{code}\nreturn drawFieldMap;\n}})();',
    ]
    style += (own / "style.css").read_text("utf-8")
    return f"<style>{style}</style>" + "".join(f"<script>{code}\n</script>" for code in scripts)
