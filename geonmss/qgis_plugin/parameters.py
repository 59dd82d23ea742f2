"""The dialogs' parameters. Each stands for the flag of its name, unless it names another."""

from __future__ import annotations

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMatrix,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

TABLE = QgsProcessing.SourceType.TypeVector
SHAPES = QgsProcessing.SourceType.TypeVectorAnyGeometry
POINTS = QgsProcessing.SourceType.TypeVectorPoint
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
RASTER = QgsProcessing.SourceType.TypeRaster
PICTURES = "Picture (*.png);;PDF (*.pdf)"


def _marked(parameter: Parameter, **marks: object) -> Parameter:
    parameter.setMetadata({**parameter.metadata(), **marks})
    return parameter


def flag(name: str, parameter: Parameter) -> Parameter:
    """Give a parameter another flag than that of its name."""
    return _marked(parameter, flag=name)


def by_hand(parameter: Parameter, flag: str | None = None) -> Parameter:
    """Mark a parameter that its algorithm passes on itself, as `flag` if it has one."""
    return _marked(parameter, by_hand=True, **({"flag": flag} if flag else {}))


def flag_of(parameter: Parameter) -> str:
    return parameter.metadata().get("flag") or f"--{parameter.name().lower().replace('_', '-')}"


def advanced(*parameters: Parameter) -> list[Parameter]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return list(parameters)


def tip(parameter: Parameter, text: str) -> Parameter:
    parameter.setHelp(text)
    return parameter


def layer(name: str, label: str, kind: object, optional: bool = True) -> Parameter:
    if kind == RASTER:
        return QgsProcessingParameterRasterLayer(name, label, optional=optional)
    return QgsProcessingParameterFeatureSource(name, label, [kind], optional=optional)


def layers(name: str, label: str, kind: object) -> Parameter:
    return QgsProcessingParameterMultipleLayers(name, label, kind, optional=True)


def column(
    name: str, label: str, parent: str | None, *, numeric: bool = False, several: bool = False
) -> Parameter:
    """A choice among the columns of `parent`. A raster has no list, so the name is typed."""
    if parent is None:
        return text(name, label)
    kinds = QgsProcessingParameterField.DataType
    kind = kinds.Numeric if numeric else kinds.Any
    return QgsProcessingParameterField(name, label, None, parent, kind, several, True)


def count(name: str, label: str, least: int, default: int | None = None) -> Parameter:
    kind = QgsProcessingParameterNumber.Type.Integer
    return QgsProcessingParameterNumber(name, label, kind, default, default is None, least)


def number(
    name: str, label: str, default: float | None = None, decimals: int = 2, signed: bool = False
) -> Parameter:
    kind = QgsProcessingParameterNumber.Type.Double
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None)
    if not signed:
        parameter.setMinimum(0)
    return _marked(parameter, widget_wrapper={"decimals": decimals})


def numbers(name: str, label: str, joined: bool = False) -> Parameter:
    """Each number gets its own flag, unless they are `joined` by commas."""
    parameter = _marked(text(name, label), numbers=True, joined=joined)
    return tip(parameter, "Put spaces between several numbers.")


def text(name: str, label: str) -> Parameter:
    return QgsProcessingParameterString(name, label, optional=True)


def switch(name: str, label: str) -> Parameter:
    return QgsProcessingParameterBoolean(name, label, False)


def choice(name: str, label: str, words: str, default: str | None = None) -> Parameter:
    """One of the command's own words, so that scripts and models say `grts` and not 8."""
    return QgsProcessingParameterEnum(
        name, label, words.split(), False, default, default is None, usesStaticStrings=True
    )


def pairs(name: str, label: str, *headers: str) -> Parameter:
    """A table whose rows become NAME=VALUE."""
    return QgsProcessingParameterMatrix(name, label, 1, False, list(headers), optional=True)


def crs(name: str, label: str) -> Parameter:
    return QgsProcessingParameterCrs(name, label, optional=True)


def output_layer(label: str, kind: object) -> Parameter:
    return flag("-o", QgsProcessingParameterVectorDestination("OUTPUT", label, kind))


def output_file(name: str, label: str, formats: str, by_default: bool = False) -> Parameter:
    return QgsProcessingParameterFileDestination(name, label, formats, None, True, by_default)
