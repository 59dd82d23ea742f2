"""The dialogs' parameters. Each stands for the flag of its name, unless it names another."""

from __future__ import annotations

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
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

TABLE = QgsProcessing.SourceType.TypeVector
SHAPES = QgsProcessing.SourceType.TypeVectorAnyGeometry
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
RASTER = QgsProcessing.SourceType.TypeRaster
ANY_LAYER = QgsProcessing.SourceType.TypeMapLayer
EXCEL, GEOPACKAGE, HTML = "Excel (*.xlsx)", "GeoPackage (*.gpkg)", "Web page (*.html)"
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


def measurements(name: str, label: str, parent: str) -> Parameter:
    """Several columns of a returned sheet, listed by its own headings where QGIS allows that."""
    parameter = column(name, label, parent, several=True)
    if Qgis.versionInt() >= 39900:
        return parameter
    return _marked(parameter, widget_wrapper={"class": f"{__package__}.widgets.RealColumns"})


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


def texts(name: str, label: str) -> Parameter:
    """Each part between semicolons gets its own flag."""
    return tip(_marked(text(name, label), texts=True), "Put semicolons between several.")


def per_column(name: str, label: str, example: str) -> Parameter:
    advice = f"For every measurement, or for some as in {example}. Put semicolons between several."
    return tip(texts(name, label), advice)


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


def table(name: str, label: str, *headers: str) -> Parameter:
    """A table whose rows its algorithm reads itself."""
    return by_hand(pairs(name, label, *headers))


def measure() -> Parameter:
    rows = pairs("MEASURE", "What will be measured", "Name", "Unit or classes")
    advice = (
        "Such as depth in cm, pH with no unit, or condition with the classes good,fair,poor. "
        "Write tree:dbh for what is recorded several times at a site."
    )
    return tip(_marked(rows, bare_names=True), advice)


def input_file(name: str, label: str) -> Parameter:
    """QGIS's own filter would refuse a name with no dot, such as python3."""
    return QgsProcessingParameterFile(name, label, optional=True, fileFilter="All files (*)")


def input_folder(name: str, label: str) -> Parameter:
    kind = QgsProcessingParameterFile.Behavior.Folder
    return QgsProcessingParameterFile(name, label, kind, optional=True)


def crs(name: str, label: str) -> Parameter:
    return QgsProcessingParameterCrs(name, label, optional=True)


def output_layer(label: str, kind: object) -> Parameter:
    return flag("-o", QgsProcessingParameterVectorDestination("OUTPUT", label, kind))


def output_file(name: str, label: str, formats: str, by_default: bool = False) -> Parameter:
    return QgsProcessingParameterFileDestination(name, label, formats, None, True, by_default)


def output_folder(name: str, label: str) -> Parameter:
    return QgsProcessingParameterFolderDestination(name, label, None, True, False)
