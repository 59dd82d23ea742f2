"""Copies of layers as QGIS shows them, for the command to read."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import count
from pathlib import Path

from qgis.core import (
    QgsFeature,
    QgsFeatureSource,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterPipe,
    QgsVectorFileWriter,
)

from .command import CANCELLED
from .layers import LayerFile


class Copies:
    """The copies of one run, in one folder. No earlier copy is replaced."""

    def __init__(
        self, folder: Path, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self.folder, self.context, self.feedback = folder, context, feedback
        self.made: list[Path] = []
        self.are_kept = False

    def keep_beside(self, output: Path) -> None:
        self.folder, self.are_kept = output.with_name(f"{output.stem}_inputs"), True

    def vector(self, source: QgsFeatureSource, name: str) -> LayerFile:
        """Save the features, with their joined and virtual fields, in the source's CRS."""
        path, fields = self._new(name, ".gpkg"), source.fields()
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = "GPKG", "UTF-8"
        # A `fid` column stays an ordinary one, since it may hold gaps and repeats.
        options.layerOptions = [
            f"FID={_unused('fid', fields.names())}",
            f"GEOMETRY_NAME={_unused('geom', fields.names())}",
            "SPATIAL_INDEX=NO",
        ]
        transforms = self.context.transformContext()
        writer = QgsVectorFileWriter.create(
            str(path), fields, source.wkbType(), source.sourceCrs(), transforms, options
        )
        try:
            features = self._in_order(source)
            if not features:
                raise QgsProcessingException(
                    f"{name} has no features to use. Check its selection and its filter."
                )
            is_open = writer.hasError() == QgsVectorFileWriter.WriterError.NoError
            if not is_open or not writer.addFeatures(features):
                raise QgsProcessingException(f"Cannot copy {name}: {writer.errorMessage()}")
        finally:
            del writer  # This closes the file.
        return LayerFile(path)

    def raster(self, layer: QgsRasterLayer) -> LayerFile:
        """Save the cells, with the layer's CRS and the user's no-data values."""
        if not layer.width():
            raise QgsProcessingException(
                f"{layer.name()} is a web map, which has no cells. Export a part as a GeoTIFF."
            )
        path, pipe = self._new(layer.name(), ".tif"), QgsRasterPipe()
        pipe.set(layer.dataProvider().clone())
        writer = QgsRasterFileWriter(str(path))
        shape = layer.width(), layer.height(), layer.extent(), layer.crs()
        error = writer.writeRaster(pipe, *shape, self.context.transformContext())
        if error != QgsRasterFileWriter.WriterError.NoError:
            raise QgsProcessingException(f"Cannot copy {layer.name()} to {path}.")
        return LayerFile(path)

    def discard(self) -> None:
        for path in self.made:
            with suppress(OSError):
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()
        self.made.clear()

    def _new(self, name: str, suffix: str) -> Path:
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise QgsProcessingException(
                f"Cannot write in {self.folder.parent}: {error.strerror}."
            ) from None
        stem = re.sub(r"^gpkg|[^\w -]", "_", name)[:60].strip(" -") or "layer"
        taken = [path.stem for path in self.folder.iterdir()]
        self.made.append(self.folder / f"{_unused(stem, taken)}{suffix}")
        return self.made[-1]

    def _in_order(self, source: QgsFeatureSource) -> list[QgsFeature]:
        """The features in the order that saving would give, since a seed's sites depend on it."""
        features, fields = [], source.fields()
        for feature in source.getFeatures():
            if self.feedback.isCanceled():
                raise QgsProcessingException(CANCELLED)
            # Until it is saved, a new feature's key is a word such as "Autogenerate".
            for place, value in enumerate(feature.attributes() if feature.id() < 0 else ()):
                if isinstance(value, str) and fields[place].isNumeric():
                    feature[place] = value if re.fullmatch(r"[\d.eE+-]+", value) else None
            features.append(feature)
        return sorted(features, key=lambda feature: (feature.id() < 0, abs(feature.id())))


def _unused(name: str, taken: list[str]) -> str:
    lower = {other.lower() for other in taken}
    names = (f"{name}_{number}" if number > 1 else name for number in count(1))
    return next(name for name in names if name.lower() not in lower)
