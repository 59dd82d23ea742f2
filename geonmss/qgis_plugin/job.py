"""One run of an algorithm: its parameters' values as the command's arguments.

Its methods read the project's layers, so they are called only while the algorithm is prepared.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingParameters,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
    QgsVectorLayer,
)

from . import parameters as p
from .copies import Copies
from .layers import (
    LayerFile,
    file_of,
    is_replaced,
    layer_names,
    name_in_file,
    own_file,
    real_names,
    survey_layers,
    unfiltered,
)
from .parameters import Parameter, flag_of


def argument(flag: str, value: object) -> list[str]:
    """A flag and its value, joined so that the value may begin with a hyphen."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return [f"{flag}={value}"] if flag.startswith("--") else [flag, str(value)]


def layer_flag(flag: str, file: LayerFile) -> list[str]:
    return argument(flag, file.layer) if file.layer else []


def _is_blank(value: object) -> bool:
    return value is None or str(value).strip() in ("", "NULL", "[]")


def _crs_words(crs: QgsCoordinateReferenceSystem) -> list[str]:
    code = crs.authid()
    return [code if code.startswith("EPSG") else crs.toWkt()] if crs.isValid() else []


class Job:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        given: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        self.algorithm, self.given = algorithm, given
        self.context, self.feedback = context, feedback
        self.outputs: dict[str, Path] = {}
        for parameter in algorithm.destinationParameterDefinitions():
            if path := self._destination(parameter):
                self.outputs[parameter.name()] = Path(path).expanduser().absolute()
        scratch = Path(QgsProcessingUtils.generateTempFilename("copies"))
        self.copies = Copies(scratch, context.transformContext())
        self.results: dict[str, object] = {name: str(path) for name, path in self.outputs.items()}

    def flags(self) -> list[str]:
        """The arguments for every parameter that is set, except those passed on by hand."""
        words: list[str] = []
        for parameter in self.algorithm.parameterDefinitions():
            if not parameter.metadata().get("by_hand"):
                flag = flag_of(parameter)
                for value in self.values(parameter.name()):
                    if value != parameter.defaultValue():
                        words += [flag] if value is True else argument(flag, value)
        return words

    def values(self, name: str) -> list[Any]:
        """A parameter's values, of which there may be none."""
        parameter, read = self.algorithm.parameterDefinition(name), QgsProcessingParameters
        if parameter.isDestination():
            return [self.outputs[name]] if name in self.outputs else []
        if _is_blank(self._plain(name)):
            return [] if _is_blank(parameter.defaultValue()) else [parameter.defaultValue()]
        asked, kind = (parameter, self.given, self.context), parameter.type()
        if kind in ("source", "raster"):
            return [self.file(name)]
        if kind == "boolean":
            return [read.parameterAsBoolean(*asked)]
        if kind == "number":
            return [read.parameterAsDouble(*asked)]
        if kind == "field":
            strings = getattr(read, "parameterAsStrings", None) or read.parameterAsFields
            chosen = (
                strings(*asked) if parameter.allowMultiple() else [read.parameterAsString(*asked)]
            )
            return real_names(self.layer(parameter.parentLayerParameterName()), chosen)
        if kind == "matrix":
            return [f"{key}={value}" if value else key for key, value in self.rows(name)]
        if kind == "crs":
            return _crs_words(read.parameterAsCrs(*asked))
        if kind == "point":
            point, crs = read.parameterAsPoint(*asked), read.parameterAsPointCrs(*asked)
            return [f"{point.x()},{point.y()}" + "".join(f" [{one}]" for one in _crs_words(crs))]
        text, several = read.parameterAsString(*asked), parameter.metadata().get("several")
        if several == "numbers":
            return list(map(float, numbers_in(text, parameter)))
        if several == "texts":
            value = self._plain(name)
            parts = value if isinstance(value, list) else text.split(";")
            return [str(part).strip() for part in parts if not _is_blank(part)]
        return [text]

    def rows(self, name: str) -> list[list[str]]:
        """A table's rows that are not empty, with "" in each empty cell."""
        parameter = self.algorithm.parameterDefinition(name)
        if _is_blank(self._plain(name)):
            return []
        cells = QgsProcessingParameters.parameterAsMatrix(parameter, self.given, self.context)
        words = ["" if _is_blank(cell) else str(cell).strip() for cell in cells]
        width = len(parameter.headers())
        words += [""] * (-len(words) % width)
        return [row for i in range(0, len(words), width) if any(row := words[i : i + width])]

    def layers(self, name: str) -> list[QgsMapLayer]:
        """The whole layers behind a parameter of one or several."""
        if self.algorithm.parameterDefinition(name).type() == "multilayer":
            return self.algorithm.parameterAsLayerList(self.given, name, self.context)
        return [] if (layer := self.layer(name)) is None else [layer]

    def layer(self, name: str) -> QgsMapLayer | None:
        """The whole layer behind a parameter."""
        value, parameter = self._plain(name), self.algorithm.parameterDefinition(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        if _is_blank(value):
            return None
        layer = QgsProcessingParameters.parameterAsLayer(parameter, {name: value}, self.context)
        if layer is None or not layer.isValid():
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.given, name))
        return layer

    def chosen_ids(self, name: str) -> list[int] | None:
        """The features that the dialog asks for, or None if it asks for the whole layer."""
        value = self._plain(name)
        if not isinstance(value, QgsProcessingFeatureSourceDefinition) or not (
            value.selectedFeaturesOnly
            or value.featureLimit != -1
            or getattr(value, "filterExpression", "")
        ):
            return None
        source = self.algorithm.parameterAsSource(self.given, name, self.context)
        if source is None:
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.given, name))
        # The command mends invalid shapes, so none is a reason to stop or to drop a feature.
        source.setInvalidGeometryCheck(QgsFeatureRequest.InvalidGeometryCheck.GeometryNoCheck)
        return [row.id() for row in source.getFeatures(QgsFeatureRequest().setNoAttributes())]

    def file(self, name: str, alone: bool = False) -> LayerFile:
        """A file that holds what a parameter names. With `alone`, it holds no other layer."""
        layer = self.layer(name)
        if layer is None:
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.given, name))
        ids = self.chosen_ids(name)
        return self.layer_file(layer, alone) if ids is None else self.copy(layer, ids)

    def layer_file(self, layer: QgsMapLayer, alone: bool = False) -> LayerFile:
        """A file that holds a layer. With `alone`, it holds no other."""
        file = own_file(layer)
        if file is not None and not (alone and file.layer):
            return file
        if not isinstance(layer, (QgsRasterLayer, QgsVectorLayer)):
            raise QgsProcessingException(f"{layer.name()} is neither a vector layer nor a raster.")
        return self.copy(layer)

    def copy(
        self, layer: QgsMapLayer, ids: list[int] | None = None, more: Sequence[QgsFeature] = ()
    ) -> LayerFile:
        self._refuse_replacing(layer)
        if isinstance(layer, QgsRasterLayer):
            return self.copies.raster(layer)
        return self.copies.vector(layer, ids, more)

    def _refuse_replacing(self, layer: QgsMapLayer) -> None:
        """The command keeps its inputs safe, but cannot know where a copy came from."""
        path = file_of(layer)
        for name, output in self.outputs.items():
            if path is None or not is_replaced(path, output):
                continue
            # A GeoPackage keeps its other layers.
            is_shared = output.suffix.lower() == ".gpkg" and isinstance(layer, QgsVectorLayer)
            written = self.algorithm.writes if name == "OUTPUT" else ("sites",)
            if not is_shared or name_in_file(layer, layer_names(path)).lower() in written:
                raise QgsProcessingException(
                    f"The output would replace the input {layer.name()}. Give it another name."
                )

    def _plain(self, name: str) -> Any:
        value = self.given.get(name)
        if isinstance(value, QgsProperty):
            return value.value(self.context.expressionContext())[0]
        return value

    def _destination(self, parameter: Parameter) -> str:
        asked = (parameter, self.given, self.context)
        if parameter.type() in ("fileDestination", "folderDestination"):
            return QgsProcessingParameters.parameterAsFileOutput(*asked)
        path = QgsProcessingParameters.parameterAsOutputLayer(*asked)
        is_file = path and not path.startswith("memory:")
        return path if is_file else parameter.generateTemporaryDestination()


