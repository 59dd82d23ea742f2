"""QGIS styles (QML): sites labelled, clusters coloured, cells and boundaries as outlines."""

import colorsys
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd

from geonmss.core.layers import schema

_ROLES = {"base": "215,25,28,255", "legacy": "44,80,182,255", "reserve": "255,255,255,255"}
_GREY = "150,150,150,255"
_INK = "35,35,35,255"
# Beyond this many clusters the colours repeat, which keeps the legend short.
_MOST_COLOURS = 60
_SYMBOLS = {"Point": "marker", "LineString": "line", "Polygon": "fill"}


def layer_style(name: str, layer: gpd.GeoDataFrame) -> str | None:
    """The style for one of the package's layers, told by its columns. Others have none."""
    kinds = layer.geom_type.dropna()
    if kinds.empty or (kind := _SYMBOLS.get(kinds.iloc[0].removeprefix("Multi"))) is None:
        return None
    columns = set(layer.columns)
    style = Element("qgis", version="3.22.0", styleCategories="Symbology|Labeling")
    if {schema.SITE_ID, schema.ROLE} <= columns:
        roles = [
            (role, role, _ROLES[role]) for role in _ROLES if (layer[schema.ROLE] == role).any()
        ]
        _categories(style, '"role"', roles, kind, outlined=True)
        _labels(style, schema.SITE_ID)
    elif schema.CLUSTER in columns and layer[schema.CLUSTER].dtype.kind in "iu":
        _clusters(style, sorted(set(layer[schema.CLUSTER].dropna())), kind)
    elif kind == "fill" and (schema.SITE_ID in columns or name == "boundary"):
        symbols = SubElement(SubElement(style, "renderer-v2", type="singleSymbol"), "symbols")
        width = "0.6" if name == "boundary" else "0.2"
        _symbol(symbols, "0", kind, style="no", outline_color=_INK, outline_width=width)
    else:
        return None
    return tostring(style, encoding="unicode")


def _clusters(style: Element, clusters: list[int], kind: str) -> None:
    field, label = '"cluster"', "{}"
    if len(clusters) > _MOST_COLOURS:
        field = f'("cluster" - 1) % {_MOST_COLOURS} + 1'  # Cluster 0 stays 0.
        label = f"{{}} + {_MOST_COLOURS}k"
        clusters = list(range(0 if 0 in clusters else 1, _MOST_COLOURS + 1))
    classes = [
        (str(k), label.format(k), _colour(k, kind)) if k else ("0", "never drawn", _GREY)
        for k in clusters
    ]
    _categories(style, field, classes, kind, outlined=False)


def _colour(cluster: int, kind: str) -> str:
    """Steps of the golden angle keep clusters that are near on the path apart in hue."""
    rgb = colorsys.hsv_to_rgb(cluster * 0.381966 % 1, 0.7, (0.95, 0.7)[cluster % 2])
    return ",".join([*(str(round(255 * part)) for part in rgb), "90" if kind == "fill" else "255"])


def _categories(
    style: Element, field: str, classes: list[tuple[str, str, str]], kind: str, outlined: bool
) -> None:
    renderer = SubElement(style, "renderer-v2", type="categorizedSymbol", attr=field)
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    # The class with no value takes whatever the others leave, so that no feature is hidden.
    for number, (value, label, colour) in enumerate([*classes, ("", "other", _GREY)]):
        SubElement(
            categories, "category", value=value, label=label, symbol=str(number), render="true"
        )
        _symbol(
            symbols,
            str(number),
            kind,
            color=colour,
            line_color=colour,
            line_width="0.9" if outlined else "0.4",
            size="3.2" if outlined else "1.3",
            outline_color=_INK if outlined else colour,
            outline_width="0.3",
            outline_style="solid" if outlined or kind == "fill" else "no",
        )


def _symbol(symbols: Element, name: str, kind: str, **properties: str) -> None:
    symbol = SubElement(symbols, "symbol", name=name, type=kind, alpha="1")
    layer = SubElement(symbol, "layer", {"class": f"Simple{kind.title()}", "enabled": "1"})
    options = SubElement(layer, "Option", type="Map")
    for key, value in properties.items():
        if kind == "line" or not key.startswith("line_"):
            SubElement(options, "Option", name=key, value=value, type="QString")


def _labels(style: Element, field: str) -> None:
    style.set("labelsEnabled", "1")
    settings = SubElement(SubElement(style, "labeling", type="simple"), "settings")
    text = SubElement(settings, "text-style", fieldName=field, fontSize="9", textColor=_INK)
    text.set("fontWeight", "75")  # Bold.
    SubElement(text, "text-buffer", bufferDraw="1", bufferSize="0.8", bufferColor="255,255,255,255")
    SubElement(settings, "placement", placement="0", dist="2", distUnits="MM", priority="10")
    SubElement(settings, "rendering", drawLabels="1")
