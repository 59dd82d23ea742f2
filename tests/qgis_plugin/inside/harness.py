"""Start QGIS without a window, and load the installed plugin as QGIS would."""

import sys
import tempfile
import unittest
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop

PROFILE = Path.home() / ".local/share/QGIS/QGIS3/profiles/default"
application = QgsApplication([], True, str(PROFILE))
application.initQgis()
sys.path += [
    str(Path(application.pkgDataPath(), "python/plugins")),
    str(PROFILE / "python/plugins"),
]
__import__("processing.core.Processing").core.Processing.Processing.initialize()
plugin = __import__("geonmss_qgis").classFactory(None)
plugin.initProcessing()
project = QgsProject.instance()


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__(False)
        self.lines, self.warnings, self.errors, self.steps = [], [], [], []
        self.notes = []

    def pushConsoleInfo(self, text):
        self.lines.append(text)

    def pushInfo(self, text):
        self.notes.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.errors.append(text)

    def setProgressText(self, text):
        self.steps.append(text)


def rows(source, name=None):
    """The rows of a layer, or of a file's layer, as dictionaries."""
    if not isinstance(source, QgsVectorLayer):
        source = QgsVectorLayer(f"{source}|layername={name}" if name else str(source))
    names = source.fields().names()
    return [{name: row[name] for name in names} for row in source.getFeatures()]


class Case(unittest.TestCase):
    def setUp(self):
        project.clear()
        self.folder = Path(tempfile.mkdtemp(dir=Path.cwd()))
        self.log = Log()

    def loaded(self, source, name="layer", provider="ogr"):
        layer = QgsVectorLayer(str(source), name, provider)
        self.assertTrue(layer.isValid(), source)
        return project.addMapLayer(layer)

    def path(self, name):
        return str(self.folder / name)

    def to_load(self, name):
        """An output that is to be loaded into the project."""
        path = name if name == "TEMPORARY_OUTPUT" else self.path(name)
        return QgsProcessingOutputLayerDefinition(path, project)

    def group(self, place=0):
        """The name and the layers of a group of the legend."""
        group = project.layerTreeRoot().findGroups()[place]
        return group.name(), [node.layer() for node in group.children()]

    def ran(self, algorithm, **given):
        results = self.execute(algorithm, **given)
        self.assertIsNotNone(results, self.log.errors)
        return results

    def refusal(self, algorithm, **given):
        self.log.errors.clear()
        self.assertIsNone(self.execute(algorithm, **given))
        return " ".join(self.log.errors[:1])

    def execute(self, algorithm, **given):
        """Run in another thread and load the results, as the dialog does. None if it fails."""
        from processing.gui.Postprocessing import handleAlgorithmResults

        if isinstance(algorithm, str):
            algorithm = application.processingRegistry().algorithmById(f"geonmss:{algorithm}")
            unknown = set(given) - {one.name() for one in algorithm.parameterDefinitions()}
            self.assertFalse(unknown)  # QGIS would pass over them.
        context, loop, ended = QgsProcessingContext(), QEventLoop(), []
        context.setProject(project)
        self.assertEqual(algorithm.checkParameterValues(given, context), (True, ""))
        task = QgsProcessingAlgRunnerTask(algorithm, given, context, self.log)
        task.executed.connect(
            lambda ok, results: (ended.append(results if ok else None), loop.quit())
        )
        application.taskManager().addTask(task)
        loop.exec()
        self.assertTrue(handleAlgorithmResults(algorithm, context, Log()))
        return ended[0]


def main():
    import os

    result = unittest.main(exit=False).result
    # QGIS may crash while Python takes it apart.
    os._exit(not (result.wasSuccessful() and result.testsRun))
