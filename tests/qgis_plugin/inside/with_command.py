"""Surveys in a project, in a model and in batch mode, drawn by the real command."""

from pathlib import Path

from harness import Case, Log, application, main, project
from qgis.core import (
    QgsField,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingOutputLayerDefinition,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QVariant


def places(source):
    layer = source if isinstance(source, QgsVectorLayer) else QgsVectorLayer(source)
    return {row["site_id"]: row.geometry().asWkt() for row in layer.getFeatures()}


class WithCommand(Case):
    def draw(self, layer="meuse.gpkg", name="survey.gpkg", **given):
        path = name if name == "TEMPORARY_OUTPUT" else str(self.folder / name)
        output = QgsProcessingOutputLayerDefinition(path, project)
        return self.execute("sample", INPUT=layer, OUTPUT=output, **{"N": 12, "SEED": 1, **given})

    def group(self):
        [group] = project.layerTreeRoot().findGroups()
        return group.name(), [node.layer() for node in group.children()]

    def test_a_temporary_survey_loads_styled_and_grouped_with_sites_on_top(self):
        self.draw(self.loaded("study_area.gpkg", "valley"), "TEMPORARY_OUTPUT", RESERVES=1)
        name, layers = self.group()
        self.assertEqual(name, "Survey of valley (temporary)")
        names = [layer.name() for layer in layers]
        self.assertEqual(names, ["sites", "boundary", "voronoi", "clusters", "design"])
        self.assertEqual(len(project.layerTreeRoot().findLayers()), 6)
        self.assertEqual(layers[0].renderer().type(), "categorizedSymbol")
        self.assertEqual(layers[0].featureCount(), 24)
        self.assertTrue(self.log.steps)

    def test_drawing_again_onto_a_loaded_survey_renews_its_layers(self):
        self.draw()
        before = [layer.id() for layer in self.group()[1]]
        self.assertIsNone(self.draw(N=999))
        self.assertEqual(len(places(self.group()[1][0])), 12)
        self.assertIsNotNone(self.draw("grid100.gpkg", N=7), self.log.errors)
        name, layers = self.group()
        self.assertEqual((name, [layer.id() for layer in layers]), ("survey", before))
        self.assertEqual(len(project.mapLayers()), len(before))
        self.assertTrue(all(layer.isValid() for layer in layers))
        self.assertEqual(len(places(layers[0])), 7)
        self.assertEqual({layer.crs().authid() for layer in layers}, {"EPSG:32632"})
        self.draw(METHOD="srs")
        self.assertNotIn("clusters", [layer.name() for layer in self.group()[1]])
        layers[0].startEditing()
        self.assertIsNone(self.draw())
        self.assertIn("is being edited", self.log.errors[-1])

    def test_a_copy_gives_the_sites_that_its_file_gives(self):
        for file in ("meuse.gpkg", "rivers.gpkg"):
            layer = self.loaded(file)
            layer.selectAll()
            copied = self.draw(QgsProcessingFeatureSourceDefinition(layer.id(), True), f"a{file}")
            self.assertEqual(places(copied["OUTPUT"]), places(self.draw(layer, file)["OUTPUT"]))

    def test_results_typed_into_the_sites_count_before_they_are_saved(self):
        self.draw()
        sites = self.group()[1][0]
        sites.startEditing()
        sites.addAttribute(QgsField("depth", QVariant.Double))
        for row in sites.getFeatures():
            sites.changeAttributeValue(row.id(), sites.fields().indexOf("depth"), row.id())
        output = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
        self.execute("estimate", INPUT=sites, SITE_COLUMNS=["depth"], OUTPUT=output)
        [table] = project.mapLayersByName("estimates")
        found = {row["statistic"]: row["estimate"] for row in table.getFeatures()}
        self.assertAlmostEqual(found["mean"], 6.5)
        report = self.execute(
            "report", INPUT=sites, SITE_COLUMNS="depth", OUTPUT="TEMPORARY_OUTPUT"
        )
        self.assertIn("depth", Path(report["OUTPUT"]).read_text(encoding="utf-8"))

    def test_in_a_model_each_output_feeds_the_next_step(self):
        model, value = QgsProcessingModelAlgorithm(), QgsProcessingModelChildParameterSource
        steps = {
            "rich": ("native:extractbyexpression", "meuse.gpkg", {"EXPRESSION": "zinc > 300"}),
            "draw": ("geonmss:sample", "rich", {"N": 9, "METHOD": "grts"}),
            "map": ("geonmss:fieldfiles", "draw", {"GPX": str(self.folder / "sites.gpx")}),
            "plots": ("native:buffer", "draw", {}),
            "score": ("geonmss:spread", "draw", {}),
        }
        for name, (algorithm, source, given) in steps.items():
            child = QgsProcessingModelChildAlgorithm(algorithm)
            child.setChildId(name)
            for key, static in {"INPUT": source, **given}.items():
                child.addParameterSources(key, [value.fromStaticValue(static)])
            if source in steps:
                child.addParameterSources("INPUT", [value.fromChildOutput(source, "OUTPUT")])
            model.addChildAlgorithm(child)
        context = QgsProcessingContext()
        results, is_done = model.run({}, context, self.log)
        self.assertTrue(is_done, self.log.errors)
        plots = context.getMapLayer(results["CHILD_RESULTS"]["plots"]["OUTPUT"])
        self.assertEqual([row["zinc"] > 300 for row in plots.getFeatures()], [True] * 9)
        self.assertTrue(Path(results["CHILD_RESULTS"]["score"]["OUTPUT"]).exists())

    def test_in_batch_mode_each_row_gets_its_own_group(self):
        from processing.gui.Postprocessing import handleAlgorithmResults

        algorithm = application.processingRegistry().createAlgorithmById("geonmss:sample")
        for n in (3, 4):
            output = QgsProcessingOutputLayerDefinition(str(self.folder / f"{n}.gpkg"), project)
            given, context = (
                {"INPUT": "meuse.gpkg", "N": n, "OUTPUT": output},
                QgsProcessingContext(),
            )
            context.setProject(project)
            self.assertTrue(algorithm.run(given, context, self.log)[1])
            handleAlgorithmResults(algorithm, context, Log(), False, given)
        groups = project.layerTreeRoot().findGroups()
        sizes = {group.name(): group.children()[0].layer().featureCount() for group in groups}
        self.assertEqual(sizes, {"3": 3, "4": 4})


main()
