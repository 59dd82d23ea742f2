"""One run of an algorithm: its parameters' values as the command's arguments."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import (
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
)

from .copies import Copies
from .layers import LayerFile, file_of, layer_names, name_in_file, own_file
from .parameters import Parameter, flag_of


def argument(flag: str, value: object) -> list[str]:
    """A flag and its value, joined so that the value may begin with a hyphen."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return [f"{flag}={value}"] if flag.startswith("--") else [flag, str(value)]


def _is_blank(value: object) -> bool:
    return value is None or str(value).strip() in ("", "NULL", "[]")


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
        self.copies = Copies(scratch, context, feedback)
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
        if kind == "multilayer":
            return [self.layer_file(layer) for layer in read.parameterAsLayerList(*asked)]
        if kind == "boolean":
            return [read.parameterAsBoolean(*asked)]
        if kind == "number":
            return [read.parameterAsDouble(*asked)]
        if kind == "field" and parameter.allowMultiple():
            strings = getattr(read, "parameterAsStrings", None) or read.parameterAsFields
            return strings(*asked)
        if kind == "matrix":
            return self._pairs(parameter, read.parameterAsMatrix(*asked))
        if kind == "crs":
            crs = read.parameterAsCrs(*asked)
            code = crs.authid()
            return [code if code.startswith("EPSG") else crs.toWkt()] if crs.isValid() else []
        text = read.parameterAsString(*asked)
        return self._numbers(parameter, text) if parameter.metadata().get("numbers") else [text]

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

    def is_narrowed(self, name: str) -> bool:
        """Whether the dialog asks for only some of a layer's features."""
        value = self._plain(name)
        return isinstance(value, QgsProcessingFeatureSourceDefinition) and bool(
            value.selectedFeaturesOnly
            or value.featureLimit != -1
            or getattr(value, "filterExpression", "")
        )

    def file(self, name: str, alone: bool = False) -> LayerFile:
        """A file that holds what a parameter names. With `alone`, it holds no other layer."""
        layer = self.layer(name)
        if layer is None:
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.given, name))
        if not self.is_narrowed(name):
            return self.layer_file(layer, alone)
        self._refuse_replacing(layer)
        source = self.algorithm.parameterAsSource(self.given, name, self.context)
        # The command mends invalid shapes, so none is a reason to stop or to drop a feature.
        source.setInvalidGeometryCheck(QgsFeatureRequest.InvalidGeometryCheck.GeometryNoCheck)
        return self.copies.vector(source, layer.name())

    def layer_file(self, layer: QgsMapLayer, alone: bool = False) -> LayerFile:
        """A file that holds a layer. With `alone`, it holds no other."""
        file = own_file(layer)
        if file is not None and not (alone and file.layer):
            return file
        self._refuse_replacing(layer)
        if isinstance(layer, QgsRasterLayer):
            return self.copies.raster(layer)
        return self.copies.vector(layer, layer.name())

    def _refuse_replacing(self, layer: QgsMapLayer) -> None:
        """The command keeps its inputs safe, but cannot know where a copy came from."""
        path = file_of(layer)
        if path is None or not any(
            output.exists() and output.samefile(path) for output in self.outputs.values()
        ):
            return
        # A GeoPackage keeps its other layers.
        is_shared = path.suffix.lower() == ".gpkg" and not isinstance(layer, QgsRasterLayer)
        if not is_shared or name_in_file(layer, layer_names(path)).lower() in self.algorithm.writes:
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
        if parameter.type() == "fileDestination":
            return QgsProcessingParameters.parameterAsFileOutput(*asked)
        path = QgsProcessingParameters.parameterAsOutputLayer(*asked)
        is_file = path and not path.startswith("memory:")
        return path if is_file else parameter.generateTemporaryDestination()

    def _pairs(self, parameter: Parameter, cells: list[Any]) -> list[str]:
        words = ["" if _is_blank(cell) else str(cell).strip() for cell in cells]
        rows = [row for i in range(0, len(words), 2) if any(row := words[i : i + 2])]
        if not all(len(row) == 2 and all(row) for row in rows):
            raise QgsProcessingException(f"Fill both cells of each row of “{label(parameter)}”.")
        return ["=".join(row) for row in rows]

    def _numbers(self, parameter: Parameter, text: str) -> list[Any]:
        # A bare comma may be a decimal mark, so it parts numbers only after a decimal point.
        words = re.sub(r"(\.\d+),|,\s|;", r"\1 ", text).split()
        try:
            numbers = [float(word) for word in words]
        except ValueError:
            raise QgsProcessingException(
                f"“{label(parameter)}” takes numbers with spaces between them, such as 0.5 20."
            ) from None
        return [",".join(words)] if parameter.metadata()["joined"] else numbers


def label(parameter: Parameter) -> str:
    """A parameter's label, without the remark in brackets."""
    return parameter.description().split(" (")[0]
