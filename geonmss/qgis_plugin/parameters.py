"""The dialogs' parameters. Each stands for the flag of its name, unless it names another.

Plain ones are generated from the commands' options. Layers and files are written by hand.
"""

from __future__ import annotations

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMatrix,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterPoint,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

TABLE = QgsProcessing.SourceType.TypeVector
SHAPES = QgsProcessing.SourceType.TypeVectorAnyGeometry
POINTS = QgsProcessing.SourceType.TypeVectorPoint
LINES = QgsProcessing.SourceType.TypeVectorLine
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
RASTER = QgsProcessing.SourceType.TypeRaster
ANY_LAYER = QgsProcessing.SourceType.TypeMapLayer
EXCEL, GEOPACKAGE, HTML = "Excel (*.xlsx)", "GeoPackage (*.gpkg)", "Web page (*.html)"
PICTURES = "Picture (*.png);;PDF (*.pdf)"


@lru_cache
def options_of(subcommand: str) -> list[dict[str, Any]]:
    """A command's options, as `geonmss qgis install` described them."""
    return json.loads(Path(__file__).with_name("fields.json").read_bytes())[subcommand]


def generated(option: dict[str, Any], label: str, parent: str | None) -> Parameter:
    """The parameter for one of those options. A column is one of the layer `parent`."""
    name, kind, default = option["name"], option["kind"], option["default"]
    if kind == "switch":
        parameter = QgsProcessingParameterBoolean(name, label, False)
    elif kind == "choice":
        # The command's own words, so that scripts and models say `grts` and not 8.
        parameter = QgsProcessingParameterEnum(
            name, label, option["choices"], False, default, default is None, usesStaticStrings=True
        )
    elif kind in ("count", "number"):
        parameter = number(name, label, default, option["least"], is_whole=kind == "count")
    elif kind in ("column", "columns"):
        parameter = column(name, label, parent, several=kind == "columns")
    elif kind in ("numbers", "texts"):
        parameter = several(name, label, kind)
    elif kind == "pairs":
        parameter = pairs(name, label, *option["headers"])
    elif kind == "crs":
        parameter = QgsProcessingParameterCrs(name, label, optional=True)
    else:
        parameter = text(name, label, default)
    return tip(parameter, f"{option['help']} {parameter.help()}".strip())


def _marked(parameter: Parameter, **marks: object) -> Parameter:
    parameter.setMetadata({**parameter.metadata(), **marks})
    return parameter


def flag(name: str, parameter: Parameter) -> Parameter:
    """Give a parameter another flag than that of its name."""
    return _marked(parameter, flag=name)


def by_hand(parameter: Parameter, flag: str | None = None) -> Parameter:
    """Mark a parameter that its algorithm passes on itself. It is listed where `flag` would be."""
    return _marked(parameter, by_hand=True, flag=flag)


def flag_of(parameter: Parameter) -> str:
    return parameter.metadata().get("flag") or f"--{parameter.name().lower().replace('_', '-')}"


def advanced(parameter: Parameter) -> Parameter:
    parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return parameter


def tip(parameter: Parameter, text: str) -> Parameter:
    parameter.setHelp(text)
    return parameter


def layer(name: str, label: str, kind: object, optional: bool = True) -> Parameter:
    if kind == RASTER:
        return QgsProcessingParameterRasterLayer(name, label, optional=optional)
    return QgsProcessingParameterFeatureSource(name, label, [kind], optional=optional)


def layers(name: str, label: str, kind: object) -> Parameter:
    return QgsProcessingParameterMultipleLayers(name, label, kind, optional=True)


def point(name: str, label: str) -> Parameter:
    return QgsProcessingParameterPoint(name, label, optional=True)


def column(name: str, label: str, parent: str | None, several: bool = False) -> Parameter:
    """A choice among the columns of `parent`. A raster has no list, so the name is typed."""
    if parent is None:
        return text(name, label)
    kind = QgsProcessingParameterField.DataType.Any
    return QgsProcessingParameterField(name, label, None, parent, kind, several, True)


def measurements(name: str, label: str, parent: str) -> Parameter:
    """Several columns of a returned sheet, listed by its own headings where QGIS allows that."""
    parameter = by_hand(column(name, label, parent, several=True))
    if Qgis.versionInt() >= 39900:
        return parameter
    return _marked(parameter, widget_wrapper={"class": f"{__package__}.widgets.RealColumns"})


def number(
    name: str, label: str, default: float | None, least: float | None, is_whole: bool
) -> Parameter:
    kinds = QgsProcessingParameterNumber.Type
    kind = kinds.Integer if is_whole else kinds.Double
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None)
    if least is not None:
        parameter.setMinimum(least)
    return parameter if is_whole else _marked(parameter, widget_wrapper={"decimals": 3})


def text(name: str, label: str, default: object = None) -> Parameter:
    shown = None if default is None else str(default)
    return QgsProcessingParameterString(name, label, shown, optional=True)


def several(name: str, label: str, kind: str) -> Parameter:
    """Typed "numbers" or "texts", each of which gets its own flag."""
    between = "spaces" if kind == "numbers" else "semicolons"
    return tip(_marked(text(name, label), several=kind), f"Put {between} between several.")


def pairs(name: str, label: str, *headers: str) -> Parameter:
    """A table whose rows become NAME=VALUE, unless its algorithm reads them itself."""
    return QgsProcessingParameterMatrix(name, label, 1, False, list(headers), optional=True)


def input_file(name: str, label: str) -> Parameter:
    """QGIS's own filter would refuse a name with no dot, such as python3."""
    return QgsProcessingParameterFile(name, label, optional=True, fileFilter="All files (*)")


def input_folder(name: str, label: str) -> Parameter:
    kind = QgsProcessingParameterFile.Behavior.Folder
    return QgsProcessingParameterFile(name, label, kind, optional=True)


def output_layer(label: str, kind: object) -> Parameter:
    return flag("-o", QgsProcessingParameterVectorDestination("OUTPUT", label, kind))


def output_file(name: str, label: str, formats: str, by_default: bool = False) -> Parameter:
    return QgsProcessingParameterFileDestination(name, label, formats, None, True, by_default)


def output_folder(name: str, label: str) -> Parameter:
    return QgsProcessingParameterFolderDestination(name, label, None, True, False)
