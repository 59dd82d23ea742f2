"""QGIS styles (QML): sites labelled, clusters coloured, cells and boundaries as outlines."""

import colorsys
from collections.abc import Callable
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd

from geonmss.layers import schema
from geonmss.layers.design_columns import PLOT_ID
from geonmss.layers.symbols import (
    EXCLUDED_COLOUR,
    LINES_COLOUR,
    REASON,
    ROUTE_COLOUR,
    STATUS_COLOURS,
    SYMBOLS,
    Symbol,
    order_columns,
)

# A class's value, its label, and its symbol's properties.
Class = tuple[str, str, dict[str, str]]

_GREY, _INK, _WHITE = "150,150,150,255", "35,35,35,255", "255,255,255,255"
# Beyond this many clusters the colours repeat, which keeps the legend short.
_MOST_COLOURS = 60
_KINDS = {"Point": "marker", "LineString": "line", "Polygon": "fill"}
_MULTIPLY = "6"  # One of QGIS's blend modes.
_IS_RESERVE = f"\"{schema.ROLE}\" = '{schema.RESERVE_ROLE}'"
_STATUS_SHAPES = ("circle", "triangle", "cross_fill")


def layer_style(name: str, layer: gpd.GeoDataFrame) -> str | None:
    """The style for one of the package's layers, told by its columns. Others have none."""
    kinds = layer.geom_type.dropna()
    if kinds.empty or (kind := _KINDS.get(kinds.iloc[0].removeprefix("Multi"))) is None:
        return None
    columns = set(layer.columns)
    style = Element("qgis", version="3.22.0")
    is_sites = {schema.SITE_ID, schema.ROLE} <= columns
    # Plots and a first stage's areas are pale, since the sites lie on them.
    if is_sites and (
        PLOT_ID in columns or (name.startswith(schema.FIRST_STAGE) and kind == "fill")
    ):
        _categories(style, f'"{schema.ROLE}"', _roles(layer, kind, _plot_look), kind)
    elif is_sites:
        _sites(style, layer, kind)
    elif name == "route" and kind == "line" and schema.PANEL in columns:
        _single(style, kind, _plain(_rgba(ROUTE_COLOUR), kind) | {"line_style": "dash"})
    elif kind == "line" and {*schema.SCHEDULE_COLUMNS, schema.SITE_ID} <= columns:
        _day_trips(style, layer)
    elif name == "bases" and kind == "marker" and "name" in columns:
        _single(style, kind, {"name": "square", "color": _INK, "size": "3.6"})
        style.set("labelsEnabled", "1")
        settings = SubElement(SubElement(style, "labeling", type="simple"), "settings")
        _labels(settings, '"name"', schema.BASE_ROLE)
    elif name == "excluded" and REASON in columns:
        look = _plain(_rgba(EXCLUDED_COLOUR), kind) | {"name": "cross2", "style": "b_diagonal"}
        _single(style, kind, look | {"outline_style": "solid", "size": "1.6"})
    elif name == "lines" and kind == "line":
        _single(style, kind, _plain(_rgba(LINES_COLOUR), kind))
    elif schema.CLUSTER in columns and layer[schema.CLUSTER].dtype.kind in "iu":
        _clusters(style, sorted(set(layer[schema.CLUSTER].dropna())), kind)
    elif {schema.UNIT_ID, schema.INCL_PROB} <= columns:
        _single(style, kind, _plain(_GREY, kind))
    elif kind == "fill" and (schema.SITE_ID in columns or name == "boundary"):
        width = "0.6" if name == "boundary" else "0.2"
        _single(style, kind, {"style": "no", "outline_color": _INK, "outline_width": width})
    else:
        return None
    if schema.UNIT_ID in columns and not is_sites:
        # A style cannot choose the layers' order. So units only tint what lies under them.
        SubElement(style, "blendMode").text = _MULTIPLY
        SubElement(style, "layerOpacity").text = "0.55"
    for field in (PLOT_ID, schema.SITE_ID, REASON, schema.UNIT_ID, schema.CLUSTER):
        if field in columns:
            SubElement(style, "previewExpression").text = f'"{field}"'
            break
    return tostring(style, encoding="unicode")