def numbers_in(text: str, parameter: Parameter) -> list[str]:
    # A bare comma may be a decimal mark, so it parts numbers only after a decimal point.
    words = re.sub(r"(\.\d+),|,\s|;", r"\1 ", text).split()
    try:
        for word in words:
            float(word)
    except ValueError:
        raise QgsProcessingException(
            f"“{label(parameter)}” takes numbers with spaces between them, such as 0.5 20."
        ) from None
    return words


def label(parameter: Parameter) -> str:
    """A parameter's label, without the remark in brackets."""
    return parameter.description().split(" (")[0]


class Sites(NamedTuple):
    """The sites as QGIS shows them, and the saved survey that they belong to, if any."""

    file: LayerFile
    survey: Path | None

    @property
    def flags(self) -> list[str]:
        """A saved survey brings its own design. A copy of its sites must name it."""
        is_copy = self.survey not in (None, self.file.path)
        return argument("--design", self.survey) if is_copy else layer_flag("--layer", self.file)


def sites_parameter() -> p.Parameter:
    return p.by_hand(p.layer("INPUT", "Sites", p.TABLE, optional=False))


def survey_of(layer: QgsVectorLayer) -> tuple[Path | None, bool]:
    """The saved survey that a layer belongs to, if any, and whether the layer is its sites."""
    path = file_of(layer)
    if path is not None and {"sites", "design"} <= (names := survey_layers(path)).keys():
        name = name_in_file(layer, layer_names(path))
        if name in names.values():
            return path, name == names["sites"]
    elif path is not None and path.with_name(f"{path.stem}_design{path.suffix}").exists():
        return path, True
    return None, True


