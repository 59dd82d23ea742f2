"""What QGIS loads: the Processing provider, and its one setting."""

from __future__ import annotations

from pathlib import Path

from qgis import utils
from qgis.core import Qgis, QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .after_drawing import Change, Check, Estimate, FieldFiles, Report, Spread
from .command import SETTING, SETTING_LABEL, what_is_missing
from .drawing import Add, Plan, PlanRaster, Sample, SampleRaster
from .schedule import Schedule
from .set_up import SetUp

_ALGORITHMS = (
    *(SetUp, Plan, PlanRaster, Sample, SampleRaster, Add, Schedule, Spread, FieldFiles),
    *(Check, Estimate, Change, Report),
)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geonmss"

    def name(self) -> str:
        return "geonmss"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(Path(__file__).with_name("icon.svg"))

    def load(self) -> bool:
        try:
            from processing.core.ProcessingConfig import ProcessingConfig, Setting
        except ImportError:  # A script may run algorithms without the Processing plugin.
            pass
        else:
            setting = Setting(self.name(), SETTING, SETTING_LABEL, "", valuetype=Setting.FILE)
            setting.read()
            ProcessingConfig.settingIcons[self.name()] = self.icon()
            ProcessingConfig.addSetting(setting)
        self.refreshAlgorithms()
        return True

    def loadAlgorithms(self) -> None:
        for algorithm in _ALGORITHMS:
            self.addAlgorithm(algorithm())

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "xlsx", "csv"]

    def defaultVectorFileExtension(self, hasGeometry: bool = True) -> str:
        return "gpkg"

    def supportsNonFileBasedOutput(self) -> bool:
        return False


class Plugin:
    def initProcessing(self) -> None:
        self.provider = Provider()
        QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        if utils.iface is not None and what_is_missing():
            _offer_set_up()

    def unload(self) -> None:
        QgsApplication.processingRegistry().removeProvider("geonmss")


def _offer_set_up() -> None:
    from qgis.PyQt.QtWidgets import QPushButton

    def open_dialog() -> None:
        import processing

        bar.popWidget(message)
        processing.execAlgorithmDialog("geonmss:setup")

    bar, button = utils.iface.messageBar(), QPushButton("Set up…")
    message = bar.createMessage("geonmss", "It must be set up before its dialogs can run.")
    message.layout().addWidget(button)
    button.clicked.connect(open_dialog)
    bar.pushWidget(message, Qgis.MessageLevel.Info, 0)