def progress_style(sheet: gpd.GeoDataFrame, number: str = f'"{schema.VISIT}"') -> str:
    """The style of a field sheet's points, which are grey once dealt with.

    `number` is the expression that their labels begin with.
    """
    style = Element("qgis", version="3.22.0")
    classes = _roles(sheet, "marker", _site_look)
    for (status, colour), shape in zip(STATUS_COLOURS.items(), _STATUS_SHAPES, strict=True):
        look = {"name": shape, "color": _rgba(colour), "size": "3.6", "outline_color": _WHITE}
        classes.insert(0, (status, status, look))
    state = f'coalesce(nullif("{schema.STATUS}", \'\'), "{schema.ROLE}")'
    _in_levels(_categories(style, state, classes, "marker"))
    label = f"concat(if({_IS_RESERVE}, '', {number} || ' · '), \"{schema.SITE_ID}\")"
    _label_sites(style, label)
    # On a phone, the reserves' labels would bury the sites until the crew is near.
    style.findall("labeling/rules/rule")[-1].set("scalemaxdenom", "10000")
    SubElement(style, "previewExpression").text = label
    return tostring(style, encoding="unicode")


def _roles(
    layer: gpd.GeoDataFrame, kind: str, look: Callable[[Symbol, str], dict[str, str]]
) -> list[Class]:
    held = set(layer[schema.ROLE].dropna())
    return [(role, one.name, look(one, kind)) for role, one in SYMBOLS.items() if role in held]


def _in_levels(renderer: Element) -> None:
    """Draw earlier classes over later ones."""
    renderer.set("symbollevels", "1")
    for level, symbol in enumerate(reversed(renderer.findall("symbols/symbol/layer"))):
        symbol.set("pass", str(level))


def _sites(style: Element, layer: gpd.GeoDataFrame, kind: str) -> None:
    _in_levels(_categories(style, f'"{schema.ROLE}"', _roles(layer, kind, _site_look), kind))
    label = schema.SITE_ID
    if ordered := order_columns(layer):
        place = f"'\\n#' || \"{schema.DRAW_ORDER}\""
        if schema.PANEL in ordered:
            place += f", ' P' || nullif(\"{schema.PANEL}\", 0)"
        label = f"concat(\"{label}\", if({_IS_RESERVE}, '', concat({place})))"
    _label_sites(style, label)


def _label_sites(style: Element, label: str) -> None:
    style.set("labelsEnabled", "1")
    rules = SubElement(SubElement(style, "labeling", type="rule-based"), "rules")
    for role, rule in ((schema.BASE_ROLE, "ELSE"), (schema.RESERVE_ROLE, _IS_RESERVE)):
        settings = SubElement(SubElement(rules, "rule", filter=rule, description=role), "settings")
        _labels(settings, label, role)


def _labels(settings: Element, label: str, role: str) -> None:
    """A reserve's label is smaller, and gives way to a site's."""
    is_reserve = role == schema.RESERVE_ROLE
    text = SubElement(
        settings,
        "text-style",
        fieldName=label,
        isExpression=str(int(label != schema.SITE_ID)),
        fontSize="7" if is_reserve else "9",
        fontWeight="50" if is_reserve else "75",
        textColor=_rgba(SYMBOLS[role].colour) if is_reserve else _INK,
    )
    SubElement(text, "text-buffer", bufferDraw="1", bufferSize="0.8", bufferColor=_WHITE)
    priority = "2" if is_reserve else "10"
    SubElement(settings, "placement", placement="0", dist="2", distUnits="MM", priority=priority)
    SubElement(settings, "rendering", drawLabels="1")


