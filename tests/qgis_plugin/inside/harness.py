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

    def pushConsoleInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.errors.append(text)

    def setProgressText(self, text):
        self.steps.append(text)


class Case(unittest.TestCase):
    def setUp(self):
        project.clear()
        self.folder = Path(tempfile.mkdtemp(dir=Path.cwd()))
        self.log = Log()

    def loaded(self, source, name="layer", provider="ogr"):
        layer = QgsVectorLayer(str(source), name, provider)
        self.assertTrue(layer.isValid(), source)
        return project.addMapLayer(layer)

    def execute(self, algorithm, **given):
        """Run in another thread and load the results, as the dialog does. None if it fails."""
        from processing.gui.Postprocessing import handleAlgorithmResults

        if isinstance(algorithm, str):
            algorithm = application.processingRegistry().algorithmById(f"geonmss:{algorithm}")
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
