"""Open a field project in QGIS, enter values through its forms, and print what QGIS made of it.

Runs in QGIS's own Python. Its arguments are the project, a picture to draw, and JSON that maps
each site to its values. Those of a list are under the list's name.
"""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsCoordinateTransform,
    QgsExpression,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsTrackedVectorLayerTools,
    QgsVectorLayerUtils,
)
from qgis.gui import (
    QgsAttributeEditorContext,
    QgsAttributeForm,
    QgsEditorWidgetWrapper,
    QgsGui,
    QgsMapCanvas,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtWidgets import QComboBox

application = QgsApplication([], True)
application.initQgis()
QgsGui.editorWidgetRegistry().initEditors()
context, canvas = QgsAttributeEditorContext(), QgsMapCanvas()
context.setMapCanvas(canvas)
context.setVectorLayerTools(tools := QgsTrackedVectorLayerTools())  # A list's widget needs them.
project = QgsProject.instance()
assert project.read(sys.argv[1])
layers = {layer.name(): layer for layer in project.layerTreeRoot().layerOrder()}
sites = layers["Sites"]
report = {"layers": {name: layer.isValid() for name, layer in layers.items()}, "doubts": []}
report |= {"title": project.title(), "crs": project.crs().authid(), "editable": {}}
report["locks"] = [
    key for key in sites.customPropertyKeys() if "locked" in key and sites.customProperty(key)
]
# QField fills only these variables, unless its crosshair is tied to the receiver.
QgsExpressionContextUtils.setProjectVariable(
    project, "gnss_coordinate", QgsGeometry.fromWkt("POINT (9 45)")
)
QgsExpressionContextUtils.setProjectVariable(project, "gnss_horizontal_accuracy", 4)


def enter(layer, feature, values):
    """Type and choose in the layer's own form, as a crew would."""
    form = QgsAttributeForm(layer, feature, context)
    widgets = {
        one.field().name(): one.widget() for one in form.findChildren(QgsEditorWidgetWrapper)
    }
    report["editable"][layer.name()] = sorted(
        name
        for name, widget in widgets.items()
        if widget.isEnabled() and not getattr(widget, "isReadOnly", bool)()
    )
    for name, value in values.items():
        if isinstance(widgets[name], QComboBox):
            widgets[name].setCurrentIndex(widgets[name].findData(value))
        elif hasattr(widgets[name], "setPlainText"):
            widgets[name].setPlainText(value)
        else:
            widgets[name].setText(str(value))
    assert form.save()
    saved = layer.getFeature(feature.id())
    for name in values:
        if not QgsVectorLayerUtils.validateAttribute(layer, saved, layer.fields().indexOf(name))[0]:
            report["doubts"].append([feature["site_id"], name])


relations = {one.name(): one for one in project.relationManager().referencedRelations(sites)}
edited = [sites, *(relation.referencingLayer() for relation in relations.values())]
assert all(layer.startEditing() for layer in edited)
for name, values in json.loads(sys.argv[3]).items():
    (site,) = sites.getFeatures(f"site_id = '{name}'")
    enter(sites, site, {key: value for key, value in values.items() if key not in relations})
    for key in values.keys() & relations.keys():
        layer, rows = (
            relations[key].referencingLayer(),
            list(relations[key].getRelatedFeatures(site)),
        )
        for row in values[key]:
            if not rows:
                rows.append(new := QgsFeature(layer.fields()))
                new["site_id"] = name
                assert layer.addFeature(new)
            enter(layer, rows.pop(0), row)
assert all(layer.commitChanges() for layer in edited)

scope, report["labels"] = sites.createExpressionContext(), []
for site in sites.getFeatures():
    scope.setFeature(site)
    report["labels"].append(QgsExpression(sites.displayExpression()).evaluate(scope))

view = QgsMapSettings()
view.setLayers(list(layers.values()))
view.setDestinationCrs(project.crs())
view.setOutputSize(QSize(500, 500))
view.setExtent(sites.extent().buffered(60))
job = QgsMapRendererSequentialJob(view)
job.start()
job.waitForFinished()
job.renderedImage().save(sys.argv[2])
ground = layers["Background"]
to_map = QgsCoordinateTransform(ground.crs(), project.crs(), project)
report["covers"] = to_map.transformBoundingBox(ground.extent()).contains(sites.extent())
report["errors"] = [error.message for error in job.errors()]
print(json.dumps(report), flush=True)
project.clear()