def _site_look(symbol: Symbol, kind: str) -> dict[str, str]:
    colour = _rgba(symbol.colour)
    if kind == "line":
        return {"line_color": colour, "line_width": "0.5" if symbol.hollow else "1.1"}
    return {
        "name": symbol.shape,
        "color": _WHITE if symbol.hollow else colour,
        "size": "2.2" if symbol.hollow else "4.2" if symbol.shape == "diamond" else "3.6",
        "outline_color": colour if symbol.hollow or kind == "fill" else _WHITE,
        "outline_width": "0.4",
    }


def _plot_look(symbol: Symbol, _: str) -> dict[str, str]:
    colour = _rgba(symbol.colour)
    return _plain(colour, "fill") | {"color": colour.removesuffix("255") + "50"}


def _plain(colour: str, kind: str) -> dict[str, str]:
    if kind == "line":
        return {"line_color": colour, "line_width": "0.4"}
    return {
        "color": colour,
        "size": "1.1",
        "outline_color": colour,
        "outline_width": "0.2",
        "outline_style": "solid" if kind == "fill" else "no",
    }


def _clusters(style: Element, clusters: list[int], kind: str) -> None:
    field, label = f'"{schema.CLUSTER}"', "{}"
    if len(clusters) > _MOST_COLOURS:
        field = f"({field} - 1) % {_MOST_COLOURS} + 1"  # Cluster 0 stays 0.
        label = f"{{}} + {_MOST_COLOURS}k"
        clusters = list(range(0 if 0 in clusters else 1, _MOST_COLOURS + 1))
    classes = [
        (str(k), label.format(k), _plain(_cluster_colour(k, kind), kind))
        if k
        else ("0", "never drawn", _plain(_GREY, kind))
        for k in clusters
    ]
    _categories(style, field, classes, kind)


def _day_trips(style: Element, routes: gpd.GeoDataFrame) -> None:
    """A class for each trip, so that the others can be switched off."""
    keys = [name for name in (schema.PANEL, schema.CREW, schema.DAY) if name in routes.columns]
    classes = []
    for number, trip in enumerate(routes[keys].drop_duplicates().to_numpy(int).tolist(), 1):
        label = ", ".join(f"{name} {value}" for name, value in zip(keys, trip, strict=True))
        look = {"line_color": _cluster_colour(number, "line"), "line_width": "0.7"}
        classes.append(("-".join(map(str, trip)), label.capitalize(), look))
    _categories(style, " || '-' || ".join(f'"{name}"' for name in keys), classes, "line")


def _cluster_colour(cluster: int, kind: str) -> str:
    """Steps of the golden angle keep clusters that are near on the path apart in hue."""
    rgb = colorsys.hsv_to_rgb(cluster * 0.381966 % 1, 0.7, (0.95, 0.7)[cluster % 2])
    return ",".join([*(str(round(255 * part)) for part in rgb), "60" if kind == "fill" else "255"])


def _rgba(colour: str) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))


def _single(style: Element, kind: str, look: dict[str, str]) -> None:
    renderer = SubElement(style, "renderer-v2", type="singleSymbol")
    _symbol(SubElement(renderer, "symbols"), "0", kind, look)


def _categories(style: Element, field: str, classes: list[Class], kind: str) -> Element:
    renderer = SubElement(style, "renderer-v2", type="categorizedSymbol", attr=field)
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    # The class with no value takes whatever the others leave, so that no feature is hidden.
    for number, (value, label, look) in enumerate([*classes, ("", "other", _plain(_GREY, kind))]):
        SubElement(
            categories, "category", value=value, label=label, symbol=str(number), render="true"
        )
        _symbol(symbols, str(number), kind, look)
    return renderer


def _symbol(symbols: Element, name: str, kind: str, look: dict[str, str]) -> None:
    symbol = SubElement(symbols, "symbol", name=name, type=kind, alpha="1")
    layer = SubElement(symbol, "layer", {"class": f"Simple{kind.title()}", "enabled": "1"})
    options = SubElement(layer, "Option", type="Map")
    for key, value in look.items():
        SubElement(options, "Option", name=key, value=value, type="QString")