def sites_of(job: Job, name: str = "INPUT", with_reserves: bool = False) -> Sites:
    """Any layer of a survey stands for its sites."""
    layer = job.layer(name)
    if layer is None or isinstance(layer, QgsRasterLayer):
        asked = label(job.algorithm.parameterDefinition(name))
        raise QgsProcessingException(f"“{asked}” must be a survey's sites, not a raster.")
    survey, are_sites = survey_of(layer)
    ids = job.chosen_ids(name)
    is_as_saved = ids is None and own_file(layer) is not None
    if survey is not None and (is_as_saved or not are_sites):
        return Sites(LayerFile(survey), survey)
    if is_as_saved or not with_reserves:
        return Sites(job.file(name), survey)
    if reserves := _reserves_left_out(layer, ids):
        job.feedback.pushInfo(
            f"The chosen sites take their reserves along: {len(reserves)} in all."
        )
    return Sites(job.copy(layer, ids, reserves), survey)


def _reserves_left_out(layer: QgsVectorLayer, ids: list[int] | None) -> list[QgsFeature]:
    """The reserves of the chosen sites that a selection or a filter leaves out."""
    if not {"site_id", "replaces"} <= set(layer.fields().names()):
        return []
    rows = {row.id(): row for row in layer.getFeatures()}
    chosen = {str(rows[key]["site_id"]) for key in (rows if ids is None else ids)}
    whole = unfiltered(layer)
    rows = {**{row.id(): row for row in whole.getFeatures()}, **rows}
    return [
        row
        for row in rows.values()
        if str(row["replaces"]) in chosen and str(row["site_id"]) not in chosen
    ]
