"""The picture in qgis.md. After `geonmss qgis install`, run from the repository's root:

xvfb-run -s "-screen 0 1500x700x24" qgis.bin --nologo --noversioncheck --code THIS_FILE
"""

import os
from pathlib import Path

import processing
from qgis.core import QgsProject
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QSplitter, QTabWidget, QToolBar
from qgis.utils import iface


def wait(seconds):
    loop = QEventLoop()
    QTimer.singleShot(1000 * seconds, loop.quit)
    loop.exec()


def picture():
    window = iface.mainWindow()
    window.setGeometry(0, 0, 1500, 700)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    for bar in window.findChildren(QToolBar):
        bar.setVisible(bar.parent() is not window)
    area = iface.addVectorLayer(str(Path("sample_layers/study_area.gpkg").absolute()), "", "ogr")
    area.setName("study_area")
    given = {"INPUT": area, "N": 16, "STRATA": "habitat", "RESERVES": 1, "SEED": 1}
    dialog = processing.createAlgorithmDialog("geonmss:sample", given)
    dialog.show()
    dialog.runAlgorithm()
    while not dialog.results():
        wait(1)
    dialog.setGeometry(850, 34, 640, 625)
    dialog.findChild(QSplitter).setSizes([400, 220])
    dialog.findChild(QTabWidget).setCurrentIndex(0)
    QgsProject.instance().layerTreeRoot().findLayer(area.id()).setItemVisibilityChecked(False)
    iface.messageBar().clearWidgets()
    # Zoom so that the survey fills the part of the map that the dialog leaves free.
    canvas, extent = iface.mapCanvas(), area.extent()
    extent.scale(1.1)
    extent.setXMaximum(extent.xMinimum() + extent.width() * canvas.width() / (canvas.width() - 660))
    canvas.setExtent(extent)
    canvas.refresh()
    wait(5)
    QApplication.primaryScreen().grabWindow(0).save("docs/images/qgis.png")
    os._exit(0)


QTimer.singleShot(3000, picture)
