"""The project's side of a run: let go of the files being replaced, and show a survey."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qgis import utils
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataProvider,
    QgsLayerTreeGroup,
    QgsLayerTreeLayer,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, Qt, QThread, pyqtSignal, pyqtSlot

from .layers import file_of, layer_names, layer_source, name_in_file, survey_layers

# From the top of the legend down, with whether each is shown at first.
SURVEY_LAYERS = {
    "sites": True,
    "excluded": True,
    "boundary": True,
    "lines": True,
    "voronoi": False,
    "clusters": True,
    "design": False,
}
_GROUP_MARK = "geonmss/survey"


class _MainThread(QObject):
    """Calls a function in the thread that owns the project's layers, and waits for it."""

    asked = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.asked.connect(self._call, Qt.ConnectionType.BlockingQueuedConnection)

    @pyqtSlot(object)
    def _call(self, function: Callable[[], None]) -> None:
        function()


_MAIN = _MainThread()


def _set_source(
    layer: QgsVectorLayer, source: str, crs: QgsCoordinateReferenceSystem | None = None
) -> None:
    def change() -> None:
        options = QgsDataProvider.ProviderOptions()
        layer.setDataSource(source, layer.name(), layer.providerType(), options)
        if crs is not None:
            layer.setCrs(crs)
        if layer.project() is not None:
            layer.project().setDirty(True)  # It may have been saved without this source.

    if layer.thread() == QThread.currentThread():
        change()
    else:
        _MAIN.asked.emit(change)


def _assigned_crs(layer: QgsVectorLayer) -> QgsCoordinateReferenceSystem | None:
    return layer.crs() if layer.isValid() and layer.crs() != layer.dataProvider().crs() else None


def _layers_of(path: Path, layers: dict[str, QgsMapLayer]) -> list[QgsVectorLayer]:
    vectors = [layer for layer in layers.values() if isinstance(layer, QgsVectorLayer)]
    return [layer for layer in vectors if (file := file_of(layer)) and file.samefile(path)]


@contextmanager
def released(paths: list[Path], context: QgsProcessingContext) -> Iterator[None]:
    """Close the layers of these files for the block, since an open file cannot be replaced."""
    loaded = context.temporaryLayerStore().mapLayers()
    loaded.update(context.project().mapLayers() if context.project() else {})
    layers = [layer for path in paths if path.exists() for layer in _layers_of(path, loaded)]
    for layer in layers:
        if layer.isEditable():
            raise QgsProcessingException(
                f"{layer.name()} is being edited, and the output would replace its file. "
                "Stop editing it, or give the output another name."
            )
    sources = [(layer, layer.source(), _assigned_crs(layer)) for layer in layers]
    for layer in layers:
        _set_source(layer, "")
    try:
        yield
    finally:
        for layer, source, crs in sources:
            with suppress(RuntimeError):  # The user removed the layer meanwhile.
                _set_source(layer, source, crs)


class SurveyGroup(QgsProcessingLayerPostProcessorInterface):
    """When Processing has loaded the sites, styles them and groups the other layers under them."""

    # QGIS keeps only the C++ half of a post-processor alive.
    _waiting: list[SurveyGroup] = []

    def __init__(self, path: Path, title: str, project: QgsProject) -> None:
        super().__init__()
        self.path, self.title, self.project = path, title, project
        self._waiting.append(self)

    def postProcessLayer(
        self, sites: QgsVectorLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        names, root = survey_layers(self.path), self.project.layerTreeRoot()
        held, loaded = layer_names(self.path), _layers_of(self.path, self.project.mapLayers())
        earlier = {name_in_file(layer, held): layer for layer in loaded}
        group = self._group(root, sites)
        for place, role in enumerate(role for role in SURVEY_LAYERS if role in names):
            layer = sites if role == "sites" else earlier.pop(names[role], None)
            if layer is None:
                layer = QgsVectorLayer(layer_source(self.path, names[role]), role, "ogr")
                self.project.addMapLayer(layer, False)
            layer.loadDefaultStyle()  # An earlier style would list the earlier survey's classes.
            layer.triggerRepaint()
            old = root.findLayer(layer.id())
            if old is None or (layer is sites and group.findLayer(layer.id()) is None):
                node = QgsLayerTreeLayer(layer)
                node.setItemVisibilityChecked(SURVEY_LAYERS[role])
                node.setExpanded(layer is sites)
                group.insertChildNode(min(place, len(group.children())), node)
                if old is not None:
                    old.parent().removeChildNode(old)
        if utils.iface is not None:
            utils.iface.setActiveLayer(sites)  # The next dialog then starts with them.
        for name, layer in earlier.items():
            if name in SURVEY_LAYERS and layer is not sites and group.findLayer(layer.id()):
                self.project.removeMapLayer(layer.id())  # Only the earlier survey had it.

    def _group(self, root: QgsLayerTreeGroup, sites: QgsVectorLayer) -> QgsLayerTreeGroup:
        """The group of an earlier run onto this file, or else a new one on top."""
        node = root.findLayer(sites.id())
        if node is not None and node.parent().customProperty(_GROUP_MARK) == str(self.path):
            return node.parent()
        group = root.insertGroup(0, self.title)
        group.setCustomProperty(_GROUP_MARK, str(self.path))
        return group
